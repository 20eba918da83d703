"""The models and studies that a command names: with flags, or in a TOML line-up."""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from bayesweight.cli.reading import beside, checked_options, pairs, read_toml
from bayesweight.data.table import Trials
from bayesweight.errors import BayesweightError
from bayesweight.files import file_name
from bayesweight.models.model import OPTION_NAMES, Model, model, weighting_of
from bayesweight.parts.observer import Observer
from bayesweight.tasks.catalogue import read_trials

_OF_OBSERVERS = ("decoder", "cells", "nodes")


class Entry(NamedTuple):
    model: Model
    shared: tuple[str, ...] = ()  # What it has in common across studies.


def _tables(path: Path, kind: str) -> list[dict[str, Any]]:
    content = read_toml(path)
    are_tables = []
    for tables in content.values():
        are_tables.append(
            isinstance(tables, list) and all(isinstance(entry, dict) for entry in tables)
        )
    listed = all(are_tables)
    if not listed or not {"model"} <= set(content) <= {"model", "study"}:
        raise BayesweightError(
            f"{path} must hold [[model]] tables, each with a name and any options; and otherwise "
            "only [[study]] tables."
        )
    return list(content.get(kind, []))


def read_lineup(path: Path) -> list[tuple[str, Entry]]:
    lineup = []
    for number, entry in enumerate(_tables(path, "model"), 1):
        label = entry.pop("label", None)
        shared = entry.pop("shared", [])
        try:
            if not isinstance(shared, list) or not all(isinstance(key, str) for key in shared):
                raise BayesweightError('shared is a list, as in ["encoding"].')
            described = model(**entry)
        except BayesweightError as error:
            raise BayesweightError(f"{path}, model {number}: {error}") from None
        lineup.append(
            (
                str(label or f"{described}{' sharing ' * bool(shared)}{', '.join(shared)}"),
                Entry(described, (*shared,)),
            )
        )
    return lineup


def listed_studies(path: Path | None) -> list[tuple[str, dict[str, Any]]]:
    """Each one's name, and its files and reading options."""
    entries = _tables(path, "study") if path else []
    if not all({"name", "files"} <= set(entry) for entry in entries):
        raise BayesweightError(f"In {path}, give each [[study]] a name and its files.")
    return [(str(entry.pop("name")), entry) for entry in entries]


def model_flags(given: dict[str, Any]) -> dict[str, Any]:
    """The options of `model`, from the flags of the same names."""
    flags = {key: given.get(key) for key in [*OPTION_NAMES, "cells", "nodes"]}
    with suppress(TypeError, ValueError):  # A decoder is a name or a number.
        flags["decoder"] = float(given["decoder"])
    for key in ("heuristics", "correlated"):
        names = []
        for text in given[key] or []:
            for name in text.split(","):
                names.append(name.strip())
        flags[key] = names or None
    flags["correlated"] = flags["correlated"] == ["all"] or flags["correlated"]
    formulas = pairs("--formula", [text.replace("~", "=~", 1) for text in given["formula"] or []])
    return flags | {"formulas": formulas, "parameters": pairs("--parameter", given["parameter"])}


def _flagged(names: list[str], options: dict[str, Any]) -> list[Model]:
    """What only observers have goes to those among the models, if there are any."""
    observers = [name for name in names if isinstance(weighting_of(model(name)), Observer)] or names
    rest = {key: value for key, value in options.items() if key not in _OF_OBSERVERS}
    return [model(name, **(options if name in observers else rest)) for name in names]


def chosen_models(
    names: list[str], lineup: Path | None, flags: dict[str, Any], shared: list[str]
) -> dict[str, Entry]:
    options = {key: value for key, value in flags.items() if value not in (None, {})}
    if lineup:
        for key in [*options, *(["shared"] if shared else [])]:
            flag = {"formulas": "formula", "parameters": "parameter"}.get(
                key, key.replace("_", "-")
            )
            raise BayesweightError(
                f"--{flag} goes with --model. In a line-up, give each model its {key}."
            )
    flagged = _flagged(names or ([] if lineup else ["FreeP+FreeE"]), options)
    labelled = [(item.name, Entry(item, (*shared,))) for item in flagged] + (
        read_lineup(lineup) if lineup else []
    )
    if len(dict(labelled)) < len(labelled) or not labelled:
        raise BayesweightError(
            "Name at least one model, and each once; in a line-up, label = '...' tells two apart."
        )
    return dict(labelled)


# The studies of one run: the files on the command line, and any that are fitted jointly with them.


def _described(entry: dict[str, Any], path: Path) -> Trials:
    """Files are relative to the TOML file that names them."""
    files = entry.pop("files", None)
    files = [files] if isinstance(files, str) else files
    if not isinstance(files, list) or not files or not all(isinstance(name, str) for name in files):
        raise BayesweightError(
            f'{path} must name the study\'s files, as in files = ["prices.csv"].'
        )
    return read_trials([str(beside(path, name)) for name in files], **checked_options(entry, path))


def chosen_studies(
    files: list[str], options: dict[str, Any], joint: list[str] | None, lineup: Path | None
) -> dict[str, Trials]:
    """The files on the command line are named by their task."""
    if options and not files:
        raise BayesweightError(
            "Reading flags go with FILE. In a line-up, give each [[study]] its own options."
        )
    named = [(trials.task, trials) for trials in ([read_trials(files, **options)] if files else [])]
    for name, path in pairs("--joint", joint).items():
        named.append(
            (
                name,
                _described(read_toml(Path(path)), Path(path))
                if path.endswith(".toml")
                else read_trials(path),
            )
        )

    named += [(name, _described(entry, lineup)) for name, entry in listed_studies(lineup) if lineup]
    if not named:
        raise BayesweightError("Name the data: FILE..., or [[study]] tables in the line-up.")
    if len({file_name(name).casefold() for name, _ in named}) < len(named):
        raise BayesweightError(
            f"Give each study its own name; these are {', '.join(name for name, _ in named)}."
        )
    return dict(named)
