"""WAIC and PSIS-LOO for each observation, one subject at a time."""

import numpy as np
import pandas as pd

from bayesweight.arrays import joined, log_mean_exp
from bayesweight.evaluation.refitting import refitted
from bayesweight.evaluation.smoothing import smoothed
from bayesweight.execution.workers import Runner
from bayesweight.inference.mcmc.diagnostics import mean_ess
from bayesweight.modeling import predictions
from bayesweight.modeling.spec import Spec
from bayesweight.modeling.study import Data
from bayesweight.results.estimate import Estimate, SubjectDraws
from bayesweight.results.idata import parameter_draws
from bayesweight.tasks.packing import distinct


def pareto_limit(draws: int) -> float:
    return min(1 - 1 / np.log10(draws), 0.7)


def _total(spec: Spec, draws: SubjectDraws, data: Data) -> np.ndarray:
    return np.asarray(
        predictions.observation_log_probability(spec, draws.coefficients, data, draws.offsets).sum(
            axis=1
        )
    )


def _score_subject(
    spec: Spec,
    draws: SubjectDraws,
    data: Data,
    outside: np.ndarray | None,
    efficiency: float,
    loo: bool,
) -> dict[str, np.ndarray]:
    """Columns of the table. `outside` is log posterior - log q for each draw, but for this subject's likelihood."""
    rows = predictions.observation_rows(spec, data)
    by_observation = predictions.observation_log_probability(
        spec, draws.coefficients, data, draws.offsets
    )
    first, same = distinct(data.condition[rows], data.observation[rows])
    values = by_observation[:, first]
    columns = {"lppd": log_mean_exp(values), "p_waic": values.var(axis=0, ddof=1)}
    corrected = False
    if loo:  # p_loo is a difference, so `lppd_loo` is reweighted whenever the LOO is.
        log_ratios = -values
        columns["lppd_loo"] = columns["lppd"]
        if outside is not None:
            to_posterior = (outside + by_observation.sum(axis=1))[:, None]
            whole, (k,) = smoothed(to_posterior, 1.0)
            corrected = k < pareto_limit(len(by_observation))
            if corrected:
                log_ratios = log_ratios + to_posterior
                columns["lppd_loo"] = log_mean_exp(whole + values) + np.log(len(by_observation))
        weights, columns["pareto_k"] = smoothed(log_ratios, efficiency)
        columns["elpd_loo"] = log_mean_exp(weights + values) + np.log(len(by_observation))
    return {name: column[same] for name, column in columns.items()} | {
        "row": rows,
        "corrected": np.full(len(rows), corrected),
    }


def _relative_efficiency(result: Estimate) -> float:
    """As ArviZ defines it: the mean ESS of all posterior variables, over the number of draws."""
    if result.plan.chains == 1:
        return 1.0
    variables = [
        variable.to_numpy().reshape(*variable.shape[:2], -1)
        for variable in parameter_draws(result).values()
    ]
    return float(np.nanmean(np.hstack([mean_ess(variable) for variable in variables]))) / len(
        result.draws()
    )


def _scored(result: Estimate, loo: bool, runner: Runner) -> pd.DataFrame:
    study = result.study
    labels = result.fitted
    jobs = [
        (study.spec, draws, study.pack(study.frame_of(label)))
        for label, draws in zip(
            labels, result.draws_for(study.trials.subset(subjects=labels), False)
        )
    ]
    outside: list[np.ndarray | None] = [None] * len(jobs)
    if loo and result.posterior.log_prior_over_q is not None and study.recipe.is_posterior:
        ratios = joined(result.posterior.log_prior_over_q)
        units = result.units
        outside = [ratios[:, units[label]] for label in labels]
        if result.plan.pooling == "complete":
            totals = runner.map(_total, jobs, "Weighing draws")
            outside = list(ratios[:, 0] + np.sum(totals, axis=0) - totals)
    efficiency = _relative_efficiency(result) if loo else 1.0
    scored = runner.map(
        _score_subject,
        [(*job, rest, efficiency, loo) for job, rest in zip(jobs, outside)],
        "WAIC and LOO",
    )
    tables = [
        pd.DataFrame(columns, study.table.rows[label][columns["row"]])
        .drop(columns="row")
        .assign(subject=label)
        for label, columns in zip(labels, scored)
    ]
    return pd.concat(tables).sort_index()


def can_refit(result: Estimate) -> bool:
    """A refit is of one subject under independent priors, so it lacks other studies, problems and correlations."""
    tied_to_others = result.plan.joint or result.posterior.crossed or result.study.spec.variates
    return result.plan.method == "auto" and not tied_to_others


def pointwise(result: Estimate, loo: bool, refit: bool, runner: Runner) -> pd.DataFrame:
    """A row for each independent observation, indexed by the trial at which it first appears."""
    known = result.scores
    stage = "loo" if loo or "loo" in known else "waic"
    if stage not in known:
        known[stage] = _scored(result, loo, runner)
    if not (loo and refit and can_refit(result)):
        return known[stage]
    if "refitted" not in known:
        known["refitted"] = refitted(
            result, known["loo"], pareto_limit(len(result.draws())), runner
        )
    return known["refitted"]
