"""`cross_validate`, and dealing trials into folds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesweight import seeds
from bayesweight.arguments import checked
from bayesweight.data.sources import Source
from bayesweight.data.table import Trials, table_of, trials_in
from bayesweight.errors import BayesweightError, first_few, require_choice, require_count, warn
from bayesweight.evaluation.resampling import bootstrap, crossed_bootstrap, summed_delta
from bayesweight.execution.workers import Failure, Runner, running
from bayesweight.inference.laplace import Optimum
from bayesweight.inference.plan import Plan
from bayesweight.models.model import Model, named_models, visit_column
from bayesweight.models.study import Study, bind
from bayesweight.results.fitting import make_plan, run_fit
from bayesweight.results.predictive import log_predictive
from bayesweight.results.summary import approximate_units
from bayesweight.tasks.catalogue import TASKS, as_trials

# Dealing trials into folds.

_FROM_EVERYONE = ("new_problems", "subjects")


def _dealt(items: np.ndarray, folds: int, rng: np.random.Generator) -> np.ndarray:
    item_numbers = np.unique(items, return_inverse=True)[1]
    return np.asarray(rng.permutation(item_numbers.max() + 1)[item_numbers] % folds)


def deal(
    trials: Trials, folds: int, hold_out: str | None, seed: int, visits: str | None = None
) -> np.ndarray:
    require_count("folds", folds, 2)
    frame = table_of(trials).frame
    task = TASKS[trials.task]
    hold_out = hold_out or task.hold_out
    require_choice("hold_out", hold_out, ("trials", "problems", "visits", *_FROM_EVERYONE))
    if hold_out == "subjects":
        return _dealt(
            pd.factorize(frame["subject"], sort=True)[0], folds, seeds.stream(seed, "folds")
        )

    items = np.arange(len(frame)) if hold_out == "trials" else task.problem_numbers(frame)
    if hold_out == "visits":
        if visits is None:
            raise BayesweightError(
                "hold_out='visits' needs a model with visits=, which names their column."
            )
        items = pd.factorize(frame[visits], sort=True)[0]
    if hold_out in _FROM_EVERYONE:
        return _dealt(items, folds, seeds.stream(seed, "folds"))

    fold = np.empty(len(frame), int)
    for label, rows in table_of(trials).rows.items():
        fold[rows] = _dealt(items[rows], folds, seeds.stream(seed, "folds", label))
    return fold


def fold_numbers(
    trials: Trials,
    folds: int | ArrayLike,
    hold_out: str | None,
    seed: int,
    visits: str | None = None,
) -> np.ndarray:
    """Each row's fold; negative where it is never held out."""
    frame = table_of(trials).frame
    if np.ndim(folds):
        fold = np.array(folds)
        if fold.shape != (len(frame),) or fold.dtype.kind != "i" or hold_out:
            raise BayesweightError(
                f"Give folds as {len(frame)} integers, one a trial, and no hold_out."
            )
    else:
        fold = deal(trials, folds, hold_out, seed, visits)  # type: ignore[arg-type]
    if hold_out == "subjects":
        return fold

    unsplit = [
        label
        for label, rows in table_of(trials).rows.items()
        if np.ptp(fold[rows]) == 0 and fold[rows[0]] >= 0
    ]
    fold[frame["subject"].isin(unsplit)] = -1
    if not (fold >= 0).any():
        raise BayesweightError("No subject has both trials to fit and trials to hold out.")
    if unsplit:
        warn(f"Not scored, as nothing of theirs would be left to fit: {first_few(unsplit)}.")
    return fold


def whole_levels(study: Study, fold: np.ndarray, by_subject: bool) -> list[str]:
    """Name the folds that hold all the trials at some level of a formula: a subject's, or else the
    study's.
    """
    frame = study.table.frame
    who = dict[tuple[int, str], list[str]]()
    groups = study.table.rows if by_subject else {"the study": np.arange(len(frame))}
    if study.conditions.names:
        for label, rows in groups.items():
            for number in np.unique(fold[rows][fold[rows] >= 0]).tolist():
                held = fold[rows] == number
                for level in study.conditions.absent_levels(
                    frame.iloc[rows[~held]], frame.iloc[rows[held]]
                ):
                    who.setdefault((number, level), []).append(label)
    return [
        f"Fold {number} holds every trial of {first_few(labels)} with {level}. The fit without it "
        "never sees that level, so the score tests the prior of its effect and not the effect. "
        "Spread each level over the folds."
        for (number, level), labels in who.items()
    ]


# `cross_validate`.


@checked
def cross_validate(
    trials: Trials | Source,
    models: Mapping[str, Model | str] | Sequence[Model | str] | Model | str,
    *,
    folds: int | ArrayLike = 10,
    hold_out: str | None = None,
    by_subject: bool = False,
    method: str = "auto",
    pooling: str = "none",
    seed: int = 0,
    draws: int | None = None,
    executor: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Score models on trials that they were not fitted to.

    Parameters
    ----------
    trials : Trials
    models : dict, list, Model or str
    folds : int or array of int
        How many folds to deal each subject's trials into; or each row's fold, with a negative
        number for rows that are never held out.
    hold_out : {"trials", "problems", "new_problems", "visits", "subjects"}, optional
        Single trials; a subject's repeats of one stimulus together; a stimulus from everyone at
        once, so that a pooled fit has not seen it through other people; one of a subject's visits,
        where a model has ``visits=``; or whole people, for pooled fits. The default is "problems"
        for choices, and "trials" otherwise.
    by_subject : bool
        Return the held-out NLL by subject and model instead.
    method, pooling, seed, draws, executor, progress : optional
        As in `fit`. Fewer draws are taken here by default: 200, or under MAP 32 for separate fits
        of estimates and prices.

    Returns
    -------
    pandas.DataFrame
        Indexed by model, best first: ``nll``, ``nll_per_trial``, ``delta_nll``, the paper's
        ``summed_delta_nll``, and from `bootstrap` the ``support`` for the best model over each
        other one, with the 95% interval of their difference, ``lower`` to ``upper``. For
        "new_problems", problems are resampled as well as people.

    Examples
    --------
    >>> trials = bw.simulate("LILO", subjects=2, trials=200, parameters={"gamma": 0.6})
    >>> scores = bw.cross_validate(trials, ["Linear", "LILO"], folds=2, method="map")
    >>> scores.index.tolist()
    ['LILO', 'Linear']
    """
    trials = as_trials(trials)
    named = named_models(models)
    if method in ("auto", "map") and draws is None:
        draws = 200 if method == "auto" or TASKS[trials.task].binary or pooling == "partial" else 32
    plan = make_plan(method, pooling, seed, draws=draws)
    if hold_out == "subjects" and (pooling == "none" or len(trials.subjects) < 3):
        raise BayesweightError(
            "Whole people are predicted from the others, which needs pooling and at least 3 people."
        )

    studies = [bind(model, trials) for model in named.values()]
    fold = fold_numbers(trials, folds, hold_out, seed, visit_column(named.values()))
    messages = []
    for study in studies:
        messages.extend(whole_levels(study, fold, pooling == "none"))

    for message in dict.fromkeys(messages):
        warn(message)
    with running(executor, progress) as runner:
        losses = runner.each(
            lambda study: _held_out_losses(study, fold, plan, runner), studies, "Models"
        )

    held = fold >= 0
    subject = table_of(trials).frame["subject"][held]
    rows = pd.DataFrame(dict(zip(named, losses)))[held]
    failed = subject[rows.isna().any(axis=1)].unique()
    if len(failed) == subject.nunique():
        raise BayesweightError("Some model failed on every subject in some fold.")
    if len(failed):
        warn(f"Left out of the scores, as some fit failed on them: {first_few(failed)}.")

    rows = rows[~subject.isin(failed)]
    scores = rows.groupby(subject, sort=False).sum().rename_axis(index="subject", columns="model")
    if by_subject:
        scores.attrs["hold_out"] = hold_out
        return scores

    totals = scores.sum()
    table = pd.DataFrame(
        {
            "nll": totals,
            "nll_per_trial": totals / trials_in(table_of(trials).frame)[rows.index].sum(),
            "delta_nll": totals - totals.min(),
        }
    )
    table["summed_delta_nll"] = summed_delta(scores)
    if hold_out == "new_problems":
        problems = TASKS[trials.task].problem_numbers(table_of(trials).frame)[rows.index]
        resampled = crossed_bootstrap(rows, subject[rows.index].to_numpy(), problems, seed)
    else:
        resampled = bootstrap(scores, seed=seed)

    table = table.join(resampled.drop(columns="difference")).sort_values("nll")
    table.attrs = {"ranked_by": "nll", "simulated": trials.simulated}
    return table


def may_start_warm(study: Study, plan: Plan) -> bool:
    return plan.pooling == "none" and study.recipe.is_posterior and not study.task.binary


def is_only_optimum(optimum: Optimum | Failure) -> TypeGuard[Optimum]:
    return isinstance(optimum, Optimum) and optimum.unanimous and optimum.converged


def _warm_starts(study: Study, plan: Plan, runner: Runner) -> list[Optimum | None]:
    """Start each fold at the optimum of all trials, where that cannot tell it which mode to choose."""
    if not may_start_warm(study, plan):
        return []
    whole = run_fit(study, Plan("map", draws=25, checked=False), runner)
    return [optimum if is_only_optimum(optimum) else None for optimum in whole.posterior.optima]


def _held_out_losses(study: Study, fold: np.ndarray, plan: Plan, runner: Runner) -> np.ndarray:
    trials = study.trials
    numbers = list(np.unique(fold[fold >= 0]))
    warm = dict(zip(trials.subjects, _warm_starts(study, plan, runner))) if len(numbers) > 2 else {}
    losses = np.full(len(trials), np.nan)

    def score(number: int) -> tuple[int, int]:
        training = trials.subset(fold != number)
        starts = [warm.get(label) for label in training.subjects] if warm else []
        result = run_fit(replace(study, trials=training), plan, runner, starts)
        held = trials.subset(fold == number)
        strangers = not set(held.subjects) & set(training.subjects)
        losses[fold == number] = -log_predictive(
            result, held, "all" if strangers else False, runner
        )
        unconverged = np.sum(~result.posterior.converged) + (not result.posterior.group_converged)
        return int(unconverged), int(approximate_units(result).sum())

    unconverged, approximate = np.sum(runner.each(score, numbers, "Folds"), axis=0)
    if approximate:
        warn(
            f"{approximate} of the fits of {study.model} in the folds are only approximate. Use "
            "method='auto'."
        )
    if unconverged:
        warn(
            f"{unconverged} of the fits of {study.model} in the folds did not converge. They are "
            "scored as they are."
        )
    return losses
