"""A table as it stands in a file, and the sizes past which it is refused."""

from collections import Counter
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesweight.data.fields import header_key
from bayesweight.errors import BayesweightError

# Sizes past which input is refused before it can exhaust memory.

LIMITS = {"bytes": 200_000_000, "rows": 2_000_000, "cells": 40_000_000, "subjects": 20_000}


def enforce_limit(kind: str, amount: int, where: str) -> None:
    if amount > LIMITS[kind]:
        raise BayesweightError(
            f"{where} has {amount:,} {kind}; the limit is {LIMITS[kind]:,}. "
            "Split the study, or export only the trials and columns that you need."
        )


class StudySize:
    """Counts the rows that a study's tables are about to have, before any is lengthened."""

    def __init__(self) -> None:
        self._rows = 0

    def add(self, rows: int, columns: int, where: str) -> None:
        enforce_limit("rows", rows, where)
        enforce_limit("cells", rows * columns, where)
        self._rows += rows
        enforce_limit("rows", self._rows, "The study")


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
    doubts: list[str] = field(default_factory=list)  # Notes that are also warnings.
    # The same fields with their types, where the source has types.
    typed: pd.DataFrame | None = None
    headerless: bool = False  # Its headers are then positions: #1, #2 and so on.
    positions: list[str] = field(default_factory=list)  # The headers in the file's own order.
    left_out: Counter[str] = field(default_factory=Counter)  # Rows, by reason.
    origins: pd.Series | None = None  # Where rows were renumbered: each one's row in its file.
    files: pd.Series | None = None  # Where several files were gathered: the name of each row's.
    # Columns that its name gives, until it is gathered.
    constants: dict[str, str] = field(default_factory=dict)
    # By header, the first formula that has no stored value.
    uncomputed: dict[str, int] = field(default_factory=dict)
    # The entries of `columns=` that became columns before parsing.
    defined: list[str] = field(default_factory=list)
    # The columns that came from the table of problems.
    joined: list[str] = field(default_factory=list)
    # The top folder of its BIDS data set, within which a label is one person.
    dataset: Path | None = None
    # The numbers of columns that are not in the file.
    computed: dict[str, pd.Series] = field(default_factory=dict)
    # The file's headers behind each of those.
    made_from: dict[str, list[str]] = field(default_factory=dict)
    named_subject: bool = False  # Its label comes from the file's name.

    def __post_init__(self) -> None:
        self.positions = list(self.fields)

    @property
    def stem(self) -> str:
        return self.path.stem if self.path else "subject"

    def header(self, key: str) -> str | None:
        return next((header for header in self.fields if header_key(header) == key), None)

    def row_in_file(self, row: int) -> int:
        return row if self.origins is None else int(self.origins[row])

    def file_of(self, rows: pd.Index) -> pd.Series:
        return pd.Series(self.name, rows, object) if self.files is None else self.files[rows]

    def require_computed(self, headers: Iterable[str]) -> None:
        for header in headers:
            if header in self.uncomputed:
                raise BayesweightError(
                    f"{self.name}, row {self.uncomputed[header]}, column {header!r}: a formula "
                    "whose value was never worked out. Open the workbook in a spreadsheet "
                    "program, recalculate it, and save it."
                )

    def repeat(self, times: int | np.ndarray) -> None:
        """Each row becomes several, which remember where they came from."""
        rows = self.fields.index.repeat(times)
        index = pd.RangeIndex(len(rows))
        self.origins = pd.Series(
            rows if self.origins is None else self.origins[rows].to_numpy(), index
        )
        self.fields = self.fields if self.fields is None else self.fields.loc[rows].set_axis(index)
        self.typed = self.typed if self.typed is None else self.typed.loc[rows].set_axis(index)
        self.files = self.files if self.files is None else self.files.loc[rows].set_axis(index)
        self.computed = {
            header: numbers.loc[rows].set_axis(index) for header, numbers in self.computed.items()
        }
        self.too_long = _renumbered(self.too_long, rows)
        self.too_short = _renumbered(self.too_short, rows)

    def leave_out(self, rows: np.ndarray | pd.Series, reason: str) -> None:
        self.left_out[reason] += int(rows.sum())
        self.fields = self.fields[~rows]

    def put(self, header: str, texts: Any) -> None:
        column = pd.Series(texts, self.fields.index, object, header)
        self.fields = pd.concat([self.fields.drop(columns=header, errors="ignore"), column], axis=1)

    def add(self, header: str, texts: object) -> None:
        """A column of the file with that name is kept under another."""
        renamed = {header: free_name(header, self.fields)}
        self.fields = self.fields.rename(columns=renamed)
        self.put(header, texts)
        self.positions = [renamed.get(name, name) for name in self.positions]
        self.typed = None if self.typed is None else self.typed.rename(columns=renamed)


def _renumbered(faults: dict[int, str], origins: pd.Index) -> dict[int, str]:
    """For each new row whose origin had one."""
    faulty = np.flatnonzero(origins.isin(list(faults)))
    return {int(row): faults[origins[row]] for row in faulty}


def free_name(name: str, taken: Container[str], suffix: str = "_in_file") -> str:
    """For a column whose name is taken, as when one of the user's is named as one of ours."""
    while name in taken:
        name += suffix
    return name


def unique_headers(headers: Sequence[str]) -> list[str]:
    """Number repeats in brackets, which `header_key` ignores, so that they still clash as
    candidates.
    """
    seen: dict[str, int] = {}
    named = []
    for position, header in enumerate(headers, 1):
        text = header or f"unnamed_{position}"
        seen[text] = seen.get(text, 0) + 1
        named.append(text if seen[text] == 1 else f"{text} ({seen[text]})")
    return named
