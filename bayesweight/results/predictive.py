"""What a posterior predicts: probabilities, expected answers and simulated ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesweight import seeds
from bayesweight.data.table import Table, Trials, table_of, with_table
from bayesweight.errors import BayesweightError, first_few, require_choice
from bayesweight.execution.workers import Runner
from bayesweight.models import predictions
from bayesweight.models.hierarchy import (
    ROUGHNESS,
    curve_count,
    fine_terms,
    group_roughness,
    scales,
    scaling,
)
from bayesweight.models.spec import Spec
from bayesweight.models.study import Data, Study
from bayesweight.models.visits import NEW_VISIT
from bayesweight.progress import tracked
from bayesweight.results.estimate import Estimate, SubjectDraws, interval_ends
from bayesweight.tasks.designs import DesignSource, read_design

# Probabilities and simulated responses under a posterior.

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


# `Fit.predict`: the expected answer to each row of a design, and what lies behind it.

_ROWS_AT_ONCE = 1024
_NEW_PEOPLE = 4  # For each draw. People differ by far more than the draws do.


def _as_trials(result: Estimate, source: DesignSource, level: str) -> Trials:
    fitted = result.study.trials
    design = read_design(source, like=fitted, single=True)
    if design.names_subjects:
        return design.trials
    if level == "subject" and len(set(result.units.values())) > 1:
        raise BayesweightError(
            "The design has no column 'subject', to say whose answers to predict. Add one; or, "
            "for a pooled fit, use level='group' or level='new'."
        )
    return design.of_one(fitted.subjects[0] if level == "subject" else level)


def _by_traits(result: Estimate, trials: Trials) -> Trials:
    """New people differ only in their traits, so rows that have the same ones are one person's."""
    frame = table_of(trials).frame
    traits = [name for name in result.study.traits if name in frame]
    if not traits:
        return trials
    person = frame.groupby(["subject", *traits], dropna=False, observed=True).ngroup()
    return with_table(trials, frame=frame.assign(subject="new " + person.astype(str)))


def _coefficients(result: Estimate, table: Table, level: str) -> list[np.ndarray]:
    """For each subject: (person, draw, coefficient), where only "new" has more than one person."""
    labels = list(table.rows)
    if level == "new" and result.posterior.group:

        def new_people(frame: pd.DataFrame | None) -> np.ndarray:
            return np.array(
                [
                    result.new_subject(str(number), PREDICTIVE_DRAWS, frame)
                    for number in range(_NEW_PEOPLE)
                ]
            )

        if result.study.traits:
            return [new_people(table.frame_of(label)) for label in labels]
        return [new_people(None)] * len(labels)
    if level != "subject":
        return [result.view(level, most=PREDICTIVE_DRAWS).draws[None, :, 0]] * len(labels)

    unknown = [label for label in labels if label not in result.units]
    if unknown:
        raise BayesweightError(
            f"Not among the fitted subjects: {first_few(map(repr, unknown))}. "
            "A pooled fit can predict new people, with level='new'."
        )

    draws = result.draws(PREDICTIVE_DRAWS)
    units = result.units
    return [draws[None, :, units[label]] for label in labels]


def predict(
    result: Estimate, design: DesignSource | None, level: str, interval: float
) -> pd.DataFrame:
    require_choice("level", level, ("subject", "group", "new"))
    study = result.study
    ends = interval_ends(interval)
    trials = study.trials if design is None else _as_trials(result, design, level)
    require_covered(study, trials)
    table = table_of(_by_traits(result, trials) if level == "new" else trials)
    coefficients = _coefficients(result, table, level)
    visits = study.conditions.visits
    if visits and level == "subject":
        study = study.laid_out_for(table.frame)
        pairs = zip(trials.subjects, coefficients)
        coefficients = [
            result.at_visits(study, label, person[0], PREDICTIVE_DRAWS)[None]
            for label, person in pairs
        ]
    # A new person's draws hold visits too, and the group's are 0.
    elif visits and visits.column not in table.frame:
        table = replace(table, frame=table.frame.assign(**{visits.column: NEW_VISIT}))

    parts = []
    for rows, people in zip(table.rows.values(), coefficients):
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            parts.append((rows[start : start + _ROWS_AT_ONCE], people))

    offsets = result.offsets_for((table.frame.iloc[rows] for rows, _ in parts), PREDICTIVE_DRAWS)
    tables = []
    for (rows, people), part_offsets in tracked(list(zip(parts, offsets)), "Predicting"):
        by_person = [
            predictions.expected_responses(study, draws, table.frame.iloc[rows], part_offsets)
            for draws in people
        ]
        columns: dict[str, np.ndarray] = {}
        for name in by_person[0]:
            values = np.vstack([person[name] for person in by_person])
            lower, upper = np.quantile(values, ends, axis=0)
            columns |= {name: values.mean(axis=0), f"{name}_lower": lower, f"{name}_upper": upper}
        tables.append(pd.DataFrame(columns, rows))
    whole = pd.concat(tables).sort_index()
    return whole.set_axis(design.index) if isinstance(design, pd.DataFrame) else whole
