"""The scale of new rows that go with trials whose scales are settled, as a design goes with a fit.

A few values say little by themselves: a lone 1 is 1% or certainty. So the trials' scale stands, unless the values
show that they are on another.
"""

import numpy as np

from bayesweight.errors import warn
from bayesweight.trials.columns.scales import PROPORTION, describe_scale
from bayesweight.trials.table import Table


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
                    f"Column {name!r} is read as percents, although the fitted trials had proportions. So 1 is 1%."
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
                f"Column {name!r} has no value above 1, and was in {describe_scale(ends)} in the fitted trials. It is "
                f"read as {describe_scale(settled[name])}. Values with a sign, such as '1%', leave no doubt."
            )
    return settled
