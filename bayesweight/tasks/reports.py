"""From an intended estimate or price to a recorded one: report noise, and rounding."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array, Params, at_least, like, namespace
from bayesweight.data.table import on_lattice
from bayesweight.parts.parameters import Parameter
from bayesweight.tasks.packing import bucket, padded

# Noise in reporting a share from 0 to 1: constant, in log odds, or both.

# Each kind, with its words for the methods paragraph.
REPORT_NOISES = {
    "constant": "report noise that is even along the scale",
    "log_odds": "report noise in log odds",
    "both": "report noise both even and in log odds",
}
_LEAST_OFFSET = 1e-4  # 0 and 1 can be meant and reported, and have no finite log odds.


def noise_parameters(constant: Parameter, kind: str) -> list[Parameter]:
    in_log_odds = Parameter(f"{constant.name}_log_odds", 0.2, 0.9, "log", 1e-3)
    return {"constant": [constant], "log_odds": [in_log_odds], "both": [constant, in_log_odds]}[
        kind
    ]


class ReportScale(NamedTuple):
    """The scale on which the noise is normal with one sd: the share itself, or log((x + offset) /
    (1 - x + offset)).

    The offset makes the sd of a report motor + motor_log_odds x (1 - x), where that is small.
    """

    sd: Any
    offset: Any = None

    @classmethod
    def of(cls, params: Params) -> "ReportScale":
        tapering = params.get("motor_log_odds")
        if tapering is None:
            return cls(params.get("motor"))
        offset = ((1 + 4 * params.get("motor", 0.0) / tapering) ** 0.5 - 1) / 2 + _LEAST_OFFSET
        return cls(tapering * (1 + 2 * offset), offset)

    def __call__(self, share: Any) -> Array:
        if self.offset is None:
            return share
        odds = (share + self.offset) / (1 - share + self.offset)
        return namespace(odds).log(odds)

    def slope(self, share: Array) -> Array | float:
        if self.offset is None:
            return 1.0
        return 1 / (share + self.offset) + 1 / (1 - share + self.offset)

    def share(self, value: Array) -> Array:
        if self.offset is None:
            return value
        return (1 + 2 * self.offset) / (1 + namespace(value).exp(-value)) - self.offset


# Responses as intervals of an unrecorded continuous answer, and the habit of rounding it.
#
# A response can come about in several ways: as it is, or rounded to one of some coarser steps. Each
# way is an *entry*: an interval, and a kind that says with what probability the person takes that
# way.

_MOST_SPARE = 2048  # Spare patterns are cheap, and another compiled shape is not.


class Entries(NamedTuple):
    pattern: np.ndarray
    kind: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Entries"]) -> "Entries":
        """Concatenate, leaving out empty intervals."""
        pattern, kind, lower, upper = (np.concatenate(column) for column in zip(*parts))
        keep = upper - lower > 1e-11 * np.minimum(np.abs(upper) + np.abs(lower), 1)
        return cls(pattern[keep], kind[keep], lower[keep], upper[keep])

    def where_given(
        self, given: np.ndarray, lower: np.ndarray, upper: np.ndarray, kinds: int
    ) -> "Entries":
        """For the patterns whose interval is `given`, that interval in place of these, whatever the
        habit.
        """
        others = Entries(*(column[~given[self.pattern]] for column in self))
        patterns = np.flatnonzero(given)
        ends = lower[patterns], upper[patterns]
        return self.joined(
            [
                others,
                *(Entries(patterns, np.full(len(patterns), kind), *ends) for kind in range(kinds)),
            ]
        )


def nearest_step(values: Array, step: float) -> np.ndarray:
    """Round half up, whatever the binary representation of a half-way value."""
    return np.floor(values / step + 0.5 + 1e-9)


def recordable(steps: Sequence[float], resolution: float) -> list[float]:
    """The steps whose multiples this resolution can record, and tell from other answers."""
    return [
        step
        for step in steps
        if step > resolution * 1.001 and on_lattice(np.array(step), resolution)
    ]


def rounding_phrase(steps: Sequence[float]) -> str:
    return "a habit of rounding" if steps else "no habit of rounding"


def habit_parameter(step: float) -> Parameter:
    return Parameter(f"round_to_{step:g}", 0.08, 2.0, "logit")


def habit_shares(params: Params, steps: Sequence[float]) -> Array:
    """P(each step), then P(as it is).

    Steps go from coarse to fine, each taking a share of the rest.
    """
    rest = 1.0
    shares = []
    for step in steps:
        share = params[habit_parameter(step).name]
        shares.append(rest * share)
        rest = rest * (1 - share)
    return jnp.stack([*shares, jnp.asarray(rest)])


def rounding_entries(centres: np.ndarray, resolution: float, steps: Sequence[float]) -> Entries:
    """The ways to each pattern's response, with kinds in the order of `habit_shares`."""
    parts = []
    for kind, step in enumerate([*steps, resolution]):
        possible = np.abs(centres / step - np.round(centres / step)) < 1e-6
        patterns = np.flatnonzero(possible | (kind == len(steps)))
        middle = centres[patterns]
        parts.append(
            Entries(patterns, np.full(len(patterns), kind), middle - step / 2, middle + step / 2)
        )
    return Entries.joined(parts)


def pack_entries(
    entries: Entries, counts: np.ndarray, stimuli: int, cheap: bool, **per_entry: np.ndarray
) -> dict[str, np.ndarray]:
    """A `cheap` model compiles quickly and spends its time on the entries, so it gets few spare
    ones.
    """
    return padded(
        "cheap patterns" if cheap else "patterns",
        0 if cheap else min(16 * stimuli, _MOST_SPARE),
        count=counts.astype(float),
        entry_pattern=entries.pattern,
        entry_kind=entries.kind,
        entry_used=np.ones(len(entries.pattern)),
        **per_entry,
    )


def most_entries(name: str, entries: int) -> int:
    if not (name == "count" or name.startswith("entry_")):
        return 0
    return bucket(max(entries, _MOST_SPARE), "patterns")


def log_probability_of_entries(masses: Array, shares: Array, data: Params) -> Array:
    """Sum the entries' probabilities by pattern."""
    # Selecting is faster than indexing, which XLA does not vectorise.
    own_shares = sum(
        jnp.where(data["entry_kind"] == kind, share, 0.0)
        for kind, share in enumerate(like(shares, masses))
    )
    terms = masses * own_shares * data["entry_used"]
    return jnp.log(at_least(jax.ops.segment_sum(terms, data["entry_pattern"], len(terms)), 1e-100))


def round_by_habit(
    rng: np.random.Generator,
    answers: np.ndarray,
    intent: Params,
    resolution: float,
    steps: Sequence[float],
) -> np.ndarray:
    chosen = np.full(answers.shape, resolution)
    for step in reversed(steps):
        chosen[rng.random(answers.shape) < intent[habit_parameter(step).name]] = step
    return np.round(
        np.floor(answers / chosen + 0.5) * chosen, 12 + max(int(-np.log10(resolution)) - 3, 0)
    )
