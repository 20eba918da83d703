"""MATLAB files up to version 7: structs, cell arrays, matrices and loose vectors."""

import io
import struct
import zlib
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError, first_few
from bayesweight.trials.columns.headers import header_key
from bayesweight.trials.formats.frames import choose_frames, enforce_size
from bayesweight.trials.formats.request import Request
from bayesweight.trials.raw import RawTable

_HEADER = 128
_COMPRESSED = 15
_EXPORT = "Export it with writetable, or save a struct of columns with -v7."


def _measure(path: Path, content: bytes, request: Request) -> None:
    """SciPy unpacks without a limit, so each compressed variable is sized first."""
    tag = struct.Struct("<II" if content[126:128] == b"IM" else ">II")
    start = _HEADER
    while start + tag.size <= len(content):
        kind, size = tag.unpack_from(content, start)
        start += tag.size + size
        if kind == _COMPRESSED:
            request.spend(
                len(
                    zlib.decompressobj().decompress(content[start - size : start], request.room + 1)
                ),
                path,
            )


def _is_field(value: Any) -> bool:
    return np.isscalar(value) or (isinstance(value, np.ndarray) and not value.size)


def _column(values: Any) -> Any:
    if isinstance(values, np.ndarray) and values.dtype != object:
        return values
    return [
        (value if np.isscalar(value) else None) if _is_field(value) else str(value)
        for value in values
    ]


def _is_column(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 1 and len(value) > 1


def _is_matrix(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 2


def _people_axis(labels: np.ndarray, shape: tuple[int, ...]) -> int | None:
    """The way that people run in matrices of this shape, if a matrix or a vector of their labels shows it."""
    if labels.shape == shape:
        return int(pd.Series(labels[:, 0]).nunique() < pd.Series(labels[0]).nunique())
    axes = [axis for axis, length in enumerate(shape) if labels.shape == (length,)]
    return axes[0] if len(axes) == 1 else None


def _by_trial(members: Mapping[str, Any], people: Collection[str]) -> dict[str, Any]:
    """Matrices of people by trials as columns, where another member names the people. So too the vectors that fit."""
    shapes = Counter(member.shape for member in members.values() if _is_matrix(member))
    labels = [
        candidate
        for key, candidate in members.items()
        if header_key(key) in people and isinstance(candidate, np.ndarray)
    ]
    if not shapes or not labels:
        return dict(members)
    shape = max(shapes, key=shapes.__getitem__)
    # Labels that repeat are a column of a table already, beside which a matrix is something else.
    already_by_trial = labels[0].ndim == 1 and pd.Series(labels[0]).nunique() < len(labels[0])
    axis = None if already_by_trial else _people_axis(labels[0], shape)
    if axis is None:
        return dict(members)
    persons = shape[axis]
    trials = shape[1 - axis]

    def column(member: Any) -> Any:
        if _is_matrix(member) and member.shape == shape:
            return np.moveaxis(member, axis, 0).ravel()
        if not _is_column(member) or persons == trials or len(member) not in shape:
            return member
        if len(member) != persons:
            return np.tile(member, persons)
        return np.repeat(member, trials)

    return {key: column(member) for key, member in members.items()}


def _frames_in(value: Any, name: str, people: Collection[str]) -> dict[str, pd.DataFrame]:
    if isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "biufO":
        enforce_size(len(value), value.shape[1], name)
        titled = value.dtype == object and all(isinstance(text, str) for text in value[0])
        headers = value[0] if titled else [f"#{number + 1}" for number in range(value.shape[1])]
        return {
            name: pd.DataFrame(dict(enumerate(map(_column, value[int(titled) :].T)))).set_axis(
                headers, axis=1
            )
        }
    if isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
        parts = [_frames_in(item, name, people) for item in value]
        if all(list(part) == [name] for part in parts):  # An element a person, each with columns.
            return {
                name: pd.concat(
                    [part[name].assign(element=n) for n, part in enumerate(parts, 1)],
                    ignore_index=True,
                )
            }
        return {
            name: pd.DataFrame({key: _column([item[key] for item in value]) for key in value[0]})
        }
    if not isinstance(value, Mapping):
        return {}
    value = _by_trial(value, people)
    frames = {}
    for key, member in value.items():
        for inner_name, frame in _frames_in(member, f"{name}.{key}".lstrip("."), people).items():
            frames[inner_name] = frame
    constants = {key: member for key, member in value.items() if np.isscalar(member)}
    lengths = {len(member) for member in value.values() if _is_column(member)}
    by_length = {}
    for n in sorted(lengths):
        by_length[n] = {
            key: _column(v) for key, v in value.items() if _is_column(v) and len(v) == n
        }
    tables = {n: columns for n, columns in by_length.items() if len(columns) > 1}
    for length, columns in tables.items():
        frames[(name or "variables") + (f"[{length}]" if len(tables) > 1 else "")] = pd.DataFrame(
            columns | constants
        )
    return frames


def read_matlab(path: Path, content: bytes, request: Request) -> list[RawTable]:
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise BayesweightError(f"{path.name} is a MATLAB 7.3 file, which cannot be read. {_EXPORT}")
    _measure(path, content, request)
    loaded = loadmat(io.BytesIO(content), simplify_cells=True)
    frames = _frames_in(
        {name: value for name, value in loaded.items() if not name.startswith("__")},
        "",
        request.people,
    )
    if not frames:
        raise BayesweightError(
            f"{path.name} holds no columns that can be read; a MATLAB table object cannot. {_EXPORT}"
        )
    matrices = {name: frame.shape for name, frame in frames.items() if "#1" in frame}
    named = [name for name in matrices if request.header_score([name.rpartition(".")[2]])]
    if len(named) > 1 and len({matrices[name] for name in named}) == 1:
        raise BayesweightError(
            f"In {path.name}, {first_few(named)} are each {' by '.join(map(str, matrices[named[0]]))}, and nothing "
            "says which way the people run. Add a matrix named subject, or export a table with a row a trial."
        )
    return choose_frames(path, frames, request)
