"""What the reader needs to know of a task. Each task fills it in, in its own folder."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError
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
    stimulus_columns: ClassVar[tuple[str, ...]]
    answer_column: ClassVar[str]
    probability_columns: ClassVar[tuple[str, ...]]
    count_columns: ClassVar[tuple[str, ...]] = ()  # Optional in a file.
    # Other headers for our columns, as space-separated header keys.
    synonyms: ClassVar[Mapping[str, str]] = {}
    # These often mean something else, so they count only where nothing better is present.
    last_resort: ClassVar[Mapping[str, str]] = {}
    binary: ClassVar[bool] = False  # The answer is one of two options: 0 for A, 1 for B.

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
