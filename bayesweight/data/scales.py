"""Whether a column holds percents, proportions or ratings."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesweight.data.table import Table
from bayesweight.errors import BayesweightError, first_few, warn

# What a whole column's values mean: percent or proportion, and which choice is B.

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
            f"{label} has {above.sum()} values above 1 and {between.sum()} between 0 and 1, so it "
            f"could be percents or proportions. If it is all one of them, state {remedy}."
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
            f"{label} hardly goes above {top:g} although p goes far higher, so it may not be in "
            "percent. State its ends, as in scale={'response': (1, 7)} (--scale response=1:7), "
            "or 'percent'."
        )


# The scale of new rows that go with trials whose scales are settled, as a design goes with a fit.
#
# A few values say little by themselves: a lone 1 is 1% or certainty. So the trials' scale stands,
# unless the values show that they are on another.


def _are_fitted(values: np.ndarray, name: str, known: Table) -> bool:
    if name not in known.frame:
        return False
    return bool(np.isin(values.round(9), known.frame[name].round(9)).all())


def _shows_proportions(values: np.ndarray) -> bool:
    return bool(np.all(values <= 1) and np.any((values > 0) & (values < 1)))


def scales_like(columns: dict[str, np.ndarray], known: Table) -> dict[str, tuple[float, float]]:
    """The scale of each column that need not be inferred. Values that had a % sign are NaN here."""
    columns = {name: values[~np.isnan(values)] for name, values in columns.items()}
    any_proportions = any(map(_shows_proportions, columns.values()))
    settled = {}
    for name, values in columns.items():
        low, high = ends = known.scales.get(name, PROPORTION)
        if ends == PROPORTION:
            if len(values) and np.mean(values > 1) >= 0.5:
                warn(
                    f"Column {name!r} is read as percents, although the fitted trials had "
                    "proportions. So 1 is 1%."
                )
            continue
        settled[name] = PROPORTION if any_proportions and np.all(values <= 1) else ends
        if np.any(values > 1) or not values.any():
            continue
        as_fitted = _are_fitted((values - low) / (high - low), name, known)
        as_proportions = _are_fitted(values, name, known)
        evident = (
            as_proportions and not as_fitted
            if settled[name] == PROPORTION
            else as_fitted and not as_proportions
        )
        if not evident:
            warn(
                f"Column {name!r} has no value above 1, and was in {describe_scale(ends)} in the "
                f"fitted trials. It is read as {describe_scale(settled[name])}. Values with a "
                "sign, such as '1%', leave no doubt."
            )
    return settled
