"""`missing`: codes that stand for no value. They are looked for in the user's own columns, never in derived ones."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesweight.trials.numbers import is_blank, is_number, matching, numbers_or_text, plain_code
from bayesweight.trials.raw import RawTable

_LEAST_LEVELS = (
    3  # With fewer other values, a column may be an indicator, of which the code is one level.
)
_LEAST_SENTINEL = 9


def unanswered(
    table: RawTable, header: str, sources: Sequence[str], codes: Sequence[object]
) -> np.ndarray:
    """The rows in which a column is blank, or one of the file's columns behind it holds a code."""
    coded = [matching(table.fields[source], codes) for source in sources if codes]
    return np.asarray(np.any([is_blank(table.fields[header]), *coded], axis=0))


def _other_numbers(texts: pd.Series, codes: Sequence[object]) -> np.ndarray | None:
    """The distinct values that are no code, if they are all numbers."""
    distinct = pd.Series(texts.unique(), dtype=object)
    others = distinct[~matching(distinct, codes) & ~is_blank(distinct)]
    numbers = numbers_or_text(others) if len(others) else None
    return None if numbers is None or numbers.dtype.kind not in "if" else np.unique(numbers)


def _stands_apart(code: object, others: np.ndarray) -> bool | None:
    """True where a code cannot be one of these values, False where it can well be, and None where that is unclear."""
    text = plain_code(code)
    if not is_number(text):
        return True
    number = numbers_or_text(pd.Series([text], dtype=object))[0]
    gap = max(others[0] - number, number - others[-1])
    varied = len(others) >= _LEAST_LEVELS
    if abs(number) >= _LEAST_SENTINEL and gap > np.ptp(others) and len(others) > 1:
        return True
    if number < 0 < others[0] and varied:
        return True
    return None if varied and gap > np.diff(others).max() else False


def codes_beside_answers(
    texts: pd.Series, codes: Sequence[object]
) -> tuple[list[object], list[object]]:
    """In a column that is not the answer: the codes that surely stand for no value, and those that may.

    A code such as 0 is as often a real value there, so it counts only where it stands apart from the column's numbers.
    """
    distinct = pd.Series(texts.unique(), dtype=object)
    present = [code for code in codes if (matching(distinct, [code]) & ~is_blank(distinct)).any()]
    others = None if not present else _other_numbers(distinct, codes)
    if others is None:
        return [], []
    verdicts = [_stands_apart(code, others) for code in present]
    sure = [code for code, apart in zip(present, verdicts) if apart]
    return sure, [code for code, apart in zip(present, verdicts) if apart is None]
