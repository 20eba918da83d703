"""Writing and reading the file."""

import json
import os
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from bayesweight.errors import BayesweightError
from bayesweight.files import as_path, atomic_path
from bayesweight.inference.infer import MOST_DRAW_BYTES
from bayesweight.inference.plan import Plan
from bayesweight.results.estimate import Estimate
from bayesweight.results.stored.migrations import (
    from_format_1,
    from_format_2,
    from_format_3,
    from_format_4,
    from_format_5,
)
from bayesweight.results.stored.records import (
    model_record,
    posterior_variables,
    stored_frame,
    stored_model,
    stored_posterior,
    stored_study,
    stored_trials,
    study_record,
    trials_record,
)

FORMAT_VERSION = 6
# The last two: format 1.
_RECORDS = (
    "model",
    "study",
    "settings",
    "trials",
    "failures",
    "record",
    "task",
    "layout",
)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise BayesweightError(
        f"A part's settings must be numbers, text or tuples of them to be saved, not {value!r}."
    )


def write(
    result: Estimate, record: dict[str, Any], path: str | os.PathLike[str], overwrite: bool
) -> None:
    study = result.study
    variables, trials = trials_record(study.trials)
    variables |= posterior_variables(result.posterior)
    described = {
        "model": model_record(study.model),
        "study": study_record(study),
        "settings": asdict(result.plan),
        "trials": trials,
        "failures": result.posterior.failures,
        "record": record,
    }
    attrs = {name: json.dumps(value, default=_plain) for name, value in described.items()}
    dataset = xr.Dataset(variables, attrs={"bayesweight_format": FORMAT_VERSION, **attrs})
    checksums = {name: {"fletcher32": True} for name in variables if dataset[name].ndim}
    with atomic_path(path, overwrite=overwrite) as temporary:
        dataset.to_netcdf(temporary, engine="h5netcdf", encoding=checksums)


def read(path: str | os.PathLike[str]) -> tuple[Estimate, dict[str, Any]]:
    path = as_path(path)
    if not path.is_file():
        raise BayesweightError(f"{path} was not found, or is not a file.")
    try:
        with xr.open_dataset(
            path, engine="h5netcdf", decode_times=False, phony_dims="sort"
        ) as stored:
            version = stored.attrs.get("bayesweight_format")
            if version is None:
                raise BayesweightError("It is a netCDF file, but not a bayesweight fit.")
            if version not in range(1, FORMAT_VERSION + 1):
                raise BayesweightError(
                    f"It has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade bayesweight to a newer release."
                )
            if stored.nbytes > 1.5 * MOST_DRAW_BYTES:
                raise BayesweightError("It declares more data than any fit can hold.")
            records = {
                key: json.loads(stored.attrs[key]) for key in _RECORDS if key in stored.attrs
            }
            records = _migrated(version, stored.load(), records)
            return _restore(stored, records), records["record"]
    except BayesweightError as error:
        raise BayesweightError(f"Cannot load {path}. {error}") from None
    except Exception as error:  # Damage shows as nearly any error of HDF5, xarray or JSON.
        raise BayesweightError(
            f"Cannot load {path}. It is truncated, damaged or not a bayesweight fit "
            f"({type(error).__name__}: {error})."
        ) from None


def _migrated(version: int, stored: xr.Dataset, records: dict[str, Any]) -> dict[str, Any]:
    if version <= 1:
        records = from_format_1(stored, records)
    if version <= 2:
        records = from_format_2(records)
    if version <= 3:
        records = from_format_3(records)
    if version <= 4:
        records = from_format_4(records, stored_frame(stored, records["trials"]))
    if version <= 5:
        records = from_format_5(records)
    return records


def _restore(stored: xr.Dataset, records: dict[str, Any]) -> Estimate:
    study = stored_study(
        stored_model(records["model"]), stored_trials(stored, records["trials"]), records["study"]
    )
    posterior = stored_posterior(
        stored, records["failures"], [effect.name for effect in study.spec.crossed]
    )
    result = Estimate(study, Plan(**records["settings"]), posterior)
    expected = (
        result.plan.chains,
        result.plan.draws,
        max(result.units.values()) + 1,
        study.spec.size,
    )
    if result.posterior.draws.shape != expected:
        raise BayesweightError("It is damaged: its draws do not match its model and trials.")
    return result
