"""Where an observer's response distribution is evaluated, and how an interval's mass follows from that.

A coarse scale has few bin edges, and they are all used. A fine one has a thousand, far more than a
distribution this smooth needs. Its distribution function is then a quadratic B-spline over fewer
knots: still monotone from 0 to 1, and wider by a known variance, which is taken off beforehand.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array
from bayesweight.observer import grid

# Knots crowd where responses do: a mixture of an arcsine, a uniform and a Cauchy at one half.
_AT_ENDS = 0.85
_EVEN = 0.1
_AT_HALF = 0.05
_HALF_WIDTH = 0.04
_HALF_TOTAL = 2 * float(np.arctan(0.5 / _HALF_WIDTH))


def _position(p: np.ndarray) -> np.ndarray:
    near_half = 0.5 + np.arctan((p - 0.5) / _HALF_WIDTH) / _HALF_TOTAL
    return _AT_ENDS * grid.position(p) + _EVEN * p + _AT_HALF * near_half


def _density(p: Array) -> Array:
    near_half = _HALF_WIDTH / (_HALF_WIDTH**2 + (p - 0.5) ** 2) / _HALF_TOTAL
    return _AT_ENDS / (np.pi * jnp.sqrt(p * (1 - p) + 1e-9)) + _EVEN + _AT_HALF * near_half


class ResponseSpline(NamedTuple):
    points: np.ndarray
    spline: bool

    def stencil(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(interval, term) indices and factors: mass = sum of factor x CDF[index]."""
        (below, take) = self._cdf_stencil(lower)
        (above, give) = self._cdf_stencil(upper)
        return np.hstack([below, above]), np.hstack([-take, give])

    def _cdf_stencil(self, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not self.spline:
            return np.searchsorted(self.points, at - 1e-10)[:, None], np.ones((len(at), 1))
        last = len(self.points) - 1
        position = _position(at) * last
        nearest = np.round(position).astype(int)
        offset = position - nearest
        factors = np.column_stack(
            [(0.5 - offset) ** 2 / 2, 0.75 - offset**2, (0.5 + offset) ** 2 / 2]
        )
        factors[(at == 0) | (at == 1)] = (0, 1, 0)
        return np.clip(nearest[:, None] + (-1, 0, 1), 0, last), factors

    def narrowed(self, centres: Array, variances: Array) -> Array:
        """The variances that the spline will widen to these, as far as that is possible."""
        if not self.spline:
            return variances
        added = (_density(centres) * (len(self.points) - 1)) ** -2 / 4
        # This is variances - added while that is large, and levels off smoothly where it would reach 0.
        rest = variances - added
        return (rest + jnp.sqrt(rest**2 + added**2 / 2)) / 2


def knots_for(edges: np.ndarray, most: int) -> ResponseSpline:
    if len(edges) <= most:
        return ResponseSpline(edges, False)
    fine = grid.edges(20_000)
    return ResponseSpline(np.interp(np.linspace(0, 1, most), _position(fine), fine), True)
