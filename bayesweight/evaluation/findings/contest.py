"""Rival models scored on held-out trials, a part at a time, until the difference is plain."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayesweight import seeds
from bayesweight.evaluation.folds import fold_numbers
from bayesweight.execution.workers import Runner
from bayesweight.inference.plan import Plan
from bayesweight.modeling.study import Study
from bayesweight.results.estimate import Estimate
from bayesweight.results.fitting import run_fit
from bayesweight.results.predictive import log_predictive
from bayesweight.trials.table import trials_in

People: TypeAlias = tuple[str, ...]
FOLDS = 4
_FIRST_BATCH = 12
# A clear margin is this many standard errors, and this many nats.
CLEAR = 2.0
LEAST_NATS = 4.0
# Standard errors beyond which, or after two folds within which, no more is run.
_DECISIVE = 4.0
_FUTILE = 0.7
_LEAST_CLUSTERS = 5
# Times the median person's gain or loss. One extreme person would otherwise make a margin, or drown it in error.
_MOST_WEIGHT = 3.0


class Entrant(NamedTuple):
    name: str
    study: Study


class Margin(NamedTuple):
    """By how many nats one model predicts better than another."""

    nats: float
    error: float
    trials: int

    @property
    def score(self) -> float:
        return self.nats / max(self.error, 1e-9)

    @property
    def won(self) -> bool:
        return self.score >= CLEAR and self.nats >= LEAST_NATS

    @property
    def lost(self) -> bool:
        return self._replace(nats=-self.nats).won

    def __str__(self) -> str:
        return f"{abs(self.nats):,.0f} ± {self.error:,.0f} nats on {self.trials:,} held-out trials"


def _batches(everyone: People, seed: int) -> list[People]:
    """People at random, so that each batch doubles their number. A plain difference shows in the first."""
    ends = [end for end in _FIRST_BATCH * 2 ** np.arange(20) if 1.5 * end <= len(everyone)]
    places = np.split(seeds.stream(seed, "batches").permutation(len(everyone)), ends)
    batches = []
    for batch in places:
        batches.append(tuple(everyone[place] for place in np.sort(batch)))
    return batches


class Contest:
    def __init__(self, result: Estimate, runner: Runner, hold_out: str | None = None) -> None:
        study = result.study
        self._runner = runner
        self._strangers = hold_out == "subjects"
        hold_out = hold_out or ("new_problems" if study.task.binary else None)
        self._plan = Plan("map", result.plan.pooling, result.plan.seed, draws=100, checked=False)
        self._fold = fold_numbers(
            study.trials,
            min(FOLDS, len(study.trials.subjects)) if self._strangers else FOLDS,
            hold_out,
            result.plan.seed,
        )
        frame = study.table.frame
        subject = pd.factorize(frame["subject"])[0]
        problem = study.task.problem_numbers(frame)
        repeats = study.spec.likelihood.observation != "trial"
        self._clusters = [
            subject,
            subject * len(frame) + problem if repeats else np.arange(len(frame)),
        ]
        if study.spec.recurring:
            self._clusters.append(problem)
        self._trials = trials_in(frame)
        self._everyone = tuple(study.trials.subjects)
        self._batches = (
            _batches(self._everyone, result.plan.seed)
            if self._plan.pooling == "none"
            else [self._everyone]
        )
        self._numbers: list[int] = np.unique(self._fold[self._fold >= 0]).tolist()
        self._known: dict[Hashable, tuple[Estimate, np.ndarray]] = {}

    def _run(self, entrant: Entrant, number: int, people: People) -> tuple[Estimate, np.ndarray]:
        """Their fit without one fold, and the scores of that fold's trials; NaN for other trials."""
        key = (entrant.name, entrant.study.model, number, people)
        if key not in self._known:
            study = entrant.study
            scores = np.full(len(self._fold), np.nan)
            theirs = study.table.frame["subject"].isin(people).to_numpy()
            held = theirs & (self._fold == number)
            result = run_fit(
                replace(study, trials=study.trials.subset(theirs & ~held)), self._plan, self._runner
            )
            if held.any():
                strangers: bool | str = "all" if self._strangers else False
                scores[held] = log_predictive(
                    result, study.trials.subset(held), strangers, self._runner
                )
            self._known[key] = (
                replace(result, posterior=replace(result.posterior, optima=[])),
                scores,
            )
        return self._known[key]

    def first_fits(self, entrant: Entrant) -> Iterator[Estimate]:
        """Without the first fold: the first batch's fit, and then, only if it is asked for, everyone's."""
        yield self._run(entrant, self._numbers[0], self._batches[0])[0]
        if len(self._batches) > 1:
            yield self._run(entrant, self._numbers[0], self._everyone)[0]

    def margin(self, one: Entrant, other: Entrant, most_folds: int = FOLDS) -> Margin:
        gains = np.full(len(self._fold), np.nan)
        margin = Margin(0.0, np.inf, 0)
        for count, number in enumerate(self._numbers[:most_folds], 1):
            for people in self._batches:
                more = self._run(one, number, people)[1] - self._run(other, number, people)[1]
                gains = np.where(np.isnan(more), gains, more)
                margin = self._summed(gains)
                if abs(margin.score) >= _DECISIVE:
                    return margin
            if count > 1 and abs(margin.score) < _FUTILE:
                break
        return margin

    def _summed(self, gains: np.ndarray) -> Margin:
        """The error is the largest of those that take people, observations or shared problems as independent."""
        scored = np.isfinite(gains)
        subject = self._clusters[0]
        sizes = pd.Series(gains[scored]).groupby(subject[scored]).sum().abs()
        cap = _MOST_WEIGHT * sizes.median()
        if len(sizes) >= _LEAST_CLUSTERS and cap > 0:
            gains = gains * (cap / sizes.clip(lower=cap)).reindex(subject).to_numpy()
        sums = [
            pd.Series(gains[scored]).groupby(cluster[scored]).sum() for cluster in self._clusters
        ]
        errors = [
            by_cluster.std() * np.sqrt(len(by_cluster))
            for by_cluster in sums
            if len(by_cluster) >= _LEAST_CLUSTERS
        ]
        return Margin(
            float(gains[scored].sum()),
            float(max(errors, default=np.inf)),
            int(self._trials[scored].sum()),
        )
