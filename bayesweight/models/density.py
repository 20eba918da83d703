"""The probability of packed trials given coefficients, for one person or many at once."""

from collections.abc import Callable, Sequence
from functools import partial, singledispatch
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array, Params, like, rows_of
from bayesweight.models.hierarchy import by_effect
from bayesweight.models.packed import PackedTrials, UnitTrials, stacked_trials
from bayesweight.models.spec import Spec
from bayesweight.parts.decoder import Decoded
from bayesweight.tasks.likelihood import Percepts

# The probability of one unit's packed trials, given its coefficients.


def single(tree: Any) -> Any:
    """The same arrays, with floats in 32 bits.

    Every likelihood is worked out in the precision of its trials.
    """
    return jax.tree.map(
        lambda leaf: leaf.astype(np.float32) if leaf.dtype.kind == "f" else leaf, tree
    )


def _parameters(spec: Spec, coefficients: Array, design: Array) -> dict[str, Array]:
    return {
        name: like(value, design) for name, value in spec.parameters(coefficients, design).items()
    }


def by_condition(
    spec: Spec,
    coefficients: Array,
    data: PackedTrials,
    score: Callable[[Params, Percepts, Params], Any],
) -> Any:
    """Apply `score` to each condition's parameters, percepts and trials."""

    def one(condition: tuple[Array, Params]) -> Any:
        params = _parameters(spec, coefficients, condition[0])
        part = condition[1]
        return score(params, spec.percepts(params, part), part)

    conditions = data.design, data.of_conditions()
    if len(data.design) == 1:  # Batched matrix products are slower, even in batches of one.
        return jax.tree.map(
            lambda leaf: leaf[None],
            one(jax.tree.map(lambda leaf: jnp.asarray(leaf[0]), conditions)),
        )
    return jax.lax.map(one, conditions)


def row_log_probabilities(spec: Spec, coefficients: Array, data: PackedTrials) -> Array:
    """(condition, pattern): each response taken on its own."""
    by_pattern = by_condition(spec, coefficients, data, spec.likelihood.pattern_log_probability)
    return data.spanning.between_conditions(by_pattern)[None] if data.spanning else by_pattern


@singledispatch
def observation_log_probabilities(spec: Spec, coefficients: Array, data: PackedTrials) -> Any:
    """Shaped as the trials' counts."""
    spanning = data.spanning
    if not spanning:
        return by_condition(spec, coefficients, data, spec.likelihood.observation_log_probability)
    rows = row_log_probabilities(spec, coefficients, data)
    if spanning.observation is None or spanning.side is None or spanning.design is None:
        return rows
    params = _parameters(spec, coefficients, spanning.design)
    size = len(spanning.counts)
    assert spec.recurring
    return spec.recurring.together(
        params, rows[0], spanning.times, spanning.observation, spanning.side, size
    )[None]


def decoders(spec: Spec, coefficients: Array, data: PackedTrials) -> Array | None:
    """For an observer, its estimate at each (condition, domain, measurement)."""

    def estimates(params: Params, percepts: Percepts, part: Params) -> Array | None:
        by_domain = [
            percept.estimates for percept in percepts.values() if isinstance(percept, Decoded)
        ]
        return jnp.stack(by_domain) if by_domain else None

    return by_condition(spec, coefficients, data, estimates)


@singledispatch
def log_likelihood(spec: Spec, coefficients: Array, data: Any) -> Array:
    if data.spanning:
        return jnp.vdot(data.counts, observation_log_probabilities(spec, coefficients, data))
    return by_condition(spec, coefficients, data, spec.likelihood.log_likelihood).sum()


# The log likelihood of many people at once.

_WORTH_A_BATCH = 4000  # Observations of padding.


class Batch(NamedTuple):
    """Subjects whose arrays have the same shapes."""

    members: Array
    data: UnitTrials


def batches(spec: Spec, subjects: Sequence[UnitTrials]) -> list[Batch]:
    """Each batch adds to the time to compile, so choosers, who are cheap, are padded to share one
    where that pays.
    """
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
    """Each with the padding of their batch, and room for offsets, so that one program serves a
    batch's members.
    """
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
    # A costly model's gradient is taken while one subject's arrays are still in cache. The trials
    # are constants.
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
