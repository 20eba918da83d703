"""What every format shares: choosing among a file's tables, and finding the header of each."""

import io
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from re import Pattern
from typing import TypeVar

import pandas as pd

from bayesweight.data.fields import field_text, header_key, is_number
from bayesweight.data.raw import LIMITS, RawTable, enforce_limit, unique_headers
from bayesweight.errors import BayesweightError, first_few, require_choice

# What the reader of a format is told.

Item = TypeVar("Item")


@dataclass
class Request:
    known: Collection[str]  # The keys of the headers that would mean something.
    encoding: str | None = None
    sheet: str | None = None
    wide: Pattern[str] | None = None
    other_sheet: str | None = None  # That of the problems, which is not that of the trials.
    people: Collection[str] = ()  # The keys of the headers that would mean the subject.
    unpacked: int = 0

    def header_score(self, fields: Sequence[str]) -> int:
        """How much a row looks like the header."""
        words = [text for text in fields if text.strip("0123456789.,;\t ")]
        keys = {key for key in map(header_key, words) if key in self.known}
        wide = {
            text
            for text in fields
            if self.wide and self.wide.fullmatch(text) and any(map(str.isalpha, text))
        }
        return len(keys) + len(wide)

    @property
    def room(self) -> int:
        """The bytes that may still be unpacked."""
        return LIMITS["bytes"] - self.unpacked

    def spend(self, count: int, path: Path) -> None:
        self.unpacked += count
        if self.room < 0:
            raise BayesweightError(
                f"{path.name} takes the study past {LIMITS['bytes']:,} bytes when unpacked, which "
                "is the limit. Split the study, or export only the trials and columns that you "
                "need."
            )

    def choose(
        self,
        path: Path,
        tables: Mapping[str, Item],
        holds_trials: Callable[[Item], bool] | None = None,
    ) -> dict[str, Item]:
        """Of a file's tables: those that `sheet` names or matches, or else the only one that looks
        like trials.
        """
        if not tables:
            raise BayesweightError(f"{path.name} holds no table.")
        names = [name for name in tables if name != self.other_sheet] or list(tables)
        if self.sheet is not None:
            chosen = [name for name in names if fnmatchcase(name, self.sheet)]
            if self.sheet in tables or not chosen:
                require_choice(f"sheet of {path.name}", self.sheet, list(tables))
                chosen = [self.sheet]
            return {name: tables[name] for name in chosen}

        likely = [
            name for name in names if holds_trials and len(names) > 1 and holds_trials(tables[name])
        ] or names
        if len(likely) > 1:
            raise BayesweightError(
                f"{path.name} holds several tables: {first_few(likely, 20)}. Choose one with "
                "sheet= (--sheet). If each is a person, read them all with sheet='*', or export "
                "one table with a row a trial."
            )
        return {likely[0]: tables[likely[0]]}


def as_members(tables: Mapping[str, RawTable]) -> list[RawTable]:
    """Several tables of one file are like the files of a folder: each has its own name, which may
    be a person's.
    """
    if len(tables) > 1:
        for member, table in tables.items():
            assert table.path
            table.name = f"{table.name}/{member}"
            table.path = table.path.with_stem(member.replace("/", "_"))
    return list(tables.values())


# Finding the header among numbered rows, and squaring off the rows below it.

HEADER_SEARCH_ROWS = 60
Rows = dict[int, list[str]]


def _trimmed(fields: list[str]) -> list[str]:
    end = len(fields)
    while end and not fields[end - 1]:
        end -= 1
    return fields[:end]


def _header_rows(filled: Rows, request: Request) -> list[int]:
    """The header's row and, in a Qualtrics export, those of the question texts and import ids below
    it.
    """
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
    """Exports that were stacked repeat the header, perhaps in another order.

    Rows below it are put in the first's.
    """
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
                f"{path.name}, row {number}: a second header, with other columns "
                f"({first_few(_trimmed(fields))}). Save each export as a file of its own, and "
                "read them together."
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
    squared = []
    for row in body.values():
        squared.append(row if len(row) == width else row[:width] + [""] * (width - len(row)))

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


# Tables that come with types: DataFrames and Parquet files.


def enforce_size(rows: int, columns: int, name: str) -> None:
    enforce_limit("rows", rows, name)
    enforce_limit("cells", rows * columns, name)


def choose_frames(path: Path, frames: dict[str, pd.DataFrame], request: Request) -> list[RawTable]:
    chosen = request.choose(
        path, frames, lambda candidate: request.header_score(list(map(str, candidate))) > 1
    )
    tables = {name: from_frame(frame, path.name, path) for name, frame in chosen.items()}
    for table in tables.values():
        table.headerless = all(header.startswith("#") for header in table.fields)
    return as_members(tables)


def from_frame(frame: pd.DataFrame, name: str, path: Path | None) -> RawTable:
    enforce_size(len(frame), frame.shape[1], name)
    levels = [
        level for level in frame.index.names if level is not None and level not in frame.columns
    ]
    if levels:
        frame = frame.reset_index(level=levels)

    typed = frame.set_axis(range(1, len(frame) + 1)).set_axis(
        unique_headers([str(header).strip() for header in frame.columns]), axis=1
    )
    # tolist would widen a float32 0.1 to 0.10000000149, which lies on no response step.
    texts = {}
    for header, column in typed.items():
        texts[header] = [
            field_text(x)
            for x in (column.to_numpy() if column.dtype == "float32" else column.tolist())
        ]

    table = RawTable(name, pd.DataFrame(texts, index=typed.index, dtype=object), path, typed=typed)
    labels = frame.index
    repeated_text = (
        labels.names == [None] and labels.inferred_type == "string" and labels.has_duplicates
    )
    if repeated_text and not levels and "id" not in table.fields:
        # Repeated text in an unnamed index: the last resort for subjects.
        table.fields["id"] = labels.to_list()
    return table


def read_parquet(path: Path, content: bytes, request: Request) -> list[RawTable]:
    import pyarrow.parquet

    metadata = pyarrow.parquet.read_metadata(io.BytesIO(content))
    enforce_size(metadata.num_rows, metadata.num_columns, path.name)
    request.spend(
        sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups)), path
    )
    return [from_frame(pd.read_parquet(io.BytesIO(content)), path.name, path)]
