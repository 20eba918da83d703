"""The run behind `plan`: candidates in, a file of conditions out."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from bayesweight.errors import BayesweightError
from bayesweight.files import as_path, as_text, atomic_path
from bayesweight.models.model import Model
from bayesweight.planning.stimuli import choose_stimuli
from bayesweight.results.fits import Fit


def _require_variable_names(headers: Iterable[str]) -> None:
    unusable = [name for name in headers if not (name.isidentifier() and name.isascii())]
    if unusable:
        raise BayesweightError(
            f"PsychoPy makes a variable of each column, so rename {unusable[0]!r} in letters, "
            "digits and underscores."
        )


def write_plan(
    candidates: Path,
    sources: Sequence[Model | Fit],
    out: Path,
    overwrite: bool,
    options: dict[str, Any],
) -> None:
    stem = as_path(out).with_suffix("") if out.suffix in (".csv", ".json") else as_path(out)
    paths = [stem.with_name(stem.name + suffix) for suffix in (".csv", ".json")]
    with (
        atomic_path(paths[0], overwrite=overwrite) as as_csv,
        atomic_path(paths[1], overwrite=overwrite) as as_json,
    ):
        chosen = choose_stimuli(as_path(candidates), list(sources), **options)
        _require_variable_names(chosen)
        as_text(chosen).to_csv(as_csv, index=False, float_format="%.15g")
        chosen.to_json(as_json, orient="records", indent=1, double_precision=15)
    print(
        f"Chose {len(chosen)} trials, of {chosen.index.nunique()} different stimuli. The best "
        "come first: shuffle them."
    )
    print(
        f"Wrote {paths[0]} for PsychoPy's conditions, and {paths[1]} for jsPsych's "
        "timeline_variables."
    )
