"""What priced gambles are like, and what their prices imply."""

import numpy as np
import pandas as pd

from bayesweight.arrays import Array
from bayesweight.tasks.prospects.gambles import Gambles, gambles_in, listed
from bayesweight.tasks.prospects.utility import Utility


def priced(frame: pd.DataFrame) -> Gambles:
    (gambles,), place = gambles_in(frame, [""])
    return Gambles(gambles.outcomes[place], gambles.chances[place])


def ends(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The highest and the lowest outcome shown, possible or not: the range within which a price is asked."""
    amounts = listed(frame)[0]
    return np.nanmax(amounts, axis=1), np.nanmin(amounts, axis=1)


def spans_of(high: np.ndarray, low: np.ndarray, least: float) -> np.ndarray:
    """The range of each gamble. A sure amount has none, so its own size stands in, or at least `least`."""
    return np.where(high > low, high - low, np.maximum(np.abs(high), least))


def typical_span(frame: pd.DataFrame) -> float:
    spans = spans_of(*ends(frame), 0.0)
    return float(np.median(spans[spans > 0])) if spans.any() else 1.0


def share_of_range(frame: pd.DataFrame, amounts: Array) -> np.ndarray:
    """NaN for sure amounts."""
    high, low = ends(frame)
    return np.divide(amounts - low, np.where(high > low, high - low, np.nan))


def _one_weight(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The outcome further from zero, its chance, and the nearer outcome. NaN where a price has several weights."""
    gambles = priced(frame)
    (high, low) = ends(frame)
    losses = (high <= 0) & (low < 0)
    far = np.where(losses, low, high)
    near = np.where(losses, high, low)
    single = np.all(
        (gambles.outcomes == far[:, None]) | (gambles.outcomes == near[:, None]), axis=1
    ) & (high * low >= 0)
    chance = np.sum(gambles.chances * (gambles.outcomes == far[:, None]), axis=1)
    return np.where(single & (high > low), far, np.nan), np.where(single, chance, np.nan), near


def encoded_probability(frame: pd.DataFrame) -> np.ndarray:
    return _one_weight(frame)[1]


def implied_weights(frame: pd.DataFrame, prices: Array, utility: Utility) -> np.ndarray:
    """The one weight that would give exactly this price, where there is one."""
    far, _, near = _one_weight(frame)
    return np.divide(utility(prices) - utility(near), utility(far) - utility(near))


def outside_range(frame: pd.DataFrame) -> np.ndarray:
    high, low = ends(frame)
    return (frame["ce"].to_numpy() < low) | (frame["ce"].to_numpy() > high)
