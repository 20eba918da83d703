"""A model bound to a likelihood: the layout of one subject's coefficients. It is hashable, and keys compilation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesweight.arrays import Array, Coefficients, Design, Params
from bayesweight.errors import BayesweightError, require_choice
from bayesweight.modeling.conditions import Conditions
from bayesweight.parameters import Parameter
from bayesweight.tasks.likelihood import Likelihood, Percepts
from bayesweight.weighting.base import WeightingModel


@dataclass(frozen=True)
class Block:
    """A run of coefficients: a parameter's base value, or the effect of one design column on it."""

    parameter: Parameter
    declared_name: str
    domain: str
    of_task: bool
    start: int
    column: int | None = None
    column_name: str = ""
    between: bool = False

    @property
    def size(self) -> int:
        return self.parameter.terms or 1

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def label(self) -> str:
        return self.parameter.name + (f":{self.column_name}" if self.column is not None else "")

    def of(self, coefficients: Coefficients) -> Any:
        return coefficients[..., self.span if self.parameter.terms else self.start]


@dataclass(frozen=True)
class Spec:
    """Coefficients are in standard units: without pooling, their prior is N(0, 1)."""

    weighting: WeightingModel
    likelihood: Likelihood
    blocks: tuple[Block, ...]
    widening: float

    @cached_property
    def size(self) -> int:
        return sum(block.size for block in self.blocks)

    @property
    def bases(self) -> list[Block]:
        return [block for block in self.blocks if block.column is None]

    def prior_scale(self, trials: int) -> np.ndarray:
        scale = np.full(self.size, self.widening)
        for block in self.blocks:
            if block.parameter.shrinks_with_trials:
                scale[block.span] = trials**-0.5
        return scale

    def parameters(self, coefficients: Coefficients, design: Design) -> dict[str, Any]:
        """Natural values under a design row. Both arguments may have leading axes."""
        standard = {block.parameter.name: block.of(coefficients) for block in self.bases}
        for block in self.blocks:
            if block.column is not None:
                name, value = block.parameter.name, design[..., block.column]
                effect = block.of(coefficients) * (value[..., None] if block.parameter.terms else value)
                standard[name] = standard[name] + effect
        return {block.parameter.name: block.parameter._natural(standard[block.parameter.name]) for block in self.bases}

    def in_domain(self, params: Params, domain: str) -> dict[str, Array]:
        """The weighting model's parameters for gains or for losses, under the names that it declared."""
        return {
            block.declared_name: params[block.parameter.name]
            for block in self.bases
            if not block.of_task and block.domain in ("", domain)
        }

    def percepts(self, params: Params, stimuli: Params) -> Percepts:
        return {
            domain: self.weighting.percept(self.in_domain(params, domain), stimuli)
            for domain in self.likelihood.domains
        }

    def addressed(self, key: str, what: str) -> list[Block]:
        """The base blocks that a user's key means: a parameter, in one domain or both, or a whole part."""
        parts = {name: [item.name for item in part] for name, part in self.weighting.parts().items() if part}
        names = [name for block in self.bases for name in (block.declared_name, block.parameter.name)]
        require_choice(what, key, list(dict.fromkeys([*parts, *names])))
        meant = parts.get(key, [key])
        return [block for block in self.bases if block.declared_name in meant or block.parameter.name == key]


def build_spec(weighting: WeightingModel, likelihood: Likelihood, conditions: Conditions, widening: float) -> Spec:
    blocks: list[Block] = []

    def add(block: Block) -> None:
        blocks.append(replace(block, start=sum(earlier.size for earlier in blocks)))

    shared = weighting.shared_between_domains()
    for item in weighting.parameters() if likelihood.domains else ():
        for domain in ("",) if item.name in shared else likelihood.domains:
            add(
                Block(
                    replace(item, name=f"{item.name}_{domain}") if domain else item,
                    item.name,
                    domain,
                    False,
                    0,
                )
            )
    for item in likelihood.parameters():
        add(Block(item, item.name, "", True, 0))
    bases = Spec(weighting, likelihood, tuple(blocks), widening)
    for column, (key, name, between) in enumerate(zip(conditions.keys, conditions.names, conditions.between)):
        for block in bases.addressed(key, "parameter in formulas"):
            add(replace(block, column=column, column_name=name, between=between))
    labels = [block.label for block in blocks]
    if repeated := {label for label in labels if labels.count(label) > 1}:
        raise BayesweightError(f"The model declares {', '.join(sorted(repeated))} twice.")
    return Spec(weighting, likelihood, tuple(blocks), widening)
