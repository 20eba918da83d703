"""Trials as the variables and JSON of a stored fit, and back."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesweight.errors import require_choice
from bayesweight.tasks.catalogue import TASKS
from bayesweight.trials.resolution import Resolution
from bayesweight.trials.table import Table, Trials, table_of


def trials_record(trials: Trials) -> tuple[dict[str, Any], dict[str, Any]]:
    table = table_of(trials)
    variables = {}
    columns = []
    for index, (name, column) in enumerate(table.frame.items()):
        values, levels = (
            (column, None) if pd.api.types.is_numeric_dtype(column) else pd.factorize(column)
        )
        variables[f"column_{index}"] = ("trial", np.asarray(values))
        columns.append({"name": name, "levels": None if levels is None else list(levels)})
        if isinstance(column.dtype, pd.CategoricalDtype):
            columns[-1]["order"] = {
                "categories": list(column.cat.categories),
                "ordered": bool(column.cat.ordered),
            }
    return variables, {
        "task": trials.task,
        "columns": columns,
        "resolution": table.resolution and asdict(table.resolution),
        "scales": table.scales,
        "notes": trials.notes,
        "dropped": trials.dropped.to_dict("list"),
        "simulated": trials.simulated,
    }


def stored_frame(stored: xr.Dataset, record: dict[str, Any]) -> pd.DataFrame:
    columns = {}
    for index, column in enumerate(record["columns"]):
        values = stored[f"column_{index}"].to_numpy()
        if column["levels"] is not None:
            text = pd.Series(np.array([*column["levels"], ""], object)[values])
            values = text.astype(str).where(values >= 0)
        columns[column["name"]] = (
            pd.Categorical(values, **column["order"]) if "order" in column else values
        )
    return pd.DataFrame(columns)


def stored_trials(stored: xr.Dataset, record: dict[str, Any]) -> Trials:
    require_choice("task", record["task"], TASKS)
    resolution = record["resolution"] and Resolution(**record["resolution"])
    scales = {name: (low, high) for name, (low, high) in record["scales"].items()}
    table = Table(stored_frame(stored, record), record["task"], resolution, scales)
    return Trials(
        table, tuple(record["notes"]), pd.DataFrame(record["dropped"]), record["simulated"]
    )
