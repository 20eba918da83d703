"""Cheap gradients that steer a chain. Each path is accepted by the exact density, so the draws stay exact."""

from functools import partial
from typing import Any

import jax
import numpy as np

from bayesweight.arrays import Array, Params
from bayesweight.modeling.density import log_likelihood
from bayesweight.modeling.spec import Spec


def single(tree: Any) -> Any:
    """The same arrays in 32 bits."""
    return jax.tree.map(lambda leaf: np.asarray(leaf, np.float32 if leaf.dtype.kind == "f" else np.int32), tree)


def _value_and_gradient(spec: Spec, coefficients: Array, data: Params) -> tuple[Array, Array]:
    narrow = coefficients.astype(np.float32)
    with jax.enable_x64(False):  # Or NumPy's constants would widen everything again.
        value, gradient = jax.value_and_grad(lambda own: log_likelihood(spec, own, data)[0])(narrow)
    return value.astype(coefficients.dtype), gradient.astype(coefficients.dtype)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _total(spec: Spec, coefficients: Array, data: Params) -> Array:
    return _value_and_gradient(spec, coefficients, data)[0]


@_total.defjvp
def _total_jvp(spec: Spec, primals: tuple[Array, Params], tangents: tuple[Array, Params]) -> tuple[Array, Array]:
    value, gradient = _value_and_gradient(spec, *primals)
    return value, gradient @ tangents[0]


def single_log_likelihood(spec: Spec, coefficients: Array, data: Params) -> tuple[Array, None]:
    return _total(spec, coefficients, data), None
