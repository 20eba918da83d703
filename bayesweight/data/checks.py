"""What looks wrong in trials that are nonetheless valid."""

import re

import numpy as np
import pandas as pd

from bayesweight.data.fields import field_text, plain_code, words_of
from bayesweight.data.form import Form
from bayesweight.data.table import Table
from bayesweight.errors import first_few

FEW_TRIALS = 30
_CONSTANT = "Constant answers, which say nothing about weighting"
_ENOUGH_TO_MOVE = 8  # Trials.
# Correlations.
_HARDLY = 0.3
_COPY = 0.995
_FAR_BETTER = 0.3  # In the share of the answers' variance.
_AMBIGUOUS = re.compile(r"(?<!un)(?<!non)(?<!non )(?<!not )(?<!no )(ambig|\b(is)?amb\b)")
# A column with these describes people, and not trials.
_ATTITUDE = re.compile("toleran|avers|attitude|score")
_KNOWN = re.compile(r"0+(\.0+)? ?%?|f|false|n|no|none|-|risky?|known|(un|non.?|not.?)amb\w*")
_LONGEST_LEVEL = 40


def _subject_concern(
    binary: bool,
    count: int,
    recorded: np.ndarray,
    stimulus: np.ndarray,
    answer: np.ndarray,
    slack: np.ndarray,
) -> str | None:
    if count < FEW_TRIALS:
        return f"Too few trials (under {FEW_TRIALS}), so results mostly reflect the model's priors"
    if np.ptp(recorded) == 0 or np.ptp(answer) == 0:
        return _CONSTANT
    if np.ptp(stimulus) == 0:
        if binary:
            return None
        return "One probability only, which cannot show a weighting function"
    if np.all(np.abs(answer - stimulus) <= slack):
        if binary:
            return "Always the higher expected value, which leaves the noise unidentified"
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
    by_concern: dict[str, list[str]] = {}
    for (label, rows), count in zip(table.rows.items(), table.counts):
        concern = _subject_concern(
            form.binary, count, *(values[rows] for values in (recorded, *series))
        )
        if concern:
            by_concern.setdefault(concern, []).append(label)
    return by_concern


def concerns(table: Table, form: Form) -> list[str]:
    """Describe, in a sentence each, what should be looked at before trusting a fit."""
    messages = [
        f"{concern}: {first_few(labels)}."
        for concern, labels in subjects_by_concern(table, form).items()
    ]
    spellings = pd.Series(list(table.rows)).groupby([s.casefold().lstrip("0") for s in table.rows])
    alike = ["/".join(labels) for _, labels in spellings if len(labels) > 1]
    if alike:
        messages.append(
            f"Labels that differ only in case or zeros are different people: {first_few(alike)}."
        )
    return messages + form.concerns(table)


def unmoved_answers(frame: pd.DataFrame, form: Form) -> list[str]:
    """As from a slider that was never touched.

    Choosing one option throughout can be a preference.
    """
    answers = frame.groupby("subject", sort=False)[form.answer_column].agg(["nunique", "size"])
    labels = answers.index[(answers["nunique"] == 1) & (answers["size"] >= _ENOUGH_TO_MOVE)]
    if form.binary or len(labels) in (0, len(answers)):
        return []
    return [f"{_CONSTANT}: {first_few(labels)}."]


def _correlation(first: pd.Series, second: pd.Series) -> float:
    """0 where either is constant."""
    known = first.notna() & second.notna()
    if first[known].nunique() < 2 or second[known].nunique() < 2:
        return 0.0
    return float(first[known].corr(second[known]))


def _closer_column(
    frame: pd.DataFrame, form: Form, answers: pd.Series, to_beat: float
) -> tuple[str, float] | None:
    """Another column of probabilities that the answers follow far better, and that is no copy of
    them.
    """
    others = frame.drop(columns=list(form.reserved), errors="ignore").select_dtypes("number")
    shares = [name for name, column in others.items() if 0 <= column.min() <= column.max() <= 100]
    correlations = {name: _correlation(others[name], answers) for name in shares}
    closer = {
        name: r
        for name, r in correlations.items()
        if 0 < r < _COPY and r**2 > to_beat**2 + _FAR_BETTER
    }
    return max(closer.items(), key=lambda pair: pair[1], default=None)


def unrelated_answers(table: Table, form: Form) -> list[str]:
    """As when the column that was taken for the stimulus is a prior, and people report the
    posterior.
    """
    if form.binary or len(table.frame) < FEW_TRIALS:
        return []
    ideal, answers = (pd.Series(series) for series in form.accuracy(table)[:2])
    if ideal.nunique() < 2 or answers.nunique() < 2:
        return []

    correlation = _correlation(ideal, answers)
    sentence = (
        f"Over the whole study, answers hardly follow p: they correlate {correlation:.2f} with "
        "the right ones"
    )
    closer = _closer_column(table.frame, form, answers, correlation)
    if closer:
        name, better = closer
        remedy = f"If that is the stimulus, use columns={{'p': {name!r}}} (--column p={name})."
        return [f"{sentence}, and {better:.2f} with column {name!r}. {remedy}"]
    if correlation >= _HARDLY:
        return []
    return [f"{sentence}. Is p the right column, and the right way round?"]


def _marked_ambiguous(name: str, column: pd.Series) -> np.ndarray:
    """By a header such as ambiguity_level, with any value but that of none; or by a level such as
    "ambiguous".
    """
    header = " ".join(words_of(name))
    names_ambiguity = _AMBIGUOUS.search(header) and not _ATTITUDE.search(header)
    if not names_ambiguity and pd.api.types.is_numeric_dtype(column):
        return np.zeros(len(column), bool)
    values = column.dropna().unique()
    marks = [
        value
        for value in values
        if _AMBIGUOUS.search(" ".join(words_of(str(value)[:_LONGEST_LEVEL])))
    ]
    if names_ambiguity and not marks:
        marks = [value for value in values if not _KNOWN.fullmatch(plain_code(value))]
    return np.asarray(column.isin(marks))


def ambiguous_gambles(frame: pd.DataFrame, form: Form) -> list[str]:
    doubts = []
    if form.gambles and not set(form.width_columns) & set(frame):
        for name in frame.columns.difference(["subject"], sort=False):
            marked = _marked_ambiguous(name, frame[name])
            if not marked.any():
                continue
            known = [field_text(value) for value in frame[name][~marked].dropna().unique()[:4]]
            remedy = (
                "No trial is marked otherwise, so the weights will hold people's attitude to "
                "ambiguity too."
            )
            if not marked.all():
                remedy = f"Select the others with where={{{name!r}: {known or [None]}}} (--where)."
            doubts.append(
                f"Column {name!r} marks {marked.sum():,} trials as ambiguous, but every chance is "
                f"taken as known. {remedy} If it is the width of the range of a chance, fit it "
                f"with columns={{{form.width_columns[-1]!r}: {name!r}}}."
            )
    return doubts
