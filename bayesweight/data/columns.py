"""Matching a file's headers to a task's columns, and computing those that `columns=` describes."""

import ast
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesweight.data import expressions
from bayesweight.data.expressions import Expression, Values
from bayesweight.data.fields import (
    field_text,
    header_key,
    is_blank,
    is_percent,
    parse_columns,
    plain_code,
)
from bayesweight.data.form import Form, pair_names
from bayesweight.data.raw import RawTable
from bayesweight.errors import BayesweightError, first_few, require_choice

# How a file's headers are matched to a task's columns.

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
    return (
        " In its place you may give "
        f"{', or '.join(' with '.join(map(repr, columns)) for columns in begun)}."
    )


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
                f"{where}: columns {first_few(map(repr, candidates))} could each be {name!r}. "
                f"Choose one with {remedy}."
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


# What each entry of `columns=` means in a table: a header, a position, or a column that is
# computed.

DIVISION_BY_ZERO = "a division by zero"
NO_NUMBER = "no number"
ROW = "#row"
# The column that labels the lines of each price list that allowed one switch.
SWITCH_LIST = "switch_list"


def _header(table: RawTable, name: str) -> str | None:
    """As written or but for case and punctuation; failing that, but for a unit in brackets."""
    if name in table.fields:
        return name
    if re.fullmatch(r"#\d+", name):
        return at_position(table.positions, name)
    in_file = [header for header in table.fields if header not in table.computed]
    for key in (str.casefold, lambda text: re.sub(r"[\W_]", "", text.casefold()), header_key):
        matches = [header for header in in_file if key(header) == key(name)]
        if len(matches) > 1:
            raise BayesweightError(
                f"{table.name}: columns {first_few(map(repr, matches))} could each be {name!r}."
            )
        if matches:
            return matches[0]
    return None


def _meaning(table: RawTable, role: str, text: str) -> str | Expression:
    same = [
        header
        for header in table.fields
        if header.casefold() == text.casefold() and header not in table.computed
    ]
    if same:
        return text if text in same else same[0]
    expression = expressions.parse(text)
    if expression and isinstance(expression.tree, ast.Name):
        name = expression.names[expression.tree.id]
        return _header(table, name) or name

    absent = (
        [name for name in expression.names.values() if not _header(table, name)]
        if expression
        else []
    )
    if expression and not absent:
        return expression
    # Looser matching ignores signs and brackets, which would turn -loss into loss.
    if not re.search(
        r"^[-+(]|[*/+<>=!^`]| - |\w\(",
        re.sub(r" [(\[][^(\[]*[)\]]$", "", text) if not expression else text,
    ):
        return text
    if absent:
        columns = first_few(map(repr, table.fields), 20)
        raise MissingColumn(
            f"{table.name}: no column {absent[0]!r}, needed for {role} = {text}. The columns are "
            f"{columns}."
        )

    raise BayesweightError(
        f"{table.name}: {role} = {text!r} is not a header, nor made of {expressions.ALLOWED}."
    )


def _values(table: RawTable, texts: pd.Series, decimal: str | None) -> Values:
    codes = texts.map({text: plain_code(text) for text in texts.unique()}).to_numpy()
    (numbers,) = parse_columns(
        texts.to_frame(), set(), decimal, table.delimiter, table.name
    ).values()
    numbers = np.where(texts.map(is_percent).to_numpy(bool), numbers / 100, numbers)
    return Values(np.select([codes == "true", codes == "false"], [1.0, 0.0], numbers), codes)


def numbers_of(table: RawTable, texts: pd.Series, decimal: str | None) -> np.ndarray:
    """Of some of a column's fields, with NaN for what is no number, percent or truth value."""
    return np.asarray(_values(table, texts, decimal).numbers)


def _compute(table: RawTable, text: str, expression: Expression, decimal: str | None) -> list[str]:
    """Add the column under its own text, and return the headers that it is made from."""
    sources = {name: str(_header(table, name)) for name in expression.names.values()}
    if isinstance(expression.tree, ast.Constant) and isinstance(expression.tree.value, str):
        table.put(text, expression.tree.value)
        table.computed[text] = pd.Series(np.nan, table.fields.index)
        return []

    result = expression.evaluate(
        lambda name: _values(table, table.fields[sources[name]], decimal), plain_code
    )
    numbers = pd.Series(
        np.round(result, 14) if np.all(np.abs(result) < 1e3) else result, table.fields.index, float
    )
    texts = (
        numbers.map(field_text)
        .where(numbers.notna(), NO_NUMBER)
        .where(~np.isinf(numbers), DIVISION_BY_ZERO)
    )
    blank = np.zeros(len(numbers), bool)
    for header in sources.values():
        blank |= is_blank(table.fields[header])

    table.put(text, texts.where(~blank, ""))
    table.computed[text] = numbers.where(np.isfinite(numbers) & ~blank)
    return list(dict.fromkeys(sources.values()))


def _label_parts(table: RawTable, text: str) -> list[str]:
    """The headers of a subject that is made of several columns."""
    names = [name.strip().strip("`") for name in re.findall(r"\s*`[^`]+`|[^,]+", text)]
    if "," not in text or text in table.fields or text.startswith(("'", '"')):
        return []
    for name in names:
        if not _header(table, name):
            raise MissingColumn(
                f"{table.name}: no column {name!r}, needed for the label. The columns are "
                f"{first_few(map(repr, table.fields), 20)}."
            )
    return [str(_header(table, name)) for name in names]


def _join_labels(table: RawTable, text: str, headers: list[str]) -> list[str]:
    parts = table.fields[headers]
    labels = parts.iloc[:, 0].str.cat([parts[header] for header in headers[1:]], ":")
    table.put(text, labels.mask((parts == "").any(axis=1), ""))
    table.computed[text] = pd.Series(np.nan, table.fields.index)
    return headers


def _require_distinct_labels(table: RawTable, header: str, parts: list[str]) -> None:
    named = table.fields[table.fields[header] != ""]
    count = len(named[parts].drop_duplicates())
    if count > named[header].nunique():
        raise BayesweightError(
            f"{table.name}: subject = {header} gives {named[header].nunique()} labels to {count} "
            "combinations of those columns. To make each a person, use columns={'subject': "
            f"{parts}}} (--column subject={','.join(parts)})."
        )


def _resolved(table: RawTable, role: str, text: str, decimal: str | None) -> str:
    """The header that an entry means.

    A column that is not in the file is computed once, under the entry's text.
    """
    if text in table.made_from:
        return text
    parts = _label_parts(table, text) if role in ("subject", SWITCH_LIST) else None
    if parts:
        table.made_from[text] = _join_labels(table, text, parts)
        return text
    meaning = _meaning(table, role, text)
    if isinstance(meaning, str):
        return meaning
    table.made_from[text] = _compute(table, text, meaning, decimal)
    return text


def resolve_columns(
    table: RawTable, stated: Mapping[str, str], decimal: str | None
) -> tuple[dict[str, str], dict[str, list[str]]]:
    """Each role's header, and the headers in the file that it comes from."""
    headers = {}
    sources = {}
    for role, text in stated.items():
        headers[role] = _resolved(table, role, text, decimal)
        sources[role] = table.made_from.get(headers[role], [headers[role]])
    parts = sources.get("subject", [])
    if len(parts) > 1:
        _require_distinct_labels(table, headers["subject"], parts)
    return headers, sources


def texts_of(table: RawTable, role: str, text: str, decimal: str | None) -> pd.Series:
    header = resolve_columns(table, {role: text}, decimal)[0][role]
    matched = _header(table, header)
    if matched is None:
        raise BayesweightError(
            f"{table.name}: no column {text!r}, needed for {role}. "
            f"The columns are {first_few(map(repr, table.fields), 20)}."
        )
    return table.fields[matched]


def people_of(table: RawTable, stated: Mapping[str, str], decimal: str | None) -> list[pd.Series]:
    """What to group rows by, for each person in each file."""
    given = stated.get("subject") or next(iter(subject_candidates(table.fields)), None)
    return [
        table.file_of(table.fields.index),
        *([texts_of(table, "subject", given, decimal)] if given else []),
    ]


def define_columns(
    table: RawTable, names: Collection[str], stated: Mapping[str, str], decimal: str | None
) -> None:
    """Add the entries of `columns=` that have these names, and each row's position if any entry
    asks for it.
    """
    if any(ROW in text for text in stated.values()) and ROW not in table.fields:
        table.computed[ROW] = (
            table.fields.groupby(people_of(table, stated, decimal)).cumcount() + 1.0
        )
        table.put(ROW, table.computed[ROW].map(field_text))
    for name in stated:
        if name not in names:
            continue
        table.add(name, texts_of(table, name, stated[name], decimal).to_numpy())
        table.defined.append(name)


def is_comparison(table: RawTable, text: str) -> bool:
    expression = expressions.parse(text) if text in table.computed else None
    return bool(expression and isinstance(expression.tree, ast.Compare | ast.BoolOp))


def require_two_sides(
    table: RawTable, text: str, fields: pd.DataFrame, sources: Sequence[str]
) -> None:
    """A test such as `choice == 2` would make option A of every other code, a missed trial's too."""
    expression: Any = expressions.parse(text) if text in table.computed else None
    if (
        not expression
        or not expression.compared
        or not all(
            isinstance(side, ast.Name | ast.Constant | ast.UnaryOp) for side in expression.compared
        )
    ):
        return
    held = [set(map(plain_code, fields[header].unique())) for header in sources]
    codes = set().union(*held)
    if len(codes) > 2 and (len(held) == 1 or min(map(len, held)) <= 2):
        raise BayesweightError(
            f"{table.name}: {text} would count all of {first_few(sorted(codes))} as one option or "
            "the other. Name the codes of missed trials with missing= (--missing), or select "
            "rows with where= (--where)."
        )
