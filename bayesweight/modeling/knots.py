"""Continuous covariates. The model is worked out at a few values of each, and a trial lies between two of those."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesweight.trials.levels import as_numbers


def knots_for(
    frame: pd.DataFrame, covariates: Sequence[str], most: int
) -> dict[str, tuple[float, ...]]:
    """For those with more values in one subject than can be afforded. Knots are denser where trials are."""
    many = [name for name in covariates if frame.groupby("subject")[name].nunique().max() > most]
    shares = np.linspace(
        0, 1, max(round((3 * most) ** (1 / len(many))), 3) if len(many) > 1 else most
    )
    knots = {}
    for name, values in ((name, as_numbers(frame[name])) for name in many):
        knots[name] = tuple(
            (np.quantile(values, shares) + values.min() + shares * np.ptp(values)) / 2
        )
    return knots


def neighbours(
    values: np.ndarray, knots: Sequence[float] | np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The knot below each value with its weight, and the one above. A value beyond the knots stands for itself."""
    points = np.asarray(knots)
    cell = (np.searchsorted(points, values, "right") - 1).clip(0, len(points) - 2)
    share = (values - points[cell]) / (points[cell + 1] - points[cell])
    inside = (share > -1e-9) & (share < 1 + 1e-9)
    share = share.clip(0, 1)
    return [
        (np.where(inside, points[cell], values), 1 - share),
        (np.where(inside, points[cell + 1], values), share),
    ]
