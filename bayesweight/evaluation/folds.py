"""Dealing trials into folds."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesweight import seeds
from bayesweight.errors import BayesweightError, first_few, require_choice, require_count, warn
from bayesweight.modeling.study import Study
from bayesweight.tasks.catalogue import TASKS
from bayesweight.trials.table import Trials, table_of

_FROM_EVERYONE = ("new_problems", "subjects")


def _dealt(items: np.ndarray, folds: int, rng: np.random.Generator) -> np.ndarray:
    item_numbers = np.unique(items, return_inverse=True)[1]
    return np.asarray(rng.permutation(item_numbers.max() + 1)[item_numbers] % folds)


def deal(
    trials: Trials, folds: int, hold_out: str | None, seed: int, visits: str | None = None
) -> np.ndarray:
    require_count("folds", folds, 2)
    frame = table_of(trials).frame
    task = TASKS[trials.task]
    hold_out = hold_out or task.hold_out
    require_choice("hold_out", hold_out, ("trials", "problems", "visits", *_FROM_EVERYONE))
    if hold_out == "subjects":
        return _dealt(
            pd.factorize(frame["subject"], sort=True)[0], folds, seeds.stream(seed, "folds")
        )
    items = np.arange(len(frame)) if hold_out == "trials" else task.problem_numbers(frame)
    if hold_out == "visits":
        if visits is None:
            raise BayesweightError(
                "hold_out='visits' needs a model with visits=, which names their column."
            )
        items = pd.factorize(frame[visits], sort=True)[0]
    if hold_out in _FROM_EVERYONE:
        return _dealt(items, folds, seeds.stream(seed, "folds"))
    fold = np.empty(len(frame), int)
    for label, rows in table_of(trials).rows.items():
        fold[rows] = _dealt(items[rows], folds, seeds.stream(seed, "folds", label))
    return fold


def fold_numbers(
    trials: Trials,
    folds: int | ArrayLike,
    hold_out: str | None,
    seed: int,
    visits: str | None = None,
) -> np.ndarray:
    """Each row's fold; negative where it is never held out."""
    frame = table_of(trials).frame
    if np.ndim(folds):
        fold = np.array(folds)
        if fold.shape != (len(frame),) or fold.dtype.kind != "i" or hold_out:
            raise BayesweightError(
                f"Give folds as {len(frame)} integers, one a trial, and no hold_out."
            )
    else:
        fold = deal(trials, folds, hold_out, seed, visits)  # type: ignore[arg-type]
    if hold_out == "subjects":
        return fold
    unsplit = [
        label
        for label, rows in table_of(trials).rows.items()
        if np.ptp(fold[rows]) == 0 and fold[rows[0]] >= 0
    ]
    fold[frame["subject"].isin(unsplit)] = -1
    if not (fold >= 0).any():
        raise BayesweightError("No subject has both trials to fit and trials to hold out.")
    if unsplit:
        warn(f"Not scored, as nothing of theirs would be left to fit: {first_few(unsplit)}.")
    return fold


def whole_levels(study: Study, fold: np.ndarray, by_subject: bool) -> list[str]:
    """Name the folds that hold all the trials at some level of a formula: a subject's, or else the study's."""
    frame = study.table.frame
    who = dict[tuple[int, str], list[str]]()
    groups = study.table.rows if by_subject else {"the study": np.arange(len(frame))}
    if study.conditions.names:
        for label, rows in groups.items():
            for number in np.unique(fold[rows][fold[rows] >= 0]).tolist():
                held = fold[rows] == number
                for level in study.conditions.absent_levels(
                    frame.iloc[rows[~held]], frame.iloc[rows[held]]
                ):
                    who.setdefault((number, level), []).append(label)
    return [
        f"Fold {number} holds every trial of {first_few(labels)} with {level}. The fit without it never sees that "
        "level, so the score tests the prior of its effect and not the effect. Spread each level over the folds."
        for (number, level), labels in who.items()
    ]
