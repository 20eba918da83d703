"""Partial pooling: a subject's coefficients are the group's plus a scaled deviation."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer.util import log_density

from bayesweight.arrays import Array, Params, like, namespace
from bayesweight.distributions.families import PriorDistribution
from bayesweight.modeling.blocks import Block
from bayesweight.modeling.density import log_likelihood, standard_normal
from bayesweight.modeling.item_effects import PLACES
from bayesweight.modeling.spec import Spec


def hyperparameters(spec: Spec) -> dict[tuple[str, str], PriorDistribution]:
    """What is learned about the group besides its mean, by (block label, role)."""
    return {(block.label, role): prior for block in spec.blocks for role, prior in block.hyperpriors}


def hyper_places(spec: Spec) -> list[tuple[Block, str, int, PriorDistribution]]:
    """Each block with the role, place and prior of each hyperparameter that governs it."""
    learned = list(enumerate(hyperparameters(spec).items()))
    return [
        (block, role, index, prior)
        for block in spec.blocks
        for index, ((label, role), prior) in learned
        if label == block.family
    ]


def scales(spec: Spec, hyper: Array) -> tuple[Array, Array]:
    """The prior sd of each group coefficient, and the sd of subjects around it.

    Deviations keep the length as set. Data say little about their fine detail, and learning it stalls NUTS.
    """
    xp = namespace(hyper)
    values = {key: own.natural(hyper[..., at, None]) for at, (key, own) in enumerate(hyperparameters(spec).items())}

    def ones(block: Block) -> Array:
        return xp.ones((*hyper.shape[:-1], block.size))

    def shape(block: Block) -> Array:
        process = block.parameter.process
        return process.stretched(values[block.parameter.name, "length"]) if process else ones(block)

    return (
        xp.concatenate([shape(block) * values.get((block.family, "amplitude"), 1.0) for block in spec.blocks], -1),
        xp.concatenate([ones(block) * values.get((block.family, "spread"), 0.0) for block in spec.blocks], -1),
    )


class Batch(NamedTuple):
    """Subjects whose arrays have the same shapes."""

    members: Array
    data: Params


def batches(subjects: Sequence[Params]) -> list[Batch]:
    by_shape: dict[object, list[int]] = {}
    for index, arrays in enumerate(subjects):
        by_shape.setdefault(tuple((name, array.shape) for name, array in arrays.items()), []).append(index)
    return [
        Batch(
            np.array(members), {name: np.stack([subjects[i][name] for i in members]) for name in subjects[members[0]]}
        )
        for members in by_shape.values()
    ]


def _log_likelihood(spec: Spec, coefficients: Array, data: Params) -> Array:
    """Subjects are summed in full precision, whatever that of their trials."""
    return like(log_likelihood(spec, coefficients, data), coefficients)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _batch_log_likelihood(spec: Spec, coefficients: Array, data: Params) -> Array:
    return jax.lax.map(lambda pair: _log_likelihood(spec, *pair), (coefficients, dict(data))).sum()


@_batch_log_likelihood.defjvp
def _batch_jvp(spec: Spec, primals: tuple[Array, Params], tangents: tuple[Array, Params]) -> tuple[Array, Array]:
    # A costly model's gradient is taken while one subject's arrays are still in cache. The trials are constants.
    both = jax.value_and_grad(partial(_log_likelihood, spec))
    arguments = (primals[0], dict(primals[1]))
    values, gradients = jax.lax.map(lambda pair: both(*pair), arguments) if spec.coarser else jax.vmap(both)(*arguments)
    return values.sum(), jnp.vdot(gradients, tangents[0])


def pooled_model(spec: Spec, subjects: list[Batch], problems: int = 0) -> None:
    count = sum(len(batch.members) for batch in subjects)
    group_scale, spread = scales(spec, numpyro.sample("hyper", standard_normal(len(hyperparameters(spec)))))
    group = numpyro.sample("group", dist.Normal(0.0, group_scale, validate_args=False).to_event(1))
    deviation = numpyro.sample("deviation", standard_normal(count, spec.size))
    coefficients = numpyro.deterministic("coefficients", group + spread * deviation)
    own = [coefficients[batch.members] for batch in subjects]
    if problems:
        sd = spec.problem_sd.natural(numpyro.sample("problem_scale", standard_normal()))
        effects = numpyro.sample("problem", dist.Normal(jnp.zeros(problems), sd, validate_args=False).to_event(1))
        own = [jnp.hstack([rows, jnp.asarray(effects)[batch.data[PLACES]]]) for rows, batch in zip(own, subjects)]
    total = sum(_batch_log_likelihood(spec, rows, batch.data) for rows, batch in zip(own, subjects))
    numpyro.factor("responses", total)


def pooled_energy(spec: Spec, sites: Params, subjects: list[Batch]) -> Array:
    return -log_density(pooled_model, (spec, subjects, len(sites.get("problem", ()))), {}, dict(sites))[0]
