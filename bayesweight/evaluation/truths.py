"""The coefficients and crossed effects of simulated people, from true values in natural units."""

from collections.abc import Mapping
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesweight import seeds
from bayesweight.distributions.families import LinkNormal
from bayesweight.errors import BayesweightError, require_choice
from bayesweight.evaluation.variation import Variation, variation_keys
from bayesweight.modeling.blocks import Block
from bayesweight.modeling.layout import keys_of, natural_unit
from bayesweight.modeling.occasions import OCCASION
from bayesweight.modeling.random_effects import Offsets, RandomEffect
from bayesweight.modeling.roughness import curve_count, fine_terms, scaling
from bayesweight.modeling.study import Study
from bayesweight.observer import grid
from bayesweight.observer.theory import log_of


def true_offsets(study: Study, sds: Mapping[RandomEffect, Any], seed: int) -> list[Offsets | None]:
    for effect, sd in sds.items():
        if np.ndim(sd) or not 0 <= sd < np.inf:
            raise BayesweightError(f"{effect.sd_name} must be one number of 0 or more, not {sd!r}.")

    @cache
    def value(effect: RandomEffect, key: str) -> np.ndarray:
        stream = (
            "quirk" if effect.name == "problem" else effect.name
        )  # The name that released seeds rest on.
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
    # An effect that is not given keeps its drawn value, though its coefficient shares in those that are.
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
        elif (
            block.stake and block.label in parameters
        ):  # It is given at a stake of 1. The exponents came earlier.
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
