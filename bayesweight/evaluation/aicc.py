"""AICc, by effective degrees of freedom or by the paper's count."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesweight.data.table import trials_in
from bayesweight.errors import first_few
from bayesweight.models import predictions
from bayesweight.models.study import Study
from bayesweight.results.estimate import EVERYONE, Estimate, first_stage
from bayesweight.tasks.published import paper_count


class Aicc(NamedTuple):
    """One value for each subject; or one in all, under complete pooling."""

    values: pd.Series
    counts: pd.Series
    note: str


def _paper_count(study: Study, frame: pd.DataFrame) -> int:
    uninformed = study.uninformed(frame)
    free = [block.parameter for block in study.spec.free if block.label not in uninformed]
    return paper_count(free, staged=first_stage(study) is not None)


def aicc(result: Estimate, subjects: list[str], count: str, published_density: bool) -> Aicc:
    study = result.study
    pooling = result.plan.pooling
    if pooling == "partial":
        empty = pd.Series(np.nan, subjects)
        return Aicc(
            empty,
            empty,
            "No AICc: under partial pooling, parameters and trials are not counted by subject.",
        )

    records = {}
    for label in [EVERYONE] if pooling == "complete" else subjects:
        unit = 0 if pooling == "complete" else result.units[label]
        frame = study.table.frame if pooling == "complete" else study.frame_of(label)
        fitted = result.posterior.log_likelihood[unit]
        size = trials_in(frame).sum()
        if not study.recipe.is_posterior and not published_density:
            fitted = predictions.observation_log_probability(
                study.spec, result.posterior.mode[[unit]], study.pack(frame)
            ).sum()
        if count == "effective" and not study.spec.likelihood.independent_trials:
            size = len(predictions.observation_rows(study.spec, study.pack(frame)))
        records[label] = (
            fitted,
            size,
            result.posterior.edf[unit] if count == "effective" else _paper_count(study, frame),
        )

    fitted, n, k = (pd.Series(column, list(records), float) for column in zip(*records.values()))
    spare = (n - k - 1).where(n > k + 1)
    undefined = list(spare.index[spare.isna()])
    note = (
        f"No AICc: n <= k + 1 for {len(undefined)} of {len(n)} ({first_few(undefined, 3)})."
        if undefined
        else ""
    )
    lost = [label for label in result.modes_not_found if label in subjects]
    if lost:
        note += (
            " AICc is unreliable: it is taken at the mode, which was not found for "
            f"{first_few(lost, 3)}."
        )
    if pooling == "complete":
        note = (
            f"{note} Complete pooling has one AICc, not one a subject, so differences from it "
            "have no standard error."
        )
    return Aicc(-2 * fitted + 2 * k + 2 * k * (k + 1) / spare, k, note.strip())
