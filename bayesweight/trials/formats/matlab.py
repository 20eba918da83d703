"""MATLAB files up to version 7: structs, cell arrays, matrices and loose vectors."""

import io
import struct
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError, first_few
from bayesweight.trials.formats.frames import choose_frames, enforce_size
from bayesweight.trials.formats.request import Request
from bayesweight.trials.raw import RawTable

_HEADER, _COMPRESSED = 128, 15
_EXPORT = "Export it with writetable, or save a struct of columns with -v7."


def _measure(path: Path, content: bytes, request: Request) -> None:
    """SciPy unpacks without a limit, so each compressed variable is sized first."""
    tag, start = struct.Struct("<II" if content[126:128] == b"IM" else ">II"), _HEADER
    while start + tag.size <= len(content):
        kind, size = tag.unpack_from(content, start)
        start += tag.size + size
        if kind == _COMPRESSED:
            request.spend(len(zlib.decompressobj().decompress(content[start - size : start], request.room + 1)), path)


def _is_field(value: Any) -> bool:
    return np.isscalar(value) or (isinstance(value, np.ndarray) and not value.size)


def _column(values: Any) -> Any:
    if isinstance(values, np.ndarray) and values.dtype != object:
        return values
    return [(value if np.isscalar(value) else None) if _is_field(value) else str(value) for value in values]


def _is_column(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 1 and len(value) > 1


def _frames_in(value: Any, name: str) -> dict[str, pd.DataFrame]:
    if isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "biufO":
        enforce_size(len(value), value.shape[1], name)
        titled = value.dtype == object and all(isinstance(text, str) for text in value[0])
        headers = value[0] if titled else [f"#{number + 1}" for number in range(value.shape[1])]
        return {name: pd.DataFrame(dict(enumerate(map(_column, value[int(titled) :].T)))).set_axis(headers, axis=1)}
    if isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
        parts = [_frames_in(item, name) for item in value]
        if all(list(part) == [name] for part in parts):  # An element a person, each with columns.
            return {
                name: pd.concat([part[name].assign(element=n) for n, part in enumerate(parts, 1)], ignore_index=True)
            }
        return {name: pd.DataFrame({key: _column([item[key] for item in value]) for key in value[0]})}
    if not isinstance(value, Mapping):
        return {}
    found = {
        own: frame
        for key, member in value.items()
        for own, frame in _frames_in(member, f"{name}.{key}".lstrip(".")).items()
    }
    constants = {key: member for key, member in value.items() if np.isscalar(member)}
    lengths = {len(member) for member in value.values() if _is_column(member)}
    by_length = {
        n: {key: _column(v) for key, v in value.items() if _is_column(v) and len(v) == n} for n in sorted(lengths)
    }
    tables = {n: columns for n, columns in by_length.items() if len(columns) > 1}
    for length, columns in tables.items():
        found[(name or "variables") + (f"[{length}]" if len(tables) > 1 else "")] = pd.DataFrame(columns | constants)
    return found


def read_matlab(path: Path, content: bytes, request: Request) -> list[RawTable]:
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise BayesweightError(f"{path.name} is a MATLAB 7.3 file, which cannot be read. {_EXPORT}")
    _measure(path, content, request)
    loaded = loadmat(io.BytesIO(content), simplify_cells=True)
    frames = _frames_in({name: value for name, value in loaded.items() if not name.startswith("__")}, "")
    if not frames:
        raise BayesweightError(
            f"{path.name} holds no columns that can be read; a MATLAB table object cannot. {_EXPORT}"
        )
    matrices = {name: own.shape for name, own in frames.items() if "#1" in own}
    named = [name for name in matrices if request.header_score([name.rpartition(".")[2]])]
    if len(named) > 1 and len({matrices[name] for name in named}) == 1:
        raise BayesweightError(
            f"In {path.name}, {first_few(named)} are each {' by '.join(map(str, matrices[named[0]]))}, and nothing "
            "says which way the people run. Export a table with a row a trial and a column for the subject."
        )
    return choose_frames(path, frames, request)
