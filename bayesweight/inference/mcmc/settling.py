"""Running short chains, and learning their metric, until they pass their checks or the budget is spent."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesweight.execution.procedures import Job, Procedure
from bayesweight.execution.workers import Result, column
from bayesweight.inference.mcmc.diagnostics import mixing_of
from bayesweight.inference.mcmc.hmc import Run, run_chain
from bayesweight.inference.mcmc.metric import Metric
from bayesweight.inference.posterior import joined
from bayesweight.inference.targets import Target
from bayesweight.modeling.density import single

MOST_R_HAT = 1.05
MOST_DIVERGENT = 0.01
_ACCEPT, _DURATION, _TUNING = 0.75, 2.0, 16
_MOST_MISMATCH = 0.8  # nats, between the steering and the exact density. More would reject too many paths.
_LONGEST_RECORD = 400  # Draws of one chain in one round; one twice as long is thinned.


class Chains(NamedTuple):
    """Where some chains on one target stand."""

    target: Target
    inputs: Any
    metric: Metric
    points: list[np.ndarray]
    step: float
    rng: np.random.Generator

    def keys(self) -> np.ndarray:
        return self.rng.integers(2**32, size=(len(self.points), 2), dtype=np.uint32)

    def jobs(self, run: Run, sampler: Callable[..., Result] = run_chain) -> list[Job]:
        metric = self.metric._replace(head=self.target.haste * self.metric.head)
        return [(sampler, (self.target, self.inputs, metric, x, key, run)) for x, key in zip(self.points, self.keys())]

    def after(self, results: Sequence[Result], accept: float) -> "Chains":
        """With the step that should give `accept`, since rejections grow about as its square."""
        change = np.sqrt((1 - accept) / (1.001 - column(results, "chance").mean(axis=1)))
        step = float(np.exp(np.log(column(results, "step") * change.clip(0.5, 1.25)).mean()))
        return self._replace(points=[found["x"][-1] for found in results], step=step)

    def exact(self) -> "Chains":
        return self._replace(target=replace(self.target, steering=None), inputs=self.inputs._replace(rough=None))

    def more_careful(self, accept: float) -> tuple["Chains", float]:
        """After divergences: shorter steps and, once those are short, exact gradients."""
        return self.exact() if accept > 0.9 else self, stricter(accept)

    def steered(self, results: Sequence[Result], most: float = _MOST_MISMATCH) -> "Chains":
        """Go over to the full grid, and then to full precision, where the cheap gradients lead astray."""
        target, mismatch = self.target, column(results, "mismatch")
        if not target.steering or (np.isfinite(mismatch).all() and mismatch.std(axis=1).mean() < most):
            return self
        if target.steering == target.spec:
            return self.exact()
        inputs = self.inputs._replace(rough=single(self.inputs.data))
        return self._replace(target=replace(target, steering=target.spec), inputs=inputs)

    def taught(self, results: Sequence[Result]) -> "Chains":
        points, gradients = (np.concatenate([found[name] for found in results]) for name in ("x", "gradient"))
        return self._replace(metric=self.metric.improved(points, gradients))


def begin(target: Target, inputs: Any, count: int, rng: np.random.Generator) -> Chains:
    return Chains(target, inputs, target.metric(inputs), target.starts(inputs, count, rng), target.first_step, rng)


def warm_up(
    chains: Chains, windows: Sequence[int], most_mismatch: float = _MOST_MISMATCH
) -> Generator[list[Job], list[Result], Chains]:
    for paths in windows:
        results = yield chains.jobs(Run(chains.step, _ACCEPT, _DURATION, _TUNING, paths))
        chains = chains.after(results, _ACCEPT).taught(results).steered(results, most_mismatch)
    return chains


def stricter(accept: float) -> float:
    return max(accept, min(1 - (1 - accept) / 2.5, 0.995))


def least_ess(draws: int) -> float:
    return max(draws / 5, 50)


def _recent(rounds: list[list[Result]], draws: int) -> list[list[Result]]:
    """Without the first quarter of the gradients, as early rounds may not have found the mass yet."""
    spent = np.cumsum([column(results, "n_steps").sum() for results in rounds])
    held = np.cumsum([sum(len(found["x"]) for found in results) for results in rounds])
    return rounds[int(np.sum((spent <= spent[-1] / 4) & (held[-1] - held >= draws))) :]


def chained(rounds: Sequence[Sequence[Result]], name: str) -> np.ndarray:
    """(chain, draw, ...)."""
    return np.concatenate([column(results, name) for results in rounds], axis=1)


def settle(chains: Chains, draws: int) -> Procedure:
    """`draws` of the target's values, with the ``r_hat``, ``ess_bulk`` and ``converged`` of each thing it watches."""
    target, wanted = chains.target, least_ess(draws)
    chains = yield from warm_up(chains, target.windows)
    accept, duration, paths = _ACCEPT, _DURATION, -(-max(draws, 250) // len(chains.points))
    rounds: list[list[Result]] = []
    spent = walked = 0
    while True:
        thinning = max(paths // max(_LONGEST_RECORD, draws), 1)
        results = yield chains.jobs(Run(chains.step, accept, duration, 0, -(-paths // thinning), thinning))
        rounds, spent, walked = (
            _recent([*rounds, results], draws),
            spent + column(results, "n_steps").sum(),
            walked + paths,
        )
        kept = {name: chained(rounds, name) for name in target.kept}
        r_hat, ess = mixing_of(target.watched(kept))
        smooth = chained(rounds, "diverging").mean() < MOST_DIVERGENT
        passed = (r_hat <= MOST_R_HAT) & (ess >= wanted) & smooth
        if passed.all() or spent > target.budget(passed) * wanted:
            found = {name: joined(values, draws) for name, values in kept.items()}
            return found | {"r_hat": r_hat, "ess_bulk": ess, "converged": passed}
        chains = chains.taught([found for each in rounds for found in each]).steered(results)
        paths = int(walked * np.clip(1.15 * wanted / max(ess.min(), 1) - 1, 0.3, 0.7))
        if ess.min() < 0.6 * wanted:  # Slow directions are long ones.
            duration = min(1.4 * duration, 2.5 * _DURATION)
        if column(results, "diverging").mean() >= MOST_DIVERGENT:
            chains, accept = chains.more_careful(accept)
            rounds, paths = [], max(paths, -(-draws // len(chains.points)))
        chains = chains.after(results, accept)
