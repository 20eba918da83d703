"""Finding the header among numbered rows, and squaring off the rows below it."""

from pathlib import Path

import pandas as pd

from bayesweight.errors import BayesweightError, first_few
from bayesweight.trials.columns.headers import header_key
from bayesweight.trials.formats.request import Request
from bayesweight.trials.numbers import is_number
from bayesweight.trials.raw import RawTable, unique_headers

HEADER_SEARCH_ROWS = 60
Rows = dict[int, list[str]]


def _trimmed(fields: list[str]) -> list[str]:
    end = len(fields)
    while end and not fields[end - 1]:
        end -= 1
    return fields[:end]


def _header_rows(filled: Rows, request: Request) -> list[int]:
    """The header's row and, in a Qualtrics export, those of the question texts and import ids below it."""
    numbers = list(filled)[:HEADER_SEARCH_ROWS]
    for position, number in enumerate(numbers):
        if position and filled[number][0].startswith('{"ImportId"'):
            return numbers[max(position - 2, 0) : position + 1]
    if len(numbers) > 1:
        pairs = list(zip(filled[numbers[0]], filled[numbers[1]]))
        respelled = [
            a
            for a, b in pairs
            if a != b and header_key(a) == header_key(b) and a.isalpha() and " " in b
        ]
        if (
            len(respelled) > 1
            or ("ResponseId", "Response ID") in pairs
            or ("V1", "ResponseID") in pairs
        ):
            return numbers[:2]
    return [max(numbers, key=lambda number: request.header_score(filled[number]))]


def _lacks_header(filled: Rows, request: Request) -> bool:
    """Its first row has numbers just where the next ones have, and no name that we know."""
    numeric = []
    for fields in list(filled.values())[:4]:
        numeric.append([is_number(text) for text in fields])
    first, *rest = numeric
    named = any(
        request.header_score(fields) > 1 for fields in list(filled.values())[:HEADER_SEARCH_ROWS]
    )
    return request.wide is None and not named and sum(first) > 1 and (all(first) or first in rest)


def _under_one_header(path: Path, headers: list[str], below: Rows) -> Rows:
    """Exports that were stacked repeat the header, perhaps in another order. Rows below it are put in the first's."""
    keys = list(map(header_key, headers))
    body = {}
    order = list[int]()
    spellings = set()
    for header in headers:
        if header and not is_number(header):
            for spell in (str, str.lower, str.title):
                spellings.add(spell(header))
    for number, fields in below.items():
        row_keys = [] if spellings.isdisjoint(fields) else list(map(header_key, _trimmed(fields)))
        if row_keys == keys:
            order = []
        elif sorted(row_keys) == sorted(keys) and len(set(keys)) == len(keys):
            order = list(map(row_keys.index, keys))
        elif len(set(row_keys) & set(keys) - {""}) > max(len(keys) / 2, 1) and not any(
            map(is_number, fields)
        ):
            raise BayesweightError(
                f"{path.name}, row {number}: a second header, with other columns ({first_few(_trimmed(fields))}). "
                "Save each export as a file of its own, and read them together."
            )
        else:
            aligned = order and len(fields) >= len(order)
            body[number] = (
                [fields[place] for place in order] + fields[len(order) :] if aligned else fields
            )
    return body


def table_from_rows(path: Path, rows: Rows, request: Request) -> RawTable:
    filled = {number: fields for number, fields in rows.items() if any(fields)}
    if not filled:
        raise BayesweightError(f"{path.name} is empty.")
    headerless = _lacks_header(filled, request)
    if headerless:
        above = [0]
        headers = [f"#{n + 1}" for n in range(len(_trimmed(next(iter(filled.values())))))]
    else:
        above = _header_rows(filled, request)
        headers = _trimmed(filled[above[0]])
    below = {number: fields for number, fields in filled.items() if number > above[-1]}
    body = below if headerless else _under_one_header(path, headers, below)
    width = len(headers)
    squared = [f if len(f) == width else f[:width] + [""] * (width - len(f)) for f in body.values()]
    fields = pd.DataFrame(squared, index=list(body), columns=unique_headers(headers), dtype=object)
    table = RawTable(path.name, fields, path, headerless=headerless)
    titles = sum(number < above[0] for number in filled)
    if titles:
        table.notes.append(
            f"{path.name}: the header is row {above[0]}; {titles} rows above it are titles."
        )
    repeats = len(below) - len(body)
    if repeats:
        table.notes.append(f"{path.name}: {repeats} rows repeat the header.")
    if len(above) > 1:
        table.notes.append(f"{path.name}: the rows up to {above[-1]} are Qualtrics headers.")
    for number, row in body.items():
        if len(row) < width or any(row[width:]):
            fault = table.too_short if len(row) < width else table.too_long
            fault[number] = f"has {len(row)} fields where the header has {width}"
    return table
