"""A model joined to a study's trials."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesweight.arrays import Coefficients
from bayesweight.errors import BayesweightError
from bayesweight.modeling.binding import specify
from bayesweight.modeling.blocks import Block
from bayesweight.modeling.conditions import Conditions
from bayesweight.modeling.item_effects import MOST_PROBLEMS, PLACES, held_at, in_slots
from bayesweight.modeling.layout import natural_unit, require_known
from bayesweight.modeling.models import Model, options_of, weighting_of
from bayesweight.modeling.spanning import Corners, pack_spanning
from bayesweight.modeling.spec import Spec
from bayesweight.recipes.base import Recipe
from bayesweight.recipes.catalogue import RECIPES
from bayesweight.tasks.base import Task
from bayesweight.tasks.catalogue import TASKS
from bayesweight.tasks.packing import distinct, padded, stacked
from bayesweight.trials.table import Table, Trials, table_of

_MOST_CONDITIONS = 1000
_GOLDEN = (5**0.5 - 1) / 2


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
    def effect_blocks(self) -> list[Block]:
        """In an order in which each effect owes something only to the coefficients of those before it."""
        effects = [(block, block.column) for block in self.spec.blocks if block.column is not None]
        return [block for block, _ in sorted(effects, key=lambda pair: -self.conditions.first_sibling(pair[1]))]

    def effect_parts(self, block: Block, coefficients: Coefficients) -> tuple[Any, float]:
        """An effect, in units of the declared scale, is the first of these plus the second times the block's value."""
        shares = self.conditions.loadings[block.column]
        others = (own for own in self.effect_blocks if own.parameter.name == block.parameter.name and own != block)
        carried = sum(shares[own.column] * own.value(coefficients) for own in others if shares[own.column])
        return carried, float(shares[block.column])

    def effect(self, block: Block, coefficients: Coefficients) -> Any:
        """On the link scale, per unit of its column."""
        carried, share = self.effect_parts(block, coefficients)
        return (carried + share * block.value(coefficients)) * natural_unit(block, self.conditions)

    def coinciding(self, frame: pd.DataFrame) -> list[str]:
        """The columns that act on one parameter, and that vary in these trials only together."""
        acting: dict[str, list[int]] = {}
        for block in self.spec.free:
            if block.column is not None:
                acting.setdefault(block.parameter.name, []).append(block.column)
        found = (self.conditions.coinciding(frame, columns) for columns in dict.fromkeys(map(tuple, acting.values())))
        return list(dict.fromkeys(name for names in found if len(names) > 1 for name in names))

    def frame_of(self, subject: str) -> pd.DataFrame:
        return self.table.frame_of(subject)

    @cached_property
    def shared_problems(self) -> dict[bytes, int]:
        """The place of each problem that gets an effect under partial pooling: all, if most are shared."""
        if not (self.model.problem_effects and self.spec.likelihood.has_problems):
            return {}
        keys, problem = self.spec.likelihood.problems(self.table.frame)
        people = np.bincount(problem[distinct(pd.factorize(self.table.frame["subject"])[0], problem)[0]])
        if people[people > 1].sum() < people.sum() / 2:
            return {}
        if len(keys) > MOST_PROBLEMS:
            raise BayesweightError(
                f"People share {len(keys):,} problems, and up to {MOST_PROBLEMS:,} can have an effect each. "
                "Use problem_effects=False."
            )
        return {key: place for place, key in enumerate(keys)}

    def problem_places(self, frame: pd.DataFrame) -> np.ndarray:
        return in_slots(np.array([self.shared_problems[key] for key in self.spec.likelihood.problems(frame)[0]]))

    def _split(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distinct design rows; and by (row, corner), the conditions between which a row lies and their weights."""
        if self.spec.weighting.uses_n_items and "n_items" not in frame:
            raise BayesweightError("This model was fitted with n_items, so these trials need that column too.")
        designs, weights = self.conditions.corners(frame)
        flat = designs.reshape(weights.size, designs.shape[-1])
        first, condition = distinct(np.zeros(len(flat)), *flat.T)
        if len(first) > _MOST_CONDITIONS:
            raise BayesweightError(
                f"The formulas split one person's trials into {len(first):,} conditions; "
                f"the limit is {_MOST_CONDITIONS:,}. Use fewer columns."
            )
        return flat[first], condition.reshape(weights.shape), weights

    def _slots(self, frame: pd.DataFrame, condition: np.ndarray, place: np.ndarray, like: np.ndarray) -> dict[str, Any]:
        if not self.spec.likelihood.has_problems:
            return {}
        slots = np.zeros(like.shape, int)
        slots[condition, place] = self.spec.likelihood.problems(frame)[1][:, None]
        return {"slot": slots}

    def pack(self, frame: pd.DataFrame) -> Data:
        likelihood, (design, condition, weights) = self.spec.likelihood, self._split(frame)
        pattern, observation, parts = np.zeros_like(condition), np.zeros_like(condition), []
        for index in range(len(design)):
            here = condition == index
            rows = np.nonzero(here)[0]
            arrays, pattern[here], observation[here] = likelihood.pack(
                frame if len(design) == 1 == here.shape[1] else frame.iloc[rows]
            )
            parts.append(arrays)
        arrays = stacked(parts) | {"design": design}
        arrays |= self._slots(frame, condition, observation, arrays["count"])
        spans = likelihood.spans_conditions and not all(self.conditions.between)
        if not spans and weights.shape[1] == 1:
            return Data(arrays, condition[:, 0], pattern[:, 0], observation[:, 0])
        own, repeats = (
            np.sum(design[condition] * weights[..., None], axis=1),
            likelihood.repeats_of(frame) if spans else None,
        )
        spanning, place, together = pack_spanning(Corners(condition, pattern, weights), own, repeats)
        return Data(arrays | spanning, np.zeros_like(place), place, together)

    def pack_pooled(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """One subject's arrays, for a hierarchy."""
        arrays = self.pack(frame).arrays
        if not self.shared_problems:
            return arrays
        return held_at(arrays | {PLACES: self.problem_places(frame)}, np.zeros(len(self.shared_problems)))

    def pack_stimuli(self, frame: pd.DataFrame) -> Data:
        """For simulation, where each row is its own pattern. Rows between conditions take turns at each."""
        design, corners, weights = self._split(frame)
        turn = np.arange(1, len(frame) + 1)[:, None] * _GOLDEN % 1
        used, condition = np.unique(
            corners[np.arange(len(frame)), np.sum(np.cumsum(weights, axis=1)[:, :-1] < turn, axis=1)],
            return_inverse=True,
        )
        pattern, parts = np.zeros_like(condition), []
        for index in range(len(used)):
            rows = condition == index
            arrays, per_row = self.spec.likelihood.pack_stimuli(frame[rows])
            pattern[rows] = np.arange(rows.sum())
            parts.append(arrays | padded("patterns", 0, row=pattern[rows], **per_row))
        arrays = stacked(parts) | {"design": design[used]}
        return Data(
            arrays | self._slots(frame, condition[:, None], pattern[:, None], arrays["row"]),
            condition,
            pattern,
            pattern,
        )

    def uninformed(self, frame: pd.DataFrame, at: Mapping[str, Any] | None = None) -> set[str]:
        """The domains, and the labels of the blocks, on which these trials have no bearing."""
        unseen = self.spec.likelihood.uninformed(frame)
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
