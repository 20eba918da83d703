"""The paper's three stages for pricing."""

from dataclasses import replace

import numpy as np

from bayesweight.inference.posterior import Plan, infer
from bayesweight.inference.workers import Runner
from bayesweight.modeling.study import Study, bind
from bayesweight.recipes.paper.observer import PublishedObserver
from bayesweight.results.estimate import Estimate, estimate, make_owner
from bayesweight.tasks.pricing.likelihood import implied_weights
from bayesweight.tasks.utility import ordered
from bayesweight.trials.resolution import FINEST, Resolution
from bayesweight.trials.table import Trials


def needs_stages(study: Study) -> bool:
    return study.trials.task == "pricing" and isinstance(study.spec.weighting, PublishedObserver)


def estimate_in_stages(study: Study, plan: Plan, runner: Runner) -> Estimate:
    frame = study.trials._frame
    # Stage 1 has a free weight for every trial, so any alpha fits perfectly. It stays at 1.
    # A sure amount implies no weight, and is given its own p.
    weights, p = implied_weights(frame, frame["ce"].to_numpy(), 1.0, 1.0), ordered(frame)[1]
    implied = frame[["subject"]].assign(p=p, response=np.where(np.isnan(weights), p, weights).clip(0, 1))
    second = estimate(bind(study.model, Trials(implied, "estimation", Resolution(FINEST))), plan, runner)

    # Stage 3 holds the observer still. Its coefficients come first in both layouts.
    held = slice(sum(block.size for block in study.spec.blocks if not block.of_task))
    owners = [make_owner(study, label, study.frame_of(label)) for label in study.trials.subjects]
    for owner, mode in zip(owners, second.arrays["mode"]):
        owner.mean[held], owner.scale[held] = mode[held], 0.0
    third = infer(study.spec, owners, replace(plan, starts=plan.starts or 1), runner)
    third.arrays["draws"][..., held] = second.arrays["draws"][..., held]
    third.arrays["edf"] += second.arrays["edf"]
    third.arrays["converged"] &= second.arrays["converged"]
    third.failures |= second.posterior.failures
    return Estimate(study, plan, third)
