"""A table of stimuli, which needs no answers, read by the same steps as trials are. Every row is kept, in its order."""

import os
import re
from collections.abc import Collection, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError, warn
from bayesweight.trials.checks import ambiguous_gambles
from bayesweight.trials.columns.headers import header_key
from bayesweight.trials.columns.scales import Scale
from bayesweight.trials.form import Form
from bayesweight.trials.formats.frames import from_frame
from bayesweight.trials.formats.sources import load_tables
from bayesweight.trials.invalid import invalid_rows
from bayesweight.trials.numbers import evident_mark, is_blank, numbers_or_text
from bayesweight.trials.options import Reading
from bayesweight.trials.parsing import parse_table
from bayesweight.trials.raw import RawTable
from bayesweight.trials.reshape.layouts import Layout
from bayesweight.trials.reshape.margins import trim_margins
from bayesweight.trials.reshape.shaping import request_for
from bayesweight.trials.settling import settle_chances, settle_scales, valid_rows
from bayesweight.trials.table import Table

StimulusSource: TypeAlias = pd.DataFrame | str | os.PathLike[str]

_CODE = re.compile(
    r"\+.*|.*\de.*|\d{16,}", re.IGNORECASE
)  # These read as numbers, but are meant as they are written.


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

    `known` holds trials that these go with, and whose scales they share; `scale` states them outright.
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
