"""Formula columns that would not mean what their user thinks."""

from collections.abc import Iterable

import pandas as pd

from bayesweight.errors import BayesweightError, first_few
from bayesweight.modeling.formulas import times_itself

_FEW_SUBJECTS = 0.25
_FEW_TRIALS = 0.05


def _odd_trials(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """For each subject in whom the column varies: their trials, and how many of them lack their commonest value."""
    counts = (
        frame.groupby(["subject", name], observed=True, sort=False)
        .size()
        .groupby("subject", sort=False)
    )
    table = pd.DataFrame({"trials": counts.sum(), "odd": counts.sum() - counts.max()})
    return table[table["odd"] > 0]


def require_sound(variables: list[str], frame: pd.DataFrame, answer_column: str) -> None:
    if answer_column in variables:
        raise BayesweightError(
            f"A formula cannot use {answer_column!r}: it is the answer that the model explains."
        )
    subjects = frame["subject"].nunique()
    for name in variables:
        if not (name != "subject" and subjects > 1):
            continue
        odd = _odd_trials(frame, name)
        rare = (
            len(odd) <= max(1, _FEW_SUBJECTS * subjects)
            and (odd["odd"] <= 1 + _FEW_TRIALS * odd["trials"]).all()
        )
        if len(odd) and rare:
            who = first_few(f"{label} ({count})" for label, count in odd["odd"].items())
            raise BayesweightError(
                f"Column {name!r} is constant within each subject, but for a few trials of: {who}. That would make "
                "it a within-subject effect. Correct those trials, or leave them out."
            )


def doubts(variables: list[str], frame: pd.DataFrame) -> list[str]:
    subjects = frame["subject"].nunique()
    varying = {name: _odd_trials(frame, name).index for name in variables if name != "subject"}
    return [
        f"Column {name!r} varies within only {len(who)} of {subjects} subjects ({first_few(who)}), yet that makes "
        "it a within-subject effect. If it describes people, correct their trials."
        for name, who in varying.items()
        if 0 < len(who) < subjects / 2
    ]


def unsquared(formulas: Iterable[tuple[str, str]], frame: pd.DataFrame) -> list[str]:
    messages = []
    for _, text in formulas:
        for name in times_itself(text):
            if _has_square(name, frame):
                messages.append(
                    f"In the formula {text!r}, {name}:{name} is {name} itself, so no square is fitted. "
                    f"For one, write square({name if name.isidentifier() else f'`{name}`'})."
                    if name in frame
                    else f"In the formula {text!r}, {name}:{name} is {name} itself. For a square, use square() on a column."
                )
    return messages


def _has_square(name: str, frame: pd.DataFrame) -> bool:
    """A factor or an indicator is its own square."""
    if name not in frame:
        return not name.startswith("C(")
    return pd.api.types.is_numeric_dtype(frame[name]) and frame[name].nunique() > 2


def lacking_traits(variables: Iterable[str], frame: pd.DataFrame, treatment: str) -> list[str]:
    lacking = {name: frame["subject"][frame[name].isna()].unique() for name in variables}
    return [
        f"Column {name!r} is blank for {len(who)} of {frame['subject'].nunique()} subjects ({first_few(who)}). "
        f"They stay in the fit, {treatment}."
        for name, who in lacking.items()
        if len(who)
    ]
