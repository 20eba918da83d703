"""Stimuli for simulated studies, where the user gives none."""

from itertools import product

import numpy as np
import pandas as pd

_LEVELS = (0.01, 0.05, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.95, 0.99)
_PAIRS = ((50, 0), (100, 0), (200, 0), (400, 0), (100, 50), (150, 50), (200, 100), (400, 100), (200, 25))


def _choices(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """A gamble against a sure amount inside its range: a third each of gains, losses and mixed.

    Stakes run from 0.1 to 10. Loss aversion is defined at 1, and far from there it trades off with curvature.
    """
    kind = np.arange(count) % 3
    p = np.where(kind == 2, rng.choice(_LEVELS[3:-3], count), rng.choice(_LEVELS, count))
    large = np.round(10 ** rng.uniform(-1, 1, count), 2)
    other = np.round(large * 3 ** rng.uniform(-1, 1, count), 2)
    small = np.round(large * rng.uniform(0, 0.6, count) * rng.integers(2, size=count), 2)
    high = np.choose(kind, [large, -small, large]) + 0.0
    low = np.choose(kind, [small, -large, -other]) + 0.0
    share = np.clip(0.15 + 0.7 * p + rng.normal(0, 0.15, count), 0.03, 0.97)
    sure = np.round(low + share * (high - low), 3) + 0.0
    return pd.DataFrame({"a_high": sure, "a_p": 1.0, "a_low": sure, "b_high": high, "b_p": p, "b_low": low})


def default_design(task: str, count: int, rng: np.random.Generator) -> pd.DataFrame:
    if task == "choice":
        return _choices(count, rng)
    if task == "estimation":
        every = pd.DataFrame({"p": np.arange(1, 100) / 100})
    else:
        every = pd.DataFrame([(p, *pair) for p, pair in product(_LEVELS, _PAIRS)], columns=["p", "high", "low"])
    return every.iloc[rng.permutation(np.resize(rng.permutation(len(every)), count))].reset_index(drop=True)
