"""One chain for one round: the job that a worker runs."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array, concatenated, rows_of
from bayesweight.execution import runtime
from bayesweight.execution.workers import advance
from bayesweight.inference.mcmc.kernels import Kernel, StepInfo, Target, Tuning

_BATCH = 25  # Draws between returns to Python, for progress and Ctrl-C.
_MOST_SHORTENING = 0.25  # Of the log step size, in one draw.
# MCLMC needs room to turn, so a smaller posterior gets spare coordinates that are standard normal.
_LEAST_SIZE = 6


class Run(NamedTuple):
    draws: int
    thinning: int  # Steps for each draw.
    # Draws so far. The longer a step size has been tuned, the less it changes; at infinity, no
    # more.
    tuned_for: float


class Draws(NamedTuple):
    """Every array has a leading axis of draws."""

    values: dict[str, Any]
    position: Array
    gradient: Array
    log_density: Array
    step_size: Array
    error: Array  # The mean, over the steps since the last draw.
    diverging: Array  # Their share.
    last_step: StepInfo


class _Order(NamedTuple):
    """For one draw."""

    key: Array
    steps: Array  # 0 for padding.
    gain: Array  # How fast the step size adapts.
    for_jump: Array  # Uniform numbers: the first accepts a jump, and the others choose it.


def _draw(
    kernel: Kernel, target: Target, inputs: Any, data: Any, size: int, carried: Any, order: _Order
) -> Any:
    state, tuning = carried

    def logdensity_fn(position: Array) -> Array:
        spare = position[size:]
        return target.log_density(position[:size], inputs, data) - spare @ spare / 2

    # Step 0 is a Metropolis jump to another mode or, where the density is not yet known, on the
    # spot. As it is a step of no length, the program needs only one copy of the gradient, which is
    # slow to compile.
    started = jnp.isfinite(state.logdensity)
    landing, log_jacobian = target.jump(state.position[:size], inputs, order.for_jump[1:])
    landing = jnp.where(started, landing, state.position[:size])
    landed = state._replace(position=state.position.at[:size].set(landing), logdensity=0.0)
    least_to_land = state.logdensity - log_jacobian + jnp.log(order.for_jump[0])

    def step(index: Array, carried: Any) -> Any:
        before, error, diverging, _ = carried
        jumping = index == 0
        start = jax.tree.map(partial(jnp.where, jumping), landed, before)
        this_step = tuning._replace(step_size=jnp.where(jumping, 0.0, tuning.step_size))
        after, info = kernel.step(
            target, jax.random.fold_in(order.key, index), start, logdensity_fn, this_step
        )
        refused = jumping & (info.diverging | (after.logdensity < least_to_land))
        after = jax.tree.map(partial(jnp.where, refused), before, after)
        weight = ~jumping / order.steps
        return after, error + weight * info.error, diverging + weight * info.diverging, info

    jumps = (order.steps > 0) & (target.has_jumps(inputs) | ~started)
    zero = jnp.zeros(())
    first = (state, zero, zero, StepInfo(zero, jnp.array(False), jnp.zeros((), int), zero))
    state, error, diverging, info = jax.lax.fori_loop(
        jnp.where(jumps, 0, 1), order.steps + 1, step, first
    )

    shortening = order.gain * (error / tuning.tolerance - 1) / kernel.error_power
    step_size = tuning.step_size * jnp.exp(-jnp.minimum(shortening, _MOST_SHORTENING))
    position, spare = jnp.split(state.position, [size])
    draw = Draws(
        values=target.values(position, inputs),
        position=position,
        gradient=state.logdensity_grad[:size],
        log_density=state.logdensity + spare @ spare / 2,
        step_size=step_size,
        error=error,
        diverging=diverging,
        last_step=info,
    )
    return (state, tuning._replace(step_size=step_size)), draw


def _batch(
    static: tuple[Kernel, Target, int], carried: Any, orders: _Order, inputs: Any, data: Any
) -> Any:
    kernel, target, size = static
    return jax.lax.scan(partial(_draw, kernel, target, inputs, data, size), carried, orders)


def run_chain(
    kernel: Kernel,
    target: Target,
    inputs: Any,
    data: Any,
    tuning: Tuning,
    start: np.ndarray,
    seed: int,
    run: Run,
) -> Draws:
    rng = np.random.default_rng(seed)
    spare = max(_LEAST_SIZE - len(start), 0)
    state = kernel.blank_state(np.r_[start, rng.standard_normal(spare)], rng)
    ridges = tuning.ridges._replace(
        directions=np.pad(tuning.ridges.directions, ((0, spare), (0, 0)))
    )
    tuning = Tuning(np.r_[tuning.scale, np.ones(spare)], ridges, *map(np.array, tuning[2:]))
    carried = (state, tuning)
    constants = jax.device_put((inputs, data))
    program = None
    batches = []
    for first in range(0, run.draws, _BATCH):
        numbers = np.arange(first, first + _BATCH)
        wanted = numbers < run.draws
        orders = _Order(
            key=rng.integers(2**32, size=(_BATCH, 2), dtype=np.uint32),
            steps=wanted * run.thinning,
            gain=wanted
            * 6
            / (run.tuned_for + numbers + 10),  # It falls as that of Robbins & Monro (1951) does.
            for_jump=rng.random((_BATCH, 3)),
        )
        if program is None:
            program = runtime.compiled(
                _batch, (kernel, target, len(start)), carried, orders, *constants, long_running=True
            )
        carried, draws = program(carried, orders, *constants)
        batches.append(rows_of(draws, wanted))
        advance(min((first + _BATCH) / run.draws, 1.0))
    return concatenated(batches)


def _log_densities(target: Target, positions: Array, inputs: Any, data: Any) -> Array:
    return jax.lax.map(lambda position: target.log_density(position, inputs, data), positions)


def log_densities(target: Target, positions: np.ndarray, inputs: Any, data: Any) -> np.ndarray:
    return runtime.run(_log_densities, target, positions, inputs, data)
