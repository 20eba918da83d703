"""`power`: how often a study of some size would show a contrast."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from bayesweight.arguments import checked
from bayesweight.errors import BayesweightError, require_count, warn
from bayesweight.execution.workers import Runner, running
from bayesweight.inference.infer import infer
from bayesweight.inference.plan import Plan
from bayesweight.inference.posterior import Unit
from bayesweight.modeling.models import Model
from bayesweight.modeling.packed import padded_alike
from bayesweight.modeling.study import Study
from bayesweight.planning.samples import PlannedStudy
from bayesweight.results.estimate import Estimate, interval_ends, make_units, repacked
from bayesweight.results.fits import Fit
from bayesweight.results.fitting import make_plan, require_fittable
from bayesweight.trials.levels import single_values
from bayesweight.trials.table import Trials

Contrast = tuple[str, Mapping[str, Any], Mapping[str, Any]]


def _of_one_shape(studies: list[list[Unit]]) -> list[list[Unit]]:
    """So that one compiled program serves them all."""
    all_units = []
    for units in studies:
        all_units.extend(units)
    everyone = iter(repacked(all_units, padded_alike))
    padded = []
    for units in studies:
        padded.append([next(everyone) for _ in units])
    return padded


def _outcome(
    contrast: tuple[Any, ...],
    interval: float,
    plan: Plan,
    runner: Runner,
    job: tuple[Study, list[Unit]],
) -> tuple[bool, bool]:
    study, units = job
    posterior = infer(study.pooled_spec, units, plan, runner)
    difference = Fit(Estimate(study, plan, posterior), (), {}).contrast(
        *contrast, interval=interval
    )
    return bool(difference["differs"].any()), bool(posterior.group and posterior.group.converged)


@checked
def power(
    design: pd.DataFrame | Trials,
    model: Model | str | Fit,
    contrast: Contrast | list[Any],
    *,
    subjects: int | Sequence[int],
    studies: int = 100,
    parameters: Mapping[Any, Any] | None = None,
    spread: float = 0.5,
    task: str | None = None,
    resolution: float | None = None,
    interval: float = 0.9,
    method: str = "auto",
    seed: int = 0,
    executor: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Simulate studies of each size, fit them with partial pooling, and count those whose contrast differs.

    Parameters
    ----------
    design : DataFrame or Trials
        One person's stimuli, with the columns of the model's formulas. For conditions between people, give a
        ``subject`` column: each group keeps its share of the design's people. Answers are simulated as the design's
        own, or a pilot's, were recorded: on their step, as counts, in price lists or as intervals.
    model : Model, str or Fit
        A pooled pilot gives each study one draw of its group, so the pilot's uncertainty counts.
    contrast : tuple
        The quantity and the two conditions, as in `Fit.contrast`.
    subjects : int or list of int
        The numbers of people.
    studies : int
        How many to simulate of each size.
    parameters, spread, task, resolution : optional
        As in `simulate`. Give the effect and its spread, as ``"gamma:cond[T.b]"`` and ``"gamma:cond[T.b]_spread"``.
        A value without a spread is a centre, around which people differ by `spread` times the prior's sd.
    interval : float
        A contrast differs if this interval leaves 0, so with no effect about 1 - `interval` of the studies do.
    method, seed, executor, progress : optional
        As in `fit`. Only the default and NUTS have calibrated intervals.

    Returns
    -------
    pandas.DataFrame
        A row for each number of ``subjects``: ``power``, its 95% Monte Carlo interval from ``power_lower`` to
        ``power_upper``, and the share of the fits that ``converged``.
    """
    sizes: list[Any] = list(subjects) if isinstance(subjects, Sequence | np.ndarray) else [subjects]
    for size in sizes or [None]:
        require_count("subjects", size, 2)
    require_count("studies", studies)
    interval_ends(interval)
    if not isinstance(contrast, tuple | list) or len(contrast) != 3:
        raise BayesweightError(
            "contrast is a quantity and two conditions, as in ('gamma', {'cond': 'b'}, {'cond': 'a'})."
        )
    if isinstance(model, Fit) and model.pooling != "partial":
        raise BayesweightError(
            "A pilot says how people differ only if it was fitted with pooling='partial'."
        )
    plan = make_plan(method, "partial", seed)
    if not plan.samples:
        warn(
            f"Under method={method!r} the group's intervals tend to be too narrow, which flatters power."
        )

    planned = PlannedStudy.of(
        design, model, task, resolution, single_values(contrast[1], "contrast")
    )
    planned = planned.with_truths(parameters or {}, spread, max(sizes))
    for size in sizes:  # Mistakes show now, and not after the first size's studies.
        require_fittable(planned.simulated(size, 0, seed), plan)

    rows = []
    with running(executor, progress) as runner:
        quiet = copy(runner)
        quiet.progress = False
        for size in sizes:
            bound = runner.each(
                partial(planned.simulated, size, seed=seed), range(studies), "Simulating"
            )
            jobs = list(zip(bound, _of_one_shape([make_units(study, plan) for study in bound])))
            outcome = partial(_outcome, tuple(contrast), interval, plan, quiet)
            differs, converged = np.sum(
                runner.each(outcome, jobs, f"Studies of {size} people", small=True), axis=0
            )
            ends = binomtest(int(differs), studies).proportion_ci(method="wilson")
            rows.append((differs / studies, *ends, converged / studies))
    table = pd.DataFrame(
        rows, pd.Index(sizes, name="subjects"), ["power", "power_lower", "power_upper", "converged"]
    )
    if table["converged"].min() < 0.9:
        warn(
            f"At one size only {table['converged'].min():.0%} of the fits converged. The others count all the same."
        )
    table.attrs = {"quantity": contrast[0], "interval": interval, "studies": studies}
    return table
