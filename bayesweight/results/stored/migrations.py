"""From each stored format to the next. The values here are frozen: never update them."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesweight.errors import warn
from bayesweight.models.conditions import treatment_coding, varies_within
from bayesweight.models.formulas import design_columns
from bayesweight.models.model import observer_kinds
from bayesweight.results.stored.records import is_made_from_fields, stored_frame
from bayesweight.tasks.pricing.prices import is_beyond

# Migrating format 1, which left out what its release took for granted. These values are frozen:
# never update them.

_CELLS = 128
_NODES = {"estimation": 192, "pricing": 96, "choice": 64}
_LEAST_SIGMA = {"estimation": 0.005, "pricing": 0.008, "choice": 0.012}
_WIDENING = {"default": 1.0, "paper": 5.0}
# Whether V varies with p.
_OF_LOG_ODDS = {
    "BLO": True,
    "BLO-constV": False,
    "LLO-Vp": True,
    "LLO": False,
}


def from_format_1(stored: xr.Dataset, records: dict[str, Any]) -> dict[str, Any]:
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
        "blocks": [_block_of_format_1(row, between, recipe) for row in records["layout"]],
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
            f"This file does not record what {kind.__name__}'s __init__ was given, so its "
            "defaults are used."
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


def _block_of_format_1(row: list[Any], between: dict[str, bool], recipe: str) -> dict[str, Any]:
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


# Migrating format 2, which came before these options. The values are frozen: never update them.


def from_format_2(records: dict[str, Any]) -> dict[str, Any]:
    """The records of format 3."""
    model = dict(records["model"])
    likelihood = dict(records["study"]["likelihood"])
    if "Pricing" in likelihood["kind"]:
        needs = ["loss_aversion"] if likelihood.pop("mixed") else []
        likelihood |= {
            "visits": needs,
            "ranked": False,
            "typical_stake": 0.0,
            "report_noise": "constant",
        }
    if "Estimation" in likelihood["kind"]:
        likelihood |= {"report_noise": "constant", "reversals": False}
    if "Choice" in likelihood["kind"]:
        likelihood |= {"typical_stake": 0.0, "sampled": False, "spanning": False}
        if "prior" in model:
            model |= {"choice_weight": "mean"}
        if records["settings"]["pooling"] == "partial":
            model |= {"problem_effects": False}

    study = records["study"] | {"likelihood": likelihood}
    study["conditions"] = study["conditions"] | {"knots": {}, "drift": None}
    return records | {"model": model, "study": study}


# Migrating format 3, which left these things unsaid. The values are frozen: never update them.

_ROUND_AMOUNTS = (1000.0, 500.0, 100.0, 50.0, 10.0, 5.0, 1.0, 0.5, 0.1)
_PROBLEM_SD = {
    "family": "CutNormal",
    "loc": -1.2,
    "scale": 0.8,
    "low": 0.0,
    "high": 1.5,
    "logarithmic": True,
}


def from_format_3(records: dict[str, Any]) -> dict[str, Any]:
    """The records of format 4."""
    study = records["study"]
    changed = {
        "conditions": study["conditions"] | {"origins": {}},  # Covariates were measured from 0.
        "likelihood": _likelihood(dict(study["likelihood"])),
        "blocks": [_block_of_format_3(block) for block in study["blocks"]],
        "crossed": {"problem": _PROBLEM_SD} if "Choice" in study["likelihood"]["kind"] else {},
    }
    model = dict(records["model"])
    # The default, in a task that ignores it.
    if not changed["crossed"] and model.get("choice_rule") == "relative":
        del model["choice_rule"]
    return records | {"model": model, "study": study | changed}


def _likelihood(record: dict[str, Any]) -> dict[str, Any]:
    """Utility was a power, every prior was at a stake of 1, and the round amounts were a fixed
    list.
    """
    if "Pricing" in record["kind"]:
        step = record["resolution"]
        rounding = record.pop("rounding") and record["step_unit"] != "range"
        amounts = [
            size
            for size in _ROUND_AMOUNTS
            if rounding and 1.001 * step < size <= record["span"] / 4
        ]
        recordable = [size for size in amounts if abs(size / step - round(size / step)) < 1e-4]
        record |= {"round_steps": recordable[:3], "least_span": 1.0}
    if "visits" in record:
        record["needs"] = record.pop("visits")
        record["prior_stakes"] = []
        record |= {"utility": "power", "largest": 1.0}
    if "relative" in record:
        record["rule"] = "relative" if record.pop("relative") else "plain"
        record |= {"link": "logit", "heuristics": []}
    return record


def _link_normal(link: str, median: float, scale: float) -> dict[str, Any]:
    return {"family": "LinkNormal", "link": link, "floor": 0.0, "median": median, "scale": scale}


def _block_of_format_3(block: dict[str, Any]) -> dict[str, Any]:
    """Every effect was standard normal, and every hyperparameter lognormal."""
    prior = _link_normal("identity", 0.0, 1.0) if ":" in block["label"] else block["law"]
    hyperpriors = [
        (role, _link_normal("log", median, scale)) for role, median, scale in block["hyperpriors"]
    ]
    return block | {"law": prior, "hyperpriors": hyperpriors}


# Migrating format 4, which left these things unsaid. The values are frozen: never update them.

_SCALE_NOTE = re.compile(r"Scale of (\w+): (percent|proportion|(\S+) to (\S+))\.")
_NAMED_SCALES = {"percent": (0.0, 100.0), "proportion": (0.0, 1.0)}


def from_format_4(records: dict[str, Any], frame: pd.DataFrame) -> dict[str, Any]:
    """The records of format 5. `frame` holds the stored trials."""
    study = records["study"]
    model = dict(records["model"])
    likelihood = dict(study["likelihood"])
    # The default, in a task that ignores it.
    if "rule" not in likelihood and model.get("choice_rule") == "contrast":
        del model["choice_rule"]
    if "overshoots" in likelihood:
        likelihood["shares_ends"] = bool(is_beyond(frame).any())
    # Visits had no shift that everyone shared.
    conditions = study["conditions"] | {"occasions": False}
    return records | {
        "model": model,
        "study": study | {"likelihood": likelihood, "conditions": conditions},
        "trials": records["trials"] | {"scales": _scales(records["trials"]["notes"])},
    }


def _scales(notes: list[str]) -> dict[str, tuple[float, float]]:
    """Only the notes said on which scale each column had been."""
    scales = {}
    for match in filter(None, map(_SCALE_NOTE.fullmatch, notes)):
        column, name, low, high = match.groups()
        scales[column] = _NAMED_SCALES.get(name) or (float(low), float(high))
    return scales


# Migrating format 5, which named our classes.

_LIKELIHOOD_NAMES = {
    "EstimationLikelihood": "estimation",
    "PricingLikelihood": "pricing",
    "ChoiceLikelihood": "choice",
    "SwitchLikelihood": "price lists",
    "PublishedEstimation": "published estimation",
    "PublishedPricing": "published pricing",
}
_PRIOR_NAMES = {
    "LinkNormal": "normal on link",
    "CutNormal": "cut normal",
    "Softplus": "softplus",
    "Flat": "uniform",
    "Constant": "fixed",
    "Tied": "tied",
}


def _renamed_prior(prior: dict[str, Any]) -> dict[str, Any]:
    return prior | {"family": _PRIOR_NAMES[prior["family"]]}


def from_format_5(records: dict[str, Any]) -> dict[str, Any]:
    """The records of format 6."""
    study = records["study"]
    kind = study["likelihood"]["kind"]
    likelihood = study["likelihood"] | {"kind": _LIKELIHOOD_NAMES.get(kind, kind)}
    blocks = []
    for block in study["blocks"]:
        hyperpriors = [(role, _renamed_prior(prior)) for role, prior in block["hyperpriors"]]
        blocks.append(block | {"law": _renamed_prior(block["law"]), "hyperpriors": hyperpriors})
    crossed = {name: _renamed_prior(prior) for name, prior in study["crossed"].items()}
    return records | {
        "study": study | {"likelihood": likelihood, "blocks": blocks, "crossed": crossed}
    }
