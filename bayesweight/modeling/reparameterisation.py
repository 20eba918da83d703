"""The model in the coordinates in which it is fitted: a vector for each level of its unknowns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.infer.util import log_density

from bayesweight.arrays import Array, Coefficients, Params, like
from bayesweight.modeling.batches import Batch, total_log_likelihood
from bayesweight.modeling.density import log_likelihood
from bayesweight.modeling.generative import Hierarchy, SeparatePrior, Unknowns, generative_model
from bayesweight.modeling.roughness import FineTerms
from bayesweight.modeling.spec import Spec


class Centring(NamedTuple):
    """Partial centring (Papaspiliopoulos, Roberts & Skold, 2007). Any values leave the posterior as it is.

    At a `share` of 1 a coordinate is the unknown itself, which suits one that the data pin down. At 0 it is the
    unknown's distance from its centre, which stretches with its sd. NumPyro's `LocScaleReparam` does the same, but
    takes that sd to be near 1.
    """

    share: Array
    usual_sd: Array  # Never 0.


def _normal(name: str, mean: Array, sd: Any) -> Array:
    return jnp.asarray(
        numpyro.sample(name, dist.Normal(mean, sd, validate_args=False).to_event(mean.ndim))
    )


@dataclass(frozen=True)
class Decentred:
    """A site for each level. One that has no centring is standard normal."""

    centrings: Mapping[str, Centring] = field(default_factory=dict)

    def __call__(self, level: str, centre: Array, sd: Any, offset: Any = 0.0) -> Array:
        if not centre.size:
            return centre
        if level not in self.centrings:
            return centre + sd * _normal(level, jnp.zeros(centre.shape), 1.0)
        share, usual_sd = self.centrings[level]
        log_ratio = jnp.log(jnp.where(sd > 0, sd / usual_sd, 1.0))
        mean = share * (centre + offset)
        coordinate = _normal(level, mean, usual_sd * jnp.exp(share * log_ratio))
        return centre + (sd > 0) * jnp.exp((1 - share) * log_ratio) * (coordinate - mean)


def subject_energy(
    spec: Spec, z: Array, data: Any, mean: Array, scale: Array, fine: FineTerms = None
) -> Array:
    """Minus the log posterior, without the prior's constant: NLL + z^2 / 2. Each roughness follows the coefficients."""

    def observe(coefficients: Coefficients, effects: Params) -> None:
        numpyro.factor("response", like(log_likelihood(spec, coefficients, data), coefficients))

    arguments = (spec, SeparatePrior(mean, scale, fine), Decentred(), observe)
    coordinates = {"people": z[: spec.size], "roughness": z[spec.size :]}
    return (
        -log_density(generative_model, arguments, {}, coordinates)[0]
        - len(z) * jnp.log(2 * jnp.pi) / 2
    )


def pooled_log_density(
    spec: Spec,
    hierarchy: Hierarchy,
    centrings: Mapping[str, Centring],
    coordinates: Unknowns,
    batches: list[Batch],
) -> Array:
    def observe(coefficients: Coefficients, effects: Params) -> None:
        numpyro.factor("response", total_log_likelihood(spec, coefficients, effects, batches))

    return log_density(
        generative_model, (spec, hierarchy, Decentred(centrings), observe), {}, coordinates
    )[0]


def pooled_unknowns(
    spec: Spec, hierarchy: Hierarchy, centrings: Mapping[str, Centring], coordinates: Unknowns
) -> Unknowns:
    with handlers.block(), handlers.substitute(data=coordinates):
        return hierarchy.sample(spec, Decentred(centrings))
