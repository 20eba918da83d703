"""Arrays that tie conditions together.

A row may lie between conditions, and then has a weighted mean of its probabilities under each. An observation may
hold rows of several. Unlike all other packed arrays, those named ``whole_`` have no leading axis of conditions.
"""

from typing import NamedTuple

import jax
import numpy as np

from bayesweight.arrays import Array, Params
from bayesweight.tasks.packing import distinct, padded

_WHOLE = "whole_"


class Corners(NamedTuple):
    """By (row, corner): the conditions between which each row lies, its pattern in each, and their weights."""

    condition: np.ndarray
    pattern: np.ndarray
    weight: np.ndarray


def of_conditions(data: Params) -> dict[str, Array]:
    return {name: array for name, array in data.items() if not name.startswith(_WHOLE)}


def spanning_arrays(data: Params) -> dict[str, Array]:
    """Empty where the conditions stand alone."""
    linked = f"{_WHOLE}count" in data
    return {name.removeprefix(_WHOLE): array for name, array in data.items() if linked and name.startswith(_WHOLE)}


def observation_counts(data: Params) -> Array:
    """(condition, observation). Linked observations all count as the first condition's."""
    return spanning["count"][None] if (spanning := spanning_arrays(data)) else data["count"]


def pack_spanning(
    corners: Corners, design: np.ndarray, repeats: tuple[np.ndarray, np.ndarray] | None
) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """The arrays, with each row's place among the distinct rows and among the observations."""
    first, place = distinct(*corners.condition.T, *corners.pattern.T, *corners.weight.T)
    times = np.bincount(place).astype(float)
    rows = {"condition": corners.condition, "pattern": corners.pattern, "log_weight": np.log(corners.weight + 1e-30)}
    if repeats:
        rows |= {"observation": repeats[0], "side": repeats[1], "design": design}
    arrays = padded("spanning", 0, whole_times=times, **{_WHOLE + name: array[first] for name, array in rows.items()})
    counts = np.ones(repeats[0].max() + 1) if repeats else times
    return (
        arrays | padded("gambles" if repeats else "spanning", 32, whole_count=counts),
        place,
        repeats[0] if repeats else place,
    )


def between_conditions(by_pattern: Array, spanning: Params) -> Array:
    """Each distinct row's log probability, from those of each (condition, pattern)."""
    return jax.nn.logsumexp(by_pattern[spanning["condition"], spanning["pattern"]] + spanning["log_weight"], axis=1)
