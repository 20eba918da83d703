"""Finding the weighting model that a name or some parts ask for."""

import inspect
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from bayesweight.errors import BayesweightError, require_choice
from bayesweight.observer import encodings, priors
from bayesweight.observer.parts import Encoding, Part, Prior, defined_part
from bayesweight.weighting import log_odds, parametric
from bayesweight.weighting.base import WeightingModel
from bayesweight.weighting.bayesian import Observer
from bayesweight.weighting.free import FreeW
from bayesweight.weighting.own import OwnWeighting, Weighting, tried

_RIVALS: dict[str, WeightingModel] = {
    rival.name: rival
    for rival in (
        *(log_odds.LogOdds(*kind) for kind in log_odds.NAMES),
        parametric.LILO(),
        parametric.Prelec(),
        parametric.TverskyKahneman(),
        parametric.Linear(),
        FreeW(),
    )
}
_PRIORS = (priors.UniformP, priors.GaussianP, priors.BimodalP, priors.FreeP)
_ENCODINGS = (
    encodings.UniformE,
    encodings.UnboundedLOE,
    encodings.BoundedLOE,
    encodings.PriorMatchedE,
    encodings.FreeE,
)


def weighting_model(
    name: str | None, prior: object, encoding: object, weighting: object
) -> WeightingModel:
    """Parts are copied, so that changing one later cannot change the model."""
    if weighting is not None:
        if not isinstance(weighting, Weighting) or any(
            given is not None for given in (name, prior, encoding)
        ):
            raise BayesweightError(
                "weighting= takes an instance of a bw.Weighting, and no name, prior or encoding."
            )
        return tried(OwnWeighting(deepcopy(weighting)))
    if name is None and isinstance(prior, Prior) and isinstance(encoding, Encoding):
        return Observer(deepcopy(prior), deepcopy(encoding))
    if not isinstance(name, str):
        raise BayesweightError(
            "Give a model's name, both a prior and an encoding object, or weighting=."
        )
    if name in _RIVALS:
        if prior is not None or encoding is not None:
            raise BayesweightError(f"{name} has no prior or encoding.")
        return _RIVALS[name]
    prior_kind, encoding_kind = observer_kinds(name)
    return Observer(configured(prior_kind, prior), configured(encoding_kind, encoding))


def observer_kinds(name: str) -> tuple[type[Prior], type[Encoding]]:
    first, _, second = name.partition("+")
    prior = defined_part(Prior, first.strip())
    encoding = defined_part(Encoding, second.strip())
    if not (prior and encoding):
        raise BayesweightError(
            f"Unknown model {name!r}. Valid: {', '.join(_RIVALS)}; or PRIOR+ENCODING, as in FreeP+FreeE, "
            f"with a prior from {', '.join(kind.__name__ for kind in _PRIORS)} and an encoding from "
            f"{', '.join(kind.__name__ for kind in _ENCODINGS)}. A part of your own must be defined first."
        )
    return prior, encoding


def configured(kind: type[Part], given: object) -> Any:
    if isinstance(given, kind):
        return deepcopy(given)
    if not isinstance(given, Mapping | None):
        raise BayesweightError(
            f"The name asks for {kind.__name__}, but {given!r} was given. Omit the name."
        )
    for key in given or {}:
        require_choice(f"setting of {kind.__name__}", key, list(inspect.signature(kind).parameters))
    return kind(**{key: tupled(value) for key, value in (given or {}).items()})


def tupled(value: Any) -> Any:
    """JSON and TOML give lists where there were tuples."""
    return tuple(map(tupled, value)) if isinstance(value, list) else value
