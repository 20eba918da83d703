"""WAIC and leave-one-out scores for each observation. Start at `pointwise`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from bayesweight import seeds
from bayesweight.arrays import Array, Draws, effective_draws, joined, log_mean_exp
from bayesweight.execution.workers import Runner, drive_one
from bayesweight.inference.coordinates import Coordinates, Modes
from bayesweight.inference.mcmc.diagnostics import mean_ess
from bayesweight.inference.mcmc.driver import Sampled
from bayesweight.inference.optimiser import Surface
from bayesweight.inference.plan import Plan, default_effort
from bayesweight.inference.posterior import Unit
from bayesweight.inference.separate import sample_unit
from bayesweight.inference.targets import SubjectInputs
from bayesweight.models import predictions
from bayesweight.models.density import log_likelihood, observation_log_probabilities
from bayesweight.models.hierarchy import ROUGHNESS, scaling
from bayesweight.models.spec import Spec
from bayesweight.models.study import Data
from bayesweight.results.estimate import EVERYONE, Estimate, SubjectDraws, make_unit
from bayesweight.results.idata import parameter_draws
from bayesweight.tasks.packing import distinct

# Pareto-smoothed importance weights (Vehtari et al., 2024), for many sets of ratios at once.
#
# ArviZ takes one set at a time, and a large study has tens of thousands. A test holds the two
# together.

_LEAST_TAIL = 5
_PRIOR_SHAPE = 0.5
_PRIOR_DRAWS = 10


def _generalised_pareto(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shape and scale of each sorted row, by the profile posterior mean of Zhang and Stephens
    (2009).
    """
    count = excess.shape[1]
    points = 30 + int(np.sqrt(count))
    largest = excess[:, -1:]
    quartile = excess[:, int(count / 4 + 0.5) - 1, None]
    # Shape over scale.
    ratios = (np.sqrt(points / (np.arange(points) + 0.5)) - 1) / (3 * quartile) - 1 / largest
    # Logarithms are most of the cost, so factors are multiplied in pairs first.
    low, high = np.split(np.pad(excess, [(0, 0), (count % 2, 0)]), 2, axis=1)
    products = ((1 + ratio[:, None] * low) * (1 + ratio[:, None] * high) for ratio in ratios.T)
    shapes = np.column_stack([np.log(product).sum(axis=1) / count for product in products])
    ratio = np.sum(ratios * softmax(count * (np.log(ratios / shapes) - shapes), axis=1), axis=1)
    shape = np.log1p(ratio[:, None] * excess).mean(axis=1)
    return (count * shape + _PRIOR_DRAWS * _PRIOR_SHAPE) / (count + _PRIOR_DRAWS), shape / ratio


def smoothed(log_ratios: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Normalised log weights and Pareto k for each column. k is 0 for a constant, and infinite
    where no tail fits.
    """
    draws = len(log_ratios)
    count = max(
        int(3 * np.sqrt(draws / efficiency) if draws * efficiency > 225 else draws / 5), _LEAST_TAIL
    )
    weights = np.ascontiguousarray(log_ratios.T - log_ratios.max(axis=0)[:, None])
    places = np.argpartition(weights, -count - 1, axis=1)[:, -count - 1 :]
    places = np.take_along_axis(
        places, np.take_along_axis(weights, places, axis=1).argsort(axis=1), axis=1
    )
    top = np.exp(np.take_along_axis(weights, places, axis=1))
    with np.errstate(all="ignore"):
        shape, scale = (
            estimate[:, None] for estimate in _generalised_pareto(top[:, 1:] - top[:, :1])
        )
        quantiles = top[:, :1] + scale / shape * (
            (1 - (np.arange(count) + 0.5) / count) ** -shape - 1
        )
        varies = weights.min(axis=1) < -1e-9
        fitted = np.flatnonzero(
            varies & np.isfinite(quantiles).all(axis=1) & (top[:, -1] > top[:, 1])
        )

    weights[fitted[:, None], places[fitted, 1:]] = np.log(np.minimum(quantiles[fitted], 1))
    k = np.where(varies, np.inf, 0.0)
    k[fitted] = shape[fitted, 0]
    return weights.T - log_mean_exp(weights.T) - np.log(draws), k


# LOO for the few observations that importance sampling cannot leave out.
#
# One chain serves several of them: it samples an even mixture of the posterior and the posteriors
# without each (Silva & Zanella, 2024), in which every importance weight is bounded.

_AT_ONCE = 10
_MOST_A_UNIT = 40  # With more than a few, cross-validation is the better tool.
_DRAWS = 500
_LEAST_ESS = 25
_ATTEMPTS = 6
_ABSENT = -1e4
# How much of an observation is left out. The parts short of 1 bridge to a posterior that lies far
# away.
_SHARES = np.array([0.5, 0.8, 0.93, 1.0])


class _Mixture(Spec):
    pass


class _MixtureTrials(NamedTuple):
    trials: Any  # One unit's.
    guess: Array  # At the elpd of each share of each observation.


@log_likelihood.register
def _mixture_log_likelihood(spec: _Mixture, coefficients: Array, data: _MixtureTrials) -> Array:
    by_observation = observation_log_probabilities(spec, coefficients, data.trials)
    left_out = jnp.append(data.guess - by_observation[..., None] * _SHARES, 0.0)
    return jnp.vdot(data.trials.counts, by_observation) + jax.nn.logsumexp(left_out)


def _mixture_draws(
    spec: Spec, inputs: SubjectInputs, data: _MixtureTrials, rng: np.random.Generator
) -> Sampled:
    mixture = _Mixture(spec.weighting, spec.likelihood, spec.blocks)
    effort = default_effort(Plan(draws=_DRAWS), chains=1)
    return drive_one(sample_unit(mixture, inputs, data, 1, effort, rng), None)


def _leave_out(
    spec: Spec,
    unit: Unit,
    start: np.ndarray,
    condition: int,
    places: np.ndarray,
    draws: Draws,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Each observation's elpd, and whether it can be trusted.

    Guesses at the answer only balance the mixture, and are improved until all its parts are
    visited.
    """
    surface = Surface(spec, unit.data, unit.mean, unit.scale)
    free = np.ones(spec.size, bool)
    mode = surface.descend(start, surface.measure(start, free)[1].root_covariance).z
    root = surface.measure(mode, free)[1].symmetric_root
    inputs = SubjectInputs(unit.mean, unit.scale, Coordinates(mode, root), Modes.of(spec.size))
    rng = seeds.stream(seed, "leave out", unit.label, *places)
    guess = np.full((*unit.data.counts.shape, len(_SHARES)), _ABSENT)

    def left_out_of(coefficients: Draws) -> np.ndarray:
        return np.asarray(
            predictions.packed_log_probability(spec, coefficients, unit.data)[
                :, condition, places, None
            ]
            * _SHARES
        )

    guess[condition, places] = -log_mean_exp(-left_out_of(draws))
    for _ in range(_ATTEMPTS):
        sampled = _mixture_draws(spec, inputs, _MixtureTrials(unit.data, guess), rng)
        left_out = left_out_of(unit.mean + unit.scale * sampled.draws.values["z"][0])
        to_posterior = -np.logaddexp(
            logsumexp(guess[condition, places] - left_out, axis=(1, 2), keepdims=True), 0
        )
        elpd = logsumexp(to_posterior) - logsumexp(to_posterior - left_out, axis=0)
        explored = (
            np.minimum(effective_draws(to_posterior), effective_draws(to_posterior - left_out))[
                :, -1
            ]
            >= _LEAST_ESS
        )
        sound = explored & sampled.converged[0]
        if sound.all():
            break
        # An unbalanced mixture overshoots.
        guess[condition, places] = (guess[condition, places] + elpd) / 2
    return elpd[:, -1], sound


def _under_its_prior(result: Estimate, unit: Unit, draws: Draws) -> tuple[Unit, np.ndarray]:
    """The group and the unit's roughness are held at their means: one observation hardly moves
    them.
    """
    group = result.posterior.group
    if not group:
        place = result.units.get(unit.label, 0)
        learned = result.posterior.roughness_draws
        roughness = (
            None if learned is None else ROUGHNESS.standard(joined(learned)[:, place].mean(axis=0))
        )
        scale = unit.scale * scaling(unit.fine, roughness)
        return unit._replace(scale=scale), result.posterior.mode[place] / scale
    mean = joined(group.draws).mean(axis=0)
    spread = np.asarray(result.people_root(unit.label).sd).mean(axis=0)
    return unit._replace(mean=mean, scale=spread), (draws.mean(axis=0) - mean) / np.where(
        spread > 0, spread, np.inf
    )


def refitted(result: Estimate, scores: pd.DataFrame, limit: float, runner: Runner) -> pd.DataFrame:
    """Replace the LOO of observations whose Pareto k is over the limit.

    Those that are mended get a k of 0.
    """
    study = result.study
    high = scores[scores["pareto_k"] > limit]
    everyone = result.plan.pooling == "complete"
    jobs = []
    served = []
    for label, doubtful in (
        [(EVERYONE, high)] if everyone and len(high) else high.groupby("subject", sort=False)
    ):
        rows = np.arange(len(study.trials)) if everyone else study.table.rows[label]
        frame = study.table.frame.iloc[rows]
        at = np.searchsorted(rows, doubtful.index)
        data = study.pack(frame)
        doubtful = doubtful.assign(condition=data.condition[at], place=data.observation[at])
        draws = result.draws()[:, 0 if everyone else result.units[label]]
        unit, start = _under_its_prior(result, make_unit(study, label, frame), draws)
        worst = doubtful.sort_values("pareto_k", ascending=False, kind="stable").drop_duplicates(
            ["condition", "place"]
        )
        for condition, alike in worst.head(_MOST_A_UNIT).groupby("condition"):
            for first in range(0, len(alike), _AT_ONCE):
                batch = alike.iloc[first : first + _AT_ONCE]
                places = batch["place"].to_numpy()
                jobs.append((study.spec, unit, start, condition, places, draws, result.plan.seed))
                served.append(
                    [
                        doubtful.index[
                            (doubtful["condition"] == condition) & (doubtful["place"] == place)
                        ]
                        for place in places
                    ]
                )

    scores = scores.assign(refitted=False)
    for indices, outcome in zip(served, runner.map(_leave_out, jobs, "Refitting for LOO")):
        for index, elpd, sound in zip(indices, *outcome):
            if sound:
                scores.loc[index, ["elpd_loo", "pareto_k", "refitted"]] = elpd, 0.0, True
    return scores


# WAIC and PSIS-LOO for each observation, one subject at a time.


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
    """Columns of the table.

    `outside` is log posterior - log q for each draw, but for this subject's likelihood.
    """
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
    everyone = result.draws_for(study.trials.subset(subjects=labels), False)
    jobs = []
    for label, draws in zip(labels, everyone):
        jobs.append((study.spec, draws, study.pack(study.frame_of(label))))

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
    tables = []
    for label, columns in zip(labels, scored):
        rows = study.table.rows[label][columns["row"]]
        tables.append(pd.DataFrame(columns, rows).drop(columns="row").assign(subject=label))
    return pd.concat(tables).sort_index()


def can_refit(result: Estimate) -> bool:
    """A refit is of one subject under independent priors, so it lacks other studies, problems and
    correlations.
    """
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
