"""Array types, whose annotations name their axes, and small functions of arrays.

Importing them needs no JAX.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from jaxtyping import Float

if TYPE_CHECKING:
    import jax

    Array: TypeAlias = np.ndarray | jax.Array  # NumPy outside a traced function, JAX inside one.
else:
    Array = np.ndarray

Scalar: TypeAlias = Float[Array, ""] | float
Coefficients: TypeAlias = Float[Array, "*batch coefficient"]
Design: TypeAlias = Float[Array, "*batch column"]
Hyper: TypeAlias = Float[Array, "*batch hyper"]
Draws: TypeAlias = Float[np.ndarray, "draw coefficient"]
Answers: TypeAlias = Float[np.ndarray, "draw trial"]
# Parameters or packed trials: arrays of several shapes, by name.
Params: TypeAlias = Mapping[str, Any]


def namespace(array: object) -> Any:
    """NumPy or jax.numpy, whichever holds the array, so that constants stay out of compiled code."""
    return array.__array_namespace__() if hasattr(array, "__array_namespace__") else np


def log_mean_exp(values: np.ndarray) -> np.ndarray:
    """Along the first axis. SciPy's `logsumexp` takes five times as long."""
    top = np.nan_to_num(values.max(axis=0), posinf=0, neginf=0)
    with np.errstate(divide="ignore"):
        return np.asarray(top + np.log(np.exp(values - top).mean(axis=0)))


def like(values: Any, reference: Any) -> Any:
    """In the precision of the reference.

    A NumPy constant would otherwise turn a float32 calculation into float64.
    """
    return namespace(values).asarray(values, reference.dtype)


def at_least(values: Any, least: float) -> Any:
    """Kept above a tiny number, or above the tiniest that is safe in float32."""
    return namespace(values).maximum(
        values, max(least, 1e-30) if values.dtype == np.float32 else least
    )


def log_of_rest(share: Any) -> Any:
    """log(1 - share), with a finite slope even where float32 rounds the share to 1."""
    return namespace(share).log(at_least(1 - share, 1e-300))


def joined(draws: np.ndarray, most: int | None = None) -> np.ndarray:
    """Draws with the chains joined, and thinned evenly to `most`."""
    flat = draws.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:])
    if most is None or most >= len(flat):
        return flat
    return flat[np.arange(most) * len(flat) // most]


def batch_times(matrices: Array, vectors: Array) -> Array:
    return namespace(vectors).einsum("sij,sj->si", matrices, vectors)


def _by_leaf(function: Callable[..., Any], *records: Any) -> Any:
    from jax import tree

    return tree.map(function, *records)


def rows_of(record: Any, rows: Any) -> Any:
    """A record is any tree of arrays, such as a named tuple.

    These functions treat each of its arrays alike.
    """
    return _by_leaf(lambda array: np.asarray(array)[rows], record)


def stacked_records(records: Sequence[Any], axis: int = 0) -> Any:
    return _by_leaf(lambda *arrays: np.stack(arrays, axis), *records)


def concatenated(records: Sequence[Any], axis: int = 0) -> Any:
    return _by_leaf(lambda *arrays: np.concatenate(arrays, axis), *records)


def effective_draws(log_weights: np.ndarray) -> np.ndarray:
    """Of importance weights along the first axis."""
    return np.asarray(
        len(log_weights) * np.exp(2 * log_mean_exp(log_weights) - log_mean_exp(2 * log_weights))
    )


def quantile_of_known(ordered: np.ndarray, share: float) -> np.ndarray:
    """Along a first axis that is sorted, with any NaN last.

    NumPy's nanquantile goes column by column.
    """
    place = share * np.maximum(np.sum(~np.isnan(ordered), axis=0, keepdims=True) - 1, 0)
    low = np.take_along_axis(ordered, np.floor(place).astype(int), axis=0)
    high = np.take_along_axis(ordered, np.ceil(place).astype(int), axis=0)
    return np.asarray(low + place % 1 * (high - low))[0]
