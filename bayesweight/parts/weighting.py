"""What a task may ask of a weighting model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array, Params, like
from bayesweight.parts.base import Part
from bayesweight.parts.decoder import Decoded
from bayesweight.parts.demands import Demands
from bayesweight.parts.parameters import Parameter

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(32)
_NODE_WEIGHTS /= _NODE_WEIGHTS.sum()


class Fixed(NamedTuple):
    """One weight for each stimulus, with no noise of its own."""

    values: Array

    def mean(self) -> Array:
        return self.values

    def sd(self) -> Array:
        return jnp.zeros_like(self.values)


class LogitNormal(NamedTuple):
    """A weight with normal noise in log odds."""

    log_odds: Array
    sigma: Array

    def _values(self) -> Array:
        return jax.nn.sigmoid(self.log_odds[:, None] + self.sigma * like(_NODES, self.log_odds))

    def mean(self) -> Array:
        return self._values() @ like(_NODE_WEIGHTS, self.log_odds)

    def sd(self) -> Array:
        return jnp.sqrt(
            (self._values() - self.mean()[:, None]) ** 2 @ like(_NODE_WEIGHTS, self.log_odds)
        )


Percept: TypeAlias = Decoded | Fixed | LogitNormal


def log_odds(p: Array, limit: float) -> Array:
    inside = jnp.clip(p, limit, 1 - limit)
    return jnp.log(inside) - jnp.log1p(-inside)


@dataclass(frozen=True)
class WeightingModel:
    has_motor_noise: ClassVar[bool] = True
    is_costly: ClassVar[bool] = False  # To work out once, as a decoder is.

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def starts(self) -> int:
        return 3

    @property
    def uses_n_items(self) -> bool:
        return False

    @property
    def components(self) -> dict[str, Part]:
        """The parts that it is made of, by the argument of `model` that takes each."""
        return {}

    def hints(self) -> list[dict[str, float]]:
        """Further starting points, in prior sd, near optima that random starts tend to miss."""
        return []

    def for_task(self, demands: Demands, has_n_items: bool) -> Self:
        return self

    @property
    def fills_cache(self) -> bool:
        """Whether its arrays are so large that subjects are best scored one at a time."""
        return False

    def parameters(self) -> tuple[Parameter, ...]:
        raise NotImplementedError

    def drifting(self) -> set[str]:
        """The parameters that may change over a person's trials: noise, and an observer's prior."""
        return {"sigma"}

    def shared_between_domains(self) -> set[str]:
        """The parameters that gains and losses have in common."""
        return set()

    def parts(self) -> dict[str, tuple[Parameter, ...]]:
        """Groups of parameters that one formula can address."""
        return {}

    def percept(self, params: Params, stimuli: Params) -> Percept:
        """`stimuli` holds ``p`` and, if `uses_n_items`, ``n_items``."""
        raise NotImplementedError

    def percepts(self, by_domain: Mapping[str, Params], stimuli: Params) -> dict[str, Percept]:
        return {domain: self.percept(params, stimuli) for domain, params in by_domain.items()}

    def shapes(self, params: Params, p: Array) -> dict[str, Array]:
        """The ``resources`` and ``prior``, where the model has them."""
        return {}

    def explanation(self, params: Params, p: Array) -> dict[str, Array]:
        """The components of the bias and the small-noise formulas, where the model has them."""
        return {}
