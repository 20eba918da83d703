"""`Fit.predict`: the expected answer to each row of a design, and what lies behind it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError, first_few, require_choice
from bayesweight.modeling import predictions
from bayesweight.modeling.visits import NEW_VISIT
from bayesweight.progress import tracked
from bayesweight.results.estimate import Estimate, interval_ends
from bayesweight.results.predictive import PREDICTIVE_DRAWS, require_covered
from bayesweight.tasks.designs import DesignSource, read_design
from bayesweight.trials.table import Table, Trials, table_of, with_table

_ROWS_AT_ONCE = 1024
_NEW_PEOPLE = 4  # For each draw. People differ by far more than the draws do.


def _as_trials(result: Estimate, source: DesignSource, level: str) -> Trials:
    fitted = result.study.trials
    design = read_design(source, like=fitted, single=True)
    if design.names_subjects:
        return design.trials
    if level == "subject" and len(set(result.units.values())) > 1:
        raise BayesweightError(
            "The design has no column 'subject', to say whose answers to predict. Add one; or, for a pooled fit, "
            "use level='group' or level='new'."
        )
    return design.of_one(fitted.subjects[0] if level == "subject" else level)


def _by_traits(result: Estimate, trials: Trials) -> Trials:
    """New people differ only in their traits, so rows that have the same ones are one person's."""
    frame = table_of(trials).frame
    traits = [name for name in result.study.traits if name in frame]
    if not traits:
        return trials
    person = frame.groupby(["subject", *traits], dropna=False, observed=True).ngroup()
    return with_table(trials, frame=frame.assign(subject="new " + person.astype(str)))


def _coefficients(result: Estimate, table: Table, level: str) -> list[np.ndarray]:
    """For each subject: (person, draw, coefficient), where only "new" has more than one person."""
    labels = list(table.rows)
    if level == "new" and result.posterior.group:

        def new_people(frame: pd.DataFrame | None) -> np.ndarray:
            return np.array(
                [
                    result.new_subject(str(number), PREDICTIVE_DRAWS, frame)
                    for number in range(_NEW_PEOPLE)
                ]
            )

        if result.study.traits:
            return [new_people(table.frame_of(label)) for label in labels]
        return [new_people(None)] * len(labels)
    if level != "subject":
        return [result.view(level, most=PREDICTIVE_DRAWS).draws[None, :, 0]] * len(labels)
    unknown = [label for label in labels if label not in result.units]
    if unknown:
        raise BayesweightError(
            f"Not among the fitted subjects: {first_few(map(repr, unknown))}. "
            "A pooled fit can predict new people, with level='new'."
        )
    draws = result.draws(PREDICTIVE_DRAWS)
    units = result.units
    return [draws[None, :, units[label]] for label in labels]


def predict(
    result: Estimate, design: DesignSource | None, level: str, interval: float
) -> pd.DataFrame:
    require_choice("level", level, ("subject", "group", "new"))
    study = result.study
    ends = interval_ends(interval)
    trials = study.trials if design is None else _as_trials(result, design, level)
    require_covered(study, trials)
    table = table_of(_by_traits(result, trials) if level == "new" else trials)
    coefficients = _coefficients(result, table, level)
    visits = study.conditions.visits
    if visits and level == "subject":
        study = study.laid_out_for(table.frame)
        pairs = zip(trials.subjects, coefficients)
        coefficients = [
            result.at_visits(study, label, person[0], PREDICTIVE_DRAWS)[None]
            for label, person in pairs
        ]
    elif (
        visits and visits.column not in table.frame
    ):  # A new person's draws hold visits too, and the group's are 0.
        table = replace(table, frame=table.frame.assign(**{visits.column: NEW_VISIT}))
    parts = []
    for rows, people in zip(table.rows.values(), coefficients):
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            parts.append((rows[start : start + _ROWS_AT_ONCE], people))
    offsets = result.offsets_for((table.frame.iloc[rows] for rows, _ in parts), PREDICTIVE_DRAWS)
    tables = []
    for (rows, people), part_offsets in tracked(list(zip(parts, offsets)), "Predicting"):
        by_person = [
            predictions.expected_responses(study, draws, table.frame.iloc[rows], part_offsets)
            for draws in people
        ]
        columns: dict[str, np.ndarray] = {}
        for name in by_person[0]:
            values = np.vstack([person[name] for person in by_person])
            lower, upper = np.quantile(values, ends, axis=0)
            columns |= {name: values.mean(axis=0), f"{name}_lower": lower, f"{name}_upper": upper}
        tables.append(pd.DataFrame(columns, rows))
    whole = pd.concat(tables).sort_index()
    return whole.set_axis(design.index) if isinstance(design, pd.DataFrame) else whole
