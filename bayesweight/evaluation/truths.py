"""Simulated people: from true values, spreads and correlations to their coefficients."""

from collections.abc import Mapping, Sequence
from functools import cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesweight import seeds
from bayesweight.data.levels import as_numbers
from bayesweight.errors import BayesweightError, require_choice
from bayesweight.models.binding import possible_variates, trait_of, with_variates
from bayesweight.models.blocks import Block
from bayesweight.models.hierarchy import curve_count, fine_terms, hyper_places, scaling
from bayesweight.models.layout import hyper_unit, keys_of, natural_unit
from bayesweight.models.random_effects import Offsets, RandomEffect
from bayesweight.models.spec import Spec
from bayesweight.models.study import Study
from bayesweight.models.visits import OCCASION
from bayesweight.parts import grid
from bayesweight.parts.bias import log_of
from bayesweight.parts.distributions import LinkNormal

# How simulated people differ: their true spreads, reliabilities and correlations.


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
        """Unless told, visits differ as much as people do, whose sds are `otherwise` where they
        have no spread.
        """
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
    """Standard normal (subject, coefficient) values that correlate in these `pairs`, and the
    `made_up` traits.
    """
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
    # Traits come first, so that the rest are drawn given those in the design.
    for place, name in enumerate(known):
        trait = trait_of(name, frame)
        scores = (as_numbers(frame.drop_duplicates("subject")[name]) - trait.median) / trait.scale
        implied = (scores - noise[:, :place] @ factor[place, :place]) / factor[place, place]
        noise[:, place] = np.where(np.isnan(scores), noise[:, place], implied)

    values = noise @ factor.T
    standard += (values[:, len(traits) :] - before) @ directions
    return standard, pd.DataFrame(values[:, len(known) : len(traits)], labels, list(made_up))


# The coefficients and crossed effects of simulated people, from true values in natural units.


def true_offsets(study: Study, sds: Mapping[RandomEffect, Any], seed: int) -> list[Offsets | None]:
    for effect, sd in sds.items():
        if np.ndim(sd) or not 0 <= sd < np.inf:
            raise BayesweightError(f"{effect.sd_name} must be one number of 0 or more, not {sd!r}.")

    @cache
    def value(effect: RandomEffect, key: str) -> np.ndarray:
        # The name that released seeds rest on.
        stream = "quirk" if effect.name == "problem" else effect.name
        return np.asarray(sds[effect] * seeds.stream(seed, stream, key).standard_normal(1))

    return [
        Offsets.of(list(sds), study.spec.likelihood, study.frame_of(label), value)
        for label in study.trials.subjects
    ]


def true_coefficients(
    study: Study, parameters: Mapping[str, Any], spread: float, standard: np.ndarray, seed: int
) -> np.ndarray:
    """From `standard` normal values for each (subject, coefficient), which may correlate."""
    spec = study.spec
    people = len(standard)
    if not 0 <= spread < np.inf:
        raise BayesweightError("spread must be 0 or more.")
    variation = Variation.of(study, parameters)
    truths = _truths_by_block(
        study, {key: truth for key, truth in parameters.items() if key not in variation.keys}
    )
    scale = spread * np.minimum(spec.prior_scale(len(study.trials) // people), 1)
    fine = fine_terms(spec)
    count = curve_count(fine)
    roughness = np.array(
        [
            seeds.stream(seed, "roughness", label).standard_normal(count)
            for label in study.trials.subjects
        ]
    )
    coefficients = (
        standard
        * scale
        * scaling(fine, spread * roughness)
        * ~spec.coefficients_of(lambda block: block in variation.spreads)
    )
    for block in spec.blocks:
        if study.key_of(block) == OCCASION:  # Nothing shifts between visits unless it is given.
            coefficients[:, block.span] = 0
        elif block.between:  # An effect between subjects is one number for the whole study.
            coefficients[:, block.span] = coefficients[0, block.span]

    both = [
        block
        for block in spec.bases
        if block.stake and {block.label, block.prior_label} <= set(parameters)
    ]
    if both:
        raise BayesweightError(f"Give {both[0].label} or {both[0].prior_label}, and not both.")

    # An effect that is not given keeps its drawn value, though its coefficient shares in those that
    # are.
    drawn = {
        block: study.effect(block, coefficients) * (block not in variation.spreads)
        for block in study.effect_blocks
    }
    for block in [*spec.bases, *study.effect_blocks]:
        deviations = standard[:, block.span] * variation.sd(block)
        if block not in truths and (block.column is None or block.fixed):
            coefficients[:, block.span] += deviations
            continue
        values = (
            np.array([_checked(block, truth) for truth in truths[block]])
            if block in truths
            else drawn[block]
        )
        if block.column is not None:
            carried, share = study.effect_parts(block, coefficients)
            values = (values / natural_unit(block, study.conditions) - carried) / share
            deviations = deviations / share
        # It is given at a stake of 1. The exponents came earlier.
        elif block.stake and block.label in parameters:
            values = values / spec.stake_factor(block, coefficients)
        centres = _standard(study, block, values)
        scale[block.span] = np.std(centres, axis=0)
        coefficients[:, block.span] = centres + deviations

    for block in spec.blocks:
        if block.of_visit:
            coefficients[:, block.span] = standard[:, block.span] * variation.visit_sd(block, scale)
    return coefficients


def _truths_by_block(study: Study, parameters: Mapping[str, Any]) -> dict[Block, list[Any]]:
    """A value for each subject. A name with its domain wins over one without."""
    count = len(study.trials.subjects)
    by_key = {}
    for key, value in parameters.items():
        require_choice("parameter", key, [*keys_of(study.spec.blocks), *variation_keys(study.spec)])
        by_key[key] = list(value) if pd.api.types.is_list_like(value) else [value] * count
        if len(by_key[key]) != count:
            raise BayesweightError(f"{key} has {len(by_key[key])} values for {count} subjects.")

    for block in study.spec.bases:
        if block.tied_to and block.label in by_key:
            raise BayesweightError(
                f"The model ties {block.label} to {block.tied_to}, so give that one's value."
            )

    untied = (block for block in study.spec.blocks if not block.tied_to)
    truths = {}
    for block in untied:
        for key in keys_of([block]):
            if key in by_key:
                truths[block] = by_key[key]
    return truths


def _checked(block: Block, value: Any) -> Any:
    """A number; or the coefficients of a curve, whose effect is given as a ratio."""
    item = block.parameter
    if item.process and callable(value):
        points = grid.midpoints(grid.edges(512))
        return item.process.project(log_of(value, block.label, 1e-6)(points), points)
    if item.terms or not isinstance(value, Real):
        kind = "a function of p, under the default recipe" if item.terms else "a number"
        raise BayesweightError(f"{block.label} must be {kind}.")
    return float(value)


def _standard(study: Study, block: Block, values: np.ndarray) -> np.ndarray:
    """(subject, coefficient)."""
    if block.parameter.terms:
        return values
    low, high = block.prior.support
    as_declared = isinstance(block.prior, LinkNormal)
    inside = (
        (low <= values) & (values <= high)
        | np.isclose(values, low, 1e-9, 0)
        | as_declared & (values == 0)
    )
    allowed = np.isfinite(values) & inside
    if not allowed.all():
        unit = natural_unit(block, study.conditions)
        within = (
            block.link
            if as_declared
            else f"within what the model states ({block.prior.scaled(unit)})"
        )
        raise BayesweightError(
            f"{block.prior_label} must be {within}, not {unit * values[~allowed][0]:g}."
        )
    return np.zeros((len(values), 0)) if block.fixed else block.prior.standard(values)[:, None]
