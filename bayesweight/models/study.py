"""A model joined to a study's trials."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesweight.arrays import Coefficients
from bayesweight.data.levels import as_numbers
from bayesweight.data.table import Table, Trials, table_of, trials_in
from bayesweight.errors import BayesweightError
from bayesweight.models.binding import specify
from bayesweight.models.blocks import Block
from bayesweight.models.conditions import Conditions
from bayesweight.models.layout import in_order, natural_unit, require_known
from bayesweight.models.model import Model, options_of, weighting_of
from bayesweight.models.packed import Corners, PackedTrials, pack_spanning
from bayesweight.models.random_effects import RandomEffect
from bayesweight.models.spec import Spec
from bayesweight.models.visits import Visits
from bayesweight.tasks.base import Task
from bayesweight.tasks.catalogue import TASKS
from bayesweight.tasks.packing import distinct, padded, stacked
from bayesweight.tasks.recipes import RECIPES, Recipe

_MOST_CONDITIONS = 1000
_GOLDEN = (5**0.5 - 1) / 2


class Data(NamedTuple):
    """Packed trials, and where each row is found in them."""

    arrays: PackedTrials
    condition: np.ndarray
    pattern: np.ndarray
    observation: np.ndarray
    # By (answer, row): its pattern, and how often it was given.
    counted: tuple[np.ndarray, np.ndarray] | None = None

    def of_rows(self, by_pattern: np.ndarray) -> np.ndarray:
        """Each row's log probability, from those of each (..., condition, pattern)."""
        patterns, times = self.counted or (self.pattern[None], 1)
        return np.sum(times * by_pattern[..., self.condition, patterns], axis=-2)

    def by_observation(self, of_rows: np.ndarray) -> np.ndarray:
        """A level for each row, shaped as the counts."""
        levels = np.zeros(self.arrays.counts.shape, int)
        levels[self.condition, self.observation] = of_rows
        if (levels[self.condition, self.observation] != of_rows).any():
            raise BayesweightError(
                "A random effect must have one level in all of a person's repeats of a problem."
            )
        return levels


@dataclass(frozen=True, eq=False)
class Study:
    model: Model
    trials: Trials
    spec: Spec
    conditions: Conditions
    # Coefficients that separate fits hold still, by their parameters' declared names.
    held: Mapping[str, float] = field(default_factory=dict)

    @property
    def table(self) -> Table:
        return table_of(self.trials)

    @cached_property
    def task(self) -> Task:
        return TASKS[self.trials.task].shaped(self.table.frame)

    @property
    def recipe(self) -> Recipe:
        return RECIPES[self.model.method.recipe]

    @property
    def has_domains(self) -> bool:
        """Whether gains and losses are weighted apart."""
        return self.spec.likelihood.domains != ("",)

    @property
    def typical_items(self) -> np.ndarray:
        """The display size for which curves are drawn."""
        return np.array(
            self.table.frame["n_items"].median() if self.spec.weighting.uses_n_items else 0.0
        )

    @cached_property
    def effect_blocks(self) -> list[Block]:
        """In an order in which each effect owes something only to the coefficients of those before
        it.
        """
        effects = [(block, block.column) for block in self.spec.blocks if block.is_effect]
        return [
            block
            for block, _ in sorted(
                effects, key=lambda pair: -self.conditions.first_sibling(pair[1] or 0)
            )
        ]

    def key_of(self, block: Block) -> str:
        """Of the formula, or the like, whose effect this block is; "" if it is no effect."""
        if not (block.column is not None and block.is_effect):
            return ""
        return self.conditions.keys[block.column]

    def effect_parts(self, block: Block, coefficients: Coefficients) -> tuple[Any, float]:
        """An effect, in units of the declared scale, is the first of these plus the second times
        the block's value.
        """
        if block.of_visit:
            return 0.0, 1.0
        shares = self.conditions.loadings[block.column]
        others = (
            sibling
            for sibling in self.effect_blocks
            if sibling.parameter.name == block.parameter.name and sibling != block
        )
        carried = sum(
            shares[other.column] * other.value(coefficients)
            for other in others
            if shares[other.column]
        )
        return carried, float(shares[block.column])

    def effect(self, block: Block, coefficients: Coefficients) -> Any:
        """On the link scale, per unit of its column."""
        carried, share = self.effect_parts(block, coefficients)
        return (carried + share * block.value(coefficients)) * natural_unit(block, self.conditions)

    def coinciding(self, frame: pd.DataFrame) -> list[str]:
        """The columns that act on one parameter, and that vary in these trials only together."""
        acting: dict[str, list[int]] = {}
        for block in self.spec.free:
            if block.column is not None and block.is_effect:
                acting.setdefault(block.parameter.name, []).append(block.column)
        by_parameter = (
            self.conditions.coinciding(frame, columns)
            for columns in dict.fromkeys(map(tuple, acting.values()))
        )
        coinciding = []
        for names in by_parameter:
            if len(names) > 1:
                coinciding.extend(names)
        return list(dict.fromkeys(coinciding))

    @property
    def traits(self) -> list[str]:
        return [block.label for block in self.spec.blocks if block.is_trait]

    def traits_of(self, frame: pd.DataFrame) -> np.ndarray | None:
        """One subject's, in standard units and at their places among the coefficients; NaN
        elsewhere, or if unknown.
        """
        traits = np.full(self.spec.size, np.nan)
        for block in self.spec.blocks:
            if block.is_trait and block.label in frame:
                values = np.unique(as_numbers(frame[block.label]))  # Any NaN comes last.
                if np.sum(~np.isnan(values)) > 1:
                    raise BayesweightError(
                        f"Column {block.label!r} is a trait, and needs one value for each subject."
                    )
                traits[block.start] = block.prior.standard(values[0])
        return traits if self.traits else None

    def laid_out_for(self, frame: pd.DataFrame) -> "Study":
        """With coefficients for each of these trials' visits, if some are not the study's."""
        fitted = self.conditions.visits
        if not fitted or fitted.column not in frame:
            return self
        visits = Visits.of(fitted.column, frame, fitted.most)
        if fitted.holds(visits):
            return self

        first = [
            block
            for block in self.spec.blocks
            if block.of_visit and block.column == len(self.conditions.names)
        ]
        later = []
        for place, name in enumerate(visits.names):
            for block in first if place >= fitted.most else ():
                later.append(
                    replace(
                        block,
                        column=len(self.conditions.names) + place,
                        column_name=name,
                        elder=block.family,
                        hyperpriors=(),
                    )
                )
        spec = replace(self.spec, blocks=in_order([*self.spec.blocks, *later]))
        return replace(self, spec=spec, conditions=replace(self.conditions, visits=visits))

    def frame_of(self, subject: str) -> pd.DataFrame:
        return self.table.frame_of(subject)

    @cached_property
    def crossed(self) -> dict[RandomEffect, dict[Hashable, int]]:
        """The crossed effects of a hierarchy on these trials, each with the places of its levels."""
        if not (self.spec.recurring and self.spec.recurring.takes_offsets):
            return {}
        levels_by_effect = {}
        for effect in self.spec.crossed:
            if effect.name == "problem" and not self.model.choices.problem_effects:
                continue
            places = effect.shared_levels(self.spec.likelihood, self.table.frame)
            if places:
                levels_by_effect[effect] = places
        return levels_by_effect

    @property
    def pooled_spec(self) -> Spec:
        return replace(
            self.spec,
            level_counts=tuple(len(self.crossed.get(effect, ())) for effect in self.spec.crossed),
        )

    def with_levels(self, data: Data, frame: pd.DataFrame) -> Data:
        levels = {}
        for effect, places in self.crossed.items():
            keys, level = effect.grouping.levels(self.spec.likelihood, frame)
            levels[effect.name] = data.by_observation(
                np.array([places[key] for key in keys])[level]
            )
        return data._replace(arrays=data.arrays._replace(levels=levels or None))

    def _split(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distinct design rows; and by (row, corner), the conditions between which a row lies
        and their weights.
        """
        if self.spec.weighting.uses_n_items and "n_items" not in frame:
            raise BayesweightError(
                "This model was fitted with n_items, so these trials need that column too."
            )
        designs, weights = self.conditions.corners(frame)
        flat = designs.reshape(weights.size, designs.shape[-1])
        first, condition = distinct(np.zeros(len(flat)), *flat.T)
        if len(first) > _MOST_CONDITIONS:
            raise BayesweightError(
                f"The formulas split one person's trials into {len(first):,} conditions; "
                f"the limit is {_MOST_CONDITIONS:,}. Use fewer columns."
            )
        return flat[first], condition.reshape(weights.shape), weights

    def pack(self, frame: pd.DataFrame, trimmed: bool = False) -> Data:
        counted = self.task.by_answer(frame)
        if counted is None:
            return self._pack(frame, trimmed)
        arrays, *places, _ = self._pack(counted, trimmed)
        condition, pattern, observation = (np.reshape(place, (-1, len(frame))) for place in places)
        return Data(
            arrays,
            condition[0],
            pattern[0],
            observation[0],
            (pattern, trials_in(counted).reshape(pattern.shape)),
        )

    def _pack(self, frame: pd.DataFrame, trimmed: bool) -> Data:
        likelihood = self.spec.likelihood
        recurring = self.spec.recurring
        design, condition, weights = self._split(frame)
        pattern = np.zeros_like(condition)
        observation = np.zeros_like(condition)
        parts = []
        for index in range(len(design)):
            here = condition == index
            rows = np.nonzero(here)[0]
            arrays, pattern[here], observation[here] = likelihood.pack(
                frame if len(design) == 1 == here.shape[1] else frame.iloc[rows]
            )
            parts.append(recurring.trimmed(arrays) if recurring and trimmed else arrays)

        packed = PackedTrials(design, stacked(parts))
        spans = recurring and recurring.spans_conditions and not all(self.conditions.between)
        if not spans and weights.shape[1] == 1:
            return Data(packed, condition[:, 0], pattern[:, 0], observation[:, 0])
        if likelihood.observation == "list":
            raise BayesweightError(
                "A price list is one answer, so it cannot drift or lie between knots. Raise "
                "knots=; or, if each line was a free choice, read the trials with "
                "columns={'switch_list': None}."
            )

        row_designs = np.sum(design[condition] * weights[..., None], axis=1)
        repeats = recurring.repeats_of(frame) if recurring and spans else None
        corners = Corners(condition, pattern, observation, weights)
        spanning, place, together = pack_spanning(
            corners, packed.counts.shape, row_designs, repeats, trials_in(frame)
        )
        return Data(packed._replace(spanning=spanning), np.zeros_like(place), place, together)

    def pack_pooled(self, frame: pd.DataFrame) -> PackedTrials:
        """One subject's trials, for a hierarchy."""
        return self.with_levels(self.pack(frame, trimmed=True), frame).arrays._replace(
            traits=self.traits_of(frame)
        )

    def pack_stimuli(self, frame: pd.DataFrame) -> Data:
        """For simulation, where each row is its own pattern.

        Rows between conditions take turns at each.
        """
        design, corners, weights = self._split(frame)
        turn = np.arange(1, len(frame) + 1)[:, None] * _GOLDEN % 1
        taken = np.sum(np.cumsum(weights, axis=1)[:, :-1] < turn, axis=1)
        return self._stimuli_under(frame, design, corners[np.arange(len(frame)), taken])

    def pack_corners(self, frame: pd.DataFrame) -> list[tuple[Data, np.ndarray]]:
        """The stimuli under each of the conditions between which they lie, with the weights of
        those.
        """
        design, corners, weights = self._split(frame)
        return [
            (self._stimuli_under(frame, design, corner), weight)
            for corner, weight in zip(corners.T, weights.T)
        ]

    def _stimuli_under(
        self, frame: pd.DataFrame, design: np.ndarray, conditions: np.ndarray
    ) -> Data:
        used, condition = np.unique(conditions, return_inverse=True)
        pattern = np.zeros_like(condition)
        parts = []
        for index in range(len(used)):
            rows = condition == index
            arrays, per_row = self.spec.likelihood.pack_stimuli(frame[rows])
            pattern[rows] = np.arange(rows.sum())
            parts.append(arrays | padded("patterns", 0, count=np.ones(rows.sum()), **per_row))
        return Data(PackedTrials(design[used], stacked(parts)), condition, pattern, pattern)

    def probabilities(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """The probabilities that these trials put to each domain's weighting function."""
        if self.spec.prospects:
            return self.spec.prospects.probabilities(frame)
        stimuli, _ = self.spec.likelihood.pack_stimuli(frame)
        return {"": stimuli["p"]}

    def uninformed(self, frame: pd.DataFrame, at: Mapping[str, Any] | None = None) -> set[str]:
        """The domains, and the labels of the blocks, on which these trials have no bearing."""
        unseen = self.spec.prospects.uninformed(frame) if self.spec.prospects else set()
        unweighted = unseen >= set(self.spec.likelihood.domains)
        return (
            unseen
            | {f"{name}_typical" for name in unseen}
            | self._unshown(frame, at)
            | {
                block.label
                for block in self.spec.blocks
                if {block.domain, block.parameter.name} & unseen
                or (unweighted and not block.of_task)
            }
        )

    def _unshown(self, frame: pd.DataFrame, at: Mapping[str, Any] | None) -> set[str]:
        if not self.conditions.names:
            return set()
        columns, keys = self.conditions.unshown(frame, at)
        unknown = []
        for key in keys:
            unknown.extend(self.spec.addressed(key, "parameter"))
        labels = {
            block.label for block in self.spec.blocks if block.column in columns or block in unknown
        }
        curves = any(not block.of_task for block in unknown)
        return labels | ({"u_index", *self.spec.likelihood.domains} if curves else set())


def bind(model: Model, trials: Trials, *, strict: bool = True, fine: bool = False) -> Study:
    """Unless `strict`, the model may state priors for parameters that these trials do not call on.

    A `fine` observer has a full grid and curves, even in a task that needs less.
    """
    spec, conditions = specify(
        weighting_of(model), options_of(model), table_of(trials), fine, strict
    )
    if strict:
        require_known(dict(model.parameters), spec)
    return Study(model, trials, spec, conditions)


def require_hierarchy(study: Study, pooling: str, joint: bool = False) -> None:
    """Visits and correlations are learned from how people and their visits differ."""
    model = study.model
    visits = study.conditions.visits
    if (model.structure.visits or model.structure.correlated) and pooling != "partial":
        what = (
            "visits= learns how much a person's visits differ"
            if model.structure.visits
            else "correlated= learns how people differ"
        )
        raise BayesweightError(f"{what} from the whole group, so it needs pooling='partial'.")
    if visits and visits.most < 2:
        raise BayesweightError(
            f"Nobody has more than one {visits.column!r}, so a visit cannot be told from its "
            "person. Leave visits= out."
        )
    if model.structure.correlated and len(study.spec.variates) < 2 and not joint:
        raise BayesweightError("correlated= needs at least two things that differ between people.")


def bind_jointly(models: Mapping[str, Model], studies: Mapping[str, Trials]) -> dict[str, Study]:
    several = len({trials.task for trials in studies.values()}) > 1
    return {
        name: bind(models[name], trials, strict=False, fine=several)
        for name, trials in studies.items()
    }
