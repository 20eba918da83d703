"""From a source to tables with a row for each trial that is wanted, and every stimulus beside it."""

import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from bayesweight.errors import BayesweightError, first_few
from bayesweight.trials.columns import derived, schema
from bayesweight.trials.columns.headers import header_key
from bayesweight.trials.form import Form
from bayesweight.trials.formats.records import spread_json_fields
from bayesweight.trials.formats.request import Request
from bayesweight.trials.formats.sources import Source, load_tables
from bayesweight.trials.limits import StudySize
from bayesweight.trials.numbers import plain_code
from bayesweight.trials.options import Reading
from bayesweight.trials.raw import RawTable
from bayesweight.trials.reshape import wide
from bayesweight.trials.reshape.gathering import gathered
from bayesweight.trials.reshape.joining import join_problems, uneven_rows
from bayesweight.trials.reshape.layouts import LAYOUT_HEADERS
from bayesweight.trials.reshape.margins import trim_margins
from bayesweight.trials.reshape.selection import header_for, select
from bayesweight.trials.reshape.switching import expand_switches, unused_lists


def request_for(options: Reading, forms: Collection[Form]) -> Request:
    named = [*options.stated.values(), options.switch or "", *map(str, options.where or {})]
    known = schema.known_headers(forms) | LAYOUT_HEADERS | set(map(header_key, named))
    numeric: set[str] = set()
    for form in forms:
        numeric.update(form.stimulus_columns)
    pattern = None if options.wide is None else wide.header_pattern(options.wide, numeric)
    return Request(
        known - {""},
        options.encoding,
        options.sheet,
        pattern,
        people=schema.subject_keys(options.stated),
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
                f"{table.name} has no header: its first row holds data. Name the columns by position, as in "
                "columns={'p': '#1', 'response': '#2'} (--column 'p=#1' --column 'response=#2')."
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
    if filled and any(derived.ROW in stated[name] for name in joining):
        filled[0].doubts += uneven_rows(filled, options)
    size = StudySize()
    used_lines = []
    for table in filled:
        derived.define(table, joining, stated, options.decimal)
        if problems and options.switch:
            used_lines.append(expand_switches(table, problems, options, size))
        elif problems:
            join_problems(table, problems, size)
        derived.define(table, [derived.SWITCH_LIST], stated, options.decimal)
    unused = unused_lists(problems, used_lines) if problems and used_lines else None
    if problems and unused and not options.where:
        filled[0].doubts.append(
            f"In {problems.name}, the list {first_few(map(repr, unused))} matches no answer, so its lines are not used."
        )
    select(tables, waiting, stated)
    return tables
