"""What a formula's columns do, in natural units and in words."""

import re
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from bayesweight.data.levels import as_numbers
from bayesweight.models import predictions
from bayesweight.models.blocks import Block
from bayesweight.models.conditions import Conditions
from bayesweight.models.covariates import DRIFT
from bayesweight.models.formulas import Factor
from bayesweight.models.study import Study
from bayesweight.parts.parameters import TYPICAL
from bayesweight.results.estimate import Estimate, View
from bayesweight.results.summary import informed_mask, scalars

_DRAWS = 400
_PROBABILITIES = (0.1, 0.5, 0.9)  # At which a table gives the weight.
_SCALES = {"log": ", on the log scale", "logit": ", on the logit scale"}
_DOMAINS = {"gain": " for gains", "loss": " for losses", "": ""}


def typical_view(result: Estimate, most: int = _DRAWS, at: Mapping[str, Any] | None = None) -> View:
    return result.view("subject" if result.plan.pooling == "none" else "group", at, most)


def mean_over_people(values: np.ndarray, prior_sd: float = np.inf) -> np.ndarray:
    """The middle and 90% interval of the mean over people of (draw, person) values.

    It allows both for each person's uncertainty and, from three people on, for who happened to take
    part. What their trials leave to a prior of this sd is one assumption about them all, and does
    not average out.
    """
    known = values[:, ~np.isnan(values).any(axis=0)]
    count = known.shape[1]
    if not count:
        return np.full(3, np.nan)
    lower, middle, upper = np.quantile(known.mean(axis=1), [0.05, 0.5, 0.95])
    reach = (
        stdtrit(count - 1, 0.95) * known.mean(axis=0).std(ddof=1) / np.sqrt(count)
        if count > 2
        else 0.0
    )
    shared = ndtri(0.95) * np.mean(known.var(axis=0)) / prior_sd if count > 1 else 0.0
    below = np.hypot(max(middle - lower, reach), shared)
    above = np.hypot(max(upper - middle, reach), shared)
    return np.array([middle, middle - below, middle + above])


def rounded(middle: float, lower: float, upper: float) -> list[str]:
    """An estimate and its interval, to the decimal places that the interval's width warrants."""
    width = upper - lower if upper > lower else 0.1
    places = int(np.clip(1 - np.floor(np.log10(width)), 0, 6))
    return [f"{value:,.{places}f}" for value in (middle, lower, upper)]


def factors_of(conditions: Conditions) -> list[list[tuple[Factor, Any]]]:
    """For each design column of the formulas: its factors, each with its level or None."""
    columns = []
    for term in conditions.every_term:
        coded = []
        for factor in term:
            levels = factor.levels[int(factor.reduced) :] or (None,)
            coded.append([(factor, level) for level in levels])
        # The first factor's levels change fastest.
        columns += [list(reversed(pairs)) for pairs in product(*reversed(coded))]
    return columns


def column_in_words(conditions: Conditions, column: int) -> str:
    of_formulas = factors_of(conditions)
    if column >= len(of_formulas):  # Of drift, or of a visit.
        return re.sub(r"\[T\.(.*)\]$", r" = \1", conditions.names[column])
    return " with ".join(
        factor.name if level is None else f"{factor.column} = {level}"
        for factor, level in of_formulas[column]
    )


def _is_drift(study: Study, block: Block) -> bool:
    return block.column is not None and study.conditions.keys[block.column] == DRIFT


def drift_terms(study: Study) -> dict[str, str]:
    """Each term of drift, by its name, with the parameter that it moves."""
    terms = [block for block in study.effect_blocks if _is_drift(study, block)]
    return {block.label: block.parameter.name for block in terms}


def effect_in_words(study: Study, block: Block) -> str:
    assert block.column is not None
    cause = column_in_words(study.conditions, block.column)
    scale = _SCALES.get(block.parameter.link, "")
    if _is_drift(study, block):
        shape = cause.partition("(")[0]
        return f"{shape} of {block.parameter.name} over the trials{scale}"
    return f"effect of {cause} on {block.parameter.name}{scale}"


def with_effects_in_words(text: str, study: Study) -> str:
    """The text, with words in place of each name such as ``gamma:block[T.late]``."""
    words = {}
    for block in study.effect_blocks:
        effect = effect_in_words(study, block)
        words[block.label] = effect
        words[f"{block.label}_spread"] = f"sd between people of the {effect}"
        words[f"{block.label}_amplitude"] = f"amplitude of the {effect}"
    if not words:
        return text
    longest_first = sorted(words, key=len, reverse=True)
    return re.sub("|".join(map(re.escape, longest_first)), lambda name: words[name[0]], text)


def compared_values(study: Study, column: str) -> list[Any]:
    """A factor's levels with its reference first; or a low and a high value of a covariate."""
    if column in study.conditions.levels:
        return list(study.conditions.levels[column])
    known = study.table.frame[column].dropna()
    if known.nunique() <= 2:
        return sorted(known.unique().tolist())
    low, high = np.quantile(as_numbers(known), [0.1, 0.9], method="nearest").tolist()
    return [low, high] if low < high else [known.min(), known.max()]


def parameters_at(result: Estimate, at: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """In natural units, by (draw, person). A pooled fit's one person is the group."""
    view = typical_view(result, at=at)
    effects = {block.label for block in result.study.effect_blocks}
    return {
        name: values * informed_mask(name, view)
        for name, values in scalars(result.study, view.draws, view.design).items()
        if name not in effects
    }


def natural_name(block: Block) -> str:
    """Of the parameter that an effect changes."""
    return block.parameter.name + TYPICAL * bool(block.stake)


def natural_difference(
    result: Estimate, block: Block, column: str, level: Any, reference: Any
) -> np.ndarray:
    """In that parameter, between two values of a column: its middle and 90% interval."""
    first = parameters_at(result, {column: level})[natural_name(block)]
    second = parameters_at(result, {column: reference})[natural_name(block)]
    return mean_over_people(first - second)


def _weights_at(result: Estimate, at: Mapping[str, Any]) -> dict[str, np.ndarray]:
    study = result.study
    view = typical_view(result, _DRAWS if result.plan.pooling != "none" else 50, at)
    curves = predictions.curves(study, view.draws, view.design, np.array(_PROBABILITIES))
    weights = {}
    for row, domain in enumerate(study.spec.likelihood.domains):
        # A person who never met this level has no values at it.
        seen = np.prod([informed_mask(name, view) for name in _acted_on(study, domain)], axis=0)
        for place, p in enumerate(_PROBABILITIES):
            weights[f"weight of {p}{_DOMAINS[domain]}"] = curves["weight"][..., row, place] * seen
    return weights


def _acted_on(study: Study, domain: str) -> set[str]:
    blocks = (block for block in study.effect_blocks if block.domain in ("", domain))
    return {block.parameter.name for block in blocks if not block.of_task}


def condition_table(result: Estimate) -> pd.DataFrame:
    """Whatever differs between conditions: its value in each, and its difference from the first.

    Intervals hold 90%. Values are the group's or, of separate fits, the mean over people.
    """
    rows = []
    for column in result.study.conditions.formula_variables:
        by_level = {}
        for level in compared_values(result.study, column):
            at = {column: level}
            by_level[level] = parameters_at(result, at) | _weights_at(result, at)
        reference = next(iter(by_level.values()))
        for name in reference:
            differences = {
                level: draws[name] - reference[name] for level, draws in by_level.items()
            }
            if not np.any(np.abs(list(differences.values())) > 1e-12):
                continue
            for level, draws in by_level.items():
                value = mean_over_people(draws[name])
                difference = mean_over_people(differences[level])
                difference = difference * np.nan if draws is reference else difference
                rows.append([column, name, str(level), *value, *difference])

    numbers = ["estimate", "lower", "upper", "difference", "difference_lower", "difference_upper"]
    keys = ["column", "quantity", "level"]
    return pd.DataFrame(rows, columns=keys + numbers).set_index(keys)
