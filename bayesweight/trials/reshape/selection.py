"""`where`: keeping rows by their values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesweight.errors import BayesweightError, first_few, warn
from bayesweight.trials.columns import schema
from bayesweight.trials.columns.headers import header_key
from bayesweight.trials.numbers import listed, matching
from bayesweight.trials.raw import RawTable

UNSELECTED = "not selected by where="


def header_for(table: RawTable, key: str, stated: Mapping[str, str]) -> str | None:
    for name in (key, stated.get(key, key)):
        header = (
            name
            if name in table.fields
            else name.startswith("#") and schema.at_position(table.positions, name)
        )
        if header:
            return header
    subjects = schema.subject_candidates(table.fields) if key == "subject" else []
    return table.header(header_key(stated.get(key, key))) or next(iter(subjects), None)


def select(tables: list[RawTable], where: Mapping[str, Any], stated: Mapping[str, str]) -> None:
    """Each value must occur somewhere in the study, since one that does not is most likely mistyped."""
    masks = [np.ones(len(table.fields), bool) for table in tables]
    for key, given in where.items():
        wanted = listed(given) if given is not None else [None]
        columns = []
        for table, mask in zip(tables, masks):
            header = header_for(table, key, stated)
            if header is None:
                if (
                    not mask.any() or table.named_subject
                ):  # Another task's events need not have the column.
                    mask[:] = False
                    continue
                raise BayesweightError(
                    f"{table.name}: where= names {key!r}, but the columns are {first_few(map(repr, table.fields), 20)}."
                )
            if table.named_subject:
                wanted = [
                    value.removeprefix("sub-").removeprefix("ses-")
                    if isinstance(value, str)
                    else value
                    for value in wanted
                ]
            columns.append(table.fields[header])
            mask &= matching(columns[-1], wanted)
        absent = []
        for value in wanted:
            if not any(matching(column, [value]).any() for column in columns):
                absent.append(value)
        if absent:
            texts = []
            for column in columns:
                for text in column.unique():
                    texts.append(repr(text[:30]))
            held = dict.fromkeys(texts)
            message = f"where=: {key!r} is never {first_few(map(repr, absent))}. It holds {first_few(held) or 'nothing'}."
            if len(absent) == len(wanted):
                raise BayesweightError(message)
            warn(message)
    for table, mask in zip(tables, masks):
        table.leave_out(~mask, UNSELECTED)
