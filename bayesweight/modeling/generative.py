"""The NumPyro model, which every method runs and `numpyro_model` exports.

It is written once, over `Sites`, which say in what units each unknown is sampled. Fitting uses a few vectors in
standard units. `named/` reparameterises those as a site for each parameter, in natural units.
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer.util import log_density

from bayesweight.arrays import Array, Coefficients, Hyper, Params, like
from bayesweight.modeling.correlations import TRAIT_ERROR
from bayesweight.modeling.density import log_likelihood
from bayesweight.modeling.hierarchy import Batch, people_root, scales, total_log_likelihood
from bayesweight.modeling.random_effects import RandomEffect
from bayesweight.modeling.roughness import FineTerms, curve_count, rough_curves, scaled
from bayesweight.modeling.spec import Spec


def _normal(name: str, sd: Any, *shape: int) -> Array:
    return jnp.asarray(
        numpyro.sample(name, dist.Normal(jnp.zeros(shape), sd, validate_args=False).to_event(len(shape)))
    )


def trait_log_density(coefficients: Coefficients, traits: Array) -> Array:
    known = ~jnp.isnan(traits)
    return -jnp.sum(known * (coefficients - jnp.where(known, traits, 0.0)) ** 2) / (2 * TRAIT_ERROR**2)


@dataclass(frozen=True)
class Sites:
    """Each method samples one unknown, and returns it in standard units."""

    spec: Spec
    trials: Any  # One unit's, or the batches of a hierarchy.
    mean: Any = 0.0  # With `scale`, the prior of a lone unit. That is how a group's prior and held parameters enter.
    scale: Any = 1.0
    fine: FineTerms = None

    def separate(self) -> Coefficients:
        return self.mean + self.scale * scaled(self.fine, _normal("z", 1.0, self.spec.size + curve_count(self.fine)))

    def hyper(self) -> Hyper:
        return _normal("hyper", 1.0, len(self.spec.hyperparameters))

    def group(self, sd: Array) -> Coefficients:
        return _normal("group", sd, self.spec.size)

    def people(self, group: Coefficients, hyper: Hyper) -> Coefficients:
        count, curves = sum(len(batch.members) for batch in self.trials), len(rough_curves(self.spec, pooled=True))
        root = people_root(self.spec, hyper, _normal("roughness", 1.0, count, curves) if curves else np.zeros(0))
        standard = _normal("deviation", 1.0, count, self.spec.size)
        return numpyro.deterministic("coefficients", group + root.times(standard))

    def crossed(self, effect: RandomEffect, levels: int) -> Array:
        return _normal(effect.name, effect.covariance.sd(_normal(f"{effect.name}_scale", 1.0)[None]), levels)

    def traits(self, coefficients: Coefficients) -> None:
        for index, (members, data) in enumerate(self.trials):
            if data.traits is not None:
                numpyro.factor(f"traits_{index}", trait_log_density(coefficients[members], data.traits))

    def responses(self, coefficients: Coefficients, effects: Params) -> None:
        if coefficients.ndim == 1:
            numpyro.factor("responses", like(log_likelihood(self.spec, coefficients, self.trials), coefficients))
        else:
            numpyro.factor("responses", total_log_likelihood(self.spec, coefficients, effects, self.trials))


def generative_model(sites: Sites, pooled: bool) -> None:
    if not pooled:
        return sites.responses(sites.separate(), {})
    hyper = sites.hyper()
    coefficients = sites.people(sites.group(scales(sites.spec, hyper)[0]), hyper)
    sites.traits(coefficients)
    effects = {effect.name: sites.crossed(effect, count) for effect, count in sites.spec.crossed_levels.items()}
    return sites.responses(coefficients, effects)


def subject_energy(spec: Spec, z: Array, data: Any, mean: Array, scale: Array, fine: FineTerms = None) -> Array:
    """Minus the log posterior, without the prior's constant: NLL + z^2 / 2."""
    joint = log_density(generative_model, (Sites(spec, data, mean, scale, fine), False), {}, {"z": z})[0]
    return -joint - len(z) * jnp.log(2 * jnp.pi) / 2


def pooled_energy(spec: Spec, values: Params, subjects: list[Batch]) -> Array:
    return -log_density(generative_model, (Sites(spec, subjects), True), {}, dict(values))[0]
