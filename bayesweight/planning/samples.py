"""A planned study: who gets which of the design's rows, how much they differ, and how their answers are recorded."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesweight import seeds
from bayesweight.errors import BayesweightError, first_few, warn
from bayesweight.evaluation.simulation import simulate
from bayesweight.modeling.conditions import treatment_coding
from bayesweight.modeling.formulas import describes_people
from bayesweight.modeling.hierarchy import hyper_places
from bayesweight.modeling.layout import hyper_unit
from bayesweight.modeling.models import Model, as_model, without_correlations
from bayesweight.modeling.study import Study, bind
from bayesweight.results.fits import Fit
from bayesweight.tasks.catalogue import TASKS
from bayesweight.tasks.designs import Design, read_design
from bayesweight.tasks.reading import read_trials
from bayesweight.trials.table import Table, Trials, table_of, with_table


def _own_answers(design: pd.DataFrame | Trials, task: str | None) -> Trials | None:
    """They show how answers are recorded. A design need not have any."""
    if isinstance(design, Trials):
        return design
    kind = TASKS[read_design(design, task, single=True).table.task].shaped(design)
    if not set(kind.answer_columns) <= set(design):
        return None
    answering = kind.recording.answering if kind.recording else kind.answer_columns
    answered = design.dropna(how="all", subset=list(answering))
    if answered.empty:
        return None
    try:
        return read_trials(
            answered, task=kind.name, columns={name: name for name in kind.answer_columns}
        )
    except BayesweightError as error:
        warn(
            f"The design's answers are ignored, so they do not set how answers are simulated. {error}"
        )
        return None


def _sampled_rows(table: Table, columns: Iterable[str], count: int) -> list[np.ndarray]:
    """The rows of `count` of the design's people, among whom each group has its share.

    The people are sorted by those of the `columns` that describe them, and taken at even steps.
    """
    frame = table.frame
    between = [
        name for name in dict.fromkeys(columns) if name in frame and describes_people(frame, name)
    ]
    people = frame.drop_duplicates("subject").sort_values(between, kind="stable")
    sample = people.iloc[(2 * np.arange(count) + 1) * len(people) // (2 * count)]
    for name in between:
        is_factor = people[name].nunique() <= 2 or not pd.api.types.is_numeric_dtype(people[name])
        absent = set(people[name].dropna()) - set(sample[name])
        if is_factor and absent:
            raise BayesweightError(
                f"In the design's proportions, {count} people have nobody whose {name!r} is "
                f"{first_few(sorted(map(str, absent)))}. Plan more people, or give a design with more in that group."
            )
    return [table.rows[label] for label in sample["subject"]]


def _with_spreads(study: Study, parameters: Mapping[Any, Any], spread: float) -> dict[Any, Any]:
    """A true value that has no spread gets that of a parameter which is not given, and is not made everyone's."""
    if not any(set(block.names) & set(parameters) for block in study.effect_blocks):
        warn("parameters= gives no effect, so effects are drawn from their priors, around 0.")
    fixed = {name for name, prior in study.model.parameters if hasattr(prior, "value")}
    added = {}
    for block, role, _, _ in hyper_places(study.spec):
        given = [parameters[key] for key in (block.prior_label, *block.names) if key in parameters]
        if role != "spread" or block.of_visit or not given or pd.api.types.is_list_like(given[0]):
            continue
        if not {f"{name}_spread" for name in block.names} & {*parameters, *fixed}:
            added[block.label] = spread * hyper_unit(block, role, study.conditions)
    if spread and added:
        warn(
            f"With no spread, everyone would have exactly the same {first_few(added, 20)}, which flatters power. So "
            f"they differ by an sd of {first_few((f'{sd:.2g}' for sd in added.values()), 20)} on the link scale. "
            f"State your own, as {next(iter(added))}_spread; 0 makes people alike."
        )
    return dict(parameters) | {f"{label}_spread": sd for label, sd in added.items()}


@dataclass(frozen=True, eq=False)
class PlannedStudy:
    source: Model | Fit
    design: Design
    recorded: Trials | None  # Trials whose answers were recorded as the study's will be.
    columns: list[str]  # Those that may sort people into groups, the most important first.
    truths: dict[str, Any] = field(default_factory=dict)  # Arguments of `simulate`.

    @classmethod
    def of(
        cls,
        design: pd.DataFrame | Trials,
        source: Model | str | Fit,
        task: str | None,
        resolution: float | None,
        contrasted: Iterable[str],
    ) -> "PlannedStudy":
        recorded: Trials | None
        if isinstance(source, Fit):
            if resolution:
                raise BayesweightError("A fit brings its own parameters and resolution.")
            model = source.model
            recorded = source.trials
        else:
            source = model = as_model(source)
            recorded = _own_answers(design, task)
        stimuli = read_design(design, task, resolution, like=recorded)
        in_formulas = treatment_coding(model.structure.formulas, stimuli.table.frame).variables
        return cls(source, stimuli, recorded, [*contrasted, *in_formulas])

    @property
    def model(self) -> Model:
        return self.source.model if isinstance(self.source, Fit) else self.source

    def _blank(self, people: int, number: int) -> Trials:
        sample = _sampled_rows(self.design.table, self.columns, people)
        return self.design.dealt({f"{number}-{person}": rows for person, rows in enumerate(sample)})

    def with_truths(
        self, parameters: Mapping[Any, Any], spread: float, people: int
    ) -> "PlannedStudy":
        if isinstance(self.source, Model):  # Its traits may be made up only when it is simulated.
            study = bind(without_correlations(self.source), self._blank(people, 0))
            parameters = _with_spreads(study, parameters, spread)
        return replace(self, truths={"parameters": parameters, "spread": spread})

    def simulated(self, people: int, number: int, seed: int) -> Study:
        own_seed = int(seeds.stream(seed, "power", people, number).integers(2**31))
        trials = simulate(
            self.source,
            self._blank(people, number),
            seed=own_seed,
            new_subjects="all",
            **self.truths,
        )
        if self.recorded:
            frame = TASKS[trials.task].recorded_like(trials.frame, table_of(self.recorded).frame)
            trials = with_table(trials, frame=frame)
        return bind(self.model, trials)
