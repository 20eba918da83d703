"""Settling what parsed values stand for, over all of a study's tables at once."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError, first_few, require_choice
from bayesweight.trials.columns import choices, derived, scales
from bayesweight.trials.columns.outcomes import SUM_TOLERANCE
from bayesweight.trials.options import Reading
from bayesweight.trials.parsing import Parsed


def column_label(parts: list[Parsed], name: str) -> str:
    return f"{first_few((part.table.name for part in parts), 2)}: column {parts[0].headers[name]!r}"


def settle_scales(
    parts: list[Parsed], scale: str | Mapping[str, scales.Scale] | None
) -> dict[str, tuple[float, float]]:
    """Turn each column that has a scale of its own into proportions, and return the scale that each was on."""
    form = parts[0].form
    names = (*(() if form.listed else form.probability_columns), *form.rate_columns)
    written = [name for name in names if parts[0].headers[name] not in parts[0].table.computed]
    stated = dict(scale) if isinstance(scale, Mapping) else dict.fromkeys(written, scale) if scale else {}
    for name in stated:
        require_choice("column in scale", name, names)
    owners = np.concatenate([part.values["subject"] + " in " + part.table.file_of(part.values.index) for part in parts])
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
            low, high = scales.infer_scale(bare, owners, name, column_label(parts, name))
            if name == form.answer_column and high == 100:
                p = np.concatenate([part.values[names[0]] for part in parts])
                scales.refuse_other_response_scale(p, bare, column_label(parts, name))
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


def settle_chances(
    parts: list[Parsed], scale: str | Mapping[str, scales.Scale] | None
) -> dict[str, tuple[float, float]]:
    """Listed chances share one scale, which their sums show."""
    if isinstance(scale, Mapping) and set(scale) - set(parts[0].form.rate_columns):
        raise BayesweightError("Listed chances share one scale: give scale='percent' or scale='proportion'.")
    gambles = [(part, [chance for _, chance in gamble]) for part in parts for gamble in part.form.listed]
    typical = np.median(np.concatenate([part.values[names].sum(axis=1) for part, names in gambles]))
    ends = scales.scale_ends(scale) if isinstance(scale, str) else (0.0, 100.0 if typical > 10 else 1.0)
    for part, names in gambles:
        for name in names:
            part.values[name] = np.round(part.values[name] / np.where(part.has_percent_sign(name), 100, ends[1]), 14)
            part.blame((part.values[name] < 0).to_numpy(), name, "is below 0")
        totals = part.values[names].sum(axis=1)
        for row, total in totals[abs(totals - 1) > SUM_TOLERANCE].items():
            problem = f"the chances {names[0]} to {names[-1]} sum to {total * ends[1]:.6g}, not {ends[1]:g}"
            part.faults.setdefault(row, ("", problem))
    return {"the chances": ends}


def settle_choices(parts: list[Parsed], options: Reading) -> tuple[list[str], list[str]]:
    """Notes on their coding, and doubts about it."""
    answer = parts[0].form.answer_column
    texts = pd.concat([part.texts(answer) for part in parts], ignore_index=True)
    sound = np.concatenate([~part.values.index.isin(list(part.faults)) for part in parts])
    sound &= ~texts.isin([derived.DIVISION_BY_ZERO, derived.NO_NUMBER]).to_numpy()
    chosen, coding = choices.read_choices(texts, sound, options.a_label, options.b_label, column_label(parts, answer))
    for part, own in zip(parts, np.split(chosen, np.cumsum([len(part.values) for part in parts]))):
        part.blame(np.isnan(own), answer, f"is neither option ({coding})")
        part.values[answer] = np.nan_to_num(own).astype(int)
    sources = [part.sources.get(answer, []) if part.headers[answer] in part.table.computed else [] for part in parts]
    if any(len(own) != 1 for own in sources):
        return [f"Choices: {coding}."], []
    behind = pd.concat([part.fields[own[0]] for part, own in zip(parts, sources)])
    meaning, doubts = choices.computed_coding(behind[sound], chosen[sound])
    return [f"Choices: {coding}. {meaning}".strip()], doubts


def settle_recording(part: Parsed) -> list[str]:
    faults, doubts = part.form.recording.settle(part.values) if part.form.recording else ([], [])
    for fault in faults:
        part.blame(*fault)
    return doubts


def valid_rows(parts: list[Parsed], decimal: str | None) -> pd.DataFrame:
    frames = [
        pd.concat([part.values, part.other_columns(decimal)], axis=1).drop(index=list(part.faults)) for part in parts
    ]
    frame = pd.concat(frames, ignore_index=True)
    for name in frame.select_dtypes(exclude=["number", "bool", "category"]):
        frame[name] = frame[name].astype(str).where(frame[name].notna())
    return frame
