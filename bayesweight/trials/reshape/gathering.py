"""Files with the same columns, made into one table. Checking a table costs about the same whatever its length."""

from collections import Counter
from itertools import groupby

import numpy as np
import pandas as pd

from bayesweight.errors import first_few
from bayesweight.trials.columns import schema
from bayesweight.trials.raw import RawTable
from bayesweight.trials.reshape.layouts import depends_on_its_file


def _joined(tables: list[RawTable]) -> RawTable:
    first = tables[0]
    sizes = [len(table.fields) for table in tables]
    fields = pd.DataFrame(
        np.vstack([table.fields.to_numpy() for table in tables]), None, first.fields.columns, object
    )
    whole = RawTable(
        first_few((table.name for table in tables), 2), fields, first.path, first.delimiter
    )
    whole.named_subject = first.named_subject
    whole.dataset = first.dataset
    whole.origins = pd.Series(np.concatenate([table.fields.index for table in tables]))
    whole.files = pd.Series(np.repeat([table.name for table in tables], sizes), dtype=object)
    notes = []
    for table in tables:
        notes.extend(table.notes)
    whole.notes = notes
    whole.left_out = sum((table.left_out for table in tables), Counter[str]())
    return whole


def _with_constants(tables: list[RawTable]) -> RawTable:
    whole = _joined(tables) if tables[1:] else tables[0]
    sizes = [len(table.fields) for table in tables]
    for name in tables[0].constants:
        whole.add(name, np.repeat([table.constants[name] for table in tables], sizes))
    return whole


def gathered(tables: list[RawTable]) -> list[RawTable]:
    """Neighbours only, so that the rows keep their order. A BIDS task's files count as neighbours."""
    may_join: dict[tuple[str, ...], bool] = {}

    def kind(table: RawTable) -> object:
        headers = tuple(table.positions)
        if headers not in may_join:
            has_people = table.named_subject or bool(schema.subject_candidates(table.fields))
            may_join[headers] = has_people and not depends_on_its_file(table)
        irregular = table.too_long or table.too_short or table.uncomputed or table.typed is not None
        if irregular or not may_join[headers] or not len(table.fields):
            return id(table)
        return (
            headers,
            table.delimiter,
            table.dataset,
            table.constants.get("task"),
            tuple(table.constants),
        )

    by_task = sorted(tables, key=lambda table: table.constants.get("task", ""))
    return [_with_constants(list(alike)) for _, alike in groupby(by_task, kind)]
