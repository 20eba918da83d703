"""Delimited text files: their character encoding, separator and row names."""

import csv
import io
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from statistics import median_low

from charset_normalizer import from_bytes

from bayesweight.errors import BayesweightError
from bayesweight.trials import limits
from bayesweight.trials.formats.request import Request
from bayesweight.trials.formats.rows import HEADER_SEARCH_ROWS, table_from_rows
from bayesweight.trials.raw import RawTable

_DELIMITERS = (",", "\t", ";", "|", " ")
# A few accented labels cannot tell one code page from another, so only the commonest is tried unasked.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def decode(content: bytes, file: str, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and what to note about its encoding."""
    if encoding:
        try:
            return content.decode(encoding), []
        except (UnicodeError, LookupError) as error:
            raise BayesweightError(
                f"{file} cannot be read with encoding={encoding!r}: {error}."
            ) from None

    match = from_bytes(content, cp_isolation=_ENCODINGS, threshold=1.0).best()
    if match is None:
        raise BayesweightError(
            f"{file} is not a table in any form that can be read. Save it as xlsx, or as CSV in UTF-8. "
            "If it is text in another code page, name that, as in encoding='cp1251' (--encoding)."
        )
    if match.encoding == "cp1252":
        return str(match), [
            f"{file} is not Unicode and was read as cp1252; encoding= overrides that."
        ]
    return str(match), []


def read_delimited(path: Path, text: str, request: Request) -> list[RawTable]:
    limits.enforce("rows", max(text.count("\n"), text.count("\r")) - 1, path.name)
    limits.enforce("cells", max(text.count(mark) for mark in _DELIMITERS), path.name)
    lines = list(io.StringIO(text, newline=None))
    marks = [mark for mark in _DELIMITERS if mark in text]
    if len(marks) != 1 or marks == [" "]:
        marks = [max(_DELIMITERS, key=lambda mark: _delimiter_score(lines, mark, request))]
    (delimiter,) = marks
    rows = _split(lines, delimiter, path.name)
    _name_row_names(rows, lines, delimiter, request)
    table = table_from_rows(path, rows, request)
    table.delimiter = delimiter
    return [table]


def _reader(lines: Iterable[str], delimiter: str, strict: bool) -> Iterable[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    elif strict:
        lines = (
            re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', x) if '" ' in x else x for x in lines
        )
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter_score(
    lines: list[str], delimiter: str, request: Request
) -> tuple[bool, int, bool, int]:
    rows: list[list[str]] = []
    with suppress(csv.Error):
        filled = (line[:100_000] for line in lines if line.strip())
        rows.extend(islice(_reader(filled, delimiter, strict=False), HEADER_SEARCH_ROWS))
    if not rows:
        return False, 0, False, 0
    header = max(rows, key=request.header_score)
    # Spaces also split titles and prose, so they count only where the other rows are split too, and to a like width.
    splits = sum(len(fields) > 1 for fields in rows) > len(rows) / 2
    if delimiter == " " and re.search("[,;|]", re.sub(r"\(.*?\)", "", " ".join(header))):
        return False, 0, False, 1
    score = request.header_score(header) * splits
    width = median_low(map(len, rows[rows.index(header) :]))
    return (
        score > 0 and abs(len(header) - width) <= 1,
        score,
        splits and delimiter != " ",
        len(header),
    )


def _split(lines: list[str], delimiter: str, name: str) -> dict[int, list[str]]:
    reader = _reader(lines, delimiter, strict=True)
    rows = {}
    number = 1
    try:
        for fields in reader:
            rows[number] = [sys.intern(text.strip()) for text in fields]  # Most fields repeat.
            number = reader.line_num + 1  # type: ignore[attr-defined]
    except csv.Error as error:
        raise BayesweightError(
            f"{name}, row {number}: unbalanced quotes or a huge field ({error})."
        ) from None
    return rows


def _name_row_names(
    rows: dict[int, list[str]], lines: list[str], delimiter: str, request: Request
) -> None:
    """Give a header to the row names that R's write.table leaves without one."""
    numbers = [number for number, fields in rows.items() if any(fields)]
    if len(numbers) < 2:
        return
    start = max(numbers[:HEADER_SEARCH_ROWS], key=lambda number: request.header_score(rows[number]))
    below = [number for number in numbers if number > start]
    longer = [n for n in below if len(rows[n]) == len(rows[start]) + 1]
    if len(longer) <= 0.9 * len(below) or not any(rows[n][-1] for n in longer):
        return
    # Between commas, an unquoted decimal comma also adds a field to every row.
    plausible = delimiter != "," or lines[below[0] - 1].startswith('"')
    if plausible and len({rows[n][0] for n in longer}) == len(longer):
        rows[start].insert(0, "row_name")
