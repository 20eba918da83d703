"""The step on which answers were recorded."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError, require_choice

FINEST = 0.001
_SCALE_DIVISIONS = (4, 5, 6, 8, 10, 20, 25, 40, 50, 100, 200, 500)
_AMOUNTS = (1000.0, 500.0, 100.0, 50.0, 10.0, 5.0, 1.0, 0.5, 0.25, 0.1, 0.05, 0.01, 0.001)
_ENOUGH_FOR_COARSE = 20


@dataclass(frozen=True)
class Resolution:
    """A response step: of the 0 to 1 "scale", an "amount", or a fraction of each gamble's "range"."""

    step: float
    unit: str = "scale"
    midpoints: bool = False  # Answers name the middles of the steps, not their multiples.

    def __str__(self) -> str:
        if self.unit == "range":
            return f"{self.step:g} of each gamble's range" + (" (midpoints)" if self.midpoints else "")
        return f"{self.step:g}" + (" (an amount)" if self.unit == "amount" else "")


def on_lattice(values: np.ndarray, step: float, tolerance: float = 1e-4) -> bool:
    steps = values / step
    return bool(np.all(np.abs(steps - np.round(steps)) < tolerance))


def settle_resolution(
    frame: pd.DataFrame, task: str, step: float | None, unit: str | None, scale_points: float = 1.0
) -> Resolution | None:
    """Check a stated step, or infer the coarsest one that holds every answer."""
    if step is not None and not (isinstance(step, int | float) and 0 < step < np.inf):
        raise BayesweightError(f"resolution must be a positive number, not {step!r}.")
    if unit is not None and task != "pricing":
        raise BayesweightError("resolution_unit applies to pricing only.")
    if task == "pricing":
        return _pricing_resolution(frame, step, unit)
    if task == "choice":
        if step is not None:
            raise BayesweightError("Choices have no resolution.")
        return None
    if step is None:
        return Resolution(_estimation_step(frame["response"].to_numpy(), scale_points))
    if not FINEST <= step <= 0.5:
        raise BayesweightError(
            f"resolution is a proportion from {FINEST} to 0.5 (0.01 for whole percents), not {step:g}."
        )
    return Resolution(float(step))


def _estimation_step(responses: np.ndarray, scale_points: float) -> float:
    # A few round answers do not show that the scale itself was coarse.
    telling = len(responses) >= _ENOUGH_FOR_COARSE and len(np.unique(responses)) >= 4
    divisions = [count for count in _SCALE_DIVISIONS if telling or count >= 100]
    if 2 <= scale_points <= 1000 and scale_points != 100:
        divisions = sorted([*divisions, round(scale_points)])
    return next((1 / count for count in divisions if on_lattice(responses, 1 / count)), FINEST)


def _pricing_resolution(frame: pd.DataFrame, step: float | None, unit: str | None) -> Resolution:
    if unit is not None:
        require_choice("resolution_unit", unit, ("amount", "range"))
    ce = frame["ce"].to_numpy()
    spans = (frame["high"] - frame["low"]).abs().to_numpy()
    risky = spans > 0
    fractions = (ce - frame[["high", "low"]].min(axis=1).to_numpy())[risky] / spans[risky]
    # A recorded CE may have been cut to cents.
    slack = np.minimum(0.0051 / spans[risky], 0.001)

    def of_range(size: float) -> Resolution | None:
        for midpoints in (False, True):
            steps = fractions / size - 0.5 * midpoints
            if np.all(np.abs(steps - np.round(steps)) * size <= slack):
                return Resolution(size, "range", midpoints)
        return None

    if step is not None and unit != "range":
        return Resolution(float(step), "amount")
    if step is not None:
        if not (FINEST <= step <= 0.5 and on_lattice(np.ones(1), step, 1e-3)):
            raise BayesweightError(f"A step of the range must be 1/2, 1/3, ... 1/1000, not {step:g}.")
        return of_range(1 / round(1 / step)) or Resolution(1 / round(1 / step), "range")
    typical = float(np.median(spans[risky])) if risky.any() else 1.0
    telling = len(ce) >= _ENOUGH_FOR_COARSE and len(np.unique(fractions.round(4))) >= 4
    amounts = [size for size in _AMOUNTS if size <= typical / (4 if telling else 50)]
    amount = next((size for size in amounts if on_lattice(ce, size)), None)
    finest = float(10 ** np.floor(np.log10(typical * FINEST)))
    by_amount = Resolution(amount or finest, "amount")
    if unit == "amount" or not (telling or unit == "range"):
        return by_amount
    by_range = next(filter(None, (of_range(1 / count) for count in range(4, 101))), None)
    if unit == "range":
        return by_range or Resolution(FINEST, "range")
    # Both may hold: the coarser one explains the answers with less coincidence.
    coarser = by_range and np.log(by_range.step * spans[risky] / by_amount.step).mean() > 1e-6
    return by_range if by_range and coarser else by_amount
