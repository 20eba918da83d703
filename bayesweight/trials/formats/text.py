"""Delimited text files: their character encoding, separator and row names."""

import codecs
import csv
import io
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from statistics import median_low

from bayesweight.errors import BayesweightError, warn
from bayesweight.trials import limits
from bayesweight.trials.formats.request import Request
from bayesweight.trials.formats.rows import HEADER_SEARCH_ROWS, table_from_rows
from bayesweight.trials.raw import RawTable

_DELIMITERS = (",", "\t", ";", "|", " ")
# Spreadsheets save in these. Given every code page, a guess from a few labels often lands on an obscure one.
_WINDOWS_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, file: str, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and what to note about its encoding."""
    if _is_binary(content) and not (encoding or "").lower().replace("-", "").startswith(("utf16", "utf32")):
        raise BayesweightError(f"{file} is not a table in any form that can be read. Save it as CSV or xlsx.")
    used = encoding or _detect_encoding(content, file)
    try:
        text = content.decode(used).replace("\ufeff", "").rstrip("\x1a")
    except (UnicodeError, LookupError) as error:
        raise BayesweightError(
            f"{file} cannot be read as {used} text ({error}). State it with encoding= (--encoding)."
        ) from None
    if "\0" in text:
        raise BayesweightError(f"{file} is not a text table. Save it as CSV or xlsx.")
    guessed = not encoding and not used.startswith("utf")
    return text, [f"{file} is not Unicode and was read as {used}; encoding= overrides that."] * guessed


def _is_binary(content: bytes) -> bool:
    head = content[:4000]
    if head.startswith(tuple(mark for mark, _ in _MARKS)):
        return False
    fewer, more = sorted([head[::2].count(0), head[1::2].count(0)])
    unmarked_utf16 = more > len(head) / 4 and fewer < more / 10
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", head))
    return head.startswith(b"%PDF") or (not unmarked_utf16 and (more > 0 or controls > len(head) / 100))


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


def _detect_encoding(content: bytes, file: str) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    head = content[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        return _legacy_encoding(content, file, content.count(b"\n", 0, error.start) + 1)
    return "utf-8"


def _legacy_encoding(content: bytes, file: str, row: int) -> str:
    lenient = content.decode("utf-8", "replace")
    damaged = lenient.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f]", lenient)) - damaged > 2 * damaged:
        raise BayesweightError(
            f"{file} is UTF-8 but for a stray byte in row {row}. Mend it, or state encoding= (--encoding)."
        )
    # Lone accents say too little for a statistical guess, and are nearly always Western Windows.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(content, cp_isolation=_WINDOWS_PAGES).best()
    used = guess.encoding if guess else "cp1252"
    warn(f"The code page of {file} was guessed to be {used}. If its text looks garbled, state encoding= (--encoding).")
    return used


def _reader(lines: Iterable[str], delimiter: str, strict: bool) -> Iterable[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    elif strict:
        lines = (re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', x) if '" ' in x else x for x in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter_score(lines: list[str], delimiter: str, request: Request) -> tuple[bool, int, bool, int]:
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
    score, width = request.header_score(header) * splits, median_low(map(len, rows[rows.index(header) :]))
    return score > 0 and abs(len(header) - width) <= 1, score, splits and delimiter != " ", len(header)


def _split(lines: list[str], delimiter: str, name: str) -> dict[int, list[str]]:
    reader = _reader(lines, delimiter, strict=True)
    rows, number = {}, 1
    try:
        for fields in reader:
            rows[number] = [sys.intern(text.strip()) for text in fields]  # Most fields repeat.
            number = reader.line_num + 1  # type: ignore[attr-defined]
    except csv.Error as error:
        raise BayesweightError(f"{name}, row {number}: unbalanced quotes or a huge field ({error}).") from None
    return rows


def _name_row_names(rows: dict[int, list[str]], lines: list[str], delimiter: str, request: Request) -> None:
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
