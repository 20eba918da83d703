"""What the reader needs to know of a task. Each task fills it in, in its own folder."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from copy import copy
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from bayesweight.data.fields import header_key
from bayesweight.data.table import Resolution, Table
from bayesweight.errors import BayesweightError

# Gambles whose outcomes are listed one by one, in the columns x1, p1, x2, p2 and so on.

AMBIGUITY = "ambiguity"
MOST_OUTCOMES = 32
SUM_TOLERANCE = 1e-3  # Enough for thirds and sevenths written to four places.


def pair_names(prefix: str, count: int) -> tuple[tuple[str, str], ...]:
    return tuple((f"{prefix}x{number}", f"{prefix}p{number}") for number in range(1, count + 1))


def listed_columns(
    prefixes: Sequence[str], plain: Sequence[str], headers: Iterable[str]
) -> tuple[tuple[tuple[str, str], ...], ...]:
    """Each gamble's (outcome, chance) columns; nothing where the table has two-outcome gambles in
    `plain` columns.
    """
    keys = set(map(header_key, headers))

    def numbers(prefix: str, letter: str) -> set[int]:
        matches = (
            re.fullmatch(rf"{header_key(prefix)}{letter}([1-9]\d{{0,3}})", key) for key in keys
        )
        return {int(match[1]) for match in matches if match}

    counts = []
    for prefix in prefixes:
        amounts = numbers(prefix, "x")
        chances = numbers(prefix, "p")
        if 1 not in amounts & chances:
            return ()
        counts.append(max(amounts | chances))

    # In pricing x1 and x2 also name the two outcomes that go with a plain p.
    two_outcomes = (
        all(header_key(f"{prefix}p") in keys for prefix in prefixes) and max(counts, default=0) < 3
    )
    if two_outcomes or set(map(header_key, plain)) <= keys:
        return ()
    if max(counts, default=0) > MOST_OUTCOMES:
        raise BayesweightError(
            f"A gamble may have up to {MOST_OUTCOMES} outcomes, and these columns list "
            f"{max(counts)}."
        )
    return tuple(pair_names(prefix, count) for prefix, count in zip(prefixes, counts))


class Accuracy(NamedTuple):
    """Two series that are equal in someone who is perfectly accurate, and how closely the step lets
    them be.
    """

    ideal: np.ndarray
    answer: np.ndarray
    slack: np.ndarray


class Kinds(NamedTuple):
    """A table's headers by what their values look like, the likeliest first."""

    choices: list[str]
    probabilities: list[str]
    amounts: list[str]


class Fault(NamedTuple):
    rows: np.ndarray
    column: str
    problem: str


MOST_COUNTED = 1_000_000_000
NOT_A_COUNT = f"is not a count from 1 to {MOST_COUNTED:,}"


def is_count(values: np.ndarray) -> np.ndarray:
    return (values >= 1) & (values <= MOST_COUNTED) & (values == np.floor(values))


class Recording:
    """Another way to record a task's answers, in other columns than its `answer_column`."""

    columns: ClassVar[tuple[str, ...]]  # In a file.
    # A row is unanswered if all of those are blank, and any one of them may be.
    answering: ClassVar[tuple[str, ...]]
    # Those that are read as probabilities are: in percent or as proportions.
    rates: ClassVar[tuple[str, ...]] = ()
    # Those that may be infinite, each with a pattern for its sign.
    open_ends: ClassVar[Mapping[str, str]] = {}

    def settle(self, values: pd.DataFrame) -> tuple[list[Fault], list[str]]:
        """Add the answer column to these numbers, in which a blank is NaN. Return the faults, and
        any doubts.
        """
        raise NotImplementedError

    def agrees(self, values: pd.DataFrame, answers: np.ndarray) -> np.ndarray:
        """Whether each settled row bears out the answer that another column gives."""
        raise NotImplementedError

    def check_missing(self, missed: Mapping[str, pd.Series]) -> None:
        """Refuse codes of missed trials that could be answers.

        `missed` has the fields that were taken for none.
        """


class Form:
    name: ClassVar[str]
    stimulus_columns: tuple[str, ...]
    answer_column: ClassVar[str]
    probability_columns: tuple[str, ...]
    count_columns: ClassVar[tuple[str, ...]] = ()  # Optional in a file.
    # Other headers for our columns, as space-separated header keys.
    synonyms: ClassVar[Mapping[str, str]] = {}
    # These often mean something else, so they count only where nothing better is present.
    last_resort: ClassVar[Mapping[str, str]] = {}
    binary: ClassVar[bool] = False  # The answer is one of two options: 0 for A, 1 for B.
    gambles: ClassVar[tuple[str, ...]] = ()  # The prefix of each gamble's columns.
    # Where outcomes are listed one by one: each gamble's (outcome, chance) columns, of which some
    # may be blank.
    listed: tuple[tuple[tuple[str, str], ...], ...] = ()

    recordings: ClassVar[tuple[Recording, ...]] = ()
    recording: Recording | None = None

    def shaped(self, headers: Iterable[str], stated: Collection[str] = ()) -> Self:
        """The form for a table with these headers, which may list outcomes, or record answers in
        another way.
        """
        form = copy(self)
        headers = [*headers, *stated]
        form.recording = (
            None if self.answer_column in stated else self._recording_in(headers, stated)
        )
        listed = listed_columns(self.gambles, self.stimulus_columns, headers)
        if listed:
            pairs: list[tuple[str, str]] = []
            for gamble in listed:
                pairs.extend(gamble)
            form.listed = listed
            listed_names: list[str] = []
            for pair in pairs:
                listed_names.extend(pair)
            form.stimulus_columns = tuple(listed_names)
            form.probability_columns = tuple(chance for _, chance in pairs)
        return form

    def _recording_in(self, headers: list[str], stated: Collection[str]) -> Recording | None:
        """Beside a column of plain answers, only headers that are spelled just as ours count."""
        keys = set(map(header_key, headers))
        plain = keys & {
            header_key(self.answer_column),
            *self.synonyms.get(self.answer_column, "").split(),
        }
        for recording in sorted(self.recordings, key=lambda other: other.columns[-1] not in stated):
            if all(
                name in headers if plain else header_key(name) in keys for name in recording.columns
            ):
                return recording
        return None

    @property
    def answer_columns(self) -> tuple[str, ...]:
        return self.recording.columns if self.recording else (self.answer_column,)

    @property
    def rate_columns(self) -> tuple[str, ...]:
        return self.recording.rates if self.recording else ()

    @property
    def required_columns(self) -> tuple[str, ...]:
        return (*self.stimulus_columns, *self.answer_columns)

    @property
    def width_columns(self) -> tuple[str, ...]:
        """For each gamble, the width of the range in which its chance lies. They are optional."""
        return tuple(prefix + AMBIGUITY for prefix in self.gambles)

    @property
    def optional_columns(self) -> tuple[str, ...]:
        return (*self.count_columns, *self.width_columns)

    @property
    def columns(self) -> tuple[str, ...]:
        return ("subject", *self.required_columns, *self.optional_columns)

    @property
    def reserved(self) -> set[str]:
        """The names that mean something in a frame of trials, so that no other column may have
        them.
        """
        marks = (recording.columns[-1] for recording in self.recordings)
        return {*self.columns, *type(self).stimulus_columns, self.answer_column, *marks}

    def resolution(
        self, frame: pd.DataFrame, step: float | None, unit: str | None, scale_points: float
    ) -> Resolution | None:
        """Check a stated step, or infer the coarsest one that holds every answer."""
        if step is not None or unit is not None:
            raise BayesweightError(
                f"{self.name.capitalize()}s have no resolution or resolution_unit."
            )
        return None

    def accuracy(self, table: Table) -> Accuracy:
        raise NotImplementedError

    def concerns(self, table: Table) -> list[str]:
        """What looks wrong in the study as a whole, a sentence each."""
        return []

    def doubts(self, frame: pd.DataFrame, headers: Mapping[str, str]) -> list[str]:
        """What suggests that the columns were mapped wrongly, or cannot serve.

        `headers` are the file's.
        """
        return []

    def with_lists(self, frame: pd.DataFrame, detect: bool) -> tuple[pd.DataFrame, list[str]]:
        """With a label for rows that make one answer together, as given or as it may `detect`; and
        notes on that.
        """
        return frame, []

    def remarks(self, frame: pd.DataFrame) -> list[str]:
        """Notes on how these trials will be taken."""
        return []

    def in_words(self, trial: Mapping[str, Any]) -> str:
        return ", ".join(f"{name} {trial[name]:g}" for name in self.required_columns)

    def guess_columns(self, kinds: Kinds) -> dict[str, str] | None:
        """What to try for `columns=`, if a table looks like this task's.

        Capitals mark what a user must fill in.
        """
        return None
