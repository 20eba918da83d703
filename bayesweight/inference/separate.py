"""The posterior of owners who are fitted apart, given their modes."""

import numpy as np

from bayesweight import seeds
from bayesweight.inference import laplace
from bayesweight.inference.exploring import explore, judge
from bayesweight.inference.optimiser import Information
from bayesweight.inference.plan import Plan
from bayesweight.inference.posterior import Owner, Posterior, Transitions
from bayesweight.inference.targets import SubjectInputs, SubjectTarget
from bayesweight.inference.workers import Result, Runner, column
from bayesweight.modeling.spec import Spec


def separate_posterior(spec: Spec, owners: list[Owner], optima: list[Result], plan: Plan, runner: Runner) -> Posterior:
    curvatures = [Information(found["values"], found["vectors"]) for found in optima]
    posterior = Posterior(
        mode=np.array([owner.mean + owner.scale * found["z"] for owner, found in zip(owners, optima)]),
        draws=np.empty((plan.chains, plan.draws, len(owners), spec.size)),
        converged=column(optima, "converged"),
        edf=np.array([curvature.degrees_of_freedom for curvature in curvatures]),
        log_likelihood=column(optima, "log_likelihood"),
    )
    inputs = {
        owner.label: SubjectInputs(owner.data, owner.mean, owner.scale, found["z"], laplace.symmetric_root(curvature))
        for owner, found, curvature in zip(owners, optima, curvatures)
    }
    explored = [] if plan.method == "map" else explore(SubjectTarget(spec), inputs, plan, runner)
    log_ratios = []
    for index, (label, item) in enumerate(inputs.items()):
        if explored:
            z, log_q = explored[index].pop("z"), explored[index].get("log_q")
        else:
            z, log_q = laplace.normal_draws(item.mode, item.root, plan.draws, seeds.stream(plan.seed, label))
        posterior.draws[:, :, index] = item.mean + item.scale * z
        if log_q is not None:
            log_ratios.append(np.reshape(-0.5 * np.sum(z**2, axis=-1) - log_q, (1, -1)))
    if log_ratios:
        posterior.log_prior_over_q = np.stack(log_ratios, axis=-1)
    if plan.method == "svi":
        posterior.converged = column(explored, "settled")[:, 0]
    if plan.method == "nuts":
        moves = Transitions(*(np.moveaxis(column(explored, name), 0, -1) for name in Transitions._fields))
        chains = list(np.moveaxis(posterior.draws, 2, 0))
        posterior.transitions = moves
        posterior.mixing, posterior.converged = judge(chains, moves.diverging, 1.01, runner)
    return posterior
