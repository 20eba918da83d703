"""`problems`: a second table of stimuli, joined on the columns that it shares with the trials."""

from typing import NamedTuple

import pandas as pd
from numpy.typing import ArrayLike

from bayesweight.errors import BayesweightError, first_few
from bayesweight.trials.columns import derived
from bayesweight.trials.columns.headers import header_key
from bayesweight.trials.limits import StudySize
from bayesweight.trials.numbers import plain_code
from bayesweight.trials.options import Reading
from bayesweight.trials.raw import RawTable

_NUMBERING = ("unnamed", "rowname")  # What pandas and R call the row numbers that they write.


def _keys(table: RawTable, headers: list[str]) -> pd.Series:
    def code(text: str) -> str:
        return plain_code(text).lstrip("0") or text[:1]

    coded = []
    for header in headers:
        coded.append(
            table.fields[header].map({text: code(text) for text in table.fields[header].unique()})
        )
    return pd.Series(
        list(zip(*coded)) or [()] * len(table.fields), table.fields.index, dtype=object
    )


def _shown(table: RawTable, headers: list[str], rows: pd.Index) -> str:
    distinct = table.fields.loc[rows, headers].drop_duplicates()
    return first_few(
        (
            f"{'/'.join(texts)!r} (row {table.row_in_file(row)})"
            for row, *texts in distinct.itertuples()
        ),
        5,
    )


class Join(NamedTuple):
    table: RawTable
    problems: RawTable
    shared: dict[str, str]  # From the problems' headers to the table's.

    @classmethod
    def of(cls, table: RawTable, problems: RawTable, but: str | None = None) -> "Join":
        faults = problems.too_long | problems.too_short
        if faults:
            raise BayesweightError(f"{problems.name}, row {min(faults)}: {faults[min(faults)]}.")
        keys = {header: header_key(header) for header in problems.fields if header != but}
        ours = {
            header_key(header): header
            for header in table.fields.columns[::-1]
            if header not in table.computed
        }
        return cls(
            table,
            problems,
            {
                h: ours[key]
                for h, key in keys.items()
                if key in ours and not key.startswith(_NUMBERING)
            },
        )

    @property
    def on(self) -> str:
        return " and ".join(map(repr, self.shared))

    @property
    def stimuli(self) -> list[str]:
        """The problems' headers that the table will get."""
        unshared = (header for header in self.problems.fields if header not in self.shared)
        return [header for header in unshared if not header_key(header).startswith(_NUMBERING)]

    def require_same_lists(self) -> None:
        """Where nothing but a line's number joins the two, a column of lists must be in both or in neither."""
        if not set(map(header_key, self.shared)) <= {"row", "line"}:
            return
        for holder, other in ((self.table, self.problems), (self.problems, self.table)):
            header = holder.header("list")
            if header and holder.fields[header].nunique() > 1:
                labels = first_few(map(repr, holder.fields[header].unique()), 4)
                raise BayesweightError(
                    f"The labels in column {header!r} of {holder.name} ({labels}) match nothing: {other.name} has no "
                    f"such column, only {first_few(map(repr, other.fields), 20)}. Give both a column {header!r}; or, "
                    "if every label means the same lines, rename it."
                )

    def require_room(self, rows: int, size: StudySize) -> None:
        size.add(
            rows,
            self.table.fields.shape[1] + len(self.stimuli),
            f"{self.table.name}, with its problems,",
        )

    def keys(self) -> tuple[pd.Series, pd.Series]:
        """The table's and the problems'."""
        wanted = _keys(self.table, list(self.shared.values()))
        listed = _keys(self.problems, list(self.shared))
        unmatched = wanted.index[~wanted.map(set(listed).__contains__).astype(bool)]
        if len(unmatched):
            raise BayesweightError(
                f"In {len(unmatched):,} of the rows of {self.table.name}, the {self.on} is not in "
                f"{self.problems.name}: {_shown(self.table, list(self.shared.values()), unmatched)}. Add those "
                "problems, or select the trials with where=."
            )
        return wanted, listed

    def require_unique(self, headers: list[str]) -> None:
        doubled = _keys(self.problems, headers).duplicated()
        if doubled.any():
            shown = _shown(self.problems, headers, doubled.index[doubled])
            names = " and ".join(map(repr, headers))
            raise BayesweightError(
                f"{self.problems.name} lists a {names} more than once: {shown}. If another of its columns tells those "
                f"apart, {self.table.name} needs that column too."
            )

    def add_stimuli(self, rows: ArrayLike) -> None:
        """From one of the problems' rows for each of the table's."""
        for header in self.stimuli:
            self.table.add(header, self.problems.fields.loc[rows, header].to_numpy())
            self.table.joined.append(header)
        self.table.notes.append(
            f"The stimuli are from {self.problems.name}{f', joined on {self.on}' * bool(self.on)}."
        )


def join_problems(table: RawTable, problems: RawTable, size: StudySize) -> None:
    join = Join.of(table, problems)
    if not join.shared:
        raise BayesweightError(
            f"{table.name} and {problems.name} share no column to join on. The problems' columns are "
            f"{first_few(map(repr, problems.fields), 20)}. If each person's rows are in the problems' order, say so as "
            "in columns={'row': '#row'}; if they hold the line at which a person switched, name that with switch=."
        )
    join.require_same_lists()
    join.require_room(len(table.fields), size)
    join.require_unique(list(join.shared))
    wanted, listed = join.keys()
    join.add_stimuli(wanted.map(dict(zip(listed, listed.index)).get))


def uneven_rows(tables: list[RawTable], options: Reading) -> list[str]:
    """Where rows are joined by their position, one that is absent shifts all that follow it."""
    counts = []
    for table in tables:
        for person, rows in table.fields.groupby(
            derived.people_of(table, options.stated, options.decimal)
        ):
            counts.append((person[-1], len(rows)))
    most = max((count for _, count in counts), default=0)
    short = [f"{label} ({count})" for label, count in counts if count < most]
    if not short:
        return []
    return [
        f"{derived.ROW} joins rows to problems by their position, but not everyone has {most} rows: "
        f"{first_few(short)}. Unless it is their last rows that are absent, later answers go to the wrong problems. "
        "Keep a row for each missed trial, with its answer blank."
    ]
