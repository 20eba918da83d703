"""The two ways of fitting that `recipe=` names: ours, and the paper's."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, ClassVar

import numpy as np

from bayesweight.arrays import Params
from bayesweight.data.table import FINEST, Resolution, Table
from bayesweight.errors import BayesweightError, first_few
from bayesweight.parts.observer import Observer
from bayesweight.parts.weighting import WeightingModel
from bayesweight.tasks.catalogue import TASKS
from bayesweight.tasks.choice.likelihood import ChoiceLikelihood
from bayesweight.tasks.estimation.likelihood import EstimationLikelihood
from bayesweight.tasks.estimation.task import Estimation
from bayesweight.tasks.likelihood import Likelihood
from bayesweight.tasks.pricing.likelihood import PricingLikelihood
from bayesweight.tasks.pricing.prices import ends, is_interval
from bayesweight.tasks.pricing.task import Pricing
from bayesweight.tasks.prospects.likelihood import ProspectLikelihood
from bayesweight.tasks.prospects.utility import LOSS_AVERSION
from bayesweight.tasks.published import PublishedEstimation, PublishedObserver, PublishedPricing

# What other floors may ask of a recipe. As it stands, this is the default one.


class Recipe:
    name: ClassVar[str] = "default"
    options: ClassVar[Mapping[str, Any]] = {}  # The options of `model` that it fixes.
    likelihoods: ClassVar[tuple[str, ...]] = ("interval",)  # The first is its default.
    observer: ClassVar[type[Observer]] = Observer
    widening: ClassVar[float] = 1.0  # Of the priors that the user did not state.
    # False where it maximises something else, subject by subject: it then has no sampling, pooling
    # or formulas.
    is_posterior: ClassVar[bool] = True

    def likelihood(self, plain: Likelihood, table: Table, kind: str) -> Likelihood:
        return plain

    def first_stage(self, table: Table, weighting: WeightingModel) -> Table | None:
        """Other trials, to which the weighting model is fitted first, and then held."""
        return None

    def cautions(
        self, table: Table, weighting: WeightingModel, kind: str, modes: Params
    ) -> list[str]:
        """`modes` holds each parameter's value for each subject."""
        return []


# How the published parts plug in.

# The paper's observer can be spiky on any scale, so no spline may stand in for it.
_EVERY_EDGE = 2000


def _has_stages(table: Table, weighting: WeightingModel) -> bool:
    return table.task == Pricing.name and isinstance(weighting, PublishedObserver)


class Paper(Recipe):
    name = "paper"
    options: ClassVar = {
        "rounding": False,
        "noise": "constant",
        "choice_rule": "plain",
        "choice_link": "logit",
        "heuristics": (),
        "utility": "power",
        "lapses": False,
        "repeats": "independent",
        "choice_weight": "mean",
        "decoder": "mean",
        "report_noise": "constant",
        "reversals": False,
        "drift": None,
    }
    likelihoods = ("analytical", "categorical")
    observer = PublishedObserver
    widening = 5.0  # The paper puts no prior on scalars. Ours only keeps them finite.
    is_posterior = False

    def likelihood(self, plain: Likelihood, table: Table, kind: str) -> Likelihood:
        if isinstance(plain, ProspectLikelihood) and plain.is_ambiguous:
            raise BayesweightError(
                "The paper's method takes known chances only. Use the default recipe."
            )
        fields: dict[str, Any] = asdict(plain) | {"categorical": kind == "categorical"}
        if isinstance(plain, EstimationLikelihood):
            return replace(PublishedEstimation(**fields), most_knots=_EVERY_EDGE)
        if isinstance(plain, PricingLikelihood):
            if is_interval(table.frame).any():
                raise BayesweightError(
                    "The paper's method takes exact prices only. Use the default recipe."
                )
            amounts = np.array([*ends(table.frame), table.frame["ce"]])
            lowest = float(amounts.min())
            highest = float(max(amounts.max(), amounts.min() + table.step))
            return replace(
                PublishedPricing(**fields, lowest=lowest, highest=highest), overshoots=False
            )
        if isinstance(plain, ChoiceLikelihood) and not plain.typical_stake:
            # As published, gains and losses that never meet weigh alike at a stake of 1.
            return replace(
                plain,
                prior_stakes=tuple(
                    pair for pair in plain.prior_stakes if pair[0] != LOSS_AVERSION.name
                ),
            )
        return plain

    def first_stage(self, table: Table, weighting: WeightingModel) -> Table | None:
        if not _has_stages(table, weighting):
            return None
        # The paper first gives every price a free weight, so any alpha fits perfectly. It stays at
        # 1. A sure amount implies no weight, and is given its own p.
        frame = table.frame
        task = Pricing()
        if (ends(frame)[1] < 0).any() or np.isnan(task.encoded_probability(frame)).any():
            raise BayesweightError(
                "The paper's two pricing stages are for gains of two outcomes. Use the default "
                "recipe."
            )
        weights = task.implied_weights(frame, frame["ce"].to_numpy(), {})
        p = task.encoded_probability(frame)
        implied = frame[["subject"]].assign(
            p=p, response=np.where(np.isnan(weights), p, weights).clip(0, 1)
        )
        return Table(implied, Estimation.name, Resolution(FINEST))

    def cautions(
        self, table: Table, weighting: WeightingModel, kind: str, modes: Params
    ) -> list[str]:
        cautions = []
        task = TASKS[table.task]
        if _has_stages(table, weighting):
            cautions.append(
                "The paper's first pricing stage cannot identify alpha, so the observer was "
                "fitted to weights implied by alpha = 1, cut to [0, 1]. The default recipe fits "
                "alpha and the observer together."
            )
        if kind != "analytical" or task.binary:
            return cautions

        distinct = table.frame.groupby("subject", sort=False)[task.answer_column].agg(
            ["nunique", "size"]
        )
        labels = list(distinct.index[distinct["nunique"] < distinct["size"] / 2])
        if labels:
            collapsed = [
                label for label, value in zip(table.rows, modes.get("motor", ())) if value < 0.001
            ]
            cautions.append(
                "Round responses make the analytical likelihood degenerate for "
                f"{first_few(labels)}: a density can grow without bound as motor noise goes to 0"
                + (
                    f", and that noise is under 0.001 for {first_few(collapsed)}"
                    if collapsed
                    else ""
                )
                + ". Use likelihood='categorical', or the default recipe."
            )
        return cautions


# Every recipe, by name.

RECIPES: dict[str, Recipe] = {recipe.name: recipe for recipe in (Recipe(), Paper())}
