"""Which value in a column of choices is which option. A third value is never taken for one."""

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError, first_few
from bayesweight.trials.numbers import plain_code

_USUAL = (("0", "1"), ("a", "b"), ("false", "true"), ("f", "t"))
# Beside a usual pair, these could as well be an option, with one of the pair the code of a miss.
_RIVALS = {"0": {"-1", "2"}, "a": set("cdjkls"), "false": set(), "f": set("jdhk")}


def _code(value: object) -> str:
    return plain_code(value).removeprefix("option").strip(" _")


def _usual_pair(found: set[str]) -> tuple[str, str] | None:
    for a, b in _USUAL:
        if found <= {a, b} or ({a, b} <= found and not found & _RIVALS[a]):
            return a, b
    return None


def _options(counts: pd.Series, a_label: object, b_label: object, label: str) -> tuple[str, str]:
    found, usual = set(counts.index), _usual_pair(set(counts.index))
    named = {
        name: _code(value) for name, value in {"a_label": a_label, "b_label": b_label}.items() if value is not None
    }
    values = first_few(f"{code} ({count:,} rows)" for code, count in counts.sort_index().items())
    if len(named) == 2 and named["a_label"] == named["b_label"]:
        raise BayesweightError("a_label and b_label must differ.")
    for name, code in named.items():
        if code not in found and len(found - set(named.values())) > 2 - len(named):
            raise BayesweightError(f"{label} never holds {name}={code!r}, only {values}.")
    others = found - set(named.values())
    if len(named) == 1 and len(others) > 1 and usual and set(named.values()) < set(usual):
        others = set(usual) - set(named.values())
    if len(named) == 2 or (named and len(others) < 2):
        other = next(iter(others), "")
        return named.get("a_label", other), named.get("b_label", other)
    if usual and not named:
        return usual
    remedy = "Say which of them means option B with b_label= (--b-label)."
    if len(found) > 2:
        remedy = (
            "A choice has two options. Name the codes of missed trials with missing= (--missing), and the options "
            "with b_label= and a_label= (--b-label, --a-label)."
        )
    raise BayesweightError(f"{label} holds {values}. {remedy}")


def read_choices(
    texts: pd.Series, sound: np.ndarray, a_label: object, b_label: object, label: str
) -> tuple[np.ndarray, str]:
    """Return 1 for B, 0 for A and NaN for anything else, with the coding in words. Only `sound` rows have a say."""
    codes = texts.map({text: _code(text) for text in texts.unique()})
    a, b = _options(codes[sound].value_counts(), a_label, b_label, label)
    return codes.map({a: 0.0, b: 1.0}).to_numpy(dtype=float), f"{b} means B" if b else f"{a} means A"


def refuse_choices_as_amounts(texts: pd.Series, label: str) -> None:
    found = sorted(set(map(_code, texts.unique())))
    codes = all(code in ("-1", "0", "1", "2") or code.isalpha() for code in found)
    if len(found) == 2 and codes and len(texts) >= 20:
        raise BayesweightError(
            f"{label} holds only {' and '.join(found)}, so these look like choices. Describe the two options with "
            "columns= (--column), as in {'a_high': 20, 'a_low': 20, 'a_p': 1, 'b_high': 'amount', 'b_p': 'prob', "
            "'b_low': 0, 'chose_b': 'response'} for a gamble against a sure 20. If they are not choices, "
            "state their resolution=."
        )
