"""Whose trials they are: columns that only seem to name people, and those that may name them
unnoticed.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from bayesweight.data.fields import header_key, is_blank
from bayesweight.data.parsing import Parsed
from bayesweight.errors import BayesweightError, first_few

_NAME_IT = "columns={'subject': 'HEADER'} (--column subject=HEADER)"
_LEAST_BLOCK = 4
_TRAITS = ("age", "sex", "gender", "birthyear", "yearofbirth", "handedness")
_TRIAL_NUMBERS = (
    "trial",
    "trialnumber",
    "trialnum",
    "trialnr",
    "trialno",
    "trialindex",
    "round",
    "period",
)


def _stimuli(part: Parsed) -> pd.Series:
    return pd.util.hash_pandas_object(part.values[list(part.form.stimulus_columns)], index=False)


def refuse_problem_numbers(part: Parsed) -> None:
    """A header such as `id` may as well number trials or problems."""
    header = part.headers.get("subject", "")
    labels = part.values["subject"]
    if header_key(header) != "id" or labels.nunique() < 2:
        return
    if labels.is_unique or (_stimuli(part).groupby(labels).nunique() == 1).all():
        sign = "differs in every row" if labels.is_unique else "has one stimulus to each value"
        raise BayesweightError(
            f"{part.table.name}: column {header!r} {sign}, so it may number trials or problems, "
            f"not people. Name the subject column with {_NAME_IT}; subject=1 makes it all one "
            "person."
        )


def _splits_alike(column: pd.Series, stimuli: pd.Series) -> bool:
    """Into blocks of like size, which either follow one another or have much the same stimuli."""
    sizes = column.value_counts()
    if len(sizes) < 2 or sizes.median() < _LEAST_BLOCK or sizes.quantile(0.25) < sizes.max() / 3:
        return False
    distinct = stimuli.groupby(column).nunique()
    in_runs = np.sum(column != column.shift()) <= 2 * len(sizes)
    return bool(distinct.median() > 1 and (in_runs or distinct.median() > 0.8 * stimuli.nunique()))


def unnoticed_people(parts: list[Parsed]) -> list[str]:
    suspects: dict[str, int] = {}
    for part in parts:
        if "subject" in part.headers:
            continue
        stimuli = _stimuli(part)
        for header in part.fields.columns.difference(list(part.headers.values()), sort=False):
            if not any(header in headers for headers in part.sources.values()) and _splits_alike(
                part.fields[header], stimuli
            ):
                suspects[header] = part.fields[header].nunique()
    blocks = first_few(f"{header!r} ({count} blocks)" for header, count in suspects.items())
    if not suspects:
        return []
    return [
        f"No subject column was found, yet {blocks} splits the trials into like blocks. "
        f"If these are people, say so with {_NAME_IT}."
    ]


def vanished_people(parts: list[Parsed], kept: set[str]) -> list[str]:
    labels: list[str] = []
    for part in parts:
        labels.extend((*part.unanswered_by.unique(), *part.values["subject"].unique()))
    seen = dict.fromkeys(labels)
    gone = [label for label in seen if label and label not in kept]
    if not gone:
        return []
    return [f"No trial is left of {first_few(gone, 20)}: all were unanswered or invalid."]


def _shared_label(part: Parsed) -> str:
    """A sign that one label stands for several people, in words."""
    labels = part.values["subject"]
    fields = part.fields
    keys = {header: header_key(header) for header in fields if header not in part.table.computed}
    for header in (header for header, key in keys.items() if key in _TRAITS):
        filled = fields[header][~is_blank(fields[header])]
        kinds = filled.str.casefold().groupby(labels).nunique()
        ages = pd.to_numeric(filled, errors="coerce").groupby(labels).agg(np.ptp)
        # A birthday may fall between two visits.
        odd = kinds.index[(kinds > 1) & ~((ages <= 1) & (keys[header] == "age"))]
        if len(odd):
            return f"Column {header!r} has several values for {first_few(odd)}"

    # Trial numbers may restart with each block, but then some column tells the blocks apart.
    for header in (
        header
        for header, key in keys.items()
        if key in _TRIAL_NUMBERS and part.table.origins is None
    ):
        round_of = fields.groupby([labels, fields[header]]).cumcount()
        again = labels.isin(labels[round_of > 0])
        apart = (labels != labels.shift()).groupby(labels).sum() > 1
        others = [other for other in keys if other != header and other not in part.headers.values()]
        by_round = fields[others][again].groupby([labels[again], round_of[again]]).nunique()
        named = (
            (by_round == 1).all()
            & (fields[others][again].groupby(labels[again]).nunique() > 1).all()
        ).any()
        odd = apart.index[apart & (round_of.groupby(labels).max() > 0)]
        if len(odd) and not named:
            return (
                f"The trials of {first_few(odd)} come in separate runs, in which {header!r} "
                "restarts"
            )
    return ""


def merged_people(parts: list[Parsed]) -> list[str]:
    signs = (
        _shared_label(part)
        for part in parts
        if "subject" in part.headers and not part.table.named_subject
    )
    return [
        f"{sign}, so one label may stand for several people. If numbers restart, name every "
        "column that makes up the label, as in columns={'subject': ['session', 'subject']} "
        "(--column subject=session,subject)."
        for sign in list(filter(None, signs))[:1]
    ]


def _sources(part: Parsed, rows: pd.Index) -> pd.Series:
    """Within which a label is one person: a file, or a BIDS data set."""
    table = part.table
    if not table.named_subject:
        return table.file_of(rows)
    return pd.Series(str(table.dataset or ""), rows, object)


def _with_source(part: Parsed, labels: pd.Series, prefixes: dict[str, str]) -> pd.Series:
    """As in "site1:07". A blank label stays blank."""
    sources = _sources(part, labels.index).map(lambda name: prefixes.get(name, name))
    return (sources + ":" + labels).where(labels != "", "")


def settle_labels(parts: list[Parsed], same_label: str | None) -> list[str]:
    sources: dict[str, dict[str, None]] = {}
    for part in parts:
        for label, source in dict.fromkeys(
            zip(part.values["subject"], _sources(part, part.values.index))
        ):
            sources.setdefault(label, {})[source] = None

    shared = {label: list(names) for label, names in sources.items() if label and len(names) > 1}
    if not shared:
        return []
    if same_label is None:
        label, names = next(iter(shared.items()))
        raise BayesweightError(
            f"{len(shared)} subject labels occur in more than one "
            f"{'data set' if parts[0].table.dataset else 'file'}, such as {label!r} in "
            f"{first_few(names, 3)}. Use same_label='merge' (--same-label merge) if they are one "
            "person's sessions, or 'separate' if they are different people."
        )
    if same_label == "separate":
        stems = {name: Path(name).stem for names in sources.values() for name in names}
        prefixes = stems if len(set(stems.values())) == len(stems) else {}
        for part in parts:
            part.values["subject"] = _with_source(
                part, part.values["subject"].astype(object), prefixes
            )
            part.unanswered_by = _with_source(part, part.unanswered_by, prefixes)
    meaning = "one person" if same_label == "merge" else "different people"
    return [f"Labels in several files ({first_few(shared)}) are {meaning}."]
