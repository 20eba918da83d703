"""Any smooth rising weighting function. It describes as much as an observer does, and explains nothing."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit

from bayesweight.arrays import Array, Params
from bayesweight.observer.gp import CosineSeries
from bayesweight.parameters import Parameter
from bayesweight.weighting.base import log_odds
from bayesweight.weighting.parametric import LILO

# The grid over log odds, beyond which the slope stays as it is.
_HALF_CELLS = 56
_STEP = 0.125


@dataclass(frozen=True)
class FreeW(LILO):
    """LILO, with a Gaussian process on the log of its slope."""

    amplitude: float = 0.6
    length: float = 0.3
    terms: int = 24

    @property
    def _series(self) -> CosineSeries:
        return CosineSeries(self.amplitude, self.length, self.terms)

    def parameters(self) -> tuple[Parameter, ...]:
        return *super().parameters(), Parameter("steepness", terms=self.terms, process=self._series)

    def parts(self) -> dict[str, tuple[Parameter, ...]]:
        return {"weighting": self.parameters()}

    def _weight(self, params: Params, p: Array) -> Array:
        centres = expit((np.arange(-_HALF_CELLS, _HALF_CELLS) + 0.5) * _STEP)
        rises = _STEP * params["gamma"] * jnp.exp(self._series.curve(params["steepness"], centres))
        heights = jnp.cumsum(rises) - rises
        position = log_odds(p, 1e-15) / _STEP + _HALF_CELLS
        cell = jnp.clip(jnp.floor(position).astype(int), 0, len(centres) - 1)
        return jax.nn.sigmoid(
            params["intercept"]
            + heights[cell]
            - heights[_HALF_CELLS]
            + (position - cell) * rises[cell]
        )
