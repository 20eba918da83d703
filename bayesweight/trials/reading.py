"""The steps from a source to checked trials."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError, first_few, warn
from bayesweight.progress import tracked
from bayesweight.trials import limits
from bayesweight.trials.checks import ambiguous_gambles, unmoved_answers, unrelated_answers
from bayesweight.trials.columns import choices, people, scales, schema
from bayesweight.trials.form import Form
from bayesweight.trials.formats.sources import Source
from bayesweight.trials.invalid import invalid_rows, what_they_share
from bayesweight.trials.numbers import listed
from bayesweight.trials.options import Reading
from bayesweight.trials.parsing import Parsed, parse_table
from bayesweight.trials.raw import RawTable
from bayesweight.trials.reshape.layouts import OTHER_TASK, apply_layout, is_problem_list
from bayesweight.trials.reshape.selection import UNSELECTED
from bayesweight.trials.reshape.shaping import shaped_tables
from bayesweight.trials.reshape.wide import advice, suggested_pattern
from bayesweight.trials.settling import (
    check_labels,
    column_label,
    settle_chances,
    settle_choices,
    settle_missing,
    settle_recording,
    settle_scales,
    valid_rows,
)
from bayesweight.trials.table import Table, Trials

DOUBT = "Check: "  # Begins each note about something that looks wrong.
_INVALID = "invalid (see Trials.dropped)"


def _parsed(tables: list[RawTable], options: Reading, forms: Mapping[str, Form]) -> list[Parsed]:
    parts = []
    lacking = []
    for table in tracked(
        [table for table in tables if not is_problem_list(table)] or tables, "Checking rows"
    ):
        if table.left_out[UNSELECTED] and not len(table.fields):
            continue
        layout = apply_layout(table, options.task, options.outcomes)
        table.left_out.update(layout.left_out)
        if layout.name and not len(table.fields):
            continue
        try:
            parts.append(parse_table(table, layout, forms, options))
        except schema.MissingColumn as error:
            if not table.named_subject:
                raise _with_hint(error, table, options) from None
            lacking.append((table, error))
    _pass_over_other_tasks(parts, lacking)
    for part in parts:
        files = (
            [part.table.name]
            if part.table.files is None
            else part.table.file_of(part.unanswered_by.index).unique()
        )
        for name in sorted(set(files) - set(part.table.file_of(part.values.index))):
            warn(f"{name} holds no answered trials.")
    return parts


def _with_hint(error: BayesweightError, table: RawTable, options: Reading) -> BayesweightError:
    pattern = suggested_pattern(table) if options.wide is None else None
    if pattern:
        return BayesweightError(f"{error} {advice(pattern)}")
    return BayesweightError(str(error))


def _pass_over_other_tasks(
    parts: list[Parsed], lacking: list[tuple[RawTable, schema.MissingColumn]]
) -> None:
    """In a BIDS folder, the event files of another task need not have our columns. Those of ours must."""
    ours = set()
    for part in parts:
        if part.table.named_subject:
            ours.update(_bids_tasks(part.table))
    if len(ours) > 1:
        raise BayesweightError(
            f"The tasks {first_few(sorted(ours))} all have the columns. Choose with where={{'task': ...}} (--where)."
        )
    for table, error in lacking:
        if not parts or _bids_tasks(table) & ours or "task" not in table.fields:
            raise BayesweightError(str(error))
        table.leave_out(np.ones(len(table.fields), bool), OTHER_TASK)


def _bids_tasks(table: RawTable) -> set[str]:
    return set(table.fields.get("task", ()))


def read(
    source: Source, options: Reading, forms: Mapping[str, Form], known: Table | None = None
) -> Trials:
    """`known` holds trials that these go with, such as a fit's."""
    options.check(forms)
    tables = shaped_tables(source, options, forms.values())
    parsed = _parsed(tables, options, forms)
    parts = [part for part in parsed if len(part.values)]
    left_out = sum((table.left_out for table in tables), Counter[str]())
    if not parts:
        counts = "".join(f"; {count:,} rows are {why}" for why, count in left_out.items())
        raise BayesweightError(f"No trials in {first_few(table.name for table in tables)}{counts}.")
    _require_alike(parts)
    check_labels(parts, options)
    headers: list[str] = []
    for part in parts:
        headers.extend(part.headers)
    form = forms[parts[0].form.name].shaped(headers)
    if "subject" not in options.stated:
        for part in parts:
            people.refuse_problem_numbers(part)
    notes = _describe_sources(parts) + options.described()
    notes += dict.fromkeys(note for table in tables for note in table.notes)
    notes += people.settle_labels(parts, options.same_label)
    if not (form.binary or form.recording) and options.resolution is None and options.scale is None:
        answers = pd.concat([part.texts(form.answer_column) for part in parts])
        choices.refuse_choices_as_amounts(answers, column_label(parts, form.answer_column))
    ends = settle_chances(parts, options.scale) if form.listed else {}
    ends |= settle_scales(parts, options.scale, known)
    notes += [f"Scale of {name}: {scales.describe_scale(span)}." for name, span in ends.items()]
    coding, doubts = (
        settle_choices(parts, options) if form.binary and not form.recording else ([], [])
    )
    notes += coding
    recording_doubts = []
    for part in parts:
        recording_doubts.extend(settle_recording(part, options))
    doubts += dict.fromkeys(recording_doubts)
    doubts += settle_missing(parts, listed(options.missing))
    dropped = invalid_rows(parts, options.on_invalid)
    left_out[_INVALID] = len(dropped)
    for why, count in (+left_out).items():
        notes.append(f"Left out {count:,} {'row' if count == 1 else 'rows'}: {why}.")
        if why == _INVALID:
            notes[-1] += what_they_share(parts)
        if why not in (OTHER_TASK, UNSELECTED):
            warn(notes[-1])
    frame, of_lists = form.with_lists(
        valid_rows(parts, options.decimal), detect=not options.denies_lists
    )
    limits.enforce("subjects", frame["subject"].nunique(), "The study")
    low, high = ends.get(form.answer_column, (0.0, 1.0))
    step = form.resolution(frame, options.resolution, options.resolution_unit, high - low)
    table = Table(frame, form.name, step, ends)
    doubts += people.unnoticed_people(parts) + people.vanished_people(
        parsed, set(frame["subject"].unique())
    )
    doubts += (
        people.merged_people(parts) + unmoved_answers(frame, form) + ambiguous_gambles(frame, form)
    )
    table_doubts = []
    for raw in tables:
        table_doubts.extend(raw.doubts)
    doubts += unrelated_answers(table, form) + table_doubts
    doubts += [
        f"Column {header!r} has formulas with no stored value, which are blank."
        for table in tables
        for header in table.uncomputed
    ]
    for doubt in doubts + form.doubts(frame, parts[0].headers):
        notes.append(DOUBT + doubt)
        warn(doubt)
    notes += of_lists + form.remarks(frame)
    if step:
        notes.append(
            f"Resolution: {step}, {'inferred' if options.resolution is None else 'as stated'}."
        )
    return Trials(table, tuple(notes), dropped)


def _require_alike(parts: list[Parsed]) -> None:
    first = parts[0]
    for part in parts:
        if part.form.name != first.form.name:
            raise BayesweightError(
                f"{first.table.name} holds {first.form.name} trials and {part.table.name} {part.form.name} trials. "
                "Read one task at a time."
            )
        if bool(part.form.listed) != bool(first.form.listed):
            raise BayesweightError(
                f"Only one of {first.table.name} and {part.table.name} lists outcomes as x1, p1, ..."
            )
        if part.form.recording != first.form.recording:
            kinds = " and ".join(
                f"{side.table.name} has {', '.join(side.form.answer_columns)}"
                for side in (first, part)
            )
            raise BayesweightError(f"The answers are recorded in two ways: {kinds}.")
        for name in first.form.count_columns:
            if (name in part.headers) != (name in first.headers):
                raise BayesweightError(
                    f"Only one of {first.table.name} and {part.table.name} has {name}."
                )


def _describe_sources(parts: list[Parsed]) -> list[str]:
    files = []
    for part in parts:
        files.extend(part.table.file_of(part.values.index).unique())
    notes = [f"Read {first_few(files, 3)}."]
    notes += [f"Layout: {part.layout.name}." for part in parts if part.layout.name]
    for part in parts:
        notes.append(
            "Columns: " + ", ".join(f"{ours} = {its!r}" for ours, its in part.headers.items()) + "."
        )
        if "subject" not in part.headers:
            notes.append("No subject column: each file is one person.")
    return list(dict.fromkeys(notes))
