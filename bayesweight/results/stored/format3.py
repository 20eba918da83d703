"""Migrating format 3, which left these things unsaid. The values are frozen: never update them."""

from typing import Any

_ROUND_AMOUNTS = (1000.0, 500.0, 100.0, 50.0, 10.0, 5.0, 1.0, 0.5, 0.1)
_PROBLEM_SD = {
    "family": "CutNormal",
    "loc": -1.2,
    "scale": 0.8,
    "low": 0.0,
    "high": 1.5,
    "logarithmic": True,
}


def migrated(records: dict[str, Any]) -> dict[str, Any]:
    """The records of format 4."""
    study = records["study"]
    changed = {
        "conditions": study["conditions"] | {"origins": {}},  # Covariates were measured from 0.
        "likelihood": _likelihood(dict(study["likelihood"])),
        "blocks": [_block(block) for block in study["blocks"]],
        "crossed": {"problem": _PROBLEM_SD} if "Choice" in study["likelihood"]["kind"] else {},
    }
    model = dict(records["model"])
    if (
        not changed["crossed"] and model.get("choice_rule") == "relative"
    ):  # The default, in a task that ignores it.
        del model["choice_rule"]
    return records | {"model": model, "study": study | changed}


def _likelihood(record: dict[str, Any]) -> dict[str, Any]:
    """Utility was a power, every prior was at a stake of 1, and the round amounts were a fixed list."""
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


def _block(block: dict[str, Any]) -> dict[str, Any]:
    """Every effect was standard normal, and every hyperparameter lognormal."""
    prior = _link_normal("identity", 0.0, 1.0) if ":" in block["label"] else block["law"]
    hyperpriors = [
        (role, _link_normal("log", median, scale)) for role, median, scale in block["hyperpriors"]
    ]
    return block | {"law": prior, "hyperpriors": hyperpriors}
