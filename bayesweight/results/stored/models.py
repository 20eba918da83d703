"""A model as JSON, and back."""

import inspect
from dataclasses import fields
from typing import Any

from bayesweight.errors import BayesweightError
from bayesweight.modeling.catalogue import configured, observer_kinds, tupled
from bayesweight.modeling.models import Model, model, options_of, weighting_of
from bayesweight.observer.identity import held_by
from bayesweight.observer.parts import Part, defined_part
from bayesweight.weighting.own import Weighting


def is_made_from_fields(kind: type[Part]) -> bool:
    """False where a part has an `__init__` of its own, whose arguments cannot be known from the instance."""
    maker = next(base for base in kind.__mro__ if "__init__" in vars(base))
    arguments = list(inspect.signature(kind).parameters)
    return "__dataclass_fields__" in vars(maker) and arguments == [
        item.name for item in fields(kind) if item.init
    ]


def _settings(part: Part) -> dict[str, Any]:
    if is_made_from_fields(type(part)):
        return {item.name: getattr(part, item.name) for item in fields(part) if item.init}
    return held_by(part)


def _restored(kind: type[Part], settings: dict[str, Any] | None) -> Part:
    if settings is None or is_made_from_fields(kind):
        return configured(kind, settings)
    part = object.__new__(kind)
    for name, value in settings.items():
        if name.startswith("__") or inspect.isfunction(getattr(kind, name, None)):
            raise BayesweightError(f"{name!r} is not a setting of {kind.__name__}.")
        object.__setattr__(part, name, tupled(value))
    return part


def model_record(model: Model) -> dict[str, Any]:
    parts = {name: _settings(part) for name, part in weighting_of(model).components.items()}
    return {"name": model.name, **options_of(model), **parts}


def stored_model(record: dict[str, Any]) -> Model:
    options = dict(record)
    if "weighting" in options:
        name = options.pop("name")
        kind = defined_part(Weighting, name)
        if not kind:
            raise BayesweightError(
                f"Its weighting function, {name}, is one of your own. Define that class first."
            )
        options["weighting"] = _restored(kind, options["weighting"])
    elif "prior" in options:
        for key, kind in zip(("prior", "encoding"), observer_kinds(options["name"])):
            options[key] = _restored(kind, options[key])
    return model(**options)
