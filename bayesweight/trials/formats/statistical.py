"""The files of Stata, SPSS and R."""

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesweight.trials import limits
from bayesweight.trials.formats.frames import choose_frames, enforce_size, from_frame
from bayesweight.trials.formats.request import Request
from bayesweight.trials.numbers import field_text
from bayesweight.trials.raw import RawTable

_NO_ANSWER = re.compile(
    r"miss|refus|know|skip|time.?(d )?out|too (slow|late)|\bno.? ?(answ|resp|appl)|^(n.?a|dk)$",
    re.I,
)


def _within(code: Any, least: float, most: float) -> bool:
    return not isinstance(code, str) and least <= code <= most


def _labelled(column: pd.Series, labels: Mapping[Any, str]) -> Any:
    """Value labels count as text, in the order of their codes; but those on the points of a scale leave it numbers."""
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
        most = min(limits.LIMITS["rows"], limits.LIMITS["bytes"] // row_bytes) + 1
        frame, about = read(str(copy), row_limit=0 if about.number_rows else most)
    if not about.number_rows or len(frame) == most:
        limits.enforce("bytes", len(frame) * row_bytes, f"{path.name}, unpacked,")
    narrow = [
        name for name, stored_as in about.readstat_variable_types.items() if stored_as == "float"
    ]
    frame = frame.astype(
        {name: "float32" for name in narrow if frame[name].dtype.kind == "f"}
    )  # Others are dates.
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


def _frames_in(value: Any, name: str) -> dict[str, pd.DataFrame]:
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
        for inner_name, frame in _frames_in(member, f"{name}${key}".lstrip("$")).items():
            frames[inner_name] = frame
    return frames


def _without_matrices(columns: Mapping[str, Any]) -> dict[str, Any]:
    """A column may be a matrix, as `scale()` leaves. One that is wider gives name.1, name.2 and so on."""
    flat: dict[str, Any] = {}
    for name, values in columns.items():
        parts = list(np.asanyarray(values).T) if getattr(values, "ndim", 1) == 2 else [values]
        flat |= {
            f"{name}.{number}" if parts[1:] else name: part for number, part in enumerate(parts, 1)
        }
    return flat


class _Classes(dict[Any, Any]):
    """An R object is read as the first of its classes that we know: a tibble as a data frame. rdata would warn."""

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
            limits.enforce("rows", int(state.value[0]), path.name)
            return expand(state)

        return checked

    def labelled(values: Any, attributes: Mapping[str, Any]) -> Any:
        codes: Any = attributes.get("labels")
        names = codes.coords[codes.dims[0]].to_numpy() if hasattr(codes, "coords") else ()
        column = pd.Series(values)
        absent = column.isin(
            np.ravel(attributes.get("na_values", ()))
        )  # The codes that SPSS declares as missing.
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
    return choose_frames(path, _frames_in(value, ""), request)
