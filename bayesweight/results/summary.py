"""A fit's tables: its parameters and their convergence, reliabilities and correlations."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayesweight.arrays import joined
from bayesweight.errors import BayesweightError
from bayesweight.models import predictions
from bayesweight.models.hierarchy import hyper_places, people_scaling
from bayesweight.models.layout import hyper_unit, natural_unit
from bayesweight.models.random_effects import Correlated
from bayesweight.models.study import Study
from bayesweight.parts.observer import Observer
from bayesweight.results.estimate import Estimate, View, interval_ends

# The summary's last columns: what each row got, and how its checks came out.


def approximate_units(result: Estimate) -> np.ndarray:
    """Those whose draws are from a normal that failed its check."""
    holds = result.posterior.near_normal
    if not (holds is None or result.plan.samples):
        return ~holds
    return np.zeros(len(result.posterior.mode), bool)


def group_is_unchecked(result: Estimate) -> bool:
    """No cheap check can vouch for a normal over a whole hierarchy."""
    return (
        bool(result.posterior.group)
        and result.posterior.near_normal is not None
        and not result.plan.samples
    )


def verdicts(result: Estimate, view: View) -> dict[str, Any]:
    posterior = result.posterior
    pooling = result.plan.pooling
    units = [result.units[label] if view.level == "subject" else 0 for label in view.labels]
    columns: dict[str, Any] = {}
    group = posterior.group
    if view.level != "subject" and group:
        if group.mixing:
            columns |= {name: value.item() for name, value in group.mixing._asdict().items()}
        columns["converged"] = group.converged
        approximate = np.array([group_is_unchecked(result)])
    else:
        if (pooling == "complete") == (view.level != "subject"):
            columns |= {
                "edf": posterior.edf[units],
                "log_likelihood": posterior.log_likelihood[units],
            }
        if posterior.mixing:
            columns |= {name: values[units] for name, values in posterior.mixing._asdict().items()}
        columns["converged"] = posterior.converged[units]
        approximate = approximate_units(result)[units]

    samplers = units if pooling == "none" else 0
    if posterior.transitions and posterior.transitions.diverging is not None:
        columns["divergences"] = posterior.transitions.diverging.sum(axis=(0, 1))[samplers]
    if posterior.depth_hits is not None:
        columns["tree_depth_hits"] = posterior.depth_hits[samplers]

    failed = [posterior.failures.get(label) for label in view.labels]
    if result.plan.method == "auto" and posterior.near_normal is not None:
        normal = posterior.near_normal[units]
        columns["inference"] = [
            "" if why else "reweighted normal" if is_normal else "mcmc"
            for why, is_normal in zip(failed, normal)
        ]

    converged = np.broadcast_to(columns["converged"], len(units))
    columns["status"] = [
        f"failed: {why}"
        if why
        else "not converged"
        if not good
        else "approximate"
        if inexact
        else "ok"
        for why, good, inexact in zip(failed, converged, approximate)
    ]
    return columns


# Parameters in natural units, with intervals and convergence.


def scalars(study: Study, coefficients: np.ndarray, design: np.ndarray) -> dict[str, np.ndarray]:
    """Scalar parameters, their effects (on the link scale, per unit of the column) and the U index."""
    spec = study.spec
    values = dict[str, Any]()
    natural = spec.parameters(coefficients, design)
    for block in spec.blocks:
        if not (block.parameter.terms or block.of_visit or block.is_trait):
            values[block.label] = (
                natural[block.label] if block.column is None else study.effect(block, coefficients)
            )
    if spec.prospects:
        values |= spec.prospects.derived(natural)
    return values | u_indices(study, coefficients, design)


def u_indices(study: Study, coefficients: np.ndarray, design: np.ndarray) -> dict[str, np.ndarray]:
    """An observer has one, unless gains and losses have an encoding each."""
    spec = study.spec
    if not (isinstance(spec.weighting, Observer) and spec.likelihood.domains):
        return {}
    per_domain = spec.weighting.matched and study.has_domains
    names = (
        [f"u_index_{domain}" for domain in spec.likelihood.domains] if per_domain else ["u_index"]
    )
    return dict(zip(names, np.moveaxis(predictions.u_index(study, coefficients, design), -1, 0)))


def hyper_values(study: Study, hyper: np.ndarray, group: np.ndarray) -> dict[str, np.ndarray]:
    """Spreads are sds between subjects: on the link scale for scalars, and as GP amplitudes for
    curves.
    """
    hyperparameters = {}
    for block, role, index, prior in hyper_places(study.spec):
        if role == "roughness":  # It is reported as the subjects' is.
            continue
        label = block.names[0]
        multiple = prior.natural(hyper[..., index])
        if block.parameter.terms:
            hyperparameters[f"{label}_{role}"] = multiple * hyper_unit(
                block, role, study.conditions
            )
        else:
            width = block.prior.width(block.link, block.of(group), multiple)
            hyperparameters[f"{label}_{role}"] = width * natural_unit(block, study.conditions)
    return hyperparameters


def informed_mask(name: str, view: View) -> np.ndarray:
    """1 for each label whose trials bear on this quantity, else NaN."""
    keys = (
        {"sigma" + name.removeprefix("u_index"), "u_index"}
        if name.startswith("u_index")
        else {name}
    )
    keys.add(name.removesuffix("_roughness"))
    return np.array([np.nan if keys & uninformed else 1.0 for uninformed in view.uninformed])


def estimates(
    draws: Mapping[str, np.ndarray], points: Mapping[str, np.ndarray], view: View, ends: list[float]
) -> dict[str, Any]:
    """Columns of medians, or of the `points` where there are any, with their intervals."""
    columns: dict[str, Any] = {}
    for name, values in draws.items():
        mask = informed_mask(name, view)
        lower, middle, upper = np.quantile(values, [ends[0], 0.5, ends[1]], axis=0) * mask
        columns |= {
            name: points.get(name, middle) * mask,
            f"{name}_lower": lower,
            f"{name}_upper": upper,
        }
        if name.startswith("u_index"):
            columns[f"p_{name}_above_1"] = np.where(
                np.isnan(middle), np.nan, np.mean(values > 1 + 1e-9, axis=0)
            )
    return columns


def summarise(
    result: Estimate, level: str, interval: float, at: Mapping[str, Any] | None
) -> pd.DataFrame:
    study = result.study
    group = result.posterior.group
    ends = interval_ends(interval)
    view = result.view(level, at, most=2000)
    draws = scalars(study, view.draws, view.design) | result.roughness(view)
    points = (
        {}
        if view.point is None
        else scalars(study, view.point, view.design) | result.roughness(view, True)
    )
    if level == "group" and group:
        draws |= hyper_values(
            study, joined(group.hyper_draws)[:, None], joined(group.draws)[:, None]
        )
        if points:
            points |= hyper_values(study, group.hyper_mode[None], group.mode[None])
        for name, effect in group.crossed.items():
            draws[f"{name}_sd"] = joined(effect.sd_draws)[:, None]
            if points:
                points |= {f"{name}_sd": effect.sd_mode[None]}

    columns = ({"n_trials": study.table.counts} if level == "subject" else {}) | estimates(
        draws, points, view, ends
    )
    table = pd.DataFrame(columns, index=pd.Index(view.labels, name="subject"))
    return table.assign(**verdicts(result, view))


def tidied(summary: pd.DataFrame) -> pd.DataFrame:
    names = [name for name in summary if f"{name}_lower" in summary]
    ends = {"estimate": "", "lower": "_lower", "upper": "_upper"}
    columns = {}
    for column, end in ends.items():
        columns[column] = summary[[name + end for name in names]].to_numpy(float).ravel()
    index = pd.MultiIndex.from_product([summary.index, names], names=["subject", "parameter"])
    return pd.DataFrame(columns, index).reset_index()


# How people differ: the share of the variance that is theirs and not a visit's, and what goes with
# what.

_STEP = 0.05  # In prior sd.


def _table(name: str, draws: np.ndarray, index: pd.Index, interval: float) -> pd.DataFrame:
    """`draws` is (draw, row)."""
    quantiles = np.quantile(draws, [0.5, *interval_ends(interval)], axis=0)
    return pd.DataFrame(quantiles.T, index, [name, f"{name}_lower", f"{name}_upper"])


def _of_u_indices(result: Estimate, hyper: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The sd of each one's log between people and between visits.

    That log is linear in a free curve, or nearly.
    """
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


def reliability_table(result: Estimate, interval: float) -> pd.DataFrame:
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


def correlation_table(result: Estimate, interval: float) -> pd.DataFrame:
    draws = correlation_draws(result)
    if not draws:
        raise BayesweightError(
            "Correlations need a pooled fit of a model with correlated=, as in ['gamma', 'age']."
        )
    pairs = pd.MultiIndex.from_tuples(list(draws), names=["first", "second"])
    return _table("correlation", np.transpose(list(draws.values())), pairs, interval)
