"""The output folder of the command line."""

import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
from filelock import FileLock, Timeout

from bayesweight.data.raw import free_name
from bayesweight.errors import BayesweightError, first_few
from bayesweight.files import atomic_path, file_name, write_csv
from bayesweight.progress import tracked
from bayesweight.report import page
from bayesweight.report.analysis import Analysis, Shown, work_out
from bayesweight.report.tables import as_latex, readable_comparison, readable_conditions
from bayesweight.results.fits import Fit, load

PROGRESS = ".progress"
_LOCK = ".lock"
_INDEX = "analysis.json"
_TABLES = (
    "comparison.csv",
    "comparison.tex",
    "cross_validation.csv",
    "cross_validation.tex",
    "findings.csv",
)
_OUTPUTS = (_INDEX, "report.html", *_TABLES, "fits", "tables", "figures")


@contextmanager
def in_use(folder: Path) -> Iterator[None]:
    """Keep other runs out.

    The system holds the lock, so a run that is killed leaves the folder free.
    """
    lock = FileLock(folder / _LOCK, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise BayesweightError(
            f"{folder} is in use by another run. Wait for it, or use another folder."
        ) from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows does not remove a file that is open.
            (folder / _LOCK).unlink()
        lock.release()


@contextmanager
def claimed(folder: Path, overwrite: bool, run: str) -> Iterator[None]:
    """Refuse before any work is done, not after.

    What the same `run` left unfinished may be replaced.
    """
    if folder.exists() and not folder.is_dir():
        raise BayesweightError(f"{folder} is a file; --out needs a folder.")
    with in_use(folder):
        present = [name for name in _OUTPUTS if (folder / name).exists()]
        if present and not overwrite and not _unfinished(folder, run).exists():
            raise BayesweightError(
                f"{folder} already holds {first_few(present)}. Use --overwrite, or another --out."
            )
        (folder / PROGRESS).mkdir(exist_ok=True)
        yield


def _unfinished(folder: Path, run: str) -> Path:
    """The mark that the folder's results are this run's."""
    return folder / PROGRESS / f"{run}.unfinished"


def _stems(names: list[str]) -> dict[str, str]:
    stems: dict[str, str] = {}
    for name in names:
        stem = file_name(name)
        while stem.casefold() in map(str.casefold, stems.values()):
            stem += "_"
        stems[name] = stem
    return stems


def _with_predictions(fit: Fit) -> pd.DataFrame:
    """The trials beside their predictions, where the user's columns may have any name."""
    trials = fit.trials.frame
    predicted = fit.predict()
    taken = {*trials, *predicted}
    table = trials.rename(
        columns={name: free_name(name, taken, "_as_read") for name in predicted}
    ).join(predicted)
    return table.rename_axis(free_name("row", taken, "_of_trials"))


def _write_model(staging: Path, stem: str, item: Shown) -> None:
    write_csv(item.summary, staging / "tables" / f"{stem}_summary.csv")
    if item.fit.pooling != "none":
        write_csv(item.fit.summary(level="group"), staging / "tables" / f"{stem}_group_summary.csv")
    for kind, (table, _) in item.differences.items():
        write_csv(table, staging / "tables" / f"{stem}_{kind}.csv")
    if item.sensitivity is not None:
        write_csv(item.sensitivity, staging / "tables" / f"{stem}_prior_sensitivity.csv")
    if not item.conditions.empty:
        write_csv(item.conditions, staging / "tables" / f"{stem}_conditions.csv")
        latex = as_latex(readable_conditions(item.conditions), "Quantity")
        (staging / "tables" / f"{stem}_conditions.tex").write_text(latex, encoding="utf-8")
    write_csv(_with_predictions(item.fit), staging / "tables" / f"{stem}_predictions.csv")
    for level, curves in item.curves.items():
        write_csv(
            curves.to_dataframe(),
            staging / "tables" / f"{stem}{'_group' * (level == 'group')}_curves.csv",
        )


def _write_figures(folder: Path, analysis: Analysis, stems: Mapping[str, str]) -> None:
    pictures = dict(analysis.pictures)
    for name, item in analysis.models.items():
        pictures |= {
            f"{stems[name]}_{kind}": picture_of_kind
            for kind, picture_of_kind in item.pictures.items()
        }
        pictures |= {
            f"{stems[name]}_{kind}": picture_of_kind
            for kind, (_, picture_of_kind) in item.differences.items()
        }

    if analysis.types:
        pictures["types"] = analysis.types.picture
    featured = dict(analysis.featured.claim_pictures)
    for column, picture in analysis.featured.condition_pictures.items():
        featured[f"by_{column}"] = picture

    for name, stem in _stems(list(featured)).items():
        pictures[f"{stems[analysis.featured.name]}_{stem}"] = featured[name]

    folder.mkdir(parents=True)
    for stem, picture in pictures.items():
        for extension, content in picture.files.items():
            (folder / f"{stem}.{extension}").write_bytes(content)


def _stored(table: pd.DataFrame) -> dict[str, object]:
    return {"attrs": table.attrs, "table": json.loads(table.to_json(orient="split"))}


def _empty_staging(folder: Path) -> Path:
    """Files are built aside and then moved in, so that none is ever there in part."""
    staging = folder / PROGRESS / "staging"
    shutil.rmtree(staging, ignore_errors=True)
    return staging


def _move_in(
    staging: Path, folder: Path, stems: Mapping[str, str], tables: Mapping[str, pd.DataFrame]
) -> None:
    """With an index of these files and the fits.

    The index goes first, so that it lists whatever is there.
    """
    staged = [path.relative_to(staging).as_posix() for path in staging.rglob("*") if path.is_file()]
    kept = [name for name in _earlier_files(folder) if (folder / name).exists()]
    files = sorted({*staged, *kept, *(f"fits/{stem}.nc" for stem in stems.values())})
    index = {
        "fits": stems,
        "files": files,
        "tables": {name: _stored(table) for name, table in tables.items()},
    }
    with atomic_path(folder / _INDEX, overwrite=True) as temporary:
        temporary.write_text(json.dumps(index), encoding="utf-8")
    for name in staged:
        (folder / name).parent.mkdir(exist_ok=True)
        os.replace(staging / name, folder / name)


def write_fits(folder: Path, fits: Mapping[str, Fit], run: str) -> None:
    """They take the place of any earlier results, and stay whatever befalls the rest of the run."""
    staging = _empty_staging(folder)
    stems = _stems(list(fits))
    for name, fit in fits.items():
        fit.save(staging / "fits" / f"{stems[name]}.nc")
    for mark in (folder / PROGRESS).glob("*.unfinished"):
        mark.unlink()
    _unfinished(folder, run).touch()
    for name in _earlier_files(folder):
        (folder / name).unlink(missing_ok=True)
    _move_in(staging, folder, stems, {})


def write_analysis(
    folder: Path,
    fits: Mapping[str, Fit],
    tables: Mapping[str, pd.DataFrame],
    earlier: Analysis | None = None,
) -> Analysis:
    """All that goes with the fits, and any fit that is not there yet.

    It adds to an `earlier` analysis, whose files are in the folder.
    """
    staging = _empty_staging(folder)
    stems = _stems(list(fits))
    analysis = work_out(fits, tables, ("pdf", "svg"), earlier)
    for name, item in tracked(analysis.models.items(), "Writing"):
        if not (folder / "fits" / f"{stems[name]}.nc").exists():
            item.fit.save(staging / "fits" / f"{stems[name]}.nc")
        if not (earlier and name in earlier.models):
            _write_model(staging, stems[name], item)

    _write_figures(staging / "figures", analysis, stems)
    if analysis.types:
        write_csv(analysis.types.mixture.shares, staging / "tables" / "type_shares.csv")
        write_csv(analysis.types.mixture.members, staging / "tables" / "type_members.csv")

    dropped = next(iter(fits.values())).trials.dropped
    if len(dropped):
        write_csv(dropped.set_index("file"), staging / "tables" / "dropped_rows.csv")

    for name, table in analysis.tables.items():
        write_csv(table, staging / f"{name}.csv")

    for name in analysis.pictures:
        (staging / f"{name}.tex").write_text(
            as_latex(readable_comparison(tables[name]), "Model"), encoding="utf-8"
        )

    (staging / "report.html").write_text(page.render(analysis), encoding="utf-8")

    _move_in(staging, folder, stems, analysis.tables)
    return analysis


def finish(folder: Path) -> None:
    """There is nothing left to resume."""
    shutil.rmtree(folder / PROGRESS)


def _earlier_files(folder: Path) -> list[str]:
    """The files of an analysis that is being replaced. Whatever else the user keeps there stays."""
    try:
        listed = json.loads((folder / _INDEX).read_text(encoding="utf-8"))["files"]
        return [
            name
            for name in listed
            if Path(name).parts[0] in _OUTPUTS and ".." not in Path(name).parts
        ]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def read_analysis(folder: Path) -> tuple[dict[str, Fit], dict[str, pd.DataFrame]]:
    """The fits, and the tables if `bayesweight fit` made the folder.

    Any folder of stored fits will do.
    """
    if not has_index(folder):
        paths = sorted([*folder.glob("*.nc"), *folder.glob("fits/*.nc")])
        if not paths:
            raise BayesweightError(f"{folder} holds no stored fits (*.nc).")
        return {path.stem: load(path) for path in paths}, {}

    try:
        index = json.loads((folder / _INDEX).read_text(encoding="utf-8"))
        paths_by_name = {
            name: folder / "fits" / f"{Path(stem).name}.nc" for name, stem in index["fits"].items()
        }
        tables = {}
        for name, stored in index["tables"].items():
            table = pd.DataFrame(**stored["table"])
            tables[name] = table.astype(
                {column: float for column in table if name != "findings" and column != "note"}
            )
            tables[name].attrs = stored["attrs"]
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise BayesweightError(
            f"{folder / _INDEX} is damaged ({error}). Delete it to report on the fits alone."
        ) from None
    return {name: load(path) for name, path in paths_by_name.items()}, tables


def has_index(folder: Path) -> bool:
    """Whether `bayesweight fit` made it."""
    return (folder / _INDEX).is_file()


def write_report(folder: Path, fits: Mapping[str, Fit], tables: Mapping[str, pd.DataFrame]) -> None:
    with atomic_path(folder / "report.html", overwrite=True) as temporary:
        temporary.write_text(page.render(work_out(fits, tables)), encoding="utf-8")
