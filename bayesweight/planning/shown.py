"""What was shown on a trial, known by its values: a row's index may have been reset, repeated or lost."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError
from bayesweight.planning.candidates import Candidates
from bayesweight.results.predictive import require_covered
from bayesweight.trials.table import with_table


class Shown(NamedTuple):
    row: int  # The nearest candidate.
    changes: dict[str, Any]  # The values in which it differed from that one, as the user gave them.


def _plain(value: Any) -> Any:
    """As JSON can hold it."""
    value = value.item() if isinstance(value, np.generic) else value
    if pd.isna(value) is True:
        return None
    return value if isinstance(value, bool | int | float | str) else str(value)


def _modelled(candidates: Candidates) -> list[str]:
    """The columns on which the model's answer depends."""
    study = candidates.study
    return [*study.task.stimulus_columns, *study.task.count_columns, *study.conditions.variables]


def identify(
    candidates: Candidates, row: pd.Series | Mapping[str, Any], offered: int | None
) -> Shown:
    """Of candidates that match alike, the one last `offered` is meant."""
    table = candidates.table
    if not isinstance(row, pd.Series | Mapping):
        raise BayesweightError("row must be a row of stimuli, as next() gives it.")
    values = dict(row.items())
    lacking = [name for name in _modelled(candidates) if name in table and name not in values]
    if lacking:
        raise BayesweightError(f"row must say what was shown, but lacks {', '.join(lacking)}.")

    misses = np.zeros(len(table))
    differs = {}
    for name in table.columns.intersection(list(values)):
        column = table[name].to_numpy(object)
        value = values[name]
        blank = pd.isna(column)
        differs[name] = ~blank if pd.isna(value) is True else np.where(blank, None, column) != value
        misses += differs[name] * (len(values) if name in _modelled(candidates) else 1)
    nearest = np.flatnonzero(misses == misses.min())
    place = offered if offered is not None and offered in nearest else int(nearest[0])
    changed = [name for name in values if name not in differs or differs[name][place]]
    return Shown(place, {str(name): _plain(values[name]) for name in changed})


def checked_row(candidates: Candidates, shown: Shown) -> tuple[pd.DataFrame, int | None]:
    """The row of trials, and the candidate that it is as far as the model can tell, if any."""
    nearest = candidates.frame.iloc[[shown.row]]
    if not shown.changes:
        return nearest, shown.row
    given = (
        candidates.table.iloc[[shown.row]]
        .assign(**shown.changes)
        .drop(columns="subject", errors="ignore")
    )
    frame = candidates.stimuli.more(given).assign(subject=nearest["subject"].item())
    if not set(shown.changes) & set(_modelled(candidates)):
        return frame, shown.row
    require_covered(candidates.study, with_table(candidates.study.trials, frame=frame))
    candidates.study.pack(frame)  # It refuses levels that the model lacks.
    return frame, None
