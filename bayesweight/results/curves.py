"""Curves as labelled datasets, with their intervals."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayesweight.modeling import predictions
from bayesweight.modeling.study import Study
from bayesweight.progress import tracked
from bayesweight.results.estimate import View, interval_ends

CURVE_DRAWS = 400


def curves_by_label(
    study: Study, view: View, coefficients: np.ndarray, p: np.ndarray, explain: bool
) -> Iterator[dict[str, np.ndarray]]:
    """(draw, domain, p) arrays, a few labels' worth at a time to bound memory."""
    batch = max(1, 200 // len(coefficients))
    for start in tracked(range(0, len(view.labels), batch), "Curves"):
        part = slice(start, start + batch)
        found = predictions.curves(study, coefficients[:, part], view.design[part], p, explain=explain)
        for index, unvisited in enumerate(view.unvisited[part]):
            seen = np.array([[np.nan if domain in unvisited else 1.0] for domain in study.spec.likelihood.domains])
            yield {name: values[:, index] * seen for name, values in found.items()}


def labelled(study: Study, view: View, arrays: dict[str, np.ndarray], p: np.ndarray | None) -> xr.Dataset:
    """Arrays over (label, domain[, p]), without the dimensions that do not apply."""
    dims = ("subject", "domain", "p")
    dataset = xr.Dataset(
        {name: (dims[: values.ndim], values) for name, values in arrays.items()},
        {"subject": view.labels, "domain": list(study.spec.likelihood.domains)} | ({} if p is None else {"p": p}),
    )
    if view.level != "subject":
        dataset = dataset.squeeze("subject", drop=True)
    return dataset if study.has_domains else dataset.squeeze("domain", drop=True)


def curve_dataset(study: Study, view: View, p: np.ndarray, interval: float | None, explain: bool) -> xr.Dataset:
    columns: dict[str, list[np.ndarray]] = {}

    def add(name: str, values: np.ndarray) -> None:
        columns.setdefault(name, []).append(values)

    ends = interval_ends(interval) if interval is not None else None
    if view.point is not None:
        for found in curves_by_label(study, view, view.point[None], p, explain):
            for name, values in found.items():
                add(name, values[0])
    if ends or view.point is None:
        for found in curves_by_label(study, view, view.draws, p, explain):
            for name, values in found.items():
                if view.point is None:
                    add(name, values.mean(axis=0))
                for side, bound in zip(("lower", "upper"), np.quantile(values, ends, axis=0) if ends else ()):
                    add(f"{name}_{side}", bound)
    dataset = labelled(study, view, {name: np.array(rows) for name, rows in columns.items()}, p)
    return dataset.assign_attrs({"interval": interval} if ends else {})
