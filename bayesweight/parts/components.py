"""The built-in priors and encodings, and the Gaussian process behind the free ones."""

from dataclasses import dataclass, replace
from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array, Params, Scalar, like, namespace
from bayesweight.errors import BayesweightError, require_count
from bayesweight.parts import grid
from bayesweight.parts.base import Encoding, Prior
from bayesweight.parts.parameters import Parameter

# A Matern-1/2 Gaussian process over p, as a cosine series with standard normal coefficients.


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


# The built-in priors.


def _log_bump(p: Array, mean: Array, sd: Array) -> Array:
    return -0.5 * ((p - mean) / sd) ** 2 - jnp.log(sd)


class UniformP(Prior):
    """The uniform prior."""

    def log_density(self, params: Params, p: Array) -> Array:
        return jnp.zeros_like(p)


class GaussianP(Prior):
    """A normal prior cut to [0, 1], with parameters ``prior_mean`` and ``prior_sd``."""

    starts: ClassVar[int] = 3

    def parameters(self) -> tuple[Parameter, ...]:
        return Parameter("prior_mean", 0.5, 1.0, "logit"), Parameter(
            "prior_sd", 0.25, 0.8, "log", 0.01
        )

    def log_density(self, params: Params, p: Array) -> Array:
        return _log_bump(p, params["prior_mean"], params["prior_sd"])


class BimodalP(Prior):
    """An equal mixture of two normals cut to [0, 1].

    Its parameters are ``prior_mean_1``, ``prior_mean_2``, ``prior_sd_1`` and ``prior_sd_2``.
    """

    starts: ClassVar[int] = 6

    def parameters(self) -> tuple[Parameter, ...]:
        return (
            Parameter("prior_mean_1", 0.3, 0.6, "logit"),
            Parameter("prior_mean_2", 0.7, 0.6, "logit"),
            Parameter("prior_sd_1", 0.12, 0.7, "log", 0.01),
            Parameter("prior_sd_2", 0.12, 0.7, "log", 0.01),
        )

    def log_density(self, params: Params, p: Array) -> Array:
        return jnp.logaddexp(
            *(_log_bump(p, params[f"prior_mean_{i}"], params[f"prior_sd_{i}"]) for i in "12")
        )


@dataclass(frozen=True)
class FreeP(GaussianProcess, Prior):
    """A Gaussian process on the log prior, centred on the uniform prior.

    Parameters
    ----------
    amplitude : float, optional
        How far the log density may stray from flat: 2.5 by default.
    length : float, optional
        Its correlation length, on the grid's scale of 0 to 1: 0.2 by default.
    terms : int, optional
        The number of cosine terms. By default 64, and 8 for choices, which cannot inform more.
    learn_roughness : bool, optional
        Whether a fit learns how much fine detail each person's curve has. By default it does,
        unless `amplitude` or `length` is stated.
    """

    _usual = CosineSeries(amplitude=2.5, length=0.2, terms=64)

    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter("prior", terms=self._series.terms, process=self._series),)

    def log_density(self, params: Params, p: Array) -> Array:
        return self._series.curve(params["prior"], p)


# The built-in encodings.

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
        Whether a fit learns how much fine detail each person's curve has. By default it does,
        unless `amplitude` or `length` is stated.
    """

    _usual = CosineSeries(amplitude=1.2, length=0.3, terms=32)

    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter("encoding", terms=self._series.terms, process=self._series),)

    def log_resources(self, params: Params, p: Array) -> Array:
        return self._series.curve(params["encoding"], p)
