"""From raw tables to a row for each trial that is wanted, with its stimulus beside it."""

import os
import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesweight.data import wide
from bayesweight.data.columns import (
    ROW,
    SWITCH_LIST,
    at_position,
    define_columns,
    known_headers,
    subject_candidates,
    subject_keys,
)
from bayesweight.data.fields import header_key, is_number, listed, matching, plain_code
from bayesweight.data.form import Form
from bayesweight.data.joining import expand_switches, join_problems, uneven_rows, unused_lists
from bayesweight.data.layouts import LAYOUT_HEADERS, depends_on_its_file
from bayesweight.data.options import Reading
from bayesweight.data.raw import RawTable, StudySize
from bayesweight.data.sources import Source, load_tables
from bayesweight.data.tabulating import Request
from bayesweight.data.text_files import spread_json_fields
from bayesweight.errors import BayesweightError, first_few, warn

# Rows that are not trials: units under the header, and totals at the end.

_UNIT = re.compile(
    r"[(\[].*[)\]]|(in )?([%$€£¥#-]|m?s|secs?|seconds|min|usd|eur|gbp|chf"
    r"|dollars?|euros?|cents?|points?|pts|pct"
    r"|percent(age)?|proportion|fraction|prob(ability)?|count|number|n|code|units?|bool(ean)?|binary|float|int(eger)?)"
    r"|\d+ ?(-|to|/|\.\.|\u2013) ?\d+ ?%?",
    re.IGNORECASE,
)
_TOTAL = re.compile(
    r"((grand|sub) ?)?(totals?|sums?|means?|averages?|avg|median|sd|summe|gesamt):?", re.IGNORECASE
)
_SAMPLE = 50


def _is_units(fields: pd.DataFrame) -> bool:
    if not any(map(_UNIT.fullmatch, fields.to_numpy()[0])):
        return False
    first = fields.iloc[0]
    rest = fields.iloc[1:_SAMPLE]
    numeric = [header for header in fields if rest[header].map(is_number).mean() > 0.5]
    stated = [first[header] for header in numeric if first[header]]
    recurs = any(first[h] and (rest[h] == first[h]).any() for h in fields if h not in numeric)
    units = [text for text in stated if not is_number(text) and _UNIT.fullmatch(text)]
    return len(units) > len(stated) / 2 and not recurs and not any(map(is_number, stated))


def _is_total(fields: pd.DataFrame) -> bool:
    header, label = next(
        ((header, text) for header, text in zip(fields, fields.to_numpy()[-1]) if text), ("", "")
    )
    return bool(_TOTAL.fullmatch(label)) and (fields[header] == label).sum() == 1


def trim_margins(table: RawTable) -> None:
    if len(table.fields) > 1 and _is_units(table.fields):
        table.leave_out(table.fields.index == table.fields.index[0], "units under the header")
    while len(table.fields) > 1 and _is_total(table.fields):
        table.leave_out(table.fields.index == table.fields.index[-1], "totals at the end")


# Files with the same columns, made into one table. Checking a table costs about the same whatever
# its length.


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
    """Neighbours only, so that the rows keep their order.

    A BIDS task's files count as neighbours.
    """
    may_join: dict[tuple[str, ...], bool] = {}

    def kind(table: RawTable) -> object:
        headers = tuple(table.positions)
        if headers not in may_join:
            has_people = table.named_subject or bool(subject_candidates(table.fields))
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


# `where`: keeping rows by their values.

UNSELECTED = "not selected by where="


def header_for(table: RawTable, key: str, stated: Mapping[str, str]) -> str | None:
    for name in (key, stated.get(key, key)):
        header = (
            name
            if name in table.fields
            else name.startswith("#") and at_position(table.positions, name)
        )
        if header:
            return header
    subjects = subject_candidates(table.fields) if key == "subject" else []
    return table.header(header_key(stated.get(key, key))) or next(iter(subjects), None)


def select(tables: list[RawTable], where: Mapping[str, Any], stated: Mapping[str, str]) -> None:
    """Each value must occur somewhere in the study, since one that does not is most likely
    mistyped.
    """
    masks = [np.ones(len(table.fields), bool) for table in tables]
    for key, given in where.items():
        wanted = listed(given) if given is not None else [None]
        columns = []
        for table, mask in zip(tables, masks):
            header = header_for(table, key, stated)
            if header is None:
                # Another task's events need not have the column.
                if not mask.any() or table.named_subject:
                    mask[:] = False
                    continue
                raise BayesweightError(
                    f"{table.name}: where= names {key!r}, but the columns are "
                    f"{first_few(map(repr, table.fields), 20)}."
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
            message = (
                f"where=: {key!r} is never {first_few(map(repr, absent))}. It holds "
                f"{first_few(held) or 'nothing'}."
            )
            if len(absent) == len(wanted):
                raise BayesweightError(message)
            warn(message)
    for table, mask in zip(tables, masks):
        table.leave_out(~mask, UNSELECTED)


# From a source to tables with a row for each trial that is wanted, and every stimulus beside it.


def request_for(options: Reading, forms: Collection[Form]) -> Request:
    named = [*options.stated.values(), options.switch or "", *map(str, options.where or {})]
    known = known_headers(forms) | LAYOUT_HEADERS | set(map(header_key, named))
    numeric: set[str] = set()
    for form in forms:
        numeric.update(form.stimulus_columns)
    pattern = None if options.wide is None else wide.header_pattern(options.wide, numeric)
    return Request(
        known - {""},
        options.encoding,
        options.sheet,
        pattern,
        people=subject_keys(options.stated),
    )


def _load(
    source: Source, options: Reading, request: Request
) -> tuple[list[RawTable], RawTable | None]:
    """The trials and the problems, which may be another file or another sheet of theirs."""
    given = options.problems
    if given is None:
        return load_tables(source, request), None
    path = Path(given).expanduser() if isinstance(given, str | os.PathLike) else None
    is_sheet = isinstance(given, str) and not (path and (path.exists() or path.suffix))
    of_problems = replace(request, sheet=given if is_sheet else None, wide=None)
    problems = load_tables(source if is_sheet else given, of_problems)
    if is_sheet and (problems[0].path is None or problems[0].delimiter):
        raise BayesweightError(
            f"problems={given!r} is not a file, and {problems[0].name} has no sheets."
        )
    if len(problems) > 1:
        raise BayesweightError("problems= must name one table.")

    trim_margins(problems[0])
    problems[0].require_computed(problems[0].fields)
    problems[0].name += f" ({given})" if is_sheet else ""
    of_trials = replace(request, other_sheet=given if is_sheet else None)
    return load_tables(source, of_trials, but=None if is_sheet else path), problems[0]


def shaped_tables(source: Source, options: Reading, forms: Collection[Form]) -> list[RawTable]:
    request = request_for(options, forms)
    stated = options.stated
    tables, problems = _load(source, options, request)
    for table in tables:
        if table.headerless and not any("#" in text for text in stated.values()):
            raise BayesweightError(
                f"{table.name} has no header: its first row holds data. Name the columns by "
                "position, as in columns={'p': '#1', 'response': '#2'} (--column 'p=#1' "
                "--column 'response=#2')."
            )
        trim_margins(table)

    tables = gathered(tables)
    for table in tables:
        spread_json_fields(table)
    waiting = {str(key): values for key, values in (options.where or {}).items()}

    def select_what_is_there() -> None:
        present = []
        for key in waiting:
            if any(header_for(table, key, stated) for table in tables):
                present.append(key)
        select(tables, {key: waiting.pop(key) for key in present}, stated)

    select_what_is_there()
    if request.wide:
        items = set(map(plain_code, problems.fields.to_numpy().ravel())) if problems else set()
        lengthened = StudySize()
        for table in tables:
            wide.lengthen(table, request.wide, "subject" in stated, items, lengthened)
        select_what_is_there()

    roles: set[str] = set()
    for form in forms:
        roles.update(form.shaped((), stated).columns)
    keys = set() if problems is None else set(map(header_key, problems.fields))
    joining = [name for name in stated if header_key(name) in keys and name not in roles]
    filled = [table for table in tables if len(table.fields)]
    if filled and any(ROW in stated[name] for name in joining):
        filled[0].doubts += uneven_rows(filled, options)

    size = StudySize()
    used_lines = []
    for table in filled:
        define_columns(table, joining, stated, options.decimal)
        if problems and options.switch:
            used_lines.append(expand_switches(table, problems, options, size))
        elif problems:
            join_problems(table, problems, size)
        define_columns(table, [SWITCH_LIST], stated, options.decimal)

    unused = unused_lists(problems, used_lines) if problems and used_lines else None
    if problems and unused and not options.where:
        filled[0].doubts.append(
            f"In {problems.name}, the list {first_few(map(repr, unused))} matches no answer, so "
            "its lines are not used."
        )
    select(tables, waiting, stated)
    return tables
