"""What looks wrong in trials that are nonetheless valid."""

import numpy as np
import pandas as pd

from bayesweight.errors import first_few
from bayesweight.trials.form import Form
from bayesweight.trials.table import Table

FEW_TRIALS = 30


def _subject_concern(
    binary: bool, recorded: np.ndarray, stimulus: np.ndarray, answer: np.ndarray, slack: np.ndarray
) -> str | None:
    count = len(answer)
    if count < FEW_TRIALS:
        return f"Too few trials (under {FEW_TRIALS}), so results mostly reflect the model's priors"
    if np.ptp(recorded) == 0 or np.ptp(answer) == 0:
        return "Constant answers, which say nothing about weighting"
    if np.ptp(stimulus) == 0:
        return None if binary else "One probability only, which cannot show a weighting function"
    if np.all(np.abs(answer - stimulus) <= slack):
        return "Perfectly accurate answers, which leave the noise and the curves unidentified"
    correlation = np.corrcoef(stimulus, answer)[0, 1]
    if correlation < -max(0.3, 3 / np.sqrt(count)):
        return "Answers run opposite to the stimulus (is the scale or the coding reversed?)"
    # Sensible choices need not follow expected value, so only a fit can show that they are guesses.
    if not binary and correlation < min(0.5, 3 / np.sqrt(count)):
        return "Answers are unrelated to the stimulus, like pure guessing"
    return None


def subjects_by_concern(table: Table, form: Form) -> dict[str, list[str]]:
    series = form.accuracy(table)
    recorded = table.frame[form.answer_column].to_numpy()
    found: dict[str, list[str]] = {}
    for label, rows in table.rows.items():
        if concern := _subject_concern(form.binary, *(values[rows] for values in (recorded, *series))):
            found.setdefault(concern, []).append(label)
    return found


def concerns(table: Table, form: Form) -> list[str]:
    """Describe, in a sentence each, what should be looked at before trusting a fit."""
    messages = [f"{concern}: {first_few(labels)}." for concern, labels in subjects_by_concern(table, form).items()]
    spellings = pd.Series(list(table.rows)).groupby([s.casefold().lstrip("0") for s in table.rows])
    if alike := ["/".join(labels) for _, labels in spellings if len(labels) > 1]:
        messages.append(f"Labels that differ only in case or zeros are different people: {first_few(alike)}.")
    return messages + form.concerns(table)
