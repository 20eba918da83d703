"""The reading options that `check` and `fit` share: from flags, and from a TOML file."""

import inspect
import tomllib
from pathlib import Path
from typing import Any

from bayesweight.errors import BayesweightError, require_choice
from bayesweight.files import as_path


def pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    split = [text.partition("=") for text in given or []]
    if not all(key and value for key, _, value in split) or len({key for key, _, _ in split}) < len(
        split
    ):
        raise BayesweightError(
            f"{flag} takes NAME=VALUE, once for each name; got {', '.join(given or [])}."
        )
    return {key.strip(): value.strip() for key, _, value in split}


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(as_path(path).read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise BayesweightError(f"{path} is not valid TOML: {error}") from None


def beside(path: Path, name: str) -> Path:
    """A file that a TOML file names, which is relative to it."""
    return as_path(path).parent / as_path(name)


def _scale(given: list[str] | None) -> Any:
    if given and len(given) == 1 and "=" not in given[0]:
        return given[0]
    try:
        stated = pairs("--scale", given).items()
        return {
            name: tuple(map(float, text.split(":"))) if ":" in text else text
            for name, text in stated
        }
    except ValueError:
        raise BayesweightError(
            "--scale takes percent, proportion, p=percent or response=1:7."
        ) from None


def _where(given: list[str] | None) -> dict[str, list[str]]:
    wanted: dict[str, list[str]] = {}
    for text in given or []:
        ((key, values),) = pairs("--where", [text]).items()
        wanted.setdefault(key, []).extend(value.strip() for value in values.split(","))
    return wanted


def _option_names() -> list[str]:
    from bayesweight.tasks.catalogue import read_trials

    return list(inspect.signature(read_trials).parameters)[1:]


def checked_options(options: dict[str, Any], path: Path) -> dict[str, Any]:
    """Reading options that come from a TOML file."""
    for key in options:
        require_choice(f"option in {path}:", key, _option_names())
    problems = options.get("problems")
    if isinstance(problems, str) and beside(path, problems).exists():
        return options | {"problems": beside(path, problems)}
    return options


def reading_options(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `read_trials`. A flag wins over the file, entry by entry."""
    options = (
        checked_options(read_toml(given["reading"]), given["reading"]) if given["reading"] else {}
    )
    flags = {name: given.get(name) for name in _option_names()}
    flags |= {
        "columns": pairs("--column", given["column"]),
        "scale": _scale(given["scale"]),
        "where": _where(given["where"]),
    }
    flags |= {
        name: given[name][0] for name in ("a_label", "b_label") if len(given[name] or ()) == 1
    }
    codes = []
    for text in given["missing"] or []:
        for code in text.split(","):
            codes.append(code.strip())

    flags["missing"] = codes
    for name, value in flags.items():
        if value not in (None, {}, []):
            both = isinstance(value, dict) and isinstance(options.get(name), dict)
            options[name] = options[name] | value if both else value
    return options
