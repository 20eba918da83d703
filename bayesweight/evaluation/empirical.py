"""The data's own bias and variability, and the same statistics of replicated data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesweight.arguments import checked
from bayesweight.data.levels import rows_at, single_values
from bayesweight.data.sources import Source
from bayesweight.data.table import Trials, table_of
from bayesweight.errors import BayesweightError, require_choice
from bayesweight.results.estimate import Estimate
from bayesweight.results.fits import Fit, estimate_of
from bayesweight.results.predictive import posterior_replicates
from bayesweight.tasks.catalogue import TASKS, as_trials

REPLICATES = 50
_MOST_LEVELS = 25


def _levels(p: np.ndarray) -> np.ndarray:
    """Each value's level: itself if there are few, or else the mean of its bin of width 0.05."""
    if len(np.unique(p[~np.isnan(p)])) <= _MOST_LEVELS:
        return p
    return pd.Series(p).groupby(np.floor(p * 20 + 0.5)).transform("mean").to_numpy()


def _implied(trials: Trials, answers: np.ndarray, result: Estimate | None) -> np.ndarray:
    """The weights that (draw, row) answers imply under the fitted parameters."""
    frame = table_of(trials).frame
    task = TASKS[trials.task]
    if result and not task.demands.reports_weight:
        view = result.view("subject", most=100)
        point = view.draws.mean(axis=0) if view.point is None else view.point
        rows = point[pd.Index(view.labels).get_indexer(frame["subject"])]
        params = result.study.spec.parameters(rows, result.study.conditions.rows(frame))
        return task.implied_weights(frame, answers, params, result.study.spec.likelihood)
    return task.implied_weights(frame, answers, {})


def weighted_domains(trials: Trials) -> list[str]:
    """The domains in which some answer implies a weight, gains first."""
    frame = table_of(trials).frame
    task = TASKS[trials.task]
    if not task.weights_label:
        return []
    return np.unique(task.domains_of(frame)[~np.isnan(task.encoded_probability(frame))]).tolist()


def chosen_trials(
    trials: Trials, at: Mapping[str, Any] | None, domain: str | None = None
) -> np.ndarray:
    frame = table_of(trials).frame
    task = TASKS[trials.task]
    domains = weighted_domains(trials)
    chosen = ~np.isnan(task.encoded_probability(frame))
    if not domains:
        raise BayesweightError(
            "Each of these answers rests on several weights, and so implies none."
        )
    require_choice("domain", domain or domains[0], domains)
    chosen &= task.domains_of(frame) == (domain or domains[0])
    for name, value in single_values(at).items():
        require_choice("column", name, list(frame))
        chosen &= rows_at(frame[name], value)
    if not chosen.any():
        raise BayesweightError(f"No trial that implies a weight has all of {dict(at or {})}.")
    return chosen


def moments(
    study_trials: Trials, result: Estimate | None, chosen: np.ndarray, answers: np.ndarray
) -> xr.Dataset:
    """Bias and variance over (subject, p, draw), of the (draw, row) answers to the chosen trials."""
    frame = table_of(study_trials).frame
    trials = study_trials.subset(chosen)
    p = TASKS[trials.task].encoded_probability(frame)
    weights = _implied(trials, answers, result)
    groups = pd.DataFrame((weights - p[chosen]).T).groupby(
        [table_of(trials).frame["subject"], _levels(p)[chosen]]
    )
    levels = np.unique(_levels(p)[chosen])
    cells = pd.MultiIndex.from_product([trials.subjects, levels])
    tables = {"bias": groups.mean(), "variance": groups.var(), "n": groups.count()}
    shape = (len(trials.subjects), len(levels), -1)
    dims = ("subject", "p", "draw")
    dataset = xr.Dataset(
        {
            name: (dims, table.reindex(cells).to_numpy().reshape(shape))
            for name, table in tables.items()
        },
        {"subject": trials.subjects, "p": levels},
    )
    return dataset.assign(
        weight=dataset["bias"] + dataset["p"],
        sd=np.sqrt(dataset["variance"]),
        n=dataset["n"].fillna(0),
    )


def usual_replicates(fit: Fit, subjects: Sequence[str] = ()) -> np.ndarray:
    """(draw, row) answers of some subjects or of all.

    Those of all stay with the fit, for its other figures.
    """
    result = estimate_of(fit)
    if subjects:
        return posterior_replicates(result, fit.trials.subset(subjects=subjects), REPLICATES)
    if not result.replicates:
        result.replicates.append(posterior_replicates(result, fit.trials, REPLICATES))
    return result.replicates[0]


def replicated_curves(
    fit: Fit, subjects: Sequence[str], at: Mapping[str, Any] | None, domain: str | None = None
) -> xr.Dataset:
    theirs = table_of(fit.trials).frame["subject"].isin(subjects or fit.trials.subjects).to_numpy()
    chosen = chosen_trials(fit.trials, at, domain) & theirs
    return moments(
        fit.trials, estimate_of(fit), chosen, usual_replicates(fit, subjects)[:, chosen[theirs]]
    )


@checked
def data_curves(
    source: Trials | Fit | Source, *, at: Mapping[str, Any] | None = None, domain: str | None = None
) -> xr.Dataset:
    """Give the bias and variance of the responses themselves.

    Parameters
    ----------
    source : Trials or Fit
        Estimates or prices. Prices are turned into implied weights: under linear utility for
        trials, and under each subject's fitted utility for a fit.
    at : dict, optional
        Use only the trials whose columns have these values.
    domain : {"gain", "loss"}, optional
        For prices; gains by default, where there are any. Mixed gambles, and those of more than two
        outcomes, imply no single weight, and are in neither.

    Returns
    -------
    xarray.Dataset
        ``weight``, ``bias``, ``variance``, ``sd`` and ``n``, over ``subject`` and ``p``. More than
        25 levels of p are put into bins of width 0.05.
    """
    trials, result = (
        (source.trials, estimate_of(source))
        if isinstance(source, Fit)
        else (as_trials(source), None)
    )
    chosen = chosen_trials(trials, at, domain)
    answers = table_of(trials).frame[TASKS[trials.task].answer_column].to_numpy()[None, chosen]
    return moments(trials, result, chosen, answers).squeeze("draw")
