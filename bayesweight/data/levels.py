"""Finding the level of a column that a value means, whatever the types of the two.

Reading turns categoricals, bins and dates into text, while users go on naming them as they made
them.
"""

import re
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayesweight.data.fields import field_text
from bayesweight.errors import BayesweightError, first_few

_BIN = re.compile(r"([\[(])(.+), *(.+)([\])])")
_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d.*)?")
_DURATION = re.compile(r"-?\d+ days?,? .*|\d+:\d\d:\d\d(\.\d+)?")


def _meaning(text: str) -> Hashable:
    """What the spellings of one number, truth value, date, duration or bin have in common."""
    with suppress(ValueError):
        number = float({"true": "1", "false": "0"}.get(text.casefold(), text))
        # A categorical hands its float32 0.1 over as 0.10000000149011612.
        widened = len(text) > 12 and abs(number) < 1e6 and float(np.float32(number)) == number
        return float(str(np.float32(number)) if widened else f"{number:.15g}")
    ends = _BIN.fullmatch(text)
    if ends:
        return tuple(_meaning(part.strip()) for part in ends.groups())
    with suppress(ValueError):
        if _DATE.fullmatch(text):
            return pd.Timestamp(text)
        return pd.Timedelta(text) if _DURATION.fullmatch(text) else text
    return text


def _place(value: object, levels: Sequence[Any]) -> int | None:
    text = field_text(value)
    texts = [field_text(level) for level in levels]
    if text in texts:
        return texts.index(text)
    alike = [place for place, other in enumerate(texts) if _meaning(other) == _meaning(text)]
    return alike[0] if len(alike) == 1 else None


def _distinct(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's place among the distinct values.

    Those keep their own width, so a float32 0.1 still reads 0.1.
    """
    codes, values = pd.factorize(column)
    return codes, list(values.to_numpy() if values.dtype == "float32" else values)


def level_places(what: str, values: Iterable[object], levels: Sequence[Any]) -> list[int]:
    places = []
    for value in values:
        place = _place(value, levels)
        if place is None:
            known = first_few((repr(field_text(level)) for level in levels), 40)
            raise BayesweightError(f"No {what} {field_text(value)!r} among {known}.")
        places.append(place)
    return places


def level_codes(column: pd.Series, levels: Sequence[Any]) -> np.ndarray:
    """Each row's place among the levels. The column has no blanks."""
    codes, values = _distinct(column)
    try:
        return np.array(level_places("level", values, levels), int)[codes]
    except BayesweightError as error:
        raise BayesweightError(
            f"Column {column.name!r} has values that the fitted trials do not have. {error}"
        ) from None


def rows_at(column: pd.Series, value: object, *, required: bool = True) -> np.ndarray:
    """The rows that hold a value. Unless it is `required`, there may be none."""
    codes, levels = _distinct(column)
    if required:
        return np.asarray(codes == level_places(f"{column.name!r} level", [value], levels)[0])
    return np.asarray(codes == _place(value, levels))


def as_numbers(column: pd.Series) -> np.ndarray:
    """A covariate, which may have come as text or as a categorical."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float)
    codes, values = _distinct(column)
    numbers = [_meaning(field_text(value)) for value in values]
    words = [
        repr(field_text(value))
        for value, number in zip(values, numbers)
        if not isinstance(number, float)
    ]
    if words:
        raise BayesweightError(
            f"Column {column.name!r} must be a number here, so it cannot be {first_few(words, 3)}."
        )
    return np.array([*numbers, np.nan])[codes]


def single_values(at: object, argument: str = "at") -> dict[str, Any]:
    """One value for each of some columns, as `at=` takes them."""
    if at is None:
        return {}
    if not hasattr(at, "items"):
        raise BayesweightError(
            f"{argument} must be a dict of columns, as in {{'block': 'late'}}, not {at!r}."
        )
    for name, value in at.items():
        if pd.api.types.is_list_like(value) or pd.isna(value):
            raise BayesweightError(
                f"{argument} takes one value for {name!r}, not {value!r}. Make a call for each "
                "value."
            )
    return dict(at.items())
