"""Checked trials, and the step on which their answers were recorded."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from bayesweight.arguments import checked
from bayesweight.data.levels import level_places
from bayesweight.errors import BayesweightError, first_few

# The step on which answers were recorded.

FINEST = 0.001
ENOUGH_FOR_COARSE = 20


@dataclass(frozen=True)
class Resolution:
    """A response step: of the 0 to 1 "scale", an "amount", or a fraction of each gamble's "range"."""

    step: float
    unit: str = "scale"
    midpoints: bool = False  # Answers name the middles of the steps, not their multiples.

    def __str__(self) -> str:
        if self.unit == "range":
            return f"{self.step:g} of each gamble's range" + (
                " (midpoints)" if self.midpoints else ""
            )
        return f"{self.step:g}" + (" (an amount)" if self.unit == "amount" else "")


def on_lattice(values: np.ndarray, step: float, tolerance: float = 1e-4) -> bool:
    steps = values / step
    return bool(np.all(np.abs(steps - np.round(steps)) < tolerance))


# Checked trials.


def is_counted(frame: pd.DataFrame) -> bool:
    """Whether its rows are counts of choices.

    In another task, `n` and `n_b` are the user's own columns.
    """
    return all(name in frame for name in ("n", "n_b", "chose_b"))


def trials_in(frame: pd.DataFrame) -> np.ndarray:
    """How many trials each row stands for: one, unless choices were counted."""
    return np.asarray(frame["n"]) if is_counted(frame) else np.ones(len(frame), int)


@dataclass(frozen=True, eq=False)
class Table:
    """The rows behind `Trials`, as the package itself uses them. Nobody may change the frame."""

    frame: pd.DataFrame
    task: str
    resolution: Resolution | None
    # The ends of each column's, as it was given.
    scales: dict[str, tuple[float, float]] = field(default_factory=dict)

    @cached_property
    def rows(self) -> dict[str, np.ndarray]:
        """Each subject's row numbers."""
        positions = self.frame.groupby("subject", sort=False).indices
        return {label: positions[label] for label in self.frame["subject"].unique()}

    @property
    def step(self) -> float:
        """The size of the resolution, or 0 where answers have none."""
        return self.resolution.step if self.resolution else 0.0

    @property
    def counts(self) -> np.ndarray:
        """Each subject's number of trials."""
        per_row = trials_in(self.frame)
        return np.array([per_row[rows].sum() for rows in self.rows.values()])

    def labels_of(self, subjects: Any) -> list[str]:
        """The labels that one subject or several mean.

        One that was a number may be given as that.
        """
        wanted = list(subjects) if pd.api.types.is_list_like(subjects) else [subjects]
        labels = list(self.rows)
        meant = [
            subject
            if isinstance(subject, str)
            else labels[level_places("subject", [subject], labels)[0]]
            for subject in wanted
        ]
        unknown = [label for label in meant if label not in self.rows]
        if unknown:
            raise BayesweightError(
                f"No subject {first_few(map(repr, unknown))} among {first_few(map(repr, labels))}."
            )
        return list(dict.fromkeys(meant))

    def frame_of(self, subject: str) -> pd.DataFrame:
        rows = self.rows[subject]
        # Picking rows of text costs as much as the whole study is long, and a slice costs nothing.
        return self.frame.iloc[
            slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
        ]


@dataclass(frozen=True, eq=False, repr=False)
class Trials:
    """A study's checked trials. Made by `read_trials` and `simulate`.

    Attributes
    ----------
    notes : tuple of str
        How the data were read.
    dropped : pandas.DataFrame
        The invalid rows that ``on_invalid="drop"`` left out: file, row, column, problem and cells.
    simulated : bool
        Whether `simulate` made them.
    truth : Truth or None
        For trials fresh from `simulate`, the parameters and curves behind them.
    """

    _table: Table
    notes: tuple[str, ...] = ()
    dropped: pd.DataFrame = field(default_factory=pd.DataFrame)
    simulated: bool = False
    truth: Any = None

    def __len__(self) -> int:
        return len(self._table.frame)

    def __repr__(self) -> str:
        kind = f"simulated {self.task}" if self.simulated else self.task
        return (
            f"<Trials: {trials_in(self._table.frame).sum():,} {kind} trials of "
            f"{len(self.subjects)} subjects>"
        )

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        rows = self._table.frame.to_html(max_rows=6, max_cols=14, border=0)
        return f"<p><b>{escape(repr(self)[1:-1])}</b></p><ul>{notes}</ul>{rows}"

    @property
    def task(self) -> str:
        """The task's name: "estimation", "pricing" or "choice"."""
        return self._table.task

    @property
    def frame(self) -> pd.DataFrame:
        """A copy of the table: our column names, input order, other columns kept."""
        return self._table.frame.copy()

    @property
    def subjects(self) -> list[str]:
        """Subject labels, in order of first appearance."""
        return list(self._table.rows)

    @property
    def resolution(self) -> float | None:
        """The response step; None for choices."""
        return self._table.resolution.step if self._table.resolution else None

    @property
    def resolution_unit(self) -> str | None:
        """What the step is measured in: "scale", "amount" or "range"."""
        return self._table.resolution.unit if self._table.resolution else None

    @checked
    def subset(
        self, rows: Any = None, *, subjects: str | int | Sequence[str | int] | None = None
    ) -> "Trials":
        """Select trials, keeping the study's resolution.

        Parameters
        ----------
        rows : array of bool, optional
            One value a trial.
        subjects : list of str, optional
            The subjects to keep.

        Returns
        -------
        Trials
        """
        keep = np.ones(len(self), bool) if rows is None else np.asarray(rows)
        if keep.dtype != bool or keep.shape != (len(self),):
            raise BayesweightError(f"rows must be {len(self)} booleans, one a trial.")
        if subjects is not None:
            keep = (
                keep & self._table.frame["subject"].isin(self._table.labels_of(subjects)).to_numpy()
            )
        if not keep.any():
            raise BayesweightError("The selection holds no trials.")
        return with_table(self, frame=self._table.frame[keep].reset_index(drop=True))


def table_of(trials: Trials) -> Table:
    return trials._table


def with_table(trials: Trials, **changes: Any) -> Trials:
    return replace(trials, _table=replace(trials._table, **changes))
