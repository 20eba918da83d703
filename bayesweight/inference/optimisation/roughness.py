"""One unit's roughness, with its coefficients integrated out under a quadratic log likelihood (MacKay, 1992).

A joint mode would mean nothing: a larger roughness always lets smaller coefficients draw the same curve.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import minimize

from bayesweight.inference.optimisation.optimiser import Information
from bayesweight.modeling.roughness import log_roughness, scaling

_STEP = 1e-3
_STRIDE = 1.5  # In prior sd. The quadratic holds only near where it was measured.


class Roughness(NamedTuple):
    """A normal approximation to its marginal posterior, in standard units."""

    mode: Float[np.ndarray, " curve"]
    root: Float[np.ndarray, "curve curve"]

    @property
    def degrees_of_freedom(self) -> float:
        return float(len(self.mode) - np.sum(self.root**2))


class Marginal(NamedTuple):
    """The coefficients' mode `z` and the `curvature` there, both in units of their prior at the roughness `at`."""

    z: np.ndarray
    curvature: Information
    fine: Float[np.ndarray, "curve coefficient"]
    at: np.ndarray

    def ratio(self, roughness: np.ndarray) -> np.ndarray:
        """Of each coefficient's prior sd there, to that here."""
        return np.asarray(scaling(self.fine, roughness) / scaling(self.fine, self.at))

    def conditional(self, roughness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients' mean and precision under another roughness, in units of their prior there."""
        ratio = self.ratio(roughness)
        bend = self.curvature.clipped_matrix
        precision = np.eye(len(ratio)) + ratio[:, None] * bend * ratio
        return np.linalg.solve(precision, ratio * (self.z + bend @ self.z)), precision

    def energy(self, roughness: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Minus the log marginal posterior, with its gradient and its Hessian."""
        mean, precision = self.conditional(roughness)
        value = (
            roughness @ roughness + np.linalg.slogdet(precision)[1] - mean @ precision @ mean
        ) / 2
        # First by the log of each roughness, and then by its standard units.
        covariance = np.linalg.inv(precision)
        squares = mean**2 + np.diag(covariance)
        slope = self.fine @ (1 - squares)
        bend = (
            self.fine
            @ (2 * np.diag(squares) - 2 * covariance * (2 * np.outer(mean, mean) + covariance))
            @ self.fine.T
        )
        below = log_roughness(roughness + (-_STEP))
        here = log_roughness(roughness + 0)
        above = log_roughness(roughness + _STEP)
        first = (above - below) / (2 * _STEP)
        second = (above - 2 * here + below) / _STEP**2
        return (
            value,
            roughness + first * slope,
            np.diag(1 + second * slope) + np.outer(first, first) * bend,
        )

    def best(self) -> np.ndarray:
        bounds = [(centre - _STRIDE, centre + _STRIDE) for centre in self.at]
        result = minimize(
            lambda at: self.energy(at)[:2], self.at, jac=True, bounds=bounds, options={"gtol": 0.01}
        )
        return np.asarray(result.x)

    def normal(self) -> Roughness:
        return Roughness(
            self.at, Information.of(self.energy(self.at)[2] - np.eye(len(self.at))).symmetric_root
        )
