"""The value of a gamble, or one's advantage over another, when the weights are noisy.

Every encoded probability has noise of its own. The term whose noise matters most is followed through each
measurement node, and the sum of the others is described by its first moments. One term is therefore exact.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array, Params
from bayesweight.observer.decoder import Decoded, Factors, moments
from bayesweight.tasks.likelihood import Percepts, draw_nodes
from bayesweight.tasks.prospects.gambles import Terms
from bayesweight.tasks.prospects.utility import Utility


def term_arrays(terms: Terms, signs: np.ndarray, levels: np.ndarray) -> dict[str, np.ndarray]:
    """The leading term's stimulus is left to the caller, so that gambles which differ only in it can share a row."""
    stimuli = np.searchsorted(levels, terms.chance).clip(max=len(levels) - 1) * (
        terms.far != terms.near
    )
    return {
        "term_far": terms.far,
        "term_near": terms.near,
        "term_sign": signs,
        "term_stimulus": stimuli[:, 1:],
    }


def steps_of(utility: Utility, data: Params, unit: float = 1.0) -> Array:
    """What each (term, row) adds at a weight of 1. Rows come last, as that is the axis that gets vectorised."""
    return data["term_sign"].T * (
        utility(data["term_far"].T / unit) - utility(data["term_near"].T / unit)
    )


def chance_levels(terms: Terms) -> np.ndarray:
    used = np.unique(terms.chance[terms.far != terms.near])
    return used if len(used) else np.full(1, 0.5)


def _by_domain(percepts: Percepts, is_loss: Array, pick: Callable[[Any], Array]) -> Array:
    """`pick(percept)`, from the percept of each entry's domain."""
    picked = [pick(percept) for percept in percepts.values()]
    return picked[0] if len(picked) == 1 else jnp.where(is_loss, picked[1], picked[0])


class Values(NamedTuple):
    """By packed row, the value is `rest` + `step` x the leading weight, plus noise of `variance`."""

    percepts: Percepts
    is_loss: Array
    step: Array
    rest: Array
    variance: Array | None  # None where there is one term, or the weights have no noise.
    third_moment: Array | None = None

    @classmethod
    def of(cls, steps: Array, percepts: Percepts, data: Params, sure: Array) -> "Values":
        is_loss = data["term_far"].T < 0
        others = data["term_stimulus"].T
        values = cls(percepts, is_loss[0], steps[0], sure, None)
        if not len(others) or not percepts:
            return values
        if not values.noisy:
            means = _by_domain(percepts, is_loss[1:], lambda percept: percept.mean()[others])
            return values._replace(rest=sure + jnp.sum(steps[1:] * means, axis=0))
        place = values.stacked_place(others, is_loss[1:], data)
        mean, variance, third = (
            jnp.sum(steps[1:] ** order * table.take(place, mode="clip"), axis=0)
            for order, table in enumerate(moments(values.decoders), 1)
        )
        return values._replace(rest=sure + mean, variance=variance, third_moment=third)

    @property
    def decoders(self) -> list[Decoded]:
        """One for each domain, or none if the weights have no noise."""
        return [percept for percept in self.percepts.values() if isinstance(percept, Decoded)]

    @property
    def noisy(self) -> bool:
        return bool(self.decoders)

    def stacked_place(self, stimulus: Array, is_loss: Array, data: Params) -> Array:
        """Each stimulus's row in a table that holds those of the `decoders`, one after the other."""
        return stimulus + len(data["p"]) * is_loss if len(self.decoders) > 1 else stimulus

    def mean(self, row: Array | slice, stimulus: Array) -> Array:
        if not self.percepts:  # Nothing but sure amounts.
            return self.rest[row]
        weights = _by_domain(
            self.percepts, self.is_loss[row], lambda percept: percept.mean()[stimulus]
        )
        return self.rest[row] + self.step[row] * weights

    def of_domain(self, pick: Callable[[Any], Array]) -> Array:
        """By row: `pick(percept)`, from the domain of each row's leading term."""
        return _by_domain(self.percepts, self.is_loss, pick)

    def of_leading(self, pick: Callable[[Any], Factors]) -> Factors:
        """By (node, row): `pick(percept)`, from the domain of each row's leading term."""
        of_nodes, of_rows = zip(*map(pick, self.percepts.values()))
        if len(of_rows) > 1:
            of_rows = of_rows[0] * ~self.is_loss, of_rows[1] * self.is_loss
        return Factors(jnp.concatenate(of_nodes), jnp.concatenate(of_rows))

    def log_weights(self, stimulus: Array) -> Factors:
        """Of the nodes, for each row's leading term."""
        first, *others = self.decoders
        if all(decoder.measures_as(first) for decoder in others):
            return first.log_weights(stimulus, smoothed=True)
        return self.of_leading(lambda decoder: decoder.log_weights(stimulus, smoothed=True))

    def at_nodes(self) -> Array:
        """(row, node)."""
        estimates = _by_domain(
            self.percepts, self.is_loss[:, None], lambda percept: percept.estimates
        )
        return self.rest[:, None] + self.step[:, None] * estimates

    def node_weights(self, row: Array | slice, stimulus: Array) -> Array:
        is_loss = self.is_loss[row][:, None]
        return _by_domain(
            self.percepts, is_loss, lambda percept: percept.weights(smoothed=True)[stimulus]
        )

    def drawn_nodes(self, row: Array, stimulus: Array, uniform: Array) -> Array:
        def drawn(percept: Decoded) -> Array:
            return draw_nodes(percept.weights(smoothed=True), stimulus, uniform)

        return _by_domain(self.percepts, self.is_loss[row], drawn)
