"""One subject's NumPyro model: the definition of the density that every method runs."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro.infer.util import log_density

from bayesweight.arrays import Array, Params
from bayesweight.modeling.spec import Spec
from bayesweight.observer.decoder import Decoded
from bayesweight.tasks.likelihood import Percepts

Score: TypeAlias = Callable[[Spec, Array, Params], tuple[Array, Array | None]]


def by_condition(
    spec: Spec, coefficients: Array, data: Params, score: Callable[[Params, Percepts, Params], Any]
) -> Any:
    """Apply `score` to each condition's parameters, percepts and trials."""

    def one(part: Params) -> Any:
        params = spec.parameters(coefficients, part["design"])
        return score(params, spec.percepts(params, part), part)

    if len(data["design"]) == 1:  # Batched matrix products are slower, even in batches of one.
        return jax.tree.map(lambda leaf: leaf[None], one({name: array[0] for name, array in data.items()}))
    return jax.lax.map(one, dict(data))


def log_likelihood(spec: Spec, coefficients: Array, data: Params) -> tuple[Array, Array | None]:
    """The log likelihood and, for an observer, its estimate at each (condition, domain, measurement)."""

    def score(params: Params, percepts: Percepts, part: Params) -> tuple[Array, Array | None]:
        decoders = [percept.estimates for percept in percepts.values() if isinstance(percept, Decoded)]
        return spec.likelihood.log_likelihood(params, percepts, part), jnp.stack(decoders) if decoders else None

    totals, decoder = by_condition(spec, coefficients, data, score)
    return totals.sum(), decoder


def standard_normal(*shape: int) -> dist.Distribution:
    return dist.Normal(jnp.zeros(shape), 1.0, validate_args=False).to_event(len(shape))


def subject_model(spec: Spec, data: Params, mean: Array, scale: Array, score: Score = log_likelihood) -> None:
    """The coefficients' prior is N(mean, scale), which is how pooling and held parameters enter."""
    coefficients = mean + scale * numpyro.sample("z", standard_normal(spec.size))
    for name, value in spec.parameters(coefficients, data["design"].mean(axis=0)).items():
        numpyro.deterministic(name, value)
    total, decoder = score(spec, coefficients, data)
    if decoder is not None:
        numpyro.deterministic("decoder", decoder)
    numpyro.factor("responses", total)


def subject_energy(
    spec: Spec, z: Array, data: Params, mean: Array, scale: Array, score: Score = log_likelihood
) -> Array:
    """Minus the log posterior, without the prior's constant: NLL + z^2 / 2."""
    joint = log_density(subject_model, (spec, data, mean, scale, score), {}, {"z": z})[0]
    return -joint - spec.size * jnp.log(2 * jnp.pi) / 2
