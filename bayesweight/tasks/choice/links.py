"""Choice functions: from an advantage to a probability. `LINKS` makes each a value of ``choice_link=``."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri

from bayesweight.arrays import Array


class ChoiceLink(NamedTuple):
    phrase: str  # For the methods paragraph.
    sd: float  # Of the normal noise whose distribution function is nearest to this one.
    chances: Callable[[Array], tuple[Array, Array]]  # Of the first option and of the second. Neither is ever 0.
    advantage: Callable[[Array, Array], Array]  # The inverse, from those two in any unit.


def _logistic(advantage: Array) -> tuple[Array, Array]:
    odds = jnp.exp(jnp.clip(advantage, -30, 30))
    first = jax.lax.reciprocal(1 + odds)
    return first, first * odds


def _normal(advantage: Array) -> tuple[Array, Array]:
    within = jnp.clip(advantage, -7.5, 7.5)
    return ndtr(-within), ndtr(within)


def _probit(first: Array, second: Array) -> Array:
    """From the smaller chance, which keeps its digits."""
    score = ndtri(jnp.where(second < first, second, first) / (first + second))
    return jnp.where(second < first, score, -score)


LINKS = {
    "logit": ChoiceLink("a logistic choice function", 1.702, _logistic, lambda a, b: jnp.log(b) - jnp.log(a)),
    "probit": ChoiceLink("a probit choice function", 1.0, _normal, _probit),
}
