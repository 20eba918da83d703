"""What the likelihoods of prices and of choices share: the value of a gamble under noisy weights."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesweight.arrays import Array, Params, namespace
from bayesweight.data.form import AMBIGUITY
from bayesweight.parts.decoder import Decoded, Factors, moments
from bayesweight.parts.parameters import TYPICAL, Parameter
from bayesweight.tasks.likelihood import Likelihood, Percepts, draw_nodes
from bayesweight.tasks.prospects.gambles import AMBIGUITY_AVERSION, Gambles, Terms
from bayesweight.tasks.prospects.utility import LOSS_AVERSION, UTILITIES, Utility

# The value of a gamble, or one's advantage over another, when the weights are noisy.
#
# Every encoded probability has noise of its own. The term whose noise matters most is followed
# through each measurement node, and the sum of the others is described by its first moments. One
# term is therefore exact.


def term_arrays(terms: Terms, signs: np.ndarray, levels: np.ndarray) -> dict[str, np.ndarray]:
    """The leading term's stimulus is left to the caller, so that gambles which differ only in it
    can share a row.
    """
    stimuli = np.searchsorted(levels, terms.stimuli).clip(max=len(levels) - 1) * (
        terms.far != terms.near
    )
    return {
        "term_far": terms.far,
        "term_near": terms.near,
        "term_sign": signs,
        "term_stimulus": stimuli[:, 1:],
    }


def steps_of(utility: Utility, data: Params, unit: float = 1.0) -> Array:
    """What each (term, row) adds at a weight of 1.

    Rows come last, as that is the axis that gets vectorised.
    """
    return data["term_sign"].T * (
        utility(data["term_far"].T / unit) - utility(data["term_near"].T / unit)
    )


def stimulus_levels(terms: Terms) -> np.ndarray:
    """The distinct `Terms.stimuli`."""
    used = np.unique(terms.stimuli[terms.far != terms.near])
    return used if len(used) else np.full(1, 0.5 + 0j)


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


@dataclass(frozen=True, kw_only=True)
class ProspectLikelihood(Likelihood):
    utility: str
    needs: tuple[str, ...]  # The domains and the parameters of utility that the gambles call on.
    typical_stake: float  # Of the problems that set gains against losses; 0 if there are none.
    largest: float  # The size of the largest outcome.
    prior_stakes: tuple[tuple[str, float], ...]
    # False in stored fits for which a column such as ``ambiguity`` was the user's own.
    reads_widths: bool = False

    @property
    def is_ambiguous(self) -> bool:
        return AMBIGUITY_AVERSION.name in self.needs

    def as_read(self, frame: pd.DataFrame) -> pd.DataFrame:
        if self.reads_widths:
            return frame
        return frame.drop(columns=[name for name in frame if name.endswith(AMBIGUITY)])

    def stimulus_arrays(self, levels: np.ndarray) -> dict[str, np.ndarray]:
        shifts = {"p_shift": levels.imag} if self.is_ambiguous else {}
        return {"p": levels.real} | shifts

    def weighted_stimuli(self, params: Params, stimuli: Params) -> Params:
        """With the chances that this person weights, given their attitude to ambiguity."""
        if not self.is_ambiguous:
            return stimuli
        shifted = stimuli["p"] + params[AMBIGUITY_AVERSION.name] * stimuli["p_shift"]
        return {**stimuli, "p": jnp.clip(shifted, 0, 1)}

    def taste_parameters(self) -> tuple[Parameter, ...]:
        return self.utility_parameters() + ((AMBIGUITY_AVERSION,) if self.is_ambiguous else ())

    def require_utilities(self, gambles: Iterable[Gambles]) -> None:
        for gamble in gambles:
            UTILITIES[self.utility].require_defined(gamble.worst)

    def utility_of(self, params: Params) -> Utility:
        return UTILITIES[self.utility].of(params).in_study(self.largest)

    def utility_parameters(self) -> tuple[Parameter, ...]:
        by_sign = {"alpha_gain", "alpha_loss"} & set(self.needs)
        shape = UTILITIES[self.utility].parameters(by_sign or ["alpha"])
        return *shape, *([LOSS_AVERSION] if LOSS_AVERSION.name in self.needs else [])

    def unneeded(self, needs: Collection[str]) -> set[str]:
        """The domains and parameters that trials with only these `needs` have no bearing on."""
        lacking = set(self.needs) - set(needs)
        kind = UTILITIES[self.utility]
        names = {
            item.name for item in set(kind.parameters(self.needs)) - set(kind.parameters(needs))
        }
        return lacking | names | {f"{name}_per_unit" for name in names}

    def probabilities(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """The probabilities that these trials put to each domain's weighting function."""
        raise NotImplementedError

    def uninformed(self, frame: pd.DataFrame) -> set[str]:
        """The domains and parameters on which these trials have no bearing."""
        raise NotImplementedError

    def uncovered(self, frame: pd.DataFrame) -> list[str]:
        """What these trials call on that the task, as the study settled it, lacks."""
        raise NotImplementedError

    def drifting(self) -> set[str]:
        return super().drifting() - {item.name for item in self.taste_parameters()}

    def stakes(self) -> dict[str, float]:
        """For each parameter that depends on the unit of money: the stake at which its prior is
        stated, unless 1.
        """
        return dict(self.prior_stakes)

    def size_of(self, params: Params, amount: float) -> Array:
        """The size of one amount's utility, for each of any number of draws."""
        some = next(value for value in params.values() if hasattr(value, "dtype"))
        return self.utility_of(params).size(namespace(some).asarray(amount, some.dtype))

    def _aversion_at(self, params: Params, stake: float) -> Array:
        return self.size_of(params, -stake) / self.size_of(params, stake)

    def stake_factors(self, params: Params) -> dict[str, Array]:
        """What turns each of those into its value at a stake of 1, which is what the likelihood
        takes.
        """
        stake = self.stakes().get(LOSS_AVERSION.name)
        if not stake:
            return {}
        return {
            LOSS_AVERSION.name: 1 / self._aversion_at({**params, LOSS_AVERSION.name: 1.0}, stake)
        }

    def derived(self, params: Params) -> dict[str, Array]:
        """Loss aversion at a stake of 1 trades off with the utility's curvature, and at the typical
        one it does not.
        """
        known = self.typical_stake and LOSS_AVERSION.name in params
        typical = (
            {LOSS_AVERSION.name + TYPICAL: self._aversion_at(params, self.typical_stake)}
            if known
            else {}
        )
        return self.utility_of(params).derived(params) | typical

    def phrases(self, noisy_weights: bool) -> list[str]:
        theory = "cumulative prospect theory (Tversky & Kahneman, 1992)"
        ambiguity = "ambiguous chances lowered in proportion to their range (Levy et al., 2010)"
        return [f"{theory} with {UTILITIES[self.utility].phrase}"] + [ambiguity] * self.is_ambiguous
