"""The step on which prices were recorded: an amount, or a fraction of each gamble's range.

Amounts are judged against the typical range, so that the unit of money does not matter.
"""

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError, require_choice
from bayesweight.tasks.pricing.gambles import ends, typical_span
from bayesweight.trials.resolution import ENOUGH_FOR_COARSE, FINEST, Resolution, on_lattice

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
    """The three coarsest round amounts that the step can record, and that leave a typical gamble several answers."""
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
    slack = np.clip(
        0.51 * divisor / spans, 2 * _LEAST_STEP, 0.001
    )  # A recorded price may have been cut to cents.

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
    # Both may hold: the coarser one explains the answers with less coincidence. A tie goes to a round amount.
    lead = np.log(by_range.step * spans / by_amount.step).mean() if by_range else -np.inf
    is_round = by_amount.step in _round_numbers(coarsest, by_amount.step)
    return by_range if by_range and lead > (1e-6 if is_round else -1e-6) else by_amount
