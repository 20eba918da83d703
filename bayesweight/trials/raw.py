"""A table as it stands in a file, before its fields mean anything."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from bayesweight.errors import BayesweightError
from bayesweight.trials.schema import header_key

HEADER_SEARCH_ROWS = 60


@dataclass
class RawTable:
    """Fields as text, indexed by the row number that the user would look for."""

    name: str
    fields: pd.DataFrame
    path: Path | None = None
    delimiter: str | None = None
    too_long: dict[int, str] = field(default_factory=dict)
    too_short: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    typed: pd.DataFrame | None = None  # The same fields with their types, where the source has types.

    @property
    def stem(self) -> str:
        return self.path.stem if self.path else "subject"

    def header(self, key: str) -> str | None:
        return next((header for header in self.fields if header_key(header) == key), None)


def header_score(fields: Sequence[str], known: Collection[str]) -> int:
    return len({key for text in fields if text.strip("0123456789.,;\t ") and (key := header_key(text)) in known})


def field_text(value: object) -> str:
    if isinstance(value, str):
        return value.strip()
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


def unique_headers(headers: Sequence[str]) -> list[str]:
    """Number repeats in brackets, which `header_key` ignores, so that they still clash as candidates."""
    seen: dict[str, int] = {}
    named = []
    for position, header in enumerate(headers, 1):
        text = header or f"unnamed_{position}"
        seen[text] = seen.get(text, 0) + 1
        named.append(text if seen[text] == 1 else f"{text} ({seen[text]})")
    return named


def table_from_rows(path: Path, rows: dict[int, list[str]], known: Collection[str]) -> RawTable:
    """Find the header among numbered rows, and square off the rows below it."""
    filled = {number: fields for number, fields in rows.items() if any(fields)}
    if not filled:
        raise BayesweightError(f"{path.name} is empty.")
    start = max(list(filled)[:HEADER_SEARCH_ROWS], key=lambda number: header_score(filled[number], known))
    headers = _trimmed(filled[start])

    def is_header(fields: list[str]) -> bool:
        return fields[0] == headers[0] and _trimmed(fields) == headers

    body = {n: fields for n, fields in filled.items() if n > start and not is_header(fields)}
    table = RawTable(path.name, pd.DataFrame(), path)
    titles = sum(number < start for number in filled)
    if titles:
        table.notes.append(f"{path.name}: the header is row {start}; {titles} rows above it are titles.")
    if repeats := len(filled) - titles - 1 - len(body):
        table.notes.append(f"{path.name}: {repeats} rows repeat the header.")
    for position, number in enumerate(list(body)[:2]):
        if body[number][0].startswith('{"ImportId"'):
            body = dict(list(body.items())[position + 1 :])
            table.notes.append(f"{path.name}: the rows up to {number} are Qualtrics headers.")
            break
    width = len(headers)
    for number, fields in body.items():
        if len(fields) < width or any(fields[width:]):
            fault = table.too_short if len(fields) < width else table.too_long
            fault[number] = f"has {len(fields)} fields where the header has {width}"
    squared = [fields[:width] + [""] * (width - len(fields)) for fields in body.values()]
    table.fields = pd.DataFrame(squared, index=list(body), columns=unique_headers(headers), dtype=object)
    return table


def _trimmed(fields: list[str]) -> list[str]:
    end = len(fields)
    while end and not fields[end - 1]:
        end -= 1
    return fields[:end]
