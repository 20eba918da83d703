"""Cheap gradients that steer a chain. Each path is accepted by the exact density, so the draws stay exact."""

from functools import partial
from typing import Any

import jax
import numpy as np

from bayesweight.arrays import Array, Params
from bayesweight.inference.narrowing import in_float32
from bayesweight.modeling.density import log_likelihood
from bayesweight.modeling.spec import Spec


def single(tree: Any) -> Any:
    """The same arrays, with floats in 32 bits."""
    return jax.tree.map(lambda leaf: leaf.astype(np.float32) if leaf.dtype.kind == "f" else leaf, tree)


def _value_and_gradient(spec: Spec, coefficients: Array, data: Params) -> tuple[Array, Array]:
    return in_float32(jax.value_and_grad(partial(log_likelihood, spec)), coefficients, dict(data))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def single_log_likelihood(spec: Spec, coefficients: Array, data: Params) -> Array:
    return _value_and_gradient(spec, coefficients, data)[0]


@single_log_likelihood.defjvp
def _single_jvp(spec: Spec, primals: tuple[Array, Params], tangents: tuple[Array, Params]) -> tuple[Array, Array]:
    value, gradient = _value_and_gradient(spec, *primals)
    return value, gradient @ tangents[0]
