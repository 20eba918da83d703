"""A design, which is stimuli without answers, as checked trials.

Whatever takes a design reads it here.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesweight import seeds
from bayesweight.data.fields import header_key, is_blank
from bayesweight.data.options import Reading
from bayesweight.data.raw import RawTable, enforce_limit
from bayesweight.data.reading import StimulusSource, our_header, read_stimuli, stimulus_table
from bayesweight.data.scales import PROPORTION, Scale
from bayesweight.data.table import Table, Trials, is_counted, table_of, with_table
from bayesweight.errors import BayesweightError, require_choice, require_count
from bayesweight.tasks.base import Task
from bayesweight.tasks.catalogue import TASKS

DesignSource: TypeAlias = StimulusSource | Trials

_SUBJECTS = 10
_TRIALS = 300


@dataclass(frozen=True, eq=False)
class Design:
    given: pd.DataFrame  # With the user's own values and types.
    table: Table  # The same rows, checked, with placeholders for the answers.

    @property
    def names_subjects(self) -> bool:
        return bool((self.table.frame["subject"] != "").all())

    @property
    def trials(self) -> Trials:
        return Trials(self.table)

    def of_one(self, subject: str) -> Trials:
        return Trials(replace(self.table, frame=self.table.frame.assign(subject=subject)))

    def dealt(self, rows_by_subject: Mapping[str, np.ndarray]) -> Trials:
        """Each of some people gets some of the rows."""
        sizes = [len(rows) for rows in rows_by_subject.values()]
        enforce_limit("rows", sum(sizes), "The simulation")
        frame = self.table.frame.iloc[np.concatenate(list(rows_by_subject.values()))].reset_index(
            drop=True
        )
        return Trials(
            replace(self.table, frame=frame.assign(subject=np.repeat(list(rows_by_subject), sizes)))
        )

    def more(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Further single trials, given on this design's scales, as checked rows."""
        table = stimulus_table(rows, TASKS.values())
        return _checked(
            table, _shaped(table, self.table.task, counted=False), None, self.table.scales
        ).frame


def _nearest_task(table: RawTable) -> str:
    """By its number of columns that are present, so that a gamble that lacks one is not taken for a
    probability.
    """
    keys = set(map(header_key, table.fields))

    def present(name: str) -> int:
        return sum(
            header_key(column) in keys
            for column in TASKS[name].shaped(table.fields).stimulus_columns
        )

    return max(TASKS, key=present)


def _shaped(table: RawTable, task: str, counted: bool) -> Task:
    answers = ("n", "n_b") if counted else (TASKS[task].answer_column,)
    kind = TASKS[task].shaped(table.fields.columns.difference([TASKS[task].answer_column]), answers)
    lacking = [name for name in kind.stimulus_columns if not our_header(table, name)]
    if lacking:
        raise BayesweightError(
            f"A design for {task} needs the columns {', '.join(kind.stimulus_columns)}. Add "
            f"{', '.join(lacking)}; or, if it is for another task, state task=."
        )
    return kind


def _has_counts(table: RawTable, task: str, known: Table | None) -> bool:
    """Whether `n` says how often each row is posed: it does beside counted answers, here or in the
    known trials.
    """
    if not TASKS[task].binary or "n" not in table.fields or is_blank(table.fields["n"]).all():
        return False
    return bool({"n_b", "rate_b"} & set(table.fields)) or bool(known and is_counted(known.frame))


def _checked(
    table: RawTable, kind: Task, known: Table | None, scale: Mapping[str, Scale] | None
) -> Table:
    checked = read_stimuli(table, kind, known, scale)
    return replace(
        checked, frame=kind.with_answers(checked.frame, kind.placeholders(checked.frame))
    )


def _as_written(table: RawTable, checked: Table, kind: Task) -> pd.DataFrame:
    """A file's own columns as they were, and its stimuli as plain numbers on their own scales."""
    assert table.typed is not None
    written = table.typed.loc[table.fields.index].reset_index(drop=True)
    for name in kind.stimulus_columns:
        scales = checked.scales if name in kind.probability_columns else {}
        low, high = scales.get(name, scales.get("the chances", PROPORTION))
        values = checked.frame[name]
        if (low, high) != PROPORTION:
            values = (low + values * (high - low)).round(10)
        written[our_header(table, name)] = (
            values.astype("int64") if (values % 1 == 0).all() else values
        )
    return written.rename(columns={our_header(table, name): name for name in kind.stimulus_columns})


def _of_trials(trials: Trials, single: bool) -> Design:
    table = table_of(trials)
    kind = TASKS[trials.task]
    frame = table.frame.drop(columns="n_b") if single and is_counted(table.frame) else table.frame
    return Design(
        table.frame, replace(table, frame=kind.with_answers(frame, kind.placeholders(frame)))
    )


def _of_stimuli(
    source: StimulusSource, task: str | None, known: Table | None, single: bool
) -> Design:
    table = stimulus_table(source, TASKS.values())
    task = task or _nearest_task(table)
    kind = _shaped(table, task, counted=not single and _has_counts(table, task, known))
    checked = _checked(table, kind, known, None)
    return Design(
        source if isinstance(source, pd.DataFrame) else _as_written(table, checked, kind), checked
    )


def read_design(
    source: DesignSource,
    task: str | None = None,
    resolution: float | None = None,
    like: Trials | None = None,
    single: bool = False,
) -> Design:
    """Check a table of stimuli. Any answers in it are ignored.

    `like` holds trials that the design goes with, such as a fit's: it then has their task, scales
    and resolution, and is posed as they were. With `single`, each row is one trial, whatever its
    counts say.
    """
    Reading(task=task, resolution=resolution).check(TASKS)
    known = table_of(like) if like else None
    if isinstance(source, Trials) and task not in (None, source.task):
        source = source.frame  # Its stimuli may serve another task.
    if isinstance(source, Trials):
        design = _of_trials(source, single)
    elif isinstance(source, pd.DataFrame | str | os.PathLike):
        design = _of_stimuli(source, task or (known.task if known else None), known, single)
    else:
        raise BayesweightError("The design must be a DataFrame, Trials or the path of a file.")
    if known and design.table.task != known.task:
        raise BayesweightError(
            f"The design is for {design.table.task}, and the fit is of {known.task}."
        )

    kind = TASKS[design.table.task]
    frame = design.table.frame
    step = (known or design.table).resolution
    if known and not single:
        frame = kind.posed_like(frame, known.frame)
    if resolution is not None or not step:
        step = kind.resolution(frame, resolution or kind.standard_step(frame), None, 1)
    return replace(design, table=replace(design.table, frame=frame, resolution=step))


def blank_trials(
    design: Any,
    task: str | None,
    subjects: int | None,
    count: int | None,
    resolution: float | None,
    seed: int,
    like: Trials | None = None,
) -> tuple[Trials, bool]:
    """The trials to simulate, with placeholders for the answers; and whether the design named their
    people.
    """
    if design is not None and count is not None:
        raise BayesweightError(
            "trials= sets the length of the standard design, so give it or a design, not both."
        )
    people = _SUBJECTS if subjects is None else subjects
    require_count("subjects", people)
    enforce_limit("subjects", people, "The simulation")
    labels = [f"sim{number:0{len(str(people))}}" for number in range(1, people + 1)]

    if design is None:
        task = task or (like.task if like else next(iter(TASKS)))
        standard = _standard_design(task, labels, _TRIALS if count is None else count, seed)
        # Its chances are proportions, whatever those of the fitted trials were.
        return read_design(
            standard, task, resolution, like and with_table(like, scales={})
        ).trials, False

    checked = read_design(design, task, resolution, like)
    if not checked.names_subjects:
        return checked.dealt(dict.fromkeys(labels, np.arange(len(checked.given)))), False
    if subjects is not None:
        raise BayesweightError("The design already names its subjects, so leave subjects= out.")
    return checked.trials, True


def _standard_design(task: str, labels: list[str], count: int, seed: int) -> pd.DataFrame:
    require_choice("task", task, TASKS)
    require_count("trials", count)
    enforce_limit("rows", len(labels) * count, "The simulation")
    designs = (
        TASKS[task]
        .standard_design(count, seeds.stream(seed, "design", label))
        .assign(subject=label)
        for label in labels
    )
    return pd.concat(designs, ignore_index=True)
