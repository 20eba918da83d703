"""Fitting in stages: the weighting model to other trials first, and then the rest with it held still."""

from dataclasses import replace

from bayesweight.execution.workers import Runner
from bayesweight.inference.infer import infer
from bayesweight.inference.plan import Plan
from bayesweight.modeling.study import Study, bind
from bayesweight.results.estimate import Estimate, estimate, make_unit
from bayesweight.trials.table import Table, Trials


def first_stage(study: Study) -> Table | None:
    return study.recipe.first_stage(study.table, study.spec.weighting)


def estimate_in_stages(study: Study, table: Table, plan: Plan, runner: Runner) -> Estimate:
    first = estimate(bind(study.model, Trials(table), strict=False), plan, runner)
    # The weighting model's coefficients come first in both layouts.
    held = slice(sum(block.size for block in study.spec.blocks if not block.of_task))
    units = [make_unit(study, label, study.frame_of(label)) for label in study.trials.subjects]
    for unit, mode in zip(units, first.posterior.mode):
        unit.mean[held] = mode[held]
        unit.scale[held] = 0.0
    last = infer(study.spec, units, replace(plan, starts=plan.starts or 1), runner)
    last.draws[..., held] = first.posterior.draws[..., held]
    last.edf += first.posterior.edf
    last.converged &= first.posterior.converged
    last.failures |= first.posterior.failures
    return Estimate(study, plan, last)
