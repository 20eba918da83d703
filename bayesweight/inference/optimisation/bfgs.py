"""BFGS with a backtracking line search (Nocedal & Wright, 2006), which finds every mode in the package.

It runs in one compiled loop, since a step that is driven from Python costs twice what its gradient does. After the
descent, the same loop gives the gradient at any points that are asked for, so that the objective appears once in the
program and is compiled once. JAX's own BFGS holds several copies.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from bayesweight.arrays import Array

_LONGEST_STEP = 2.0  # In prior sd, for any one coordinate.


class State(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    inverse: Array
    direction: Array
    length: Array
    descending: Array
    evaluations: Array
    probed: Array
    findings: jax.Array  # At each probe, the gradient and then the value.


def _accept(state: State, step: Array, value: Array, gradient: Array, tolerance: Array) -> State:
    change = gradient - state.gradient
    bend = step @ change
    curved = bend > 1e-12
    weight = jnp.where(curved, 1 / jnp.where(curved, bend, 1.0), 0.0)
    image = state.inverse @ change
    mixed = weight * ((1 + weight * (change @ image)) / 2 * step - image)
    inverse = state.inverse + step[:, None] * mixed + mixed[:, None] * step
    direction = -(inverse @ gradient)
    promised = -(gradient @ direction) / 2
    done = (promised < tolerance) & (state.value - value < tolerance)
    # Where the objective bends the wrong way there is nothing to learn, so lengthen the stride instead.
    length = jnp.where(curved | (state.evaluations == 0), 1.0, 2 * state.length)
    return state._replace(
        point=state.point + step,
        value=value,
        gradient=gradient,
        inverse=inverse,
        direction=direction,
        length=jnp.minimum(length, _LONGEST_STEP / (jnp.abs(direction).max() + 1e-12)),
        descending=~done,
    )


def _backtrack(state: State, slope: Array, value: Array) -> State:
    """Shorten the step to the bottom of the parabola through what is known."""
    shrink = jnp.clip(jnp.nan_to_num(-slope / (2 * (value - state.value - slope))), 0.1, 0.5)
    return state._replace(length=state.length * shrink, descending=-slope > 1e-10)


def search(
    objective: Callable[[Array], Array],
    start: Array,
    inverse: Array,
    tolerance: Array,
    most_evaluations: Array,
    probes: Array,
    probe_count: Array,
) -> tuple[Array, Array, Array, Array]:
    """Return the optimum, its value and gradient, and a row of gradient and value for each optimum + probe."""

    def advance(state: State) -> State:
        step = jnp.where(state.descending, state.length * state.direction, probes[state.probed])
        value, gradient = jax.value_and_grad(objective)(state.point + step)
        slope = state.gradient @ step
        better = jnp.isfinite(value + gradient.sum()) & (value <= state.value + 1e-4 * slope)
        recorded = state.findings.at[state.probed].set(jnp.append(gradient, value))
        state = jax.lax.switch(
            jnp.where(state.descending, jnp.where(better, 0, 1), 2),
            [
                lambda now: _accept(now, step, value, gradient, tolerance),
                lambda now: _backtrack(now, slope, value),
                lambda now: now._replace(probed=now.probed + 1),
            ],
            state._replace(findings=jnp.zeros(())),
        )
        evaluations = state.evaluations + 1
        descending = state.descending & (evaluations < most_evaluations)
        return state._replace(evaluations=evaluations, descending=descending, findings=recorded)

    zeros = jnp.zeros_like(start)
    none = jnp.zeros_like(probe_count)
    unknown = jnp.full((), jnp.inf, start.dtype)
    unit = jnp.ones((), start.dtype)
    findings = jnp.zeros((len(probes), len(start) + 1), start.dtype)
    first = State(
        start, unknown, zeros, inverse, zeros, unit, jnp.array(True), none, none, findings
    )
    last = jax.lax.while_loop(
        lambda state: state.descending | (state.probed < probe_count), advance, first
    )
    return last.point, last.value, last.gradient, last.findings
