"""Choice problems in a standard form, whichever way round they were shown."""

import numpy as np
import pandas as pd

from bayesweight.tasks.packing import distinct
from bayesweight.tasks.utility import ordered, possible_outcomes


def problems(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each row as (option, [best, p, worst]) in a standard order, and whether A and B changed places.

    A problem is then the same one whichever way its outcomes and options were shown.
    """
    options = []
    for prefix in ("a_", "b_"):
        high, p, low = ordered(frame, prefix)
        best, worst = possible_outcomes(high, p, low)
        options.append(np.column_stack([best, np.where(best == worst, 1.0, p), worst]))
    difference = options[0] - options[1]
    swapped = difference[np.arange(len(frame)), np.argmax(difference != 0, axis=1)] > 0
    both = np.stack(options, axis=1)
    return np.where(swapped[:, None, None], both[:, ::-1], both), swapped


def problem_numbers(frame: pd.DataFrame) -> np.ndarray:
    return distinct(*problems(frame)[0].reshape(len(frame), -1).T)[1]


def visited(frame: pd.DataFrame) -> tuple[str, ...]:
    """The weighting domains and utility parameters that these problems call on."""
    best, _, worst = np.moveaxis(problems(frame)[0], -1, 0)
    risky = best > worst
    found = {
        "gain": (risky & (best > 0)).any(),
        "loss": (risky & (worst < 0)).any(),
        "alpha_gain": (best > 0).any(),
        "alpha_loss": (worst < 0).any(),
        "loss_aversion": ((best.max(axis=1) > 0) & (worst.min(axis=1) < 0)).any(),
    }
    return tuple(name for name, present in found.items() if present)


def advantage_of_b(frame: pd.DataFrame) -> pd.Series:
    """In expected value."""
    a, b = (frame[f"{o}_p"] * frame[f"{o}_high"] + (1 - frame[f"{o}_p"]) * frame[f"{o}_low"] for o in "ab")
    return b - a
