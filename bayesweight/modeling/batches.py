"""The log likelihood of many people at once."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array, Params, like, rows_of
from bayesweight.modeling.density import log_likelihood
from bayesweight.modeling.hierarchy import by_effect
from bayesweight.modeling.packed import UnitTrials, stacked_trials
from bayesweight.modeling.spec import Spec

_WORTH_A_BATCH = 4000  # Observations of padding.


class Batch(NamedTuple):
    """Subjects whose arrays have the same shapes."""

    members: Array
    data: UnitTrials


def batches(spec: Spec, subjects: Sequence[UnitTrials]) -> list[Batch]:
    """Each batch adds to the time to compile, so choosers, who are cheap, are padded to share one where that pays."""
    alike: dict[object, list[int]] = {}
    for index, data in enumerate(subjects):
        arrays, structure = jax.tree.flatten(data)
        alike.setdefault(
            structure if spec.binary else (structure, *map(np.shape, arrays)), []
        ).append(index)
    sizes = np.array([sum(map(np.size, jax.tree.leaves(data.counts))) for data in subjects])
    stacked = []
    for indices in alike.values():
        for members in _by_size(np.array(indices), sizes):
            stacked.append(Batch(members, stacked_trials([subjects[index] for index in members])))
    return stacked


def as_batched(spec: Spec, subjects: Sequence[UnitTrials]) -> list[UnitTrials]:
    """Each with the padding of their batch, and room for offsets, so that one program serves a batch's members."""
    no_effects = by_effect(spec, np.zeros(sum(spec.level_counts)))
    padded = list(subjects)
    for members, data in batches(spec, subjects):
        for row, member in enumerate(members):
            padded[member] = rows_of(data, row).under(no_effects)
    return padded


def _by_size(members: np.ndarray, sizes: np.ndarray) -> list[np.ndarray]:
    member_sizes = sizes[members]
    saved = {
        size: np.sum(member_sizes <= size) * (member_sizes.max() - size)
        for size in np.unique(member_sizes)
    }
    cut = max(saved, key=saved.__getitem__)
    if saved[cut] < _WORTH_A_BATCH:
        return [members]
    return _by_size(members[member_sizes <= cut], sizes) + _by_size(
        members[member_sizes > cut], sizes
    )


def _log_likelihood(spec: Spec, unknowns: tuple[Array, Any], data: UnitTrials) -> Array:
    """Subjects are summed in full precision, whatever that of their trials."""
    coefficients, offsets = unknowns
    return like(log_likelihood(spec, coefficients, data.with_offsets(offsets)), coefficients)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _batch_log_likelihood(spec: Spec, unknowns: tuple[Array, Any], data: UnitTrials) -> Array:
    return jax.lax.map(lambda pair: _log_likelihood(spec, *pair), (unknowns, data)).sum()


@_batch_log_likelihood.defjvp
def _batch_jvp(
    spec: Spec, primals: tuple[Any, ...], tangents: tuple[Any, ...]
) -> tuple[Array, Array]:
    # A costly model's gradient is taken while one subject's arrays are still in cache. The trials are constants.
    both = jax.value_and_grad(partial(_log_likelihood, spec))
    values, gradients = (
        jax.lax.map(lambda pair: both(*pair), primals)
        if spec.fills_cache
        else jax.vmap(both)(*primals)
    )
    return values.sum(), jax.tree.reduce(jnp.add, jax.tree.map(jnp.vdot, gradients, tangents[0]))


def total_log_likelihood(
    spec: Spec, coefficients: Array, effects: Params, subjects: list[Batch]
) -> Array:
    by_batch = (
        _batch_log_likelihood(spec, (coefficients[members], data.under(effects).offsets), data)
        for members, data in subjects
    )
    return sum(by_batch, jnp.zeros(()))
