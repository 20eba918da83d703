"""From an advantage to the probability of a choice, with and without noise in the weights."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr, logit, ndtr, ndtri

from bayesweight.arrays import Array
from bayesweight.parts.decoder import Decoded, Factors
from bayesweight.tasks.prospects.likelihood import Values

# Choice functions: from an advantage to a probability. `LINKS` makes each a value of
# ``choice_link=``.


class ChoiceLink(NamedTuple):
    phrase: str  # For the methods paragraph.
    sd: float  # Of the normal noise whose distribution function is nearest to this one.
    chance: Callable[[Array], Array]  # Of the option with this advantage.
    # So that a slip costs what it should, however plain the choice was.
    log_chance: Callable[[Array], Array]
    advantage: Callable[[Array], Array]  # The inverse of `chance`.

    def log_chances(self, advantage: Array) -> tuple[Array, Array]:
        """Of the first option and of the second, which has this advantage."""
        return self.log_chance(-advantage), self.log_chance(advantage)


LINKS = {
    "logit": ChoiceLink(
        "a logistic choice function", 1.702, jax.nn.sigmoid, jax.nn.log_sigmoid, logit
    ),
    "probit": ChoiceLink("a probit choice function", 1.0, ndtr, log_ndtr, ndtri),
}


# The probability of a choice, averaged over the noise in that trial's weights.
#
# A chooser spends most of their time here, on arrays by (node, problem). So those are kept few, and
# the derivative is written as matrix products, which XLA runs far faster than broadcasts and sums.


class _Nodes(NamedTuple):
    """The advantage of one option given each measurement, and how likely that measurement is."""

    advantage: Factors
    variance: Factors
    log_weights: Factors  # Up to a constant, and at most 0.
    third_moment: Array | None


def _line(intercept: Array, slope: Array, of_nodes: Array) -> Factors:
    return Factors(jnp.stack([jnp.ones_like(of_nodes), of_nodes]), jnp.stack([intercept, slope]))


def _multiplied_out(factors: Factors) -> Array:
    """Unlike a matrix product, this fuses with what follows it."""
    return sum(of_nodes[:, None] * of_rows for of_nodes, of_rows in zip(*factors))  # type: ignore[return-value]


def _score(
    link: ChoiceLink, advantage: Array, variance: Array, third_moment: Array | None
) -> Array:
    """The advantage that, with no noise, would be chosen as often as this one with nearly normal
    noise.
    """
    sharpness = jax.lax.rsqrt(1 + variance / link.sd**2)
    score = advantage * sharpness
    if third_moment is None:
        return score
    # Cornish and Fisher's term for skew, levelled off in the tails.
    skew = third_moment * (sharpness / link.sd) ** 3
    squared = (score / link.sd) ** 2
    return score - link.sd * jnp.tanh(skew / 6) * (1 - squared) / (1 + squared / 3)


def _at_nodes(link: ChoiceLink, nodes: _Nodes) -> tuple[Array, Array, list[Array]]:
    """The nodes' weights, their chances, and the weighted slopes of those by the advantage and its
    moments.
    """
    weights = jnp.exp(_multiplied_out(nodes.log_weights))
    third_moment = (
        None if nodes.third_moment is None else jnp.broadcast_to(nodes.third_moment, weights.shape)
    )
    moments = _multiplied_out(nodes.advantage), _multiplied_out(nodes.variance), third_moment
    chances, pull_back = jax.vjp(lambda *moments: link.chance(_score(link, *moments)), *moments)
    return weights, chances, list(pull_back(weights))


def _summed(nodes: _Nodes, by_node: Array) -> Array:
    """Over the nodes, by the row of ones among a line's factors."""
    return (nodes.advantage.of_nodes @ by_node)[0]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _mean_chance(link: ChoiceLink, nodes: _Nodes) -> Array:
    weights, chances, _ = _at_nodes(link, nodes)
    return _summed(nodes, weights * chances) / _summed(nodes, weights)


@_mean_chance.defjvp
def _mean_chance_jvp(
    link: ChoiceLink, primals: tuple[_Nodes], tangents: tuple[_Nodes]
) -> tuple[Array, Array]:
    (nodes,) = primals
    (changes,) = tangents
    weights, chances, (by_advantage, by_variance, by_third_moment) = _at_nodes(link, nodes)
    total = _summed(nodes, weights)
    mean = _summed(nodes, weights * chances) / total

    def through(factors: Factors, change: Factors, slopes: Array) -> Array:
        by_term = change.of_rows * (factors.of_nodes @ slopes) + factors.of_rows * (
            change.of_nodes @ slopes
        )
        return sum(by_term)  # type: ignore[return-value]

    change = through(nodes.advantage, changes.advantage, by_advantage)
    change += through(nodes.variance, changes.variance, by_variance)
    change += through(nodes.log_weights, changes.log_weights, weights * (chances - mean))
    if changes.third_moment is not None:
        change += changes.third_moment * _summed(nodes, by_third_moment)
    return mean, change / total


def averaged_advantage(advantage: Values, leading: Array, link: ChoiceLink) -> Array:
    """The one advantage that gives that probability.

    The leading term is followed through each node, and the sum of the others is taken to be nearly
    normal.
    """
    step = advantage.step
    others = 0 * advantage.step if advantage.variance is None else advantage.variance
    median = advantage.rest + step * advantage.of_domain(lambda decoder: decoder.median()[leading])
    # It is worked out for the option that is behind, whose chance keeps its digits.
    sign = jnp.where(median > 0, -1.0, 1.0).astype(step.dtype)

    def at_nodes(decoder: Decoded) -> Factors:
        rest = advantage.rest + step * decoder.with_exact_part(0 * step, leading)
        return _line(sign * rest, sign * step, decoder.estimates)

    nodes = _Nodes(
        advantage.of_leading(at_nodes),
        # However sharp the choice function, the variance between nodes keeps the sum over them
        # smooth.
        advantage.of_leading(
            lambda decoder: _line(others, step**2, decoder.node_variance(decoder.estimates))
        ),
        advantage.log_weights(leading),
        None if advantage.third_moment is None else sign * advantage.third_moment,
    )
    chance = _mean_chance(link, nodes)
    # Where even that underflows, every likely node is far out in the tail, and the median stands
    # for them.
    underflows = chance < jnp.finfo(chance.dtype).tiny ** 0.9
    averaged = sign * link.advantage(jnp.where(underflows, 0.5, chance))
    return jnp.where(underflows, _score(link, median, others, None), averaged)
