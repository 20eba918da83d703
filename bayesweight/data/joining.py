"""`problems=` and `switch=`: stimuli from a second table, and price lists kept as switch points."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesweight.data.codes import unanswered
from bayesweight.data.columns import ROW, SWITCH_LIST, people_of, texts_of
from bayesweight.data.fields import header_key, listed, parse_columns, plain_code
from bayesweight.data.options import Reading
from bayesweight.data.raw import RawTable, StudySize
from bayesweight.errors import BayesweightError, first_few

# `problems`: a second table of stimuli, joined on the columns that it shares with the trials.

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
        shared = {}
        for header, key in keys.items():
            if key in ours and not key.startswith(_NUMBERING):
                shared[header] = ours[key]
        return cls(table, problems, shared)

    @property
    def on(self) -> str:
        return " and ".join(map(repr, self.shared))

    @property
    def stimuli(self) -> list[str]:
        """The problems' headers that the table will get."""
        unshared = (header for header in self.problems.fields if header not in self.shared)
        return [header for header in unshared if not header_key(header).startswith(_NUMBERING)]

    def require_same_lists(self) -> None:
        """Where nothing but a line's number joins the two, a column of lists must be in both or in
        neither.
        """
        if not set(map(header_key, self.shared)) <= {"row", "line"}:
            return
        for holder, other in ((self.table, self.problems), (self.problems, self.table)):
            header = holder.header("list")
            if header and holder.fields[header].nunique() > 1:
                labels = first_few(map(repr, holder.fields[header].unique()), 4)
                raise BayesweightError(
                    f"The labels in column {header!r} of {holder.name} ({labels}) match nothing: "
                    f"{other.name} has no such column, only "
                    f"{first_few(map(repr, other.fields), 20)}. Give both a column {header!r}; "
                    "or, if every label means the same lines, rename it."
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
                f"{self.problems.name}: "
                f"{_shown(self.table, list(self.shared.values()), unmatched)}. Add those "
                "problems, or select the trials with where=."
            )
        return wanted, listed

    def require_unique(self, headers: list[str]) -> None:
        doubled = _keys(self.problems, headers).duplicated()
        if doubled.any():
            shown = _shown(self.problems, headers, doubled.index[doubled])
            names = " and ".join(map(repr, headers))
            raise BayesweightError(
                f"{self.problems.name} lists a {names} more than once: {shown}. If another of its "
                f"columns tells those apart, {self.table.name} needs that column too."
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
            f"{table.name} and {problems.name} share no column to join on. The problems' columns "
            f"are {first_few(map(repr, problems.fields), 20)}. If each person's rows are in the "
            "problems' order, say so as in columns={'row': '#row'}; if they hold the line at "
            "which a person switched, name that with switch=."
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
        for person, rows in table.fields.groupby(people_of(table, options.stated, options.decimal)):
            counts.append((person[-1], len(rows)))
    most = max((count for _, count in counts), default=0)
    short = [f"{label} ({count})" for label, count in counts if count < most]
    if not short:
        return []
    return [
        f"{ROW} joins rows to problems by their position, but not everyone has {most} rows: "
        f"{first_few(short)}. Unless it is their last rows that are absent, later answers go to "
        "the wrong problems. Keep a row for each missed trial, with its answer blank."
    ]


# `switch`: a price list that was kept as the first line at which B was chosen, made into a row for
# each line.

ANSWER = "chose_b"


class _Lines(NamedTuple):
    """The problems' rows, list by list and in each list's order."""

    rows: np.ndarray
    numbers: np.ndarray
    lists: np.ndarray  # The list of each, from 0.

    @classmethod
    def of(cls, join: Join, lists: np.ndarray) -> "_Lines":
        """They have the problems' own numbers, or else their places in each list."""
        problems = join.problems
        header = _numbering(problems)
        if header is None:
            numbers = pd.Series(lists).groupby(lists).cumcount().to_numpy() + 1
        else:
            numbers = pd.to_numeric(problems.fields[header], errors="coerce").to_numpy()
            if np.any(numbers % 1 != 0):
                raise BayesweightError(
                    f"{problems.name}: column {header!r} must number each list's lines."
                )
            join.require_unique([*join.shared, header])
        order = np.lexsort([numbers, lists])
        return cls(
            problems.fields.index.to_numpy()[order], numbers[order].astype(int), lists[order]
        )

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.lists)

    @property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes

    @property
    def first(self) -> np.ndarray:
        return self.numbers[self.starts]

    @property
    def last(self) -> np.ndarray:
        return self.numbers[self.starts + self.sizes - 1]

    def holds(self, lists: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Whether each point is a line of its list, or one past the last."""
        known = pd.MultiIndex.from_arrays([self.lists, self.numbers.astype(float)])
        return np.asarray(
            pd.MultiIndex.from_arrays([lists, points]).isin(known)
            | (points == self.last[lists] + 1)
        )


def _numbering(problems: RawTable) -> str | None:
    return problems.header("row") or problems.header("line")


def _require_a_row_a_list(table: RawTable, sources: list[str]) -> None:
    numbering = _numbering(table)
    if numbering and numbering not in sources and any(map(table.header, ("choseb", "choice"))):
        raise BayesweightError(
            f"{table.name} already has a row for each line, with its choice, so switch= would "
            "give the answers twice. Leave switch= out."
        )


def _require_counting_from_one(lines: _Lines, problems: RawTable, switch: str) -> None:
    """Arithmetic such as n_safe + 1 gives a line's place, which need not be its number."""
    odd = np.flatnonzero((lines.first != 1) | (lines.last != lines.sizes))
    if len(odd):
        raise BayesweightError(
            f"{problems.name} numbers a list's {lines.sizes[odd[0]]} lines from "
            f"{lines.first[odd[0]]} to {lines.last[odd[0]]}, so switch={switch!r} could give a "
            "line's number or its place. Number each list's lines 1, 2, 3 and so on."
        )


def _blame(
    table: RawTable, texts: pd.Series, switch: str, first: np.ndarray, last: np.ndarray
) -> None:
    for (row, text), low, high in zip(texts.items(), first, last):
        table.too_long[row] = (
            f"{switch} is {text[:40]!r}, but the lines are {low} to {high}, and {high + 1} means "
            "never"
        )


def _labels(join: Join) -> list[str]:
    """Of each row's list.

    Those that a person met again are told apart once it is settled who is who.
    """
    return [
        ":".join(keys) or "list"
        for keys in join.table.fields[list(join.shared.values())].to_numpy()
    ]


def expand_switches(
    table: RawTable, problems: RawTable, options: Reading, size: StudySize
) -> pd.Index:
    """Return the problems' rows whose list was answered."""
    assert options.switch
    texts = texts_of(table, "switch", options.switch, options.decimal)
    sources = table.made_from.get(str(texts.name), [str(texts.name)])
    table.require_computed(sources)
    missed = unanswered(table, str(texts.name), sources, listed(options.missing))
    (points,) = parse_columns(
        texts.to_frame(), set(), options.decimal, table.delimiter, table.name
    ).values()

    join = Join.of(table, problems, but=_numbering(problems))
    _require_a_row_a_list(table, sources)
    join.require_same_lists()
    wanted, keys = join.keys()
    place_of = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    lines = _Lines.of(join, np.array([place_of[key] for key in keys]))
    lists = np.array([place_of[key] for key in wanted])
    if texts.name in table.computed:
        _require_counting_from_one(lines, problems, options.switch)

    wrong = ~missed & ~lines.holds(lists, points)
    _blame(table, texts[wrong], options.switch, lines.first[lists[wrong]], lines.last[lists[wrong]])
    # A row with no valid answer stays one row, to be counted as such.
    times = np.where(missed | table.fields.index.isin(list(table.too_long)), 1, lines.sizes[lists])
    join.require_room(int(times.sum()), size)

    if SWITCH_LIST not in table.fields:
        table.add(SWITCH_LIST, _labels(join))

    table.repeat(times)
    within_list = np.arange(times.sum()) - np.repeat(np.cumsum(times) - times, times)
    shown = np.repeat(lines.starts[lists], times) + within_list
    join.add_stimuli(lines.rows[shown])
    chosen = np.where(lines.numbers[shown] >= points.repeat(times), "1", "0")
    table.add(ANSWER, np.where(missed.repeat(times), "", chosen))
    return pd.Index(lines.rows[np.isin(lines.lists, lists)])


def unused_lists(problems: RawTable, used: list[pd.Index]) -> list[str]:
    """The labels that match no answer.

    A line whose label is blank or mistyped would drop out of its list.
    """
    header = problems.header("list")
    if header is None:
        return []
    sizes = problems.fields[header].value_counts(sort=False)
    answered = problems.fields[header].loc[np.concatenate(used)].unique()
    unused = sizes.drop(index=answered)
    strays = [
        label for label, size in unused.items() if not label or size < sizes[answered].min() / 2
    ]
    if strays:
        rows = problems.fields.index[problems.fields[header].isin(strays)]
        raise BayesweightError(
            f"{problems.name}, row {rows[0]}: the list {first_few(map(repr, strays))} matches no "
            "answer, and is blank or has too few lines to be a list. Give every line its list's "
            "label, or take those rows out."
        )
    return list(unused.index)
