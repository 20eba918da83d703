"""How people differ: the share of the variance that is theirs and not a visit's, and what goes with what."""

from itertools import combinations

import numpy as np
import pandas as pd

from bayesweight.arrays import joined
from bayesweight.errors import BayesweightError
from bayesweight.modeling.hierarchy import people_scaling
from bayesweight.modeling.random_effects import Correlated
from bayesweight.results.estimate import Estimate, interval_ends
from bayesweight.results.summary import hyper_values, u_indices

_STEP = 0.05  # In prior sd.


def _table(name: str, draws: np.ndarray, index: pd.Index, interval: float) -> pd.DataFrame:
    """`draws` is (draw, row)."""
    quantiles = np.quantile(draws, [0.5, *interval_ends(interval)], axis=0)
    return pd.DataFrame(quantiles.T, index, [name, f"{name}_lower", f"{name}_upper"])


def _of_u_indices(result: Estimate, hyper: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The sd of each one's log between people and between visits. That log is linear in a free curve, or nearly."""
    study = result.study
    spec = result.study.spec
    view = result.view("group", most=1)
    assert result.posterior.group
    at_first = view.design[0] + np.eye(study.conditions.width)[len(study.conditions.names)]
    points = result.posterior.group.mode + _STEP * np.array([1, -1])[:, None, None] * np.eye(
        spec.size
    )
    of_visits = spec.coefficients_of(lambda block: block.of_visit)
    sds = {}
    root = spec.people.covariance.root(hyper)
    root = root._replace(sd=root.sd * people_scaling(spec, hyper))  # The median person's.
    for name, values in u_indices(study, points, at_first).items():
        slopes = np.log(values[0] / values[1]) / (2 * _STEP)
        if slopes.any():
            parts = root.transposed_times(np.tile(slopes, (len(hyper), 1)))
            sds[name] = (
                np.linalg.norm(parts[:, ~of_visits], axis=1),
                np.linalg.norm(parts[:, of_visits], axis=1),
            )
    return sds


def reliability(result: Estimate, interval: float) -> pd.DataFrame:
    study = result.study
    group = result.posterior.group
    if not study.conditions.visits or not group:
        raise BayesweightError(
            "Reliability needs a pooled fit of a model with visits=, as in visits='session'."
        )
    hyper = joined(group.hyper_draws)
    spreads = hyper_values(study, hyper, joined(group.draws))
    sds = _of_u_indices(result, hyper)
    for block in study.spec.bases:
        if f"{block.label}_visit_spread" in spreads and not block.parameter.terms:
            sds[block.prior_label] = (
                spreads[f"{block.label}_spread"],
                spreads[f"{block.label}_visit_spread"],
            )
    shares = {
        name: person**2 / (person**2 + visit**2)
        for name, (person, visit) in sds.items()
        if (person + visit).all()
    }
    return _table(
        "reliability",
        np.transpose(list(shares.values())),
        pd.Index(list(shares), name="parameter"),
        interval,
    )


def correlation_draws(result: Estimate) -> dict[tuple[str, str], np.ndarray]:
    spec = result.study.spec
    group = result.posterior.group
    if not isinstance(spec.people.covariance, Correlated) or not group:
        return {}
    factors = spec.people.covariance.factor(joined(group.hyper_draws))
    rows = zip((variate.name for variate in spec.variates), factors.swapaxes(0, 1))
    return {
        (first, second): np.sum(one * other, axis=1)
        for (first, one), (second, other) in combinations(rows, 2)
    }


def correlations(result: Estimate, interval: float) -> pd.DataFrame:
    draws = correlation_draws(result)
    if not draws:
        raise BayesweightError(
            "Correlations need a pooled fit of a model with correlated=, as in ['gamma', 'age']."
        )
    pairs = pd.MultiIndex.from_tuples(list(draws), names=["first", "second"])
    return _table("correlation", np.transpose(list(draws.values())), pairs, interval)
