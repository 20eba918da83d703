"""The posterior of a hierarchy by each method, given its subjects' separate modes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesweight import seeds
from bayesweight.arrays import rows_of, stacked_records
from bayesweight.execution.procedures import drive_one
from bayesweight.execution.workers import Runner
from bayesweight.inference import svi
from bayesweight.inference.hierarchical.pooled_laplace import (
    PooledMode,
    SubjectMode,
    find_pooled_mode,
    pooled_draws,
    under_group,
)
from bayesweight.inference.hierarchical.whitening import whiten
from bayesweight.inference.mcmc.adaptive import Chains, LongChains, ShortChains, sample
from bayesweight.inference.optimisation import adequacy
from bayesweight.inference.optimisation.laplace import Optimum
from bayesweight.inference.optimisation.modes import rival_modes
from bayesweight.inference.optimisation.optimiser import Surface
from bayesweight.inference.plan import Plan
from bayesweight.inference.posterior import CrossedDraws, Group, Posterior, Transitions, Unit
from bayesweight.inference.targets import PooledInputs, PooledTarget, ProblemsTarget
from bayesweight.modeling.density import single
from bayesweight.modeling.hierarchy import batches, scales
from bayesweight.modeling.packed import UnitTrials
from bayesweight.modeling.spec import Spec

_AUTO_CHAINS = 2
_MOST_ON_A_COARSE_GRID = 8  # Subjects. Its errors, of about 0.2 nat each, add up and reject paths.


class Hierarchy(NamedTuple):
    spec: Spec
    units: list[Unit]
    optima: list[Optimum]  # Without pooling.
    mode: PooledMode


class Inspection(NamedTuple):
    """Of one subject's posterior under the group's prior."""

    near_normal: np.ndarray
    second_mode: np.ndarray  # The way to it, in spreads; 0 if there is none.


def _inspect(
    spec: Spec, unit: Unit, group: np.ndarray, spread: np.ndarray, own: SubjectMode, rivals: np.ndarray
) -> Inspection:
    surface, curvature = Surface(spec, unit.data, group, spread), under_group(own.curvature, spread)
    starts = (np.vstack([own.z, rivals]) - group) / np.where(spread > 0, spread, np.inf)
    best, *others = (surface.descend(start, curvature.root_covariance) for start in starts)
    close = [
        point for point in rival_modes(best, curvature, others) if point.energy - best.energy < adequacy.LEAST_LEAD
    ]
    holds = not close and adequacy.holds_for_scalars(spec, surface, best.z, curvature.symmetric_root)
    return Inspection(np.array(holds), close[0].z - best.z if close else np.zeros(spec.size))


def _inspected(hierarchy: Hierarchy, runner: Runner) -> Inspection:
    spec, units, optima, mode = hierarchy
    spread = scales(spec, mode.hyper)[1]
    effects = {"problem": mode.problems.held} if mode.problems else {}
    jobs = [
        (spec, unit._replace(data=unit.data.under(effects)), mode.group, spread, own, alone.rivals)
        for unit, own, alone in zip(units, mode.subjects, optima)
    ]
    return stacked_records(runner.map(_inspect, jobs, "Checking"))


def _inputs(hierarchy: Hierarchy, inspected: Inspection, surrogate_data: Sequence[UnitTrials] = ()) -> PooledInputs:
    spec, units, _, mode = hierarchy
    whitening = whiten(spec, mode.hyper, mode.hyper_root, mode.quadratics)
    data, second = batches([unit.data for unit in units]), whitening.noise_for(spec, inspected.second_mode)
    return PooledInputs(data, whitening, second, single(batches(surrogate_data)), mode.problems)


def _target(hierarchy: Hierarchy, surrogate: Spec | None) -> PooledTarget:
    return (ProblemsTarget if hierarchy.mode.problems else PooledTarget)(hierarchy.spec, surrogate)


def first_chains(hierarchy: Hierarchy, count: int, plan: Plan, runner: Runner) -> Chains:
    """Even a cheap model gets a surrogate, since a whole study's logarithms are several times faster in float32."""
    spec, units = hierarchy.spec, hierarchy.units
    coarse = spec.coarser if len(units) <= _MOST_ON_A_COARSE_GRID else None
    data = [(coarse and unit.coarse_data) or unit.data for unit in units]
    inputs, rng = _inputs(hierarchy, _inspected(hierarchy, runner), data), seeds.stream(plan.seed, plan.method, "group")
    return Chains.on(_target(hierarchy, coarse or spec), inputs, count, rng)


def _posterior(hierarchy: Hierarchy, drawn: Mapping[str, np.ndarray], plan: Plan) -> Posterior:
    spec, mode = hierarchy.spec, hierarchy.mode

    def by_chain(name: str, axes: int) -> np.ndarray:
        return np.reshape(drawn[name], (plan.chains, plan.draws, *drawn[name].shape[drawn[name].ndim - axes :]))

    crossed = {}
    if found := mode.problems:
        sds = (
            np.asarray(spec.crossed[0].sd_prior.natural(scale)) for scale in (found.scale, by_chain("problem_scale", 0))
        )
        crossed["problem"] = CrossedDraws(np.asarray(found.held), by_chain("problem", 1), *sds)
    return Posterior(
        mode=np.array([own.z for own in mode.subjects]),
        draws=by_chain("subjects", 2),
        converged=np.array([own.converged for own in mode.subjects]),
        edf=np.array([own.edf for own in mode.subjects]),
        log_likelihood=np.array([own.log_likelihood for own in mode.subjects]),
        group=Group(
            mode.group, by_chain("group", 1), mode.hyper, by_chain("hyper", 1), mode.converged, crossed=crossed
        ),
    )


def _sampled(hierarchy: Hierarchy, plan: Plan, runner: Runner) -> Posterior:
    nuts = plan.method == "nuts"
    chains = first_chains(hierarchy, plan.chains if nuts else _AUTO_CHAINS, plan, runner)
    schedule = LongChains(plan.draws, plan.warmup, plan.target_accept, True) if nuts else ShortChains(plan.draws)
    with runner.keeping([chains.inputs]):
        found = drive_one(sample(chains, schedule), runner, "NUTS" if nuts else "Correcting")
    posterior = _posterior(hierarchy, found.values, plan)
    assert posterior.group
    posterior.mixing, posterior.converged = rows_of((found.mixing, found.converged), slice(-1))
    posterior.group.mixing, posterior.group.converged = rows_of(found.mixing, (-1, ...)), bool(found.converged[-1])
    if found.info:
        posterior.transitions = transitions = stacked_records([Transitions.of(found.info)], axis=-1)
        posterior.depth_hits = transitions.depth_hits(chains.target.tree_depth)
    else:
        posterior.near_normal = np.zeros(len(hierarchy.units), bool)
    return posterior


def _laplace(hierarchy: Hierarchy, plan: Plan, runner: Runner) -> Posterior:
    drawn = pooled_draws(hierarchy.spec, hierarchy.mode, plan.draws, seeds.stream(plan.seed, "group"))
    return replace(_posterior(hierarchy, drawn, plan), near_normal=_inspected(hierarchy, runner).near_normal)


def _variational(hierarchy: Hierarchy, plan: Plan, runner: Runner) -> Posterior:
    inspected, key = _inspected(hierarchy, runner), seeds.jax_key(plan.seed, plan.method, "group", 0)
    job = (_target(hierarchy, None), _inputs(hierarchy, inspected), key, plan.steps, plan.draws)
    (guide,) = runner.map(svi.fit_guide, [job], "SVI")
    mode = hierarchy.mode._replace(converged=hierarchy.mode.converged and bool(guide.converged))
    return replace(_posterior(hierarchy._replace(mode=mode), guide.values, plan), near_normal=inspected.near_normal)


def at_its_mode(spec: Spec, units: list[Unit], optima: list[Optimum], runner: Runner) -> Hierarchy:
    data = [unit.data for unit in units]
    with runner.keeping(data):
        mode = find_pooled_mode(spec, data, optima, runner)
    return Hierarchy(spec, units, optima, mode)


def pooled_posterior(spec: Spec, units: list[Unit], optima: list[Optimum], plan: Plan, runner: Runner) -> Posterior:
    method = _sampled if plan.samples else _laplace if plan.method == "map" else _variational
    return method(at_its_mode(spec, units, optima, runner), plan, runner)
