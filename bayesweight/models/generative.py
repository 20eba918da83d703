"""The NumPyro model, which every method runs and `numpyro_model` returns.

Every unknown is normal in standard units, given those before it. The model asks `normals` for each
level of them. `NamedSites` samples a level as a site for each parameter, in natural units, and
`Decentred` reparameterises it as one vector, in coordinates that suit a sampler.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeAlias

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jaxtyping import Float
from numpyro import handlers
from numpyro.infer.util import log_density

from bayesweight.arrays import Array, Coefficients, Params, like
from bayesweight.models.binding import TRAIT_ERROR
from bayesweight.models.density import Batch, log_likelihood, total_log_likelihood
from bayesweight.models.hierarchy import (
    FineTerms,
    Restriction,
    by_effect,
    curve_count,
    fine_terms,
    group_roughness,
    level_sds,
    scales,
    scaling,
)
from bayesweight.models.random_effects import Root
from bayesweight.models.spec import Spec

Unknowns: TypeAlias = dict[str, Array]  # By level, in standard units.
# Given people's coefficients and the crossed effects.
Observe: TypeAlias = Callable[[Coefficients, Params], None]


class Normals(Protocol):
    def __call__(self, level: str, centre: Array, sd: Any, offset: Any = 0.0) -> Array:
        """Sample one level.

        Where the data see only its sum with an `offset`, a sampler should move that sum.
        """


class SeparatePrior(NamedTuple):
    """Of units that are fitted apart.

    A group's prior, and parameters that are held still, enter by these fields.
    """

    mean: Coefficients
    scale: Coefficients
    fine: FineTerms = None

    def sample(self, spec: Spec, normals: Normals) -> Unknowns:
        roughness = normals(
            "roughness", jnp.zeros((*self.mean.shape[:-1], curve_count(self.fine))), 1.0
        )
        people = normals("people", self.mean, self.scale * scaling(self.fine, roughness))
        return {"people": people, "effects": jnp.zeros(0)}


class Hierarchy(NamedTuple):
    """People vary around a group, and may share effects that are crossed with them."""

    traits: Float[Array, "person coefficient"]  # As measured; NaN for every other coefficient.
    restriction: Restriction

    def sample(self, spec: Spec, normals: Normals) -> Unknowns:
        hyper = normals("hyper", jnp.zeros(len(spec.hyperparameters)), 1.0)
        crossed_sds = normals("crossed_sds", jnp.zeros(len(spec.crossed_levels)), 1.0)
        crossed = normals(
            "crossed", jnp.zeros(sum(spec.level_counts)), level_sds(spec, crossed_sds)
        )
        shift, effects = self.restriction.split(crossed)

        group = normals("group", jnp.zeros(spec.size), scales(spec, hyper)[0], offset=shift)
        roughness = normals(
            "roughness", jnp.tile(group_roughness(spec, hyper), (len(self.traits), 1)), 1.0
        )
        root = spec.people.covariance.root(hyper)
        centre = jnp.broadcast_to(group + shift, self.traits.shape)
        sd = root.sd * scaling(fine_terms(spec, pooled=True), roughness)
        people = normals("people", centre, sd)

        if root.factor is not None:
            _correlate(root, (people - centre) / jnp.where(sd > 0, sd, 1.0))
        if any(block.is_trait for block in spec.blocks):
            _measure_traits(people, self.traits)

        return {
            "hyper": hyper,
            "crossed_sds": crossed_sds,
            "crossed": crossed,
            "effects": effects,
            "group": group,
            "roughness": roughness,
            "people": people,
        }


def _correlate(root: Root, scores: Coefficients) -> None:
    """People's sites are independent, and this turns their density into the joint one."""
    assert root.factor is not None
    independent, log_jacobian = root.decorrelated(scores)
    numpyro.factor(
        "correlated", jnp.sum(scores**2 - independent**2) / 2 + len(scores) * log_jacobian
    )
    numpyro.deterministic("correlations", root.factor @ root.factor.T)


def _measure_traits(people: Coefficients, traits: Array) -> None:
    known = ~jnp.isnan(traits)
    errors = known * (people - jnp.where(known, traits, 0.0))
    numpyro.factor("traits", -jnp.sum(errors**2) / (2 * TRAIT_ERROR**2))


def generative_model(
    spec: Spec, prior: SeparatePrior | Hierarchy, normals: Normals, observe: Observe
) -> None:
    unknowns = prior.sample(spec, normals)
    observe(unknowns["people"], by_effect(spec, unknowns["effects"]))


# The model in the coordinates in which it is fitted: a vector for each level of its unknowns.


class Centring(NamedTuple):
    """Partial centring (Papaspiliopoulos, Roberts & Skold, 2007).

    Any values leave the posterior as it is.

    At a `share` of 1 a coordinate is the unknown itself, which suits one that the data pin down. At
    0 it is the unknown's distance from its centre, which stretches with its sd. NumPyro's
    `LocScaleReparam` does the same, but takes that sd to be near 1.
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
    """Minus the log posterior, without the prior's constant: NLL + z^2 / 2.

    Each roughness follows the coefficients.
    """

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
