"""One raw table, parsed under a task's columns; and what becomes of its invalid rows."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesweight.data.codes import unanswered
from bayesweight.data.columns import (
    DIVISION_BY_ZERO,
    NO_NUMBER,
    infer_form,
    match_columns,
    require_two_sides,
    resolve_columns,
)
from bayesweight.data.fields import (
    evident_mark,
    is_blank,
    is_percent,
    listed,
    numbers_or_text,
    parse_columns,
    unexpanded,
)
from bayesweight.data.form import NOT_A_COUNT, Form, is_count
from bayesweight.data.layouts import Layout
from bayesweight.data.options import Reading
from bayesweight.data.raw import RawTable, free_name
from bayesweight.errors import BayesweightError

# One raw table, matched to a task's columns and parsed, with its faults listed.

UNANSWERED = "unanswered"
_INFINITE = r"(inf(inity)?|∞)"


@dataclass
class Parsed:
    """The answered rows of one table.

    `values` has our names; a fault is (header, problem) by row.
    """

    table: RawTable
    layout: Layout
    form: Form
    headers: dict[str, str]
    fields: pd.DataFrame
    values: pd.DataFrame
    faults: dict[int, tuple[str, str]]
    unanswered_by: pd.Series  # The subject of each unanswered row.
    sources: dict[str, list[str]]  # For each stated column, the headers that it comes from.
    # For each column of answers, the fields that were taken for no answer.
    missed: dict[str, pd.Series]

    def texts(self, name: str) -> pd.Series:
        return self.fields[self.headers[name]]

    def has_percent_sign(self, name: str) -> np.ndarray:
        texts = self.texts(name)
        return texts.isin(list(filter(is_percent, texts.unique()))).to_numpy()

    def blame(self, wrong: np.ndarray, name: str, problem: str) -> None:
        if wrong.any():
            for row, text in self.texts(name)[wrong].items():
                shown = f"{text[:40]!r} {problem}" if text else "is blank"
                if self.headers[name] in self.table.computed and text in (
                    DIVISION_BY_ZERO,
                    NO_NUMBER,
                ):
                    shown = f"gives {text}"
                self.faults.setdefault(row, (self.headers[name], shown))

    @property
    def other_headers(self) -> list[str]:
        """Of the columns that play no role.

        One behind a count keeps its own name too, for formulas.
        """
        used = {
            header
            for name, header in self.headers.items()
            if name not in self.form.count_columns or header == name
        }
        return [
            header
            for header in self.fields
            if header not in used and header not in self.table.computed
        ]

    def blank(self, header: str, rows: np.ndarray) -> None:
        """In a column that plays no role."""
        self.fields = self.fields.assign(**{header: self.fields[header].mask(rows, "")})
        if self.table.typed is not None:
            self.table.typed = self.table.typed.drop(columns=header, errors="ignore")

    def other_columns(self, decimal: str | None) -> pd.DataFrame:
        written = {header for header in self.headers.values() if header not in self.table.computed}
        decimal = decimal or evident_mark(self.fields[list(written)])
        typed = self.table.typed
        rows = self.values.index
        kept = {}
        for header in self.other_headers:
            name = (
                free_name(header, {*self.form.reserved, *self.fields})
                if header in self.form.reserved
                else header
            )
            texts = self.fields[header]
            if typed is None or header not in typed:
                kept[name] = numbers_or_text(texts, decimal)
            elif isinstance(typed[header].dtype, np.dtype) and typed[header].dtype.kind in "biuf":
                kept[name] = typed.loc[rows, header]
            elif pd.api.types.is_numeric_dtype(typed[header]) and typed[header].dtype != "boolean":
                kept[name] = typed.loc[rows, header].astype(float)
            elif isinstance(typed[header].dtype, pd.CategoricalDtype):
                categorical = typed.loc[rows, header].cat
                in_order = texts.iloc[np.argsort(categorical.codes.to_numpy(), kind="stable")]
                kept[name] = pd.Categorical(
                    texts.where(texts != ""), in_order[in_order != ""].unique(), categorical.ordered
                )
            else:
                kept[name] = texts.where(texts != "")
        return pd.DataFrame(kept, index=rows)


def _labels(texts: pd.Series) -> pd.Series:
    """As they are, but that 1.000000e+00 is 1."""
    shorter = {text: unexpanded(text) for text in texts.unique() if unexpanded(text) != text}
    return texts.map(lambda text: shorter.get(text, text)) if shorter else texts


def _unused_outcomes(part: Parsed) -> dict[str, np.ndarray]:
    """A listed outcome may be left blank where its chance is blank or 0."""
    unused = {}
    pairs: list[tuple[str, str]] = []
    for gamble in part.form.listed:
        pairs.extend(gamble)
    for amount, chance in pairs:
        no_chance = np.asarray(is_blank(part.texts(chance))) | (part.values[chance] == 0).to_numpy()
        unused[amount] = unused[chance] = np.asarray(is_blank(part.texts(amount))) & no_chance
    return unused


def _form_of(
    table: RawTable,
    layout: Layout,
    forms: Mapping[str, Form],
    columns: dict[str, str],
    task: str | None,
) -> Form:
    """That of the task which was stated, or which the layout or the columns show."""
    shaped = {name: form.shaped(table.fields, columns) for name, form in forms.items()}
    task = task or layout.task
    if not task:
        task = infer_form(table.fields, shaped.values(), columns, table.name).name
    if layout.task not in (None, task):
        raise BayesweightError(f"{table.name} holds {layout.task} trials, not {task} trials.")
    return shaped[task]


def _empty_answers(
    table: RawTable,
    form: Form,
    headers: dict[str, str],
    behind: dict[str, list[str]],
    options: Reading,
) -> dict[str, np.ndarray]:
    """For each column of answers, the rows that have none.

    `behind` holds each role's headers in the file.
    """
    answering = form.recording.answering if form.recording else form.answer_columns
    of_stimuli = set()
    for name, made_from in behind.items():
        if name not in answering:
            of_stimuli.update(made_from)

    # A switch point has met the codes already.
    codes = [] if options.switch else listed(options.missing)
    empty = {}
    for name in answering:
        sources = [header for header in behind[name] if header not in of_stimuli]
        empty[name] = unanswered(table, headers[name], sources, codes)
    return empty


def _numeric_headers(form: Form, headers: dict[str, str]) -> dict[str, str]:
    words = ("subject", form.answer_column) if form.binary else ("subject",)
    return {name: header for name, header in headers.items() if name not in words}


def _values(
    table: RawTable, form: Form, headers: dict[str, str], decimal: str | None
) -> pd.DataFrame:
    """The subject and the numbers of each row, under our names."""
    fields = table.fields
    numeric = _numeric_headers(form, headers)
    shares = {*form.probability_columns, *form.rate_columns, *form.width_columns}
    probabilities = {header for name, header in numeric.items() if name in shares}
    written = [header for header in dict.fromkeys(numeric.values()) if header not in table.computed]
    numbers = parse_columns(fields[written], probabilities, decimal, table.delimiter, table.name)
    for header, computed in table.computed.items():
        numbers[header] = computed[fields.index].to_numpy()

    values = pd.DataFrame({name: numbers[header] for name, header in numeric.items()}, fields.index)
    subject = _labels(fields[headers["subject"]]) if "subject" in headers else table.stem
    values.insert(0, "subject", subject)
    return values


def _blame_unreadable(part: Parsed, empty: dict[str, np.ndarray]) -> None:
    """`empty` marks the answers that a recording may leave blank, such as one bound of a price."""
    form = part.form
    values = part.values
    if "subject" in part.headers:
        part.blame((values["subject"] == "").to_numpy(), "subject", "")

    unused = _unused_outcomes(part)
    if form.recording:
        for name, is_empty in empty.items():
            unused[name] = is_empty
            sign = form.recording.open_ends.get(name)
            if sign:
                infinite = part.texts(name).str.fullmatch(sign + _INFINITE, case=False)
                unused[name] = is_empty | infinite.to_numpy(bool)
            values[name] = values[name].mask(unused[name])

    for name in set(form.width_columns) & set(values):
        values[name] = values[name].mask(is_blank(part.texts(name)), 0.0)

    numeric = _numeric_headers(form, part.headers)
    for name in numeric:
        unreadable = values[name].isna().to_numpy() & ~unused.get(name, np.False_)
        part.blame(unreadable, name, "is not a number")

    for name in set(form.count_columns) & set(values):
        part.blame(~is_count(values[name].to_numpy()), name, NOT_A_COUNT)
    for name in set(numeric) - {*form.probability_columns, *form.rate_columns, *form.width_columns}:
        part.blame(part.has_percent_sign(name), name, "is a percent, not an amount")


def parse_table(
    table: RawTable, layout: Layout, forms: Mapping[str, Form], options: Reading
) -> Parsed:
    named = {"subject": "subject"} if table.named_subject else {}
    stated = {name: text for name, text in options.stated.items() if name not in table.defined}
    columns, sources = resolve_columns(table, named | layout.columns | stated, options.decimal)
    form = _form_of(table, layout, forms, columns, options.task)
    headers = match_columns(table.fields, form, columns, table.name)
    behind = {}
    for name, header in headers.items():
        behind[name] = sources[name] if header in table.computed else [header]
        table.require_computed(behind[name])

    # Unanswered rows are left out, unless they are faulty too.
    faults = {row: ("", problem) for row, problem in table.too_long.items()} | layout.faults
    empty = _empty_answers(table, form, headers, behind, options)
    missed = {name: table.fields.loc[rows, headers[name]] for name, rows in empty.items()}
    blank = np.all(list(empty.values()), axis=0) & ~table.fields.index.isin(list(faults))
    absent = pd.Series(dtype=object)
    if "subject" in headers:
        absent = _labels(table.fields.loc[blank, headers["subject"]])

    table.leave_out(blank, UNANSWERED)

    fields = table.fields
    faults |= {row: ("", problem) for row, problem in table.too_short.items()}
    faults = {row: fault for row, fault in faults.items() if row in fields.index}
    answer = form.answer_column
    if answer in headers and form.binary:
        require_two_sides(table, headers[answer], fields.drop(index=list(faults)), behind[answer])

    values = _values(table, form, headers, options.decimal)
    if faults:  # Misaligned fields must not sway a column's scale.
        values.loc[list(faults), list(_numeric_headers(form, headers))] = np.nan
    part = Parsed(table, layout, form, headers, fields, values, faults, absent, sources, missed)
    _blame_unreadable(part, {name: rows[~blank] for name, rows in empty.items()})
    return part


# Invalid rows: one error for them all, or a record of those that were left out.

_SMALL_SHARE = 0.1
_MOST_SHARED = 10


def _remedy(parts: list[Parsed], count: int, on_invalid: str | None) -> str:
    """Dropping is advised only where it would lose little, and would not lose one option's choices."""
    if on_invalid is None:
        return "Correct them, or take them out of the table."
    total = sum(len(part.values) for part in parts)
    answer = parts[0].form.answer_column
    if count == total:
        return "No row is valid, so check columns= and scale=."
    kept = pd.concat([part.values[answer].drop(index=list(part.faults)) for part in parts])
    if count > max(1, _SMALL_SHARE * total) or (parts[0].form.binary and kept.nunique() < 2):
        return (
            f"Leaving out {count / total:.0%} of the rows could bias the results. Check columns= "
            "and scale=, name the codes of missed trials with missing=, or select the trials "
            "with where=."
        )
    return "on_invalid='drop' (--on-invalid drop) leaves them out."


def what_they_share(parts: list[Parsed]) -> str:
    """A sentence on the few values of a column, such as a problem's number, that have only invalid
    rows and all.
    """
    fields = pd.concat([part.fields for part in parts], ignore_index=True, join="inner")
    wrong = np.concatenate([part.fields.index.isin(list(part.faults)) for part in parts])
    roles = [header for name, header in parts[0].headers.items() if name != "subject"]
    for header, column in fields.drop(columns=roles, errors="ignore").items():
        values = column[wrong].unique()
        if (
            2 * len(values) <= wrong.sum()
            and len(values) <= _MOST_SHARED
            and column.isin(values).sum() == wrong.sum()
        ):
            return f" They are all the rows whose {header!r} is {' or '.join(values)}."
    return ""


def invalid_rows(parts: list[Parsed], on_invalid: str | None) -> pd.DataFrame:
    """`on_invalid` is None where the user has no such option."""
    records = []
    for part in parts:
        if not part.faults:
            continue
        table = part.table
        rows = sorted(part.faults)
        in_file = table.fields.drop(columns=list(table.computed)).loc[rows]
        cells = []
        for texts in in_file.to_numpy():
            cells.append("; ".join(f"{header}={text}" for header, text in zip(in_file, texts)))
        records += [
            (file, table.row_in_file(row), *part.faults[row], text)
            for row, file, text in zip(rows, table.file_of(in_file.index), cells)
        ]

    if records and (
        on_invalid != "drop" or len(records) == sum(len(part.values) for part in parts)
    ):
        places = [
            (f"column {header!r}: " if header else "") + problem
            for _, _, header, problem, _ in records
        ]
        lines = [
            f"  {file}, row {row}{', ' if header else ': '}{place}"
            for (file, row, header, *_), place in zip(records[:5], places)
        ]
        count = "1 invalid row" if len(records) == 1 else f"{len(records):,} invalid rows"
        commonest = Counter(record[2] for record in records).most_common(1)[0][0]
        example = next(place for record, place in zip(records, places) if record[2] == commonest)
        last = (
            f"{count}, as in {example}.{what_they_share(parts)} "
            f"{_remedy(parts, len(records), on_invalid)}"
        )
        raise BayesweightError(
            "\n".join([count + (":" if len(records) == 1 else ", beginning with:"), *lines, last])
        )
    return pd.DataFrame(records, columns=["file", "row", "column", "problem", "cells"])
