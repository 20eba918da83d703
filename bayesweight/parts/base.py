"""The kinds of part that a user may subclass, and what tells one part from another."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, is_dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

from bayesweight.arrays import Array, Params
from bayesweight.parts.parameters import Parameter

# What tells one part from another. Compiled programs are shared between equal parts, so nothing may
# be missed.

Identity: TypeAlias = tuple[type, str]


def identity(part: object) -> Identity:
    """A part's class, with a digest of all that it and its class hold, whether or not they are
    dataclass fields.
    """
    of_class = {}
    for kind in reversed(type(part).__mro__):
        for name, value in vars(kind).items():
            if not name.startswith("__") and not callable(value) and not hasattr(value, "__get__"):
                of_class[name] = value
    return type(part), hashlib.sha256(_described(of_class | held_by(part)).encode()).hexdigest()


def held_by(part: object) -> dict[str, object]:
    slots = []
    for kind in type(part).__mro__:
        slots.extend(np.atleast_1d(vars(kind).get("__slots__", [])).tolist())
    return {name: getattr(part, name) for name in slots if hasattr(part, name)} | getattr(
        part, "__dict__", {}
    )


def _described(value: object) -> str:
    if isinstance(value, np.generic):
        return _described(value.item())
    if isinstance(value, int | float | str | None):
        return repr(value)
    if isinstance(value, Mapping):
        return "{" + ",".join(sorted(_described(pair) for pair in value.items())) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(_described, value)) + "]"
    if isinstance(value, type):
        return f"{value!r} at {id(value)}"
    if hasattr(value, "__array__"):
        return "array" + _described(np.asarray(value).tolist())
    if is_dataclass(value):
        return f"{_described(type(value))}{_described(held_by(value))}"
    # It cannot be looked into, so it equals only itself.
    return f"{type(value).__name__} at {id(value)}"


# The two kinds of part from which an observer is composed.

# Every part defined so far, by kind and name. Stored fits name their parts, and loading imports
# nothing.
_DEFINED: dict[tuple[type, str], type] = {}


def defined_part(kind: type, name: str) -> Any:
    return _DEFINED.get((kind, name))


@dataclass(frozen=True)
class Part:
    starts: ClassVar[int] = 2

    def __init_subclass__(cls) -> None:
        for kind in cls.__mro__[1:]:
            if Part not in kind.__bases__:
                continue
            known = defined_part(kind, cls.__name__)
            if (
                known
                and known.__module__.startswith("bayesweight.")
                and known.__module__ != cls.__module__
            ):
                raise TypeError(f"{cls.__name__} is the name of a built-in part; choose another.")
            _DEFINED[kind, cls.__name__] = cls

    def parameters(self) -> tuple[Parameter, ...]:
        """Declare the free parameters.

        Returns
        -------
        tuple of Parameter
        """
        return ()


class Prior(Part):
    """An observer's prior over p. Subclass it and write `log_density`.

    Attributes
    ----------
    starts : int
        How many starting points the optimiser tries. Raise it if there are local optima.
    """

    def log_density(self, params: Params, p: Array) -> Array:
        """Give the log prior density, up to a constant.

        Parameters
        ----------
        params : mapping
            The declared parameters in natural units, as JAX arrays.
        p : array
            Probabilities, 0 and 1 included.

        Returns
        -------
        array
            Finite values with the shape of `p`, computed with ``jax.numpy``.
        """
        raise NotImplementedError


class Encoding(Part):
    """An observer's encoding. Subclass it and write `log_resources`.

    Attributes
    ----------
    starts : int
        How many starting points the optimiser tries. Raise it if there are local optima.
    """

    def log_resources(self, params: Params, p: Array) -> Array:
        """Give the log slope of the encoding F, up to a constant.

        Parameters
        ----------
        params : mapping
            The declared parameters in natural units, as JAX arrays.
        p : array
            Probabilities, 0 and 1 included.

        Returns
        -------
        array
            Finite values with the shape of `p`, computed with ``jax.numpy``.
        """
        raise NotImplementedError
