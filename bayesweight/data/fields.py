"""The text of a file's fields: headers however they are spelled, and numbers as people write them."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError

# What identifies a header, however it is spelled.


@lru_cache(maxsize=4096)
def header_key(header: object) -> str:
    """Reduce a header to what identifies it: no case, spacing, punctuation or unit in brackets."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", str(header).casefold())


def words_of(header: str) -> list[str]:
    """In lower case, whether they are joined as in chose_left or as in choseLeft."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", header)]


def named(headers: list[str], words: set[str]) -> list[str]:
    """The headers that have any of these words."""
    return [header for header in headers if words & set(words_of(header))]


# Numbers as people write them: 45%, $1,200, 0,5, (30) and 30-.

_BLANKS = frozenset(["", "na", "n/a", "nan", "null", "none", "#n/a", "<na>", ".", "undefined"])
_NO_LEVEL = _BLANKS - {"none", ".", "null"}  # Among words, those three may name a condition.
_SAMPLE = 200
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_SCIENTIFIC = re.compile(r"[+-]?\d([.,]\d*)?e[+-]\d{2,3}", re.IGNORECASE)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_NOT_PLAIN = re.compile(r"[^0-9.\n-]|^-?[1-9]\d{0,2}\.\d{3}$|^0\d|\d{300}", re.MULTILINE)
_ORNAMENT = re.compile("[$€£¥₪₹]|^(USD|EUR|GBP|CHF)|(USD|EUR|GBP|CHF)$|%$|^'")
_SPACED_THOUSANDS = re.compile("(?<=\\d)[\\s'\u2019](?=\\d{3}(?!\\d))")
_HALF_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0xFFE5: 0xA5}


def field_text(value: object) -> str:
    if isinstance(value, str):
        return value.strip()
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


def is_number(text: str) -> bool:
    return bool(_readings(text))


def is_percent(text: str) -> bool:
    return text.endswith(("%", "\uff05"))


def unexpanded(text: str) -> str:
    """A number that was written as 1.000000e+00, as people would write it.

    A label such as 1e5 stays.
    """
    return field_text(float(text.replace(",", "."))) if _SCIENTIFIC.fullmatch(text) else text


def plain_code(value: object) -> str:
    """What codes have in common that are the same but for case, width, a decimal point or an
    exponent.
    """
    text = str(value).strip().translate(_HALF_WIDTH).replace("\u2212", "-").casefold()
    return re.sub(r"(?<=\d)[.,]0+$", "", unexpanded(text))


def truth_number(code: str) -> str:
    """True and False as 1 and 0, and any other plain code as it is."""
    return {"true": "1", "false": "0"}.get(code, code)


def listed(values: Any) -> list[Any]:
    if values is None:
        return []
    return [values] if isinstance(values, str) or not np.iterable(values) else list(values)


def matching(column: pd.Series, wanted: Iterable[object]) -> np.ndarray:
    """The rows that hold any of these values. 1 matches 01 only where nothing is written as 1."""
    codes = {text: plain_code(text) for text in column.unique()}
    matches = []
    for value in wanted:
        code = "" if value is None or value != value else plain_code(value)
        same = [
            text
            for text, other in codes.items()
            if other == code or (not code and other in _BLANKS)
        ]
        number = _readings(truth_number(code)).get(".")
        if not same and number is not None:
            same = [
                text
                for text, other in codes.items()
                if number in _readings(truth_number(other)).values()
            ]
        matches += same
    return column.isin(matches).to_numpy()


def is_blank(column: pd.Series) -> np.ndarray:
    return column.isin([text for text in column.unique() if text.casefold() in _BLANKS]).to_numpy()


def _plain_numbers(column: pd.Series) -> np.ndarray | None:
    """The quick way, for a column that holds only digits, signs and points that can only be
    decimal.
    """
    joined = "\n".join(column.to_numpy())
    if _NOT_PLAIN.search(joined):
        return None
    try:
        return column.to_numpy().astype(float)
    except ValueError:
        return None


def _readings(text: str) -> dict[str, float]:
    """The value of a field under each decimal mark that can explain it."""
    text = text.translate(_HALF_WIDTH)
    if _PLAIN.fullmatch(text) and not _GROUPED[","].fullmatch(text):
        return {".": float(text)} if "." in text else {".": float(text), ",": float(text)}
    bare = _ORNAMENT.sub("", text).strip().replace("\u2212", "-").replace("\u2013", "-")
    bare = re.sub(
        r"^([+-])\s+", r"\1", re.sub(r"^\((.*)\)$", r"-\1", _SPACED_THOUSANDS.sub("", bare))
    )
    bare = re.sub(r"^([^+-]*\d)\s*-$", r"-\1", bare)
    readings = {}
    for decimal, thousands in ((".", ","), (",", ".")):
        digits = bare.replace(thousands, "") if _GROUPED[decimal].fullmatch(bare) else bare
        if thousands not in digits and _PLAIN.fullmatch(digits.replace(",", ".")):
            readings[decimal] = float(digits.replace(",", "."))
    return readings


def parse_columns(
    fields: pd.DataFrame,
    probabilities: set[str],
    decimal: str | None,
    delimiter: str | None,
    where: str,
) -> dict[str, np.ndarray]:
    """Read each column as floats, with NaN for what is not a number.

    A field like 1,200 follows the decimal mark that its column, or else its table, shows elsewhere.
    """
    plain = {}
    for header in fields:
        numbers = None if decimal else _plain_numbers(fields[header])
        if numbers is not None:
            plain[header] = numbers

    if len(plain) == fields.shape[1]:
        return plain
    readings = {}
    for header in fields:
        readings[header] = {text: _readings(text) for text in fields[header].unique()}

    marks = {}
    for header, column in readings.items():
        marks[header] = {next(iter(by_mark)) for by_mark in column.values() if len(by_mark) == 1}
    table_marks = set().union(*marks.values())
    parsed = {}
    for header, column in readings.items():
        shown = marks[header] or table_marks
        mark = decimal or (next(iter(shown)) if len(shown) == 1 else None)
        values = {}
        for text, candidates in column.items():
            options = set(candidates.values())
            if len(options) < 2 and not decimal:
                values[text] = options.pop() if options else np.nan
            elif mark:
                values[text] = candidates.get(mark, np.nan)
            elif header in probabilities:
                values[text] = min(options, key=abs)
            elif not shown and _written_in_english(text, delimiter):
                values[text] = candidates["."]
            else:
                raise BayesweightError(
                    f"{where}, row {fields.index[fields[header] == text][0]}, column {header!r}: "
                    f"{text!r} could be {candidates['.']:g} or {candidates[',']:g}. State "
                    "decimal='.' or ',' (--decimal)."
                )
        numbers = fields[header].map(values).to_numpy(dtype=float)
        parsed[header] = np.where(np.isfinite(numbers), numbers, np.nan)
    return parsed


def _written_in_english(text: str, delimiter: str | None) -> bool:
    if "€" in text:
        return False
    return "$" in text or "£" in text or delimiter == "," or ("." in text and delimiter != ";")


def evident_mark(fields: pd.DataFrame) -> str | None:
    """The decimal mark, if some fields can be read by one only, and none by the other only."""
    marks: set[str] = set()
    for header in fields:
        for text in fields[header].unique()[:_SAMPLE]:
            readings = _readings(text)
            if len(readings) == 1:
                marks.update(readings)
    return marks.pop() if len(marks) == 1 else None


def numbers_or_text(column: pd.Series, decimal: str | None = None) -> np.ndarray:
    """Type a column that we only carry along: numbers if every filled field is one, else text."""
    numbers = _plain_numbers(column)
    if numbers is None:
        values = {}
        mark = evident_mark(column.to_frame()) or decimal or "."
        for text in column.unique():
            readings = _readings(text)
            padded_code = re.match(r"0\d", text)
            if text.casefold() not in _BLANKS and (not readings or padded_code):
                return column.mask(column.str.casefold().isin(_NO_LEVEL)).to_numpy()
            values[text] = readings.get(mark, next(iter(readings.values()), np.nan))
        numbers = column.map(values).to_numpy(float)
    whole = np.all((numbers == np.round(numbers)) & (np.abs(numbers) < 2**53))
    return numbers.astype("int64") if whole else numbers
