"""Choice functions: from an advantage to a probability. `LINKS` makes each a value of ``choice_link=``."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr, ndtri

from bayesweight.arrays import Array

_DEEP_TAIL = -60.0  # A log chance below which the chance itself is unsafe in float32.


class ChoiceLink(NamedTuple):
    """Chances are kept in logs, so that a slip costs what it should, however plain the choice was."""

    phrase: str  # For the methods paragraph.
    sd: float  # Of the normal noise whose distribution function is nearest to this one.
    log_chances: Callable[[Array], tuple[Array, Array]]  # Of the first option and of the second.
    advantage: Callable[[Array, Array], Array]  # The inverse, from those two plus any constant.
    log_mixture: Callable[[Array, Array], tuple[Array, Array]]  # Those two, summed over nodes with log weights.


def _logistic(advantage: Array) -> tuple[Array, Array]:
    return jax.nn.log_sigmoid(-advantage), jax.nn.log_sigmoid(advantage)


def _logistic_mixture(log_weights: Array, advantages: Array) -> tuple[Array, Array]:
    """An observer spends most of its time here, so no node takes a logarithm."""
    ahead = jnp.where(advantages > 0, advantages, 0.0)
    behind = ahead - advantages
    likelier = jax.lax.reciprocal(1 + jnp.exp(-ahead - behind))

    def log_sum(exponents: Array) -> Array:
        top = jax.lax.stop_gradient(exponents.max(axis=0))
        return top + jnp.log(jnp.sum(jnp.exp(exponents - top) * likelier, axis=0))

    return log_sum(log_weights - ahead), log_sum(log_weights - behind)


def _normal_mixture(log_weights: Array, advantages: Array) -> tuple[Array, Array]:
    first, second = _normal(advantages)
    return jax.nn.logsumexp(log_weights + first, axis=0), jax.nn.logsumexp(log_weights + second, axis=0)


def _normal(advantage: Array) -> tuple[Array, Array]:
    return log_ndtr(-advantage), log_ndtr(advantage)


def _normal_score(log_chance: Array) -> Array:
    """The inverse of `log_ndtr`, for chances up to one half."""
    in_reach = ndtri(jnp.exp(jnp.maximum(log_chance, _DEEP_TAIL)))
    depth = -2 * jnp.minimum(log_chance, _DEEP_TAIL)
    square = depth
    for _ in range(3):  # The tail's asymptotic series, solved for the squared score.
        square = depth - jnp.log(2 * jnp.pi * square) + 2 * jnp.log1p(3 / square**2 - 1 / square)
    return jnp.where(log_chance > _DEEP_TAIL, in_reach, -jnp.sqrt(square))


def _probit(first: Array, second: Array) -> Array:
    """From the smaller chance, which keeps its digits."""
    smaller = jnp.where(second < first, second, first)
    score = _normal_score(smaller - jnp.logaddexp(first, second))
    return jnp.where(second < first, score, -score)


LINKS = {
    "logit": ChoiceLink(
        "a logistic choice function", 1.702, _logistic, lambda first, second: second - first, _logistic_mixture
    ),
    "probit": ChoiceLink("a probit choice function", 1.0, _normal, _probit, _normal_mixture),
}
