"""Choice problems in a standard form, whichever way round they were shown."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesweight.tasks.packing import distinct
from bayesweight.tasks.prospects.gambles import Gambles, Terms, gambles_in, largest_outcome

OPTIONS = ("a_", "b_")


class Problems(NamedTuple):
    """The distinct problems of some trials, with their options in a standard order."""

    first: Gambles
    second: Gambles
    number: np.ndarray  # Of each trial's problem.
    swapped: np.ndarray  # Whether each trial showed the second option as A.

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Problems":
        gambles, place = gambles_in(frame, OPTIONS)
        a, b = (np.stack(gamble, axis=-1).reshape(len(gamble.best), -1) for gamble in gambles)
        swapped = (a - b)[np.arange(len(a)), np.argmax(a != b, axis=1)] > 0
        ordered = np.where(swapped[:, None], b, a), np.where(swapped[:, None], a, b)
        kept, number = distinct(*np.hstack(ordered).T)
        first, second = (
            Gambles(option[kept, ::3], option[kept, 1::3], option[kept, 2::3]) for option in ordered
        )
        return cls(first, second, number[place], swapped[place])

    @property
    def options(self) -> list[Gambles]:
        return [self.first, self.second]

    def terms(self) -> tuple[Terms, np.ndarray]:
        """Those of the second option's advantage over the first, with their signs."""
        terms, places = Terms(*map(np.hstack, zip(self.first.terms, self.second.terms))).ranked()
        return terms, np.where(places < self.first.terms.far.shape[1], -1.0, 1.0)

    def keys(self) -> list[str]:
        """What tells each problem from any other, in any study."""
        pairs = [np.stack(gamble, axis=-1) for gamble in self.options]
        keys = []
        for both in zip(*pairs):
            parts = []
            for option in both:
                is_ambiguous = option[:, 2].any()
                parts.append(option[option[:, 1] > 0, : 2 + is_ambiguous].tobytes())
            keys.append(b"|".join(parts).hex())
        return keys

    def amounts(self) -> np.ndarray:
        """The distinct outcomes of both options, worst first.

        The best is repeated to fill the row.
        """
        outcomes = np.sort(np.hstack([gamble.outcomes for gamble in self.options]))
        repeated = np.pad(np.diff(outcomes) == 0, [(0, 0), (1, 0)])
        return np.sort(np.where(repeated, outcomes[:, -1:], outcomes))[
            :, : max((~repeated).sum(axis=1).max(), 2)
        ]

    def lead_of_second(self, amounts: np.ndarray) -> np.ndarray:
        """In the chance of getting at least each amount."""
        return np.round(
            self.second.chance_of_at_least(amounts) - self.first.chance_of_at_least(amounts), 13
        )

    def doubt_about_lead(self, amounts: np.ndarray) -> np.ndarray:
        """How far ambiguity could move that lead, either way."""
        return np.abs(
            self.second.shift_of_at_least(amounts) - self.first.shift_of_at_least(amounts)
        )

    def dominated(self) -> np.ndarray:
        """By trial: whether one option is at least as likely as the other to reach every amount."""
        lead = self.lead_of_second(self.amounts())
        doubt = self.doubt_about_lead(self.amounts())
        second_dominates = np.all(lead - doubt > -1e-12, axis=1)
        first_dominates = np.all(lead + doubt < 1e-12, axis=1)
        return np.asarray(second_dominates | first_dominates)[self.number]

    def advantage_of_b(self) -> np.ndarray:
        """In expected value, as a share of the largest outcome, by trial."""
        largest = largest_outcome(self.options)
        advantage = np.round(
            (self.second.expected_value - self.first.expected_value) / largest, 12
        )[self.number]
        return np.where(self.swapped, -advantage, advantage)
