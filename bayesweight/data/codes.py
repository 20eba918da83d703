"""Codes in a file: which stand for each option, and which for no answer."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bayesweight.data.fields import (
    is_blank,
    is_number,
    listed,
    matching,
    numbers_or_text,
    plain_code,
)
from bayesweight.data.raw import RawTable
from bayesweight.errors import BayesweightError, first_few

# Which value in a column of choices is which option. A third value is never taken for one.

_USUAL = (("0", "1"), ("a", "b"), ("false", "true"), ("f", "t"))
# Beside a usual pair, these could as well be an option, with one of the pair the code of a miss.
_RIVALS = {"0": {"-1", "2"}, "a": set("cdjkls"), "false": set(), "f": set("jdhk")}
_MISS = re.compile(
    r"^9{2,}$|miss|time.?(d.?)?out|too.?(slow|late)|^no.?(resp|ans|key|choice)", re.IGNORECASE
)
_MOST_CODES = 12


def _code(value: object) -> str:
    return plain_code(value).removeprefix("option").strip(" _")


def _usual_pair(codes: set[str]) -> tuple[str, str] | None:
    for a, b in _USUAL:
        if codes <= {a, b} or ({a, b} <= codes and not codes & _RIVALS[a]):
            return a, b
    return None


def usual_counterpart(texts: pd.Series, missed: pd.Series) -> str:
    """If the choices are all one code of a usual pair, and the other is among the `missed`: that
    other.
    """
    held = set(map(_code, texts.unique()))
    lost = set(map(_code, missed.unique()))
    for pair in _USUAL:
        for kept, other in (pair, pair[::-1]):
            if held == {kept} and other in lost:
                return other
    return ""


def _named(given: object, held: set[str]) -> set[str]:
    """A label, a list of them, or several with commas between them."""
    codes = set(map(_code, listed(given)))
    labels: set[str] = set()
    for code in codes:
        labels.update([code] if code in held else map(_code, code.split(",")))
    return labels


def _options(
    counts: pd.Series, a_label: object, b_label: object, label: str
) -> tuple[set[str], set[str]]:
    held = set(counts.index)
    pair = _usual_pair(set(counts.index)) or ()
    usual = set(pair)
    given = {"a_label": _named(a_label, held), "b_label": _named(b_label, held)}
    named = {name: codes for name, codes in given.items() if codes}
    labelled = set.union(*given.values())
    values = first_few(f"{code} ({count:,} rows)" for code, count in counts.sort_index().items())
    if given["a_label"] & given["b_label"]:
        raise BayesweightError("a_label and b_label must differ.")

    others = held - labelled
    for name, codes in named.items():
        if not codes & held and len(others) > 2 - len(named):
            raise BayesweightError(
                f"{label} never holds {name}={first_few(map(repr, sorted(codes)))}, only {values}."
            )

    if len(named) == 1 and len(others) > 1 and labelled < usual:
        others = usual - labelled
    if len(named) == 2 or (named and len(others) < 2):
        return named.get("a_label", others), named.get("b_label", others)
    if pair and not named:
        return {pair[0]}, {pair[1]}

    remedy = "Say which of them means option B with b_label= (--b-label)."
    if len(held) > 2:
        remedy = (
            "A choice has two options. Name the codes of missed trials with missing= "
            "(--missing), and the options with b_label= and a_label= (--b-label, --a-label), "
            "each of which may be a list."
        )
    raise BayesweightError(f"{label} holds {values}. {remedy}")


def _meaning(codes: Iterable[str], option: str) -> str:
    ordered = sorted(codes)
    return f"{first_few(ordered, _MOST_CODES)} {'mean' if ordered[1:] else 'means'} {option}"


def read_choices(
    texts: pd.Series, sound: np.ndarray, a_label: object, b_label: object, label: str
) -> tuple[np.ndarray, str]:
    """Return 1 for B, 0 for A and NaN for anything else, with the coding in words.

    Only `sound` rows have a say.
    """
    codes = texts.map({text: _code(text) for text in texts.unique()})
    a, b = _options(codes[sound].value_counts(), a_label, b_label, label)
    chosen = codes.map(dict.fromkeys(a, 0.0) | dict.fromkeys(b, 1.0)).to_numpy(dtype=float)
    return chosen, _meaning(b, "B") if b else _meaning(a, "A")


def computed_coding(texts: pd.Series, chosen: np.ndarray) -> tuple[str, list[str]]:
    """What a comparison made of each of a column's few codes, and a doubt if one of them looks like
    a miss.
    """
    if texts.nunique() > _MOST_CODES:
        return "", []
    sides = {option: set(texts[chosen == side]) for side, option in enumerate("AB")}
    meaning = f"In {texts.name!r}, " + " and ".join(
        _meaning(meant, option) for option, meant in sides.items() if meant
    )
    codes = sides["A"] | sides["B"]
    negative = [code for code in codes if code.startswith("-")]
    symmetric = {code[1:] for code in negative} == {
        code for code in codes if code not in (*negative, "0")
    }
    odd = [
        code
        for code in sorted(codes)
        if _MISS.search(code) or (negative == [code] and not symmetric)
    ]
    doubt = (
        f"{meaning}. If {first_few(odd)} marks missed trials, name it with missing= (--missing)."
    )
    return f"{meaning}.", ([doubt] if len(codes) > 2 and bool(odd) else [])


def refuse_choices_as_amounts(texts: pd.Series, label: str) -> None:
    held = sorted(set(map(_code, texts.unique())))
    codes = all(code in ("-1", "0", "1", "2") or code.isalpha() for code in held)
    if len(held) == 2 and codes and len(texts) >= 20:
        raise BayesweightError(
            f"{label} holds only {' and '.join(held)}, so these look like choices. Describe the "
            "two options with columns= (--column), as in {'a_high': 20, 'a_low': 20, 'a_p': 1, "
            "'b_high': 'amount', 'b_p': 'prob', 'b_low': 0, 'chose_b': 'response'} for a gamble "
            "against a sure 20. If they are not choices, state their resolution=."
        )


# `missing`: codes that stand for no value. They are looked for in the user's own columns, never in
# derived ones.

# With fewer other values, a column may be an indicator, of which the code is one level.
_LEAST_LEVELS = 3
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
    """True where a code cannot be one of these values, False where it can well be, and None where
    that is unclear.
    """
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
    """In a column that is not the answer: the codes that surely stand for no value, and those that
    may.

    A code such as 0 is as often a real value there, so it counts only where it stands apart from
    the column's numbers.
    """
    distinct = pd.Series(texts.unique(), dtype=object)
    present = [code for code in codes if (matching(distinct, [code]) & ~is_blank(distinct)).any()]
    others = None if not present else _other_numbers(distinct, codes)
    if others is None:
        return [], []
    verdicts = [_stands_apart(code, others) for code in present]
    sure = [code for code, apart in zip(present, verdicts) if apart]
    return sure, [code for code, apart in zip(present, verdicts) if apart is None]
