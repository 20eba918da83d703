"""How a file's headers are matched to a task's columns."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

import pandas as pd

from bayesweight.errors import BayesweightError, first_few, require_choice
from bayesweight.trials.columns.headers import header_key
from bayesweight.trials.columns.outcomes import pair_names
from bayesweight.trials.form import Form

_SUBJECT = (
    "subject subjectid subj subjid subjidx sub subid subjectnr subjectnumber subjectno participant "
    "participantid participantnumber participantcode pid ppt person personid workerid prolificpid"
)
_SUBJECT_LAST_RESORT = "id vp vpn pp " + " ".join(
    who + what
    for who in (
        "sub",
        "subj",
        "subject",
        "participant",
        "person",
        "respondent",
        "observer",
        "worker",
        "user",
    )
    for what in ("", "id", "name", "code", "label", "no", "nr", "num", "number")
)


class MissingColumn(BayesweightError):
    """A table lacks a column that its task needs."""


def _keys(form: Form, name: str) -> tuple[list[str], list[str]]:
    """The header keys that mean a column, and those that may if none of them is present."""
    if name == "subject":
        return _SUBJECT.split(), _SUBJECT_LAST_RESORT.split()
    if form.listed and name in form.stimulus_columns:
        return [header_key(name)], []
    return [header_key(name), *form.synonyms.get(name, "").split()], form.last_resort.get(
        name, ""
    ).split()


def known_headers(forms: Iterable[Form]) -> set[str]:
    listed = set()
    for form in forms:
        for prefix in form.gambles:
            for pair in pair_names(prefix, 2):
                for name in pair:
                    listed.add(header_key(name))
    recorded = set()
    for form in forms:
        for recording in form.recordings:
            for name in recording.columns:
                recorded.add(header_key(name))
    listed |= recorded
    synonyms = set()
    for form in forms:
        for name in form.columns:
            for keys in _keys(form, name):
                synonyms.update(keys)
    return listed | synonyms


def at_position(headers: Sequence[str], name: str) -> str | None:
    """The header of "#1", "#2" and so on."""
    number = int(name[1:]) if name[1:].isdecimal() else 0
    return headers[number - 1] if 0 < number <= len(headers) else None


def subject_keys(stated: Mapping[str, str]) -> set[str]:
    if "subject" in stated:
        return set(map(header_key, stated["subject"].split(",")))
    keys_of_subject = set()
    for keys in _keys(Form(), "subject"):
        keys_of_subject.update(keys)
    return keys_of_subject


def subject_candidates(fields: pd.DataFrame) -> list[str]:
    return _candidates(fields, Form(), "subject", {})


def _candidates(
    fields: pd.DataFrame, form: Form, name: str, stated: Mapping[str, str]
) -> list[str]:
    if name in stated:
        exact = [h for h in fields if h == stated[name]]
        loose = not stated[name].startswith("#")
        return exact or [h for h in fields if loose and header_key(h) == header_key(stated[name])]
    taken = {header_key(header) for header in stated.values() if header not in fields}
    free = [h for h in fields if h not in stated.values() and header_key(h) not in taken]
    usual, last_resort = _keys(form, name)
    matches = [h for h in free if header_key(h) in usual] or [
        h for h in free if header_key(h) in last_resort
    ]
    return matches or [h for h in free if name == "subject" and _holds_qualtrics_ids(fields[h])]


def other_answers(fields: pd.DataFrame, form: Form) -> list[str]:
    """The headers that would give the answers, were they not taken from the form's recording."""
    rates = []
    for recording in form.recordings:
        for name in recording.rates:
            if name not in form.answer_columns:
                rates.append(name)
    keys = {*_keys(form, form.answer_column)[0], *map(header_key, rates)}
    return [header for header in fields if header_key(header) in keys]


def _holds_qualtrics_ids(column: pd.Series) -> bool:
    """Outside Qualtrics, this header is as likely to number the buttons as the people."""
    return header_key(column.name) == "responseid" and any(
        text.startswith("R_") for text in column.head(20)
    )


def infer_form(
    fields: pd.DataFrame, forms: Collection[Form], stated: Mapping[str, str], where: str
) -> Form:
    """The task whose columns are present, or else the nearest, so that its error can be given."""

    def missing(form: Form) -> float:
        return sum(not _candidates(fields, form, n, stated) for n in form.required_columns) / len(
            form.required_columns
        )

    forms = [form for form in forms if set(stated) <= set(form.columns)] or forms
    complete = [form.name for form in forms if not missing(form)]
    if len(complete) > 1:
        raise BayesweightError(
            f"{where}: the columns fit {' and '.join(complete)}. Say which with task= (--task)."
        )
    return min(forms, key=missing)


def _other_recordings(fields: pd.DataFrame, form: Form) -> str:
    """A sentence on the ways to record answers of which the table has some columns, but not all."""
    keys = set(map(header_key, fields))
    begun = [
        recording.columns
        for recording in form.recordings
        if keys & set(map(header_key, recording.columns))
    ]
    if not begun:
        return ""
    return f" In its place you may give {', or '.join(' with '.join(map(repr, columns)) for columns in begun)}."


def match_columns(
    fields: pd.DataFrame, form: Form, stated: Mapping[str, str], where: str
) -> dict[str, str]:
    """Map our column names to the table's headers."""
    for name in stated:
        require_choice(f"{form.name} column", name, form.columns)
    matched = {}
    for name in form.columns:
        candidates = _candidates(fields, form, name, stated)
        remedy = f"columns={{'{name}': 'HEADER'}} (--column {name}=HEADER)"
        if any(not fields[header].equals(fields[candidates[0]]) for header in candidates[1:]):
            raise BayesweightError(
                f"{where}: columns {first_few(map(repr, candidates))} could each be {name!r}. Choose one with {remedy}."
            )
        if candidates:
            matched[name] = name if name in candidates else candidates[0]
        elif name in stated or name in form.required_columns:
            raise MissingColumn(
                f"{where}: no column {stated.get(name, name)!r}, needed for the {form.name} task. "
                f"The columns are {first_few(map(repr, fields), 20)}. Name it with {remedy}."
                + _other_recordings(fields, form)
                * (name == form.answer_column)
            )
    found_twice = Counter(
        header for name, header in matched.items() if name not in stated
    ).most_common(1)
    if list(matched.values()).count(matched[form.answer_columns[-1]]) > 1 or (
        found_twice and found_twice[0][1] > 1
    ):
        raise BayesweightError(
            f"{where}: one column is given two roles that it cannot both have: {matched}."
        )
    return matched
