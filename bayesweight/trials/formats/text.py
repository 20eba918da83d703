"""Delimited text files: their character encoding, separator and row names."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterable
from itertools import islice
from pathlib import Path

from bayesweight.errors import BayesweightError, warn
from bayesweight.trials import limits
from bayesweight.trials.raw import HEADER_SEARCH_ROWS, RawTable, header_score, table_from_rows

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


def read_text(path: Path, known: Collection[str], encoding: str | None) -> RawTable:
    content = path.read_bytes()
    limits.enforce("rows", max(content.count(b"\n"), content.count(b"\r")) - 1, path.name)
    limits.enforce("cells", max(content.count(mark.encode()) for mark in _DELIMITERS), path.name)
    used = encoding or _detect_encoding(content, path.name)
    try:
        text = content.decode(used).replace("\ufeff", "").rstrip("\x1a")
    except (UnicodeError, LookupError) as error:
        raise BayesweightError(
            f"{path.name} cannot be read as {used} text ({error}). State it with encoding= (--encoding)."
        ) from None
    if "\0" in text:
        raise BayesweightError(f"{path.name} is not a text table. Save it as CSV, xlsx or Parquet.")
    lines = list(io.StringIO(text, newline=None))
    delimiter = max(_DELIMITERS, key=lambda mark: _delimiter_score(lines, mark, known))
    rows = _split(lines, delimiter, path.name)
    _name_row_names(rows, lines, delimiter, known)
    table = table_from_rows(path, rows, known)
    table.delimiter = delimiter
    if not encoding and not used.startswith("utf"):
        table.notes.append(f"{path.name} is not Unicode and was read as {used}; encoding= overrides that.")
    return table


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


def _delimiter_score(lines: list[str], delimiter: str, known: Collection[str]) -> tuple[int, bool, int]:
    filled = islice((line[:100_000] for line in lines if line.strip()), HEADER_SEARCH_ROWS)
    rows = [fields for line in filled for fields in _reader([line], delimiter, strict=False)]
    if not rows:
        return 0, False, 0
    header = max(rows, key=lambda fields: header_score(fields, known))
    # Spaces also split titles and headers, so they count only where the data rows are split too.
    splits = sum(len(fields) > 1 for fields in rows) > len(rows) / 2
    return header_score(header, known) * splits, splits and delimiter != " ", len(header)


def _split(lines: list[str], delimiter: str, name: str) -> dict[int, list[str]]:
    reader = _reader(lines, delimiter, strict=True)
    rows, number = {}, 1
    try:
        for fields in reader:
            rows[number] = [text.strip() for text in fields]
            number = reader.line_num + 1  # type: ignore[attr-defined]
    except csv.Error as error:
        raise BayesweightError(f"{name}, row {number}: unbalanced quotes or a huge field ({error}).") from None
    return rows


def _name_row_names(rows: dict[int, list[str]], lines: list[str], delimiter: str, known: Collection[str]) -> None:
    """Give a header to the row names that R's write.table leaves without one."""
    numbers = [number for number, fields in rows.items() if any(fields)]
    if len(numbers) < 2:
        return
    start = max(numbers[:HEADER_SEARCH_ROWS], key=lambda number: header_score(rows[number], known))
    below = [number for number in numbers if number > start]
    longer = [n for n in below if len(rows[n]) == len(rows[start]) + 1]
    if len(longer) <= 0.9 * len(below) or not any(rows[n][-1] for n in longer):
        return
    # Between commas, an unquoted decimal comma also adds a field to every row.
    plausible = delimiter != "," or lines[below[0] - 1].startswith('"')
    if plausible and len({rows[n][0] for n in longer}) == len(longer):
        rows[start].insert(0, "row_name")
