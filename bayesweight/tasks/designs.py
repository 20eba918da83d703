"""A design, which is stimuli without answers, as checked trials."""

from typing import Any

import pandas as pd

from bayesweight import seeds
from bayesweight.errors import BayesweightError, require_choice, require_count
from bayesweight.tasks.catalogue import TASKS
from bayesweight.tasks.reading import read_trials
from bayesweight.trials import limits
from bayesweight.trials.table import Trials, table_of, with_table

_SUBJECTS, _TRIALS = 10, 300


def blank_trials(
    design: Any,
    task: str | None,
    subjects: int | None,
    count: int | None,
    resolution: float | None,
    seed: int,
) -> Trials:
    """The design as checked trials, with placeholders for the answers."""
    if design is not None and count is not None:
        raise BayesweightError("trials= sets the length of the standard design, so give it or a design, not both.")
    step = table_of(design).resolution if isinstance(design, Trials) and resolution is None else None
    if isinstance(design, Trials):
        design, task = design.frame, task or design.task
    elif not isinstance(design, pd.DataFrame | None):
        raise BayesweightError("The design must be a DataFrame or Trials.")
    kinds = {name: kind.shaped([] if design is None else design) for name, kind in TASKS.items()}
    present = [name for name, kind in kinds.items() if design is not None and set(kind.stimulus_columns) <= set(design)]
    task = task or (present[-1] if present else next(iter(TASKS)))
    require_choice("task", task, TASKS)
    kind = kinds[task]
    if design is not None and task not in present:
        lacking = ", ".join(name for name in kind.stimulus_columns if name not in design)
        raise BayesweightError(
            f"A design for {task} needs the columns {', '.join(kind.stimulus_columns)}. Add {lacking}."
        )
    if design is None or "subject" not in design:
        people, count = _SUBJECTS if subjects is None else subjects, _TRIALS if count is None else count
        require_count("subjects", people)
        require_count("trials", count)
        limits.enforce("rows", people * (count if design is None else len(design)), "The simulation")
        labels = [f"sim{number:0{len(str(people))}}" for number in range(1, people + 1)]
        own = (
            kind.standard_design(count, seeds.stream(seed, "design", s)) if design is None else design for s in labels
        )
        design = pd.concat([frame.assign(subject=label) for frame, label in zip(own, labels)], ignore_index=True)
    elif subjects is not None:
        raise BayesweightError("The design already names its subjects, so leave subjects= out.")
    design = kind.with_answers(design, kind.placeholders(design))
    kind = TASKS[task].shaped(design)
    design = design.drop(columns=[kind.answer_column] * bool(kind.recording))
    columns = {name: name for name in ("subject", *kind.required_columns)}
    blank = read_trials(design, task=task, columns=columns, resolution=resolution)
    if not step and resolution is None and (size := kind.standard_step(blank.frame)):
        step = table_of(read_trials(design[:1], task=task, columns=columns, resolution=size)).resolution
    return with_table(blank, resolution=step) if step else blank
