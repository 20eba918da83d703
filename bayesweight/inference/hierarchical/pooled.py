"""The posterior of a hierarchy, by each method."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayesweight import seeds
from bayesweight.arrays import joined, rows_of
from bayesweight.execution.procedures import drive_one
from bayesweight.execution.workers import Runner
from bayesweight.inference import svi
from bayesweight.inference.efforts import default_effort, nuts_effort, quick_effort
from bayesweight.inference.hierarchical.geometry import geometry_of
from bayesweight.inference.mcmc.driver import Chains, Effort, sample, warm_up
from bayesweight.inference.optimisation.laplace import Optimum
from bayesweight.inference.optimisation.optimiser import Information, Surface
from bayesweight.inference.plan import Plan
from bayesweight.inference.posterior import CrossedDraws, Group, Posterior, Transitions, Unit
from bayesweight.inference.targets import PooledInputs, PooledTarget
from bayesweight.modeling.batches import batches
from bayesweight.modeling.density import single
from bayesweight.modeling.hierarchy import by_effect, scales
from bayesweight.modeling.packed import UnitTrials
from bayesweight.modeling.patterns import hierarchy_at
from bayesweight.modeling.roughness import ROUGHNESS, fine_terms, scaling
from bayesweight.modeling.spec import Spec

_CHAINS = 2
_EFFORTS = {"auto": default_effort, "nuts": nuts_effort, "map": quick_effort, "svi": quick_effort}
Values = Mapping[str, np.ndarray]


def _fit_at(
    spec: Spec, data: UnitTrials, coefficients: np.ndarray, spread: np.ndarray
) -> tuple[float, float]:
    """One person's log likelihood, and their effective degrees of freedom under the group's prior."""
    ones = np.ones(spec.size)
    point, curvature = Surface(spec, data, coefficients, ones).measure(0 * ones, ones > 0)
    under_group = Information.of(spread[:, None] * curvature.clipped_matrix * spread)
    return -point.energy, under_group.degrees_of_freedom


def _posterior(
    spec: Spec, units: Sequence[Unit], draws: Values, converged: bool, runner: Runner
) -> Posterior:
    """The draws are by (chain, draw). Their medians stand in for a mode, which a hierarchy lacks."""
    medians = {level: np.median(joined(values), axis=0) for level, values in draws.items()}
    group = Group(medians["group"], draws["group"], medians["hyper"], draws["hyper"], converged)
    effects = by_effect(spec, medians["effects"])
    effect_draws = by_effect(spec, draws["effects"])
    for index, effect in enumerate(spec.crossed_levels):
        sds = [
            np.asarray(effect.sd_prior.natural(level["crossed_sds"][..., index]))
            for level in (medians, draws)
        ]
        group.crossed[effect.name] = CrossedDraws(
            np.asarray(effects[effect.name]), np.asarray(effect_draws[effect.name]), *sds
        )

    fine = fine_terms(spec, pooled=True)
    people = medians["people"]
    spreads = np.broadcast_to(
        scales(spec, medians["hyper"])[1] * scaling(fine, medians["roughness"]), people.shape
    )
    jobs = [
        (spec, unit.data.under(effects), *arguments)
        for unit, *arguments in zip(units, people, spreads)
    ]
    log_likelihood, edf = np.transpose(runner.map(_fit_at, jobs, "Scoring people"))
    posterior = Posterior(
        people, draws["people"], np.full(len(units), converged), edf, log_likelihood, group=group
    )
    posterior.near_normal = np.zeros(len(units), bool)
    if fine is not None:
        posterior.roughness_mode = ROUGHNESS.natural(medians["roughness"])
        posterior.roughness_draws = ROUGHNESS.natural(draws["roughness"])
    return posterior


def _sampled(
    spec: Spec, units: Sequence[Unit], chains: Chains, effort: Effort, plan: Plan, runner: Runner
) -> Posterior:
    sampled = drive_one(sample(chains, effort), runner, "Sampling")
    draws = plan.kept(sampled.draws)
    posterior = _posterior(spec, units, draws.values, bool(sampled.converged[-1]), runner)
    assert posterior.group
    posterior.mixing, posterior.converged = rows_of((sampled.mixing, sampled.converged), slice(-1))
    posterior.group.mixing = rows_of(sampled.mixing, (-1, ...))
    posterior.transitions = rows_of(Transitions.of(draws, plan), (..., None))
    posterior.depth_hits = posterior.transitions.depth_hits(chains.target.tree_depth)
    return posterior


def _variational(
    spec: Spec, units: Sequence[Unit], chains: Chains, plan: Plan, runner: Runner
) -> Posterior:
    start = svi.Start(chains.positions.mean(axis=0), chains.scale, chains.inputs, chains.data)
    job = (
        chains.target,
        start,
        seeds.jax_key(plan.seed, plan.method, "group", 0),
        plan.steps,
        plan.draws,
    )
    (guide,) = runner.map(svi.fit_guide, [job], "SVI")
    return _posterior(spec, units, rows_of(guide.values, None), bool(guide.converged), runner)


def pooled_posterior(
    spec: Spec, units: Sequence[Unit], optima: Sequence[Optimum], plan: Plan, runner: Runner
) -> Posterior:
    count = plan.chains if plan.method == "nuts" else _CHAINS
    effort = _EFFORTS[plan.method](plan, count)

    trials = [unit.data for unit in units]
    hierarchy, level_information = hierarchy_at(
        spec, trials, [optimum.z for optimum in optima], runner
    )
    rng = seeds.stream(plan.seed, plan.method, "group")
    centrings, scale, starts = geometry_of(
        spec, optima, np.asarray(hierarchy.traits), level_information, count, rng
    )
    exact = batches(spec, trials)
    chains = Chains(
        PooledTarget(spec),
        PooledInputs(hierarchy, centrings),
        single(exact),
        exact,
        starts,
        scale,
        rng,
    )
    chains = chains._replace(decoherence=10.0)  # A hierarchy has long ridges.
    with runner.keeping([chains.data, exact]):
        chains = drive_one(warm_up(chains, effort), runner, "Warming up")
        if plan.method == "svi":
            return _variational(spec, units, chains, plan, runner)
        return _sampled(spec, units, chains, effort, plan, runner)
