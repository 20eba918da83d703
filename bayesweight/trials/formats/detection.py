"""Telling a file's form from its content, through any compression."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

from bayesweight.errors import BayesweightError
from bayesweight.trials.formats import frames, matlab, records, statistical, text, workbooks
from bayesweight.trials.formats.request import Request
from bayesweight.trials.raw import RawTable

_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_BINARY: list[tuple[bytes, str, Callable[[Path, bytes, Request], list[RawTable]]]] = [
    (rb"PAR1", "Parquet", frames.read_parquet),
    (rb"\xd0\xcf\x11\xe0", "Excel", workbooks.read_xls),
    (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "Stata", statistical.read_stata),
    (rb"\$FL[23]", "SPSS", statistical.read_spss),
    (rb"RD[XA][23]\r?\n|X\n\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n", "R", statistical.read_r),
    (rb"MATLAB \d\.\d MAT-file", "MATLAB", matlab.read_matlab),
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
    decoded, notes = text.decode(content, path.name, request.encoding)
    decoded = decoded.replace("\ufeff", "").rstrip(
        "\x1a"
    )  # Marks that joined files and old programs leave.
    if "\0" in decoded:
        raise BayesweightError(
            f"{path.name} is not a table in any form that can be read. Save it as CSV or xlsx."
        )
    tables = (records.read_json if records.is_json(decoded) else text.read_delimited)(
        path, decoded, request
    )
    tables[0].notes += notes
    return tables


def read_file(path: Path, request: Request) -> list[RawTable]:
    """One table, or several from an archive or a workbook."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise BayesweightError(f"{path} cannot be opened: {error.strerror}.") from None
    return _read_content(path, content, request, 0)
