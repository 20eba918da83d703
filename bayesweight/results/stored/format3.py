"""Migrating format 3, which left these things unsaid. The values are frozen: never update them."""

from typing import Any

_PROBLEM_SD = {"family": "CutNormal", "loc": -1.2, "scale": 0.8, "low": 0.0, "high": 1.5, "logarithmic": True}


def migrated(records: dict[str, Any]) -> dict[str, Any]:
    """The records of format 4."""
    study = records["study"]
    changed = {
        "conditions": study["conditions"] | {"origins": {}},  # Covariates were measured from 0.
        "blocks": [_block(block) for block in study["blocks"]],
        "problem_sd": _PROBLEM_SD,
    }
    return records | {"study": study | changed}


def _link_normal(link: str, median: float, scale: float) -> dict[str, Any]:
    return {"family": "LinkNormal", "link": link, "floor": 0.0, "median": median, "scale": scale}


def _block(block: dict[str, Any]) -> dict[str, Any]:
    """Every effect was standard normal, and every hyperparameter lognormal."""
    law = _link_normal("identity", 0.0, 1.0) if ":" in block["label"] else block["law"]
    hyperpriors = [(role, _link_normal("log", median, scale)) for role, median, scale in block["hyperpriors"]]
    return block | {"law": law, "hyperpriors": hyperpriors}
