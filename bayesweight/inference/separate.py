"""The posterior of units that are fitted apart, given their modes.

Each method is a job that serves one unit.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesweight import seeds
from bayesweight.arrays import rows_of, stacked_records
from bayesweight.execution.workers import Failure, Procedure, Runner, drive, failing_alone
from bayesweight.inference import laplace, svi
from bayesweight.inference.coordinates import Coordinates, Modes, measured_modes
from bayesweight.inference.laplace import LEAST_LEAD, Optimum, holds_for_scalars
from bayesweight.inference.mcmc.diagnostics import Mixing
from bayesweight.inference.mcmc.driver import Chains, Effort, Sampled, sample, warm_up
from bayesweight.inference.optimiser import Surface
from bayesweight.inference.plan import Plan, default_effort, nuts_effort
from bayesweight.inference.posterior import Posterior, Transitions, Unit
from bayesweight.inference.targets import SubjectInputs, SubjectTarget
from bayesweight.models.density import single
from bayesweight.models.hierarchy import ROUGHNESS, scaled, scaling
from bayesweight.models.spec import Spec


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


def _modes(spec: Spec, unit: Unit, optimum: Optimum) -> Modes:
    return measured_modes(
        _surface(spec, unit, optimum), _coordinates(unit, optimum), optimum.rivals
    )


def sample_unit(
    spec: Spec,
    inputs: SubjectInputs,
    data: Any,
    count: int,
    effort: Effort,
    rng: np.random.Generator,
) -> Procedure[Sampled]:
    """The chains take turns to start at each mode."""
    size = inputs.coordinates.size
    positions = np.array(
        [inputs.modes.near(chain, 0.5 * rng.standard_normal(size)) for chain in range(count)]
    )
    chains = Chains(SubjectTarget(spec), inputs, single(data), data, positions, np.ones(size), rng)
    chains = yield from warm_up(chains, effort)
    return (yield from sample(chains, effort))


def _with_best_mode(spec: Spec, unit: Unit, optimum: Optimum, z: np.ndarray) -> Optimum:
    """AICc is taken at the mode, and where the chains ended may lead to a better one."""
    return laplace.improved_by(
        _surface(spec, unit, optimum), optimum, _coordinates(unit, optimum).like_mode(z)
    )


def _sampled(spec: Spec, unit: Unit, optimum: Optimum, plan: Plan) -> Procedure[UnitPosterior]:
    (modes,) = yield [(_modes, (spec, unit, optimum))]
    nuts = plan.method == "nuts"
    count = plan.chains if nuts else int(modes.found)
    effort = nuts_effort(plan, count) if nuts else default_effort(plan, count)
    inputs = SubjectInputs(unit.mean, unit.scale, _coordinates(unit, optimum), modes)
    rng = seeds.stream(plan.seed, plan.method, unit.label)
    sampled = yield from sample_unit(spec, inputs, unit.data, count, effort, rng)
    (best,) = yield [(_with_best_mode, (spec, unit, optimum, sampled.draws.values["z"][:, -1]))]
    draws = plan.kept(sampled.draws)
    return UnitPosterior(
        z=np.asarray(draws.values["z"]),
        optimum=best,
        converged=sampled.converged[0] and (nuts or best.converged),
        near_normal=None if nuts else False,
        mixing=rows_of(sampled.mixing, 0),
        transitions=Transitions.of(draws, plan),
    )


def _sampled_in_one_job(
    spec: Spec, unit: Unit, optimum: Optimum, plan: Plan
) -> UnitPosterior | Failure:
    return drive([_sampled(spec, unit, optimum, plan)], None)[0]


def _from_normal(
    optimum: Optimum, z: np.ndarray, log_q: np.ndarray, holds: bool | None
) -> UnitPosterior:
    return UnitPosterior(z, optimum, optimum.converged, holds, -0.5 * np.sum(z**2, axis=-1) - log_q)


def _laplace_holds(spec: Spec, unit: Unit, optimum: Optimum) -> bool:
    alone = optimum.lead > LEAST_LEAD
    return bool(
        alone and holds_for_scalars(spec, _surface(spec, unit, optimum), optimum.z, optimum.root)
    )


@failing_alone
def _laplace(spec: Spec, unit: Unit, optimum: Optimum, plan: Plan) -> UnitPosterior:
    z, log_q = laplace.normal_draws(
        _coordinates(unit, optimum), plan.draws, seeds.stream(plan.seed, unit.label)
    )
    return _from_normal(
        optimum, z, log_q, _laplace_holds(spec, unit, optimum) if plan.checked else None
    )


@failing_alone
def _variational(spec: Spec, unit: Unit, optimum: Optimum, plan: Plan) -> UnitPosterior:
    coordinates = _coordinates(unit, optimum)
    inputs = SubjectInputs(unit.mean, unit.scale, coordinates, Modes.of(coordinates.size))
    start = svi.Start(np.zeros(coordinates.size), np.ones(coordinates.size), inputs, unit.data)
    key = seeds.jax_key(plan.seed, plan.method, unit.label, 0)
    guide = svi.fit_guide(SubjectTarget(spec), start, key, plan.steps, plan.draws)
    coefficients = slice(spec.size)  # The check is of the coefficients, given the roughness.
    root = (
        optimum.root @ guide.root[coefficients, coefficients]
        if guide.root.ndim == 2
        else optimum.root * guide.root[coefficients]
    )
    centre = optimum.z + optimum.root @ guide.loc[coefficients]
    log_q = guide.log_q - guide.values["log_jacobian"]
    holds = holds_for_scalars(spec, _surface(spec, unit, optimum), centre, root)
    # A guide can sit snugly in one end of a curved ridge, which shows more clearly at the mode.
    posterior = _from_normal(
        optimum, guide.values["z"], log_q, holds and _laplace_holds(spec, unit, optimum)
    )
    return posterior._replace(converged=posterior.converged and guide.converged)


_JOBS = {
    "auto": (_sampled_in_one_job, "Sampling"),
    "map": (_laplace, "Checking"),
    "svi": (_variational, "SVI"),
}


def separate_draws(
    spec: Spec, units: list[Unit], optima: list[Optimum], plan: Plan, runner: Runner
) -> list[UnitPosterior | Failure]:
    jobs = [(spec, unit, optimum, plan) for unit, optimum in zip(units, optima)]
    # Its chains are jobs of their own, so that a few units can still fill many cores.
    if plan.method == "nuts":
        return drive([_sampled(*job) for job in jobs], runner, "NUTS")
    method, label = _JOBS[plan.method]
    return runner.map(method, jobs, label)


def separate_posterior(units: list[Unit], parts: list[UnitPosterior], plan: Plan) -> Posterior:
    draws = np.empty((plan.chains, plan.draws, len(units), len(units[0].mean)))
    for index, (unit, part) in enumerate(zip(units, parts)):
        draws[:, :, index] = unit.mean + unit.scale * scaled(unit.fine, part.z)
    # The last axis of each is that of the units.
    converged, near_normal, ratios, mixed, transitions = stacked_records(
        [part[2:] for part in parts], axis=-1
    )
    optima = [part.optimum for part in parts]
    roughness = np.array([optimum.roughness.mode for optimum in optima if optimum.roughness])
    of_draws = [
        np.reshape(part.z, (plan.chains, plan.draws, -1))[..., draws.shape[-1] :] for part in parts
    ]
    return Posterior(
        mode=np.array(
            [unit.mean + _scale(unit, optimum) * optimum.z for unit, optimum in zip(units, optima)]
        ),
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
