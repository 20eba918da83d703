"""Pricing's columns, checks, standard design and data curves."""

from collections.abc import Mapping
from itertools import product
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayesweight.arrays import Answers, Params
from bayesweight.data.fields import named
from bayesweight.data.form import Accuracy, Kinds
from bayesweight.data.table import FINEST, Resolution, Table
from bayesweight.parts.demands import Demands
from bayesweight.tasks.base import LEVELS, P_SYNONYMS, Histogram, Task, dealt
from bayesweight.tasks.packing import distinct
from bayesweight.tasks.pricing.prices import (
    BOUNDS,
    Bounds,
    as_recorded,
    decade,
    encoded_probability,
    ends,
    implied_weights,
    in_intervals,
    is_beyond,
    is_interval,
    is_outside_range,
    price_step,
    priced,
    round_amounts,
    share_of_range,
    typical_span,
)
from bayesweight.tasks.prospects.gambles import (
    gamble_in_words,
    largest_outcome,
    listed,
    needs_of,
    one_probability,
    prior_stakes,
    typical_stake,
    unsigned_losses,
)
from bayesweight.tasks.prospects.utility import LOSS_AVERSION, Linear

if TYPE_CHECKING:
    from bayesweight.parts.weighting import WeightingModel
    from bayesweight.tasks.likelihood import Likelihood

# What a file's columns may say of a gamble and its price. Where they say something else, there is
# no guess.

_PRICE = {"ce", "price", "bid", "wtp", "wta", "equiv", "equivalent", "resp", "response", "answer"}
_BOUNDS = {"ce_lower": {"lower", "lb"}, "ce_upper": {"upper", "ub"}}
# Counted choices, and estimates.
_OTHER_TASKS = {
    "n",
    "num",
    "count",
    "rate",
    "est",
    "estimate",
    "guess",
}


def guess_prices(kinds: Kinds) -> dict[str, str] | None:
    if len(kinds.probabilities) != 1 or not kinds.amounts or named(kinds.amounts, _OTHER_TASKS):
        return None
    prices = named(kinds.amounts, _PRICE)
    bounds = {}
    for name, words in _BOUNDS.items():
        headers = named(prices or kinds.amounts, words)
        if headers:
            bounds[name] = headers[-1]
    if len(bounds) < 2 and not prices:
        return None
    answers = bounds if len(bounds) == 2 else {"ce": prices[-1]}
    outcomes = [header for header in kinds.amounts if header not in answers.values()]
    if len(outcomes) not in (1, 2) or len(prices) > len(answers):
        return None
    return {"p": kinds.probabilities[0], "high": outcomes[0], "low": [*outcomes, "0"][1]} | answers


_PAIRS = (
    (50, 0),
    (100, 0),
    (200, 0),
    (400, 0),
    (100, 50),
    (150, 50),
    (200, 100),
    (400, 100),
    (200, 25),
)


def _outside_range(frame: pd.DataFrame) -> np.ndarray:
    return is_outside_range(frame) | is_beyond(frame)


class Pricing(Task):
    name = "pricing"
    stimulus_columns = ("p", "high", "low")
    answer_column = "ce"
    probability_columns = ("p",)
    synonyms: ClassVar = {
        "p": P_SYNONYMS,
        "high": "x1 highoutcome outcomehigh outcome1 xhigh",
        "low": "x2 lowoutcome outcomelow outcome2 xlow",
        "ce": "certaintyequivalent price wtp wta valuation",
    }
    last_resort: ClassVar = {"p": "stimulus", "ce": "response"}
    gambles = ("",)
    demands = Demands(nodes=96, least_sigma=0.008)
    checks = ("responses",)
    weights_label = "implied weights"
    recordings = (Bounds(),)

    def resolution(
        self, frame: pd.DataFrame, step: float | None, unit: str | None, scale_points: float
    ) -> Resolution:
        exact = ~is_interval(frame)
        if exact.any():
            return price_step(frame[exact], step, unit)
        return Resolution(step or float(f"1e{decade(typical_span(frame) * FINEST)}"), "amount")

    def remarks(self, frame: pd.DataFrame) -> list[str]:
        count = is_interval(frame).sum()
        if not count:
            return []
        unbounded = np.isinf(frame[list(BOUNDS)]).any(axis=1).sum()
        return [
            f"Prices: {count:,} are intervals, of which {unbounded:,} are open at one end. No "
            "step applies to them."
        ]

    def accuracy(self, table: Table) -> Accuracy:
        assert table.resolution
        frame = table.frame
        (high, low) = ends(table.frame)
        ideal = np.nan_to_num(share_of_range(frame, priced(frame).expected_value), nan=1.0)
        shares = np.nan_to_num(share_of_range(frame, frame["ce"].to_numpy()), nan=1.0)
        step = (
            table.step / np.where(high > low, high - low, np.inf)
            if table.resolution.unit == "amount"
            else table.step
        )
        return Accuracy(ideal, shares, np.broadcast_to(0.51 * np.maximum(step, 1e-4), len(frame)))

    def concerns(self, table: Table) -> list[str]:
        outside = _outside_range(table.frame).sum()
        if outside:
            return [
                f"{outside} certainty equivalents lie outside their gamble's range; they are kept."
            ]
        return []

    def confounds_utility(self, frame: pd.DataFrame) -> list[str]:
        amounts = np.nan_to_num(listed(frame)[0])
        if amounts.shape[1] == 2 and len(np.unique(amounts, axis=0)) == 1:
            return [
                "The study has one gamble (one pair of outcomes), so alpha is weakly identified: "
                "it trades off against the weighting function. Vary the outcomes to separate them."
            ]
        if (np.count_nonzero(amounts, axis=1) < 2).all():
            return [
                "Every gamble has an outcome of 0, so alpha is weakly identified: it trades off "
                "against the weighting function. Add gambles with two non-zero outcomes."
            ]
        return []

    def doubts(self, frame: pd.DataFrame, headers: Mapping[str, str]) -> list[str]:
        amounts = [name for name in self.stimulus_columns if name not in self.probability_columns]
        return unsigned_losses(frame, headers, amounts) + one_probability([priced(frame)]) * (
            len(frame) > 1
        )

    def in_words(self, trial: Mapping[str, Any]) -> str:
        amounts = dict.fromkeys(f"{trial.get(name, trial['ce']):g}" for name in BOUNDS)
        return f"{gamble_in_words(trial)}: worth {' to '.join(amounts)}"

    def guess_columns(self, kinds: Kinds) -> dict[str, str] | None:
        return guess_prices(kinds)

    def likelihood(
        self, table: Table, weighting: "WeightingModel", options: Mapping[str, Any]
    ) -> "Likelihood":
        from bayesweight.tasks.pricing.likelihood import PricingLikelihood

        assert table.resolution
        needs = needs_of([priced(table.frame)])
        if "alpha_loss" not in needs:  # Gains alone go by names without a domain.
            needs = tuple(name for name in needs if name not in ("gain", "alpha_gain"))

        span = typical_span(table.frame)
        stake = typical_stake(table.frame, self.gambles)
        return PricingLikelihood(
            resolution=table.step,
            step_unit=table.resolution.unit,
            midpoints=table.resolution.midpoints,
            round_steps=round_amounts(table.resolution, span)
            if options["rounding"] and not is_interval(table.frame).all()
            else (),
            scaled_noise=options["noise"] == "scaled",
            span=span,
            least_span=span / 100,
            needs=needs,
            reads_widths=True,
            ranked=True,
            utility=options["utility"],
            report_noise=options["report_noise"],
            typical_stake=stake,
            largest=largest_outcome([priced(table.frame)]),
            prior_stakes=prior_stakes({LOSS_AVERSION.name: stake}, options["parameters"]),
            overshoots=bool(_outside_range(table.frame).any()),
            shares_ends=False,
        )

    def standard_design(self, count: int, rng: np.random.Generator) -> pd.DataFrame:
        stimuli = pd.DataFrame(
            [(p, *pair) for p, pair in product(LEVELS, _PAIRS)], columns=self.stimulus_columns
        )
        return dealt(stimuli, count, rng)

    def standard_step(self, design: pd.DataFrame) -> float:
        return float(f"1e{decade(typical_span(design) / 30)}")

    def placeholders(self, design: pd.DataFrame) -> Any:
        return ends(design)[1]

    def with_answers(self, frame: pd.DataFrame, answers: Any) -> pd.DataFrame:
        return frame.drop(columns=list(BOUNDS), errors="ignore").assign(ce=answers)

    def recorded_like(self, simulated: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
        if not is_interval(known).any():
            return simulated
        return in_intervals(simulated, known)

    def problem_numbers(self, frame: pd.DataFrame) -> np.ndarray:
        return distinct(*np.hstack(priced(frame)).T)[1]

    def domains_of(self, frame: pd.DataFrame) -> np.ndarray:
        return np.where(ends(frame)[1] < 0, "loss", "gain")

    def encoded_probability(self, frame: pd.DataFrame) -> np.ndarray:
        return encoded_probability(frame)

    def implied_weights(
        self, frame: pd.DataFrame, answers: Answers, params: Params, likelihood: Any = None
    ) -> Answers:
        return implied_weights(
            frame, answers, likelihood.utility_of(params) if likelihood else Linear()
        )

    def statistic(self, kind: str, frame: pd.DataFrame, answers: Answers) -> Histogram:
        shares = share_of_range(frame, as_recorded(frame, answers))
        return Histogram.of(
            shares, np.linspace(0, 1, 26) - 1e-9, "Price, as a share of the gamble's range"
        )
