"""The prior of a formula's effects.

It does not depend on which level is the reference, or on a covariate's units.
"""

from collections.abc import Collection, Sequence
from functools import reduce

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayesweight.data.table import trials_in
from bayesweight.models.formulas import Factor, Origins, Term, products


def _is_indicator(values: np.ndarray) -> bool:
    """A covariate with two values is a factor in all but name, however they are coded."""
    return len(np.unique(values)) <= 2


def _mean(columns: np.ndarray, frame: pd.DataFrame) -> np.ndarray:
    return np.asarray(np.average(columns, 0, trials_in(frame)))


def origins_of(terms: Sequence[Term], frame: pd.DataFrame) -> dict[str, float]:
    """Each covariate's mean or, if it has two values, the lower."""
    covariates = []
    for term in terms:
        for factor in term:
            if not factor.levels:
                covariates.append(factor)
    squared = [
        Factor(factor.column, factor.column) for factor in covariates if factor.function == "square"
    ]
    origins: dict[str, float] = {}
    for factor in [*squared, *covariates]:
        if factor.name not in origins:
            values = factor.values(frame, origins)
            origins[factor.name] = float(
                values.min() if _is_indicator(values) else _mean(values, frame)[0]
            )
    return origins


def divisors_of(terms: Sequence[Term], frame: pd.DataFrame, origins: Origins) -> np.ndarray:
    """The change in each design column that has the prior of a difference between two levels
    (Gelman, 2008).
    """

    def change(factor: Factor) -> float:
        values = factor.values(frame, origins)
        return float(
            np.ptp(values)
            if _is_indicator(values)
            else 2 * _mean((values - _mean(values, frame)) ** 2, frame)[0] ** 0.5
        )

    divisors = []
    for term in terms:
        divisors.append(np.full(_width(term), np.prod([change(factor) for factor in term])))
    return np.concatenate(divisors)


def _width(term: Term) -> int:
    return int(np.prod([factor.width for factor in term]))


def exchangeable(effects: int) -> np.ndarray:
    """Effects are differences from a reference level.

    If the levels are exchangeable, any two correlate 1/2.
    """
    return (np.eye(effects) + 1) / 2


def _level_correlations(term: Term) -> np.ndarray:
    by_factor = (
        exchangeable(factor.width) if factor.reduced else np.eye(factor.width) for factor in term
    )
    return reduce(lambda fast, slow: np.kron(slow, fast), by_factor)


def _centred_products(terms: Sequence[Term], frame: pd.DataFrame, origins: Origins) -> np.ndarray:
    """The design columns, had each factor been centred first. They span the same space."""
    present = [set(), *({factor.name for factor in term} for term in terms)]

    def centred(factor: Factor, term: Term) -> np.ndarray:
        values = factor.values(frame, origins)
        rest = {other.name for other in term} - {factor.name}
        if not (factor.reduced or (not factor.levels and rest in present)):
            return values
        return values - _mean(values, frame)

    return np.hstack([products(centred(factor, term) for factor in term) for term in terms])


def loadings_of(
    terms: Sequence[Term],
    frame: pd.DataFrame,
    origins: Origins,
    columns: np.ndarray,
    within: np.ndarray,
    independent: Collection[int],
) -> np.ndarray:
    """From independent coefficients to the effects of one formula's centred and scaled `columns`.

    Beside an interaction, a main effect is reported at the other factors' reference levels. What is
    independent of the interaction a priori is its average over those levels. The `independent`
    columns have priors of their own.
    """
    alone = np.isin(np.arange(len(within)), list(independent))
    identity = np.eye(len(within))
    related = (within == within[:, None]) & ~alone & ~alone[:, None]
    correlations = np.where(related, block_diag(*map(_level_correlations, terms)), identity)

    centred = _centred_products(terms, frame, origins) / divisors_of(terms, frame, origins)
    to_reference = np.linalg.lstsq(columns, centred - _mean(centred, frame))[0]
    order = np.repeat([len(term) for term in terms], [_width(term) for term in terms])
    carried = (order[:, None] < order) & ~alone[:, None] & (np.abs(to_reference) > 1e-9)
    return np.asarray(
        (identity + np.triu(carried * to_reference)) @ np.linalg.cholesky(correlations)
    )
