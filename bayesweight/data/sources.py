"""From files, folders, globs and DataFrames to raw tables. A file is known by its content."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from bayesweight.data import workbooks
from bayesweight.data.raw import RawTable, enforce_limit
from bayesweight.data.statistical_files import read_matlab, read_r, read_spss, read_stata
from bayesweight.data.tabulating import Request, from_frame, read_parquet
from bayesweight.data.text_files import decode_text, is_json, read_delimited, read_json
from bayesweight.errors import BayesweightError, first_few, warn
from bayesweight.progress import tracked

# Telling a file's form from its content, through any compression.

_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_BINARY: list[tuple[bytes, str, Callable[[Path, bytes, Request], list[RawTable]]]] = [
    (rb"PAR1", "Parquet", read_parquet),
    (rb"\xd0\xcf\x11\xe0", "Excel", workbooks.read_xls),
    (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "Stata", read_stata),
    (rb"\$FL[23]", "SPSS", read_spss),
    (rb"RD[XA][23]\r?\n|X\n\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n", "R", read_r),
    (rb"MATLAB \d\.\d MAT-file", "MATLAB", read_matlab),
]
_DEEPEST = 2


def _guarded(kind: str, path: Path, read: Callable[[], Any]) -> Any:
    try:
        return read()
    except BayesweightError:
        raise
    except Exception as error:  # Each library has its own family of errors for a damaged file.
        reason = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise BayesweightError(
            f"{path.name} begins as a {kind} file does, but is damaged or encrypted ({reason})."
        ) from None


def _unpacked(path: Path, stream: Any, request: Request) -> bytes:
    """In pieces, so that no more is ever held than the limit allows."""
    pieces = []
    for piece in iter(partial(stream.read, 1 << 22), b""):
        request.spend(len(piece), path)
        pieces.append(piece)
    return b"".join(pieces)


def _read_zip(path: Path, content: bytes, request: Request, depth: int) -> list[RawTable]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" in archive.namelist():
            return workbooks.read_xlsx(path, content, request)
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            raise BayesweightError(
                f"{path.name} is an office document, but not an Excel one. Save it as xlsx or CSV."
            )
        names = [
            name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)
        ]
        chosen = [name for name in names if request.sheet and fnmatchcase(name, request.sheet)]
        if not chosen and len(names) == 1:  # A sheet that is named must be inside it.
            chosen = names
            inner = request
        else:
            chosen = chosen or list(request.choose(path, dict.fromkeys(names)))
            inner = replace(request, sheet=None)
        tables = []
        for name in chosen:
            with archive.open(name) as stream:
                member_path = path.with_name(Path(name).name)
                members = _read_content(
                    member_path, _unpacked(path, stream, inner), inner, depth + 1
                )
            for table in members:
                table.name = f"{path.name}/{name}"
            tables += members
        request.unpacked = inner.unpacked
        return tables


def _read_content(path: Path, content: bytes, request: Request, depth: int) -> list[RawTable]:
    opener = next(
        (opener for mark, opener in _COMPRESSED.items() if content.startswith(mark)), None
    )
    zipped = content.startswith(b"PK\x03\x04")
    if (opener or zipped) and depth >= _DEEPEST:
        raise BayesweightError(
            f"{path.name} is an archive inside an archive inside another. Unpack it first."
        )
    if opener:
        plain = _guarded(
            "compressed", path, lambda: _unpacked(path, opener(io.BytesIO(content)), request)
        )
        inner_path = path.with_suffix("") if path.suffix.lower() in (".gz", ".bz2", ".xz") else path
        return _read_content(inner_path, plain, request, depth + 1)
    if zipped:
        return list(_guarded("zip or xlsx", path, lambda: _read_zip(path, content, request, depth)))

    for mark, kind, read in _BINARY:
        if re.match(mark, content):
            return list(_guarded(kind, path, partial(read, path, content, request)))
    decoded, notes = decode_text(content, path.name, request.encoding)
    # Marks that joined files and old programs leave.
    decoded = decoded.replace("\ufeff", "").rstrip("\x1a")
    if "\0" in decoded:
        raise BayesweightError(
            f"{path.name} is not a table in any form that can be read. Save it as CSV or xlsx."
        )

    tables = (read_json if is_json(decoded) else read_delimited)(path, decoded, request)
    tables[0].notes += notes
    return tables


def read_file(path: Path, request: Request) -> list[RawTable]:
    """One table, or several from an archive or a workbook."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise BayesweightError(f"{path} cannot be opened: {error.strerror}.") from None
    return _read_content(path, content, request, 0)


# BIDS folders, in which a file's name says whose trials it holds.

_NAME = re.compile(r"sub-[a-zA-Z0-9+]+(_[a-z]+-[a-zA-Z0-9+]+)*_(events|beh)\.tsv(\.gz)?")
_ENTITIES = {"sub": "subject", "ses": "session", "task": "task", "run": "run"}


def event_files(folder: Path) -> list[Path]:
    """Only those of the subjects' own folders: derivatives and source data would count trials
    twice.
    """
    return sorted(path for path in folder.glob("sub-*/**/sub-*") if _NAME.fullmatch(path.name))


def _entities(table: RawTable) -> dict[str, str]:
    name = table.path.name if table.path and _NAME.fullmatch(table.path.name) else ""
    return {
        _ENTITIES[key]: value
        for key, value in re.findall(r"([a-z]+)-([a-zA-Z0-9+]+)", name)
        if key in _ENTITIES
    }


def _refuse_twins(tables: list[RawTable]) -> None:
    """One run may be kept as events and as behaviour, or once for each kind of recording, as in
    eeg/ and func/.
    """
    seen: dict[object, RawTable] = {}
    for table in tables:
        if not (table.path and table.named_subject):
            continue
        entities = _entities(table)
        run = tuple((entities | {"run": entities.get("run", "").lstrip("0")}).items())
        first = seen.setdefault((table.dataset, run), table)
        assert first.path and table.path
        same_folder = first.path.parent == table.path.parent
        same_kind = first.path.name.rsplit("_", 1)[1] == table.path.name.rsplit("_", 1)[1]
        # Within a folder, other parts of a name, such as acq-, tell two runs apart.
        if first is not table and not (
            same_folder and same_kind and first.path.name != table.path.name
        ):
            raise BayesweightError(
                f"{first.name} and {table.name} are of the same run, whose trials would count "
                "twice. Name one kind, as in 'FOLDER/sub-*/**/func/*_events.tsv' or "
                "'FOLDER/sub-*/**/*_beh.tsv'."
            )


def add_bids_columns(tables: list[RawTable], read: Callable[[Path], RawTable]) -> None:
    """Give each table the columns that its name and its data set's participants.tsv hold."""

    @cache
    def participants(folder: Path) -> tuple[str, dict[str, list[dict[str, str]]], list[str]] | None:
        path = folder / "participants.tsv"
        if not path.is_file():
            return None
        listing = read(path)
        by_label = dict[str, list[dict[str, str]]]()
        if "participant_id" not in listing.fields:
            raise BayesweightError(f"{listing.name} has no column participant_id.")
        for row in listing.fields.to_dict("records"):
            by_label.setdefault(row.pop("participant_id").removeprefix("sub-"), []).append(row)
        return listing.name, by_label, list(listing.fields.columns.drop("participant_id"))

    by_table = [_entities(table) for table in tables]
    names = [name for name in _ENTITIES.values() if any(name in entities for entities in by_table)]
    for table, named in zip(tables, by_table):
        if not named or not table.path:
            continue
        label = named["subject"]
        folders = table.path.absolute().parents[:4]
        table.named_subject = True
        table.constants = {name: named.get(name, "") for name in names}
        table.dataset = next(
            (folder.parent for folder in folders if folder.name == f"sub-{label}"), None
        )
        listing = next(filter(None, map(participants, folders)), None)
        if listing:
            name, by_label, headers = listing
            rows = by_label.get(label, [])
            if len(rows) > 1:
                raise BayesweightError(f"{name} lists sub-{label} {len(rows)} times.")
            if not rows:
                warn(f"sub-{label} is not in {name}, so its columns are blank for them.")
            for header in headers:
                taken = header in (*table.positions, *names)
                text = rows[0][header] if rows else ""
                table.constants[f"{header}_of_participant" if taken else header] = (
                    "" if text == "n/a" else text
                )
    _refuse_twins(tables)


# From whatever the user names (files, folders, globs, DataFrames) to raw tables.

Source: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | pd.DataFrame
_SUFFIXES = [".csv", ".tsv", ".txt", ".dat", ".tab", ".xlsx", ".xlsm", ".xls", ".parquet", ".pq"]
# Beside text files these are often copies or other things, so they are read only in a folder that
# has none.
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
    enforce_limit("bytes", sum(path.stat().st_size for path in paths), first_few(paths, 2))
    tables: list[RawTable] = []
    rows = 0
    for path in tracked(paths, "Reading"):
        in_file = read_file(path, request)
        tables += in_file
        rows += sum(len(table.fields) for table in in_file)
        enforce_limit("rows", rows, "The study")
    if len({table.name for table in tables}) < len(tables):
        for table in tables:
            table.name = str(table.path)
    if ignored:
        tables[0].notes.append(f"Not read: {first_few(path.name for path in ignored)}.")
    add_bids_columns(tables, lambda path: read_file(path, Request({"participantid"}))[0])
    return tables


def _in_folder(folder: Path) -> tuple[list[Path], list[Path]]:
    """What to read, and what is passed over."""
    events = event_files(folder)
    if events:
        return events, []
    entries = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    files = [path for path in entries if path.is_file()]
    usual = [path for path in files if path.suffix.lower() in _SUFFIXES]
    other = [path for path in files if path.suffix.lower() in _OTHER_SUFFIXES]
    stems = {path.name.split(".")[0] for path in usual}
    others = [path for path in other if path.name.split(".")[0] not in stems]
    if usual and others:
        warn(
            f"Only the text files and workbooks in {folder} are read, and not "
            f"{first_few(p.name for p in others)}."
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
