"""The probability of a choice, averaged over the noise in that trial's weights."""

import jax
import jax.numpy as jnp

from bayesweight.arrays import Array
from bayesweight.tasks.choice.links import ChoiceLink
from bayesweight.tasks.prospects.values import Values


def averaged_advantage(advantage: Values, leading: Array, link: ChoiceLink) -> Array:
    """The one advantage that gives that probability.

    The leading term is followed through each node, and the sum of the others is taken to be nearly normal.
    """
    step = advantage.step
    at_nodes = advantage.rest + step * advantage.of_leading(lambda own: own.estimates[:, None])
    # However sharp the choice function, the variance between nodes keeps the sum over them smooth.
    variance = step**2 * advantage.of_leading(lambda own: own.node_variance(own.estimates)[:, None])
    sharpness = jax.lax.rsqrt(1 + (variance + (0.0 if advantage.variance is None else advantage.variance)) / link.sd**2)
    scores = at_nodes * sharpness
    if advantage.third_moment is not None:  # Cornish and Fisher's term for skew, levelled off in the tails.
        skew, squared = advantage.third_moment * (sharpness / link.sd) ** 3, (scores / link.sd) ** 2
        scores -= link.sd * jnp.tanh(skew / 6) * (1 - squared) / (1 + squared / 3)
    weights = jnp.exp(advantage.of_leading(lambda own: own.log_weights(leading, smoothed=True)))
    return link.advantage(*(jnp.sum(weights * chance, axis=0) for chance in link.chances(scores)))
