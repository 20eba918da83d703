"""Hamiltonian Monte Carlo with paths of random length, and jumps between known modes.

On a posterior that is nearly N(0, I) a path needs about four gradients, far fewer than NUTS spends on finding its
U-turn. The energy appears once in the program, so it is compiled once.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array
from bayesweight.execution import runtime
from bayesweight.execution.workers import Result, advance
from bayesweight.inference.mcmc.metric import Metric
from bayesweight.inference.targets import Target

_STRETCH = 32  # Moves between returns to Python, for progress and Ctrl-C.
_MOST_STEPS = 128
_DIVERGENT = 1000.0  # An error in the energy, as in Stan.
_PATHS_PER_JUMP = 2


class Walker(NamedTuple):
    x: Array
    energy: Array
    rough_energy: Array
    gradient: Array  # Of the rough energy.
    log_step: Array


class Move(NamedTuple):
    momentum: Array
    log_uniform: Array
    jitter: Array
    duration: Array  # 0 for a jump, and negative for padding.
    gain: Array  # How fast the step adapts.
    modes: Array  # From which and to which, for a jump.


class Run(NamedTuple):
    """What to ask of a chain. It tunes its step on `tuning` paths, then keeps `draws`, one every `thinning`."""

    step: float
    accept: float
    duration: float
    tuning: int
    draws: int
    thinning: int = 1


def _stretch(target: Target, walker: Walker, moves: Move, accept: Array, metric: Metric, inputs: Any) -> Any:
    steer = jax.value_and_grad(target.steering_energy)

    def transition(before: Walker, move: Move) -> tuple[Walker, dict[str, Array]]:
        jumping = move.duration == 0
        landing, log_volume = target.jump(before.x, inputs, move.modes)
        stride = jnp.exp(before.log_step) * move.jitter
        steps = jnp.where(move.duration < 0, 0, jnp.clip(jnp.round(move.duration / stride), 1, _MOST_STEPS))
        stride = jnp.where(jumping, 0.0, stride)
        total = before.rough_energy + move.momentum @ move.momentum / 2

        def leapfrog(state: tuple[Any, ...]) -> tuple[Any, ...]:
            at, momentum, force, count, _ = state
            momentum = momentum - stride / 2 * force
            x = at.x + stride * metric.forth(momentum)
            energy, gradient = steer(x, inputs)
            force = metric.back(gradient)
            momentum = momentum - stride / 2 * force
            error = jnp.nan_to_num(energy + momentum @ momentum / 2 - total, nan=jnp.inf)
            return Walker(x, energy, energy, gradient, at.log_step), momentum, force, count + 1, error

        start = before._replace(x=jnp.where(jumping, landing, before.x))
        first = (start, move.momentum, metric.back(before.gradient), jnp.zeros(()), jnp.zeros(()))
        end, momentum, _, count, error = jax.lax.while_loop(
            lambda s: (s[3] < steps) & (s[4] < _DIVERGENT), leapfrog, first
        )
        if target.steering:
            end = end._replace(energy=jax.lax.cond(steps > 0, lambda: target.energy(end.x, inputs), lambda: end.energy))
        exact_error = end.energy - before.energy + (momentum @ momentum - move.momentum @ move.momentum) / 2
        accepted = (steps > 0) & (error < _DIVERGENT) & (move.log_uniform < log_volume - exact_error)
        after = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), end, before)
        # The step answers for its own error only, since no step is short enough to mend the steering's.
        chance = jnp.exp(jnp.minimum(-error, 0))
        after = after._replace(log_step=before.log_step + move.gain * (chance - accept))
        stats = {"diverging": error >= _DIVERGENT, "n_steps": count, "chance": chance}
        stats["mismatch"] = after.energy - after.rough_energy
        return after, {"x": after.x, "gradient": after.gradient, **stats, **target.values(after.x, inputs)}

    return jax.lax.scan(transition, walker, moves)


def mode_pairs(modes: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Each jump is as likely as its reverse."""
    origin = rng.integers(modes, size=count)
    return np.column_stack([origin, (origin + rng.integers(1, max(modes, 2), count)) % modes])


def tuning_gains(paths: np.ndarray, run: Run) -> np.ndarray:
    """Robbins and Monro's, larger where acceptance is near 1 and so hardly moves."""
    size = 0.75 / np.sqrt(1 - run.accept)
    return np.where((paths >= 0) & (paths < run.tuning), size / (np.abs(paths) + 5) ** 0.7, 0.0)


def _schedule(run: Run, modes: int, rng: np.random.Generator) -> tuple[Move, np.ndarray]:
    """The moves without their momenta, and the number of each path; -1 for jumps and padding."""
    paths = np.arange(run.tuning + run.draws * run.thinning)
    if modes > 1:
        paths = np.insert(paths, np.arange(0, len(paths), _PATHS_PER_JUMP), -1)
    paths = np.insert(paths, 0, -1)  # A jump on the spot, which finds the energy there.
    used = len(paths)
    paths = np.pad(paths, (0, -used % _STRETCH), constant_values=-1)
    count = len(paths)
    duration = np.where(paths < 0, 0.0, run.duration * rng.uniform(0.4, 1.6, count))
    duration[used:] = -1
    pairs = mode_pairs(modes, count, rng)
    pairs[(duration != 0) | (np.arange(count) == 0)] = 0
    # Now and then a much shorter step, which can enter and leave the narrow parts of a posterior.
    jitter = rng.uniform(0.7, 1.2, count) * np.where(rng.random(count) < 0.05, 0.35, 1.0)
    return Move(np.empty(count), np.log(rng.random(count)), jitter, duration, tuning_gains(paths, run), pairs), paths


def _walked(
    target: Target, inputs: Any, metric: Metric, start: np.ndarray, run: Run, schedule: Move, rng: np.random.Generator
) -> Iterator[tuple[slice, Walker, dict[str, Array]]]:
    """After each stretch of the schedule: its span, the walker, and a record of each move."""
    walker = Walker(start, np.array(np.inf), np.array(np.inf), np.zeros_like(start), np.array(np.log(run.step)))
    constants, program = jax.device_put((np.array(run.accept), metric, inputs)), None
    for first in range(0, len(schedule.duration), _STRETCH):
        span = slice(first, first + _STRETCH)
        moves = Move(rng.standard_normal((_STRETCH, len(start))), *(column[span] for column in schedule[1:]))
        program = program or runtime.compiled(
            _stretch, target, walker, moves, *constants, long_running=target.long_running
        )
        walker, part = program(walker, moves, *constants)
        yield span, walker, part


def walker_at(target: Target, inputs: Any, metric: Metric, x: np.ndarray) -> Walker:
    """The energies and the gradient at a point, from the program that a warm-up has already compiled."""
    run, rng = Run(1.0, 0.5, 0.0, 0, 0), np.random.default_rng(0)  # Staying on the spot, it leaves nothing to chance.
    ((_, walker, _),) = _walked(target, inputs, metric, x, run, _schedule(run, 1, rng)[0], rng)
    return walker


def run_chain(target: Target, inputs: Any, metric: Metric, start: np.ndarray, key: np.ndarray, run: Run) -> Result:
    """A job. Besides the kept draws it gives the tuned ``step``, and each sampling path's diagnostics."""
    rng = np.random.default_rng(key)
    schedule, paths = _schedule(run, target.mode_count(inputs), rng)
    sampled = paths >= run.tuning
    kept = sampled & ((paths - run.tuning + 1) % run.thinning == 0)
    parts = []
    for span, walker, part in _walked(target, inputs, metric, start, run, schedule, rng):
        chosen = {name: kept if name in ("x", "gradient", *target.kept) else sampled for name in part}
        parts.append({name: np.asarray(rows)[chosen[name][span]] for name, rows in part.items()})
        step = np.exp(np.asarray(walker.log_step))
        advance()
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]} | {"step": step}
