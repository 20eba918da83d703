"""A user's own weighting function."""

from dataclasses import dataclass, field
from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array, Params, like
from bayesweight.errors import BayesweightError
from bayesweight.execution import runtime
from bayesweight.parts.base import Identity, Part, identity
from bayesweight.parts.parameters import Parameter
from bayesweight.parts.rivals import Deterministic


class Weighting(Part):
    """A weighting function. Subclass it, declare its `parameters` and write `weight`.

    Attributes
    ----------
    starts : int
        How many starting points the optimiser tries. Raise it if there are local optima.
    """

    starts: ClassVar[int] = 3

    def weight(self, params: Params, p: Array) -> Array:
        """Give the weight of each probability.

        Parameters
        ----------
        params : mapping
            The declared parameters in natural units, as JAX arrays.
        p : array
            Probabilities strictly between 0 and 1. The weights of 0 and 1 are 0 and 1.

        Returns
        -------
        array
            Values from 0 to 1 with the shape of `p`, computed with ``jax.numpy``.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method weight(self, params, p).")


@dataclass(frozen=True)
class OwnWeighting(Deterministic):
    function: Weighting = field(compare=False, repr=False)
    identities: tuple[Identity, ...] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "identities", (identity(self.function),))

    @property
    def name(self) -> str:
        return type(self.function).__name__

    @property
    def starts(self) -> int:
        return self.function.starts

    @property
    def components(self) -> dict[str, Part]:
        return {"weighting": self.function}

    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(self.function.parameters())

    def _weight(self, params: Params, p: Array) -> Array:
        return jnp.clip(like(self.function.weight(params, p), p), 0, 1)


def _weights(weighting: OwnWeighting, params: Params, p: Array) -> Array:
    return weighting.function.weight(params, p)


def tried(weighting: OwnWeighting) -> OwnWeighting:
    """Refuse, before any fit, a function that cannot be traced or does not give weights."""
    declared = weighting.function.parameters()
    p = np.linspace(0.001, 0.999, 50)
    if not isinstance(declared, tuple | list) or not all(
        isinstance(item, Parameter) for item in declared
    ):
        raise BayesweightError(f"{weighting.name}.parameters must return a tuple of bw.Parameter.")

    try:
        weights = runtime.run(
            _weights, weighting, {item.name: np.array(item.median, float) for item in declared}, p
        )
    except Exception as error:  # It is the user's code.
        reason = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise BayesweightError(
            f"{weighting.name}.weight failed. Write it with jax.numpy, not numpy. {reason}"
        ) from error

    if np.shape(weights) != p.shape or not np.all((weights > -1e-9) & (weights < 1 + 1e-9)):
        raise BayesweightError(
            f"{weighting.name}.weight must give a number from 0 to 1 for each p; at its medians "
            "it does not."
        )
    return weighting
