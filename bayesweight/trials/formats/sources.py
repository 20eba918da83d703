"""From whatever the user names (files, folders, globs, DataFrames) to raw tables."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from bayesweight.errors import BayesweightError, first_few, warn
from bayesweight.progress import tracked
from bayesweight.trials import limits
from bayesweight.trials.formats import bids
from bayesweight.trials.formats.detection import read_file
from bayesweight.trials.formats.frames import from_frame
from bayesweight.trials.formats.request import Request
from bayesweight.trials.raw import RawTable

Source: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | pd.DataFrame
_SUFFIXES = [".csv", ".tsv", ".txt", ".dat", ".tab", ".xlsx", ".xlsm", ".xls", ".parquet", ".pq"]
# Beside text files these are often copies or other things, so they are read only in a folder that has none.
_OTHER_SUFFIXES = [
    ".json",
    ".jsonl",
    ".ndjson",
    ".dta",
    ".sav",
    ".zsav",
    ".rds",
    ".rdata",
    ".rda",
    ".mat",
    ".gz",
    ".zip",
]


def load_tables(source: Source, request: Request, but: Path | None = None) -> list[RawTable]:
    if isinstance(source, pd.DataFrame):
        return [from_frame(source, "the DataFrame", None)]
    paths, ignored = _expand(source)
    paths = [path for path in paths if not (but and path.samefile(but))] or paths
    limits.enforce("bytes", sum(path.stat().st_size for path in paths), first_few(paths, 2))
    tables: list[RawTable] = []
    rows = 0
    for path in tracked(paths, "Reading"):
        in_file = read_file(path, request)
        tables += in_file
        rows += sum(len(table.fields) for table in in_file)
        limits.enforce("rows", rows, "The study")
    if len({table.name for table in tables}) < len(tables):
        for table in tables:
            table.name = str(table.path)
    if ignored:
        tables[0].notes.append(f"Not read: {first_few(path.name for path in ignored)}.")
    bids.describe(tables, lambda path: read_file(path, Request({"participantid"}))[0])
    return tables


def _in_folder(folder: Path) -> tuple[list[Path], list[Path]]:
    """What to read, and what is passed over."""
    events = bids.event_files(folder)
    if events:
        return events, []
    entries = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    usual, other = (
        [p for p in entries if p.is_file() and p.suffix.lower() in suffixes]
        for suffixes in (_SUFFIXES, _OTHER_SUFFIXES)
    )
    stems = {path.name.split(".")[0] for path in usual}
    others = [path for path in other if path.name.split(".")[0] not in stems]
    if usual and others:
        warn(
            f"Only the text files and workbooks in {folder} are read, and not {first_few(p.name for p in others)}."
        )
    return usual or other, [path for path in entries if path not in (usual or other)]


def _expand(source: Source) -> tuple[list[Path], list[Path]]:
    named = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(named, Sequence) or not all(
        isinstance(item, str | os.PathLike) for item in named
    ):
        raise BayesweightError(
            "Give a file, a folder, a glob, a list of paths or a pandas DataFrame."
        )
    paths: list[Path] = []
    ignored: list[Path] = []
    for item in named:
        path = Path(item).expanduser()
        if path.is_dir():
            files, passed_over = _in_folder(path)
            ignored += passed_over
        else:
            matches = (
                [path] if path.exists() else map(Path, sorted(glob.glob(str(path), recursive=True)))
            )
            files = [match for match in matches if match.is_file()]
        if not files:
            problem = "holds no table" if path.is_dir() else "was not found"
            raise BayesweightError(f"{path} {problem}.")
        paths += files
    if not paths:
        raise BayesweightError("No file was given.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise BayesweightError("The same file is listed twice, which would count its trials twice.")
    return paths, ignored
