"""Choice functions: from an advantage to a probability. `LINKS` makes each a value of ``choice_link=``."""

from collections.abc import Callable
from typing import NamedTuple

import jax
from jax.scipy.special import log_ndtr, logit, ndtr, ndtri

from bayesweight.arrays import Array


class ChoiceLink(NamedTuple):
    phrase: str  # For the methods paragraph.
    sd: float  # Of the normal noise whose distribution function is nearest to this one.
    chance: Callable[[Array], Array]  # Of the option with this advantage.
    log_chance: Callable[
        [Array], Array
    ]  # So that a slip costs what it should, however plain the choice was.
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
