"""Estimates under other losses than the squared error. Each takes the log posterior by (measurement, cell)."""

from numbers import Real

import jax
import jax.numpy as jnp

from bayesweight.arrays import Array, at_least
from bayesweight.errors import BayesweightError
from bayesweight.observer import grid

MEAN = 2.0
MODE = 0.0
NAMED = {"mean": MEAN, "median": 1.0, "mode": MODE}
_WARMTH = 12.8  # Peaks within this many nats over the number of cells share the estimate, so that it does not jump.
_LONGEST_STEP = 0.05
_CORNER = 5e-4  # How much the stops at the ends of the scale are rounded, so that the likelihood has no kinks.


def exponent_of(decoder: object) -> float:
    """The q of the loss |error|^q."""
    if isinstance(decoder, str) and decoder in NAMED:
        return NAMED[decoder]
    if isinstance(decoder, bool) or not isinstance(decoder, Real) or not 1 <= float(decoder) <= 10:
        raise BayesweightError(
            f"decoder is 'mean', 'median', 'mode' or a loss exponent from 1 to 10, not {decoder!r}."
        )
    return float(decoder)


def name_of(exponent: float) -> str | float:
    return next((name for name, value in NAMED.items() if value == exponent), exponent)


def least_loss(log_posterior: Array, edges: Array, exponent: float) -> Array:
    """Where the pulls from above and from below balance, for a posterior that is flat within each cell."""
    posterior = jax.nn.softmax(log_posterior, axis=1)
    apart = edges - edges[:, None]
    above, below = (
        jnp.abs(jnp.diff(jnp.maximum(side * apart, 0) ** exponent, axis=1)) / jnp.diff(edges)
        for side in (1, -1)
    )
    cell = jnp.clip(jnp.sum(posterior @ (above - below).T > 0, axis=1) - 1, 0, len(edges) - 2)

    def imbalance(edge: Array) -> Array:
        """With this root it is linear in the estimate where the posterior is narrow, and nearly so elsewhere."""
        up = at_least(jnp.sum(posterior * above[edge], axis=1), 1e-60)
        down = at_least(jnp.sum(posterior * below[edge], axis=1), 1e-60)
        return up ** (1 / exponent) - down ** (1 / exponent)

    # A cubic whose slope at each edge is the same from both sides. A straight line would put kinks in the likelihood.
    around = jnp.clip(cell + jnp.arange(-1, 3)[:, None], 0, len(edges) - 1)
    values = jnp.stack([imbalance(edge) for edge in around])
    points = jnp.asarray(edges)[around]
    drop = jnp.maximum(values[1] - values[2], 1e-20)
    width = points[2] - points[1]
    falls = jnp.maximum(values[:2] - values[2:], drop) / (points[2:] - points[:2])
    left, right = drop / width / falls - 1
    share = values[1] / drop
    return points[1] + width * (share + share * (1 - share) * (left * (1 - share) - right * share))


def highest_density(log_posterior: Array, edges: Array, encoded_edges: Array) -> Array:
    """The mean of where a Newton step leads from the cells near the peak. `encoded_edges` are in units of sigma."""
    widths = jnp.diff(edges)
    centres = grid.midpoints(edges)
    log_density = log_posterior - jnp.log(widths)
    between = jnp.diff(log_density, axis=1) / jnp.diff(centres)
    slope = grid.midpoints(jnp.concatenate([between[:, :1], between, between[:, -1:]], axis=1).T).T
    step = slope / (jnp.diff(encoded_edges) / widths) ** 2
    free = centres + _LONGEST_STEP * jnp.tanh(step / _LONGEST_STEP)
    low = jnp.sqrt((free - edges[0]) ** 2 + _CORNER**2)
    high = jnp.sqrt((free - edges[-1]) ** 2 + _CORNER**2)
    landing = (edges[0] + edges[-1] + low - high) / 2
    return jnp.sum(
        jax.nn.softmax(log_density * len(widths) / _WARMTH + jnp.log(widths), axis=1) * landing,
        axis=1,
    )
