"""`power`: how often a study of some size would show a contrast."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from bayesweight import seeds
from bayesweight.arguments import checked
from bayesweight.data.levels import single_values
from bayesweight.data.table import Table, Trials, table_of, with_table
from bayesweight.errors import BayesweightError, first_few, require_count, warn
from bayesweight.evaluation.simulation import simulate
from bayesweight.execution.workers import Runner, running
from bayesweight.inference.infer import infer
from bayesweight.inference.plan import Plan
from bayesweight.inference.posterior import Unit
from bayesweight.models.conditions import treatment_coding
from bayesweight.models.formulas import describes_people
from bayesweight.models.hierarchy import hyper_places
from bayesweight.models.layout import hyper_unit
from bayesweight.models.model import Model, as_model, without_correlations
from bayesweight.models.packed import padded_alike
from bayesweight.models.study import Study, bind
from bayesweight.parts.grid import probabilities
from bayesweight.results import contrasts
from bayesweight.results.estimate import Estimate, interval_ends, make_units, repacked
from bayesweight.results.fits import Fit
from bayesweight.results.fitting import make_plan, require_fittable
from bayesweight.tasks.catalogue import TASKS, read_trials
from bayesweight.tasks.designs import Design, read_design

# A planned study: who gets which of the design's rows, how much they differ, and how their answers
# are recorded.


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
            "The design's answers are ignored, so they do not set how answers are simulated. "
            f"{error}"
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
                f"{first_few(sorted(map(str, absent)))}. Plan more people, or give a design with "
                "more in that group."
            )
    return [table.rows[label] for label in sample["subject"]]


def _with_spreads(study: Study, parameters: Mapping[Any, Any], spread: float) -> dict[Any, Any]:
    """A true value that has no spread gets that of a parameter which is not given, and is not made
    everyone's.
    """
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
            f"With no spread, everyone would have exactly the same {first_few(added, 20)}, which "
            "flatters power. So they differ by an sd of "
            f"{first_few((f'{sd:.2g}' for sd in added.values()), 20)} on the link scale. State "
            f"your own, as {next(iter(added))}_spread; 0 makes people alike."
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


Contrast = tuple[str, Mapping[str, Any], Mapping[str, Any]]


def _of_one_shape(studies: list[list[Unit]]) -> list[list[Unit]]:
    """So that one compiled program serves them all."""
    all_units = []
    for units in studies:
        all_units.extend(units)
    everyone = iter(repacked(all_units, padded_alike))
    padded = []
    for units in studies:
        padded.append([next(everyone) for _ in units])
    return padded


def _outcome(
    contrast: Contrast,
    interval: float,
    plan: Plan,
    runner: Runner,
    job: tuple[Study, list[Unit]],
) -> tuple[bool, bool]:
    study, units = job
    posterior = infer(study.pooled_spec, units, plan, runner)
    result = Estimate(study, plan, posterior)
    p = probabilities(None)
    quantity, first, second = contrast
    compared = contrasts.Compared.of(result, first, second, "group")
    difference = contrasts.contrast(result, quantity, compared, p, interval)
    return bool(difference["differs"].any()), bool(posterior.group and posterior.group.converged)


@checked
def power(
    design: pd.DataFrame | Trials,
    model: Model | str | Fit,
    contrast: Contrast | list[Any],
    *,
    subjects: int | Sequence[int],
    studies: int = 100,
    parameters: Mapping[Any, Any] | None = None,
    spread: float = 0.5,
    task: str | None = None,
    resolution: float | None = None,
    interval: float = 0.9,
    method: str = "auto",
    seed: int = 0,
    executor: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Simulate studies of each size, fit them with partial pooling, and count those whose contrast
    differs.

    Parameters
    ----------
    design : DataFrame or Trials
        One person's stimuli, with the columns of the model's formulas. For conditions between
        people, give a ``subject`` column: each group keeps its share of the design's people.
        Answers are simulated as the design's own, or a pilot's, were recorded: on their step, as
        counts, in price lists or as intervals.
    model : Model, str or Fit
        A pooled pilot gives each study one draw of its group, so the pilot's uncertainty counts.
    contrast : tuple
        The quantity and the two conditions, as in `Fit.contrast`.
    subjects : int or list of int
        The numbers of people.
    studies : int
        How many to simulate of each size.
    parameters, spread, task, resolution : optional
        As in `simulate`. Give the effect and its spread, as ``"gamma:cond[T.b]"`` and
        ``"gamma:cond[T.b]_spread"``. A value without a spread is a centre, around which people
        differ by `spread` times the prior's sd.
    interval : float
        A contrast differs if this interval leaves 0, so with no effect about 1 - `interval` of the
        studies do.
    method, seed, executor, progress : optional
        As in `fit`. Only the default and NUTS have calibrated intervals.

    Returns
    -------
    pandas.DataFrame
        A row for each number of ``subjects``: ``power``, its 95% Monte Carlo interval from
        ``power_lower`` to ``power_upper``, and the share of the fits that ``converged``.
    """
    sizes: list[Any] = list(subjects) if isinstance(subjects, Sequence | np.ndarray) else [subjects]
    for size in sizes or [None]:
        require_count("subjects", size, 2)
    require_count("studies", studies)
    interval_ends(interval)
    if len(contrast) != 3 or not all(map(isinstance, contrast, (str, Mapping, Mapping))):
        raise BayesweightError(
            "contrast is a quantity and two conditions, as in ('gamma', {'cond': 'b'}, "
            "{'cond': 'a'})."
        )
    if isinstance(model, Fit) and model.pooling != "partial":
        raise BayesweightError(
            "A pilot says how people differ only if it was fitted with pooling='partial'."
        )

    quantity, first, second = contrast
    plan = make_plan(method, "partial", seed)
    if not plan.samples:
        warn(
            f"Under method={method!r} the group's intervals tend to be too narrow, which flatters "
            "power."
        )

    planned = PlannedStudy.of(design, model, task, resolution, single_values(first, "contrast"))
    planned = planned.with_truths(parameters or {}, spread, max(sizes))
    for size in sizes:  # Mistakes show now, and not after the first size's studies.
        require_fittable(planned.simulated(size, 0, seed), plan)

    rows = []
    with running(executor, progress) as runner:
        quiet = runner.quietly()
        for size in sizes:
            bound = runner.each(
                partial(planned.simulated, size, seed=seed), range(studies), "Simulating"
            )
            jobs = list(zip(bound, _of_one_shape([make_units(study, plan) for study in bound])))
            outcome = partial(_outcome, (quantity, first, second), interval, plan, quiet)
            differs, converged = np.sum(
                runner.each(outcome, jobs, f"Studies of {size} people", small=True), axis=0
            )
            ends = binomtest(int(differs), studies).proportion_ci(method="wilson")
            rows.append((differs / studies, *ends, converged / studies))

    table = pd.DataFrame(
        rows, pd.Index(sizes, name="subjects"), ["power", "power_lower", "power_upper", "converged"]
    )
    if table["converged"].min() < 0.9:
        warn(
            f"At one size only {table['converged'].min():.0%} of the fits converged. The others "
            "count all the same."
        )
    table.attrs = {"quantity": quantity, "interval": interval, "studies": studies}
    return table
