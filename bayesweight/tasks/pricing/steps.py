"""The step on which prices were recorded: an amount, or a fraction of each gamble's range."""

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError, require_choice
from bayesweight.tasks.pricing.gambles import ends
from bayesweight.trials.resolution import ENOUGH_FOR_COARSE, FINEST, Resolution, on_lattice

_AMOUNTS = (1000.0, 500.0, 100.0, 50.0, 10.0, 5.0, 1.0, 0.5, 0.25, 0.1, 0.05, 0.01, 0.001)


def price_step(frame: pd.DataFrame, step: float | None, unit: str | None) -> Resolution:
    if unit is not None:
        require_choice("resolution_unit", unit, ("amount", "range"))
    ce = frame["ce"].to_numpy()
    high, low = ends(frame)
    spans = high - low
    risky = spans > 0
    fractions = (ce - low)[risky] / spans[risky]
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
    telling = len(ce) >= ENOUGH_FOR_COARSE and len(np.unique(fractions.round(4))) >= 4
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
