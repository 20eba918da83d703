"""A model joined to a study's trials."""

from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError
from bayesweight.modeling.conditions import Conditions, build_conditions
from bayesweight.modeling.models import Model
from bayesweight.modeling.spec import Spec, build_spec
from bayesweight.recipes.paper.likelihoods import PublishedEstimation, PublishedPricing
from bayesweight.tasks.choice import likelihood as choice
from bayesweight.tasks.estimation.likelihood import Estimation
from bayesweight.tasks.likelihood import Likelihood
from bayesweight.tasks.packing import distinct, padded, stacked
from bayesweight.tasks.pricing import likelihood as pricing
from bayesweight.trials.checks import outside_range
from bayesweight.trials.table import Trials
from bayesweight.weighting.bayesian import NODES

_MOST_CONDITIONS = 1000


class Data(NamedTuple):
    """Trials as arrays with a leading axis of conditions, and where each row is found in them."""

    arrays: dict[str, np.ndarray]
    condition: np.ndarray
    pattern: np.ndarray
    observation: np.ndarray


@dataclass(frozen=True, eq=False)
class Study:
    model: Model
    trials: Trials
    spec: Spec
    conditions: Conditions

    @property
    def typical_items(self) -> np.ndarray:
        """The display size for which curves are drawn."""
        return np.array(self.trials._frame["n_items"].median() if self.spec.weighting.uses_n_items else 0.0)

    def frame_of(self, subject: str) -> pd.DataFrame:
        return self.trials._frame.iloc[self.trials._rows[subject]]

    def _split(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        if self.spec.weighting.uses_n_items and "n_items" not in frame:
            raise BayesweightError("This model was fitted with n_items, so these trials need that column too.")
        design = self.conditions.matrix(frame)
        first, condition = distinct(np.zeros(len(frame)), *design.T)
        if len(first) > _MOST_CONDITIONS:
            raise BayesweightError(
                f"The formulas split one person's trials into {len(first):,} conditions; "
                f"the limit is {_MOST_CONDITIONS:,}. Bin the covariate."
            )
        return design[first], condition

    def pack(self, frame: pd.DataFrame) -> Data:
        design, condition = self._split(frame)
        pattern, observation, parts = np.zeros_like(condition), np.zeros_like(condition), []
        for index in range(len(design)):
            rows = condition == index
            arrays, pattern[rows], observation[rows] = self.spec.likelihood.pack(frame if rows.all() else frame[rows])
            parts.append(arrays)
        return Data(stacked(parts) | {"design": design}, condition, pattern, observation)

    def pack_stimuli(self, frame: pd.DataFrame) -> Data:
        """For simulation, where each row is its own pattern."""
        design, condition = self._split(frame)
        pattern, parts = np.zeros_like(condition), []
        for index in range(len(design)):
            rows = condition == index
            arrays, per_row = self.spec.likelihood.pack_stimuli(frame[rows])
            pattern[rows] = np.arange(rows.sum())
            parts.append(arrays | padded("patterns", 0, row=pattern[rows], **per_row))
        return Data(stacked(parts) | {"design": design}, condition, pattern, pattern)

    def unvisited(self, frame: pd.DataFrame) -> set[str]:
        """The domains, and the labels of the blocks, on which these trials have no bearing."""
        unseen = self.spec.likelihood.unvisited(frame)
        unweighted = unseen >= set(self.spec.likelihood.domains)
        return unseen | {
            block.label
            for block in self.spec.blocks
            if {block.domain, block.parameter.name} & unseen or (unweighted and not block.of_task)
        }


def bind(model: Model, trials: Trials, task: Likelihood | None = None) -> Study:
    """Settle what the data fix. A stored fit passes the task that it was made with."""
    weighting = model._weighting.for_task(trials.task, "n_items" in trials._frame)
    conditions = build_conditions(model.formulas, trials._frame)
    task = task or _task(model, trials, weighting.uses_n_items)
    return Study(model, trials, build_spec(weighting, task, conditions, model.recipe == "paper"), conditions)


def _task(model: Model, trials: Trials, uses_n_items: bool) -> Likelihood:
    frame, step = trials._frame, trials._resolution
    published, categorical = model.recipe == "paper", model.likelihood == "categorical"
    if step is None:
        numbers = choice.problem_numbers(frame)
        repeats = bool(pd.DataFrame({"subject": frame["subject"], "problem": numbers}).duplicated().any())
        stakes = frame[["a_high", "a_low", "b_high", "b_low"]].to_numpy()
        return choice.Choice(
            visits=choice.visited(frame),
            relative=model.choice_rule == "relative",
            lapses=model.lapses,
            repeats=repeats,
            correlated=repeats and model.repeats == "correlated",
            stake=float(np.median(np.ptp(stakes, axis=1))) or 1.0,
        )
    if trials.task == "estimation":
        weighting = model._weighting
        # The paper's observer can be spiky on any scale, so all its edges are used.
        knots = 2000 if published else (getattr(weighting, "nodes", None) or NODES["estimation"]) * 5 // 3
        plain = Estimation(step.step, model.rounding, weighting.has_motor_noise, uses_n_items, knots)
        return PublishedEstimation(**asdict(plain), categorical=categorical) if published else plain
    prices = pricing.Pricing(
        resolution=step.step,
        step_unit=step.unit,
        midpoints=step.midpoints,
        rounding=model.rounding,
        scaled_noise=model.noise == "scaled",
        span=pricing.typical_span(frame),
        mixed=pricing.has_mixed_gambles(frame),
        overshoots=not published and bool(outside_range(frame).any()),
    )
    if not published:
        return prices
    amounts = frame[["high", "low", "ce"]].to_numpy(float)
    lowest, highest = float(amounts.min()), float(max(amounts.max(), amounts.min() + step.step))
    return PublishedPricing(**asdict(prices), categorical=categorical, lowest=lowest, highest=highest)
