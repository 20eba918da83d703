"""What priced gambles are like, and what their prices imply."""

import numpy as np
import pandas as pd

from bayesweight.arrays import Array
from bayesweight.tasks.utility import ordered, utility


def spans_of(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """The range of each gamble. A sure amount has none, so its own size stands in."""
    return np.where(high > low, high - low, np.maximum(np.abs(high), 1.0))


def typical_span(frame: pd.DataFrame) -> float:
    high, _, low = ordered(frame)
    return float(np.median(spans_of(high, low)))


def has_mixed_gambles(frame: pd.DataFrame) -> bool:
    high, p, low = ordered(frame)
    return bool(np.any((high > 0) & (low < 0) & (p > 0) & (p < 1)))


def implied_weights(frame: pd.DataFrame, prices: Array, alpha: Array, loss_aversion: Array) -> np.ndarray:
    """The weight on the better outcome that would give exactly this price. NaN for sure amounts."""
    high, _, low = ordered(frame)
    best, worst, paid = (utility(x, alpha, alpha, loss_aversion) for x in (high, low, prices))
    return np.divide(paid - worst, np.where(high > low, best - worst, np.nan))


def outside_range(frame: pd.DataFrame) -> np.ndarray:
    outcomes = frame[["high", "low"]]
    return ((frame["ce"] < outcomes.min(axis=1)) | (frame["ce"] > outcomes.max(axis=1))).to_numpy()
