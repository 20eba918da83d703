"""Curves as labelled datasets, with their intervals."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesweight import seeds
from bayesweight.arrays import quantile_of_known
from bayesweight.execution.workers import running
from bayesweight.models import predictions
from bayesweight.models.study import Study
from bayesweight.parts.grid import probabilities
from bayesweight.results.estimate import Estimate, View, interval_ends

CURVE_DRAWS = 400
_RESAMPLES = 200
_QUARTILES = (0.5, 0.25, 0.75)


def _batches(view: View, draws: int) -> list[slice]:
    size = max(1, 200 // draws)
    return [slice(start, start + size) for start in range(0, len(view.labels), size)]


def _curves_of(
    study: Study, view: View, coefficients: np.ndarray, part: slice, p: np.ndarray, explain: bool
) -> dict[str, np.ndarray]:
    """(draw, label, domain, p) arrays."""
    curves = predictions.curves(study, coefficients[:, part], view.design[part], p, explain=explain)
    domains = study.spec.likelihood.domains
    masks = []
    for unseen in view.uninformed[part]:
        masks.append([[np.nan if domain in unseen else 1.0] for domain in domains])
    seen = np.array(masks)
    return {name: values * seen for name, values in curves.items()}


def curves_by_label(
    study: Study, view: View, coefficients: np.ndarray, p: np.ndarray, explain: bool
) -> Iterator[dict[str, np.ndarray]]:
    """(draw, domain, p) arrays, a few labels' worth at a time to bound memory."""
    for part in _batches(view, len(coefficients)):
        curves = _curves_of(study, view, coefficients, part, p, explain)
        for index in range(len(view.labels[part])):
            yield {name: values[:, index] for name, values in curves.items()}


def labelled(
    study: Study, view: View, arrays: dict[str, np.ndarray], p: np.ndarray | None
) -> xr.Dataset:
    """Arrays over (label, domain[, p]), without the dimensions that do not apply."""
    dims = ("subject", "domain", "p")
    coords: dict[str, Any] = {"subject": view.labels, "domain": list(study.spec.likelihood.domains)}
    if p is not None:
        coords["p"] = p
    variables = {name: (dims[: values.ndim], values) for name, values in arrays.items()}
    dataset = xr.Dataset(variables, coords)
    if view.level != "subject":
        dataset = dataset.squeeze("subject", drop=True)
    return dataset if study.has_domains else dataset.squeeze("domain", drop=True)


def curve_dataset(
    study: Study, view: View, p: np.ndarray, interval: float | None, explain: bool
) -> xr.Dataset:
    ends = interval_ends(interval) if interval is not None else None
    drawn = bool(ends) or view.point is None

    def summarised(part: slice) -> dict[str, np.ndarray]:
        draws = _curves_of(study, view, view.draws, part, p, explain) if drawn else {}
        central = (
            draws
            if view.point is None
            else _curves_of(study, view, view.point[None], part, p, explain)
        )
        summaries = {name: values.mean(axis=0) for name, values in central.items()}
        if ends:
            for name, values in draws.items():
                summaries[f"{name}_lower"], summaries[f"{name}_upper"] = np.quantile(
                    values, ends or (), axis=0
                )
        return summaries

    with running(None, progress=True) as runner:
        parts = runner.map(
            summarised,
            [(part,) for part in _batches(view, len(view.draws) if drawn else 1)],
            "Curves",
        )

    arrays = {}
    for name in parts[0]:
        arrays[name] = np.concatenate([part[name] for part in parts])
    dataset = labelled(study, view, arrays, p)
    return dataset.assign_attrs({"interval": interval} if ends else {})


def usual_curves(
    result: Estimate,
    level: str,
    at: Mapping[str, Any] | None,
    interval: float | None,
    explain: bool,
    label: str | None = None,
) -> xr.Dataset:
    """On the usual grid, and perhaps with the explanation unasked.

    They stay with the fit, so that its tables and figures share one pass. Nobody may change them.
    """
    key = (level, repr(at), repr(interval), label)
    known = result.curves
    if (key, True) not in known and (key, explain) not in known:
        view = result.view(level, at, CURVE_DRAWS)
        view = view if label is None else view.only(label)
        known[key, explain] = curve_dataset(
            result.study, view, probabilities(None), interval, explain
        )
    return known[key, (key, True) in known]


def median_curves(result: Estimate, at: Mapping[str, Any] | None) -> tuple[xr.Dataset, xr.Dataset]:
    """The median over separately fitted people, with each of two bands.

    The first is a 90% band for their own uncertainty and for who took part, and the second their
    interquartile range. All come from the same draws: skewed posteriors have means whose quartiles
    can miss that median.
    """
    of_median = ("median", repr(at), "uncertainty")
    of_people = ("median", repr(at), "people")
    if of_people not in result.curves:
        study = result.study
        p = probabilities(None)
        rng = seeds.stream(result.plan.seed, "median")
        view = result.view("subject", at, int(np.clip(2000 // len(study.trials.subjects), 4, 100)))
        by_person = list(curves_by_label(study, view, view.draws, p, False))
        bands = {key: dict[str, np.ndarray]() for key in (of_median, of_people)}
        people = rng.integers(len(by_person), size=(_RESAMPLES, len(by_person)))
        draws = rng.integers(len(view.draws), size=(_RESAMPLES, len(by_person)))
        for name in by_person[0]:
            values = np.array([person[name] for person in by_person])
            resampled = np.array(
                [_quantiles(values[picks], _QUARTILES) for picks in zip(people, draws)]
            )
            ends = [name + end for end in ("", "_lower", "_upper")]
            bands[of_median] |= zip(ends, _quantiles(resampled[:, :1], (0.5, 0.05, 0.95)))
            bands[of_people] |= zip(ends, _quantiles(resampled, [0.5]).swapaxes(0, 1))
        whole = view._replace(level="group", labels=["group"])
        result.curves.update(
            {key: labelled(study, whole, arrays, p) for key, arrays in bands.items()}
        )
    return result.curves[of_median], result.curves[of_people]


def _quantiles(values: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    ordered = np.sort(values, axis=0)
    return np.array([quantile_of_known(ordered, share) for share in shares])
