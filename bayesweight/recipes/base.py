"""What other floors may ask of a recipe. As it stands, this is the default one."""

from collections.abc import Mapping
from typing import Any, ClassVar

from bayesweight.arrays import Params
from bayesweight.tasks.likelihood import Likelihood
from bayesweight.trials.table import Table
from bayesweight.weighting.base import WeightingModel
from bayesweight.weighting.bayesian import Observer


class Recipe:
    name: ClassVar[str] = "default"
    options: ClassVar[Mapping[str, Any]] = {}  # The options of `model` that it fixes.
    likelihoods: ClassVar[tuple[str, ...]] = ("interval",)  # The first is its default.
    observer: ClassVar[type[Observer]] = Observer
    widening: ClassVar[float] = 1.0  # Of the priors that the user did not state.
    # False where it maximises something else, subject by subject: it then has no sampling, pooling or formulas.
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
