"""The posterior of a hierarchy by each method, all of which start from a normal approximation."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayesweight import seeds
from bayesweight.arrays import rows_of, stacked_records
from bayesweight.execution.procedures import drive_one
from bayesweight.execution.workers import Runner
from bayesweight.inference import svi
from bayesweight.inference.hierarchical.approximation import Approximation
from bayesweight.inference.hierarchical.averaged import Scorer
from bayesweight.inference.hierarchical.conjugate import hyper_parts
from bayesweight.inference.hierarchical.crossed import by_effect
from bayesweight.inference.hierarchical.pooled_laplace import laplace_approximation
from bayesweight.inference.hierarchical.variational import remeasured, variational_approximation
from bayesweight.inference.hierarchical.whitening import whiten
from bayesweight.inference.mcmc.adaptive import (
    Chains,
    LangevinChains,
    LongChains,
    Schedule,
    ShortChains,
    explore,
    sample,
)
from bayesweight.inference.optimisation.laplace import Optimum
from bayesweight.inference.plan import Plan
from bayesweight.inference.posterior import CrossedDraws, Group, Posterior, Transitions, Unit
from bayesweight.inference.targets import PooledInputs, PooledTarget
from bayesweight.modeling.density import single
from bayesweight.modeling.hierarchy import batches
from bayesweight.modeling.packed import UnitTrials
from bayesweight.modeling.roughness import ROUGHNESS, group_roughness
from bayesweight.modeling.spec import Spec

_AUTO_CHAINS = 2
_MOST_RELOCATIONS, _NEAR_ENOUGH = 4, 3.0
# Choices fix where a person's curve peaks far better than how high, which the curvature at each draw does not show.
# Coordinates that trusted all of it would be too centred, and the curves' spreads would mix three times as slowly.
_CENTRING = 0.2
_MOST_ON_A_COARSE_GRID = 8  # Subjects. Its errors, of about 0.2 nat each, add up and reject paths.


class Hierarchy(NamedTuple):
    spec: Spec
    units: list[Unit]
    normal: Approximation


def _inputs(hierarchy: Hierarchy, surrogate_data: Sequence[UnitTrials] = ()) -> PooledInputs:
    spec, units, normal = hierarchy
    whitening = whiten(spec, normal.hyper, normal.hyper_root, normal.quadratics)
    data, second = batches(spec, [unit.data for unit in units]), whitening.noise_for(spec, normal.subjects.second_mode)
    return PooledInputs(data, whitening, second, single(batches(spec, surrogate_data)), normal.crossed)


def first_chains(hierarchy: Hierarchy, count: int, plan: Plan) -> Chains:
    """Even a cheap model gets a surrogate, since a whole study's logarithms are several times faster in float32."""
    spec, units = hierarchy.spec, hierarchy.units
    # Langevin dynamics follow their surrogate uncorrected, so it must differ by rounding alone.
    coarse = spec.coarser if len(units) <= _MOST_ON_A_COARSE_GRID and not spec.binary else None
    share = _CENTRING if spec.binary and any(block.parameter.process for block in spec.free) else 1.0
    if share < 1:
        hierarchy = hierarchy._replace(normal=hierarchy.normal.tempered(spec, share))
    inputs = _inputs(hierarchy, [(coarse and unit.coarse_data) or unit.data for unit in units])
    chains = Chains.on(PooledTarget(spec, coarse or spec), inputs, count, seeds.stream(plan.seed, plan.method, "group"))
    return chains._replace(points=[np.sqrt(share) * point for point in chains.points])


def _posterior(hierarchy: Hierarchy, drawn: Mapping[str, np.ndarray], plan: Plan) -> Posterior:
    spec, _, normal = hierarchy

    def by_chain(name: str, axes: int) -> np.ndarray:
        return np.reshape(drawn[name], (plan.chains, plan.draws, *drawn[name].shape[drawn[name].ndim - axes :]))

    hyper, rougher = hyper_parts(spec, normal.hyper)
    group = Group(normal.group, by_chain("group", 1), hyper, by_chain("hyper", 1), normal.converged)
    if fit := normal.crossed:
        values = [by_effect(spec, own) for own in (fit.centre(spec), by_chain("levels", 1))]
        for index, effect in enumerate(spec.crossed_levels):
            sds = [effect.sd_prior.natural(own[..., index]) for own in (fit.scales, by_chain("scales", 1))]
            group.crossed[effect.name] = CrossedDraws(*map(np.asarray, (*(own[effect.name] for own in values), *sds)))
    centre, log_likelihood, edf, converged, near_normal, _ = normal.subjects
    draws = by_chain("subjects", 2)
    found = Posterior(centre, draws, converged, edf, log_likelihood, near_normal=near_normal, group=group)
    if rougher.size:
        of_draws = group_roughness(spec, group.hyper_draws)[:, :, None] + by_chain("roughness", 2)
        found.roughness_mode = ROUGHNESS.natural(group_roughness(spec, hyper) + rougher)
        found.roughness_draws = ROUGHNESS.natural(of_draws)
    return found


def _relocated(hierarchy: Hierarchy, schedule: Schedule, plan: Plan, runner: Runner) -> Hierarchy:
    """Chains mix well only near where their coordinates were measured, so short ones first find the posterior."""
    spec, scorer = hierarchy.spec, Scorer(hierarchy.spec, hierarchy.units, runner)
    for _ in range(_MOST_RELOCATIONS):
        chains, before = first_chains(hierarchy, _AUTO_CHAINS, plan), hierarchy.normal
        with runner.keeping([chains.inputs]):
            sampled = drive_one(explore(chains, schedule), runner, "Exploring")
        hierarchy = hierarchy._replace(normal=remeasured(scorer, before, sampled))
        if before.distance(spec, hierarchy.normal) < _NEAR_ENOUGH:
            break
    return hierarchy


def _sampled(hierarchy: Hierarchy, plan: Plan, runner: Runner) -> Posterior:
    nuts, short = plan.method == "nuts", LangevinChains if hierarchy.spec.binary else ShortChains
    schedule = LongChains(plan.draws, plan.warmup, plan.target_accept, True) if nuts else short(plan.draws)
    hierarchy = _relocated(hierarchy, schedule, plan, runner) if hierarchy.spec.crossed else hierarchy
    chains = first_chains(hierarchy, plan.chains if nuts else _AUTO_CHAINS, plan)
    with runner.keeping([chains.inputs]):
        found = drive_one(sample(chains, schedule), runner, "NUTS" if nuts else "Correcting")
    posterior = _posterior(hierarchy, found.values, plan)
    assert posterior.group
    posterior.mixing, posterior.converged = rows_of((found.mixing, found.converged), slice(-1))
    posterior.group.mixing, posterior.group.converged = rows_of(found.mixing, (-1, ...)), bool(found.converged[-1])
    posterior.near_normal = None if nuts else np.zeros(len(hierarchy.units), bool)
    if found.info:
        posterior.transitions = transitions = stacked_records([Transitions.of(found.info)], axis=-1)
        posterior.depth_hits = transitions.depth_hits(chains.target.tree_depth)
    return posterior


def _normal(hierarchy: Hierarchy, plan: Plan, runner: Runner) -> Posterior:
    return _posterior(
        hierarchy, hierarchy.normal.draws(hierarchy.spec, plan.draws, seeds.stream(plan.seed, "group")), plan
    )


def _svi(hierarchy: Hierarchy, plan: Plan, runner: Runner) -> Posterior:
    key = seeds.jax_key(plan.seed, plan.method, "group", 0)
    job = (PooledTarget(hierarchy.spec), _inputs(hierarchy), key, plan.steps, plan.draws)
    (guide,) = runner.map(svi.fit_guide, [job], "SVI")
    normal = hierarchy.normal._replace(converged=hierarchy.normal.converged and bool(guide.converged))
    return _posterior(hierarchy._replace(normal=normal), guide.values, plan)


def approximated(
    spec: Spec, units: list[Unit], optima: list[Optimum], runner: Runner, patient: bool = True
) -> Hierarchy:
    if spec.crossed:
        return Hierarchy(spec, units, variational_approximation(Scorer(spec, units, runner), optima, patient))
    with runner.keeping([unit.data for unit in units]):
        return Hierarchy(spec, units, laplace_approximation(spec, units, optima, runner))


def pooled_posterior(spec: Spec, units: list[Unit], optima: list[Optimum], plan: Plan, runner: Runner) -> Posterior:
    method = _sampled if plan.samples else _normal if plan.method == "map" else _svi
    patient = plan.checked and not plan.samples  # Chains follow a slow drift faster than variational inference does.
    return method(approximated(spec, units, optima, runner, patient), plan, runner)
