"""Migrating format 4, which left these things unsaid. The values are frozen: never update them."""

import re
from typing import Any

import pandas as pd

from bayesweight.tasks.pricing.bounds import is_beyond

_SCALE_NOTE = re.compile(r"Scale of (\w+): (percent|proportion|(\S+) to (\S+))\.")
_NAMED_SCALES = {"percent": (0.0, 100.0), "proportion": (0.0, 1.0)}


def migrated(records: dict[str, Any], frame: pd.DataFrame) -> dict[str, Any]:
    """The records of format 5. `frame` holds the stored trials."""
    study = records["study"]
    model = dict(records["model"])
    likelihood = dict(study["likelihood"])
    if (
        "rule" not in likelihood and model.get("choice_rule") == "contrast"
    ):  # The default, in a task that ignores it.
        del model["choice_rule"]
    if "overshoots" in likelihood:
        likelihood["shares_ends"] = bool(is_beyond(frame).any())
    conditions = study["conditions"] | {
        "occasions": False
    }  # Visits had no shift that everyone shared.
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
