"""The built-in encodings."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp

from bayesweight.arrays import Array, Params, Scalar
from bayesweight.observer.gp import CosineSeries, GaussianProcess
from bayesweight.observer.parts import Encoding
from bayesweight.parameters import Parameter

# True log odds are infinite at 0 and 1, which are ordinary stimuli.
_LEAST_OFFSET = 0.001


def _log_odds_slope(p: Array, low: Scalar, high: Scalar) -> Array:
    return -jnp.log(p + low) - jnp.log(1 - p + high)


class UniformE(Encoding):
    """Equal resources everywhere: F(p) = p."""

    def log_resources(self, params: Params, p: Array) -> Array:
        return jnp.zeros_like(p)


class UnboundedLOE(Encoding):
    """Log odds, with a fixed offset of 0.001 that keeps F(0) and F(1) finite."""

    def log_resources(self, params: Params, p: Array) -> Array:
        return _log_odds_slope(p, _LEAST_OFFSET, _LEAST_OFFSET)


class BoundedLOE(Encoding):
    """Bounded log odds: resources proportional to 1 / ((p + ``beta_1``)(1 - p + ``beta_2``))."""

    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(
            Parameter(name, 0.05, 1.5, "logit", _LEAST_OFFSET) for name in ("beta_1", "beta_2")
        )

    def log_resources(self, params: Params, p: Array) -> Array:
        return _log_odds_slope(p, params["beta_1"], params["beta_2"])


class PriorMatchedE(Encoding):
    """Efficient coding: resources proportional to the prior, whichever that is."""

    starts: ClassVar[int] = 8


@dataclass(frozen=True)
class FreeE(GaussianProcess, Encoding):
    """A Gaussian process on the log resources, centred on uniform encoding.

    Parameters
    ----------
    amplitude : float, optional
        How far the log resources may stray from flat: 1.2 by default.
    length : float, optional
        Their correlation length, on the grid's scale of 0 to 1: 0.3 by default.
    terms : int, optional
        The number of cosine terms. By default 32, and 8 for choices, which cannot inform more.
    learn_roughness : bool, optional
        Whether a fit learns how much fine detail each person's curve has. By default it does, unless
        `amplitude` or `length` is stated.
    """

    _usual = CosineSeries(amplitude=1.2, length=0.3, terms=32)

    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter("encoding", terms=self._series.terms, process=self._series),)

    def log_resources(self, params: Params, p: Array) -> Array:
        return self._series.curve(params["encoding"], p)
