"""Choice's columns, checks, standard design and predictive statistics."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayesweight.arrays import Answers
from bayesweight.data.columns import SWITCH_LIST
from bayesweight.data.form import Accuracy, Kinds
from bayesweight.data.table import Table, is_counted, trials_in
from bayesweight.errors import BayesweightError, first_few
from bayesweight.parts.demands import Demands
from bayesweight.tasks.base import LEVELS, Histogram, Rates, Task, means_by, weighted_median
from bayesweight.tasks.choice.columns import CountedRates, Counts, by_option, guess_choices
from bayesweight.tasks.choice.price_lists import (
    Lists,
    list_numbers,
    reversed_lists,
    unlabelled_lists,
    with_list_labels,
)
from bayesweight.tasks.choice.problems import OPTIONS, Problems
from bayesweight.tasks.choice.rules import RULES, SENSITIVITY
from bayesweight.tasks.packing import distinct
from bayesweight.tasks.prospects.gambles import (
    gamble_in_words,
    largest_outcome,
    needs_of,
    one_probability,
    prior_stakes,
    typical_stake,
    unsigned_losses,
)
from bayesweight.tasks.prospects.utility import LOSS_AVERSION

if TYPE_CHECKING:
    from bayesweight.parts.weighting import WeightingModel
    from bayesweight.tasks.likelihood import Likelihood

# What a predictive check of choices compares. Row 0 of the answers is the data, and the others are
# replicates.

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
        outcomes, chances, _ = np.where((second >= first)[:, None], problems.second, problems.first)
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


_MOST_DOMINATED = 0.9  # Of the trials. A few dominated options are a usual check of attention.


class Choice(Task):
    name = "choice"
    stimulus_columns = ("a_high", "a_p", "a_low", "b_high", "b_p", "b_low")
    answer_column = "chose_b"
    probability_columns = ("a_p", "b_p")
    synonyms: ClassVar = {
        "a_high": "higha ha",
        "a_p": "pa pha aprob proba",
        "a_low": "lowa la",
        "b_high": "highb hb",
        "b_p": "pb phb bprob probb",
        "b_low": "lowb lb",
        "chose_b": "choice chosen chooseb decision",
    }
    last_resort: ClassVar = {"chose_b": "response"}
    binary = True
    gambles = OPTIONS
    demands = Demands(
        nodes=32,
        least_sigma=0.025,
        sigma=(0.1, 0.7),
        cells=32,
        terms=8,
        nests_linear=True,
        finer=Demands(nodes=64, least_sigma=0.012),
    )
    hold_out = "problems"
    recordings = (Counts(), CountedRates())
    checks = tuple(CHECKS)

    def accuracy(self, table: Table) -> Accuracy:
        better = np.sign(Problems.of(table.frame).advantage_of_b())
        return Accuracy(better, 2 * table.frame["chose_b"].to_numpy() - 1, 1.0 * (better == 0))

    def uninformative(self, frame: pd.DataFrame) -> str:
        share = Problems.of(frame).dominated().mean()
        if not (share > _MOST_DOMINATED):
            return ""
        return f"one option dominates the other in {share:.0%} of the trials"

    def concerns(self, table: Table) -> list[str]:
        consequence = (
            "Any weights and utility prefer that option, so the estimates mostly reflect the "
            "model's priors."
        )
        why = self.uninformative(table.frame)
        if why:
            return [f"In this study, {why}. {consequence}"]
        dominated = Problems.of(table.frame).dominated()
        labels = [
            label for label, rows in table.rows.items() if dominated[rows].mean() > _MOST_DOMINATED
        ]
        if not labels:
            return []
        return [
            f"One option nearly always dominates the other for {first_few(labels)}. {consequence}"
        ]

    def confounds_utility(self, frame: pd.DataFrame) -> list[str]:
        problems = Problems.of(frame)
        amounts = sum(
            np.sum((gamble.outcomes != 0) & (gamble.chances > 0), axis=1)
            for gamble in problems.options
        )
        telling = np.asarray(amounts)[problems.number][~problems.dominated()]
        if not len(telling) or telling.max() > 2:
            return []
        return [
            "Every problem sets one amount against another, with 0 otherwise, so choices fix the "
            "weights only up to a power, and alpha is weakly identified: it trades off against "
            "the weighting function. Only the noise and the shape that the model assumes tell "
            "them apart. Add gambles with two non-zero outcomes."
        ]

    def doubts(self, frame: pd.DataFrame, headers: Mapping[str, str]) -> list[str]:
        problems = Problems.of(frame)
        amounts = [name for name in self.stimulus_columns if name not in self.probability_columns]
        doubts = unsigned_losses(frame, headers, amounts) + one_probability(problems.options) * (
            len(frame) > 1
        )
        alike = np.all(np.hstack(problems.first) == np.hstack(problems.second), axis=1)
        same = alike[problems.number].mean()
        if same > 0.5:
            doubts.append(
                f"A and B are the same gamble in {same:.0%} of the trials. Are the columns mapped "
                "rightly?"
            )
        return doubts + ([] if self.recording else reversed_lists(frame))

    def with_lists(self, frame: pd.DataFrame, detect: bool) -> tuple[pd.DataFrame, list[str]]:
        if self.recording and SWITCH_LIST in frame:
            raise BayesweightError(
                "Counts do not say where each person switched, so they cannot be a switch_list."
            )
        return (frame, []) if self.recording else with_list_labels(frame, detect)

    def in_words(self, trial: Mapping[str, Any]) -> str:
        a, b = (gamble_in_words(trial, prefix) for prefix in OPTIONS)
        if "n_b" in trial:
            return f"{a}, or {b}: chose the second in {trial['n_b']} of {trial['n']}"
        chosen = b if trial["chose_b"] else a
        sure = chosen.removesuffix(" for sure")
        return f"{a}, or {b}: chose {chosen if sure == chosen else f'the sure {sure}'}"

    def guess_columns(self, kinds: Kinds) -> dict[str, str] | None:
        return guess_choices(kinds)

    def likelihood(
        self, table: Table, weighting: "WeightingModel", options: Mapping[str, Any]
    ) -> "Likelihood":
        from bayesweight.tasks.choice.likelihood import ChoiceLikelihood, SwitchLikelihood

        frame = table.frame
        problems = Problems.of(table.frame)
        # A problem that is met again at another visit is no repeat, unless its trials must be
        # scored together anyway.
        apart = (
            [options["visits"]]
            if options["visits"] in frame and not (options["formulas"] or options["drift"])
            else []
        )
        meetings = pd.MultiIndex.from_arrays(
            [problems.number, *(frame[name] for name in ["subject", *apart])]
        )
        repeats = meetings.has_duplicates
        repeats = (repeats or "n_b" in frame) and SWITCH_LIST not in frame
        spans = np.ptp(np.hstack([gamble.outcomes for gamble in problems.options]), axis=1)[
            problems.number
        ]
        stake = float(weighted_median(spans, trials_in(frame)) or spans.max() or 1.0)
        needs = needs_of(problems.options)
        rule = RULES[options["choice_rule"]]
        stakes = {LOSS_AVERSION.name: typical_stake(frame, OPTIONS)} | (
            {SENSITIVITY: stake} if rule.per_utility else {}
        )
        at_stakes = prior_stakes(stakes, options["parameters"])
        at_typical_stake = rule.in_typical_stakes or SENSITIVITY in dict(at_stakes)
        if (
            at_typical_stake
            and {"alpha_gain", "alpha_loss"} <= set(needs)
            and LOSS_AVERSION.name not in needs
        ):
            # One sensitivity serves gains and losses that never meet, so they must weigh alike at
            # some stake.
            at_stakes += ((LOSS_AVERSION.name, stake),)

        kind: Any = ChoiceLikelihood
        if SWITCH_LIST in frame:
            kind = partial(SwitchLikelihood, switches_back=not Lists.of(frame).switches_once.all())
        return kind(
            needs=needs,
            utility=options["utility"],
            rule=options["choice_rule"],
            link=options["choice_link"],
            heuristics=tuple(options["heuristics"]),
            lapses=options["lapses"],
            repeats=repeats,
            correlated=repeats and options["repeats"] == "correlated",
            stake=stake,
            typical_stake=typical_stake(frame, OPTIONS),
            largest=largest_outcome(problems.options),
            sampled=options["choice_weight"] == "sampled",
            spanning=not apart,
            prior_stakes=at_stakes,
            reads_widths=True,
        )

    def standard_design(self, count: int, rng: np.random.Generator) -> pd.DataFrame:
        """A gamble against a sure amount inside its range: a third each of gains, losses and mixed.

        Stakes run from 0.1 to 10, so that the typical one is about 1.
        """
        kind = np.arange(count) % 3
        p = np.where(kind == 2, rng.choice(LEVELS[3:-3], count), rng.choice(LEVELS, count))
        large = np.round(10 ** rng.uniform(-1, 1, count), 2)
        other = np.round(large * 3 ** rng.uniform(-1, 1, count), 2)
        small = np.round(large * rng.uniform(0, 0.6, count) * rng.integers(2, size=count), 2)
        high = np.choose(kind, [large, -small, large]) + 0.0
        low = np.choose(kind, [small, -large, -other]) + 0.0
        share = np.clip(0.15 + 0.7 * p + rng.normal(0, 0.15, count), 0.03, 0.97)
        sure = np.round(low + share * (high - low), 3) + 0.0
        return pd.DataFrame(
            {"a_high": sure, "a_p": 1.0, "a_low": sure, "b_high": high, "b_p": p, "b_low": low}
        )

    def problem_numbers(self, frame: pd.DataFrame) -> np.ndarray:
        return list_numbers(frame) if SWITCH_LIST in frame else Problems.of(frame).number

    def with_answers(self, frame: pd.DataFrame, answers: Any) -> pd.DataFrame:
        if is_counted(frame):
            return frame.assign(chose_b=answers, n_b=np.round(answers * frame["n"]).astype(int))
        return frame.assign(chose_b=np.asarray(answers, int))

    def posed_like(self, design: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
        if SWITCH_LIST in design or SWITCH_LIST not in known or is_counted(design):
            return design
        labels = unlabelled_lists(design)
        return design if labels is None else design.assign(**{SWITCH_LIST: labels})

    def by_answer(self, frame: pd.DataFrame) -> pd.DataFrame | None:
        return by_option(frame) if is_counted(frame) else None

    def telling_checks(self, frame: pd.DataFrame) -> tuple[str, ...]:
        met = distinct(pd.factorize(frame["subject"])[0], Problems.of(frame).number)[0]
        # Consistency needs repeats.
        if len(met) < 0.9 * trials_in(frame).sum():
            return self.checks
        return ("rates", "probability")

    def statistic(self, kind: str, frame: pd.DataFrame, answers: Answers) -> Histogram | Rates:
        return CHECKS[kind](frame, answers)
