"""Array types, whose annotations name their axes. Importing them does not import JAX."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from jaxtyping import Float

if TYPE_CHECKING:
    import jax

    Array: TypeAlias = np.ndarray | jax.Array  # NumPy outside a traced function, JAX inside one.
else:
    Array = np.ndarray

Scalar: TypeAlias = Float[Array, ""] | float
Points: TypeAlias = Float[Array, " p"]  # A value at each of some probabilities.
Coefficients: TypeAlias = Float[Array, "*batch coefficient"]
Design: TypeAlias = Float[Array, "*batch column"]
Hyper: TypeAlias = Float[Array, "*batch hyper"]
Draws: TypeAlias = Float[np.ndarray, "draw coefficient"]
Answers: TypeAlias = Float[np.ndarray, "draw trial"]
Params: TypeAlias = Mapping[str, Any]  # Parameters or packed trials: arrays of several shapes, by name.


def namespace(array: object) -> Any:
    """NumPy or jax.numpy, whichever holds the array, so that constants stay out of compiled code."""
    return array.__array_namespace__() if hasattr(array, "__array_namespace__") else np


def log_mean_exp(values: np.ndarray) -> np.ndarray:
    """Along the first axis. SciPy's `logsumexp` takes five times as long."""
    top = np.nan_to_num(values.max(axis=0), posinf=0, neginf=0)
    with np.errstate(divide="ignore"):
        return np.asarray(top + np.log(np.exp(values - top).mean(axis=0)))


def like(values: Any, reference: Any) -> Any:
    """In the precision of the reference. A NumPy constant would otherwise turn a float32 calculation into float64."""
    return namespace(values).asarray(values, reference.dtype)


def at_least(values: Any, least: float) -> Any:
    """Kept above a tiny number, or above the tiniest that is safe in float32."""
    return namespace(values).maximum(values, max(least, 1e-30) if values.dtype == np.float32 else least)
