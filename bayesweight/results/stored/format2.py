"""Migrating format 2, which came before these options. The values are frozen: never update them."""

from typing import Any


def migrated(records: dict[str, Any]) -> dict[str, Any]:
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
