"""A person's repeats of a problem, which share that person's own rate of choosing each option."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from bayesweight.arrays import Array, like, namespace

_TURNS = np.linspace(-4.8, 4.8, 49)
_LEAST_FREEDOM = 0.05
# For placing the quadrature's weights only. Below it, the shifts' share no longer changes.
_LEAST_RATE = 1e-7


def concentration(correlation: Array) -> Array:
    """Of the beta distribution from which a person's own rate for a problem is drawn."""
    return 1 / correlation - 1 + 1e-12


def _log_beta(shapes: Array) -> Array:
    return gammaln(shapes).sum(axis=-1) - gammaln(shapes.sum(axis=-1))


def _stirling_remainder(z: Array) -> Array:
    inverse = 1 / z
    square = inverse**2
    return inverse * (
        1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square / 1188)))
    )


def log_rising_factorial(log_start: Array, count: Array) -> Array:
    """log Gamma(start + count) - log Gamma(start), to 1e-10, by five recurrences and Stirling's
    series.

    The difference of two `gammaln` is several times slower, and in float32 loses its digits where
    `start` is large.
    """
    start = jnp.exp(log_start)
    end = start + count
    z = start + 5
    first_factor = jnp.where(count > 0, log_start - jnp.log(start + jnp.maximum(count, 1)), 0.0)
    ratio = math.prod((start + shift) / (end + shift) for shift in range(1, 5))
    stirling = (z - 0.5) * jnp.log1p(count / z) + count * (jnp.log(z + count) - 1)
    remainder = _stirling_remainder(z + count) - _stirling_remainder(z)
    return first_factor + jnp.log(ratio) + stirling + remainder


def sequence_log_probability(log_rates: Array, correlation: Array, counts: Array) -> Array:
    """Beta-binomial. `log_rates` and `counts` are by (problem, option)."""
    log_total = jnp.log(concentration(correlation))
    first = log_rising_factorial(log_total + log_rates[:, 0], counts[:, 0])
    second = log_rising_factorial(log_total + log_rates[:, 1], counts[:, 1])
    return first + second - log_rising_factorial(log_total, counts.sum(axis=1))


def condition_shift(log_odds: Array, mean_log_odds: Array, correlation: Array) -> Array:
    """What a condition adds to the log odds of a person's own rate.

    It moves the rate's mean to about `log_odds`.
    """
    return (log_odds - mean_log_odds) / namespace(log_odds).maximum(1 - correlation, _LEAST_FREEDOM)


def _log_mean(log_values: Array, times: Array, problem: Array, size: int) -> Array:
    """Over each problem's rows; 0 for a problem that is only padding."""
    present = jnp.where(times > 0, log_values, -jnp.inf)
    top = jax.lax.stop_gradient(jax.ops.segment_max(present, problem, size))
    top = jnp.where(jnp.isfinite(top), top, 0.0)
    sums = jax.ops.segment_sum(times * jnp.exp(present - top[problem]), problem, size)
    trials = jax.ops.segment_sum(times, problem, size)
    return top + jnp.log(jnp.where(trials > 0, sums / jnp.maximum(trials, 1), 1.0))


def across_conditions(
    log_odds: Array, correlation: Array, second: Array, times: Array, problem: Array, size: int
) -> Array:
    """The log probability of each problem's choices, given rows that differ in their log odds of
    the second option.

    It is the beta-binomial at the mean rate, times the posterior mean of what the conditions'
    shifts do to the likelihood. So a condition with no effect changes nothing.
    """

    def total(values: Array) -> Array:
        return jax.ops.segment_sum(values, problem, size)

    counts = jnp.stack([total(times * (1 - second)), total(times * second)], axis=1)
    trials = counts.sum(axis=1)
    alike = jnp.where(trials > 0, total(times * correlation) / jnp.maximum(trials, 1), 0.5)
    by_option = (jax.nn.log_sigmoid(sign * log_odds) for sign in (-1, 1))
    log_rates = jnp.stack(
        [_log_mean(log_chances, times, problem, size) for log_chances in by_option], axis=1
    )

    shapes = concentration(alike)[:, None] * jnp.maximum(jnp.exp(log_rates), _LEAST_RATE) + counts
    a, b = shapes.T[..., None]
    width = jnp.sqrt(1 / (a + 1) + 1 / (b + 1))
    # The log odds of the person's own rate.
    x = jnp.log((b + 0.5) / (a + 0.5)) + width * like(np.sinh(_TURNS), a)
    log_weights = (
        b * x
        - (a + b) * jax.nn.softplus(x)
        + jnp.log(width * like(np.cosh(_TURNS) * (_TURNS[1] - _TURNS[0]), a))
    )
    log_weights -= _log_beta(jnp.hstack([a, b]))[:, None]
    shift = condition_shift(log_odds, (log_rates[:, 1] - log_rates[:, 0])[problem], alike[problem])[
        :, None
    ]
    by_row = (
        second[:, None] * shift + jax.nn.softplus(x)[problem] - jax.nn.softplus(x[problem] + shift)
    )
    # Unanimous choices leave a tail beyond the nodes, in which a shift changes nothing.
    missed = jnp.maximum(1 - jnp.exp(log_weights).sum(axis=1), 1e-12)
    tail = jnp.where(counts.min(axis=1) == 0, jnp.log(missed), -1e3)
    shifted = jnp.logaddexp(
        jax.nn.logsumexp(log_weights + total(times[:, None] * by_row), axis=1), tail
    )
    plain = jnp.logaddexp(jax.nn.logsumexp(log_weights + 0.0, axis=1), tail)
    return sequence_log_probability(log_rates, alike, counts) + shifted - plain
