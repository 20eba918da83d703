"""Invalid rows: one error for them all, or a record of those that were left out."""

from collections import Counter

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError
from bayesweight.trials.parsing import Parsed

_SMALL_SHARE = 0.1
_MOST_SHARED = 10


def _remedy(parts: list[Parsed], count: int, on_invalid: str | None) -> str:
    """Dropping is advised only where it would lose little, and would not lose one option's choices."""
    if on_invalid is None:
        return "Correct them, or take them out of the table."
    total = sum(len(part.values) for part in parts)
    answer = parts[0].form.answer_column
    if count == total:
        return "No row is valid, so check columns= and scale=."
    kept = pd.concat([part.values[answer].drop(index=list(part.faults)) for part in parts])
    if count > max(1, _SMALL_SHARE * total) or (parts[0].form.binary and kept.nunique() < 2):
        return (
            f"Leaving out {count / total:.0%} of the rows could bias the results. Check columns= and scale=, name the "
            "codes of missed trials with missing=, or select the trials with where=."
        )
    return "on_invalid='drop' (--on-invalid drop) leaves them out."


def what_they_share(parts: list[Parsed]) -> str:
    """A sentence on the few values of a column, such as a problem's number, that have only invalid rows and all."""
    fields = pd.concat([part.fields for part in parts], ignore_index=True, join="inner")
    wrong = np.concatenate([part.fields.index.isin(list(part.faults)) for part in parts])
    roles = [header for name, header in parts[0].headers.items() if name != "subject"]
    for header, column in fields.drop(columns=roles, errors="ignore").items():
        values = column[wrong].unique()
        if (
            2 * len(values) <= wrong.sum()
            and len(values) <= _MOST_SHARED
            and column.isin(values).sum() == wrong.sum()
        ):
            return f" They are all the rows whose {header!r} is {' or '.join(values)}."
    return ""


def invalid_rows(parts: list[Parsed], on_invalid: str | None) -> pd.DataFrame:
    """`on_invalid` is None where the user has no such option."""
    records = []
    for part in parts:
        if not part.faults:
            continue
        table = part.table
        rows = sorted(part.faults)
        in_file = table.fields.drop(columns=list(table.computed)).loc[rows]
        cells = []
        for texts in in_file.to_numpy():
            cells.append("; ".join(f"{header}={text}" for header, text in zip(in_file, texts)))
        records += [
            (file, table.row_in_file(row), *part.faults[row], text)
            for row, file, text in zip(rows, table.file_of(in_file.index), cells)
        ]
    if records and (
        on_invalid != "drop" or len(records) == sum(len(part.values) for part in parts)
    ):
        places = [
            (f"column {header!r}: " if header else "") + problem
            for _, _, header, problem, _ in records
        ]
        lines = [
            f"  {file}, row {row}{', ' if header else ': '}{place}"
            for (file, row, header, *_), place in zip(records[:5], places)
        ]
        count = "1 invalid row" if len(records) == 1 else f"{len(records):,} invalid rows"
        commonest = Counter(record[2] for record in records).most_common(1)[0][0]
        example = next(place for record, place in zip(records, places) if record[2] == commonest)
        last = f"{count}, as in {example}.{what_they_share(parts)} {_remedy(parts, len(records), on_invalid)}"
        raise BayesweightError(
            "\n".join([count + (":" if len(records) == 1 else ", beginning with:"), *lines, last])
        )
    return pd.DataFrame(records, columns=["file", "row", "column", "problem", "cells"])
