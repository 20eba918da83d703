"""Prices that are known only to lie between `ce_lower` and `ce_upper`. An open end is infinite."""

from typing import ClassVar

import numpy as np
import pandas as pd

from bayesweight.tasks.pricing.gambles import ends, priced, spans_of
from bayesweight.trials.form import Fault, Recording

BOUNDS = ("ce_lower", "ce_upper")
# In ranges of the gamble.
_FAR = 1e4
_JUST = 1e-6


class Bounds(Recording):
    """In a frame, `ce` is the middle of what the interval has of the gamble's range. Only plots use it."""

    columns = answering = BOUNDS
    open_ends: ClassVar = {"ce_lower": "-", "ce_upper": r"\+?"}

    def settle(self, values: pd.DataFrame) -> tuple[list[Fault], list[str]]:
        doubts = [
            f"{name} is blank in every row, so every price is taken to be open at that end. Is the column complete?"
            for name in BOUNDS
            if values[name].isna().all()
        ]
        values["ce_lower"], values["ce_upper"] = (
            values["ce_lower"].fillna(-np.inf),
            values["ce_upper"].fillna(np.inf),
        )
        lower, upper = values[list(BOUNDS)].to_numpy().T
        high, low = ends(values.fillna({name: 0.0 for name in ("high", "x1") if name in values}))
        values["ce"] = np.clip((np.maximum(lower, low) + np.minimum(upper, high)) / 2, lower, upper)
        unbounded = np.isinf(lower) & np.isinf(upper)
        return [
            Fault(lower > upper, "ce_lower", "is above ce_upper"),
            Fault(unbounded, "ce_lower", "bounds nothing"),
        ], doubts

    def agrees(self, values: pd.DataFrame, answers: np.ndarray) -> np.ndarray:
        return np.asarray((values["ce_lower"] <= answers) & (answers <= values["ce_upper"]))


def is_interval(frame: pd.DataFrame) -> np.ndarray:
    """Equal bounds are an ordinary price."""
    if not (set(BOUNDS) <= set(frame)):
        return np.zeros(len(frame), bool)
    return np.asarray(frame["ce_lower"] < frame["ce_upper"])


def is_beyond(frame: pd.DataFrame) -> np.ndarray:
    """Intervals that meet their gamble's range at most at its end. The prices held there belong to the one inside."""
    bounded = is_interval(frame)
    if not bounded.any():
        return bounded
    (lower, upper) = frame[list(BOUNDS)].to_numpy().T
    (high, low) = ends(frame)
    return np.asarray(bounded & ((upper <= low) | ((lower >= high) & (lower > low))))


def finite_bounds(frame: pd.DataFrame, shares_ends: bool) -> np.ndarray:
    """(end, row), with 0 for ordinary prices."""
    bounded = is_interval(frame)
    if not bounded.any():
        return np.zeros((2, len(frame)))
    (lower, upper) = frame[list(BOUNDS)].to_numpy().T
    (high, low) = ends(frame)
    spans = spans_of(high, low, 1.0)
    overlap = _JUST * spans * shares_ends
    lower = np.maximum(lower - overlap * (lower == high), low - _FAR * spans)
    upper = np.minimum(upper + overlap * (upper == low), high + _FAR * spans)
    return np.where(bounded, [lower, upper], 0.0)


def as_recorded(frame: pd.DataFrame, prices: np.ndarray) -> np.ndarray:
    """Simulated prices at the middles of steps that are laid from each row's own interval."""
    bounded = is_interval(frame)
    if not bounded.any():
        return prices
    high, low = ends(frame)
    lower, upper = np.clip(frame[list(BOUNDS)].to_numpy().T, low, high)
    usable = bounded & (upper > lower)
    width = np.where(usable, upper - lower, 1.0)
    return np.where(
        usable,
        np.clip(lower + (np.floor((prices - lower) / width) + 0.5) * width, low, high),
        prices,
    )


def _gamble_keys(frame: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([*ends(frame), priced(frame).expected_value.round(9)])


def in_intervals(simulated: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    """Prices in steps as wide as the `known` intervals of the same gamble, or else as the typical one.

    The first and the last step of a gamble's range are open. A gamble that was mostly priced exactly stays so.
    """
    high, low = ends(known)
    lower, upper = np.clip(known[list(BOUNDS)].to_numpy().T, low, high)
    spans = spans_of(high, low, 1.0)
    seen = pd.DataFrame(
        {"width": (upper - lower) / spans, "edge": (lower - low) / spans}, _gamble_keys(known)
    )
    seen = seen[~is_beyond(known)]
    by_gamble = (
        seen.groupby(level=[0, 1, 2])
        .agg({"width": "median", "edge": "max"})
        .reindex(_gamble_keys(simulated))
    )
    width, edge = by_gamble.fillna({"width": seen["width"].median(), "edge": 0.0}).to_numpy().T

    high, low = ends(simulated)
    spans = spans_of(high, low, 1.0)
    prices = simulated["ce"].to_numpy(float)
    stepped = (width > 0) & (width < 1) & (high > low)
    width = np.where(stepped, width, 1.0)
    shares = np.clip((prices - low) / spans, _JUST, 1 - _JUST)
    start = edge + np.floor((shares - edge) / width) * width
    lower = np.where(start < _JUST, -np.inf, low + start * spans)
    upper = np.where(start + width > 1 - _JUST, np.inf, low + (start + width) * spans)
    recorded = simulated.assign(
        ce_lower=np.where(stepped, lower, prices), ce_upper=np.where(stepped, upper, prices)
    )
    Bounds().settle(recorded)
    return recorded
