"""A fit as the DataTree that ArviZ reads."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesweight._version import __version__
from bayesweight.arrays import joined
from bayesweight.data.table import trials_in
from bayesweight.inference.posterior import Transitions
from bayesweight.models import predictions
from bayesweight.models.blocks import Block
from bayesweight.models.covariates import DRIFT
from bayesweight.models.study import Study
from bayesweight.models.visits import OCCASION
from bayesweight.parts.grid import probabilities
from bayesweight.progress import tracked
from bayesweight.results import predictive
from bayesweight.results.estimate import Estimate, View
from bayesweight.results.sensitivity import log_prior
from bayesweight.results.summary import correlation_draws, hyper_values, scalars
from bayesweight.tasks.packing import distinct

_PRIOR_DRAWS = 100


def _variables(result: Estimate, view: View) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    def kind(block: Block) -> str:
        """Curves with fewer terms need a dimension of their own."""
        key = result.study.key_of(block)
        if block.of_visit or key == OCCASION:
            return "_visit"
        return "_drift" if key == DRIFT else ""

    parameters = scalars(result.study, view.draws, view.design) | result.roughness(view)
    variables = {name: (("subject",), values) for name, values in parameters.items()}
    return variables | {
        f"{block.label}_z": (
            ("subject", f"{block.declared_name}{kind(block)}_term"),
            block.of(view.draws),
        )
        for block in result.study.spec.blocks
        if block.parameter.terms and (view.level == "subject" or not block.of_visit)
    }


def parameter_draws(result: Estimate) -> xr.Dataset:
    """Subjects' parameters and, under pooling, the group's. Constants would only give ArviZ NaN."""
    study = result.study
    (chains, draws) = result.posterior.draws.shape[:2]
    pooling = result.plan.pooling
    variables = {}
    coords = {"chain": np.arange(chains), "draw": np.arange(draws), "subject": result.fitted}
    kept = [label not in result.posterior.failures for label in study.trials.subjects]
    for name, (dims, values) in _variables(result, result.view("subject")).items():
        variables[name] = dims, values if all(kept) else values[:, kept]

    if pooling != "none":
        group = result.view("group")
        variables |= {
            f"group_{n}": (dims[1:], values[:, 0])
            for n, (dims, values) in _variables(result, group).items()
        }
        coords |= {"p": probabilities(None)}
        by_domain = study.has_domains
        if by_domain:
            coords |= {"domain": list(study.spec.likelihood.domains)}
        curves = predictions.curves(study, group.draws[:, 0], group.design[0], probabilities(None))
        for name in {"resources", "prior", "weight"} & set(curves):
            variables[f"group_{name}"] = (
                (("domain", "p"), curves[name]) if by_domain else (("p",), curves[name][:, 0])
            )

    hierarchy = result.posterior.group
    if hierarchy:
        learned = hyper_values(study, joined(hierarchy.hyper_draws), joined(hierarchy.draws))
        learned |= {
            f"{a}_with_{b}_correlation": correlation
            for (a, b), correlation in correlation_draws(result).items()
        }
        variables |= {name: ((), values) for name, values in learned.items()}

    for name, effect in result.posterior.crossed.items():
        variables |= {
            f"{name}_sd": ((), joined(effect.sd_draws)),
            f"{name}_effect": ((f"shared_{name}",), joined(effect.draws)),
        }

    by_chain = {}
    for name, (dims, values) in sorted(variables.items()):
        if np.ptp(values, axis=0).max() > 1e-11:
            shaped = values.reshape(chains, draws, *values.shape[1:])
            by_chain[name.replace("/", "_")] = ("chain", "draw", *dims), shaped
    return xr.Dataset(by_chain, coords)


def _by_draw(
    name: str, dim: str, values: np.ndarray, chains: int, labels: np.ndarray
) -> xr.Dataset:
    shaped = values.reshape(chains, -1, values.shape[-1])
    coords = {"chain": np.arange(chains), "draw": np.arange(shaped.shape[1]), dim: labels}
    return xr.Dataset({name: (("chain", "draw", dim), shaped)}, coords)


class _Observations(NamedTuple):
    """What LOO leaves out: trials or, where choices repeat, each person's problems."""

    first_rows: np.ndarray
    of_row: np.ndarray  # Each trial's place among them.
    trials: np.ndarray  # How many each row stands for.

    @classmethod
    def of(cls, study: Study) -> "_Observations":
        first = np.arange(len(study.trials))
        if study.spec.likelihood.observation != "trial":
            for label, rows in study.table.rows.items():
                data = study.pack(study.frame_of(label))
                earliest, same = distinct(data.condition, data.observation)
                first[rows] = rows[earliest[same]]
        return cls(*np.unique(first, return_inverse=True), trials_in(study.table.frame))

    def means(self, answers: np.ndarray) -> np.ndarray:
        """(draw, observation), from (draw, trial)."""
        counts = np.bincount(self.of_row, self.trials)
        return np.array([np.bincount(self.of_row, self.trials * draw) for draw in answers]) / counts


def _log_likelihood(result: Estimate, study: Study, observations: _Observations) -> np.ndarray:
    """(draw, observation)."""
    values = np.empty((len(result.draws()), len(observations.first_rows)))
    drawn = result.draws_for(study.trials, False)
    for (draws, offsets), (label, rows) in tracked(
        list(zip(drawn, study.table.rows.items())), "Scoring trials"
    ):
        data = study.pack(study.frame_of(label))
        places = observations.of_row[rows[predictions.observation_rows(study.spec, data)]]
        values[:, places] = predictions.observation_log_probability(
            study.spec, draws, data, offsets
        )
    return values


def _sample_stats(transitions: Transitions) -> xr.Dataset:
    """Separate subjects have samplers of their own.

    ArviZ wants one value a draw, so they are combined.
    """
    combined: dict[str, Any] = {
        "diverging": np.any,
        "n_steps": np.max,
        "energy": np.nansum,
        "energy_error": np.nanmax,
    }
    dims = ("chain", "draw")
    recorded = {
        name: values for name, values in transitions._asdict().items() if values is not None
    }
    stats = xr.Dataset(
        {name: (dims, combined[name](values, axis=-1)) for name, values in recorded.items()}
    )
    return stats.assign_coords({dim: np.arange(stats.sizes[dim]) for dim in dims})


def build_idata(result: Estimate) -> xr.DataTree:
    """ArviZ pairs the log likelihood with the data and their replicates, so they share draws and
    observations.
    """
    study = replace(result.study, trials=result.study.trials.subset(subjects=result.fitted))
    chains = result.plan.chains
    rows = np.flatnonzero(result.study.table.frame["subject"].isin(result.fitted))
    frame = study.table.frame
    answer = study.task.answer_column
    dim = study.spec.likelihood.observation
    prior = predictive.from_prior(result, _PRIOR_DRAWS)
    observations = _Observations.of(study)
    kind = np.int8 if frame[answer].dtype.kind == "i" and study.task.binary else float
    answers = {
        "observed_data": frame[answer].to_numpy()[None],
        "posterior_predictive": predictive.posterior_replicates(result, study.trials, None, kind),
        "prior_predictive": predictive.posterior_replicates(prior, study.trials, None, kind),
    }

    def labelled(name: str, dim: str, values: np.ndarray, labels: np.ndarray) -> xr.Dataset:
        dataset = _by_draw(
            answer,
            dim,
            values,
            chains if name in ("posterior_predictive", "log_likelihood") else 1,
            labels,
        )
        if name != "observed_data":
            return dataset
        return dataset.squeeze(["chain", "draw"], drop=True)

    stimuli = {name: ("trial", frame[name].to_numpy()) for name in study.task.stimulus_columns}
    first_rows = rows[observations.first_rows]
    groups = {
        "posterior": parameter_draws(result),
        "log_likelihood": labelled(
            "log_likelihood", dim, _log_likelihood(result, study, observations), first_rows
        ),
        "log_prior": log_prior(result),
        "prior": parameter_draws(prior),
        "constant_data": xr.Dataset(
            stimuli | {"subject": ("trial", frame["subject"].to_numpy(str))}, {"trial": rows}
        ),
    }
    for name, values in answers.items():
        groups[name if dim == "trial" else f"{name}_by_trial"] = labelled(
            name, "trial", values, rows
        )
        if dim != "trial":
            groups[name] = labelled(name, dim, observations.means(values), first_rows)

    transitions = result.posterior.transitions
    if transitions:
        groups["sample_stats"] = _sample_stats(transitions)
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {
        "inference_library": "bayesweight",
        "inference_library_version": __version__,
        "model": str(study.model),
    }
    return tree
