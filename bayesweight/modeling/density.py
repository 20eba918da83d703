"""The probability of one unit's packed trials, given its coefficients."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array, Params, like
from bayesweight.modeling.packed import PackedTrials
from bayesweight.modeling.spec import Spec
from bayesweight.observer.decoder import Decoded
from bayesweight.tasks.likelihood import Percepts


def single(tree: Any) -> Any:
    """The same arrays, with floats in 32 bits. Every likelihood is worked out in the precision of its trials."""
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
