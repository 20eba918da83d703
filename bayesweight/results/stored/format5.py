"""Migrating format 5, which named our classes."""

from typing import Any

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


def migrated(records: dict[str, Any]) -> dict[str, Any]:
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
