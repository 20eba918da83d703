"""Running a float64 function in float32.

Turning `jax.enable_x64` off inside a trace will not do: JAX remembers the type that it first gave a NumPy constant.
So the function is traced as it is, and its operations are replayed on narrower values.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend import core

_CALLS = ("jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint")
_TINY = 1e-30


def _narrow(value: Any) -> Any:
    if jax.numpy.result_type(value) != np.float64:
        return value
    if isinstance(value, jax.core.Tracer):
        return value.astype(np.float32)
    wide = np.asarray(value)  # A constant that guards a logarithm must not become 0.
    return np.where(np.abs(wide) < _TINY, np.sign(wide) * _TINY, wide).astype(np.float32)


def _narrow_body(body: Any) -> Any:
    """A loop's body, traced again on narrower values. How JAX divides its operands differs between versions."""
    shapes = [
        jax.ShapeDtypeStruct(own.shape, np.float32 if own.dtype == np.float64 else own.dtype) for own in body.in_avals
    ]
    return jax.make_jaxpr(lambda *operands: _replay(body.jaxpr, body.consts, list(operands)))(*shapes)


def _apply(equation: Any, operands: list[Any]) -> list[Any]:
    primitive, params = equation.primitive, equation.params
    if primitive.name in _CALLS:
        inner = params.get("jaxpr") or params["call_jaxpr"]
        return _replay(getattr(inner, "jaxpr", inner), getattr(inner, "consts", []), operands)
    if primitive.name == "scan":
        params = params | {"jaxpr": _narrow_body(params["jaxpr"])}
    elif any(
        core.jaxprs_in_params(params)
    ):  # Other loops and scatters hold typed programs of their own, and stay wide.
        operands = [jax.numpy.asarray(value, old.aval.dtype) for value, old in zip(operands, equation.invars)]
    else:
        narrow = np.dtype(np.float32)
        params = {
            key: narrow if isinstance(value, np.dtype) and value == np.float64 else value
            for key, value in params.items()
        }
    results = primitive.bind(*operands, **params)
    return list(results) if primitive.multiple_results else [results]


def _replay(jaxpr: Any, constants: list[Any], arguments: list[Any]) -> list[Any]:
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], map(_narrow, [*constants, *arguments])))

    def read(variable: Any) -> Any:
        return _narrow(variable.val) if isinstance(variable, core.Literal) else values[variable]

    for equation in jaxpr.eqns:
        values.update(zip(equation.outvars, map(_narrow, _apply(equation, list(map(read, equation.invars))))))
    return list(map(read, jaxpr.outvars))


def in_float32(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, to single precision. Float arguments may have either width; the results are float64."""

    def widened(leaf: Any) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(leaf.shape, np.float64 if leaf.dtype.kind == "f" else leaf.dtype)

    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*jax.tree.map(widened, args))
    results = _replay(traced.jaxpr, traced.consts, jax.tree.leaves(args))
    return jax.tree.unflatten(jax.tree.structure(shapes), [jax.numpy.asarray(result, np.float64) for result in results])
