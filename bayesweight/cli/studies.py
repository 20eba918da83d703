"""The studies of one run: the files on the command line, and any that are fitted jointly with them."""

from pathlib import Path
from typing import Any

from bayesweight.cli.lineups import listed_studies
from bayesweight.cli.reading import beside, checked_options, pairs, read_toml
from bayesweight.errors import BayesweightError
from bayesweight.files import file_name
from bayesweight.tasks.reading import read_trials
from bayesweight.trials.table import Trials


def _described(entry: dict[str, Any], path: Path) -> Trials:
    """Files are relative to the TOML file that names them."""
    files = entry.pop("files", None)
    files = [files] if isinstance(files, str) else files
    if not isinstance(files, list) or not files or not all(isinstance(name, str) for name in files):
        raise BayesweightError(
            f'{path} must name the study\'s files, as in files = ["prices.csv"].'
        )
    return read_trials([str(beside(path, name)) for name in files], **checked_options(entry, path))


def chosen_studies(
    files: list[str], options: dict[str, Any], joint: list[str] | None, lineup: Path | None
) -> dict[str, Trials]:
    """The files on the command line are named by their task."""
    if options and not files:
        raise BayesweightError(
            "Reading flags go with FILE. In a line-up, give each [[study]] its own options."
        )
    named = [(trials.task, trials) for trials in ([read_trials(files, **options)] if files else [])]
    for name, path in pairs("--joint", joint).items():
        named.append(
            (
                name,
                _described(read_toml(Path(path)), Path(path))
                if path.endswith(".toml")
                else read_trials(path),
            )
        )
    named += [(name, _described(entry, lineup)) for name, entry in listed_studies(lineup) if lineup]
    if not named:
        raise BayesweightError("Name the data: FILE..., or [[study]] tables in the line-up.")
    if len({file_name(name).casefold() for name, _ in named}) < len(named):
        raise BayesweightError(
            f"Give each study its own name; these are {', '.join(name for name, _ in named)}."
        )
    return dict(named)
