"""A Matern-1/2 Gaussian process over p, as a cosine series with standard normal coefficients."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bayesweight.arrays import Array, Scalar, like, namespace
from bayesweight.errors import BayesweightError, require_count
from bayesweight.observer import grid


@dataclass(frozen=True)
class CosineSeries:
    """It has zero mean and no constant term, since curves are normalised anyway."""

    amplitude: float
    length: float
    terms: int
    learns_roughness: bool = False

    @property
    def frequencies(self) -> np.ndarray:
        return np.pi * np.arange(1, self.terms + 1)

    def spectrum(self, length: Scalar) -> Array:
        return (2 * length / (1 + (self.frequencies * length) ** 2)) ** 0.5

    def basis(self, p: Array) -> Array:
        waves = namespace(p).cos(grid.position(p)[..., None] * self.frequencies)
        return waves * (np.sqrt(2) * self.amplitude * self.spectrum(self.length))

    def curve(self, coefficients: Array, p: Array) -> Array:
        """From the coefficients of as many of the first terms as are given."""
        basis = replace(self, terms=len(coefficients)).basis(p)
        return namespace(coefficients).matmul(like(basis, coefficients), coefficients)

    def stretched(self, factor: Scalar) -> Array:
        """By how much each coefficient's sd changes when the length is multiplied by `factor`."""
        return self.spectrum(self.length * factor) / self.spectrum(self.length)

    def project(self, log_curve: np.ndarray, p: np.ndarray) -> np.ndarray:
        """The coefficients that come nearest to a curve, up to a constant."""
        design = np.column_stack([self.basis(p), np.ones_like(p)])
        return np.linalg.lstsq(design, log_curve, rcond=None)[0][:-1]


@dataclass(frozen=True)
class GaussianProcess:
    """The settings that the free parts share."""

    amplitude: float | None = None
    length: float | None = None
    terms: int | None = None
    learn_roughness: bool | None = None

    _usual: ClassVar[CosineSeries]

    def __post_init__(self) -> None:
        unstated = self.amplitude is None and self.length is None
        usual = {
            "amplitude": self._usual.amplitude,
            "length": self._usual.length,
            "learn_roughness": unstated,
        }
        for name in usual:
            if getattr(self, name) is None:
                object.__setattr__(self, name, usual[name])
        require_count("terms", self._series.terms)
        if not all(
            isinstance(x, int | float) and 0 < x < np.inf for x in (self.amplitude, self.length)
        ):
            raise BayesweightError(
                "The amplitude and length of a Gaussian process must be positive numbers."
            )
        if not isinstance(self.learn_roughness, bool):
            raise BayesweightError("learn_roughness must be True or False.")

    @property
    def _series(self) -> CosineSeries:
        terms = self._usual.terms if self.terms is None else self.terms
        return CosineSeries(
            self.amplitude or 0.0, self.length or 0.0, terms, bool(self.learn_roughness)
        )
