"""From whatever the user names (files, folders, globs, DataFrames) to raw tables."""

import glob
import os
import zipfile
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from bayesweight.errors import BayesweightError, first_few, require_choice
from bayesweight.trials import limits
from bayesweight.trials.formats.text import read_text
from bayesweight.trials.raw import (
    HEADER_SEARCH_ROWS,
    RawTable,
    field_text,
    header_score,
    table_from_rows,
    unique_headers,
)

Source: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | pd.DataFrame
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".tab", ".xlsx", ".xlsm", ".xls", ".parquet", ".pq")


def load_tables(source: Source, known: Collection[str], encoding: str | None, sheet: str | None) -> list[RawTable]:
    if isinstance(source, pd.DataFrame):
        return [_from_frame(source, "the DataFrame", None)]
    paths, ignored = _expand(source)
    limits.enforce("bytes", sum(path.stat().st_size for path in paths), first_few(paths, 2))
    tables, rows = [], 0
    for path in paths:
        tables.append(read_file(path, known, encoding, sheet))
        rows += len(tables[-1].fields)
        limits.enforce("rows", rows, "The study")
    if len({path.name for path in paths}) < len(paths):
        for table in tables:
            table.name = str(table.path)
    if ignored:
        tables[0].notes.append(f"Not read, as they are not tables: {first_few(p.name for p in ignored)}.")
    return tables


def read_file(path: Path, known: Collection[str], encoding: str | None = None, sheet: str | None = None) -> RawTable:
    try:
        with path.open("rb") as stream:
            magic = stream.read(4)
    except OSError as error:
        raise BayesweightError(f"{path} cannot be opened: {error.strerror}.") from None
    if magic == b"\xd0\xcf\x11\xe0":
        raise BayesweightError(f"{path.name} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if magic not in (b"PAR1", b"PK\x03\x04"):
        return read_text(path, known, encoding)
    try:
        return _read_parquet(path) if magic == b"PAR1" else _read_workbook(path, known, sheet)
    except BayesweightError:
        raise
    except Exception as error:  # Each library has its own family of errors for a damaged file.
        raise BayesweightError(f"{path.name} is damaged, or is neither xlsx nor Parquet: {error}") from None


def _expand(source: Source) -> tuple[list[Path], list[Path]]:
    named = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(named, Sequence) or not all(isinstance(item, str | os.PathLike) for item in named):
        raise BayesweightError("Give a file, a folder, a glob, a list of paths or a pandas DataFrame.")
    paths: list[Path] = []
    ignored: list[Path] = []
    for item in named:
        path = Path(item).expanduser()
        if path.is_dir():
            entries = sorted(p for p in path.iterdir() if not p.name.startswith((".", "~$")))
            found = [p for p in entries if p.is_file() and p.suffix.lower() in _SUFFIXES]
            ignored += [p for p in entries if p not in found]
        else:
            matches = [path] if path.exists() else map(Path, sorted(glob.glob(str(path), recursive=True)))
            found = [match for match in matches if match.is_file()]
        if not found:
            problem = f"holds no {', '.join(_SUFFIXES)} file" if path.is_dir() else "was not found"
            raise BayesweightError(f"{path} {problem}.")
        paths += found
    if not paths:
        raise BayesweightError("No file was given.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise BayesweightError("The same file is listed twice, which would count its trials twice.")
    return paths, ignored


def _from_frame(frame: pd.DataFrame, name: str, path: Path | None) -> RawTable:
    limits.enforce("rows", len(frame), name)
    limits.enforce("cells", frame.size, name)
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    if levels:
        frame = frame.reset_index(level=levels)
    typed = frame.set_axis(range(1, len(frame) + 1)).set_axis(
        unique_headers([str(header).strip() for header in frame.columns]), axis=1
    )
    # tolist would widen a float32 0.1 to 0.10000000149, which lies on no response step.
    texts = {
        header: [field_text(x) for x in (column.to_numpy() if column.dtype == "float32" else column.tolist())]
        for header, column in typed.items()
    }
    table = RawTable(name, pd.DataFrame(texts, index=typed.index, dtype=object), path, typed=typed)
    labels = frame.index
    if not levels and labels.names == [None] and labels.inferred_type == "string" and labels.has_duplicates:
        table.fields["id"] = labels.to_list()  # Repeated text in an unnamed index: the last resort for subjects.
    return table


def _read_parquet(path: Path) -> RawTable:
    import pyarrow.parquet

    metadata = pyarrow.parquet.read_metadata(path)
    limits.enforce("rows", metadata.num_rows, path.name)
    limits.enforce("cells", metadata.num_rows * metadata.num_columns, path.name)
    unpacked = sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
    limits.enforce("bytes", unpacked, f"{path.name}, unpacked,")
    return _from_frame(pd.read_parquet(path), path.name, path)


def _read_workbook(path: Path, known: Collection[str], sheet: str | None) -> RawTable:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        limits.enforce("bytes", sum(item.file_size for item in archive.infolist()), f"{path.name}, unpacked,")
    with path.open("rb") as stream:
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        if sheet is None:
            with_trials = [
                page.title
                for page in book.worksheets
                if any(
                    header_score([field_text(value) for value in row], known) > 1
                    for row in page.iter_rows(max_row=HEADER_SEARCH_ROWS, values_only=True)
                )
            ]
            if len(with_trials) > 1:
                raise BayesweightError(
                    f"{path.name}: sheets {first_few(with_trials)} all hold trials. Choose one with sheet= (--sheet)."
                )
            sheet = (with_trials or book.sheetnames)[0]
        require_choice(f"sheet of {path.name}", sheet, book.sheetnames)
        book[sheet].reset_dimensions()  # Some programs record a wrong size, which would hide rows.
        rows, fields = {}, 0
        for number, row in enumerate(book[sheet].iter_rows(values_only=True), 1):
            fields += len(row)
            limits.enforce("cells", fields, path.name)
            rows[number] = [field_text(value) for value in row]
    table = table_from_rows(path, rows, known)
    table.too_short.clear()  # A sheet does not store a row's empty last fields.
    return table
