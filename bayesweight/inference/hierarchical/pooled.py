"""The posterior of a hierarchy, given its subjects' separate modes. Each method is a function here."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayesweight import seeds
from bayesweight.arrays import Params
from bayesweight.execution.procedures import drive_one
from bayesweight.execution.workers import Result, Runner, column
from bayesweight.inference import svi
from bayesweight.inference.hierarchical.pooled_laplace import PooledMode, find_pooled_mode, pooled_draws, under_group
from bayesweight.inference.hierarchical.whitening import whiten
from bayesweight.inference.mcmc.persisting import persist
from bayesweight.inference.mcmc.settling import Chains, begin, settle
from bayesweight.inference.optimisation import adequacy
from bayesweight.inference.optimisation.modes import rival_modes
from bayesweight.inference.optimisation.optimiser import Information, Surface
from bayesweight.inference.plan import Plan
from bayesweight.inference.posterior import Group, Owner, Posterior, ProblemEffects, Transitions
from bayesweight.inference.targets import PooledInputs, PooledTarget, ProblemsTarget
from bayesweight.modeling.density import single
from bayesweight.modeling.hierarchy import batches, scales
from bayesweight.modeling.quirks import held_at
from bayesweight.modeling.spec import Spec

_AUTO_CHAINS = 2
_MOST_ON_A_COARSE_GRID = 8  # Subjects. Its errors, of about 0.2 nat each, add up and reject paths.


class Hierarchy(NamedTuple):
    spec: Spec
    owners: list[Owner]
    optima: list[Result]  # Without pooling.
    mode: PooledMode


def _inspect(
    spec: Spec, owner: Owner, group: np.ndarray, spread: np.ndarray, own: Result, rivals: np.ndarray
) -> Result:
    """A job. Under the group's prior: whether a normal holds, and the way to a second mode, in spreads."""
    surface = Surface(spec, owner.data, group, spread)
    curvature = under_group(Information.at(own), spread)
    starts = (np.vstack([own["z"], rivals]) - group) / np.where(spread > 0, spread, np.inf)
    best, *others = (surface.descend(start, curvature.root_covariance) for start in starts)
    close = [
        point for point in rival_modes(best, curvature, others) if point.energy - best.energy < adequacy.LEAST_LEAD
    ]
    holds = not close and adequacy.holds_for_scalars(spec, surface, best.z, curvature.symmetric_root)
    return {"holds": holds, "second": close[0].z - best.z if close else np.zeros(spec.size)}


def _inspected(hierarchy: Hierarchy, runner: Runner) -> list[Result]:
    spec, owners, optima, mode = hierarchy
    spread = scales(spec, mode.hyper)[1]
    jobs = [
        (spec, owner, mode.group, spread, own, alone["rivals"])
        for owner, own, alone in zip(owners, mode.subjects, optima)
    ]
    return runner.map(_inspect, jobs, "Checking")


def _inputs(hierarchy: Hierarchy, inspected: list[Result], rough: Sequence[Params] = ()) -> PooledInputs:
    spec, owners, _, mode = hierarchy
    whitening = whiten(spec, mode.hyper, mode.hyper_root, mode.quadratics)
    second = whitening.noise_for(spec, column(inspected, "second"))
    return PooledInputs(
        batches([owner.data for owner in owners]), whitening, second, single(batches(rough)), mode.problems
    )


def _target(hierarchy: Hierarchy, steering: Spec | None) -> PooledTarget:
    return (ProblemsTarget if hierarchy.mode.problems else PooledTarget)(hierarchy.spec, steering)


def begun(hierarchy: Hierarchy, count: int, plan: Plan, runner: Runner) -> Chains:
    """Even a cheap model is steered, since a whole study's logarithms are several times faster in float32."""
    spec, owners = hierarchy.spec, hierarchy.owners
    coarse = spec.coarser if len(owners) <= _MOST_ON_A_COARSE_GRID else None
    rough = [(coarse and owner.coarse_data) or owner.data for owner in owners]
    inputs, rng = (
        _inputs(hierarchy, _inspected(hierarchy, runner), rough),
        seeds.stream(plan.seed, plan.method, "group"),
    )
    return begin(_target(hierarchy, coarse or spec), inputs, count, rng)


def _posterior(spec: Spec, mode: PooledMode, drawn: Result, plan: Plan) -> Posterior:
    def by_chain(name: str, axes: int) -> np.ndarray:
        return np.reshape(drawn[name], (plan.chains, plan.draws, *drawn[name].shape[drawn[name].ndim - axes :]))

    problems = None
    if found := mode.problems:
        sds = (np.asarray(spec.problem_sd.natural(scale)) for scale in (found.scale, by_chain("problem_scale", 0)))
        problems = ProblemEffects(np.asarray(found.held), by_chain("problem", 1), *sds)
    return Posterior(
        mode=column(mode.subjects, "z"),
        draws=by_chain("subjects", 2),
        converged=column(mode.subjects, "converged"),
        edf=column(mode.subjects, "edf"),
        log_likelihood=column(mode.subjects, "log_likelihood"),
        group=Group(
            mode.group, by_chain("group", 1), mode.hyper, by_chain("hyper", 1), mode.settled, problems=problems
        ),
    )


def _auto(hierarchy: Hierarchy, plan: Plan, runner: Runner) -> Posterior:
    chains = begun(hierarchy, _AUTO_CHAINS, plan, runner)
    with runner.keeping([chains.inputs]):
        found = drive_one(settle(chains, plan.draws), runner, "Correcting")
    posterior = _posterior(hierarchy.spec, hierarchy.mode, found, plan)
    posterior.record_mixing(found["r_hat"], found["ess_bulk"], found["converged"])
    posterior.near_normal = np.zeros(len(hierarchy.owners), bool)
    return posterior


def _nuts(hierarchy: Hierarchy, plan: Plan, runner: Runner) -> Posterior:
    chains = begun(hierarchy, plan.chains, plan, runner)
    with runner.keeping([chains.inputs]):
        found = drive_one(persist(chains, plan), runner, "NUTS")
    posterior = _posterior(hierarchy.spec, hierarchy.mode, found, plan)
    posterior.record_mixing(found["r_hat"], found["ess_bulk"], found["converged"])
    posterior.transitions = Transitions(*(found[name][..., None] for name in Transitions._fields))
    posterior.depth_hits = np.array([found["depth_hits"]])
    return posterior


def _map(hierarchy: Hierarchy, plan: Plan, runner: Runner) -> Posterior:
    drawn = pooled_draws(hierarchy.spec, hierarchy.mode, plan.draws, seeds.stream(plan.seed, "group"))
    posterior = _posterior(hierarchy.spec, hierarchy.mode, drawn, plan)
    posterior.near_normal = column(_inspected(hierarchy, runner), "holds")
    return posterior


def _svi(hierarchy: Hierarchy, plan: Plan, runner: Runner) -> Posterior:
    inspected, key = _inspected(hierarchy, runner), seeds.jax_key(plan.seed, plan.method, "group", 0)
    job = (_target(hierarchy, None), _inputs(hierarchy, inspected), key, plan.steps, plan.draws)
    (found,) = runner.map(svi.fit_guide, [job], "SVI")
    posterior = _posterior(
        hierarchy.spec, hierarchy.mode._replace(settled=hierarchy.mode.settled and bool(found["settled"])), found, plan
    )
    posterior.near_normal = column(inspected, "holds")
    return posterior


_METHODS: dict[str, Callable[..., Posterior]] = {"auto": _auto, "map": _map, "svi": _svi, "nuts": _nuts}


def at_its_mode(spec: Spec, owners: list[Owner], optima: list[Result], runner: Runner) -> Hierarchy:
    data = [owner.data for owner in owners]
    with runner.keeping(data):
        mode = find_pooled_mode(spec, data, optima, runner)
    if mode.problems:
        owners = [owner._replace(data=held_at(owner.data, np.asarray(mode.problems.held))) for owner in owners]
    return Hierarchy(spec, owners, optima, mode)


def pooled_posterior(spec: Spec, owners: list[Owner], optima: list[Result], plan: Plan, runner: Runner) -> Posterior:
    return _METHODS[plan.method](at_its_mode(spec, owners, optima, runner), plan, runner)
