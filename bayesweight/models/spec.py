"""A model bound to a likelihood: the layout of one subject's coefficients.

It is hashable, and keys compilation.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesweight.arrays import Array, Coefficients, Design, Params, namespace
from bayesweight.errors import require_choice
from bayesweight.models.blocks import Block
from bayesweight.models.covariates import DRIFT
from bayesweight.models.random_effects import ByColumn, Correlated, Independent, RandomEffect
from bayesweight.parts.distributions import LinkNormal, PartialCorrelation, PriorDistribution
from bayesweight.parts.weighting import WeightingModel
from bayesweight.tasks.likelihood import Likelihood, Percepts, RecurringProblems
from bayesweight.tasks.prospects.likelihood import ProspectLikelihood

CORRELATION = "correlation"


class Variate(NamedTuple):
    """Something of a person's that correlates with others: a weighted sum of one block's
    coefficients.
    """

    name: str
    block: str  # Its label; "" if it belongs to another study of a joint fit.
    weights: tuple[float, ...] = (1.0,)  # Their squares sum to 1.


@dataclass(frozen=True)
class Spec:
    """Coefficients are in standard units: without pooling, their prior is N(0, 1)."""

    weighting: WeightingModel
    likelihood: Likelihood
    blocks: tuple[Block, ...]
    # Those that a hierarchy may have.
    crossed: tuple[RandomEffect, ...] = field(default=(), kw_only=True)
    # Of each, in a hierarchy; 0 where it has none.
    level_counts: tuple[int, ...] = field(default=(), kw_only=True)
    # What correlates between people.
    variates: tuple[Variate, ...] = field(default=(), kw_only=True)

    @cached_property
    def size(self) -> int:
        return sum(block.size for block in self.blocks)

    @property
    def bases(self) -> list[Block]:
        return [block for block in self.blocks if block.column is None]

    @property
    def free(self) -> list[Block]:
        return [block for block in self.blocks if not block.fixed]

    @cached_property
    def hyperparameters(self) -> dict[tuple[str, str], PriorDistribution]:
        """What is learned about the group besides its mean, by (block's family, role); partial
        correlations last.
        """
        priors = {}
        for block in self.blocks:
            for role, prior in block.hyperpriors:
                priors[(block.family, role)] = prior
        names = [variate.name for variate in self.variates]
        for row, column in zip(*np.tril_indices(len(names), -1)):
            priors[f"{names[column]}_with_{names[row]}", CORRELATION] = PartialCorrelation(
                len(names) - int(column)
            )
        return priors

    @cached_property
    def people(self) -> RandomEffect:
        """A person's values hold their own deviation from the group, and each of their visits' from
        them.
        """
        places = {key: place for place, key in enumerate(self.hyperparameters)}
        spread_places = []
        for block in self.blocks:
            for _ in range(block.size):
                spread_places.append(places.get((block.family, "spread"), -1))
        spreads = tuple(spread_places)
        priors = tuple(self.hyperparameters.values())
        directions = tuple(map(self.direction, self.variates))
        covariance = (
            Correlated(priors, spreads, directions) if directions else Independent(priors, spreads)
        )
        return RandomEffect("subject", ByColumn("subject"), covariance)

    def direction(self, variate: Variate) -> tuple[float, ...]:
        by_block = (
            variate.weights if block.label == variate.block else (0.0,) * block.size
            for block in self.blocks
        )
        direction: list[float] = []
        for weights in by_block:
            direction.extend(weights)
        return tuple(direction)

    def coefficients_of(self, wanted: Callable[[Block], bool]) -> np.ndarray:
        """A mask."""
        return np.repeat(
            [wanted(block) for block in self.blocks], [block.size for block in self.blocks]
        )

    @property
    def visits(self) -> int:
        """The most that one person has; 1 if they are not modelled."""
        return max(
            Counter(block.family for block in self.blocks if block.of_visit).values(), default=1
        )

    @property
    def fills_cache(self) -> bool:
        return self.weighting.fills_cache

    @property
    def prospects(self) -> ProspectLikelihood | None:
        """The likelihood, if it values gambles."""
        return self.likelihood if isinstance(self.likelihood, ProspectLikelihood) else None

    @property
    def recurring(self) -> RecurringProblems | None:
        """The likelihood, if its problems recur."""
        return self.likelihood if isinstance(self.likelihood, RecurringProblems) else None

    @property
    def binary(self) -> bool:
        """Whether every answer is one of two, and so says little."""
        return self.recurring is not None

    @property
    def crossed_levels(self) -> dict[RandomEffect, int]:
        return {effect: count for effect, count in zip(self.crossed, self.level_counts) if count}

    def prior_scale(self, trials: int) -> np.ndarray:
        scale = np.ones(self.size)
        for block in self.blocks:
            scale[block.span] = (
                trials**-0.5 if block.parameter.shrinks_with_trials else block.widening
            )
        return scale

    def parameters(self, coefficients: Coefficients, design: Design) -> dict[str, Any]:
        """Natural values under a design row. Both arguments may have leading axes."""
        shifts: dict[str, Any] = {}
        sizes = {block.label: block.size for block in self.bases}
        for block in self.blocks:
            if block.column is not None:
                name = block.parameter.name
                value = design[..., block.column]
                effect = block.value(coefficients) * (
                    value[..., None] if block.parameter.terms else value
                )
                missing = (block.parameter.terms or 0) and sizes[name] - block.size
                if missing:
                    effect = namespace(effect).pad(
                        effect, [(0, 0)] * (effect.ndim - 1) + [(0, missing)]
                    )
                shifts[name] = shifts.get(name, 0.0) + effect

        values = {}
        for block in self.bases:
            values[block.label] = _shifted(block, block.of(coefficients), shifts.get(block.label))
        values = self._tied(values)
        if self.prospects:
            for name, factor in self.prospects.stake_factors(values).items():
                values[name] = values.get(name, 1.0) * factor
        return values

    def stake_factor(self, block: Block, coefficients: Coefficients) -> Any:
        """What turns a base block's value into its parameter's, at a stake of 1, on the average
        trial.
        """
        values = self._tied({block.label: block.value(coefficients) for block in self.bases})
        assert self.prospects
        return self.prospects.stake_factors(values)[block.label]

    def _tied(self, values: dict[str, Any]) -> dict[str, Any]:
        return values | {
            block.label: values[block.tied_to] for block in self.bases if block.tied_to
        }

    def in_domain(self, params: Params, domain: str) -> dict[str, Array]:
        """The weighting model's parameters for gains or for losses, under the names that it
        declared.
        """
        return {
            block.declared_name: params[block.parameter.name]
            for block in self.bases
            if not block.of_task and block.domain in ("", domain)
        }

    def percepts(self, params: Params, stimuli: Params) -> Percepts:
        if self.prospects:
            stimuli = self.prospects.weighted_stimuli(params, stimuli)
        return self.weighting.percepts(
            {domain: self.in_domain(params, domain) for domain in self.likelihood.domains}, stimuli
        )

    def addressed(self, key: str, what: str) -> list[Block]:
        """The base blocks that a user's key means: a parameter, in one domain or both, or a whole
        part.
        """
        if key == DRIFT:
            drifting = {False: self.weighting.drifting(), True: self.likelihood.drifting()}
            return [block for block in self.bases if block.declared_name in drifting[block.of_task]]
        meant: dict[str, list[Block]] = {}
        for part, declared in self.weighting.parts().items():
            for block in self.bases:
                if block.declared_name in [item.name for item in declared]:
                    for name in {part, f"{part}_{block.domain}" if block.domain else part}:
                        meant.setdefault(name, []).append(block)
        of_parts = set(meant)
        for block in self.bases:
            if not block.is_trait:
                for name in {*block.names, block.prior_label} - of_parts:
                    meant.setdefault(name, []).append(block)
        require_choice(what, key, sorted(meant))
        return meant[key]


def _shifted(block: Block, standard: Array, shift: Array | None) -> Array:
    if shift is None:
        return block.prior.natural(standard)
    if isinstance(block.prior, LinkNormal):
        return block.prior.natural(standard + shift)
    return block.link.invert(
        block.link.apply(block.prior.natural(standard)) + block.parameter.scale * shift
    )
