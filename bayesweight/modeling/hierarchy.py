"""Partial pooling: a subject's coefficients are the group's plus a scaled deviation."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from bayesweight.arrays import Array, Params, like, namespace
from bayesweight.distributions.families import PriorDistribution
from bayesweight.modeling.blocks import Block
from bayesweight.modeling.density import log_likelihood
from bayesweight.modeling.packed import UnitTrials, stacked_trials
from bayesweight.modeling.random_effects import Root
from bayesweight.modeling.roughness import fine_terms, group_roughness, scaling
from bayesweight.modeling.spec import Spec

_NO_SD = 1e-6  # The group has no visits. Its coefficients for them keep the layout of a person, and stay at 0.
_WORTH_A_BATCH = 4000  # Observations of padding.


def hyper_places(spec: Spec) -> list[tuple[Block, str, int, PriorDistribution]]:
    """Each block with the role, place and prior of each hyperparameter that governs it."""
    learned = list(enumerate(spec.hyperparameters.items()))
    return [
        (block, role, index, prior)
        for block in spec.blocks
        for index, ((label, role), prior) in learned
        if label == block.family and (block.hyperpriors or not block.of_visit)
    ]


def scales(spec: Spec, hyper: Array) -> tuple[Array, Array]:
    """The prior sd of each group coefficient, and the sd of subjects around it at a roughness of 1.

    Deviations keep the length as set. Data say little about their fine detail, and learning it stalls NUTS.
    """
    xp = namespace(hyper)
    values = {key: own.natural(hyper[..., at, None]) for at, (key, own) in enumerate(spec.hyperparameters.items())}

    def shape(block: Block) -> Array:
        if block.of_visit:
            return xp.full((*hyper.shape[:-1], block.size), _NO_SD)
        if process := block.parameter.process:
            return process.stretched(values[block.parameter.name, "length"])
        return xp.ones((*hyper.shape[:-1], block.size))

    of_group = xp.concatenate([shape(own) * values.get((own.family, "amplitude"), 1.0) for own in spec.blocks], -1)
    return of_group, spec.people.covariance.sd(hyper)


def people_scaling(spec: Spec, hyper: Array, rougher: Any) -> Any:
    """The factor on each coefficient's spread, for people who are so much `rougher` than the group."""
    return scaling(fine_terms(spec, pooled=True), group_roughness(spec, hyper) + rougher)


def people_root(spec: Spec, hyper: Array, rougher: Float[Array, "subject curve"]) -> Root:
    return spec.people.covariance.root(hyper)._replace(scaling=people_scaling(spec, hyper, rougher))


class Batch(NamedTuple):
    """Subjects whose arrays have the same shapes."""

    members: Array
    data: UnitTrials


def batches(spec: Spec, subjects: Sequence[UnitTrials]) -> list[Batch]:
    """Each batch adds to the time to compile, so choosers, who are cheap, are padded to share one where that pays."""
    alike: dict[object, list[int]] = {}
    for index, data in enumerate(subjects):
        arrays, structure = jax.tree.flatten(data)
        alike.setdefault(structure if spec.binary else (structure, *map(np.shape, arrays)), []).append(index)
    sizes = np.array([sum(map(np.size, jax.tree.leaves(data.counts))) for data in subjects])
    groups = [own for members in alike.values() for own in _by_size(np.array(members), sizes)]
    return [Batch(members, stacked_trials([subjects[index] for index in members])) for members in groups]


def _by_size(members: np.ndarray, sizes: np.ndarray) -> list[np.ndarray]:
    own = sizes[members]
    saved = {size: np.sum(own <= size) * (own.max() - size) for size in np.unique(own)}
    if saved[cut := max(saved, key=saved.__getitem__)] < _WORTH_A_BATCH:
        return [members]
    return _by_size(members[own <= cut], sizes) + _by_size(members[own > cut], sizes)


def _log_likelihood(spec: Spec, unknowns: tuple[Array, Any], data: UnitTrials) -> Array:
    """Subjects are summed in full precision, whatever that of their trials."""
    coefficients, offsets = unknowns
    return like(log_likelihood(spec, coefficients, data.with_offsets(offsets)), coefficients)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _batch_log_likelihood(spec: Spec, unknowns: tuple[Array, Any], data: UnitTrials) -> Array:
    return jax.lax.map(lambda pair: _log_likelihood(spec, *pair), (unknowns, data)).sum()


@_batch_log_likelihood.defjvp
def _batch_jvp(spec: Spec, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    # A costly model's gradient is taken while one subject's arrays are still in cache. The trials are constants.
    both = jax.value_and_grad(partial(_log_likelihood, spec))
    values, gradients = jax.lax.map(lambda pair: both(*pair), primals) if spec.fills_cache else jax.vmap(both)(*primals)
    return values.sum(), jax.tree.reduce(jnp.add, jax.tree.map(jnp.vdot, gradients, tangents[0]))


def total_log_likelihood(spec: Spec, coefficients: Array, effects: Params, subjects: list[Batch]) -> Array:
    each = (
        _batch_log_likelihood(spec, (coefficients[own], data.under(effects).offsets), data) for own, data in subjects
    )
    return sum(each, jnp.zeros(()))
