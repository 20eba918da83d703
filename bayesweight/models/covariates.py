"""Continuous covariates and drift. The model is worked out at a few values of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesweight.data.levels import as_numbers
from bayesweight.errors import BayesweightError, require_choice

# Continuous covariates. The model is worked out at a few values of each, and a trial lies between
# two of those.


def knots_for(
    frame: pd.DataFrame, covariates: Sequence[str], most: int
) -> dict[str, tuple[float, ...]]:
    """For those with more values in one subject than can be afforded.

    Knots are denser where trials are.
    """
    many = [name for name in covariates if frame.groupby("subject")[name].nunique().max() > most]
    shares = np.linspace(
        0, 1, max(round((3 * most) ** (1 / len(many))), 3) if len(many) > 1 else most
    )
    knots = {}
    for name, values in ((name, as_numbers(frame[name])) for name in many):
        knots[name] = tuple(
            (np.quantile(values, shares) + values.min() + shares * np.ptp(values)) / 2
        )
    return knots


def neighbours(
    values: np.ndarray, knots: Sequence[float] | np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The knot below each value with its weight, and the one above.

    A value beyond the knots stands for itself.
    """
    points = np.asarray(knots)
    cell = (np.searchsorted(points, values, "right") - 1).clip(0, len(points) - 2)
    share = (values - points[cell]) / (points[cell + 1] - points[cell])
    inside = (share > -1e-9) & (share < 1 + 1e-9)
    share = share.clip(0, 1)
    return [
        (np.where(inside, points[cell], values), 1 - share),
        (np.where(inside, points[cell + 1], values), share),
    ]


# Smooth change over each person's trials: a trend and a bend, worked out at a few moments.

DRIFT = "drift"  # Addresses every parameter that drifts.


def _ordering(frame: pd.DataFrame, column: str) -> np.ndarray:
    require_choice("column for drift:", column, list(frame))
    numbers = as_numbers(frame[column])
    if not np.isfinite(numbers).all():
        raise BayesweightError(
            f"Column {column!r} orders the trials, so it must be a number in each of them."
        )
    return numbers


@dataclass(frozen=True, eq=False)
class Drift:
    """The sizes are the prior sds of the change, as shares of each parameter's own prior sd."""

    column: str
    spans: Mapping[str, tuple[float, float]]  # Each subject's first and last trial.
    moments: int = 3
    trend: float = 1.0  # From first to last.
    bend: float = 0.5  # From the middle to the ends.
    terms: int = 16  # Of a curve, only the slowest change.

    @classmethod
    def of(cls, column: str, frame: pd.DataFrame) -> "Drift":
        ends = (
            pd.Series(_ordering(frame, column))
            .groupby(frame["subject"].to_numpy())
            .agg(["min", "max"])
        )
        if (ends["min"] == ends["max"]).all():
            raise BayesweightError(
                f"Column {column!r} never changes within a subject, so it cannot order their "
                "trials."
            )
        return cls(column, {label: (first, last) for label, first, last in ends.itertuples()})

    @property
    def names(self) -> tuple[str, str]:
        return f"trend({self.column})", f"bend({self.column})"

    @property
    def typical_span(self) -> tuple[float, float]:
        first, last = np.median(list(self.spans.values()), axis=0)
        return float(first), float(last)

    def position(self, frame: pd.DataFrame) -> np.ndarray:
        """From 0 at a person's first trial to 1 at their last, and level beyond.

        New people get the typical span.
        """
        who, labels = pd.factorize(frame["subject"])
        first, last = np.array([self.spans.get(label) or self.typical_span for label in labels])[
            who
        ].T
        share = (_ordering(frame, self.column) - first) / np.where(last > first, last - first, 1)
        return np.where(last > first, share.clip(0, 1), 0.5)

    def columns(self, position: np.ndarray) -> np.ndarray:
        """Both average to 0 over a person's trials."""
        return np.column_stack(
            [self.trend * (position - 0.5), self.bend * ((2 * position - 1) ** 2 - 1 / 3)]
        )
