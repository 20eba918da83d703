"""Parameters in natural units, with intervals and convergence."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesweight.arrays import joined
from bayesweight.modeling import predictions
from bayesweight.modeling.hierarchy import hyper_places
from bayesweight.modeling.layout import hyper_unit, natural_unit
from bayesweight.modeling.study import Study
from bayesweight.results.estimate import Estimate, View, interval_ends
from bayesweight.results.verdicts import verdicts
from bayesweight.weighting.bayesian import Observer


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
    """Spreads are sds between subjects: on the link scale for scalars, and as GP amplitudes for curves."""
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
