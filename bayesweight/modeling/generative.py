"""The NumPyro model, which every method runs and `numpyro_model` returns.

Every unknown is normal in standard units, given those before it. The model asks `normals` for each level of them.
`NamedSites` samples a level as a site for each parameter, in natural units, and `Decentred` reparameterises it as one
vector, in coordinates that suit a sampler.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias

import jax.numpy as jnp
import numpyro
from jaxtyping import Float

from bayesweight.arrays import Array, Coefficients, Params
from bayesweight.modeling.correlations import TRAIT_ERROR
from bayesweight.modeling.hierarchy import by_effect, level_sds, scales
from bayesweight.modeling.random_effects import Root
from bayesweight.modeling.restriction import Restriction
from bayesweight.modeling.roughness import (
    FineTerms,
    curve_count,
    fine_terms,
    group_roughness,
    scaling,
)
from bayesweight.modeling.spec import Spec

Unknowns: TypeAlias = dict[str, Array]  # By level, in standard units.
Observe: TypeAlias = Callable[
    [Coefficients, Params], None
]  # Given people's coefficients and the crossed effects.


class Normals(Protocol):
    def __call__(self, level: str, centre: Array, sd: Any, offset: Any = 0.0) -> Array:
        """Sample one level. Where the data see only its sum with an `offset`, a sampler should move that sum."""


class SeparatePrior(NamedTuple):
    """Of units that are fitted apart. A group's prior, and parameters that are held still, enter by these fields."""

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
