"""Gambles in a standard form and in words, however their outcomes were listed."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayesweight.data.form import AMBIGUITY, MOST_OUTCOMES, pair_names
from bayesweight.data.table import trials_in
from bayesweight.errors import BayesweightError
from bayesweight.parts.parameters import TYPICAL, Parameter
from bayesweight.tasks.base import weighted_median
from bayesweight.tasks.packing import distinct

DOMAINS = ("gain", "loss")
AMBIGUITY_AVERSION = Parameter("ambiguity_aversion", 0.0, 0.75)


class Terms(NamedTuple):
    """A gamble's value is that of what is sure, plus w(chance) (u(far) - u(near)) for each term.

    A term is a step away from zero, with the chance of getting at least that far. Unused ones are
    all 0.
    """

    far: Float[np.ndarray, "row term"]
    near: Float[np.ndarray, "row term"]
    chance: Float[np.ndarray, "row term"]
    shift: Float[np.ndarray, "row term"]  # Of that chance, at an ambiguity aversion of 1.

    @property
    def stimuli(self) -> np.ndarray:
        """Each chance with its shift, as one complex number, so that pairs can be sorted and found."""
        return self.chance + 1j * self.shift

    def ranked(self) -> tuple["Terms", np.ndarray]:
        """The term whose noise matters most first, and no column that is unused throughout; with
        their old places.
        """
        size = np.abs(self.far - self.near) * (self.chance * (1 - self.chance)) ** 0.25
        # Rounded, so that ties stay ties.
        share = size / np.maximum(size.max(axis=1, keepdims=True), 1e-300)
        order = np.argsort(-np.round(share, 11), axis=1, kind="stable")[
            :, : max((size > 0).sum(axis=1).max(), 1)
        ]
        return Terms(*(np.take_along_axis(array, order, axis=1) for array in self)), order

    def probabilities(self) -> dict[str, np.ndarray]:
        return {"gain": self.chance[self.far > 0], "loss": self.chance[self.far < 0]}


class Gambles(NamedTuple):
    """Distinct possible outcomes, best first.

    The worst is repeated, with no chance, to fill the row.
    """

    outcomes: Float[np.ndarray, "row outcome"]
    chances: Float[np.ndarray, "row outcome"]
    shifts: Float[np.ndarray, "row outcome"]  # Of the chances, at an ambiguity aversion of 1.

    @classmethod
    def of(cls, outcomes: np.ndarray, chances: np.ndarray, widths: np.ndarray) -> "Gambles":
        possible = np.nan_to_num(chances) > 0
        order = np.argsort(np.where(possible, -outcomes, np.inf), axis=1, kind="stable")
        outcomes = np.take_along_axis(outcomes, order, axis=1)
        chances = np.take_along_axis(chances, order, axis=1)
        possible = np.take_along_axis(possible, order, axis=1)
        fresh = possible & np.insert(np.diff(outcomes, axis=1) != 0, 0, True, axis=1)
        places = np.cumsum(fresh, axis=1) - 1
        rows = np.arange(len(outcomes))[:, None]
        merged = np.zeros((len(outcomes), max(places.max() + 1, 2)))
        np.add.at(merged, (rows, places), np.where(possible, chances, 0))
        kept = np.full(
            merged.shape, np.where(possible, outcomes, np.inf).min(axis=1, keepdims=True)
        )
        kept[np.nonzero(fresh)[0], places[fresh]] = outcomes[fresh]

        # Levy and colleagues (2010): the averse take up to half the width off the better chance.
        shifts = np.zeros(merged.shape)
        shifts[:, :2] = np.outer(widths * (merged[:, 1] > 0), [-0.5, 0.5]) + 0.0
        return cls(kept + 0.0, np.round(merged / merged.sum(axis=1, keepdims=True), 14), shifts)

    def widened(self, width: int) -> "Gambles":
        more = ((0, 0), (0, width - self.outcomes.shape[1]))
        return Gambles(
            np.pad(self.outcomes, more, "edge"),
            np.pad(self.chances, more),
            np.pad(self.shifts, more),
        )

    @property
    def best(self) -> np.ndarray:
        return self.outcomes[:, 0]

    @property
    def worst(self) -> np.ndarray:
        return self.outcomes[:, -1]

    @property
    def expected_value(self) -> np.ndarray:
        return np.sum(self.outcomes * self.chances, axis=1)

    @property
    def sure(self) -> np.ndarray:
        """The outcome nearest to zero, or 0 where there are both gains and losses."""
        return np.maximum(self.worst, 0) + np.minimum(self.best, 0)

    def chance_of_at_least(self, amounts: np.ndarray) -> np.ndarray:
        """By (row, amount)."""
        return np.sum(
            self.chances[:, None] * (self.outcomes[:, None] >= amounts[..., None]), axis=-1
        )

    def shift_of_at_least(self, amounts: np.ndarray) -> np.ndarray:
        return self._replace(chances=self.shifts).chance_of_at_least(amounts)

    @property
    def terms(self) -> Terms:
        better = self.outcomes[:, :-1]
        worse = self.outcomes[:, 1:]
        reached = np.cumsum(self.chances, axis=1)[:, :-1]
        far = np.hstack([np.maximum(better, 0), np.minimum(worse, 0)])
        near = np.hstack([np.maximum(worse, 0), np.minimum(better, 0)])
        chance = np.round(np.hstack([reached, 1 - reached]), 13).clip(0, 1)
        shifted = np.cumsum(self.shifts, axis=1)[:, :-1]
        shift = np.hstack([shifted, -shifted]) + 0.0
        return Terms(*(np.where(far != near, array, 0.0) for array in (far, near, chance, shift)))


def listed(frame: pd.DataFrame, prefix: str = "") -> tuple[np.ndarray, np.ndarray]:
    """(row, outcome) amounts and chances, as they were read."""
    if f"{prefix}high" in frame:
        first = frame[prefix + "high"].to_numpy(float)
        p = frame[prefix + "p"].to_numpy(float)
        second = frame[prefix + "low"].to_numpy(float)
        return np.column_stack([first, second]), np.column_stack([p, 1 - p])
    pairs = [
        pair for pair in pair_names(prefix, MOST_OUTCOMES) if pair[0] in frame and pair[1] in frame
    ]
    amounts, chances = (frame[list(names)].to_numpy(float) for names in zip(*pairs))
    return amounts, chances


def widths_of(frame: pd.DataFrame, prefix: str = "") -> np.ndarray:
    """Of the range in which each row's chance lies; 0 where it is known."""
    column = frame.get(prefix + AMBIGUITY)
    if column is None or column.dtype.kind != "f":  # An old stored fit may have text by that name.
        return np.zeros(len(frame))
    return np.nan_to_num(column.to_numpy())


def gambles_in(frame: pd.DataFrame, prefixes: Sequence[str]) -> tuple[list[Gambles], np.ndarray]:
    """The gambles of each distinct row, all equally wide; and each row's place among them."""
    given = [(*listed(frame, prefix), widths_of(frame, prefix)) for prefix in prefixes]
    arrays: list[np.ndarray] = []
    for gamble in given:
        arrays.extend(gamble)
    first, place = distinct(*np.nan_to_num(np.column_stack(arrays)).T)
    options = [Gambles.of(*(array[first] for array in gamble)) for gamble in given]
    return [
        option.widened(max(other.outcomes.shape[1] for other in options)) for option in options
    ], place


def needs_of(gambles: Sequence[Gambles]) -> tuple[str, ...]:
    """The weighting domains and utility parameters that problems made of these gambles call on."""
    far = np.hstack([gamble.terms.far for gamble in gambles])
    best = np.max([gamble.best for gamble in gambles], axis=0)
    worst = np.min([gamble.worst for gamble in gambles], axis=0)
    is_needed = {
        "gain": far > 0,
        "loss": far < 0,
        "alpha_gain": best > 0,
        "alpha_loss": worst < 0,
        "loss_aversion": (best > 0) & (worst < 0),
        AMBIGUITY_AVERSION.name: np.hstack([gamble.shifts for gamble in gambles]) != 0,
    }
    return tuple(name for name, present in is_needed.items() if present.any())


def typical_stake(frame: pd.DataFrame, prefixes: Sequence[str]) -> float:
    """The median size of the outcomes, other than 0, of the problems that set gains against losses."""
    gambles, place = gambles_in(frame, prefixes)
    amounts = np.hstack([np.where(gamble.chances > 0, gamble.outcomes, 0.0) for gamble in gambles])[
        place
    ]
    used = (amounts != 0) & ((amounts.max(axis=1) > 0) & (amounts.min(axis=1) < 0))[:, None]
    if not used.any():
        return 0.0
    return weighted_median(np.abs(amounts[used]), trials_in(frame)[np.nonzero(used)[0]])


def largest_outcome(gambles: Sequence[Gambles]) -> float:
    return float(max(np.abs(gamble.outcomes).max() for gamble in gambles)) or 1.0


def prior_stakes(
    stakes: Mapping[str, float], statements: Collection[str]
) -> tuple[tuple[str, float], ...]:
    """The parameters whose prior is at a typical stake, with that stake.

    One stated by its plain name is at 1.
    """
    for name in stakes:
        if name in statements and name + TYPICAL in statements:
            raise BayesweightError(
                f"State {name}, which is at a stake of 1, or {name}{TYPICAL}, and not both."
            )
    return tuple(
        (name, stake) for name, stake in stakes.items() if stake and name not in statements
    )


# Gambles in words, and the doubts about them that pricing and choice share.


def gamble_in_words(trial: Mapping[str, Any], prefix: str = "") -> str:
    (amounts,), (chances,) = listed(pd.DataFrame([trial]), prefix)
    pairs = [(x, p) for x, p in zip(amounts, chances) if p > 0]
    if len({x for x, _ in pairs}) == 1:
        return f"{pairs[0][0]:g} for sure"
    (width,) = widths_of(pd.DataFrame([trial]), prefix)
    *first, (last, _) = pairs
    words = []
    for amount, p in first:
        chance = f"{p - width / 2:.3g} to {p + width / 2:.3g}" if width else f"{p:.3g}"
        words.append(f"{amount:g} with chance {chance}")
    return ", ".join(words) + (f", else {last:g}" if last else "")


def unsigned_losses(
    frame: pd.DataFrame, headers: Mapping[str, str], outcomes: Iterable[str]
) -> list[str]:
    doubts = []
    for name in outcomes:
        header = headers.get(name, "")
        if (
            re.search("loss|lose", header, re.IGNORECASE)
            and frame[name].min() >= 0 < frame[name].max()
        ):
            doubts.append(
                f"{name} is read from {header!r}, which is never negative, so it counts as a gain. "
                f"If it holds the sizes of losses, use columns={{{name!r}: '-{header}'}}."
            )
    return doubts


def one_probability(gambles: Iterable[Gambles]) -> list[str]:
    reached = np.concatenate(
        [np.cumsum(gamble.chances, axis=1).ravel() for gamble in gambles]
    ).round(12)
    levels = np.unique(reached[reached < 1])
    if len(levels) != 1:
        return []
    return [
        f"Every gamble has the probability {levels[0]:g}, and one probability cannot show a "
        "weighting curve."
    ]
