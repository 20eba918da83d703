"""The built-in priors."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp

from bayesweight.arrays import Array, Params
from bayesweight.observer.gp import CosineSeries, GaussianProcess
from bayesweight.observer.parts import Prior
from bayesweight.parameters import Parameter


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
        Whether a fit learns how much fine detail each person's curve has. By default it does, unless
        `amplitude` or `length` is stated.
    """

    _usual = CosineSeries(amplitude=2.5, length=0.2, terms=64)

    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter("prior", terms=self._series.terms, process=self._series),)

    def log_density(self, params: Params, p: Array) -> Array:
        return self._series.curve(params["prior"], p)
