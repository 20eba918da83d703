"""What a predictive check of choices compares. Row 0 of the answers is the data, and the others are replicates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesweight.arrays import Answers
from bayesweight.tasks.choice.problems import Problems
from bayesweight.tasks.packing import distinct
from bayesweight.tasks.statistics import Histogram, Rates, means_by
from bayesweight.trials.table import trials_in

_RISKIER = "the riskier option"
_LEAST_ANSWERS = 10  # To a typical problem. With fewer, its rate can take only a few values.
_BINS = 10
_EDGES = (0.06, 0.21, 0.41, 0.59, 0.79, 0.94)


class _Risks(NamedTuple):
    """By trial. The riskier option is that of greater variance."""

    taken: Answers
    domain: np.ndarray
    chance: np.ndarray  # Of that option's best outcome, or of its worst if it has no gain.
    problem: np.ndarray

    @classmethod
    def of(cls, frame: pd.DataFrame, answers: Answers) -> "_Risks":
        problems = Problems.of(frame)
        first, second = (
            np.sum(gamble.chances * gamble.outcomes**2, axis=1) - gamble.expected_value**2
            for gamble in problems.options
        )
        outcomes, chances = np.where((second >= first)[:, None], problems.second, problems.first)
        extreme = np.where(outcomes[:, :1] > 0, outcomes[:, :1], outcomes[:, -1:])
        amounts = problems.amounts()
        at = problems.number
        domain = np.where(
            amounts[:, 0] >= 0, "Gains", np.where(amounts[:, -1] <= 0, "Losses", "Mixed")
        )
        taken = np.where((second >= first)[at] ^ problems.swapped, answers, 1 - answers)
        return cls(taken, domain[at], np.sum(chances * (outcomes == extreme), axis=1)[at], at)

    def means(self, groups: np.ndarray, values: Answers) -> dict[str, np.ndarray]:
        by_domain = {}
        for name in np.unique(self.domain):
            in_domain = self.domain == name
            by_domain[name] = means_by(groups[in_domain], values[:, in_domain])
        return by_domain


def by_problem(frame: pd.DataFrame, answers: Answers) -> Rates:
    risks = _Risks.of(frame, answers)
    if np.median(np.bincount(risks.problem, trials_in(frame))) >= _LEAST_ANSWERS:
        return Rates(risks.means(risks.problem, risks.taken), "A problem", _RISKIER)
    ranks = (
        pd.Series(risks.taken[1:].mean(axis=0)).groupby(risks.domain).rank(method="first", pct=True)
    )
    return Rates(
        risks.means(np.ceil(_BINS * ranks.to_numpy()), risks.taken),
        "A tenth of the trials",
        _RISKIER,
    )


def by_probability(frame: pd.DataFrame, answers: Answers) -> Rates:
    risks = _Risks.of(frame, answers)
    bins = np.digitize(risks.chance, _EDGES)
    places = {name: means[0] for name, means in risks.means(bins, risks.chance[None]).items()}
    return Rates(
        risks.means(bins, risks.taken),
        "Chance of the riskier option's gain (or loss)",
        _RISKIER,
        places,
    )


def consistency(frame: pd.DataFrame, answers: Answers) -> Histogram:
    problems = Problems.of(frame)
    rates = means_by(
        distinct(frame["subject"].to_numpy(str), problems.number * 2 + problems.swapped)[1], answers
    )
    return Histogram.of(
        rates, (np.arange(10) - 0.5) / 8, "A person's rate of choosing B in a problem", "problems"
    )


CHECKS: dict[str, Callable[[pd.DataFrame, Answers], Histogram | Rates]] = {
    "rates": by_problem,
    "probability": by_probability,
    "consistency": consistency,
}
