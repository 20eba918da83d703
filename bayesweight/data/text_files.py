"""Text files: delimited tables, JSON and JSON Lines."""

import csv
import io
import json
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from statistics import median_low
from typing import Any

import pandas as pd
from charset_normalizer import from_bytes

from bayesweight.data.fields import field_text
from bayesweight.data.raw import RawTable, enforce_limit
from bayesweight.data.tabulating import (
    HEADER_SEARCH_ROWS,
    Request,
    choose_frames,
    enforce_size,
    table_from_rows,
)
from bayesweight.errors import BayesweightError

# Delimited text files: their character encoding, separator and row names.

_DELIMITERS = (",", "\t", ";", "|", " ")
# A few accented labels cannot tell one code page from another, so only the commonest is tried
# unasked.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def decode_text(content: bytes, file: str, encoding: str | None) -> tuple[str, list[str]]:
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
            f"{file} is not a table in any form that can be read. Save it as xlsx, or as CSV in "
            "UTF-8. If it is text in another code page, name that, as in encoding='cp1251' "
            "(--encoding)."
        )
    if match.encoding == "cp1252":
        return str(match), [
            f"{file} is not Unicode and was read as cp1252; encoding= overrides that."
        ]
    return str(match), []


def read_delimited(path: Path, text: str, request: Request) -> list[RawTable]:
    enforce_limit("rows", max(text.count("\n"), text.count("\r")) - 1, path.name)
    enforce_limit("cells", max(text.count(mark) for mark in _DELIMITERS), path.name)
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
    # Spaces also split titles and prose, so they count only where the other rows are split too, and
    # to a like width.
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


# JSON and JSON Lines, as jsPsych and JATOS write them.

_OPENING = re.compile(r'\s*(\[\s*[\[{]|\{\s*")')
_NOT_SPACE = re.compile(r"\S")
_DEEPEST = 20
_CELLS_A_CONTAINER = 8  # What a list or an object takes in memory.


def is_json(text: str) -> bool:
    return bool(_OPENING.match(text))


def _after_gap(text: str, position: int) -> int:
    following = _NOT_SPACE.search(text, position)
    return following.start() if following else len(text)


def _documents(text: str, name: str) -> Iterator[Any]:
    decoder = json.JSONDecoder()
    position = _after_gap(text, 0)
    while position < len(text):
        try:
            document, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            raise BayesweightError(
                f"{name}, line {error.lineno}: not valid JSON ({error.msg})."
            ) from None
        yield document
        position = _after_gap(text, position)


def _flat(record: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
    """A survey's {"response": {"Q0": 5}} becomes the column response.Q0."""
    if depth > _DEEPEST:
        raise RecursionError
    fields: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            fields |= _flat(value, f"{prefix}{key}.", depth + 1)
        else:
            fields[prefix + key] = json.dumps(value) if isinstance(value, list) else value
    return fields


def _all(values: Any, kind: Any) -> bool:
    return bool(values) and all(isinstance(value, kind) for value in values)


def _tables_in(value: Any, name: str, depth: int = 0) -> dict[str, list[dict[str, Any]]]:
    """Lists of records.

    Those inside a record, such as a person's trials, inherit its own fields.
    """
    if depth > _DEEPEST:
        raise RecursionError
    # Often a list a person, who may be named nowhere.
    if isinstance(value, list) and _all(value, list):
        batched = []
        for n, items in enumerate(value, 1):
            for item in _tables_in(items, name, depth + 1).get(name, []):
                batched.append(item | {"batch": n})
        value = batched

    tables: dict[str, list[dict[str, Any]]] = {}
    if isinstance(value, list) and _all(value, dict):
        tables[name] = value
        nested = []
        for key in value[0]:
            if all(
                isinstance(record.get(key), list) and _all(record[key], dict) for record in value
            ):
                nested.append(key)
        if nested:
            for item in value:
                for inner_name, rows in _tables_in(item, name, depth + 1).items():
                    tables.setdefault(inner_name, []).extend(rows if inner_name != name else ())
    elif isinstance(value, dict):
        shared = {
            key: member for key, member in value.items() if not isinstance(member, list | dict)
        }
        for key, member in value.items():
            inner = _tables_in(member, f"{name}.{key}".lstrip("."), depth + 1)
            inherited = {}
            for inner_key, rows in inner.items():
                inherited[inner_key] = [shared | row for row in rows]
            tables |= inherited
        columns = {key: member for key, member in value.items() if isinstance(member, list)}
        if not tables and len(columns) > 1 and len(set(map(len, columns.values()))) == 1:
            tables[name] = [shared | dict(zip(columns, row)) for row in zip(*columns.values())]
    return tables


def _frame(records: list[dict[str, Any]], name: str) -> pd.DataFrame:
    flat = [_flat(record) for record in records]
    keys: set[str] = set()
    for record in flat:
        keys.update(record)
    enforce_size(len(flat), len(keys), name)
    return pd.DataFrame(flat, dtype=object).infer_objects()


def read_json(path: Path, text: str, request: Request) -> list[RawTable]:
    enforce_limit(
        "cells",
        text.count(",") + _CELLS_A_CONTAINER * (text.count("[") + text.count("{")),
        path.name,
    )
    try:
        documents = list(_documents(text, path.name))
        tables = _tables_in(documents[0], "") if len(documents) == 1 else {}
        frames = {
            name or "records": _frame(rows, path.name)
            for name, rows in (tables or _tables_in(documents, "")).items()
        }
    except RecursionError:
        raise BayesweightError(
            f"{path.name} is nested too deeply to be a table of trials."
        ) from None
    return choose_frames(path, frames, request)


def _record_in(text: str) -> dict[str, str]:
    try:
        record = json.loads(text) if text.startswith('{"') else {}
        return {key: field_text(value) for key, value in _flat(record).items()}
    except (ValueError, RecursionError):
        return {}


def spread_json_fields(table: RawTable) -> None:
    """A CSV may hold {"Q0": 5} in a column named response, which then gives the column response.Q0
    too.
    """
    for header in list(table.fields):
        records = {
            text: _record_in(text)
            for text in table.fields[header].unique()
            if text.startswith('{"')
        }
        all_keys: list[str] = []
        for record in records.values():
            all_keys.extend(record)
        keys = dict.fromkeys(all_keys)
        enforce_size(len(table.fields), table.fields.shape[1] + len(keys), table.name)
        for key in keys:
            if f"{header}.{key}" not in table.fields:
                table.add(
                    f"{header}.{key}",
                    [records.get(text, {}).get(key, "") for text in table.fields[header]],
                )
