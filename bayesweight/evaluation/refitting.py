"""LOO for the few observations that importance sampling cannot leave out.

One chain serves several of them: it samples an even mixture of the posterior and the posteriors without each
(Silva & Zanella, 2024), in which every importance weight is bounded.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayesweight import seeds
from bayesweight.arrays import Array, Draws, effective_draws, joined, log_mean_exp
from bayesweight.execution.procedures import drive_one
from bayesweight.execution.workers import Runner
from bayesweight.inference.efforts import default_effort
from bayesweight.inference.mcmc.driver import Sampled
from bayesweight.inference.optimisation.coordinates import Coordinates
from bayesweight.inference.optimisation.modes import Modes
from bayesweight.inference.optimisation.optimiser import Surface
from bayesweight.inference.plan import Plan
from bayesweight.inference.posterior import Unit
from bayesweight.inference.separate import sample_unit
from bayesweight.inference.targets import SubjectInputs
from bayesweight.modeling import predictions
from bayesweight.modeling.density import log_likelihood, observation_log_probabilities
from bayesweight.modeling.roughness import ROUGHNESS, scaling
from bayesweight.modeling.spec import Spec
from bayesweight.results.estimate import EVERYONE, Estimate, make_unit

_AT_ONCE = 10
_MOST_A_UNIT = 40  # With more than a few, cross-validation is the better tool.
_DRAWS = 500
_LEAST_ESS = 25
_ATTEMPTS = 6
_ABSENT = -1e4
# How much of an observation is left out. The parts short of 1 bridge to a posterior that lies far away.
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

    Guesses at the answer only balance the mixture, and are improved until all its parts are visited.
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
        guess[condition, places] = (
            guess[condition, places] + elpd
        ) / 2  # An unbalanced mixture overshoots.
    return elpd[:, -1], sound


def _under_its_prior(result: Estimate, unit: Unit, draws: Draws) -> tuple[Unit, np.ndarray]:
    """The group and the unit's roughness are held at their means: one observation hardly moves them."""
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
    """Replace the LOO of observations whose Pareto k is over the limit. Those that are mended get a k of 0."""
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
