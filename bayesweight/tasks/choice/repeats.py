"""A person's repeats of a problem, which share that person's own rate of choosing each option."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from bayesweight.arrays import Array, like, namespace

_TURNS = np.linspace(-4.8, 4.8, 49)
_LEAST_FREEDOM = 0.05


def concentration(correlation: Array) -> Array:
    """Of the beta distribution from which a person's own rate for a problem is drawn."""
    return 1 / correlation - 1 + 1e-12


def _log_beta(shapes: Array) -> Array:
    return gammaln(shapes).sum(axis=-1) - gammaln(shapes.sum(axis=-1))


def _stirling_remainder(z: Array) -> Array:
    square = (inverse := 1 / z) ** 2
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square / 1188))))


def log_rising_factorial(start: Array, count: Array) -> Array:
    """log Gamma(start + count) - log Gamma(start), to 1e-10, by five recurrences and Stirling's series.

    The difference of two `gammaln` is several times slower, and in float32 loses its digits where `start` is large.
    """
    end, z = start + count, start + 5
    ratio = math.prod((start + shift) / (end + shift) for shift in range(1, 5))
    stirling = (z - 0.5) * jnp.log1p(count / z) + count * (jnp.log(z + count) - 1)
    remainder = _stirling_remainder(z + count) - _stirling_remainder(z)
    return jnp.log(start) - jnp.log(end) + jnp.log(ratio) + stirling + remainder


def sequence_log_probability(rates: Array, correlation: Array, counts: Array) -> Array:
    """Beta-binomial. `rates` and `counts` are by (problem, option)."""
    total = concentration(correlation)
    first, second = (log_rising_factorial(total * rates[:, option], counts[:, option]) for option in (0, 1))
    return first + second - log_rising_factorial(total, counts.sum(axis=1))


def condition_shift(rate: Array, mean_rate: Array, correlation: Array) -> Array:
    """What a condition adds to the log odds of a person's own rate. It moves the rate's mean to about `rate`."""
    xp = namespace(rate)
    apart = xp.log(rate / mean_rate) - xp.log((1 - rate) / (1 - mean_rate))
    return apart / xp.maximum(1 - correlation, _LEAST_FREEDOM)


def across_conditions(rate: Array, correlation: Array, second: Array, times: Array, problem: Array, size: int) -> Array:
    """The log probability of each problem's choices, given rows that differ in their rate of the second option.

    It is the beta-binomial at the mean rate, times the posterior mean of what the conditions' shifts do to the
    likelihood. So a condition with no effect changes nothing.
    """

    def total(values: Array) -> Array:
        return jax.ops.segment_sum(values, problem, size)

    counts = jnp.stack([total(times * (1 - second)), total(times * second)], axis=1)
    trials = counts.sum(axis=1)
    mean, alike = (
        jnp.where(trials > 0, total(times * own) / jnp.maximum(trials, 1), 0.5) for own in (rate, correlation)
    )
    rates = jnp.stack([1 - mean, mean], axis=1)
    a, b = (concentration(alike)[:, None] * rates + counts).T[..., None]
    width = jnp.sqrt(1 / (a + 1) + 1 / (b + 1))
    x = jnp.log((b + 0.5) / (a + 0.5)) + width * like(np.sinh(_TURNS), a)  # The log odds of the person's own rate.
    log_weights = (
        b * x - (a + b) * jax.nn.softplus(x) + jnp.log(width * like(np.cosh(_TURNS) * (_TURNS[1] - _TURNS[0]), a))
    )
    log_weights -= _log_beta(jnp.hstack([a, b]))[:, None]
    shift = condition_shift(rate, mean[problem], alike[problem])[:, None]
    each = second[:, None] * shift + jax.nn.softplus(x)[problem] - jax.nn.softplus(x[problem] + shift)
    # Unanimous choices leave a tail beyond the nodes, in which a shift changes nothing.
    missed = jnp.maximum(1 - jnp.exp(log_weights).sum(axis=1), 1e-12)
    tail = jnp.where(counts.min(axis=1) == 0, jnp.log(missed), -1e3)
    shifted, plain = (
        jnp.logaddexp(jax.nn.logsumexp(log_weights + change, axis=1), tail)
        for change in (total(times[:, None] * each), 0.0)
    )
    return sequence_log_probability(rates, alike, counts) + shifted - plain
