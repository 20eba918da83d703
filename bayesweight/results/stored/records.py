"""A fit's trials, model, layout and draws as JSON and arrays, and back. No default is assumed."""

import inspect
from collections.abc import Iterator
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesweight.data.table import Resolution, Table, Trials, table_of
from bayesweight.errors import BayesweightError, require_choice
from bayesweight.inference.mcmc.diagnostics import Mixing
from bayesweight.inference.posterior import CrossedDraws, Group, Posterior, Transitions
from bayesweight.models.binding import trait_names
from bayesweight.models.blocks import Block, Hyperprior
from bayesweight.models.conditions import treatment_coding
from bayesweight.models.covariates import Drift
from bayesweight.models.layout import build_spec, in_order
from bayesweight.models.model import (
    Model,
    configured,
    model,
    observer_kinds,
    options_of,
    tupled,
    weighting_of,
)
from bayesweight.models.spec import Variate
from bayesweight.models.study import Study
from bayesweight.models.visits import Occasions, Visits
from bayesweight.parts.base import Part, defined_part, held_by
from bayesweight.parts.custom import Weighting
from bayesweight.parts.distributions import recorded_prior
from bayesweight.parts.parameters import Parameter
from bayesweight.tasks.catalogue import TASKS
from bayesweight.tasks.likelihood import Likelihood

# Trials as the variables and JSON of a stored fit, and back.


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


# A model as JSON, and back.


def is_made_from_fields(kind: type[Part]) -> bool:
    """False where a part has an `__init__` of its own, whose arguments cannot be known from the
    instance.
    """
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


# What a fit's coefficients mean, as JSON, and back. Nothing is taken from today's defaults.


_OF_PARAMETER = ("median", "scale", "link", "floor")


def _block_record(block: Block) -> dict[str, Any]:
    return {
        "label": block.label,
        "size": block.size,
        "declared": {name: getattr(block.parameter, name) for name in _OF_PARAMETER},
        "law": block.prior.record(),
        "widening": block.widening,
        "hyperpriors": [(role, prior.record()) for role, prior in block.hyperpriors],
    }


def _stored_name(kind: type[Likelihood]) -> str:
    return str(vars(kind).get("stored_as", kind.__name__))


def study_record(study: Study) -> dict[str, Any]:
    weighting = study.spec.weighting
    likelihood = study.spec.likelihood
    conditions = study.conditions
    settled = [item.name for item in fields(weighting) if item.init and item.compare]
    return {
        "weighting": {name: getattr(weighting, name) for name in settled},
        "likelihood": {"kind": _stored_name(type(likelihood)), **asdict(likelihood)},
        "conditions": {
            "between": conditions.between,
            "origins": conditions.origins,
            "centres": np.asarray(conditions.centres).tolist(),
            "divisors": np.asarray(conditions.divisors).tolist(),
            "mixing": conditions.loadings.tolist(),
            "knots": conditions.knots,
            "drift": conditions.drift and asdict(conditions.drift),
            "occasions": bool(conditions.occasions),
        },
        "blocks": [_block_record(block) for block in study.spec.blocks],
        "variates": study.spec.variates,
        "crossed": {effect.name: effect.sd_prior.record() for effect in study.spec.crossed},
    }


def _kinds(base: type[Likelihood]) -> Iterator[type[Likelihood]]:
    for kind in base.__subclasses__():
        yield from (kind, *_kinds(kind))


def _stored_likelihood(record: dict[str, Any]) -> Likelihood:
    kind = {_stored_name(kind): kind for kind in _kinds(Likelihood)}[record["kind"]]
    return kind(**{name: tupled(value) for name, value in record.items() if name != "kind"})


def _stored_block(block: Block, record: dict[str, Any]) -> Block:
    return replace(
        block,
        parameter=replace(
            block.parameter, **{name: record["declared"][name] for name in _OF_PARAMETER}
        ),
        prior=recorded_prior(record["law"]),
        widening=record["widening"],
        hyperpriors=tuple(
            Hyperprior(role, recorded_prior(prior)) for role, prior in record["hyperpriors"]
        ),
    )


def stored_study(model: Model, trials: Trials, record: dict[str, Any]) -> Study:
    mismatch = BayesweightError("Its model's parameters are not those that the parts now declare.")
    weighting = weighting_of(model)
    coding = record["conditions"]
    frame = table_of(trials).frame
    plain = replace(treatment_coding(model.structure.formulas, frame), origins=coding["origins"])
    visits = Visits.of(model.structure.visits, frame) if model.structure.visits else None
    if coding["drift"]:
        plain = plain.with_drift(Drift(**coding["drift"]))
    if visits and coding["occasions"]:
        plain = plain.with_occasions(Occasions.of(visits, frame), frame)

    conditions = replace(
        plain,
        knots=coding["knots"],
        visits=visits,
        between=tuple(coding["between"]),
        centres=np.array(coding["centres"]),
        divisors=np.array(coding["divisors"]),
        loadings=np.reshape(coding["mixing"], (len(coding["between"]),) * 2),
    )
    if not set(record["weighting"]) <= {item.name for item in fields(weighting)}:
        raise mismatch

    weighting = replace(weighting, **record["weighting"])
    likelihood = _stored_likelihood(record["likelihood"])
    traits = map(
        Parameter, trait_names(model.structure.correlated, table_of(trials), weighting, likelihood)
    )
    spec = build_spec(weighting, likelihood, conditions, dict(model.parameters), 1.0, traits)
    if [(block.label, block.size) for block in spec.blocks] != [
        (b["label"], b["size"]) for b in record["blocks"]
    ]:
        raise mismatch

    blocks = in_order(
        [_stored_block(block, stored) for block, stored in zip(spec.blocks, record["blocks"])]
    )
    known = {effect.name: effect for effect in spec.crossed}
    if not set(record["crossed"]) <= set(known):
        raise mismatch

    crossed = tuple(
        known[name].with_sd_prior(recorded_prior(prior))
        for name, prior in record["crossed"].items()
    )
    variates = tuple(Variate(*tupled(variate)) for variate in record.get("variates", ()))
    return Study(
        model, trials, replace(spec, blocks=blocks, crossed=crossed, variates=variates), conditions
    )


# A posterior as the variables of a stored fit, and back.

_OF_UNITS = {
    "mode": ("unit", "coefficient"),
    "draws": ("chain", "draw", "unit", "coefficient"),
    "roughness_mode": ("unit", "curve"),
    "roughness_draws": ("chain", "draw", "unit", "curve"),
    "log_prior_over_q": ("chain", "draw", "unit"),
    **dict.fromkeys(["converged", "mode_found", "near_normal", "edf", "log_likelihood"], ("unit",)),
    "depth_hits": ("sampler",),
}
_OF_GROUP = {
    "group_mode": ("coefficient",),
    "group_draws": ("chain", "draw", "coefficient"),
    "hyper_mode": ("hyper",),
    "hyper_draws": ("chain", "draw", "hyper"),
    "group_converged": (),
}
_RECORDS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "mixing": (Mixing, ("unit",)),
    "transitions": (Transitions, ("chain", "draw", "sampler")),
}


def _of_crossed(name: str) -> dict[str, tuple[str, ...]]:
    shapes = [(name,), ("chain", "draw", name), (), ("chain", "draw")]
    return {f"{name}_{field}": dims for field, dims in zip(CrossedDraws._fields, shapes)}


def _record_variables(record: Any, dims: tuple[str, ...], prefix: str = "") -> dict[str, Any]:
    if not record:
        return {}
    return {prefix + name: (dims, values) for name, values in record._asdict().items()}


def _stored_record(stored: xr.Dataset, kind: Any, dims: tuple[str, ...], prefix: str = "") -> Any:
    present = [name for name in kind._fields if prefix + name in stored]
    arrays = {name: stored[prefix + name].transpose(*dims).to_numpy() for name in present}
    return kind(**arrays) if arrays else None


def posterior_variables(posterior: Posterior) -> dict[str, Any]:
    variables = {name: (dims, getattr(posterior, name)) for name, dims in _OF_UNITS.items()}
    for name, (_, dims) in _RECORDS.items():
        variables |= _record_variables(getattr(posterior, name), dims)
    group = posterior.group
    if group:
        variables |= {
            name: (dims, getattr(group, name.removeprefix("group_")))
            for name, dims in _OF_GROUP.items()
        }
        variables |= _record_variables(group.mixing, (), "group_")
        for effect, effect_draws in group.crossed.items():
            variables |= {
                name: (dims, values)
                for (name, dims), values in zip(_of_crossed(effect).items(), effect_draws)
            }

    return {
        name: (dims, np.asarray(values))
        for name, (dims, values) in variables.items()
        if values is not None
    }


def stored_posterior(stored: xr.Dataset, failures: dict[str, str], crossed: list[str]) -> Posterior:
    def arrays(shapes: dict[str, Any]) -> dict[str, Any]:
        present = {
            name: stored[name].transpose(*dims) for name, dims in shapes.items() if name in stored
        }
        return {name.removeprefix("group_"): values.to_numpy() for name, values in present.items()}

    records = {name: _stored_record(stored, kind, dims) for name, (kind, dims) in _RECORDS.items()}
    posterior = Posterior(**arrays(_OF_UNITS), **records, failures=failures)
    of_group = arrays(_OF_GROUP)
    if of_group:
        of_group["converged"] = bool(of_group["converged"])
        of_group["crossed"] = {}
        for effect in crossed:
            of_effect = arrays(_of_crossed(effect))
            if of_effect:
                of_group["crossed"][effect] = CrossedDraws(*of_effect.values())
        posterior.group = Group(**of_group, mixing=_stored_record(stored, Mixing, (), "group_"))
    return posterior
