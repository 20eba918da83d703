"""The one driver: it runs chains in rounds until they pass their checks.

Each round is a batch of jobs, so it can run on any executor and be resumed.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesweight.arrays import concatenated, joined, rows_of, stacked_records
from bayesweight.execution.workers import Procedure
from bayesweight.inference.mcmc.chain import Draws, Run, log_densities, run_chain
from bayesweight.inference.mcmc.diagnostics import Mixing, mixing
from bayesweight.inference.mcmc.kernels import Kernel, Ridges, Target, Tuning

_SCALE_WEIGHT = 10  # The scale so far counts as this many draws.
_RIDGE_DRAWS = 100  # Fewer show none.
_ROUNDING_CHECKS = 8  # Draws.
# In nats, for each root of a dimension. It is about a third of MCLMC's own error.
_MOST_ROUNDING = 0.008
_DECOHERENCES = (2.0, 80.0)
# Draws. A step size that is still tuned after warm-up changes as slowly as it would after these.
_WARM = 100
_STRICTER = 2.5  # What the tolerance is divided by, after a round with too many errors.
_LONG_RECORD = 600  # Draws of a chain, beyond which every other one is dropped.
# Once the last verdict is good, chains run for at most this many times as long for the others.
_GRACE = 1.5


class Effort(NamedTuple):
    """Counts of draws are for each chain."""

    kernel: Kernel
    tolerance: float
    windows: tuple[int, ...]  # The draws in each round of warm-up.
    draws: int
    thinning: int  # At first. It doubles as chains grow.
    most_steps: float
    most_r_hat: float
    least_ess: float
    wanted_ess: float  # For the last verdict. Chains go on for this, but pass without it.


class Chains(NamedTuple):
    """Where some chains stand, between rounds."""

    target: Target
    inputs: Any
    data: Any
    exact_data: Any  # In float64, until `data` is known to serve; then None.
    positions: np.ndarray
    scale: np.ndarray
    rng: np.random.Generator
    step_size: float = 0.2
    decoherence: float = 4.0
    ridges: Ridges | None = None


class Sampled(NamedTuple):
    draws: Draws  # By (chain, draw).
    sound: bool  # Whether the steps were short enough.
    mixing: Mixing  # With `converged`, for each thing that the target watches.
    converged: np.ndarray


def _of_draws(draws: Draws, which: slice) -> Draws:
    return rows_of(draws, (slice(None), which))


def _round(chains: Chains, effort: Effort, run: Run) -> Procedure[tuple[Chains, Draws]]:
    """The chains where they end, and their draws by (chain, draw)."""
    rank = min(effort.kernel.ridge_count, len(chains.scale))
    ridges = chains.ridges or Ridges(np.eye(len(chains.scale), rank), np.ones(rank))
    tuning = Tuning(chains.scale, ridges, chains.step_size, chains.decoherence, effort.tolerance)
    shared = (effort.kernel, chains.target, chains.inputs, chains.data, tuning)
    jobs = [
        (run_chain, (*shared, start, int(chains.rng.integers(2**62)), run))
        for start in chains.positions
    ]
    draws: Draws = stacked_records((yield jobs))
    step_size = float(np.exp(np.log(draws.step_size[:, run.draws // 2 :]).mean()))
    return chains._replace(positions=np.asarray(draws.position[:, -1]), step_size=step_size), draws


def _ridges(scale: np.ndarray, draws: Draws, count: int) -> Ridges:
    positions = joined(np.asarray(draws.position), _LONG_RECORD) / scale
    gradients = joined(np.asarray(draws.gradient), _LONG_RECORD) * scale
    directions = np.linalg.svd(positions - positions.mean(axis=0), full_matrices=False).Vh[:count].T
    return Ridges(
        directions, np.std(positions @ directions, axis=0) / np.std(gradients @ directions, axis=0)
    )


def _rescaled(chains: Chains, draws: Draws, kernel: Kernel) -> Chains:
    """To between each coordinate's own sd and its sd given the others, as in nutpie (Seyboldt and
    colleagues).
    """
    count = draws.error.size
    of_positions = count * np.var(draws.position, axis=(0, 1)) / chains.scale**2 + _SCALE_WEIGHT
    of_gradients = count * np.var(draws.gradient, axis=(0, 1)) * chains.scale**2 + _SCALE_WEIGHT
    scale = chains.scale * (of_positions / of_gradients) ** 0.25
    learns_ridges = kernel.ridge_count and count >= _RIDGE_DRAWS
    return chains._replace(
        scale=scale, ridges=_ridges(scale, draws, kernel.ridge_count) if learns_ridges else None
    )


def _rounding_is_harmless(chains: Chains, draws: Draws) -> Procedure[bool]:
    positions = joined(np.asarray(draws.position), _ROUNDING_CHECKS)
    rounded = joined(np.asarray(draws.log_density), _ROUNDING_CHECKS)
    (exact,) = yield [(log_densities, (chains.target, positions, chains.inputs, chains.exact_data))]
    with np.errstate(invalid="ignore"):
        return bool(np.mean((rounded - exact) ** 2) < _MOST_ROUNDING**2 * positions.shape[1])


def warm_up(chains: Chains, effort: Effort) -> Procedure[Chains]:
    """The chains, with a step size, a scale and a precision that suit them."""
    for count in effort.windows:
        moved, draws = yield from _round(chains, effort, Run(count, effort.thinning, tuned_for=0))
        if chains.exact_data is not None and not (yield from _rounding_is_harmless(chains, draws)):
            return (
                yield from warm_up(chains._replace(data=chains.exact_data, exact_data=None), effort)
            )
        chains = _rescaled(
            moved._replace(exact_data=None),
            _of_draws(draws, slice(count // 4, None)),
            effort.kernel,
        )
    return chains


def _judged(target: Target, effort: Effort, draws: Draws) -> Sampled:
    sound = (
        draws.error.mean() <= effort.kernel.most_error
        and draws.diverging.mean() < effort.kernel.most_diverging
    )
    mixed: Mixing = stacked_records(
        [mixing(variables) for variables in target.watched(draws.values)]
    )
    converged = sound & (mixed.r_hat <= effort.most_r_hat) & (mixed.ess_bulk >= effort.least_ess)
    return Sampled(draws, bool(sound), mixed, np.asarray(converged))


def _decoherence(sampled: Sampled, thinning: int) -> float:
    """Half the way that the slowest variable takes to forget itself, so that ridges are crossed in
    one flight.

    Any longer, and the faster variables would keep their amplitudes for too long.
    """
    travelled = sampled.draws.step_size.sum() * thinning
    return float(np.clip(travelled / max(sampled.mixing.ess_bulk[-1], 1) / 2, *_DECOHERENCES))


def _exhausted(effort: Effort, sampled: Sampled, steps: int) -> bool:
    """Whether the budget is spent, or sure to fall short."""
    spent = steps / effort.most_steps
    return bool(
        spent >= 1 or (spent > 1 / 8 and sampled.mixing.ess_bulk[-1] / spent < effort.least_ess / 2)
    )


def sample(chains: Chains, effort: Effort) -> Procedure[Sampled]:
    """From chains that are warm. There are at least as many draws as were asked for."""
    kernel = effort.kernel
    count = effort.draws
    thinning = effort.thinning
    history: list[Draws] = []
    steps = 0
    grace_ends = np.inf
    while True:
        tuned_for = np.inf if kernel.is_exact else _WARM + steps / thinning
        chains, latest = yield from _round(chains, effort, Run(count, thinning, tuned_for))
        steps += count * thinning
        draws: Draws = concatenated([*history, latest], axis=1)
        held = draws.error.shape[1]
        # The longer chains need to be, the longer they took to settle.
        warming = min(held // 8, held - effort.draws)
        sampled = _judged(chains.target, effort, _of_draws(draws, slice(warming, None)))
        if sampled.converged[-1] and sampled.mixing.ess_bulk[-1] >= effort.wanted_ess:
            grace_ends = min(grace_ends, _GRACE * steps)
            if sampled.converged.all() or steps >= grace_ends:
                return sampled
        if _exhausted(effort, sampled, steps):
            return sampled

        chains = _rescaled(chains, sampled.draws, kernel)._replace(
            decoherence=_decoherence(sampled, thinning)
        )
        if not sampled.sound:  # Start again with shorter steps.
            effort = effort._replace(tolerance=effort.tolerance / _STRICTER)
            chains = chains._replace(
                step_size=chains.step_size / _STRICTER ** (1 / kernel.error_power)
            )
            history = []
            count = effort.draws
            continue
        shortfall = effort.wanted_ess / max(sampled.mixing.ess_bulk[-1], 1) - 1
        more = min(
            held * np.clip(0.8 * shortfall, 0.15, 0.6), (effort.most_steps - steps) / thinning
        )
        if held >= max(2 * effort.draws, _LONG_RECORD):
            draws = _of_draws(draws, slice(None, None, 2))
            thinning = 2 * thinning
            more = more / 2
        history = [draws]
        count = int(np.ceil(more))
