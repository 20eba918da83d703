"""Trials as a few padded array shapes, so that one compiled program serves many subjects."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_SIZES = {
    "stimuli": (12, 32, 104, 256),
    "edges": (128, 256, 512, 768, 1152),
    "edges of a gamble": (8, 28, 64),
    "patterns": (128, 1024),
    "cheap patterns": (128, 512),
    "spanning": (64,),
    "gambles": (16, 32, 64),
}
# Padding adds nothing to a sum where these are 0. Other arrays repeat their last value, which is
# safe.
_ZERO_PADDED = (
    "count",
    "exact_count",
    "entry_used",
    "chose_first",
    "chose_second",
    "term_far",
    "term_near",
    "term_sign",
    "term_stimulus",
    "times",
    "counts",
)


class Packed(NamedTuple):
    """A task's arrays, with each row's place among its patterns and among its independent
    observations.
    """

    arrays: dict[str, np.ndarray]
    pattern: np.ndarray
    observation: np.ndarray


def bucket(size: int, family: str) -> int:
    fitting = [candidate for candidate in _SIZES[family] if candidate >= size]
    return fitting[0] if fitting else 1 << (size - 1).bit_length()


def extended(name: str, array: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    if name not in _ZERO_PADDED:
        return array[
            np.ix_(*(np.minimum(np.arange(n), old - 1) for n, old in zip(shape, array.shape)))
        ]
    extended = np.zeros(shape, array.dtype)
    extended[tuple(map(slice, array.shape))] = array
    return extended


def padded(family: str, size: int = 0, **arrays: np.ndarray) -> dict[str, np.ndarray]:
    length = bucket(max(size, *map(len, arrays.values())), family)
    return {
        name: extended(name, array, (length, *array.shape[1:])) for name, array in arrays.items()
    }


def stacked(parts: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    shapes = {}
    for name in parts[0]:
        shapes[name] = np.max([part[name].shape for part in parts], axis=0)
    arrays = {}
    for name in shapes:
        arrays[name] = np.stack([extended(name, part[name], shapes[name]) for part in parts])
    return arrays


def distinct(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each distinct combination, in sorted order, and each row's place among them."""
    key = np.zeros(len(columns[0]), np.int64)
    room = 1
    for column in columns:
        levels, codes = np.unique(column, return_inverse=True)
        if room * len(levels) > 2**62:
            used, key = np.unique(key, return_inverse=True)
            room = len(used)
        key = key * len(levels) + codes
        room = room * len(levels)
    _, first, key = np.unique(key, return_index=True, return_inverse=True)
    return first, key
