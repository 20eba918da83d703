"""`switch`: a price list that was kept as the first line at which B was chosen, made into a row for each line."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError, first_few
from bayesweight.trials.columns import derived, missing
from bayesweight.trials.limits import StudySize
from bayesweight.trials.numbers import listed, parse_columns
from bayesweight.trials.options import Reading
from bayesweight.trials.raw import RawTable
from bayesweight.trials.reshape.joining import Join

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
            f"{table.name} already has a row for each line, with its choice, so switch= would give the answers twice. "
            "Leave switch= out."
        )


def _require_counting_from_one(lines: _Lines, problems: RawTable, switch: str) -> None:
    """Arithmetic such as n_safe + 1 gives a line's place, which need not be its number."""
    odd = np.flatnonzero((lines.first != 1) | (lines.last != lines.sizes))
    if len(odd):
        raise BayesweightError(
            f"{problems.name} numbers a list's {lines.sizes[odd[0]]} lines from {lines.first[odd[0]]} to "
            f"{lines.last[odd[0]]}, so switch={switch!r} could give a line's number or its place. "
            "Number each list's lines 1, 2, 3 and so on."
        )


def _blame(
    table: RawTable, texts: pd.Series, switch: str, first: np.ndarray, last: np.ndarray
) -> None:
    for (row, text), low, high in zip(texts.items(), first, last):
        table.too_long[row] = (
            f"{switch} is {text[:40]!r}, but the lines are {low} to {high}, and {high + 1} means never"
        )


def _labels(join: Join) -> list[str]:
    """Of each row's list. Those that a person met again are told apart once it is settled who is who."""
    return [
        ":".join(keys) or "list"
        for keys in join.table.fields[list(join.shared.values())].to_numpy()
    ]


def expand_switches(
    table: RawTable, problems: RawTable, options: Reading, size: StudySize
) -> pd.Index:
    """Return the problems' rows whose list was answered."""
    assert options.switch
    texts = derived.texts_of(table, "switch", options.switch, options.decimal)
    sources = table.made_from.get(str(texts.name), [str(texts.name)])
    table.require_computed(sources)
    missed = missing.unanswered(table, str(texts.name), sources, listed(options.missing))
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

    if derived.SWITCH_LIST not in table.fields:
        table.add(derived.SWITCH_LIST, _labels(join))
    table.repeat(times)
    within_list = np.arange(times.sum()) - np.repeat(np.cumsum(times) - times, times)
    shown = np.repeat(lines.starts[lists], times) + within_list
    join.add_stimuli(lines.rows[shown])
    chosen = np.where(lines.numbers[shown] >= points.repeat(times), "1", "0")
    table.add(ANSWER, np.where(missed.repeat(times), "", chosen))
    return pd.Index(lines.rows[np.isin(lines.lists, lists)])


def unused_lists(problems: RawTable, used: list[pd.Index]) -> list[str]:
    """The labels that match no answer. A line whose label is blank or mistyped would drop out of its list."""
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
            f"{problems.name}, row {rows[0]}: the list {first_few(map(repr, strays))} matches no answer, and is blank "
            "or has too few lines to be a list. Give every line its list's label, or take those rows out."
        )
    return list(unused.index)
