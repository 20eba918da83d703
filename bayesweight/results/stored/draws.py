"""A posterior as the variables of a stored fit, and back."""

from typing import Any

import numpy as np
import xarray as xr

from bayesweight.inference.mcmc.diagnostics import Mixing
from bayesweight.inference.posterior import CrossedDraws, Group, Posterior, Transitions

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
