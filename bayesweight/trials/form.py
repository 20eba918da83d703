"""What the reader needs to know of a task. Each task fills it in, in its own folder."""

from collections.abc import Iterable, Mapping
from copy import copy
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError
from bayesweight.trials.columns import outcomes
from bayesweight.trials.resolution import Resolution
from bayesweight.trials.table import Table


class Accuracy(NamedTuple):
    """Two series that are equal in someone who is perfectly accurate, and how closely the step lets them be."""

    ideal: np.ndarray
    answer: np.ndarray
    slack: np.ndarray


class Kinds(NamedTuple):
    """A table's headers by what their values look like, the likeliest first."""

    choices: list[str]
    probabilities: list[str]
    amounts: list[str]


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
    # Where outcomes are listed one by one: each gamble's (outcome, chance) columns, of which some may be blank.
    listed: tuple[tuple[tuple[str, str], ...], ...] = ()

    def shaped(self, headers: Iterable[str]) -> Self:
        """The form for a table with these headers, which may list each gamble's outcomes."""
        listed = outcomes.listed_columns(self.gambles, self.stimulus_columns, headers)
        if not listed:
            return self
        made, pairs = copy(self), [pair for gamble in listed for pair in gamble]
        made.listed, made.stimulus_columns = listed, tuple(name for pair in pairs for name in pair)
        made.probability_columns = tuple(chance for _, chance in pairs)
        return made

    @property
    def required_columns(self) -> tuple[str, ...]:
        return (*self.stimulus_columns, self.answer_column)

    @property
    def columns(self) -> tuple[str, ...]:
        return ("subject", *self.required_columns, *self.count_columns)

    def resolution(
        self, frame: pd.DataFrame, step: float | None, unit: str | None, scale_points: float
    ) -> Resolution | None:
        """Check a stated step, or infer the coarsest one that holds every answer."""
        if step is not None or unit is not None:
            raise BayesweightError(f"{self.name.capitalize()}s have no resolution or resolution_unit.")
        return None

    def accuracy(self, table: Table) -> Accuracy:
        raise NotImplementedError

    def concerns(self, table: Table) -> list[str]:
        """What looks wrong in the study as a whole, a sentence each."""
        return []

    def doubts(self, frame: pd.DataFrame, headers: Mapping[str, str]) -> list[str]:
        """What suggests that the columns were mapped wrongly, or cannot serve. `headers` are the file's."""
        return []

    def in_words(self, trial: Mapping[str, Any]) -> str:
        return ", ".join(f"{name} {trial[name]:g}" for name in self.required_columns)

    def guess_columns(self, kinds: Kinds) -> dict[str, str] | None:
        """What to try for `columns=`, if a table looks like this task's. Capitals mark what a user must fill in."""
        return None
