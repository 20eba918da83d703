"""The posterior of units that are fitted apart, given their modes. Each method is a job that serves one unit."""

from typing import NamedTuple

import numpy as np

from bayesweight import seeds
from bayesweight.arrays import stacked_records
from bayesweight.execution.procedures import drive, drive_one
from bayesweight.execution.workers import Failure, Runner, failing_alone
from bayesweight.inference import svi
from bayesweight.inference.mcmc.adaptive import Chains, LongChains, Sampled, ShortChains, sample, sample_warm
from bayesweight.inference.mcmc.diagnostics import Mixing, mixing
from bayesweight.inference.optimisation import adequacy, laplace
from bayesweight.inference.optimisation.coordinates import Coordinates
from bayesweight.inference.optimisation.laplace import Optimum
from bayesweight.inference.optimisation.modes import NEGLIGIBLE, Modes, measured_modes
from bayesweight.inference.optimisation.optimiser import Surface
from bayesweight.inference.plan import Plan
from bayesweight.inference.posterior import Posterior, Transitions, Unit
from bayesweight.inference.targets import SubjectInputs, SubjectTarget
from bayesweight.modeling.density import single
from bayesweight.modeling.roughness import ROUGHNESS, scaled, scaling
from bayesweight.modeling.spec import Spec

_STRAYED = 1.6  # In posterior sd (rms).


class UnitPosterior(NamedTuple):
    """One unit's part of a `Posterior`, in units of its prior."""

    z: np.ndarray
    optimum: Optimum
    converged: bool
    near_normal: bool | None = None
    log_prior_over_q: np.ndarray | None = None
    mixing: Mixing | None = None
    transitions: Transitions | None = None


def _scale(unit: Unit, optimum: Optimum) -> np.ndarray:
    return np.asarray(unit.scale * scaling(unit.fine, optimum.roughness and optimum.roughness.mode))


def _surface(spec: Spec, unit: Unit, optimum: Optimum) -> Surface:
    return Surface(spec, unit.data, unit.mean, _scale(unit, optimum))


def _coordinates(unit: Unit, optimum: Optimum) -> Coordinates:
    return Coordinates.of(optimum.z, optimum.root, unit.fine, optimum.roughness)


def _inputs(unit: Unit, optimum: Optimum, modes: Modes | None = None) -> SubjectInputs:
    own = _coordinates(unit, optimum)
    return SubjectInputs(unit.data, unit.mean, unit.scale, own, modes or Modes.of(own.size), single(unit.coarse_data))


def _modes(spec: Spec, unit: Unit, optimum: Optimum) -> Modes:
    return measured_modes(_surface(spec, unit, optimum), _coordinates(unit, optimum), optimum.rivals)


def _chains(spec: Spec, unit: Unit, optimum: Optimum, modes: Modes, count: int, plan: Plan) -> Chains:
    rng = seeds.stream(plan.seed, plan.method, unit.label)
    return Chains.on(SubjectTarget(spec, spec.coarser), _inputs(unit, optimum, modes), count, rng)


@failing_alone
def _from_chains(spec: Spec, unit: Unit, optimum: Optimum, found: Sampled | Failure) -> UnitPosterior | Failure:
    """AICc is taken at the mode, and where the chains ended may lead to a better one."""
    if isinstance(found, Failure):
        return found
    z = found.values["z"]
    ends = _coordinates(unit, optimum).like_mode(z.reshape(-1, *z.shape[-2:])[:, -1])
    best = laplace.improved_by(_surface(spec, unit, optimum), optimum, ends)
    mixed, transitions = Mixing(*(own[0] for own in found.mixing)), found.info and Transitions.of(found.info)
    return UnitPosterior(z, best, found.converged[0], mixing=mixed, transitions=transitions)


def _warmed(spec: Spec, unit: Unit, optimum: Optimum, modes: Modes, plan: Plan) -> tuple[Optimum, Chains]:
    """Chains mix badly far from where their coordinates were measured. So they start again at a better mode."""
    chains = _chains(spec, unit, optimum, modes, int(modes.found), plan)
    chains = drive_one(ShortChains(plan.draws).warm_up(chains), None)
    if modes.distance(farthest := max(chains.points, key=modes.distance)) < _STRAYED:
        return optimum, chains
    draw = chains.inputs.coordinates.at(farthest)[0]
    other = laplace.optimum_near(spec, unit.data, unit.mean, unit.scale, unit.fine, draw)
    if not other.log_evidence > optimum.log_evidence + NEGLIGIBLE:
        return optimum, chains
    return _warmed(spec, unit, other, _modes(spec, unit, other), plan)


@failing_alone
def _corrected(spec: Spec, unit: Unit, optimum: Optimum, plan: Plan) -> UnitPosterior | Failure:
    """The normal reweighted where that is enough, and otherwise chains."""
    modes, rng = _modes(spec, unit, optimum), seeds.stream(plan.seed, unit.label)
    surface, coordinates = _surface(spec, unit, optimum), _coordinates(unit, optimum)
    if modes.found == 1 and (found := adequacy.reweighted_draws(surface, coordinates, plan.draws, rng)):
        mixed = mixing(found[0][None])._replace(ess_bulk=np.array(found[1]))
        return UnitPosterior(found[0], optimum, optimum.converged, near_normal=True, mixing=mixed)
    optimum, chains = _warmed(spec, unit, optimum, modes, plan)
    own = _from_chains(spec, unit, optimum, *drive([sample_warm(chains, ShortChains(plan.draws))], None))
    if isinstance(own, Failure):
        return own
    return own._replace(near_normal=False, converged=own.converged and own.optimum.converged)


def _from_normal(optimum: Optimum, z: np.ndarray, log_q: np.ndarray, holds: bool | None) -> UnitPosterior:
    return UnitPosterior(z, optimum, optimum.converged, holds, -0.5 * np.sum(z**2, axis=-1) - log_q)


def _laplace_holds(spec: Spec, unit: Unit, optimum: Optimum) -> bool:
    alone = optimum.lead > adequacy.LEAST_LEAD
    return bool(alone and adequacy.holds_for_scalars(spec, _surface(spec, unit, optimum), optimum.z, optimum.root))


@failing_alone
def _laplace(spec: Spec, unit: Unit, optimum: Optimum, plan: Plan) -> UnitPosterior:
    z, log_q = laplace.normal_draws(_coordinates(unit, optimum), plan.draws, seeds.stream(plan.seed, unit.label))
    return _from_normal(optimum, z, log_q, _laplace_holds(spec, unit, optimum) if plan.checked else None)


@failing_alone
def _variational(spec: Spec, unit: Unit, optimum: Optimum, plan: Plan) -> UnitPosterior:
    inputs, key = _inputs(unit, optimum), seeds.jax_key(plan.seed, plan.method, unit.label, 0)
    guide = svi.fit_guide(SubjectTarget(spec), inputs, key, plan.steps, plan.draws)
    own = slice(spec.size)  # The check is of the coefficients, given the roughness.
    root = optimum.root @ guide.root[own, own] if guide.root.ndim == 2 else optimum.root * guide.root[own]
    centre, log_q = optimum.z + optimum.root @ guide.loc[own], guide.log_q - guide.values["log_jacobian"]
    holds = adequacy.holds_for_scalars(spec, _surface(spec, unit, optimum), centre, root)
    # A guide can sit snugly in one end of a curved ridge, which shows more clearly at the mode.
    found = _from_normal(optimum, guide.values["z"], log_q, holds and _laplace_holds(spec, unit, optimum))
    return found._replace(converged=found.converged and guide.converged)


@failing_alone
def _modes_alone(spec: Spec, unit: Unit, optimum: Optimum) -> Modes:
    return _modes(spec, unit, optimum)


def _nuts(jobs: list[tuple[Spec, Unit, Optimum]], plan: Plan, runner: Runner) -> list[UnitPosterior | Failure]:
    """Chains are jobs of their own, so that a few units can still fill many cores."""
    modes = runner.map(_modes_alone, jobs, "Measuring modes")
    effort = (plan.draws, plan.warmup, plan.target_accept)
    procedures = {
        index: sample(_chains(*jobs[index], own, plan.chains, plan), LongChains(*effort, hierarchy=False))
        for index, own in enumerate(modes)
        if not isinstance(own, Failure)
    }
    sampled = dict(zip(procedures, drive(list(procedures.values()), runner, "NUTS")))
    ended = [(*job, sampled.get(index, modes[index])) for index, job in enumerate(jobs)]
    return runner.map(_from_chains, ended, "Checking modes")


_JOBS = {"auto": (_corrected, "Checking and correcting"), "map": (_laplace, "Checking"), "svi": (_variational, "SVI")}


def separate_draws(
    spec: Spec, units: list[Unit], optima: list[Optimum], plan: Plan, runner: Runner
) -> list[UnitPosterior | Failure]:
    jobs = [(spec, *pair) for pair in zip(units, optima)]
    if plan.method == "nuts":
        return _nuts(jobs, plan, runner)
    method, label = _JOBS[plan.method]
    return runner.map(method, [(*job, plan) for job in jobs], label)


def separate_posterior(units: list[Unit], parts: list[UnitPosterior], plan: Plan) -> Posterior:
    draws = np.empty((plan.chains, plan.draws, len(units), len(units[0].mean)))
    for index, (unit, part) in enumerate(zip(units, parts)):
        draws[:, :, index] = unit.mean + unit.scale * scaled(unit.fine, part.z)
    # The last axis of each is that of the units.
    converged, near_normal, ratios, mixed, transitions = stacked_records([part[2:] for part in parts], axis=-1)
    optima = [part.optimum for part in parts]
    roughness = np.array([optimum.roughness.mode for optimum in optima if optimum.roughness])
    of_draws = [np.reshape(part.z, (plan.chains, plan.draws, -1))[..., draws.shape[-1] :] for part in parts]
    return Posterior(
        mode=np.array([unit.mean + _scale(unit, optimum) * optimum.z for unit, optimum in zip(units, optima)]),
        draws=draws,
        converged=converged,
        edf=np.array([optimum.degrees_of_freedom for optimum in optima]),
        log_likelihood=np.array([optimum.log_likelihood for optimum in optima]),
        roughness_mode=ROUGHNESS.natural(roughness) if len(roughness) else None,
        roughness_draws=ROUGHNESS.natural(np.stack(of_draws, axis=2)) if len(roughness) else None,
        mode_found=np.array([optimum.converged for optimum in optima]),
        log_prior_over_q=None if ratios is None else ratios[None],
        near_normal=near_normal,
        depth_hits=transitions and transitions.depth_hits(SubjectTarget.tree_depth),
        mixing=mixed,
        transitions=transitions,
    )
