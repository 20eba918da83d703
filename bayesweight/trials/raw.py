"""A table as it stands in a file, before its fields mean anything."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from bayesweight.trials.columns.schema import header_key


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
    headerless: bool = False  # Its headers are then positions: #1, #2 and so on.
    positions: list[str] = field(default_factory=list)  # The headers in the file's own order.
    left_out: Counter[str] = field(default_factory=Counter)  # Rows, by reason.
    origins: pd.Series | None = None  # Where one row became several: each one's row in the file.
    computed: dict[str, pd.Series] = field(default_factory=dict)  # The numbers of columns that are not in the file.
    named_subject: bool = False  # Its label comes from the file's name, and is one person wherever it occurs.

    def __post_init__(self) -> None:
        self.positions = list(self.fields)

    @property
    def stem(self) -> str:
        return self.path.stem if self.path else "subject"

    def header(self, key: str) -> str | None:
        return next((header for header in self.fields if header_key(header) == key), None)

    def row_in_file(self, row: int) -> int:
        return row if self.origins is None else int(self.origins[row])

    def leave_out(self, rows: np.ndarray | pd.Series, reason: str) -> None:
        self.left_out[reason] += int(rows.sum())
        self.fields = self.fields[~rows]

    def add(self, header: str, texts: object) -> None:
        """A column of the file with that name is kept under another."""
        renamed = {header: f"{header}_in_file"}
        self.fields = self.fields.rename(columns=renamed).assign(**{header: texts}).astype({header: object})
        self.positions = [renamed.get(name, name) for name in self.positions]
        self.typed = None if self.typed is None else self.typed.rename(columns=renamed)


def unique_headers(headers: Sequence[str]) -> list[str]:
    """Number repeats in brackets, which `header_key` ignores, so that they still clash as candidates."""
    seen: dict[str, int] = {}
    named = []
    for position, header in enumerate(headers, 1):
        text = header or f"unnamed_{position}"
        seen[text] = seen.get(text, 0) + 1
        named.append(text if seen[text] == 1 else f"{text} ({seen[text]})")
    return named
