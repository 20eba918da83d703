"""The stored fit: one netCDF file of arrays and JSON. Reading it runs no code from it."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesweight.errors import BayesweightError
from bayesweight.files import atomic_path
from bayesweight.inference.infer import MOST_DRAW_BYTES
from bayesweight.inference.plan import Plan
from bayesweight.modeling.models import model, options_of
from bayesweight.modeling.spec import Spec
from bayesweight.modeling.study import bind
from bayesweight.results.estimate import Estimate
from bayesweight.results.stored_draws import posterior_variables, stored_posterior
from bayesweight.trials.resolution import Resolution
from bayesweight.trials.table import Table, Trials

FORMAT_VERSION = 1


def _layout(spec: Spec) -> list[list[Any]]:
    """What the coefficients mean. A stored fit must find it unchanged."""
    return [
        [
            block.label,
            block.size,
            block.parameter.link,
            *(f"{x:.10g}" for x in (item.median, item.scale, item.floor)),
        ]
        for block in spec.blocks
        for item in [block.parameter]
    ]


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise BayesweightError(f"A part's settings must be numbers, text or tuples of them to be saved, not {value!r}.")


def write(result: Estimate, record: dict[str, Any], path: str | os.PathLike[str], overwrite: bool) -> None:
    study, trials = result.study, result.study.trials
    variables = posterior_variables(result.posterior)
    columns = []
    for index, (name, column) in enumerate(study.table.frame.items()):
        values, levels = (column, None) if pd.api.types.is_numeric_dtype(column) else pd.factorize(column)
        variables[f"column_{index}"] = ("trial", np.asarray(values))
        columns.append({"name": name, "levels": None if levels is None else list(levels)})
    described = {
        "model": {"name": study.model.name, **options_of(study.model)},
        "task": {"kind": type(study.spec.likelihood).__name__, **asdict(study.spec.likelihood)},
        "layout": _layout(study.spec),
        "settings": asdict(result.plan),
        "trials": {
            "columns": columns,
            "resolution": study.table.resolution and asdict(study.table.resolution),
            "notes": trials.notes,
            "dropped": trials.dropped.to_dict("list"),
            "simulated": trials.simulated,
        },
        "failures": result.posterior.failures,
        "record": record,
    }
    attrs = {name: json.dumps(value, default=_plain) for name, value in described.items()}
    dataset = xr.Dataset(variables, attrs={"bayesweight_format": FORMAT_VERSION, **attrs})
    checksums = {name: {"fletcher32": True} for name in variables if dataset[name].ndim}
    with atomic_path(path, overwrite=overwrite) as temporary:
        dataset.to_netcdf(temporary, engine="h5netcdf", encoding=checksums)


def read(path: str | os.PathLike[str]) -> tuple[Estimate, dict[str, Any]]:
    if not Path(path).is_file():
        raise BayesweightError(f"{path} was not found, or is not a file.")
    try:
        with xr.open_dataset(path, engine="h5netcdf", decode_times=False, phony_dims="sort") as stored:
            version = stored.attrs.get("bayesweight_format")
            if version is None:
                raise BayesweightError("It is a netCDF file, but not a bayesweight fit.")
            if version != FORMAT_VERSION:
                raise BayesweightError(
                    f"It has format version {version}, and this release reads up to {FORMAT_VERSION}. "
                    "Upgrade bayesweight to a newer release."
                )
            if stored.nbytes > 1.5 * MOST_DRAW_BYTES:
                raise BayesweightError("It declares more data than any fit can hold.")
            return _restore(stored.load()), json.loads(stored.attrs["record"])
    except BayesweightError as error:
        raise BayesweightError(f"Cannot load {path}. {error}") from None
    except Exception as error:  # Damage shows as nearly any error of HDF5, xarray or JSON.
        raise BayesweightError(
            f"Cannot load {path}. It is truncated, damaged or not a bayesweight fit ({type(error).__name__}: {error})."
        ) from None


def _restore(stored: xr.Dataset) -> Estimate:
    options, plan, task, about = (json.loads(stored.attrs[key]) for key in ("model", "settings", "task", "trials"))
    name = task.pop("kind").removeprefix("Published").removesuffix("Likelihood").lower()
    columns = {}
    for index, column in enumerate(about["columns"]):
        values = stored[f"column_{index}"].to_numpy()
        if column["levels"] is not None:
            text = pd.Series(np.array([*column["levels"], ""], object)[values])
            values = text.astype(str).where(values >= 0)
        columns[column["name"]] = values
    resolution = about["resolution"] and Resolution(**about["resolution"])
    dropped = pd.DataFrame(about["dropped"])
    trials = Trials(Table(pd.DataFrame(columns), name, resolution), tuple(about["notes"]), dropped, about["simulated"])
    study = bind(model(**options), trials)
    if _layout(study.spec) != json.loads(stored.attrs["layout"]):
        raise BayesweightError("Its model's parameters are not those that the parts now declare.")
    result = Estimate(study, Plan(**plan), stored_posterior(stored, json.loads(stored.attrs["failures"])))
    expected = (
        result.plan.chains,
        result.plan.draws,
        max(result.owners.values()) + 1,
        study.spec.size,
    )
    if result.posterior.draws.shape != expected:
        raise BayesweightError("It is damaged: its draws do not match its model and trials.")
    return result
