"""The one error and the one warning that users see."""

import inspect
import warnings
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from numbers import Integral


class BayesweightError(ValueError):
    """Input that cannot be used. The message names the cause and what settles it."""


class BayesweightWarning(UserWarning):
    """Something to know before trusting a result."""


def _first_outside_caller() -> int:
    level = 1
    frame = inspect.stack(0)[1].frame
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("bayesweight."):
        level = level + 1
        frame = frame.f_back
    return level


def warn(message: str) -> None:
    warnings.warn(message, BayesweightWarning, stacklevel=_first_outside_caller())


def require_choice(what: str, value: object, valid: Collection[str]) -> None:
    """Refuse a value that is not one of the valid names, and list them."""
    if isinstance(value, str) and value in valid:
        return
    close = get_close_matches(str(value), list(valid), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise BayesweightError(f"Unknown {what} {value!r}.{hint} Valid: {', '.join(valid) or 'none'}.")


def require_count(what: str, value: object, least: int = 1) -> None:
    value = (
        value.item() if getattr(value, "shape", None) == () and hasattr(value, "item") else value
    )
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise BayesweightError(f"{what} must be a whole number of at least {least}, not {value!r}.")


def first_few(names: Iterable[object], limit: int = 8) -> str:
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - limit} more" if len(listed) > limit else ""
    return ", ".join(listed[:limit]) + rest
