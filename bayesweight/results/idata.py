"""A fit as the DataTree that ArviZ reads."""

from typing import Any

import numpy as np
import xarray as xr

from bayesweight._version import __version__
from bayesweight.inference.posterior import Transitions, joined
from bayesweight.modeling import predictions
from bayesweight.modeling.blocks import Block
from bayesweight.modeling.drift import DRIFT
from bayesweight.observer.grid import probabilities
from bayesweight.progress import tracked
from bayesweight.results import predictive
from bayesweight.results.estimate import Estimate, View
from bayesweight.results.summary import hyper_values, scalars
from bayesweight.trials.table import table_of

_PRIOR_DRAWS = 100
_MOST_REPLICATED_VALUES = 3e7


def _variables(result: Estimate, view: View) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    def drifts(block: Block) -> bool:
        return block.column is not None and result.study.conditions.keys[block.column] == DRIFT

    found = {name: (("subject",), values) for name, values in scalars(result.study, view.draws, view.design).items()}
    return found | {
        f"{block.label}_z": (("subject", f"{block.declared_name}{'_drift' * drifts(block)}_term"), block.of(view.draws))
        for block in result.study.spec.blocks
        if block.parameter.terms
    }


def parameter_draws(result: Estimate) -> xr.Dataset:
    """Subjects' parameters and, under pooling, the group's. Constants would only give ArviZ NaN."""
    study, (chains, draws), pooling = result.study, result.posterior.draws.shape[:2], result.plan.pooling
    variables, coords = {}, {"chain": np.arange(chains), "draw": np.arange(draws), "subject": result.fitted}
    kept = [label not in result.posterior.failures for label in study.trials.subjects]
    for name, (dims, values) in _variables(result, result.view("subject")).items():
        variables[name] = dims, values if all(kept) else values[:, kept]
    if pooling != "none":
        group = result.view("group")
        variables |= {f"group_{n}": (dims[1:], values[:, 0]) for n, (dims, values) in _variables(result, group).items()}
        coords |= {"p": probabilities(None)}
        by_domain = study.has_domains
        coords |= {"domain": list(study.spec.likelihood.domains)} if by_domain else {}
        curves = predictions.curves(study, group.draws[:, 0], group.design[0], probabilities(None))
        for name in {"resources", "prior", "weight"} & set(curves):
            variables[f"group_{name}"] = (("domain", "p"), curves[name]) if by_domain else (("p",), curves[name][:, 0])
    if hierarchy := result.posterior.group:
        learned = hyper_values(study, joined(hierarchy.hyper_draws), joined(hierarchy.draws))
        variables |= {name: ((), values) for name, values in learned.items()}
    if problems := result.posterior.problems:
        variables |= {
            "problem_sd": ((), joined(problems.sd_draws)),
            "problem_effect": (("shared_problem",), joined(problems.draws)),
        }
    return xr.Dataset(
        {
            name.replace("/", "_"): (
                ("chain", "draw", *dims),
                values.reshape(chains, draws, *values.shape[1:]),
            )
            for name, (dims, values) in sorted(variables.items())
            if np.ptp(values, axis=0).max() > 1e-11
        },
        coords,
    )


def _by_draw(name: str, dim: str, values: np.ndarray, chains: int, labels: np.ndarray) -> xr.Dataset:
    shaped = values.reshape(chains, -1, values.shape[-1])
    coords = {"chain": np.arange(chains), "draw": np.arange(shaped.shape[1]), dim: labels}
    return xr.Dataset({name: (("chain", "draw", dim), shaped)}, coords)


def _log_likelihood(result: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """(draw, observation) values, and the row at which each observation first appears."""
    study = result.study
    packed = [study.pack(study.frame_of(label)) for label in result.fitted]
    rows = [
        study.table.rows[label][predictions.observation_rows(study.spec, d)] for label, d in zip(result.fitted, packed)
    ]
    order = np.sort(np.concatenate(rows))
    values = np.empty((len(result.draws()), len(order)))
    drawn = result.draws_for(study.trials.subset(subjects=result.fitted), False)
    for draws, data, own in tracked(list(zip(drawn, packed, rows)), "Scoring trials"):
        values[:, np.searchsorted(order, own)] = predictions.observation_log_probability(study.spec, draws, data)
    return values, order


def _sample_stats(transitions: Transitions) -> xr.Dataset:
    """Separate subjects have samplers of their own. ArviZ wants one value a draw, so they are combined."""
    arrays, dims = transitions._asdict(), ("chain", "draw")
    combined: dict[str, Any] = {"diverging": np.any, "n_steps": np.max, "energy": np.nansum}
    coords = dict(zip(dims, map(np.arange, arrays["energy"].shape)))
    return xr.Dataset({name: (dims, join(arrays[name], axis=-1)) for name, join in combined.items()}, coords)


def build_idata(result: Estimate) -> xr.DataTree:
    study, chains = result.study, result.plan.chains
    trials = study.trials.subset(subjects=result.fitted)
    rows = np.flatnonzero(study.table.frame["subject"].isin(result.fitted))
    frame, answer = table_of(trials).frame, study.task.answer_column
    kind = np.int8 if study.task.binary else float
    count = chains * min(result.plan.draws, max(25, int(_MOST_REPLICATED_VALUES / chains / len(trials))))
    prior = predictive.from_prior(result, _PRIOR_DRAWS)
    log_likelihood, observation_rows = _log_likelihood(result)
    stimuli = {name: ("trial", frame[name].to_numpy()) for name in study.task.stimulus_columns}
    groups = {
        "posterior": parameter_draws(result),
        "log_likelihood": _by_draw(answer, study.spec.likelihood.observation, log_likelihood, chains, observation_rows),
        "posterior_predictive": _by_draw(
            answer,
            "trial",
            predictive.posterior_replicates(result, trials, count).astype(kind, copy=False),
            chains,
            rows,
        ),
        "prior": parameter_draws(prior),
        "prior_predictive": _by_draw(
            answer,
            "trial",
            predictive.posterior_replicates(prior, trials, None).astype(kind, copy=False),
            1,
            rows,
        ),
        "observed_data": xr.Dataset({answer: ("trial", frame[answer].to_numpy())}, {"trial": rows}),
        "constant_data": xr.Dataset(stimuli | {"subject": ("trial", frame["subject"].to_numpy(str))}, {"trial": rows}),
    }
    if transitions := result.posterior.transitions:
        groups["sample_stats"] = _sample_stats(transitions)
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {
        "inference_library": "bayesweight",
        "inference_library_version": __version__,
        "model": str(study.model),
    }
    return tree
