"""The probability of a choice, averaged over the noise in that trial's weights."""

import jax
import jax.numpy as jnp

from bayesweight.arrays import Array
from bayesweight.observer.decoder import Factors
from bayesweight.tasks.choice.links import ChoiceLink
from bayesweight.tasks.prospects.values import Values


def _line(intercept: Array, slope: Array, of_nodes: Array) -> Factors:
    return Factors(jnp.stack([jnp.ones_like(of_nodes), of_nodes]), jnp.stack([intercept, slope]))


def averaged_advantage(advantage: Values, leading: Array, link: ChoiceLink) -> Array:
    """The one advantage that gives that probability.

    The leading term is followed through each node, and the sum of the others is taken to be nearly normal.
    """
    step, others = advantage.step, 0 * advantage.step if advantage.variance is None else advantage.variance
    at_nodes = advantage.of_leading(lambda own: _line(advantage.rest, step, own.estimates))
    # However sharp the choice function, the variance between nodes keeps the sum over them smooth.
    variance = advantage.of_leading(lambda own: _line(others, step**2, own.node_variance(own.estimates)))
    sharpness = jax.lax.rsqrt(1 + variance / link.sd**2)
    scores = at_nodes * sharpness
    if advantage.third_moment is not None:  # Cornish and Fisher's term for skew, levelled off in the tails.
        skew, squared = advantage.third_moment * (sharpness / link.sd) ** 3, (scores / link.sd) ** 2
        scores -= link.sd * jnp.tanh(skew / 6) * (1 - squared) / (1 + squared / 3)
    log_weights = advantage.of_leading(lambda own: own.log_weights(leading, smoothed=True))
    return link.advantage(*link.log_mixture(log_weights, scores))
