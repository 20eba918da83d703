"""One subject's NumPyro model: the definition of the density that every method runs."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer.util import log_density

from bayesweight.arrays import Array, Params, like
from bayesweight.modeling.item_effects import with_item_effects
from bayesweight.modeling.spanning import between_conditions, of_conditions, spanning_arrays
from bayesweight.modeling.spec import Spec
from bayesweight.observer.decoder import Decoded
from bayesweight.tasks.likelihood import Percepts


def single(tree: Any) -> Any:
    """The same arrays, with floats in 32 bits. Every likelihood is worked out in the precision of its trials."""
    return jax.tree.map(lambda leaf: leaf.astype(np.float32) if leaf.dtype.kind == "f" else leaf, tree)


def _parameters(spec: Spec, coefficients: Array, design: Array) -> dict[str, Array]:
    return {name: like(value, design) for name, value in spec.parameters(coefficients, design).items()}


def by_condition(
    spec: Spec, coefficients: Array, data: Params, score: Callable[[Params, Percepts, Params], Any]
) -> Any:
    """Apply `score` to each condition's parameters, percepts and trials."""

    def one(part: Params) -> Any:
        params = _parameters(spec, coefficients, part["design"])
        return score(params, spec.percepts(params, part), part)

    effects = like(coefficients[spec.size :], data["design"])
    parts = of_conditions(with_item_effects(data, effects) if len(effects) else data)
    if len(data["design"]) == 1:  # Batched matrix products are slower, even in batches of one.
        return jax.tree.map(lambda leaf: leaf[None], one({name: array[0] for name, array in parts.items()}))
    return jax.lax.map(one, parts)


def row_log_probabilities(spec: Spec, coefficients: Array, data: Params) -> Array:
    """(condition, pattern): each response taken on its own."""
    found = by_condition(spec, coefficients, data, spec.likelihood.pattern_log_probability)
    return between_conditions(found, spanning)[None] if (spanning := spanning_arrays(data)) else found


def observation_log_probabilities(spec: Spec, coefficients: Array, data: Params) -> Array:
    """(condition, observation)."""
    if not (spanning := spanning_arrays(data)):
        return by_condition(spec, coefficients, data, spec.likelihood.observation_log_probability)
    rows = row_log_probabilities(spec, coefficients, data)
    if "observation" not in spanning:
        return rows
    return spec.likelihood.together(_parameters(spec, coefficients, spanning["design"]), rows[0], spanning)[None]


def decoders(spec: Spec, coefficients: Array, data: Params) -> Array | None:
    """For an observer, its estimate at each (condition, domain, measurement)."""

    def estimates(params: Params, percepts: Percepts, part: Params) -> Array | None:
        found = [percept.estimates for percept in percepts.values() if isinstance(percept, Decoded)]
        return jnp.stack(found) if found else None

    return by_condition(spec, coefficients, data, estimates)


@singledispatch
def log_likelihood(spec: Spec, coefficients: Array, data: Params) -> Array:
    if spanning := spanning_arrays(data):
        return spanning["count"] @ observation_log_probabilities(spec, coefficients, data)[0]
    return by_condition(spec, coefficients, data, spec.likelihood.log_likelihood).sum()


def standard_normal(*shape: int) -> dist.Distribution:
    return dist.Normal(jnp.zeros(shape), 1.0, validate_args=False).to_event(len(shape))


def subject_model(spec: Spec, data: Params, mean: Array, scale: Array) -> Array:
    """The coefficients' prior is N(mean, scale), which is how pooling and held parameters enter."""
    coefficients = mean + scale * numpyro.sample("z", standard_normal(spec.size))
    numpyro.factor("responses", like(log_likelihood(spec, coefficients, data), coefficients))
    return coefficients


def subject_energy(spec: Spec, z: Array, data: Params, mean: Array, scale: Array) -> Array:
    """Minus the log posterior, without the prior's constant: NLL + z^2 / 2."""
    joint = log_density(subject_model, (spec, data, mean, scale), {}, {"z": z})[0]
    return -joint - spec.size * jnp.log(2 * jnp.pi) / 2
