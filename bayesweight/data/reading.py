"""The steps from a source to checked trials, or to checked stimuli. Start at `read`."""

import os
import re
from collections import Counter
from collections.abc import Collection, Mapping
from itertools import chain
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesweight.data import people, scales
from bayesweight.data.checks import ambiguous_gambles, unmoved_answers, unrelated_answers
from bayesweight.data.codes import refuse_choices_as_amounts
from bayesweight.data.columns import MissingColumn
from bayesweight.data.fields import evident_mark, header_key, is_blank, listed, numbers_or_text
from bayesweight.data.form import Form
from bayesweight.data.layouts import OTHER_TASK, Layout, apply_layout, is_problem_list
from bayesweight.data.options import Reading
from bayesweight.data.parsing import Parsed, invalid_rows, parse_table, what_they_share
from bayesweight.data.raw import RawTable, enforce_limit
from bayesweight.data.scales import Scale
from bayesweight.data.settling import (
    check_labels,
    check_widths,
    column_label,
    settle_chances,
    settle_choices,
    settle_missing,
    settle_recording,
    settle_scales,
    valid_rows,
)
from bayesweight.data.shaping import UNSELECTED, request_for, shaped_tables, trim_margins
from bayesweight.data.sources import Source, load_tables
from bayesweight.data.table import Table, Trials
from bayesweight.data.tabulating import from_frame
from bayesweight.data.wide import advice, suggested_pattern
from bayesweight.errors import BayesweightError, first_few, warn
from bayesweight.progress import tracked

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
        layout = apply_layout(table, options.task, options.outcomes, bool(options.ambiguous))
        table.left_out.update(layout.left_out)
        if layout.name and not len(table.fields):
            continue
        try:
            parts.append(parse_table(table, layout, forms, options))
        except MissingColumn as error:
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
    parts: list[Parsed], lacking: list[tuple[RawTable, MissingColumn]]
) -> None:
    """In a BIDS folder, the event files of another task need not have our columns.

    Those of ours must.
    """
    ours = set()
    for part in parts:
        if part.table.named_subject:
            ours.update(_bids_tasks(part.table))
    if len(ours) > 1:
        raise BayesweightError(
            f"The tasks {first_few(sorted(ours))} all have the columns. Choose with "
            "where={'task': ...} (--where)."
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

    form = _common_form(parts, options, forms)

    notes = _describe_sources(parts) + options.described()
    notes += dict.fromkeys(chain.from_iterable(table.notes for table in tables))
    notes += people.settle_labels(parts, options.same_label)

    ends = _settle_all_scales(parts, form, options, known)
    notes += [f"Scale of {name}: {scales.describe_scale(span)}." for name, span in ends.items()]
    coding, doubts = _settle_answers(parts, form, options)
    notes += coding

    dropped = invalid_rows(parts, options.on_invalid)
    left_out[_INVALID] = len(dropped)
    notes += _describe_left_out(left_out, parts)

    frame = valid_rows(parts, options.decimal)
    frame, list_notes = form.with_lists(frame, detect=not options.denies_lists)
    enforce_limit("subjects", frame["subject"].nunique(), "The study")
    low, high = ends.get(form.answer_column, (0.0, 1.0))
    step = form.resolution(frame, options.resolution, options.resolution_unit, high - low)
    table = Table(frame, form.name, step, ends)

    doubts += people.unnoticed_people(parts)
    doubts += people.vanished_people(parsed, set(frame["subject"].unique()))
    doubts += people.merged_people(parts)
    doubts += unmoved_answers(frame, form)
    doubts += ambiguous_gambles(frame, form)
    doubts += unrelated_answers(table, form)
    doubts += _doubts_of_files(tables)
    doubts += form.doubts(frame, parts[0].headers)
    for doubt in doubts:
        notes.append(DOUBT + doubt)
        warn(doubt)

    notes += list_notes + form.remarks(frame)
    if step:
        how = "inferred" if options.resolution is None else "as stated"
        notes.append(f"Resolution: {step}, {how}.")
    return Trials(table, tuple(notes), dropped)


def _common_form(parts: list[Parsed], options: Reading, forms: Mapping[str, Form]) -> Form:
    _require_alike(parts)
    check_labels(parts, options)
    headers = chain.from_iterable(part.headers for part in parts)
    form = forms[parts[0].form.name].shaped(headers)
    if "subject" not in options.stated:
        for part in parts:
            people.refuse_problem_numbers(part)
    return form


def _settle_all_scales(
    parts: list[Parsed], form: Form, options: Reading, known: Table | None
) -> dict[str, tuple[float, float]]:
    nothing_stated = options.resolution is None and options.scale is None
    if nothing_stated and not (form.binary or form.recording):
        answers = pd.concat([part.texts(form.answer_column) for part in parts])
        refuse_choices_as_amounts(answers, column_label(parts, form.answer_column))
    of_chances = settle_chances(parts, options.scale) if form.listed else {}
    ends = of_chances | settle_scales(parts, options.scale, known)
    for part in parts:
        check_widths(part)
    return ends


def _settle_answers(
    parts: list[Parsed], form: Form, options: Reading
) -> tuple[list[str], list[str]]:
    """Notes on their coding, and doubts about it."""
    notes: list[str] = []
    doubts: list[str] = []
    if form.binary and not form.recording:
        notes, doubts = settle_choices(parts, options)
    of_recordings = [settle_recording(part, options) for part in parts]
    doubts += dict.fromkeys(chain.from_iterable(of_recordings))
    doubts += settle_missing(parts, listed(options.missing))
    return notes, doubts


def _describe_left_out(left_out: Counter[str], parts: list[Parsed]) -> list[str]:
    """Each note is a warning too, unless the user asked for those rows to go."""
    notes = []
    for why, count in (+left_out).items():
        note = f"Left out {count:,} {'row' if count == 1 else 'rows'}: {why}."
        if why == _INVALID:
            note += what_they_share(parts)
        if why not in (OTHER_TASK, UNSELECTED):
            warn(note)
        notes.append(note)
    return notes


def _doubts_of_files(tables: list[RawTable]) -> list[str]:
    doubts = []
    for table in tables:
        doubts += table.doubts
        for header in table.uncomputed:
            doubts.append(f"Column {header!r} has formulas with no stored value, which are blank.")
    return doubts


def _require_alike(parts: list[Parsed]) -> None:
    first = parts[0]
    for part in parts:
        if part.form.name != first.form.name:
            raise BayesweightError(
                f"{first.table.name} holds {first.form.name} trials and {part.table.name} "
                f"{part.form.name} trials. Read one task at a time."
            )
        if bool(part.form.listed) != bool(first.form.listed):
            raise BayesweightError(
                f"Only one of {first.table.name} and {part.table.name} lists outcomes as x1, p1, "
                "..."
            )
        if part.form.recording != first.form.recording:
            kinds = " and ".join(
                f"{side.table.name} has {', '.join(side.form.answer_columns)}"
                for side in (first, part)
            )
            raise BayesweightError(f"The answers are recorded in two ways: {kinds}.")
        for name in first.form.optional_columns:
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


# A table of stimuli, which needs no answers, read by the same steps as trials are. Every row is
# kept, in its order.

StimulusSource: TypeAlias = pd.DataFrame | str | os.PathLike[str]

# These read as numbers, but are meant as they are written.
_CODE = re.compile(r"\+.*|.*\de.*|\d{16,}", re.IGNORECASE)


def _typed(texts: pd.Series, decimal: str | None) -> pd.Series:
    """Numbers or truth values where that loses nothing, and otherwise the text."""
    filled = texts[~is_blank(texts)]
    if len(filled) == len(texts) and filled.str.casefold().isin(["true", "false"]).all():
        return filled.str.casefold() == "true"
    numbers = pd.Series(numbers_or_text(texts, decimal), texts.index)
    is_code = filled.str.fullmatch(_CODE).any() or filled.str.contains(r"[^\d.,\s-]").any()
    if numbers.dtype.kind in "if" and numbers.nunique() == filled.nunique() and not is_code:
        return numbers
    return texts.where(texts != "")


def stimulus_table(source: StimulusSource, forms: Collection[Form]) -> RawTable:
    if isinstance(source, pd.DataFrame):
        has_named_index = any(source.index.names)
        table = from_frame(
            source if has_named_index else source.reset_index(drop=True), "the DataFrame", None
        )
    else:
        table, *others = load_tables(source, request_for(Reading(), forms))
        if others:
            raise BayesweightError(f"{source} holds several tables. Give one table of stimuli.")
        trim_margins(table)
        for why, count in table.left_out.items():
            warn(f"Left out {count} of the rows of {table.name}: {why}.")
        table.require_computed(table.fields)
        if table.typed is None:
            decimal = evident_mark(table.fields)
            table.typed = pd.DataFrame(
                {header: _typed(texts, decimal) for header, texts in table.fields.items()}
            )
    if not len(table.fields):
        raise BayesweightError(f"There are no stimuli in {table.name}: it needs a row for each.")
    return table


def our_header(table: RawTable, name: str) -> str | None:
    """The table's header for one of our names, in any case or spacing."""
    if name in table.fields:
        return name
    alike = [header for header in table.fields if header_key(header) == header_key(name)]
    if len(alike) > 1:
        raise BayesweightError(
            f"{table.name}: columns {' and '.join(map(repr, alike))} could each be {name!r}."
        )
    return next(iter(alike), None)


def _without_answers(table: RawTable, form: Form) -> None:
    """Any that the table has give way to zeros, which every task can read."""
    recorded: list[str] = []
    for recording in form.recordings:
        recorded.extend(recording.answering)
    answers = {form.answer_column, *recorded}
    table.fields = table.fields.drop(columns=list(answers), errors="ignore")
    for name in form.recording.answering if form.recording else form.answer_columns:
        table.put(name, "0")


def read_stimuli(
    table: RawTable, form: Form, known: Table | None, scale: Mapping[str, Scale] | None = None
) -> Table:
    """With zeros for answers, no resolution, and a blank subject where the table names none.

    `known` holds trials that these go with, and whose scales they share; `scale` states them
    outright.
    """
    _without_answers(table, form)
    names = [name for name in ("subject", *form.required_columns) if our_header(table, name)]
    columns = {"subject": "'anyone'"} | {name: our_header(table, name) for name in names}
    part = parse_table(table, Layout(), {form.name: form}, Reading(task=form.name, columns=columns))
    if "subject" not in names:
        part.values["subject"] = ""

    ends = settle_chances([part], None) if form.listed else {}
    stated = {
        name: ends
        for name, ends in (scale or {}).items()
        if name in form.probability_columns and not form.listed
    }
    if form.answer_column in form.probability_columns:
        stated[form.answer_column] = "proportion"

    ends |= settle_scales([part], stated, known)
    check_widths(part)
    if form.recording:
        for fault in form.recording.settle(part.values)[0]:
            part.blame(*fault)
    else:
        part.values[form.answer_column] = np.zeros(len(part.values), int)

    invalid_rows([part], None)

    frame = valid_rows([part], None)
    for doubt in ambiguous_gambles(frame, form):
        warn(doubt)
    return Table(frame, form.name, None, ends)
