"""`problems`: a second table of stimuli, joined on the columns that it shares with the trials."""

import pandas as pd

from bayesweight.errors import BayesweightError, first_few
from bayesweight.trials.columns.schema import header_key
from bayesweight.trials.numbers import plain_code
from bayesweight.trials.raw import RawTable


def _keys(table: RawTable, headers: list[str]) -> pd.Series:
    def code(text: str) -> str:
        return plain_code(text).lstrip("0") or text[:1]

    coded = [
        table.fields[header].map({text: code(text) for text in table.fields[header].unique()}) for header in headers
    ]
    return pd.Series(list(zip(*coded)), table.fields.index, dtype=object)


def _shown(table: RawTable, headers: list[str], rows: pd.Index) -> str:
    own = table.fields.loc[rows, headers].drop_duplicates()
    return first_few((f"{'/'.join(texts)!r} (row {table.row_in_file(row)})" for row, *texts in own.itertuples()), 5)


def join_problems(table: RawTable, problems: RawTable) -> None:
    numbering = ("unnamed", "rowname")
    shared = {
        h: own
        for h in problems.fields
        if not header_key(h).startswith(numbering) and (own := table.header(header_key(h)))
    }
    if not shared:
        raise BayesweightError(
            f"{table.name} and {problems.name} share no column to join on. The problems' columns are "
            f"{first_few(map(repr, problems.fields), 20)}."
        )
    if faults := problems.too_long | problems.too_short:
        raise BayesweightError(f"{problems.name}, row {min(faults)}: {faults[min(faults)]}.")
    theirs, ours, on = list(shared), list(shared.values()), " and ".join(map(repr, shared))
    listed, wanted = _keys(problems, theirs), _keys(table, ours)
    if (doubled := listed.duplicated()).any():
        raise BayesweightError(
            f"{problems.name} lists a {on} more than once: {_shown(problems, theirs, listed.index[doubled])}."
        )
    found = wanted.map(dict(zip(listed, listed.index)).get)
    if (unmatched := found.isna()).any():
        raise BayesweightError(
            f"{unmatched.sum():,} rows of {table.name} have a {on} that is not in {problems.name}: "
            f"{_shown(table, ours, wanted.index[unmatched])}. Add those problems, or select the trials with where=."
        )
    for header in problems.fields:
        if header not in shared and not header_key(header).startswith(numbering):
            table.add(header, problems.fields.loc[found, header].to_numpy())
    table.notes.append(f"The stimuli are from {problems.name}, joined on {on}.")
