"""Rows that are not trials: units under the header, and totals at the end."""

import re

import pandas as pd

from bayesweight.trials.numbers import is_number
from bayesweight.trials.raw import RawTable

_UNIT = re.compile(
    r"[(\[].*[)\]]|(in )?([%$€£¥#-]|m?s|secs?|seconds|min|usd|eur|gbp|chf|dollars?|euros?|cents?|points?|pts|pct"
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
