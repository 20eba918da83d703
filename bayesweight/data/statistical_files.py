"""The files of Stata, SPSS, R and MATLAB."""

import io
import re
import struct
import tempfile
import zlib
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesweight.data.fields import field_text, header_key
from bayesweight.data.raw import LIMITS, RawTable, enforce_limit
from bayesweight.data.tabulating import Request, choose_frames, enforce_size, from_frame
from bayesweight.errors import BayesweightError, first_few

# The files of Stata, SPSS and R.

_NO_ANSWER = re.compile(
    r"miss|refus|know|skip|time.?(d )?out|too (slow|late)|\bno.? ?(answ|resp|appl)|^(n.?a|dk)$",
    re.I,
)


def _within(code: Any, least: float, most: float) -> bool:
    return not isinstance(code, str) and least <= code <= most


def _labelled(column: pd.Series, labels: Mapping[Any, str]) -> Any:
    """Value labels count as text, in the order of their codes; but those on the points of a scale
    leave it numbers.
    """
    values = sorted(column.dropna().unique())
    plain = [value for value in values if value not in labels]
    if len(plain) > 2 and pd.api.types.is_numeric_dtype(column):
        low = plain[0]
        high = plain[-1]
        least = max(2 * low - high, 0 if low >= 0 else -np.inf)
        most = 2 * high - low
        labels = {
            code: text
            for code, text in labels.items()
            if _NO_ANSWER.search(text) or not _within(code, least, most)
        }
    texts = {value: labels.get(value, field_text(value)) for value in values}
    if not set(texts) & set(labels):
        return column
    return pd.Categorical(column.map(texts), list(dict.fromkeys(texts.values())))


def _through_readstat(kind: str, path: Path, content: bytes, request: Request) -> list[RawTable]:
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"table.{kind}")
        copy.write_bytes(content)
        about = read(str(copy), metadataonly=True)[1]
        enforce_size(about.number_rows or 0, about.number_columns, path.name)
        row_bytes = max(sum(about.variable_storage_width.values()), 1)
        request.spend(max((about.number_rows or 0) * row_bytes - len(content), 0), path)
        # A compressed file need not declare its rows, so no more are read than would be refused.
        most = min(LIMITS["rows"], LIMITS["bytes"] // row_bytes) + 1
        frame, about = read(str(copy), row_limit=0 if about.number_rows else most)

    if not about.number_rows or len(frame) == most:
        enforce_limit("bytes", len(frame) * row_bytes, f"{path.name}, unpacked,")
    narrow = [
        name for name, stored_as in about.readstat_variable_types.items() if stored_as == "float"
    ]
    # Others are dates.
    frame = frame.astype({name: "float32" for name in narrow if frame[name].dtype.kind == "f"})
    frame = frame.assign(
        **{
            name: _labelled(frame[name], labels)
            for name, labels in about.variable_value_labels.items()
        }
    )
    return [from_frame(frame, path.name, path)]


def read_stata(path: Path, content: bytes, request: Request) -> list[RawTable]:
    return _through_readstat("dta", path, content, request)


def read_spss(path: Path, content: bytes, request: Request) -> list[RawTable]:
    return _through_readstat("sav", path, content, request)


def _r_frames(value: Any, name: str) -> dict[str, pd.DataFrame]:
    if isinstance(value, pd.DataFrame):
        return {name: value.reset_index(drop=True)}
    members = (
        value.items()
        if isinstance(value, Mapping)
        else enumerate(value, 1)
        if isinstance(value, list)
        else ()
    )
    frames = {}
    for key, member in members:
        for inner_name, frame in _r_frames(member, f"{name}${key}".lstrip("$")).items():
            frames[inner_name] = frame
    return frames


def _without_matrices(columns: Mapping[str, Any]) -> dict[str, Any]:
    """A column may be a matrix, as `scale()` leaves.

    One that is wider gives name.1, name.2 and so on.
    """
    flat: dict[str, Any] = {}
    for name, values in columns.items():
        parts = list(np.asanyarray(values).T) if getattr(values, "ndim", 1) == 2 else [values]
        flat |= {
            f"{name}.{number}" if parts[1:] else name: part for number, part in enumerate(parts, 1)
        }
    return flat


class _Classes(dict[Any, Any]):
    """An R object is read as the first of its classes that we know: a tibble as a data frame. rdata
    would warn.
    """

    def get(self, name: Any, default: Any = None) -> Any:
        def construct(value: Any, attributes: Mapping[str, Any]) -> Any:
            attempts = (
                self[kind](value, attributes) for kind in attributes["class"] if kind in self
            )
            return next((attempt for attempt in attempts if attempt is not NotImplemented), value)

        return construct


def read_r(path: Path, content: bytes, request: Request) -> list[RawTable]:
    import rdata

    def bounded(expand: Any) -> Any:
        def checked(state: Any) -> Any:  # R stores 1:n as three numbers.
            enforce_limit("rows", int(state.value[0]), path.name)
            return expand(state)

        return checked

    def labelled(values: Any, attributes: Mapping[str, Any]) -> Any:
        codes: Any = attributes.get("labels")
        names = codes.coords[codes.dims[0]].to_numpy() if hasattr(codes, "coords") else ()
        column = pd.Series(values)
        # The codes that SPSS declares as missing.
        absent = column.isin(np.ravel(attributes.get("na_values", ())))
        if "na_range" in attributes:
            absent |= column.between(*attributes["na_range"])
        return _labelled(
            column.mask(absent),
            dict(zip(codes.to_numpy().tolist(), map(str, names))) if len(names) else {},
        )

    def data_frame(columns: Any, attributes: Mapping[str, Any]) -> Any:
        flat = _without_matrices(columns) if isinstance(columns, Mapping) else columns
        return rdata.conversion.DEFAULT_CLASS_MAP["data.frame"](flat, attributes)

    compact = {
        kind: bounded(make) if kind.startswith(b"compact") else make
        for kind, make in rdata.parser.DEFAULT_ALTREP_MAP.items()
    }
    known = {**rdata.conversion.DEFAULT_CLASS_MAP, "data.frame": data_frame}
    known["haven_labelled"] = lambda *given: pd.array(labelled(*given))
    extension = ".rda" if content.startswith(b"RD") else ".rds"
    parsed = rdata.parser.parse_data(content, altrep_constructor_dict=compact, extension=extension)
    value = rdata.conversion.convert(
        parsed, _Classes(known), default_encoding=request.encoding or "utf-8"
    )
    return choose_frames(path, _r_frames(value, ""), request)


# MATLAB files up to version 7: structs, cell arrays, matrices and loose vectors.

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
    """The way that people run in matrices of this shape, if a matrix or a vector of their labels
    shows it.
    """
    if labels.shape == shape:
        return int(pd.Series(labels[:, 0]).nunique() < pd.Series(labels[0]).nunique())
    axes = [axis for axis, length in enumerate(shape) if labels.shape == (length,)]
    return axes[0] if len(axes) == 1 else None


def _by_trial(members: Mapping[str, Any], people: Collection[str]) -> dict[str, Any]:
    """Matrices of people by trials as columns, where another member names the people.

    So too the vectors that fit.
    """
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


def _matlab_frames(value: Any, name: str, people: Collection[str]) -> dict[str, pd.DataFrame]:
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
        parts = [_matlab_frames(item, name, people) for item in value]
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
        for inner_name, frame in _matlab_frames(
            member, f"{name}.{key}".lstrip("."), people
        ).items():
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
    frames = _matlab_frames(
        {name: value for name, value in loaded.items() if not name.startswith("__")},
        "",
        request.people,
    )
    if not frames:
        raise BayesweightError(
            f"{path.name} holds no columns that can be read; a MATLAB table object cannot. "
            f"{_EXPORT}"
        )

    matrices = {name: frame.shape for name, frame in frames.items() if "#1" in frame}
    named = [name for name in matrices if request.header_score([name.rpartition(".")[2]])]
    if len(named) > 1 and len({matrices[name] for name in named}) == 1:
        raise BayesweightError(
            f"In {path.name}, {first_few(named)} are each "
            f"{' by '.join(map(str, matrices[named[0]]))}, and nothing says which way the people "
            "run. Add a matrix named subject, or export a table with a row a trial."
        )
    return choose_frames(path, frames, request)
