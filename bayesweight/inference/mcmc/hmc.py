"""Hamiltonian Monte Carlo with paths of random length (Neal, 2011), the default method's usual sampler.

On a posterior that is nearly standard normal a path needs about four gradients, far fewer than NUTS spends on finding
its U-turn. Between paths, a chain may jump from one known mode to another (Sminchisescu & Welling, 2007).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array, concatenated, rows_of
from bayesweight.execution import runtime
from bayesweight.execution.workers import advance
from bayesweight.inference.mcmc.metric import Metric
from bayesweight.inference.mcmc.target import Chain, HMCInfo, Run, Target

_BATCH = 32  # Moves between returns to Python, for progress and Ctrl-C.
_MOST_STEPS = 128
_DIVERGENT = 1000.0  # An error in the energy, as in Stan.
_PATHS_PER_JUMP = 2


class HMCState(NamedTuple):
    x: Array
    energy: Array
    surrogate_energy: Array
    gradient: Array  # Of the surrogate energy.
    log_step: Array


class Move(NamedTuple):
    """The random numbers of one path or jump. A jump is a path of no length, so that one program serves both."""

    momentum: Array
    log_uniform: Array
    jitter: Array  # Of the step.
    duration: Array  # 0 for a jump, and negative for padding.
    gain: Array  # How fast the step adapts.
    modes: Array  # From which and to which, for a jump.


def _batch(target: Target, state: HMCState, moves: Move, accept: Array, metric: Metric, inputs: Any) -> Any:
    energy_and_gradient = jax.value_and_grad(target.surrogate_energy)

    def transition(before: HMCState, move: Move) -> tuple[HMCState, Any]:
        jumping = move.duration == 0
        landing, log_jacobian = target.jump(before.x, inputs, move.modes)
        step = jnp.exp(before.log_step) * move.jitter
        steps = jnp.where(move.duration < 0, 0, jnp.clip(jnp.round(move.duration / step), 1, _MOST_STEPS))
        step = jnp.where(jumping, 0.0, step)
        hamiltonian = before.surrogate_energy + move.momentum @ move.momentum / 2

        def leapfrog(carried: tuple[Any, ...]) -> tuple[Any, ...]:
            at, momentum, force, count, _ = carried
            momentum = momentum - step / 2 * force
            x = at.x + step * metric.times(momentum)
            energy, gradient = energy_and_gradient(x, inputs)
            force = metric.transposed_times(gradient)
            momentum = momentum - step / 2 * force
            error = jnp.nan_to_num(energy + momentum @ momentum / 2 - hamiltonian, nan=jnp.inf)
            return HMCState(x, energy, energy, gradient, at.log_step), momentum, force, count + 1, error

        start = before._replace(x=jnp.where(jumping, landing, before.x))
        first = (start, move.momentum, metric.transposed_times(before.gradient), jnp.zeros(()), jnp.zeros(()))
        end, momentum, _, count, error = jax.lax.while_loop(
            lambda carried: (carried[3] < steps) & (carried[4] < _DIVERGENT), leapfrog, first
        )
        if target.has_surrogate:
            end = end._replace(energy=jax.lax.cond(steps > 0, lambda: target.energy(end.x, inputs), lambda: end.energy))
        exact_error = end.energy - before.energy + (momentum @ momentum - move.momentum @ move.momentum) / 2
        accepted = (steps > 0) & (error < _DIVERGENT) & (move.log_uniform < log_jacobian - exact_error)
        after = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), end, before)
        # The step is tuned on the integrator's error alone, since no step is short enough to mend the surrogate's.
        acceptance = jnp.exp(jnp.minimum(-error, 0))
        after = after._replace(log_step=before.log_step + move.gain * (acceptance - accept))
        info = HMCInfo(error >= _DIVERGENT, count, hamiltonian, acceptance, after.energy - after.surrogate_energy)
        return after, ((target.values(after.x, inputs), after.x, after.gradient), info)

    return jax.lax.scan(transition, state, moves)


def mode_pairs(modes: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Each jump is as likely as its reverse."""
    origin = rng.integers(modes, size=count)
    return np.column_stack([origin, (origin + rng.integers(1, max(modes, 2), count)) % modes])


def tuning_gains(paths: np.ndarray, run: Run) -> np.ndarray:
    """Those of Robbins & Monro (1951), made larger where acceptance is near 1 and so hardly responds to the step."""
    size = 0.75 / np.sqrt(1 - run.accept)
    return np.where((paths >= 0) & (paths < run.tuning), size / (np.abs(paths) + 5) ** 0.7, 0.0)


def _schedule(run: Run, modes: int, rng: np.random.Generator) -> tuple[Move, np.ndarray]:
    """The moves without their momenta, and the number of each path; -1 for jumps and padding."""
    paths = np.arange(run.tuning + run.draws * run.thinning)
    if modes > 1:
        paths = np.insert(paths, np.arange(0, len(paths), _PATHS_PER_JUMP), -1)
    paths = np.insert(paths, 0, -1)  # A jump on the spot, which finds the energy there.
    used = len(paths)
    paths = np.pad(paths, (0, -used % _BATCH), constant_values=-1)
    count = len(paths)
    duration = np.where(paths < 0, 0.0, run.duration * rng.uniform(0.4, 1.6, count))
    duration[used:] = -1
    pairs = mode_pairs(modes, count, rng)
    pairs[(duration != 0) | (np.arange(count) == 0)] = 0
    # Now and then a much shorter step, which can enter and leave the narrow parts of a posterior.
    jitter = rng.uniform(0.7, 1.2, count) * np.where(rng.random(count) < 0.05, 0.35, 1.0)
    return Move(np.empty(count), np.log(rng.random(count)), jitter, duration, tuning_gains(paths, run), pairs), paths


def _batches(
    target: Target, inputs: Any, metric: Metric, start: np.ndarray, run: Run, schedule: Move, rng: np.random.Generator
) -> Iterator[tuple[slice, HMCState, Any]]:
    """After each batch of the schedule: its span, the state, and a record of each move."""
    state = HMCState(start, np.array(np.inf), np.array(np.inf), np.zeros_like(start), np.array(np.log(run.step)))
    constants, program = jax.device_put((np.array(run.accept), metric, inputs)), None
    for first in range(0, len(schedule.duration), _BATCH):
        span = slice(first, first + _BATCH)
        moves = Move(rng.standard_normal((_BATCH, len(start))), *(column[span] for column in schedule[1:]))
        program = program or runtime.compiled(
            _batch, target, state, moves, *constants, long_running=target.long_running
        )
        state, records = program(state, moves, *constants)
        yield span, state, records


def state_at(target: Target, inputs: Any, metric: Metric, x: np.ndarray) -> HMCState:
    """The energies and the gradient at a point, from the program that a warm-up has already compiled."""
    run, rng = Run(1.0, 0.5, 0.0, 0, 0), np.random.default_rng(0)  # It stays on the spot, so nothing is random.
    ((_, state, _),) = _batches(target, inputs, metric, x, run, _schedule(run, 1, rng)[0], rng)
    return state


def run_hmc(target: Target, inputs: Any, metric: Metric, start: np.ndarray, key: np.ndarray, run: Run) -> Chain:
    rng = np.random.default_rng(key)
    schedule, paths = _schedule(run, target.mode_count(inputs), rng)
    sampled = paths >= run.tuning
    kept = sampled & run.survives_thinning(paths)
    parts = []
    for span, state, (draws, info) in _batches(target, inputs, metric, start, run, schedule, rng):
        parts.append((rows_of(draws, kept[span]), rows_of(info, sampled[span])))
        step = np.exp(np.asarray(state.log_step))
        advance()
    (values, x, gradient), info = concatenated(parts)
    return Chain(values, x, gradient, info, step)
