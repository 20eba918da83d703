"""Whose trials they are: columns that only seem to name people, and those that may name them unnoticed."""

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError, first_few
from bayesweight.trials.columns import schema
from bayesweight.trials.parsing import Parsed

_NAME_IT = "columns={'subject': 'HEADER'} (--column subject=HEADER)"
_LEAST_BLOCK = 4


def _stimuli(part: Parsed) -> pd.Series:
    return pd.util.hash_pandas_object(part.values[list(part.form.stimulus_columns)], index=False)


def refuse_problem_numbers(part: Parsed) -> None:
    """A header such as `id` may as well number trials or problems."""
    header = part.headers.get("subject", "")
    if schema.header_key(header) != "id" or (labels := part.values["subject"]).nunique() < 2:
        return
    if labels.is_unique or (_stimuli(part).groupby(labels).nunique() == 1).all():
        sign = "differs in every row" if labels.is_unique else "has one stimulus to each value"
        raise BayesweightError(
            f"{part.table.name}: column {header!r} {sign}, so it may number trials or problems, not people. "
            f"Name the subject column with {_NAME_IT}; subject=1 makes it all one person."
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
    found: dict[str, int] = {}
    for part in (part for part in parts if "subject" not in part.headers):
        stimuli = _stimuli(part)
        for header in part.fields.columns.difference(list(part.headers.values()), sort=False):
            if header not in part.sources and _splits_alike(part.fields[header], stimuli):
                found[header] = part.fields[header].nunique()
    blocks = first_few(f"{header!r} ({count} blocks)" for header, count in found.items())
    return [
        f"No subject column was found, yet {blocks} splits the trials into like blocks. "
        f"If these are people, say so with {_NAME_IT}."
    ] * bool(found)


def vanished_people(parts: list[Parsed], kept: set[str]) -> list[str]:
    seen = dict.fromkeys(label for part in parts for label in (*part.unanswered_by, *part.values["subject"].unique()))
    gone = [label for label in seen if label and label not in kept]
    return [f"No trial is left of {first_few(gone, 20)}: all were unanswered or invalid."] * bool(gone)


def settle_labels(parts: list[Parsed], same_label: str | None) -> list[str]:
    files: dict[str, list[str]] = {}
    for part in parts:
        for label in part.values["subject"].unique():
            files.setdefault(label, []).append(part.table.name)
    shared = {label: names for label, names in files.items() if label and len(names) > 1}
    if not shared:
        return []
    if same_label is None and all(part.table.named_subject for part in parts):
        return []
    if same_label is None:
        label, names = next(iter(shared.items()))
        raise BayesweightError(
            f"{len(shared)} subject labels occur in more than one file, such as {label!r} in "
            f"{first_few(names, 3)}. Use same_label='merge' (--same-label merge) if they are one "
            "person's sessions, or 'separate' if they are different people."
        )
    if same_label == "separate":
        stems_differ = len({part.table.stem for part in parts}) == len(parts)
        for part in parts:
            prefix = part.table.stem if stems_differ else part.table.name
            part.values["subject"] = prefix + ":" + part.values["subject"]
            part.unanswered_by = [f"{prefix}:{label}" for label in part.unanswered_by if label]
    meaning = "one person" if same_label == "merge" else "different people"
    return [f"Labels in several files ({first_few(shared)}) are {meaning}."]
