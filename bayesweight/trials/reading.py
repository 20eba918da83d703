"""The steps from a source to checked trials."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError, first_few, require_choice, warn
from bayesweight.trials import limits, scales, schema
from bayesweight.trials.form import Form
from bayesweight.trials.layouts import LAYOUT_HEADERS, OTHER_TASK, apply_layout, is_problem_list
from bayesweight.trials.options import Reading
from bayesweight.trials.parsing import UNANSWERED, Parsed, parse_table
from bayesweight.trials.sources import Source, load_tables
from bayesweight.trials.table import Table, Trials


def read(source: Source, options: Reading, forms: Mapping[str, Form]) -> Trials:
    options.check(forms)
    stated = {name: str(header) for name, header in (options.columns or {}).items()}
    known = schema.known_headers(forms.values()) | LAYOUT_HEADERS | set(map(schema.header_key, stated.values()))
    tables = load_tables(source, known, options.encoding, options.sheet)
    left_out: Counter[str] = Counter()
    parts = []
    for table in [table for table in tables if not is_problem_list(table)] or tables:
        layout = apply_layout(table, options.task)
        left_out.update(layout.left_out)
        if len(table.fields) or not layout.name:
            parts.append(parse_table(table, layout, forms, options.task, stated, options.decimal))
            left_out[UNANSWERED] += parts[-1].unanswered
            if not len(parts[-1].values):
                warn(f"{table.name} holds no answered trials.")
    parts = [part for part in parts if len(part.values)]
    if not parts:
        counts = "".join(f"; {count:,} rows are {why}" for why, count in left_out.items() if count)
        raise BayesweightError(f"No trials in {first_few(table.name for table in tables)}{counts}.")
    _require_alike(parts)
    form = parts[0].form
    notes = _describe_sources(parts) + [note for table in tables for note in table.notes]
    notes += _settle_labels(parts, options.same_label)
    ends = _settle_scales(parts, options.scale)
    notes += [f"Scale of {name}: {scales.describe_scale(span)}." for name, span in ends.items()]
    if form.binary:
        notes.append(f"Choices: {_settle_choices(parts, options.b_label)}.")
    dropped = _invalid_rows(parts, options.on_invalid)
    left_out["invalid (see Trials.dropped)"] = len(dropped)
    for why, count in left_out.items():
        if count:
            notes.append(f"Left out {count:,} {'row' if count == 1 else 'rows'}: {why}.")
            if why != OTHER_TASK:
                warn(notes[-1])
    frame = _valid_rows(parts)
    limits.enforce("subjects", frame["subject"].nunique(), "The study")
    low, high = ends.get(form.answer_column, (0.0, 1.0))
    step = form.resolution(frame, options.resolution, options.resolution_unit, high - low)
    if step:
        notes.append(f"Resolution: {step}, {'inferred' if options.resolution is None else 'as stated'}.")
    return Trials(Table(frame, form.name, step), tuple(notes), dropped)


def _require_alike(parts: list[Parsed]) -> None:
    first = parts[0]
    for part in parts:
        if part.form is not first.form:
            raise BayesweightError(
                f"{first.table.name} holds {first.form.name} trials and {part.table.name} {part.form.name} trials. "
                "Read one task at a time."
            )
        for name in first.form.count_columns:
            if (name in part.headers) != (name in first.headers):
                raise BayesweightError(f"Only one of {first.table.name} and {part.table.name} has {name}.")


def _describe_sources(parts: list[Parsed]) -> list[str]:
    notes = [f"Read {first_few((part.table.name for part in parts), 3)}."]
    notes += [f"Layout: {part.layout.name}." for part in parts if part.layout.name]
    for part in parts:
        notes.append("Columns: " + ", ".join(f"{ours} = {its!r}" for ours, its in part.headers.items()) + ".")
        if "subject" not in part.headers:
            notes.append("No subject column: each file is one person.")
    return list(dict.fromkeys(notes))


def _settle_labels(parts: list[Parsed], same_label: str | None) -> list[str]:
    files: dict[str, list[str]] = {}
    for part in parts:
        for label in part.values["subject"].unique():
            files.setdefault(label, []).append(part.table.name)
    shared = {label: names for label, names in files.items() if label and len(names) > 1}
    if not shared:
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
    meaning = "one person" if same_label == "merge" else "different people"
    return [f"Labels in several files ({first_few(shared)}) are {meaning}."]


def _column_label(parts: list[Parsed], name: str) -> str:
    return f"{first_few((part.table.name for part in parts), 2)}: column {parts[0].headers[name]!r}"


def _settle_scales(
    parts: list[Parsed], scale: str | Mapping[str, scales.Scale] | None
) -> dict[str, tuple[float, float]]:
    """Turn the probability columns into proportions, and return the scale that each was on."""
    form = parts[0].form
    names = form.probability_columns
    stated = dict(scale) if isinstance(scale, Mapping) else dict.fromkeys(names, scale) if scale else {}
    for name in stated:
        require_choice("column in scale", name, names)
    owners = np.concatenate([part.values["subject"] + f" in {part.table.name}" for part in parts])
    settled = {}
    for name in names:
        signed = [part.has_percent_sign(name) for part in parts]
        with_sign = np.concatenate(signed)
        bare = np.where(with_sign, np.nan, np.concatenate([part.values[name] for part in parts]))
        mostly_signed = with_sign.mean() > 0.5
        if name in stated:
            low, high = scales.scale_ends(stated[name])
        elif mostly_signed:
            low, high = 0.0, 100.0
        else:
            low, high = scales.infer_scale(bare, owners, name, _column_label(parts, name))
            if name == form.answer_column and high == 100:
                p = np.concatenate([part.values[names[0]] for part in parts])
                scales.refuse_other_response_scale(p, bare, _column_label(parts, name))
        for part, percent in zip(parts, signed):
            values = part.values[name].to_numpy()
            if mostly_signed and name not in stated:
                unclear = ~percent & (values > 0) & (values <= 1)
                part.blame(unclear, name, "has no % sign, unlike the rest, and could be a proportion")
            shares = np.where(percent, values / 100, (values - low) / (high - low))
            # 12.3 / 100 and 0.123 should be one and the same float.
            shares = np.where(percent | ((low, high) != (0, 1)), np.round(shares, 14), shares)
            part.blame((shares < -1e-9) | (shares > 1 + 1e-9), name, f"is outside {low:g} to {high:g}")
            part.values[name] = np.clip(shares, 0, 1)
        settled[name] = (low, high)
    return settled


def _settle_choices(parts: list[Parsed], b_label: object) -> str:
    answer = parts[0].form.answer_column
    texts = pd.concat([part.texts(answer) for part in parts], ignore_index=True)
    choices, coding = scales.read_choices(texts, b_label, _column_label(parts, answer))
    for part, chosen in zip(parts, np.split(choices, np.cumsum([len(part.values) for part in parts]))):
        part.blame(np.isnan(chosen), answer, f"is neither option ({coding})")
        part.values[answer] = np.nan_to_num(chosen).astype(int)
    return coding


def _invalid_rows(parts: list[Parsed], on_invalid: str) -> pd.DataFrame:
    faults = [(part.table, row, *fault) for part in parts for row, fault in sorted(part.faults.items())]
    everything = len(faults) == sum(len(part.values) for part in parts)
    if faults and (on_invalid == "raise" or everything):
        lines = [
            f"  {table.name}, row {row}" + (f", column {header!r}" if header else "") + f": {problem}"
            for table, row, header, problem in faults[:5]
        ]
        remedy = "No row is valid." if everything else "on_invalid='drop' (--on-invalid drop) leaves them out."
        count = "1 invalid row:" if len(faults) == 1 else f"{len(faults):,} invalid rows, beginning with:"
        raise BayesweightError("\n".join([count, *lines, remedy]))
    fields = [
        "; ".join(f"{header}={text}" for header, text in zip(part.table.fields, texts))
        for part in parts
        if part.faults
        for texts in part.table.fields.loc[sorted(part.faults)].to_numpy()
    ]
    records = [(table.name, *fault, text) for (table, *fault), text in zip(faults, fields)]
    return pd.DataFrame(records, columns=["file", "row", "column", "problem", "cells"])


def _valid_rows(parts: list[Parsed]) -> pd.DataFrame:
    frames = [pd.concat([part.values, part.other_columns()], axis=1).drop(index=list(part.faults)) for part in parts]
    frame = pd.concat(frames, ignore_index=True)
    for name in frame.select_dtypes(exclude=["number", "bool", "category"]):
        frame[name] = frame[name].astype(str).where(frame[name].notna())
    return frame
