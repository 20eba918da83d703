"""Differences between two conditions or groups, with their intervals."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesweight.data.levels import single_values
from bayesweight.errors import BayesweightError, require_choice, warn
from bayesweight.models import predictions
from bayesweight.models.study import Study
from bayesweight.parts.parameters import TYPICAL
from bayesweight.results.bayes_factors import bayes_factors
from bayesweight.results.cautions import BETWEEN_WITHOUT_SPREAD, coinciding_columns
from bayesweight.results.curves import curves_by_label, labelled
from bayesweight.results.estimate import Estimate, View, interval_ends
from bayesweight.results.limits import sign_by_construction
from bayesweight.results.summary import informed_mask, scalars
from bayesweight.tasks.prospects.gambles import DOMAINS


def _describe(differences: np.ndarray, interval: float) -> dict[str, np.ndarray]:
    """`differences` is (draw, domain, p)."""
    lower, middle, upper = np.quantile(
        differences, np.insert(interval_ends(interval), 1, 0.5), axis=0
    )
    # Widen the pointwise band until that share of whole curves lies inside it.
    reach = np.where(differences > middle, upper - middle, middle - lower)
    widening = np.quantile(
        np.max(np.abs(differences - middle) / (reach + 1e-300), axis=-1), interval, axis=0
    )
    low = middle + np.maximum(widening, 1)[:, None] * (lower - middle)
    high = middle + np.maximum(widening, 1)[:, None] * (upper - middle)
    return {
        "difference": middle,
        "lower": lower,
        "upper": upper,
        "p_positive": np.where(np.isnan(middle), np.nan, np.mean(differences > 0, axis=0)),
        "simultaneous_lower": low,
        "simultaneous_upper": high,
        "differs": np.any((low > 1e-12) | (high < -1e-12), axis=-1),
    }


def _meant(study: Study, quantity: str) -> dict[str, str]:
    """By domain. As in a formula, a parameter's name without its domain means each domain's."""
    labels = [block.label for block in study.spec.bases if not block.parameter.terms]
    names = {domain: f"{quantity}_{domain}" for domain in DOMAINS}
    return {domain: name for domain, name in names.items() if name in labels} or {"": quantity}


class Compared(NamedTuple):
    """Two conditions, and the posterior under each."""

    first: Mapping[str, Any]
    second: Mapping[str, Any]
    one: View
    other: View

    @classmethod
    def of(
        cls, result: Estimate, first: Mapping[str, Any], second: Mapping[str, Any], level: str
    ) -> "Compared":
        if not result.study.conditions.width:
            raise BayesweightError(
                "A contrast needs a model with formulas, as in formulas={'prior': '~ block'}."
            )
        first = single_values(first, "first")
        second = single_values(second, "second")
        one = result.view(level, first, most=1000)
        other = result.view(level, second, most=1000)
        return cls(first, second, one, other)


def contrast(
    result: Estimate, quantity: str, compared: Compared, p: np.ndarray, interval: float
) -> xr.Dataset:
    names = _meant(result.study, quantity)
    by_domain = [_contrast(result, name, compared, p, interval) for name in names.values()]
    if len(by_domain) == 1:
        return by_domain[0]
    both = xr.concat(by_domain, "domain").assign_coords(domain=list(names))
    return both.assign_attrs(quantity=quantity)


def with_bayes_factors(result: Estimate, contrasted: xr.Dataset, compared: Compared) -> xr.Dataset:
    """A contrast of curves has none."""
    difference = contrasted["difference"]
    if "p" in difference.dims:
        return contrasted
    one, other = compared.one, compared.other
    names = _meant(result.study, contrasted.attrs["quantity"]).values()
    tables, priors = zip(
        *(bayes_factors(result, name.removesuffix(TYPICAL), one, other) for name in names)
    )
    factors, errors = (
        difference.copy(data=column.reshape(difference.shape)).where(difference.notnull())
        for column in np.vstack(tables).T
    )
    judged = contrasted.assign(bayes_factor=factors, bayes_factor_error=errors)
    return judged.assign_attrs(prior=priors[0])


def _contrast(
    result: Estimate, quantity: str, compared: Compared, p: np.ndarray, interval: float
) -> xr.Dataset:
    study = result.study
    first, second, one, other = compared
    if result.plan.pooling == "complete" and np.any(
        (one.design != other.design) & study.conditions.between
    ):
        warn(BETWEEN_WITHOUT_SPREAD)

    sample = one.draws[:1, 0], one.design[0]
    curve_names = list(predictions.curves(study, *sample, p))
    require_choice("quantity", quantity, [*curve_names, *scalars(study, *sample)])
    if quantity in curve_names:
        pairs = zip(*(curves_by_label(study, view, view.draws, p, False) for view in (one, other)))
        differences = [a[quantity] - b[quantity] for a, b in pairs]
    else:
        a = scalars(study, one.draws, one.design)[quantity]
        b = scalars(study, other.draws, other.design)[quantity]
        shape = (len(a), len(study.spec.likelihood.domains), 1)
        differences = [
            np.broadcast_to(d[:, None, None], shape)
            for d in ((a - b) * informed_mask(quantity, one) * informed_mask(quantity, other)).T
        ]
    if all(np.isnan(values).all() for values in differences):
        causes = coinciding_columns(study, by_subject=True)
        raise BayesweightError(
            causes[0] if causes else f"No subject has trials both at {first} and at {second}."
        )
    if not any(np.any(np.abs(values) > 1e-12) for values in differences):
        raise BayesweightError(
            f"The model does not let {quantity} differ between {first} and {second}, so the "
            "contrast would be 0 whatever the data. Give it a formula."
        )

    for message in sign_by_construction(study, quantity, one.design - other.design):
        warn(message)
    described = [_describe(values, interval) for values in differences]
    arrays = {}
    for name in described[0]:
        arrays[name] = np.array([item[name] for item in described])

    if quantity in curve_names:
        dataset = labelled(study, one, arrays, p)
    else:
        dataset = labelled(study, one, arrays, p[:1]).isel(
            p=0, domain=0, drop=True, missing_dims="ignore"
        )
        dataset = dataset.drop_vars(["simultaneous_lower", "simultaneous_upper"])

    names = []
    for at in (first, second):
        names.append(", ".join(f"{key} = {value}" for key, value in at.items()))
    about = {"quantity": quantity, "interval": interval, "compared": " minus ".join(names)}
    return dataset.assign_attrs(about, simulated=int(study.trials.simulated))
