"""Tables that come with types: DataFrames and Parquet files."""

import io
from pathlib import Path

import pandas as pd

from bayesweight.trials import limits
from bayesweight.trials.formats.request import Request, as_members
from bayesweight.trials.numbers import field_text
from bayesweight.trials.raw import RawTable, unique_headers


def enforce_size(rows: int, columns: int, name: str) -> None:
    limits.enforce("rows", rows, name)
    limits.enforce("cells", rows * columns, name)


def choose_frames(path: Path, frames: dict[str, pd.DataFrame], request: Request) -> list[RawTable]:
    chosen = request.choose(
        path, frames, lambda candidate: request.header_score(list(map(str, candidate))) > 1
    )
    tables = {name: from_frame(frame, path.name, path) for name, frame in chosen.items()}
    for table in tables.values():
        table.headerless = all(header.startswith("#") for header in table.fields)
    return as_members(tables)


def from_frame(frame: pd.DataFrame, name: str, path: Path | None) -> RawTable:
    enforce_size(len(frame), frame.shape[1], name)
    levels = [
        level for level in frame.index.names if level is not None and level not in frame.columns
    ]
    if levels:
        frame = frame.reset_index(level=levels)
    typed = frame.set_axis(range(1, len(frame) + 1)).set_axis(
        unique_headers([str(header).strip() for header in frame.columns]), axis=1
    )
    # tolist would widen a float32 0.1 to 0.10000000149, which lies on no response step.
    texts = {}
    for header, column in typed.items():
        texts[header] = [
            field_text(x)
            for x in (column.to_numpy() if column.dtype == "float32" else column.tolist())
        ]
    table = RawTable(name, pd.DataFrame(texts, index=typed.index, dtype=object), path, typed=typed)
    labels = frame.index
    repeated_text = (
        labels.names == [None] and labels.inferred_type == "string" and labels.has_duplicates
    )
    if repeated_text and not levels and "id" not in table.fields:
        table.fields["id"] = (
            labels.to_list()
        )  # Repeated text in an unnamed index: the last resort for subjects.
    return table


def read_parquet(path: Path, content: bytes, request: Request) -> list[RawTable]:
    import pyarrow.parquet

    metadata = pyarrow.parquet.read_metadata(io.BytesIO(content))
    enforce_size(metadata.num_rows, metadata.num_columns, path.name)
    request.spend(
        sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups)), path
    )
    return [from_frame(pd.read_parquet(io.BytesIO(content)), path.name, path)]
