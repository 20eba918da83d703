"""One unit's trials as the arrays that a compiled program takes."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Float, Int

from bayesweight.arrays import Array, Params
from bayesweight.tasks.packing import distinct, extended, padded


class Corners(NamedTuple):
    """By (row, corner): the conditions between which each row lies, its places in each, and their
    weights.
    """

    condition: np.ndarray
    pattern: np.ndarray
    observation: np.ndarray
    weight: np.ndarray


class Spanning(NamedTuple):
    """What ties conditions together.

    A row may lie between conditions, and then has a weighted mean of its probabilities under each.
    An observation may hold rows of several; `observation`, `side` and `design` are given only then.
    """

    condition: Int[Array, "row corner"]
    pattern: Int[Array, "row corner"]
    log_weight: Float[Array, "row corner"]
    times: Float[Array, " row"]
    counts: Float[Array, " observation"]
    # The observation of which each of a condition's own is a part.
    whole: Int[Array, "condition part"]
    observation: Int[Array, " row"] | None = None
    side: Float[Array, " row"] | None = None
    design: Float[Array, "row column"] | None = None

    def between_conditions(self, by_pattern: Array) -> Array:
        """Each distinct row's log probability, from those of each (condition, pattern)."""
        return jax.nn.logsumexp(by_pattern[self.condition, self.pattern] + self.log_weight, axis=1)


def pack_spanning(
    corners: Corners,
    shape: tuple[int, ...],
    design: np.ndarray,
    repeats: tuple[np.ndarray, np.ndarray] | None,
    trials: np.ndarray,
) -> tuple[Spanning, np.ndarray, np.ndarray]:
    """With each row's place among the distinct rows and among the observations.

    `shape` is that of `whole`.
    """
    first, place = distinct(*corners.condition.T, *corners.pattern.T, *corners.weight.T)
    times = np.bincount(place, trials)
    observation = repeats[0] if repeats else place
    rows = {
        "condition": corners.condition,
        "pattern": corners.pattern,
        "log_weight": np.log(corners.weight + 1e-30),
    }
    if repeats:
        rows |= {"observation": observation, "side": repeats[1], "design": design}

    arrays = padded(
        "spanning" if repeats else "patterns",
        0,
        times=times,
        **{name: array[first] for name, array in rows.items()},
    )
    counts = np.ones(observation.max() + 1) if repeats else times
    whole = np.zeros(shape, int)
    whole[corners.condition, corners.observation] = observation[:, None]
    arrays |= padded("gambles" if repeats else "patterns", 32, counts=counts)
    return Spanning(**arrays, whole=whole), place, observation


class PackedTrials(NamedTuple):
    design: Float[Array, "condition column"]
    conditions: Params  # What the likelihood packed, with a leading axis of conditions.
    spanning: Spanning | None = None
    # For each crossed effect, every observation's level. Shaped as `counts`.
    levels: Params | None = None
    offsets: Array | None = None  # What those levels add to every observation.
    traits: Float[Array, " coefficient"] | None = None  # See `Study.traits_of`.

    @property
    def counts(self) -> Any:
        """(condition, observation).

        Observations that span conditions all count as the first one's.
        """
        if not self.spanning:
            return self.conditions["count"]
        return self.spanning.counts[..., None, :]

    def with_offsets(self, offsets: Any) -> "PackedTrials":
        return self._replace(offsets=offsets)

    def under(self, effects: Params) -> "PackedTrials":
        """With the offsets that follow from these values of each crossed effect's levels."""
        if not self.levels:
            return self
        return self.with_offsets(sum(effects[name][places] for name, places in self.levels.items()))

    def levels_of(self, effect: str) -> Any:
        """-1 if these trials lack that effect."""
        return (self.levels or {}).get(effect, np.full(self.counts.shape, -1))

    def of_conditions(self) -> dict[str, Array]:
        """What a likelihood is given, before the axis of conditions is taken off."""
        if self.offsets is None:
            return dict(self.conditions)
        offsets = self.offsets[0][self.spanning.whole] if self.spanning else self.offsets
        return {**self.conditions, "offset": offsets.astype(self.design.dtype)}


class JointTrials(NamedTuple):
    """One person's trials in each study of a joint fit; None where they took no part."""

    design: Float[Array, "1 column"]  # The average over their trials.
    members: tuple[PackedTrials | None, ...]
    traits: Float[Array, " coefficient"] | None = None

    @property
    def counts(self) -> Any:
        return tuple(member and member.counts for member in self.members)

    @property
    def offsets(self) -> Any:
        return tuple(member and member.offsets for member in self.members)

    def with_offsets(self, offsets: Any) -> "JointTrials":
        return self._replace(
            members=tuple(
                member and member.with_offsets(new) for member, new in zip(self.members, offsets)
            )
        )

    def under(self, effects: Params) -> "JointTrials":
        return self._replace(
            members=tuple(member and member.under(effects) for member in self.members)
        )

    def levels_of(self, effect: str) -> Any:
        return tuple(member and member.levels_of(effect) for member in self.members)


UnitTrials: TypeAlias = PackedTrials | JointTrials


def by_name(function: Callable[..., Any], *trials: Any) -> Any:
    """`function(name, *arrays)` for each of the arrays of some packed trials."""

    def named(path: tuple[Any, ...], *arrays: np.ndarray) -> Any:
        return function(getattr(path[-1], "key", None) or path[-1].name, *arrays)

    return jax.tree_util.tree_map_with_path(named, *trials)


def stacked_trials(units: Sequence[Any]) -> Any:
    """With a leading axis of units, each padded to the largest."""

    def stack(name: str, *arrays: np.ndarray) -> np.ndarray:
        shape = np.max([array.shape for array in arrays], axis=0)
        return np.stack([extended(name, array, shape) for array in arrays])

    return by_name(stack, *units)


def padded_alike(units: Sequence[Any]) -> list[Any]:
    """Each padded to the largest of those that have the same arrays."""
    alike: dict[object, list[int]] = {}
    for index, unit in enumerate(units):
        alike.setdefault(jax.tree.structure(unit), []).append(index)
    padded_units = list(units)
    for members in alike.values():
        stacked = stacked_trials([units[index] for index in members])
        for place, index in enumerate(members):
            padded_units[index] = jax.tree.map(itemgetter(place), stacked)
    return padded_units


def without_spare_entries(units: Sequence[Any]) -> list[Any]:
    """Entries are padded so that many studies share a program.

    A hierarchy compiles its own, and every spare one costs.

    Units that had the same shapes still do.
    """
    alike: dict[object, list[int]] = {}
    for index, unit in enumerate(units):
        if unit is not None and "entry_kind" in unit.conditions:
            alike.setdefault(tuple(map(np.shape, jax.tree.leaves(unit))), []).append(index)
    trimmed = list(units)
    for members in alike.values():
        used = max(
            np.count_nonzero(units[index].conditions["entry_used"], axis=1).max()
            for index in members
        )
        for index in members:
            conditions = units[index].conditions
            length = -(-used // 16) * 16
            cut = {
                name: conditions[name][:, :length]
                for name in conditions
                if name == "count" or name.startswith("entry_")
            }
            trimmed[index] = units[index]._replace(conditions={**conditions, **cut})
    return trimmed
