"""Langevin dynamics with little friction, which is the default method's sampler for a hierarchy of choices.

With thousands of coordinates, HMC accepts only short steps and short paths, and so crosses a long ridge by a random
walk. These dynamics keep their momentum, and reject nothing. The BAOAB splitting (Leimkuhler & Matthews, 2013) samples
a normal exactly at any stable step. For other targets its error is second order in the step, which is therefore set by
the error in the energy per coordinate. A step that errs by more, as at a wall, is taken again in smaller pieces.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array, concatenated, rows_of
from bayesweight.execution import runtime
from bayesweight.execution.workers import advance
from bayesweight.inference.mcmc.hmc import tuning_gains
from bayesweight.inference.mcmc.metric import Metric
from bayesweight.inference.mcmc.target import Chain, HMCInfo, Run, Target

_BATCH = 16  # Paths between returns to Python, for progress and Ctrl-C. A path is the steps from one draw to the next.
_PERSISTENCE = 12.0  # The time in which friction takes the momentum down by a factor of e.
_TOLERANCE = 0.07  # The most that a step may err in the energy, in nats, over the root of the number of coordinates.
_MOST_PIECES = 32
_MOST_STEPS = 64  # In a path.


class LangevinState(NamedTuple):
    x: Array
    momentum: Array
    energy: Array
    gradient: Array
    force: Array  # The gradient, in the metric's coordinates.


def _piece(
    target: Target, inputs: Any, metric: Metric, at: LangevinState, step: Array, friction: Array, noise: Array
) -> tuple[LangevinState, Array]:
    """With the change in the total energy that the friction and its noise do not explain."""
    before = at.momentum - step / 2 * at.force
    after = jnp.exp(-friction) * before + jnp.sqrt(-jnp.expm1(-2 * friction)) * noise
    x = at.x + step / 2 * metric.times(before + after)
    energy, gradient = jax.value_and_grad(target.surrogate_energy)(x, inputs)
    force = metric.transposed_times(gradient)
    momentum = after - step / 2 * force
    kinetic = jnp.sum(before**2 - at.momentum**2 + momentum**2 - after**2) / 2
    return LangevinState(x, momentum, energy, gradient, force), energy - at.energy + kinetic


def _step(
    target: Target, inputs: Any, metric: Metric, start: LangevinState, step: Array, key: Array
) -> tuple[LangevinState, Array, Array]:
    """With the pieces that it took, and whether even the smallest diverged, in which case it turns back."""
    noise, tolerance = jax.random.normal(key, start.x.shape, jnp.float32), _TOLERANCE * np.sqrt(len(start.x))

    def in_more_pieces(tried: Any) -> Any:
        pieces = jnp.maximum(2 * tried[1], 1)

        def advanced(index: Array, carried: tuple[LangevinState, Array]) -> tuple[LangevinState, Array]:
            friction = jnp.where(index == 0, step / _PERSISTENCE, 0.0)
            end, error = _piece(target, inputs, metric, carried[0], step / pieces, friction, noise)
            return end, carried[1] + error

        end, error = jax.lax.fori_loop(0, pieces, advanced, (start, jnp.zeros(())))
        return end, pieces, ~((jnp.abs(error) < tolerance) | (step == 0))

    end, pieces, diverging = jax.lax.while_loop(
        lambda tried: tried[2] & (tried[1] < _MOST_PIECES), in_more_pieces, (start, jnp.array(0), jnp.array(True))
    )
    turned = start._replace(momentum=-start.momentum)
    return jax.tree.map(lambda old, new: jnp.where(diverging, old, new), turned, end), pieces, diverging


def _batch(target: Target, state: Any, moves: tuple[Array, ...], accept: Array, metric: Metric, inputs: Any) -> Any:
    def path(carried: tuple[LangevinState, Array], move: tuple[Array, ...]) -> tuple[Any, Any]:
        (start, log_step), (key, duration, gain) = carried, move
        steps = jnp.where(duration < 0, 0, jnp.clip(jnp.round(duration / jnp.exp(log_step)), 1, _MOST_STEPS))
        step = jnp.where(duration == 0, 0.0, jnp.exp(log_step))

        def stepped(index: Array, so_far: tuple[LangevinState, Array]) -> tuple[LangevinState, Array]:
            end, pieces, diverging = _step(target, inputs, metric, so_far[0], step, jax.random.fold_in(key, index))
            return end, so_far[1] + jnp.array([2 * pieces - 1, pieces == 1, diverging])

        end, (gradients, whole, diverged) = jax.lax.fori_loop(0, steps.astype(int), stepped, (start, jnp.zeros(3)))
        acceptance = whole / jnp.maximum(steps, 1)
        info = HMCInfo(diverged > 0, gradients, end.energy + end.momentum @ end.momentum / 2, acceptance, jnp.zeros(()))
        draw = target.values(end.x, inputs), end.x, end.gradient
        return (end, log_step + gain * (acceptance - accept)), (draw, info)

    return jax.lax.scan(path, state, moves)


def run_langevin(target: Target, inputs: Any, metric: Metric, start: np.ndarray, key: np.ndarray, run: Run) -> Chain:
    """Here the acceptance rate is the share of steps that are taken whole. Nothing corrects a surrogate."""
    rng, count = np.random.default_rng(key), run.tuning + run.draws * run.thinning
    # Path -1 has no length, and finds the energy at the start. Those beyond the count are padding.
    paths = np.arange(-1, count + -(count + 1) % _BATCH)
    durations = np.select([paths < 0, paths < count], [0.0, run.duration], -1.0)
    schedule = rng.integers(2**32, size=(len(paths), 2), dtype=np.uint32), durations, tuning_gains(paths, run)
    sampled = (paths >= run.tuning) & (paths < count)
    kept = sampled & run.survives_thinning(paths)
    at = LangevinState(start, rng.standard_normal(len(start)), np.zeros(()), 0 * start, 0 * start)
    state, constants = (at, np.array(np.log(run.step))), jax.device_put((np.array(run.accept), metric, inputs))
    parts, program = [], None
    for first in range(0, len(paths), _BATCH):
        moves = rows_of(schedule, span := slice(first, first + _BATCH))
        program = program or runtime.compiled(_batch, target, state, moves, *constants, long_running=True)
        state, (draws, info) = program(state, moves, *constants)
        parts.append((rows_of(draws, kept[span]), rows_of(info, sampled[span])))
        advance((first + _BATCH) / len(paths))
    (values, x, gradient), info = concatenated(parts)
    return Chain(values, x, gradient, info, np.exp(np.asarray(state[1])))
