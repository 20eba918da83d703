"""Prices as they were recorded: what they imply, their bounds, and their step."""

from typing import ClassVar

import numpy as np
import pandas as pd

from bayesweight.arrays import Array
from bayesweight.data.form import Fault, Recording
from bayesweight.data.table import ENOUGH_FOR_COARSE, FINEST, Resolution, on_lattice
from bayesweight.errors import BayesweightError, require_choice
from bayesweight.tasks.prospects.gambles import Gambles, gambles_in, listed
from bayesweight.tasks.prospects.utility import Utility

# What priced gambles are like, and what their prices imply.


def priced(frame: pd.DataFrame) -> Gambles:
    (gambles,), place = gambles_in(frame, [""])
    return Gambles(*(array[place] for array in gambles))


def ends(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The highest and the lowest outcome shown, possible or not: the range within which a price is
    asked.
    """
    amounts = listed(frame)[0]
    return np.nanmax(amounts, axis=1), np.nanmin(amounts, axis=1)


def spans_of(high: np.ndarray, low: np.ndarray, least: float) -> np.ndarray:
    """The range of each gamble.

    A sure amount has none, so its own size stands in, or at least `least`.
    """
    return np.where(high > low, high - low, np.maximum(np.abs(high), least))


def typical_span(frame: pd.DataFrame) -> float:
    spans = spans_of(*ends(frame), 0.0)
    return float(np.median(spans[spans > 0])) if spans.any() else 1.0


def share_of_range(frame: pd.DataFrame, amounts: Array) -> np.ndarray:
    """NaN for sure amounts."""
    high, low = ends(frame)
    return np.divide(amounts - low, np.where(high > low, high - low, np.nan))


def _one_weight(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The outcome further from zero, its chance, and the nearer outcome.

    NaN where a price has several weights, or its chance is ambiguous.
    """
    gambles = priced(frame)
    (high, low) = ends(frame)
    losses = (high <= 0) & (low < 0)
    far = np.where(losses, low, high)
    near = np.where(losses, high, low)
    single = np.all(
        (gambles.outcomes == far[:, None]) | (gambles.outcomes == near[:, None]), axis=1
    ) & (high * low >= 0)
    single &= ~gambles.shifts.any(axis=1)
    chance = np.sum(gambles.chances * (gambles.outcomes == far[:, None]), axis=1)
    return np.where(single & (high > low), far, np.nan), np.where(single, chance, np.nan), near


def encoded_probability(frame: pd.DataFrame) -> np.ndarray:
    return _one_weight(frame)[1]


def implied_weights(frame: pd.DataFrame, prices: Array, utility: Utility) -> np.ndarray:
    """The one weight that would give exactly this price, where there is one."""
    far, _, near = _one_weight(frame)
    return np.divide(utility(prices) - utility(near), utility(far) - utility(near))


def is_outside_range(frame: pd.DataFrame) -> np.ndarray:
    high, low = ends(frame)
    return (frame["ce"].to_numpy() < low) | (frame["ce"].to_numpy() > high)


# Prices that are known only to lie between `ce_lower` and `ce_upper`. An open end is infinite.

BOUNDS = ("ce_lower", "ce_upper")
# In ranges of the gamble.
_FAR = 1e4
_JUST = 1e-6


class Bounds(Recording):
    """In a frame, `ce` is the middle of what the interval has of the gamble's range.

    Only plots use it.
    """

    columns = answering = BOUNDS
    open_ends: ClassVar = {"ce_lower": "-", "ce_upper": r"\+?"}

    def settle(self, values: pd.DataFrame) -> tuple[list[Fault], list[str]]:
        doubts = [
            f"{name} is blank in every row, so every price is taken to be open at that end. Is "
            "the column complete?"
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
    """Intervals that meet their gamble's range at most at its end.

    The prices held there belong to the one inside.
    """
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
    """Prices in steps as wide as the `known` intervals of the same gamble, or else as the typical
    one.

    The first and the last step of a gamble's range are open. A gamble that was mostly priced
    exactly stays so.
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


# The step on which prices were recorded: an amount, or a fraction of each gamble's range.
#
# Amounts are judged against the typical range, so that the unit of money does not matter.

_LEAST_STEP = 0.99e-5  # Of the typical range. Prices on a finer step count as continuous.


def decade(amount: float) -> int:
    """The power of ten at or just below an amount."""
    return int(np.floor(np.log10(amount) + 1e-9))


def _round_numbers(most: float, least: float, digits: tuple[float, ...] = (5, 1)) -> list[float]:
    """Such as 50, 10, 5 and 1, from the largest down."""
    sizes = []
    for power in range(decade(most), decade(least) - 1, -1):
        for digit in digits:
            sizes.append(float(f"{digit}e{power}"))
    return [size for size in sizes if least <= size <= most * (1 + 1e-9)]


def round_amounts(resolution: Resolution, span: float) -> tuple[float, ...]:
    """The three coarsest round amounts that the step can record, and that leave a typical gamble
    several answers.
    """
    if resolution.unit == "range":
        return ()
    sizes = _round_numbers(span / 4, 1.001 * resolution.step)
    return tuple(size for size in sizes if on_lattice(np.array(size), resolution.step))[:3]


def _common_divisor(prices: np.ndarray, least: float) -> float:
    """The greatest, or 0 if it is below `least`. It divides the smallest gap between two prices."""
    levels = np.unique(np.r_[np.abs(prices), 0.0])
    gaps = np.diff(levels)
    if not (gaps >= least).any():
        return 0.0
    gap = gaps[gaps >= least].min()
    sizes = (gap / parts for parts in range(1, min(int(gap / least), 1000) + 1))
    return next((float(f"{size:.10g}") for size in sizes if on_lattice(levels, size)), 0.0)


def price_step(frame: pd.DataFrame, step: float | None, unit: str | None) -> Resolution:
    if unit is not None:
        require_choice("resolution_unit", unit, ("amount", "range"))
    if step is not None and unit != "range":
        return Resolution(float(step), "amount")
    ce = frame["ce"].to_numpy()
    high, low = ends(frame)
    risky = high > low
    spans = (high - low)[risky]
    typical = typical_span(frame[risky] if risky.any() else frame)
    fractions = (ce - low)[risky] / spans
    divisor = _common_divisor(ce, _LEAST_STEP * typical)
    # A recorded price may have been cut to cents.
    slack = np.clip(0.51 * divisor / spans, 2 * _LEAST_STEP, 0.001)

    def of_range(size: float) -> Resolution | None:
        for midpoints in (False, True):
            steps = fractions / size - 0.5 * midpoints
            if np.all(np.abs(steps - np.round(steps)) * size <= slack):
                return Resolution(size, "range", midpoints)
        return None

    if step is not None:
        if not (FINEST <= step <= 0.5 and on_lattice(np.ones(1), step, 1e-3)):
            raise BayesweightError(
                f"A step of the range must be 1/2, 1/3, ... 1/1000, not {step:g}."
            )
        return of_range(1 / round(1 / step)) or Resolution(1 / round(1 / step), "range")

    # A few round prices do not show that the step itself was coarse.
    telling = len(ce) >= ENOUGH_FOR_COARSE and len(np.unique(fractions.round(4))) >= 4
    coarsest = typical / (4 if telling else 50)
    candidates = (
        [divisor] if len(ce) >= ENOUGH_FOR_COARSE and 0 < divisor <= coarsest else []
    ) + _round_numbers(coarsest, _LEAST_STEP * typical, (5, 2.5, 1))
    finest = float(f"1e{decade(typical * FINEST)}")
    by_amount = Resolution(
        next((size for size in candidates if on_lattice(ce, size)), finest), "amount"
    )
    if unit == "amount" or not (telling or unit == "range"):
        return by_amount

    by_range = next(filter(None, (of_range(1 / count) for count in range(4, 101))), None)
    if unit == "range":
        return by_range or Resolution(FINEST, "range")
    # Both may hold: the coarser one explains the answers with less coincidence. A tie goes to a
    # round amount.
    lead = np.log(by_range.step * spans / by_amount.step).mean() if by_range else -np.inf
    is_round = by_amount.step in _round_numbers(coarsest, by_amount.step)
    return by_range if by_range and lead > (1e-6 if is_round else -1e-6) else by_amount
