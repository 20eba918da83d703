"""The posterior of a hierarchy, given its subjects' separate modes."""

import numpy as np

from bayesweight import seeds
from bayesweight.inference.exploring import explore, judge
from bayesweight.inference.plan import Plan
from bayesweight.inference.pooled_laplace import find_pooled_mode, pooled_draws
from bayesweight.inference.posterior import Group, Mixing, Owner, Posterior, Transitions
from bayesweight.inference.targets import PooledInputs, PooledTarget
from bayesweight.inference.whitening import whiten
from bayesweight.inference.workers import Result, Runner, column
from bayesweight.modeling.hierarchy import batches
from bayesweight.modeling.spec import Spec

_MOST_R_HAT = 1.05  # Among a group's thousands of variables, a few pass 1.01 by chance.


def pooled_posterior(spec: Spec, owners: list[Owner], optima: list[Result], plan: Plan, runner: Runner) -> Posterior:
    data = [owner.data for owner in owners]
    mode = find_pooled_mode(spec, data, optima, runner)
    if plan.method == "map":
        drawn = pooled_draws(spec, mode, plan.draws, seeds.stream(plan.seed, "group"))
        found = {name: values[None] for name, values in drawn.items()} | {"settled": np.array([mode.settled])}
    else:
        inputs = PooledInputs(batches(data), whiten(spec, mode.hyper, mode.hyper_root, mode.quadratics))
        (found,) = explore(PooledTarget(spec), {"group": inputs}, plan, runner)
    group = Group(mode.group, found["group"], mode.hyper, found["hyper"], bool(np.all(found.get("settled", True))))
    posterior = Posterior(
        mode=column(mode.subjects, "z"),
        draws=found["subjects"],
        converged=column(mode.subjects, "converged"),
        edf=column(mode.subjects, "edf"),
        log_likelihood=column(mode.subjects, "log_likelihood"),
        group=group,
    )
    if plan.method == "nuts":
        moves = posterior.transitions = Transitions(*(found[name][..., None] for name in Transitions._fields))
        chains = [*np.moveaxis(posterior.draws, 2, 0), np.concatenate([group.draws, group.hyper_draws], axis=-1)]
        mixing, good = judge(chains, moves.diverging, _MOST_R_HAT, runner)
        posterior.mixing, posterior.converged = Mixing(*(values[:-1] for values in mixing)), good[:-1]
        group.mixing, group.converged = Mixing(*(np.array(values[-1]) for values in mixing)), bool(good[-1])
    return posterior
