"""A Matern-1/2 Gaussian process over p, as a cosine series with standard normal coefficients."""

from dataclasses import dataclass

import numpy as np

from bayesweight.arrays import Array, Scalar, namespace
from bayesweight.errors import BayesweightError, require_count
from bayesweight.observer import grid


@dataclass(frozen=True)
class GaussianProcess:
    """It has zero mean and no constant term, since curves are normalised anyway."""

    amplitude: float
    length: float
    terms: int

    def __post_init__(self) -> None:
        require_count("terms", self.terms)
        if not all(isinstance(x, int | float) and 0 < x < np.inf for x in (self.amplitude, self.length)):
            raise BayesweightError("The amplitude and length of a Gaussian process must be positive numbers.")

    @property
    def _frequencies(self) -> np.ndarray:
        return np.pi * np.arange(1, self.terms + 1)

    def _spectrum(self, length: Scalar) -> Array:
        return (2 * length / (1 + (self._frequencies * length) ** 2)) ** 0.5

    def _basis(self, p: Array) -> Array:
        waves = namespace(p).cos(grid.position(p)[..., None] * self._frequencies)
        return waves * (np.sqrt(2) * self.amplitude * self._spectrum(self.length))

    def _curve(self, coefficients: Array, p: Array) -> Array:
        return namespace(coefficients).matmul(self._basis(p), coefficients)

    def _stretched(self, factor: Scalar) -> Array:
        """By how much each coefficient's sd changes when the length is multiplied by `factor`."""
        return self._spectrum(self.length * factor) / self._spectrum(self.length)

    def _project(self, log_curve: np.ndarray, p: np.ndarray) -> np.ndarray:
        """The coefficients that come nearest to a curve, up to a constant."""
        design = np.column_stack([self._basis(p), np.ones_like(p)])
        return np.linalg.lstsq(design, log_curve, rcond=None)[0][:-1]
