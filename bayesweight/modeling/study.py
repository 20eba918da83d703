"""A model joined to a study's trials."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError
from bayesweight.modeling.binding import specify
from bayesweight.modeling.conditions import Conditions
from bayesweight.modeling.layout import require_known
from bayesweight.modeling.models import Model, options_of, weighting_of
from bayesweight.modeling.spec import Spec
from bayesweight.recipes.base import Recipe
from bayesweight.recipes.catalogue import RECIPES
from bayesweight.tasks.base import Task
from bayesweight.tasks.catalogue import TASKS
from bayesweight.tasks.packing import distinct, padded, stacked
from bayesweight.trials.table import Table, Trials, table_of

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
    def table(self) -> Table:
        return table_of(self.trials)

    @cached_property
    def task(self) -> Task:
        return TASKS[self.trials.task].shaped(self.table.frame)

    @property
    def recipe(self) -> Recipe:
        return RECIPES[self.model.recipe]

    @property
    def has_domains(self) -> bool:
        """Whether gains and losses are weighted apart."""
        return self.spec.likelihood.domains != ("",)

    @property
    def typical_items(self) -> np.ndarray:
        """The display size for which curves are drawn."""
        return np.array(self.table.frame["n_items"].median() if self.spec.weighting.uses_n_items else 0.0)

    @cached_property
    def mixing(self) -> np.ndarray:
        """From coefficients to the same, with those of effects replaced by the effects of their columns."""
        matrix, effects = np.eye(self.spec.size), [block for block in self.spec.blocks if block.column is not None]
        for one, other in product(effects, effects):
            if one.family == other.family:
                matrix[one.span, other.span] = self.conditions.mixing[one.column, other.column] * np.eye(one.size)
        return matrix

    def frame_of(self, subject: str) -> pd.DataFrame:
        return self.table.frame_of(subject)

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

    def unvisited(self, frame: pd.DataFrame, at: Mapping[str, Any] | None = None) -> set[str]:
        """The domains, and the labels of the blocks, on which these trials have no bearing."""
        unseen = self.spec.likelihood.unvisited(frame)
        unweighted = unseen >= set(self.spec.likelihood.domains)
        return (
            unseen
            | {f"{name}_typical" for name in unseen}
            | self._unshown(frame, at)
            | {
                block.label
                for block in self.spec.blocks
                if {block.domain, block.parameter.name} & unseen or (unweighted and not block.of_task)
            }
        )

    def _unshown(self, frame: pd.DataFrame, at: Mapping[str, Any] | None) -> set[str]:
        if not self.conditions.names:
            return set()
        columns, keys = self.conditions.unshown(frame, at)
        unknown = [block for key in keys for block in self.spec.addressed(key, "parameter")]
        labels = {block.label for block in self.spec.blocks if block.column in columns or block in unknown}
        curves = any(not block.of_task for block in unknown)
        return labels | ({"u_index", *self.spec.likelihood.domains} if curves else set())


def bind(model: Model, trials: Trials, *, strict: bool = True) -> Study:
    """Unless `strict`, the model may state priors for parameters that these trials do not call on."""
    spec, conditions = specify(weighting_of(model), options_of(model), table_of(trials))
    if strict:
        require_known(dict(model.parameters), spec)
    return Study(model, trials, spec, conditions)
