"""What tells one part from another. Compiled programs are shared between equal parts, so nothing may be missed."""

import hashlib
from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import TypeAlias

import numpy as np

Identity: TypeAlias = tuple[type, str]


def identity(part: object) -> Identity:
    """A part's class, with a digest of all that it and its class hold, whether or not they are dataclass fields."""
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
    return f"{type(value).__name__} at {id(value)}"  # It cannot be looked into, so it equals only itself.
