"""The output folder of the command line."""

import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from bayesweight.errors import BayesweightError, first_few
from bayesweight.files import atomic_path, file_name, write_csv
from bayesweight.report import figures, page
from bayesweight.results.fits import Fit, estimate_of, load

PROGRESS = ".progress"
_INDEX = "analysis.json"
_OUTPUTS = (_INDEX, "report.html", "comparison.csv", "cross_validation.csv", "fits", "tables", "figures")


def claim(folder: Path, overwrite: bool) -> None:
    """Refuse before any work is done, not after."""
    if folder.exists() and not folder.is_dir():
        raise BayesweightError(f"{folder} is a file; --out needs a folder.")
    present = [name for name in _OUTPUTS if (folder / name).exists()]
    if present and not overwrite and not (folder / PROGRESS / "finished").exists():
        raise BayesweightError(f"{folder} already holds {first_few(present)}. Use --overwrite, or another --out.")
    (folder / PROGRESS).mkdir(parents=True, exist_ok=True)


def _stems(names: list[str]) -> dict[str, str]:
    stems: dict[str, str] = {}
    for name in names:
        stem = file_name(name)
        while stem.casefold() in map(str.casefold, stems.values()):
            stem += "_"
        stems[name] = stem
    return stems


def write_analysis(
    folder: Path, fits: Mapping[str, Fit], comparison: pd.DataFrame, held_out: pd.DataFrame | None
) -> dict[str, page.Shown]:
    """Build everything aside, then move it in, so that an interrupted run leaves earlier results whole."""
    staging = folder / PROGRESS / "staging"
    shutil.rmtree(staging, ignore_errors=True)
    (staging / "figures").mkdir(parents=True)
    stems = _stems(list(comparison.index))
    shown = {name: page.Shown.of(fits[name]) for name in stems}
    for name, item in shown.items():
        fit, stem = item.fit, stems[name]
        fit.save(staging / "fits" / f"{stem}.nc")
        write_csv(item.summary, staging / "tables" / f"{stem}_summary.csv")
        if estimate_of(fit).study.spec.likelihood.domains:
            write_csv(fit.curves().to_dataframe(), staging / "tables" / f"{stem}_curves.csv")
        if fit.pooling != "none":
            write_csv(fit.summary(level="group"), staging / "tables" / f"{stem}_group_summary.csv")
            group = fit.curves(level="group", interval=0.9)
            write_csv(group.to_dataframe(), staging / "tables" / f"{stem}_group_curves.csv")
        for kind, image in item.figures.items():
            (staging / "figures" / f"{stem}_{kind}.png").write_bytes(image)
    if len(dropped := next(iter(fits.values())).trials.dropped):
        write_csv(dropped.set_index("file"), staging / "tables" / "dropped_rows.csv")
    tables = {"comparison": comparison} | ({} if held_out is None else {"cross_validation": held_out})
    for name, table in tables.items():
        write_csv(table, staging / f"{name}.csv")
        (staging / "figures" / f"{name}.png").write_bytes(figures.comparison_figure(table))
    (staging / "report.html").write_text(page.render(shown, comparison, held_out), encoding="utf-8")
    files = sorted(path.relative_to(staging).as_posix() for path in staging.rglob("*") if path.is_file())
    index = {
        "fits": stems,
        "files": files,
        "tables": {
            name: {"attrs": t.attrs, "table": json.loads(t.to_json(orient="split"))} for name, t in tables.items()
        },
    }
    (staging / _INDEX).write_text(json.dumps(index), encoding="utf-8")
    _move_in(staging, folder, files)
    return shown


def _move_in(staging: Path, folder: Path, files: list[str]) -> None:
    (folder / PROGRESS / "finished").touch()  # From here on, what is in the folder is this run's to replace.
    for name in _earlier_files(folder):
        (folder / name).unlink(missing_ok=True)
    for name in [*files, _INDEX]:
        (folder / name).parent.mkdir(exist_ok=True)
        os.replace(staging / name, folder / name)
    shutil.rmtree(folder / PROGRESS)


def _earlier_files(folder: Path) -> list[str]:
    """The files of an analysis that is being replaced. Whatever else the user keeps there stays."""
    try:
        listed = json.loads((folder / _INDEX).read_text(encoding="utf-8"))["files"]
        return [name for name in listed if Path(name).parts[0] in _OUTPUTS and ".." not in Path(name).parts]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def read_analysis(folder: Path) -> tuple[dict[str, Fit], dict[str, pd.DataFrame]]:
    """The fits, and the tables if `bayesweight fit` made the folder. Any folder of stored fits will do."""
    if not (folder / _INDEX).is_file():
        paths = sorted([*folder.glob("*.nc"), *folder.glob("fits/*.nc")])
        if not paths:
            raise BayesweightError(f"{folder} holds no stored fits (*.nc).")
        return {path.stem: load(path) for path in paths}, {}
    try:
        index = json.loads((folder / _INDEX).read_text(encoding="utf-8"))
        paths_by_name = {name: folder / "fits" / f"{Path(stem).name}.nc" for name, stem in index["fits"].items()}
        tables = {}
        for name, stored in index["tables"].items():
            table = pd.DataFrame(**stored["table"])
            tables[name] = table.astype({column: float for column in table if column != "note"})
            tables[name].attrs = stored["attrs"]
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise BayesweightError(
            f"{folder / _INDEX} is damaged ({error}). Delete it to report on the fits alone."
        ) from None
    return {name: load(path) for name, path in paths_by_name.items()}, tables


def write_report(path: Path, fits: Mapping[str, Fit], tables: Mapping[str, pd.DataFrame]) -> None:
    shown = {name: page.Shown.of(fits[name]) for name in tables["comparison"].index}
    with atomic_path(path, overwrite=True) as temporary:
        temporary.write_text(page.render(shown, tables["comparison"], tables.get("cross_validation")), encoding="utf-8")
