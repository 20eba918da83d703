"""How simulated people differ: their true spreads, reliabilities and correlations."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesweight import seeds
from bayesweight.errors import BayesweightError, require_choice
from bayesweight.modeling.blocks import Block
from bayesweight.modeling.correlations import possible_variates, trait_of, with_variates
from bayesweight.modeling.hierarchy import hyper_places
from bayesweight.modeling.layout import hyper_unit
from bayesweight.modeling.spec import Spec
from bayesweight.modeling.study import Study
from bayesweight.trials.levels import as_numbers


def _named(spec: Spec, suffix: str) -> dict[Block, list[str]]:
    """The keys by which each block's spread or reliability may be given, that with a domain first."""
    varying = [block for block, role, _, _ in hyper_places(spec) if role == "spread"]
    if suffix == "reliability":
        reliability_keys = {}
        for varied in varying:
            if varied.of_visit:
                reliability_keys[varied] = [
                    f"{name.removesuffix('_visit')}_{suffix}" for name in varied.names
                ]
        return reliability_keys
    spread_keys = {}
    for varied in varying:
        spread_keys[varied] = [f"{name}_{suffix}" for name in varied.names]
    return spread_keys


def variation_keys(spec: Spec) -> list[str]:
    named: list[list[str]] = []
    for suffix in ("spread", "reliability"):
        named.extend(_named(spec, suffix).values())
    all_keys = []
    for keys in named:
        all_keys.extend(keys)
    return list(dict.fromkeys(all_keys))


def _number(key: object, value: Any, low: float, high: float) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not (np.isfinite(float(value)) and low <= float(value) <= high)
    ):
        raise BayesweightError(f"{key} must be one number from {low:g} to {high:g}, not {value!r}.")
    return float(value)


class Variation(NamedTuple):
    study: Study
    spreads: dict[Block, float]  # As `Fit.summary` gives them.
    reliabilities: dict[str, float]  # By the family of the visits' blocks.

    @classmethod
    def of(cls, study: Study, parameters: Mapping[str, Any]) -> "Variation":
        def given(suffix: str, low: float, high: float) -> dict[Block, float]:
            named = _named(study.spec, suffix).items()
            keys = {}
            for block, names in named:
                keys[block] = next((key for key in names if key in parameters), None)
            return {
                block: _number(key, parameters[key], low, high)
                for block, key in keys.items()
                if key
            }

        shares = {block.family: share for block, share in given("reliability", 0.001, 1).items()}
        return cls(study, given("spread", 0, np.inf), shares)

    @property
    def keys(self) -> list[str]:
        return variation_keys(self.study.spec)

    def sd(self, block: Block) -> float:
        """Of its coefficients around their centre; 0 if no spread was given."""
        return self.spreads[block] / self._unit(block) if block in self.spreads else 0.0

    def _unit(self, block: Block) -> float:
        return hyper_unit(block, "spread", self.study.conditions)

    def visit_sd(self, block: Block, otherwise: np.ndarray) -> Any:
        """Unless told, visits differ as much as people do, whose sds are `otherwise` where they have no spread."""
        share = self.reliabilities.get(block.family)
        stated = [other for other in self.spreads if other.family == block.family]
        if stated:
            if share:
                raise BayesweightError(
                    f"Give {block.family}_spread or {block.parameter.name}_reliability, not both."
                )
            return self.sd(stated[0])
        base = next(
            candidate
            for candidate in self.study.spec.bases
            if candidate.label == block.parameter.name
        )
        of_people = (self.sd(base) or otherwise[base.span][: block.size]) * self._unit(base)
        if share and not np.any(of_people > 1e-12):
            raise BayesweightError(
                f"A reliability needs people who differ. Give {base.label}_spread too."
            )
        return of_people * np.sqrt(1 / (share or 0.5) - 1) / self._unit(block)


def _correlation_factor(names: Sequence[str], pairs: Mapping[tuple[str, ...], Any]) -> np.ndarray:
    matrix = np.eye(len(names))
    for pair, value in pairs.items():
        if len(pair) != 2 or pair[0] == pair[1]:
            raise BayesweightError(
                f"A correlation's key is a pair of names, as in ('gamma', 'age'), not {pair!r}."
            )
        first, second = map(names.index, pair)
        matrix[first, second] = matrix[second, first] = _number(pair, value, -1, 1)
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise BayesweightError(
            "No population has these correlations together, with the rest at 0."
        ) from None


def standard_people(
    study: Study, pairs: Mapping[tuple[str, ...], Any], made_up: Sequence[str], seed: int
) -> tuple[np.ndarray, pd.DataFrame]:
    """Standard normal (subject, coefficient) values that correlate in these `pairs`, and the `made_up` traits."""
    spec = study.spec
    labels = study.trials.subjects
    frame = study.table.frame
    standard = np.array(
        [seeds.stream(seed, "truth", label).standard_normal(spec.size) for label in labels]
    )
    variates = {}
    for pair in pairs:
        for name in pair:
            variates[name] = with_variates(spec, [name], False).variates
    known = [name for name, meant in variates.items() if not meant and name in frame]
    traits = [*known, *made_up]
    parameters = [name for name in variates if name not in [*known, *made_up]]
    for name in parameters:
        if len(variates[name]) != 1:
            require_choice(
                "parameter or column to correlate:", name, [*possible_variates(spec), *traits]
            )
    directions = np.reshape(
        [spec.direction(variates[name][0]) for name in parameters], (len(parameters), spec.size)
    )
    factor = _correlation_factor([*traits, *parameters], pairs)
    before = standard @ directions.T
    drawn = [seeds.stream(seed, "traits", label).standard_normal(len(traits)) for label in labels]
    noise = np.hstack([drawn, before])
    for place, name in enumerate(
        known
    ):  # Traits come first, so that the rest are drawn given those in the design.
        trait = trait_of(name, frame)
        scores = (as_numbers(frame.drop_duplicates("subject")[name]) - trait.median) / trait.scale
        implied = (scores - noise[:, :place] @ factor[place, :place]) / factor[place, place]
        noise[:, place] = np.where(np.isnan(scores), noise[:, place], implied)
    values = noise @ factor.T
    standard += (values[:, len(traits) :] - before) @ directions
    return standard, pd.DataFrame(values[:, len(known) : len(traits)], labels, list(made_up))
