"""Calling NumPy code from inside a traced function."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np


def _as_words(array: Any) -> Any:
    return jax.lax.bitcast_convert_type(array, np.uint32)


def on_host(function: Callable[..., Any], like: Any, *args: Any) -> Any:
    """`function(*args)`, whose result has the shapes of `like`. No gradient passes through it.

    Arrays travel as 32-bit words: the callback runs on a thread that may not have float64 enabled.
    """
    args = jax.tree.map(lambda leaf: jax.lax.stop_gradient(jax.numpy.asarray(leaf)), args)
    kinds = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), args)
    like = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct(leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype)),
        like,
    )
    sent = jax.eval_shape(lambda tree: jax.tree.map(_as_words, tree), like)

    def call(words: Any) -> Any:
        given = jax.tree.map(
            lambda leaf, kind: np.array(leaf).view(kind.dtype).reshape(kind.shape), words, kinds
        )
        return jax.tree.map(
            lambda leaf, kind, out: (
                np.ascontiguousarray(leaf, kind.dtype).view(np.uint32).reshape(out.shape)
            ),
            function(*given),
            like,
            sent,
        )

    words = jax.pure_callback(call, sent, jax.tree.map(_as_words, args), vmap_method="sequential")
    return jax.tree.map(
        lambda leaf, kind: jax.lax.bitcast_convert_type(leaf, kind.dtype), words, like
    )
