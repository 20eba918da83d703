"""What a whole column's values mean: percent or proportion, and which choice is B."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError, first_few

Scale: TypeAlias = str | float | tuple[float, float]
PROPORTION = (0.0, 1.0)
_NAMED = {"proportion": PROPORTION, "percent": (0.0, 100.0)}
_ENOUGH_ANSWERS = 20
_LEAST_REACH = 0.62


def scale_ends(scale: Scale) -> tuple[float, float]:
    try:
        if isinstance(scale, str):
            return _NAMED[scale]
        low, high = scale if isinstance(scale, tuple | list) else (0.0, scale)
        if np.isfinite([low, high]).all() and low < high:
            return float(low), float(high)
    except (KeyError, TypeError, ValueError):
        pass
    raise BayesweightError(
        f"A scale is 'percent', 'proportion' or (lowest, highest), not {scale!r}."
    )


def describe_scale(ends: tuple[float, float]) -> str:
    return next(
        (name for name, span in _NAMED.items() if span == ends), f"{ends[0]:g} to {ends[1]:g}"
    )


def infer_scale(
    values: np.ndarray, owners: np.ndarray, name: str, label: str
) -> tuple[float, float]:
    """Settle percent or proportion by the bulk of a column, so that a stray value cannot sway it."""
    above = values > 1
    between = (values > 0) & (values < 1)
    remedy = f"scale={{'{name}': 'percent'}} or 'proportion' (--scale {name}=percent)"
    if above.sum() <= max(0.1 * between.sum(), min(1, between.sum() - 1)):
        return _NAMED["proportion"]
    if above.sum() <= between.sum():
        raise BayesweightError(
            f"{label} has {above.sum()} values above 1 and {between.sum()} between 0 and 1, so it could be "
            f"percents or proportions. If it is all one of them, state {remedy}."
        )
    counts = pd.DataFrame({"above": above, "between": between}).groupby(owners).sum()
    unlike = counts.index[(counts["between"] >= 2) & (counts["above"] * 10 <= counts["between"])]
    if len(unlike):
        raise BayesweightError(
            f"{label} is in percent, but looks like proportions for {first_few(unlike)}. "
            f"Put them on one scale or, if they are, state {remedy}."
        )
    return _NAMED["percent"]


def refuse_other_response_scale(p: np.ndarray, percents: np.ndarray, label: str) -> None:
    """Stop where ratings (say 1 to 7, or 0 to 50) would pass for small percents."""
    answered = percents[np.isfinite(percents)]
    if len(answered) < 5 or len(np.unique(answered)) < 3 or not np.isfinite(p).any():
        return
    top = np.quantile(answered, 0.95, method="lower")
    short_scale = top <= 20 and np.nanquantile(p, 0.9) > 3 * top / 100
    # Even people who distort a great deal give the highest probabilities more than this.
    half_scale = len(answered) >= _ENOUGH_ANSWERS and top / 100 < _LEAST_REACH * np.nanquantile(
        p, 0.95
    )
    if short_scale or half_scale:
        raise BayesweightError(
            f"{label} hardly goes above {top:g} although p goes far higher, so it may not be in percent. "
            "State its ends, as in scale={'response': (1, 7)} (--scale response=1:7), or 'percent'."
        )
