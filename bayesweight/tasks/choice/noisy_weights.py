"""The probability of a choice, averaged over the noise in that trial's weights."""

import jax
import jax.numpy as jnp

from bayesweight.arrays import Array
from bayesweight.tasks.prospects.values import Values

_PROBIT = 1.702  # The logistic of this times z is within 0.01 of the normal distribution function.


def averaged_log_odds(advantage: Values, leading: Array) -> Array:
    """`advantage` is in log odds. Its leading term is followed through each node, and the rest is nearly normal."""
    step = advantage.step
    at_nodes = advantage.rest + step * advantage.of_leading(lambda own: own.estimates[:, None])
    # However sharp the logistic, the variance between nodes keeps the sum over them smooth.
    variance = step**2 * advantage.of_leading(lambda own: own.node_variance(own.estimates)[:, None])
    sharpness = jax.lax.rsqrt(1 + (variance + (0.0 if advantage.variance is None else advantage.variance)) / _PROBIT**2)
    scores = at_nodes * sharpness
    if advantage.third_moment is not None:  # Cornish and Fisher's term for skew, levelled off in the tails.
        skew, squared = advantage.third_moment * (sharpness / _PROBIT) ** 3, (scores / _PROBIT) ** 2
        scores -= _PROBIT * jnp.tanh(skew / 6) * (1 - squared) / (1 + squared / 3)
    odds = jnp.exp(jnp.clip(scores, -30, 30))
    firsts = jnp.exp(advantage.of_leading(lambda own: own.log_weights(leading, smoothed=True))) / (1 + odds)
    return jnp.log(jnp.sum(firsts * odds, axis=0)) - jnp.log(jnp.sum(firsts, axis=0))
