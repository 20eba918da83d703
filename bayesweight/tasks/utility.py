"""Power utility, and gambles put in a standard order."""

import numpy as np
import pandas as pd

from bayesweight.arrays import Array, namespace
from bayesweight.parameters import Parameter

ALPHA = Parameter("alpha", 0.85, 0.5, "log", 0.05)
LOSS_AVERSION = Parameter("loss_aversion", 1.3, 0.6, "log")


def utility(x: Array, alpha_gain: Array, alpha_loss: Array, loss_aversion: Array) -> Array:
    xp = namespace(x)
    log_size = xp.log(xp.where(x == 0, 1.0, xp.abs(x)))
    return xp.where(x < 0, -loss_aversion, xp.sign(x)) * xp.exp(log_size * xp.where(x < 0, alpha_loss, alpha_gain))


def money(value: Array, alpha: Array, loss_aversion: Array) -> Array:
    """The inverse of utility with one exponent."""
    xp = namespace(value)
    size = xp.where(value < 0, -value / loss_aversion, value)
    return xp.sign(value) * xp.exp(xp.log(xp.maximum(size, 1e-100)) / alpha)


def ordered(frame: pd.DataFrame, prefix: str = "") -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The better outcome, its probability and the worse outcome, whichever way round they came."""
    first, p, second = (frame[prefix + name].to_numpy(float) for name in ("high", "p", "low"))
    return (
        np.maximum(first, second),
        np.round(np.where(first < second, 1 - p, p), 14),
        np.minimum(first, second),
    )


def possible_outcomes(high: np.ndarray, p: np.ndarray, low: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give a sure thing the same outcome twice, so that w(0) = 0 and w(1) = 1 whatever the weighting."""
    return np.where(p == 0, low, high), np.where(p == 1, high, low)
