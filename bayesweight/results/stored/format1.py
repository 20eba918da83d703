"""Migrating format 1, which left out what its release took for granted. These values are frozen: never update them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesweight.errors import warn
from bayesweight.modeling.catalogue import observer_kinds
from bayesweight.modeling.conditions import treatment_coding, varies_within
from bayesweight.modeling.formulas import design_columns
from bayesweight.results.stored.models import is_made_from_fields
from bayesweight.results.stored.tables import stored_frame

_CELLS = 128
_NODES = {"estimation": 192, "pricing": 96, "choice": 64}
_LEAST_SIGMA = {"estimation": 0.005, "pricing": 0.008, "choice": 0.012}
_WIDENING = {"default": 1.0, "paper": 5.0}
_OF_LOG_ODDS = {
    "BLO": True,
    "BLO-constV": False,
    "LLO-Vp": True,
    "LLO": False,
}  # Whether V varies with p.


def migrated(stored: xr.Dataset, records: dict[str, Any]) -> dict[str, Any]:
    """The records of format 2."""
    options = records["model"]
    likelihood = records["task"]
    task = likelihood["kind"].removeprefix("Published").lower()
    kind = likelihood["kind"]
    trials = records["trials"] | {"task": task}
    frame = stored_frame(stored, trials)
    conditions, between = _conditions(options.get("formulas", {}), frame)
    recipe = options.get("recipe", "default")
    study = {
        "weighting": _weighting(options, task, "n_items" in frame),
        "likelihood": likelihood
        | {"kind": kind if kind.startswith("Published") else f"{kind}Likelihood"},
        "conditions": conditions,
        "blocks": [_block(row, between, recipe) for row in records["layout"]],
    }
    return records | {"model": _with_parts(options), "trials": trials, "study": study}


def _with_parts(options: dict[str, Any]) -> dict[str, Any]:
    kinds = (
        dict(zip(("prior", "encoding"), observer_kinds(options["name"])))
        if "prior" in options
        else {}
    )
    unrecorded = {key: kind for key, kind in kinds.items() if not is_made_from_fields(kind)}
    for kind in unrecorded.values():
        warn(
            f"This file does not record what {kind.__name__}'s __init__ was given, so its defaults are used."
        )
    return options | dict.fromkeys(unrecorded)


def _weighting(options: dict[str, Any], task: str, has_n_items: bool) -> dict[str, Any]:
    if options["name"] in _OF_LOG_ODDS:
        return {
            "noisy": task == "estimation",
            "finite_population": has_n_items and _OF_LOG_ODDS[options["name"]],
        }
    if "prior" not in options:
        return {}
    cells = options["cells"] or _CELLS
    nodes = options["nodes"] or _NODES[task]
    return {"cells": cells, "nodes": nodes, "least_sigma": _LEAST_SIGMA[task]}


def _conditions(
    formulas: dict[str, str], frame: pd.DataFrame
) -> tuple[dict[str, Any], dict[str, bool]]:
    """Columns were centred, and divided by twice their sd unless they were 0/1."""
    plain = treatment_coding(tuple(sorted(formulas.items())), frame)
    columns = design_columns(plain.every_term, frame, {})
    between = (~varies_within(columns, frame)).tolist()
    divisors = np.where(np.isin(columns, (0, 1)).all(axis=0), 1.0, 2 * columns.std(axis=0))
    coding = {
        "between": between,
        "centres": columns.mean(axis=0),
        "divisors": divisors,
        "mixing": np.eye(len(between)),
    }
    return coding, dict(zip(plain.names, between))


def _block(row: list[Any], between: dict[str, bool], recipe: str) -> dict[str, Any]:
    label, size, link, *numbers = row
    declared = dict(zip(("median", "scale", "floor"), map(float, numbers)), link=link)
    name, _, column = label.partition(":")
    hyperpriors = [] if column and between[column] else [("spread", 0.2 if column else 0.4, 0.7)]
    if (
        name in ("prior", "encoding", "prior_gain", "prior_loss", "encoding_gain", "encoding_loss")
        and link == "identity"
    ):
        hyperpriors += (
            [("amplitude", 0.4, 0.8)] if column else [("amplitude", 1.0, 0.5), ("length", 1.0, 0.5)]
        )
    return {
        "label": label,
        "size": size,
        "declared": declared,
        "law": {"family": "LinkNormal", **declared},
        "widening": _WIDENING[recipe],
        "hyperpriors": hyperpriors if recipe == "default" else [],
    }
