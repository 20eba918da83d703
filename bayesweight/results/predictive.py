"""Probabilities and simulated responses under a posterior."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesweight import seeds
from bayesweight.errors import BayesweightError
from bayesweight.execution.workers import Runner
from bayesweight.modeling import predictions
from bayesweight.modeling.hierarchy import scales
from bayesweight.modeling.roughness import (
    ROUGHNESS,
    curve_count,
    fine_terms,
    group_roughness,
    scaling,
)
from bayesweight.modeling.spec import Spec
from bayesweight.modeling.study import Data, Study
from bayesweight.progress import tracked
from bayesweight.results.estimate import Estimate, SubjectDraws
from bayesweight.trials.table import Trials, table_of

PREDICTIVE_DRAWS = 1000


def _averaged(spec: Spec, draws: SubjectDraws, data: Data) -> np.ndarray:
    if np.isnan(draws.coefficients).any():
        return np.full(len(data.pattern), np.nan)
    return predictions.row_log_predictive(spec, draws.coefficients, data, draws.offsets)


def require_covered(study: Study, trials: Trials) -> None:
    prospects = study.spec.prospects
    needed = prospects.uncovered(table_of(trials).frame) if prospects else []
    if needed:
        raise BayesweightError(
            f"These trials call on {', '.join(needed)}, on which the fitted trials had no bearing."
        )


def log_predictive(
    result: Estimate, trials: Trials, new_subjects: bool | str, runner: Runner
) -> np.ndarray:
    study = result.study.laid_out_for(table_of(trials).frame)
    require_covered(study, trials)
    draws = result.draws_for(trials, new_subjects, PREDICTIVE_DRAWS)
    if new_subjects and new_subjects != "all":
        result.warn_of_namesakes(trials.subjects)
    jobs = [
        (study.spec, person, study.pack(table_of(trials).frame_of(label)))
        for person, label in zip(draws, trials.subjects)
    ]
    values = np.empty(len(trials))
    for rows, scores in zip(
        table_of(trials).rows.values(), runner.map(_averaged, jobs, "Scoring trials")
    ):
        values[rows] = scores
    return values


def replicate(
    study: Study,
    trials: Trials,
    draws: Sequence[SubjectDraws],
    seed: int,
    purpose: str,
    kind: type = float,
) -> np.ndarray:
    """(draw, row) responses to these trials, given each subject's draws. NaN where a fit failed."""
    count = len(draws[0].coefficients)
    responses: np.ndarray = np.full((count, len(trials)), np.nan if kind is float else 0, kind)
    for person, (label, rows) in tracked(
        list(zip(draws, table_of(trials).rows.items())), "Simulating"
    ):
        for start in range(0, 0 if np.isnan(person.coefficients).any() else count, 200):
            rng = seeds.stream(seed, purpose, label, start)
            part = slice(start, start + 200)
            (coefficients, offsets) = person.at(part)
            frame = table_of(trials).frame_of(label)
            responses[part, rows] = predictions.simulate_responses(
                study, coefficients, frame, rng, offsets
            )
    return responses


def posterior_replicates(
    result: Estimate, trials: Trials, count: int | None, kind: type = float
) -> np.ndarray:
    draws = result.draws_for(trials, False, count)
    return replicate(
        result.study.laid_out_for(table_of(trials).frame),
        trials,
        draws,
        result.plan.seed,
        "posterior predictive",
        kind,
    )


def from_prior(result: Estimate, count: int) -> Estimate:
    """The same fit, with one chain of draws from the prior in place of the posterior's."""
    spec = result.study.spec
    posterior = result.posterior
    rng = seeds.stream(result.plan.seed, "prior")
    noise = rng.standard_normal((1, count, *posterior.mode.shape))
    if not posterior.group:
        sizes = result.study.table.counts.tolist() if result.plan.pooling == "none" else [1]
        draws = noise * np.array([spec.prior_scale(size) for size in sizes])
        fine = fine_terms(spec)
        roughness = rng.standard_normal((*draws.shape[:-1], curve_count(fine)))
        drawn = replace(
            posterior,
            draws=draws * scaling(fine, roughness),
            roughness_draws=ROUGHNESS.natural(roughness),
        )
        return Estimate(result.study, result.plan, drawn)
    hyper = rng.standard_normal((count, len(spec.hyperparameters)))
    group_scale = np.asarray(scales(spec, hyper)[0])
    centre = group_scale * rng.standard_normal(group_scale.shape)
    group = replace(posterior.group, draws=centre[None], hyper_draws=hyper[None], crossed={})
    for effect in spec.crossed:
        if effect.name not in posterior.crossed:
            continue
        known = posterior.crossed[effect.name]
        sds = effect.sd_prior.natural(rng.standard_normal((1, count)))
        values = sds[..., None] * rng.standard_normal((count, len(known.mode)))
        group.crossed[effect.name] = known._replace(draws=values, sd_draws=sds)
    deviations = np.asarray(spec.people.covariance.values(hyper, noise[0].swapaxes(0, 1))).swapaxes(
        0, 1
    )[None]
    fine = fine_terms(spec, pooled=True)
    curves = curve_count(fine)
    roughness = rng.normal(group_roughness(spec, hyper)[:, None], 1.0, (*noise.shape[:-1], curves))
    draws = centre[:, None] + deviations * scaling(fine, roughness)
    drawn = replace(
        posterior, draws=draws, roughness_draws=ROUGHNESS.natural(roughness), group=group
    )
    return Estimate(result.study, result.plan, drawn)
