"""What looks wrong in trials that are nonetheless valid."""

import re

import numpy as np
import pandas as pd

from bayesweight.errors import first_few
from bayesweight.trials.columns.headers import header_key
from bayesweight.trials.form import Form
from bayesweight.trials.numbers import plain_code
from bayesweight.trials.table import Table

FEW_TRIALS = 30
_CONSTANT = "Constant answers, which say nothing about weighting"
_ENOUGH_TO_MOVE = 8  # Trials.


def _subject_concern(
    binary: bool, count: int, recorded: np.ndarray, stimulus: np.ndarray, answer: np.ndarray, slack: np.ndarray
) -> str | None:
    if count < FEW_TRIALS:
        return f"Too few trials (under {FEW_TRIALS}), so results mostly reflect the model's priors"
    if np.ptp(recorded) == 0 or np.ptp(answer) == 0:
        return _CONSTANT
    if np.ptp(stimulus) == 0:
        return None if binary else "One probability only, which cannot show a weighting function"
    if np.all(np.abs(answer - stimulus) <= slack):
        return "Perfectly accurate answers, which leave the noise and the curves unidentified"
    correlation = np.corrcoef(stimulus, answer)[0, 1]
    if correlation < -max(0.3, 3 / np.sqrt(len(answer))):
        return "Answers run opposite to the stimulus (is the scale or the coding reversed?)"
    # Sensible choices need not follow expected value, so only a fit can show that they are guesses.
    if not binary and correlation < min(0.5, 3 / np.sqrt(count)):
        return "Answers are unrelated to the stimulus, like pure guessing"
    return None


def subjects_by_concern(table: Table, form: Form) -> dict[str, list[str]]:
    series = form.accuracy(table)
    recorded = table.frame[form.answer_column].to_numpy()
    found: dict[str, list[str]] = {}
    for (label, rows), count in zip(table.rows.items(), table.counts):
        if concern := _subject_concern(form.binary, count, *(values[rows] for values in (recorded, *series))):
            found.setdefault(concern, []).append(label)
    return found


def concerns(table: Table, form: Form) -> list[str]:
    """Describe, in a sentence each, what should be looked at before trusting a fit."""
    messages = [f"{concern}: {first_few(labels)}." for concern, labels in subjects_by_concern(table, form).items()]
    spellings = pd.Series(list(table.rows)).groupby([s.casefold().lstrip("0") for s in table.rows])
    if alike := ["/".join(labels) for _, labels in spellings if len(labels) > 1]:
        messages.append(f"Labels that differ only in case or zeros are different people: {first_few(alike)}.")
    return messages + form.concerns(table)


def unmoved_answers(frame: pd.DataFrame, form: Form) -> list[str]:
    """As from a slider that was never touched. Choosing one option throughout can be a preference."""
    answers = frame.groupby("subject", sort=False)[form.answer_column].agg(["nunique", "size"])
    labels = answers.index[(answers["nunique"] == 1) & (answers["size"] >= _ENOUGH_TO_MOVE)]
    return [f"{_CONSTANT}: {first_few(labels)}."] * (not form.binary and 0 < len(labels) < len(answers))


def ambiguous_gambles(frame: pd.DataFrame, form: Form) -> list[str]:
    found = []
    for name in (name for name in frame if form.gambles and re.fullmatch(r"(is)?amb(ig\w*)?", header_key(name))):
        column = frame[name].dropna()
        flagged = ~column.isin([value for value in column.unique() if plain_code(value) in ("0", "false", "no")])
        if 0 < flagged.sum() < len(frame):
            found.append(
                f"Column {name!r} marks {flagged.sum():,} trials as ambiguous, but every chance is taken as known. "
                f"Select the others with where={{{name!r}: 0}} (--where {name}=0)."
            )
    return found
