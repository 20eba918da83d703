"""Naming the argument at fault when a public call is given the wrong kind of thing."""

import inspect
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import wraps
from numbers import Real
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, Union, get_args, get_origin

import numpy as np

from bayesweight.errors import BayesweightError

Arguments = ParamSpec("Arguments")
Output = TypeVar("Output")

_IN_WORDS: dict[Any, str] = {
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "text",
    Mapping: "a dict",
    Callable: "a function",
    Sequence: "a list",
    os.PathLike: "a path",
    NoneType: "None",
}
_ALSO: dict[Any, Any] = {
    bool: bool | np.bool_,
    int: int | np.integer,
    float: Real,
    Sequence: Collection,
}


def _kinds(annotation: Any) -> list[Any]:
    if get_origin(annotation) in (Union, UnionType):
        kinds = []
        for part in get_args(annotation):
            kinds.extend(_kinds(part))
        return kinds
    return [get_origin(annotation) or annotation]


def _mistake(name: str, value: object, annotation: Any) -> str:
    kinds = _kinds(annotation)
    if any(
        kind is Any or kind is inspect.Parameter.empty or not isinstance(kind, type)
        for kind in kinds
    ):
        return ""
    if any(
        getattr(kind, "_is_protocol", False) or isinstance(value, _ALSO.get(kind, kind))
        for kind in kinds
    ):
        return ""
    wanted = " or ".join(dict.fromkeys(_IN_WORDS.get(kind, f"a {kind.__name__}") for kind in kinds))
    given = repr(value) if np.isscalar(value) or value is None else f"a {type(value).__name__}"
    return f"{name} must be {wanted}, not {given}."


def checked(function: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
    """Refuse an argument that is not of its annotated kind, before any work is done."""
    signature = inspect.signature(function)

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Output:
        for name, value in signature.bind(*args, **kwargs).arguments.items():
            mistake = _mistake(name, value, signature.parameters[name].annotation)
            if mistake:
                raise BayesweightError(f"In {function.__name__}, {mistake}")
        return function(*args, **kwargs)

    return call
