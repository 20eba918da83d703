"""Settling what parsed values stand for, over all of a study's tables at once."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesweight.data import scales
from bayesweight.data.codes import (
    codes_beside_answers,
    computed_coding,
    read_choices,
    usual_counterpart,
)
from bayesweight.data.columns import (
    DIVISION_BY_ZERO,
    NO_NUMBER,
    is_comparison,
    numbers_of,
    other_answers,
)
from bayesweight.data.fields import is_blank, matching
from bayesweight.data.form import SUM_TOLERANCE, Recording
from bayesweight.data.options import Reading
from bayesweight.data.parsing import Parsed
from bayesweight.data.scales import scales_like
from bayesweight.data.table import Table
from bayesweight.errors import BayesweightError, first_few, require_choice


def column_label(parts: list[Parsed], name: str) -> str:
    return f"{first_few((part.table.name for part in parts), 2)}: column {parts[0].headers[name]!r}"


def _without_signs(parts: list[Parsed], name: str) -> np.ndarray:
    """A column's values, with NaN for those that have a % sign."""
    return np.concatenate([part.values[name].mask(part.has_percent_sign(name)) for part in parts])


def settle_scales(
    parts: list[Parsed], scale: str | Mapping[str, scales.Scale] | None, known: Table | None = None
) -> dict[str, tuple[float, float]]:
    """Turn each column that has a scale of its own into proportions, and return the scale that each
    was on.

    `known` holds trials that these go with, and whose scales are settled.
    """
    form = parts[0].form
    names = (*(() if form.listed else form.probability_columns), *form.rate_columns)
    written = [name for name in names if parts[0].headers[name] not in parts[0].table.computed]
    # A width's scale need not be that of the chances, so it is inferred unless it is named.
    names += tuple(name for name in form.width_columns if name in parts[0].headers)
    stated: dict[str, scales.Scale] = {}
    if scale:
        stated |= scale if isinstance(scale, Mapping) else dict.fromkeys(written, scale)

    for name in stated:
        require_choice("column in scale", name, names)
    if known:
        unstated = {name: _without_signs(parts, name) for name in written if name not in stated}
        stated |= scales_like(unstated, known)

    owners = np.concatenate(
        [part.values["subject"] + " in " + part.table.file_of(part.values.index) for part in parts]
    )
    settled = {}
    for name in names:
        signed = [part.has_percent_sign(name) for part in parts]
        bare = _without_signs(parts, name)
        mostly_signed = np.concatenate(signed).mean() > 0.5
        if name in stated:
            low, high = scales.scale_ends(stated[name])
        elif mostly_signed:
            low = 0.0
            high = 100.0
        else:
            low, high = scales.infer_scale(bare, owners, name, column_label(parts, name))
            if name == form.answer_column and high == 100:
                p = np.concatenate([part.values[names[0]] for part in parts])
                scales.refuse_other_response_scale(p, bare, column_label(parts, name))
        for part, percent in zip(parts, signed):
            values = part.values[name].to_numpy()
            if mostly_signed and name not in stated:
                unclear = ~percent & (values > 0) & (values <= 1)
                part.blame(
                    unclear, name, "has no % sign, unlike the rest, and could be a proportion"
                )
            shares = np.where(percent, values / 100, (values - low) / (high - low))
            # 12.3 / 100 and 0.123 should be one and the same float.
            shares = np.where(percent | ((low, high) != (0, 1)), np.round(shares, 14), shares)
            part.blame(
                (shares < -1e-9) | (shares > 1 + 1e-9), name, f"is outside {low:g} to {high:g}"
            )
            part.values[name] = np.clip(shares, 0, 1)
        settled[name] = (low, high)
    return settled


def settle_chances(
    parts: list[Parsed], scale: str | Mapping[str, scales.Scale] | None
) -> dict[str, tuple[float, float]]:
    """Listed chances share one scale, which their sums show."""
    form = parts[0].form
    if isinstance(scale, Mapping) and set(scale) - {*form.rate_columns, *form.width_columns}:
        raise BayesweightError(
            "Listed chances share one scale: give scale='percent' or scale='proportion'."
        )

    gambles = []
    for part in parts:
        for gamble in part.form.listed:
            gambles.append((part, [chance for _, chance in gamble]))

    typical = np.median(np.concatenate([part.values[names].sum(axis=1) for part, names in gambles]))
    ends = (
        scales.scale_ends(scale)
        if isinstance(scale, str)
        else (0.0, 100.0 if typical > 10 else 1.0)
    )
    for part, names in gambles:
        for name in names:
            part.values[name] = np.round(
                part.values[name] / np.where(part.has_percent_sign(name), 100, ends[1]), 14
            )
            part.blame((part.values[name] < 0).to_numpy(), name, "is below 0")
        totals = part.values[names].sum(axis=1)
        for row, total in totals[abs(totals - 1) > SUM_TOLERANCE].items():
            problem = (
                f"the chances {names[0]} to {names[-1]} sum to {total * ends[1]:.6g}, not "
                f"{ends[1]:g}"
            )
            part.faults.setdefault(row, ("", problem))
    return {"the chances": ends}


def check_widths(part: Parsed) -> None:
    """An ambiguous gamble has two outcomes, and a range that stays within 0 and 1."""
    form = part.form
    for place, (prefix, name) in enumerate(zip(form.gambles, form.width_columns)):
        if name not in part.headers:
            continue
        width = part.values[name].to_numpy()
        columns = [chance for _, chance in form.listed[place]] if form.listed else [f"{prefix}p"]
        chances = part.values[columns].fillna(0).to_numpy()
        many = np.count_nonzero(chances, axis=1) > 2
        part.blame((width > 0) & many, name, "is a width, but the gamble has over two outcomes")
        chance = chances.max(axis=1)
        too_wide = width / 2 > np.minimum(chance, 1 - chance) + SUM_TOLERANCE
        problem = "is the width of a range around the gamble's chance, and reaches past 0 or 1"
        part.blame((width > 0) & too_wide, name, problem)


def settle_choices(parts: list[Parsed], options: Reading) -> tuple[list[str], list[str]]:
    """Notes on their coding, and doubts about it."""
    answer = parts[0].form.answer_column
    texts = pd.concat([part.texts(answer) for part in parts], ignore_index=True)
    sound = np.concatenate([~part.values.index.isin(list(part.faults)) for part in parts])
    sound &= ~texts.isin([DIVISION_BY_ZERO, NO_NUMBER]).to_numpy()
    if not options.labels:
        _require_both_options(parts, texts[sound])

    chosen, coding = read_choices(
        texts, sound, options.a_label, options.b_label, column_label(parts, answer)
    )
    for part, of_part in zip(
        parts, np.split(chosen, np.cumsum([len(part.values) for part in parts]))
    ):
        part.blame(np.isnan(of_part), answer, f"is neither option ({coding})")
        part.values[answer] = np.nan_to_num(of_part).astype(int)

    sources = [
        part.sources.get(answer, []) if part.headers[answer] in part.table.computed else []
        for part in parts
    ]
    if any(len(headers) != 1 for headers in sources):
        return [f"Choices: {coding}."], []

    behind = pd.concat([part.fields[headers[0]] for part, headers in zip(parts, sources)])
    meaning, doubts = computed_coding(behind[sound], chosen[sound])
    return [f"Choices: {coding}. {meaning}".strip()], doubts


def check_labels(parts: list[Parsed], options: Reading) -> None:
    """Labels name the codes in a column of the user's choices, so there must be one."""
    if not options.labels:
        return
    form = parts[0].form
    first = parts[0]
    if not form.binary:
        raise BayesweightError(
            f"{options.labels} cannot apply: these are {form.name} trials, and not choices."
        )
    if form.recording:
        raise BayesweightError(
            f"{options.labels} cannot apply to counts, in which {form.answer_columns[-1]} is that "
            "of option B. If it is option A's, swap the two options' columns with columns=."
        )

    header = first.headers[form.answer_column]
    if is_comparison(first.table, header):
        raise BayesweightError(
            f"{options.labels} cannot apply, as the comparison {header} itself says which is B."
        )


def _require_both_options(parts: list[Parsed], texts: pd.Series) -> None:
    """A code of missed trials that is also the usual name of an option would delete every choice of
    that option.
    """
    answer = parts[0].form.answer_column
    missed = pd.concat([part.missed[answer] for part in parts])
    lost = usual_counterpart(texts, missed)
    if lost:
        raise BayesweightError(
            f"{column_label(parts, answer)}: missing= names {lost}, and without it every choice "
            f"is of one option. If {lost} is the other option, leave it out of missing=; if not, "
            "name the options with b_label=."
        )


def settle_recording(part: Parsed, options: Reading) -> list[str]:
    recording = part.form.recording
    if not recording:
        return []
    recording.check_missing(part.missed)
    faults, doubts = recording.settle(part.values)
    for fault in faults:
        part.blame(*fault)
    if not set(recording.answering) & set(options.stated):
        _require_agreement(part, recording, options.decimal)
    return doubts


def _require_agreement(part: Parsed, recording: Recording, decimal: str | None) -> None:
    """Unless the user chose among them, columns that each give the answer must give the same."""
    sound = part.fields[~part.fields.index.isin(list(part.faults))]
    for header in other_answers(sound[part.other_headers], part.form):
        texts = sound.loc[~is_blank(sound[header]), header]
        if not len(texts):
            continue
        answers = numbers_of(part.table, texts, decimal)
        wrong = texts.index[~recording.agrees(part.values.loc[texts.index], answers)]
        if len(wrong):
            used = part.headers[recording.answering[0]]
            place = part.table.file_of(wrong[:1]).iloc[0]
            raise BayesweightError(
                f"{place}: columns {header!r} and {used!r} both give the answer, and they "
                f"disagree, as in row {part.table.row_in_file(wrong[0])}. Choose one with "
                f"columns={{{recording.answering[0]!r}: {used!r}}} or "
                f"columns={{{part.form.answer_column!r}: {header!r}}}."
            )


def settle_missing(parts: list[Parsed], codes: list[object]) -> list[str]:
    """Blank the codes of `missing` in the user's other columns, and return what to say of them."""
    doubts = []
    if codes:
        for header in dict.fromkeys(header for part in parts for header in part.fields):
            holders = [
                part for part in parts if header in part.fields and _may_hold_codes(part, header)
            ]
            if not holders:
                continue
            sure, unclear = codes_beside_answers(
                pd.concat([part.fields[header] for part in holders]), codes
            )
            if any(
                header not in part.other_headers or _feeds_a_role(part, header) for part in holders
            ):
                # A stimulus cannot be blank, and a loss of 99 can be real.
                sure, unclear = (
                    [],
                    sure,
                )
            if sure:
                for part in holders:
                    part.blank(header, matching(part.fields[header], sure))
            if sure:
                doubts.append(
                    f"In column {header!r}, {first_few(sure)} is taken as blank, since missing= "
                    "names it."
                )
            if unclear:
                doubts.append(
                    f"Column {header!r} holds {first_few(unclear)}, which missing= names. It "
                    "could be a real value there, so it is kept as one. If it is not, blank it "
                    "in the file or leave its rows out with where=."
                )
    return doubts


def _feeds_a_role(part: Parsed, header: str) -> bool:
    return any(header in sources for sources in part.sources.values())


def _may_hold_codes(part: Parsed, header: str) -> bool:
    """Answers have met the codes already, and labels of people are never codes."""
    exempt = {"subject", *part.form.answer_columns}
    exempt_headers = [part.headers[name] for name in exempt if name in part.headers]
    behind: list[str] = []
    for name in exempt:
        behind.extend(part.sources.get(name, ()))
    return header not in (*exempt_headers, *behind, *part.table.computed, *part.table.joined)


def valid_rows(parts: list[Parsed], decimal: str | None) -> pd.DataFrame:
    frames = [
        pd.concat([part.values, part.other_columns(decimal)], axis=1).drop(index=list(part.faults))
        for part in parts
    ]
    frame = pd.concat(frames, ignore_index=True)
    for name in frame.select_dtypes(exclude=["number", "bool", "category"]):
        frame[name] = frame[name].astype(str).where(frame[name].notna())
    return frame
