"""Stimuli for simulated studies, where the user gives none."""

from itertools import product

import numpy as np
import pandas as pd

_LEVELS = (0.01, 0.05, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.95, 0.99)
_PAIRS = ((50, 0), (100, 0), (200, 0), (400, 0), (100, 50), (150, 50), (200, 100), (400, 100), (200, 25))


def _choices(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """A gamble against a sure amount near its expected value: a third each of gains, losses and mixed."""
    kind = np.arange(count) % 3
    p = rng.choice(_LEVELS, count)
    large, other = rng.integers(20, 101, (2, count))
    small = np.floor(large * rng.uniform(0, 0.6, count) * rng.integers(2, size=count))
    high = np.choose(kind, [large, -small, large]) + 0.0
    low = np.choose(kind, [small, -large, -other]) + 0.0
    share = np.clip(0.15 + 0.7 * p + rng.normal(0, 0.15, count), 0.03, 0.97)
    sure = np.round(low + share * (high - low))
    return pd.DataFrame({"a_high": sure, "a_p": 1.0, "a_low": sure, "b_high": high, "b_p": p, "b_low": low})


def default_design(task: str, count: int, rng: np.random.Generator) -> pd.DataFrame:
    if task == "choice":
        return _choices(count, rng)
    if task == "estimation":
        every = pd.DataFrame({"p": np.arange(1, 100) / 100})
    else:
        every = pd.DataFrame([(p, *pair) for p, pair in product(_LEVELS, _PAIRS)], columns=["p", "high", "low"])
    return every.iloc[rng.permutation(np.resize(rng.permutation(len(every)), count))].reset_index(drop=True)
