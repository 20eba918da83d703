"""A user's prior or fixed value, from a number, a NumPyro distribution or text, checked against its
parameter.
"""

import ast
import inspect
from collections.abc import Callable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from bayesweight.errors import BayesweightError
from bayesweight.parts.distributions import Constant, CutNormal, Flat, Link, Tied

Stated: TypeAlias = Constant | CutNormal | Flat

# With NumPyro's names, arguments and defaults.
_FAMILIES: dict[str, Callable[..., CutNormal | Flat]] = {
    "Normal": lambda loc=0.0, scale=1.0: CutNormal(loc, scale),
    "LogNormal": lambda loc=0.0, scale=1.0: CutNormal(loc, scale, 0.0, logarithmic=True),
    "HalfNormal": lambda scale=1.0: CutNormal(0.0, scale, 0.0),
    "Uniform": lambda low=0.0, high=1.0: Flat(low, high),
    "TruncatedNormal": lambda loc=0.0, scale=1.0, low=-np.inf, high=np.inf: CutNormal(
        loc, scale, low, high
    ),
}
NOTICEABLE = 0.01  # Of a prior's probability.
_MOST_BELOW_FLOOR = 0.2


def stated(name: str, given: Any) -> Stated:
    if isinstance(given, str):
        return _from_text(name, given.strip())
    if hasattr(given, "log_prob"):
        return _from_distribution(name, given)
    value = _number(name, given)
    if not np.isfinite(value):
        raise BayesweightError(f"{name} cannot be fixed at {value}.")
    return Constant(value)


def as_option(prior: Stated) -> float | str:
    """What `stated` turns back into this prior."""
    if isinstance(prior, Constant):
        return prior.to if isinstance(prior, Tied) else prior.value
    if isinstance(prior, Flat):
        return f"Uniform({prior.low!r}, {prior.high!r})"
    if prior == CutNormal(0.0, prior.scale, 0.0):
        return f"HalfNormal({prior.scale!r})"
    if prior.logarithmic:
        return f"LogNormal({prior.loc!r}, {prior.scale!r})"
    ends = "".join(
        f", {end}={value!r}"
        for end, value in zip(("low", "high"), prior.support)
        if np.isfinite(value)
    )
    return f"{'TruncatedNormal' if ends else 'Normal'}({prior.loc!r}, {prior.scale!r}{ends})"


def _number(name: str, given: Any) -> float:
    value = given.item() if getattr(given, "size", 0) == 1 else given
    if isinstance(value, bool) or not isinstance(value, Real) or np.isnan(float(value)):
        raise BayesweightError(
            f"{name} takes one number, or a distribution of one number, not {given!r}."
        )
    return float(value)


def _family(name: str, family: str) -> Callable[..., CutNormal | Flat]:
    if family not in _FAMILIES:
        raise BayesweightError(
            f"{name}: a {family} prior is not supported. Use {', '.join(_FAMILIES)}."
        )
    return _FAMILIES[family]


def _checked(name: str, prior: CutNormal | Flat) -> CutNormal | Flat:
    if isinstance(prior, Flat):
        proper = np.isfinite(prior.high - prior.low) and prior.low < prior.high
    else:
        proper = np.isfinite(prior.loc) and 0 < prior.scale < np.inf and prior.low < prior.high
        proper = proper and prior.share_within(-np.inf, np.inf) > 0.99
    if not proper:
        raise BayesweightError(
            f"{name}: {prior} is not a proper prior. It needs a finite, positive width."
        )
    return prior


def _from_distribution(name: str, given: Any) -> Stated:
    family = type(given).__name__
    base = given
    if family.endswith("TruncatedDistribution"):
        base = given.base_dist
        family = f"Truncated{type(base).__name__}"
    make = _family(name, family)
    if not type(given).__module__.startswith("numpyro."):
        raise BayesweightError(
            f"{name}: the prior must be one of numpyro.distributions, not {given!r}."
        )

    owners = {
        key: given if key in ("low", "high") else base for key in inspect.signature(make).parameters
    }
    numbers = {
        key: _number(name, getattr(owner, key))
        for key, owner in owners.items()
        if hasattr(owner, key)
    }
    return _checked(name, make(**numbers))


def _from_text(name: str, text: str) -> Stated:
    """The text is parsed, and never run."""
    refusal = BayesweightError(
        f"{name}: cannot read {text[:80]!r}. Write a number, or as in 'LogNormal(-2.5, 0.5)'."
    )
    try:
        call = ast.parse(text if len(text) < 200 else "", mode="eval").body
        if isinstance(call, ast.Name) and text.casefold() not in (
            "inf",
            "infinity",
            "nan",
            *map(str.casefold, _FAMILIES),
        ):
            return Tied(0.0, text)
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            return stated(name, float(text))
        make = _family(name, call.func.id)
        positional = [_number(name, ast.literal_eval(node)) for node in call.args]
        named = {
            str(item.arg): _number(name, ast.literal_eval(item.value)) for item in call.keywords
        }
        return _checked(name, make(*positional, **named))
    except BayesweightError:
        raise
    except (SyntaxError, ValueError, TypeError, OverflowError):
        raise refusal from None


def in_range(name: str, prior: Stated, link: Link) -> Stated:
    """Cut off the tails that a parameter's range excludes, and refuse a prior that means to go
    there.
    """
    if isinstance(prior, Tied):
        raise BayesweightError(
            f"{name} cannot be tied to {prior.to!r}: only a parameter can, and no effect or spread."
        )
    if isinstance(prior, Constant):
        if not link.low <= prior.value <= link.high:
            raise BayesweightError(
                f"{name} must be {link}, so it cannot be fixed at {prior.value:g}."
            )
        return prior

    # A floor just above 0 is only numerical, and a prior that starts at 0 does not mean to cross
    # it.
    meant = Link(link.kind, min(link.floor, 0.0))
    bounded_outside = any(
        np.isfinite(end) and not meant.low <= end <= meant.high for end in prior.support
    )
    if (
        bounded_outside
        or prior.share_within(meant.low, meant.high) < 1 - NOTICEABLE
        or prior.share_within(link.low, link.high) < 1 - _MOST_BELOW_FLOOR
    ):
        raise BayesweightError(
            f"{name} must be {link}, but {1 - prior.share_within(link.low, link.high):.1%} of its "
            f"prior {prior} lies outside that range. Narrow it, or use a TruncatedNormal or "
            "Uniform within the range."
        )
    return prior.within(link.low, link.high)
