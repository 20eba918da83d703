"""Estimation's columns, checks, standard design and data curves."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayesweight.arrays import Answers, Params
from bayesweight.data.fields import named
from bayesweight.data.form import Accuracy, Kinds
from bayesweight.data.table import ENOUGH_FOR_COARSE, FINEST, Resolution, Table, on_lattice
from bayesweight.errors import BayesweightError
from bayesweight.parts.demands import Demands
from bayesweight.tasks.base import P_SYNONYMS, Histogram, Task, dealt

if TYPE_CHECKING:
    from bayesweight.parts.weighting import WeightingModel
    from bayesweight.tasks.likelihood import Likelihood

_SCALE_DIVISIONS = (4, 5, 6, 8, 10, 20, 25, 40, 50, 100, 200, 500)

_ANSWER_WORDS = {
    "answer",
    "resp",
    "response",
    "est",
    "estimate",
    "guess",
    "judged",
    "rating",
    "report",
}
_TRUTH_WORDS = {"true", "truth", "actual", "correct", "target", "stim", "stimulus"}


class Estimation(Task):
    name = "estimation"
    stimulus_columns = ("p",)
    answer_column = "response"
    probability_columns = ("p", "response")
    count_columns = ("n_items",)
    synonyms: ClassVar = {
        "p": P_SYNONYMS,
        "response": "resp estimate estimated estimation preported reported reportedproportion "
        "judgment judgement answer sliderresponse",
        "n_items": "numerosity ndots setsize",
    }
    last_resort: ClassVar = {"p": "stimulus"}
    demands = Demands(nodes=192, least_sigma=0.005, reports_weight=True, quick_nodes=96)
    checks = ("responses",)
    weights_label = "responses"

    def resolution(
        self, frame: pd.DataFrame, step: float | None, unit: str | None, scale_points: float
    ) -> Resolution:
        if unit is not None:
            raise BayesweightError("resolution_unit applies to pricing only.")
        if step is None:
            return Resolution(_inferred_step(frame["response"].to_numpy(), scale_points))
        if not FINEST <= step <= 0.5:
            raise BayesweightError(
                f"resolution is a proportion from {FINEST} to 0.5 (0.01 for whole percents), not "
                f"{step:g}."
            )
        return Resolution(float(step))

    def accuracy(self, table: Table) -> Accuracy:
        p = table.frame["p"].to_numpy()
        return Accuracy(
            p, table.frame["response"].to_numpy(), np.full(len(p), max(table.step, 0.01) * 0.51)
        )

    def concerns(self, table: Table) -> list[str]:
        percents = 100 * table.frame["response"].to_numpy()
        whole = np.abs(percents - np.round(percents)) < 1e-6
        if table.step == FINEST and 0.98 < whole.mean() < 1:
            return [
                f"All but {(~whole).sum()} responses are whole percents; consider resolution=0.01."
            ]
        return []

    def in_words(self, trial: Mapping[str, Any]) -> str:
        return f"{100 * trial['p']:.4g}% was estimated as {100 * trial['response']:.4g}%"

    def guess_columns(self, kinds: Kinds) -> dict[str, str] | None:
        shares = kinds.probabilities + kinds.amounts
        answers = named(shares, _ANSWER_WORDS)
        truths = named(shares, _TRUTH_WORDS)
        if len(answers) == 1 == len(truths) and answers != truths:
            return {"p": truths[0], "response": answers[0]}
        # Where no header says what it is, nothing does.
        if len(shares) != 2 or len(answers) + len(truths) != 1:
            return None
        p, response = sorted(shares, key=lambda header: (header in answers) - (header in truths))
        return {"p": p, "response": response}

    def likelihood(
        self, table: Table, weighting: "WeightingModel", options: Mapping[str, Any]
    ) -> "Likelihood":
        from bayesweight.tasks.estimation.likelihood import EstimationLikelihood

        knots = (options.get("nodes") or self.demands.nodes) * 5 // 3
        return EstimationLikelihood(
            table.step,
            options["rounding"],
            weighting.has_motor_noise,
            weighting.uses_n_items,
            knots,
            options["report_noise"],
            options["reversals"],
        )

    def standard_design(self, count: int, rng: np.random.Generator) -> pd.DataFrame:
        return dealt(pd.DataFrame({"p": np.arange(1, 100) / 100}), count, rng)

    def standard_step(self, design: pd.DataFrame) -> float:
        return 0.01

    def encoded_probability(self, frame: pd.DataFrame) -> np.ndarray:
        return frame["p"].to_numpy()

    def implied_weights(
        self, frame: pd.DataFrame, answers: Answers, params: Params, likelihood: Any = None
    ) -> Answers:
        return answers

    def statistic(self, kind: str, frame: pd.DataFrame, answers: Answers) -> Histogram:
        return Histogram.of(answers, (np.arange(52) - 0.5) / 50 - 1e-9, "Response")


def _inferred_step(responses: np.ndarray, scale_points: float) -> float:
    # A few round answers do not show that the scale itself was coarse.
    telling = len(responses) >= ENOUGH_FOR_COARSE and len(np.unique(responses)) >= 4
    divisions = [count for count in _SCALE_DIVISIONS if telling or count >= 100]
    if 2 <= scale_points <= 1000 and scale_points != 100:
        divisions = sorted([*divisions, round(scale_points)])
    return next((1 / count for count in divisions if on_lattice(responses, 1 / count)), FINEST)
