"""Pareto-smoothed importance weights (Vehtari et al., 2024), for many sets of ratios at once.

ArviZ takes one set at a time, and a large study has tens of thousands. A test holds the two together.
"""

import numpy as np
from scipy.special import softmax

from bayesweight.arrays import log_mean_exp

_LEAST_TAIL = 5
_PRIOR_SHAPE = 0.5
_PRIOR_DRAWS = 10


def _generalised_pareto(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shape and scale of each sorted row, by the profile posterior mean of Zhang and Stephens (2009)."""
    count = excess.shape[1]
    points = 30 + int(np.sqrt(count))
    largest = excess[:, -1:]
    quartile = excess[:, int(count / 4 + 0.5) - 1, None]
    ratios = (np.sqrt(points / (np.arange(points) + 0.5)) - 1) / (
        3 * quartile
    ) - 1 / largest  # Shape over scale.
    # Logarithms are most of the cost, so factors are multiplied in pairs first.
    low, high = np.split(np.pad(excess, [(0, 0), (count % 2, 0)]), 2, axis=1)
    products = ((1 + ratio[:, None] * low) * (1 + ratio[:, None] * high) for ratio in ratios.T)
    shapes = np.column_stack([np.log(product).sum(axis=1) / count for product in products])
    ratio = np.sum(ratios * softmax(count * (np.log(ratios / shapes) - shapes), axis=1), axis=1)
    shape = np.log1p(ratio[:, None] * excess).mean(axis=1)
    return (count * shape + _PRIOR_DRAWS * _PRIOR_SHAPE) / (count + _PRIOR_DRAWS), shape / ratio


def smoothed(log_ratios: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Normalised log weights and Pareto k for each column. k is 0 for a constant, and infinite where no tail fits."""
    draws = len(log_ratios)
    count = max(
        int(3 * np.sqrt(draws / efficiency) if draws * efficiency > 225 else draws / 5), _LEAST_TAIL
    )
    weights = np.ascontiguousarray(log_ratios.T - log_ratios.max(axis=0)[:, None])
    places = np.argpartition(weights, -count - 1, axis=1)[:, -count - 1 :]
    places = np.take_along_axis(
        places, np.take_along_axis(weights, places, axis=1).argsort(axis=1), axis=1
    )
    top = np.exp(np.take_along_axis(weights, places, axis=1))
    with np.errstate(all="ignore"):
        shape, scale = (
            estimate[:, None] for estimate in _generalised_pareto(top[:, 1:] - top[:, :1])
        )
        quantiles = top[:, :1] + scale / shape * (
            (1 - (np.arange(count) + 0.5) / count) ** -shape - 1
        )
        varies = weights.min(axis=1) < -1e-9
        fitted = np.flatnonzero(
            varies & np.isfinite(quantiles).all(axis=1) & (top[:, -1] > top[:, 1])
        )
    weights[fitted[:, None], places[fitted, 1:]] = np.log(np.minimum(quantiles[fitted], 1))
    k = np.where(varies, np.inf, 0.0)
    k[fitted] = shape[fitted, 0]
    return weights.T - log_mean_exp(weights.T) - np.log(draws), k
