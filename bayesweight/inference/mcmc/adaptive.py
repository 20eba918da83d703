"""Running chains in rounds until they pass their checks, for the default method and for NUTS alike.

Between rounds the step and the metric are adapted, as between the windows of Stan's warm-up, and within a round
nothing is. Each round is a batch of jobs, so it can run on any executor and be resumed.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from bayesweight.arrays import concatenated, joined, rows_of, stacked_records
from bayesweight.execution.procedures import Job, Procedure
from bayesweight.inference.mcmc.diagnostics import Mixing, mixing
from bayesweight.inference.mcmc.hmc import run_hmc
from bayesweight.inference.mcmc.langevin import run_langevin
from bayesweight.inference.mcmc.metric import Metric
from bayesweight.inference.mcmc.nuts import run_nuts
from bayesweight.inference.mcmc.target import Chain, HMCInfo, Run, Target

_ACCEPT, _DURATION = 0.75, 2.0
_EXPLORING = (12, 40)  # The paths in each window.
_LONGEST_RECORD = 400  # Draws of one chain in one round; one twice as long is thinned.
_ENOUGH_ESS = 100  # To pass, however many draws were asked for.

Kernel: TypeAlias = Callable[..., Chain]
Round: TypeAlias = Sequence[Chain]
WarmUp: TypeAlias = Generator[list[Job], list[Chain], "Chains"]


class Sampled(NamedTuple):
    """The draws, and a verdict on each thing that the target watches."""

    values: dict[str, np.ndarray]
    mixing: Mixing
    converged: np.ndarray
    info: HMCInfo | None = None  # By (chain, draw), where the chains are kept apart.


def _info(rounds: Sequence[Round]) -> HMCInfo:
    """By (chain, path)."""
    return concatenated([stacked_records([chain.info for chain in chains]) for chains in rounds], axis=1)


class Chains(NamedTuple):
    """Where some chains on one target stand, between rounds."""

    target: Target
    inputs: Any
    metric: Metric
    points: list[np.ndarray]
    step: float
    rng: np.random.Generator
    step_scale: float  # See `Target.step_scale`.
    accept: float = _ACCEPT
    steepness: float = 2  # Rejections grow about as this power of the step.

    @classmethod
    def on(cls, target: Target, inputs: Any, count: int, rng: np.random.Generator) -> "Chains":
        points = target.starts(inputs, count, rng)
        return cls(target, inputs, target.metric(inputs), points, target.first_step, rng, target.step_scale)

    def jobs(self, kernel: Kernel, duration: float, tuning: int, draws: int, thinning: int = 1) -> list[Job]:
        metric = self.metric._replace(head=self.step_scale * self.metric.head)
        run = Run(self.step, self.accept, duration, tuning, draws, thinning)
        keys = self.rng.integers(2**32, size=(len(self.points), 2), dtype=np.uint32)
        return [(kernel, (self.target, self.inputs, metric, x, key, run)) for x, key in zip(self.points, keys)]

    def adapted(self, rounds: Sequence[Round], most_mismatch: float) -> "Chains":
        """At the end of the last round, with a better step and metric, and a closer surrogate if that is needed."""
        last, info = rounds[-1], _info(rounds[-1:])
        ratios = (1 - self.accept) / (1.001 - info.acceptance.mean(axis=1))
        change = np.clip(ratios ** (1 / self.steepness), 0.5, 1.25)
        step = float(np.exp(np.log(np.array([chain.step for chain in last]) * change).mean()))
        points, gradients = concatenated([(chain.x, chain.gradient) for chains in rounds for chain in chains])
        found = self._replace(
            points=[chain.x[-1] for chain in last], step=step, metric=self.metric.improved(points, gradients)
        )
        if np.isfinite(info.mismatch).all() and info.mismatch.std(axis=1).mean() < most_mismatch:
            return found
        return found._closer()

    def _closer(self) -> "Chains":
        target, inputs = self.target.closer(self.inputs)
        return self._replace(target=target, inputs=inputs)

    def exact(self) -> "Chains":
        return self._closer().exact() if self.target.has_surrogate else self

    def stricter(self) -> "Chains":
        """Aiming at a higher acceptance rate, and so at shorter steps."""
        return self._replace(accept=max(self.accept, min(1 - (1 - self.accept) / 2.5, 0.995)))


class Schedule:
    """How long the rounds are, and when there have been enough. One serves one call of `sample`."""

    most_divergent: ClassVar[float]  # The share of paths.
    most_mismatch: ClassVar[float]  # The sd of the surrogate's error, in nats, beyond which too much is rejected.
    kernel: ClassVar[Kernel] = staticmethod(run_hmc)
    tuning: ClassVar[int] = 16  # The paths on which each window of warm-up tunes the step.

    def suited(self, chains: Chains) -> Chains:
        """With the settings that this schedule's sampler needs."""
        return chains

    def window(self, chains: Chains, paths: int) -> list[Job]:
        """A round of warm-up, which first tunes the step."""
        return chains.jobs(self.kernel, _DURATION, self.tuning, paths)

    def warm_up(self, chains: Chains, percent: int = 100) -> WarmUp:
        chains = self.suited(chains)
        for paths in chains.target.windows:
            results = yield self.window(chains, max(paths * percent // 100, 5))
            chains = chains.adapted([results], self.most_mismatch)
        return chains

    def next_round(self, chains: Chains, rounds: Sequence[Round]) -> list[Job]:
        raise NotImplementedError

    def worth_keeping(self, rounds: list[Round]) -> list[Round]:
        return rounds

    def judged(self, target: Target, rounds: Sequence[Round]) -> tuple[Sampled, bool]:
        """The outcome so far, leaving divergences aside; and whether to stop even if some verdict is bad."""
        raise NotImplementedError

    def suffices(self, found: Sampled, rounds: Sequence[Round]) -> bool:
        raise NotImplementedError


def _values(rounds: Sequence[Round]) -> dict[str, np.ndarray]:
    """By (chain, draw, ...), evenly spaced. Otherwise short rounds would count for as much as long, thinned ones."""
    sparsest = max(chains[0].thinning for chains in rounds)
    evened = [[rows_of(own.values, slice(None, None, sparsest // own.thinning)) for own in chains] for chains in rounds]
    return concatenated([stacked_records(chains) for chains in evened], axis=1)


def _mixing(target: Target, values: dict[str, np.ndarray], every: bool) -> Mixing:
    return stacked_records([mixing(watched) for watched in target.watched(values, every)])


@dataclass
class ShortChains(Schedule):
    """The default method: HMC for as long as it takes to make a fifth of the draws effective. Chains are joined."""

    draws: int
    _duration: float = _DURATION
    _next_paths: int = 0
    _paths: int = 0  # So far, in each chain.
    _gradients: float = 0  # So far, in all.

    most_divergent, most_mismatch = 0.01, 0.8
    longest: ClassVar[float] = 2.5 * _DURATION  # Of a path.

    @property
    def wanted(self) -> float:
        """The effective draws to aim at."""
        return max(self.draws / 5, 50)

    @property
    def needed(self) -> float:
        """Those that pass. More draws buy more time, and must not raise the bar."""
        return min(self.wanted, _ENOUGH_ESS)

    def next_round(self, chains: Chains, rounds: Sequence[Round]) -> list[Job]:
        least = 0 if rounds else max(self.draws, 0 if self._paths else 250)
        paths = max(self._next_paths, -(-least // len(chains.points)))
        self._paths += paths
        thinning = 2 ** int(np.log2(max(paths / max(_LONGEST_RECORD, self.draws), 1)))
        return chains.jobs(self.kernel, self._duration, 0, -(-paths // thinning), thinning)

    def worth_keeping(self, rounds: list[Round]) -> list[Round]:
        """Without the first quarter of the gradients, as early rounds may not have found the mass yet."""
        spent = np.cumsum([_info([chains]).n_steps.sum() for chains in rounds])
        held = np.cumsum([sum(len(chain.x) for chain in chains) for chains in rounds])
        return rounds[int(np.sum((spent <= spent[-1] / 4) & (held[-1] - held >= self.draws))) :]

    def judged(self, target: Target, rounds: Sequence[Round]) -> tuple[Sampled, bool]:
        values, wanted = _values(rounds), self.wanted
        mixed = _mixing(target, values, every=False)
        passed = (mixed.r_hat <= 1.05) & (mixed.ess_bulk >= self.needed)
        self._gradients += float(_info(rounds[-1:]).n_steps.sum())
        self._next_paths = int(self._paths * np.clip(1.15 * wanted / max(mixed.ess_bulk.min(), 1) - 1, 0.3, 0.7))
        if mixed.ess_bulk.min() < 0.6 * wanted:  # Directions that mix slowly are long ones.
            self._duration = min(1.4 * self._duration, self.longest)
        smooth = _info(rounds).diverging.mean() < self.most_divergent
        spent = self._gradients / (wanted * target.budget(passed & (mixed.ess_bulk >= wanted) & smooth))
        draws = {name: joined(own, self.draws) for name, own in values.items()}
        return Sampled(draws, mixed, passed), self._gives_up(spent, mixed.ess_bulk[-1] / self.needed)

    def suffices(self, found: Sampled, rounds: Sequence[Round]) -> bool:
        return bool(found.converged.all() and found.mixing.ess_bulk.min() >= self.wanted)

    def _gives_up(self, spent: float, achieved: float) -> bool:
        """Given the shares so far of the budget, and of the effective draws that matter most."""
        return spent > 1


class LangevinChains(ShortChains):
    """The same by Langevin dynamics, whose momentum outlasts a path, so that longer ones would gain nothing."""

    kernel, tuning, longest = staticmethod(run_langevin), 5, _DURATION

    def suited(self, chains: Chains) -> Chains:
        """Nearly all steps should be taken whole. They are long, so the stiff leading block must slow down."""
        return chains._replace(accept=0.95, steepness=8, step_scale=0.7)

    def _gives_up(self, spent: float, achieved: float) -> bool:
        """The whole budget can take an hour, so it is not spent on chains that are sure to fall short."""
        return spent > 1 or spent > max(0.25, 1.5 * achieved)


@dataclass
class LongChains(Schedule):
    """NUTS, for up to six rounds of `draws` a chain, thinned to that many. Chains are kept apart."""

    draws: int
    warmup: int
    accept: float
    hierarchy: bool
    _rounds_left: int = 6

    most_divergent, most_mismatch = 0.005, 0.4  # A draw of NUTS is too costly to reject often.
    group_ess: ClassVar[int] = 400

    def warm_up(self, chains: Chains, percent: int = 100) -> WarmUp:
        if len(chains.points) * self.draws < 4 * _ENOUGH_ESS:  # So few draws are a trial run, and could never pass.
            self._rounds_left = 1
        chains = chains.exact() if chains.target.mode_count(chains.inputs) > 1 else chains
        chains = yield from super().warm_up(chains, self.warmup)
        chains = chains._replace(accept=self.accept)
        for _ in range(min(self._rounds_left, 3)):
            results = yield chains.jobs(run_nuts, 0, self.warmup // 4, self.warmup)
            # A pilot is so short that one divergence says little, and smaller steps would double the cost.
            diverging = _info([results]).diverging
            smooth = diverging.mean() < self.most_divergent or diverging.sum() < 2 or self._rounds_left == 1
            chains = (chains if smooth else chains.stricter()).adapted([results], self.most_mismatch)
            if smooth:
                break
        return chains

    def next_round(self, chains: Chains, rounds: Sequence[Round]) -> list[Job]:
        self._rounds_left -= 1
        return chains.jobs(run_nuts, 0, 0, self.draws)

    def judged(self, target: Target, rounds: Sequence[Round]) -> tuple[Sampled, bool]:
        values = {name: own[:, :: len(rounds)] for name, own in _values(rounds).items()}
        mixed, info = _mixing(target, values, every=True), HMCInfo(*(own[:, :: len(rounds)] for own in _info(rounds)))
        # Among a hierarchy's thousands of variables, a few pass 1.01 by chance.
        passed = (mixed.r_hat <= (1.05 if self.hierarchy else 1.01)) & (mixed.ess_bulk >= _ENOUGH_ESS)
        return Sampled(values, mixed, passed, info), self._rounds_left == 0

    def suffices(self, found: Sampled, rounds: Sequence[Round]) -> bool:
        wanted = min(self.group_ess, len(rounds[0]) * self.draws / 5) if self.hierarchy else 0
        ample = found.converged[-1] and found.mixing.ess_bulk[-1] >= wanted
        return bool(ample and (found.converged.all() or len(rounds) > 1))  # One subject should not hold up a study.


def explore(chains: Chains, schedule: Schedule) -> Procedure[dict[str, np.ndarray]]:
    """A few draws from the end of a short run, with the chains joined. They are unchecked."""
    chains = schedule.suited(chains)
    for paths in _EXPLORING:
        results = yield schedule.window(chains, paths)
        chains = chains.adapted([results], schedule.most_mismatch)
    return {name: joined(own) for name, own in _values([results]).items()}


def sample(chains: Chains, schedule: Schedule) -> Procedure[Sampled]:
    return (yield from sample_warm((yield from schedule.warm_up(chains)), schedule))


def sample_warm(chains: Chains, schedule: Schedule) -> Procedure[Sampled]:
    rounds: list[Round] = []
    while True:
        rounds = schedule.worth_keeping([*rounds, (yield schedule.next_round(chains, rounds))])
        found, exhausted = schedule.judged(chains.target, rounds)
        smooth = all(own.diverging.mean() < schedule.most_divergent for own in (_info(rounds), found.info) if own)
        found = found._replace(converged=found.converged & smooth)
        if exhausted or schedule.suffices(found, rounds):
            return found
        if not smooth:  # Take shorter steps and, once those are short, exact gradients.
            chains = (chains.exact() if chains.accept > 0.9 else chains).stricter()
        chains, rounds = chains.adapted(rounds, schedule.most_mismatch), rounds if smooth else []
