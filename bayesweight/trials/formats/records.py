"""JSON and JSON Lines, as jsPsych and JATOS write them."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from bayesweight.errors import BayesweightError
from bayesweight.trials import limits
from bayesweight.trials.formats.frames import choose_frames, enforce_size
from bayesweight.trials.formats.request import Request
from bayesweight.trials.numbers import field_text
from bayesweight.trials.raw import RawTable

_OPENING = re.compile(r'\s*(\[\s*[\[{]|\{\s*")')
_NOT_SPACE = re.compile(r"\S")
_DEEPEST = 20
_CELLS_A_CONTAINER = 8  # What a list or an object takes in memory.


def is_json(text: str) -> bool:
    return bool(_OPENING.match(text))


def _after_gap(text: str, position: int) -> int:
    following = _NOT_SPACE.search(text, position)
    return following.start() if following else len(text)


def _documents(text: str, name: str) -> Iterator[Any]:
    decoder = json.JSONDecoder()
    position = _after_gap(text, 0)
    while position < len(text):
        try:
            document, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            raise BayesweightError(
                f"{name}, line {error.lineno}: not valid JSON ({error.msg})."
            ) from None
        yield document
        position = _after_gap(text, position)


def _flat(record: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
    """A survey's {"response": {"Q0": 5}} becomes the column response.Q0."""
    if depth > _DEEPEST:
        raise RecursionError
    fields: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            fields |= _flat(value, f"{prefix}{key}.", depth + 1)
        else:
            fields[prefix + key] = json.dumps(value) if isinstance(value, list) else value
    return fields


def _all(values: Any, kind: Any) -> bool:
    return bool(values) and all(isinstance(value, kind) for value in values)


def _tables_in(value: Any, name: str, depth: int = 0) -> dict[str, list[dict[str, Any]]]:
    """Lists of records. Those inside a record, such as a person's trials, inherit its own fields."""
    if depth > _DEEPEST:
        raise RecursionError
    if isinstance(value, list) and _all(
        value, list
    ):  # Often a list a person, who may be named nowhere.
        batched = []
        for n, items in enumerate(value, 1):
            for item in _tables_in(items, name, depth + 1).get(name, []):
                batched.append(item | {"batch": n})
        value = batched
    tables: dict[str, list[dict[str, Any]]] = {}
    if isinstance(value, list) and _all(value, dict):
        tables[name] = value
        nested = []
        for key in value[0]:
            if all(
                isinstance(record.get(key), list) and _all(record[key], dict) for record in value
            ):
                nested.append(key)
        if nested:
            for item in value:
                for inner_name, rows in _tables_in(item, name, depth + 1).items():
                    tables.setdefault(inner_name, []).extend(rows if inner_name != name else ())
    elif isinstance(value, dict):
        shared = {
            key: member for key, member in value.items() if not isinstance(member, list | dict)
        }
        for key, member in value.items():
            inner = _tables_in(member, f"{name}.{key}".lstrip("."), depth + 1)
            inherited = {}
            for inner_key, rows in inner.items():
                inherited[inner_key] = [shared | row for row in rows]
            tables |= inherited
        columns = {key: member for key, member in value.items() if isinstance(member, list)}
        if not tables and len(columns) > 1 and len(set(map(len, columns.values()))) == 1:
            tables[name] = [shared | dict(zip(columns, row)) for row in zip(*columns.values())]
    return tables


def _frame(records: list[dict[str, Any]], name: str) -> pd.DataFrame:
    flat = [_flat(record) for record in records]
    keys: set[str] = set()
    for record in flat:
        keys.update(record)
    enforce_size(len(flat), len(keys), name)
    return pd.DataFrame(flat, dtype=object).infer_objects()


def read_json(path: Path, text: str, request: Request) -> list[RawTable]:
    limits.enforce(
        "cells",
        text.count(",") + _CELLS_A_CONTAINER * (text.count("[") + text.count("{")),
        path.name,
    )
    try:
        documents = list(_documents(text, path.name))
        tables = _tables_in(documents[0], "") if len(documents) == 1 else {}
        frames = {
            name or "records": _frame(rows, path.name)
            for name, rows in (tables or _tables_in(documents, "")).items()
        }
    except RecursionError:
        raise BayesweightError(
            f"{path.name} is nested too deeply to be a table of trials."
        ) from None
    return choose_frames(path, frames, request)


def _record_in(text: str) -> dict[str, str]:
    try:
        record = json.loads(text) if text.startswith('{"') else {}
        return {key: field_text(value) for key, value in _flat(record).items()}
    except (ValueError, RecursionError):
        return {}


def spread_json_fields(table: RawTable) -> None:
    """A CSV may hold {"Q0": 5} in a column named response, which then gives the column response.Q0 too."""
    for header in list(table.fields):
        records = {
            text: _record_in(text)
            for text in table.fields[header].unique()
            if text.startswith('{"')
        }
        all_keys: list[str] = []
        for record in records.values():
            all_keys.extend(record)
        keys = dict.fromkeys(all_keys)
        enforce_size(len(table.fields), table.fields.shape[1] + len(keys), table.name)
        for key in keys:
            if f"{header}.{key}" not in table.fields:
                table.add(
                    f"{header}.{key}",
                    [records.get(text, {}).get(key, "") for text in table.fields[header]],
                )
