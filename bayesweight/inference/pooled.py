"""The posterior of a hierarchy, by each method."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayesweight import seeds
from bayesweight.arrays import batch_times, joined, rows_of
from bayesweight.execution.workers import Runner, drive_one
from bayesweight.inference import svi
from bayesweight.inference.laplace import Optimum
from bayesweight.inference.mcmc.driver import Chains, Effort, sample, warm_up
from bayesweight.inference.optimiser import Information, Surface
from bayesweight.inference.plan import Plan, default_effort, nuts_effort, quick_effort
from bayesweight.inference.posterior import CrossedDraws, Group, Posterior, Transitions, Unit
from bayesweight.inference.targets import PooledInputs, PooledTarget, pooled_position
from bayesweight.models.binding import TRAIT_ERROR
from bayesweight.models.density import batches, single
from bayesweight.models.generative import Centring
from bayesweight.models.hierarchy import (
    ROUGHNESS,
    by_effect,
    fine_terms,
    level_sds,
    people_scaling,
    rough_curves,
    scales,
    scaling,
)
from bayesweight.models.packed import UnitTrials
from bayesweight.models.patterns import hierarchy_at
from bayesweight.models.spec import Spec

# The coordinates in which a hierarchy is sampled, and where its chains start.
#
# Only what the data pin down is centred. That is judged by the curvature at people's separate
# modes. A poor judgement slows the sampler, and cannot bias it.

# To centre what is only fairly well informed slows the spreads, so shares fall off fast.
_CENTRING_POWER = 6
_START_NOISE = 0.7  # In posterior sd.

ByPerson = Float[np.ndarray, "person coefficient coefficient"]


class NormalHierarchy(NamedTuple):
    """The posterior given the hyperparameters, were each person's log likelihood a quadratic.

    Correlations between people's parameters are left out.
    """

    group_sd: Float[np.ndarray, " coefficient"]  # A priori.
    spread: Float[np.ndarray, " coefficient"]
    deviation_covariances: ByPerson  # In units of the spread, given the group.
    passed_on: ByPerson  # How much of a slope in a person's log likelihood reaches the group.
    group_covariance: Float[np.ndarray, "coefficient coefficient"]

    @classmethod
    def of(cls, spec: Spec, hyper: np.ndarray, curvatures: ByPerson) -> "NormalHierarchy":
        group_sd, spread = map(np.asarray, scales(spec, hyper))
        spread = spread * people_scaling(spec, hyper)
        identity = np.eye(spec.size)
        covariances = np.linalg.inv(identity + spread[:, None] * curvatures * spread)
        passed_on = identity - (curvatures * spread) @ covariances * spread
        information = np.sum(passed_on @ curvatures, axis=0)
        in_prior_sd = np.linalg.inv(identity + group_sd[:, None] * information * group_sd)
        return cls(
            group_sd, spread, covariances, passed_on, group_sd[:, None] * in_prior_sd * group_sd
        )


class Geometry(NamedTuple):
    centrings: dict[str, Centring]
    scale: Float[np.ndarray, " coordinate"]
    starts: Float[np.ndarray, "chain coordinate"]


def with_room_to_differ(spec: Spec, units: Sequence[Unit]) -> list[Unit]:
    """A tight prior binds only the group, so it must not hold people's separate modes back."""
    _, spread = scales(spec, np.zeros(len(spec.hyperparameters)))
    return [unit._replace(scale=unit.scale * np.maximum(spread, 1)) for unit in units]


def _quadratics(
    optima: Sequence[Optimum], prior_sd: np.ndarray, traits: np.ndarray
) -> tuple[np.ndarray, ByPerson]:
    """Each person's log likelihood near their own mode, as its slope at 0 and its curvature."""
    modes = np.array([optimum.z for optimum in optima])
    curvatures = np.array([optimum.curvature.clipped_matrix for optimum in optima])
    slopes = (modes + batch_times(curvatures, modes)) / prior_sd
    slopes += np.nan_to_num(traits) / TRAIT_ERROR**2
    curvatures = curvatures / np.outer(prior_sd, prior_sd)
    of_traits = ~np.isnan(traits)[..., None] * np.eye(traits.shape[1]) / TRAIT_ERROR**2
    return slopes, curvatures + of_traits


def _near_centre(
    normal: NormalHierarchy, slopes: np.ndarray, curvatures: ByPerson, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A draw of the group, and of how far each person is from it."""
    group = normal.group_covariance @ batch_times(normal.passed_on, slopes).sum(axis=0)
    group += (
        _START_NOISE * np.linalg.cholesky(normal.group_covariance) @ rng.standard_normal(len(group))
    )
    deviations = batch_times(
        normal.deviation_covariances, normal.spread * (slopes - curvatures @ group)
    )
    noise = batch_times(
        np.linalg.cholesky(normal.deviation_covariances), rng.standard_normal(slopes.shape)
    )
    return group, normal.spread * (deviations + _START_NOISE * noise)


def geometry_of(
    spec: Spec,
    quadratics: tuple[np.ndarray, ByPerson],
    level_information: np.ndarray,
    chains: int,
    rng: np.random.Generator,
) -> Geometry:
    """All of it is for hyperparameters at their prior medians."""
    slopes, curvatures = quadratics
    hyper = np.zeros(len(spec.hyperparameters))
    crossed_sds = np.zeros(len(spec.crossed_levels))
    normal = NormalHierarchy.of(spec, hyper, curvatures)
    spread = np.where(normal.spread > 0, normal.spread, 1.0)
    level_sd = np.asarray(level_sds(spec, crossed_sds))

    # Each is centred by the share of its prior variance that the data take away.
    left_to_people = np.diagonal(normal.deviation_covariances, axis1=1, axis2=2).clip(max=1)
    left_to_group = (np.diag(normal.group_covariance) / normal.group_sd**2).clip(max=1)
    left_to_levels = 1 / (1 + level_sd**2 * level_information)
    share = (1 - left_to_people) ** _CENTRING_POWER
    centrings = {
        "people": Centring(share, spread),
        "group": Centring(1 - left_to_group, normal.group_sd),
        "crossed": Centring((1 - left_to_levels) ** _CENTRING_POWER, level_sd),
    }

    # At first, each coordinate's scale is its sd given all the others.
    information = np.diagonal(curvatures, axis1=1, axis2=2)
    of_group = normal.group_sd**-2 + np.sum(
        (1 - share) ** 2 * information + (share / spread) ** 2, axis=0
    )
    roughness = np.zeros((len(slopes), len(rough_curves(spec, pooled=True))))
    scale = pooled_position(
        {
            "hyper": hyper + 0.5 / np.sqrt(len(slopes)),
            "crossed_sds": crossed_sds + 0.1,
            "group": of_group**-0.5,
            "people": (spread**-2 + information * (normal.spread > 0)) ** -0.5,
            "roughness": roughness + 0.5,
            "crossed": level_sd * np.sqrt(left_to_levels),
        }
    )

    starts = []
    for _ in range(chains):
        group, apart = _near_centre(normal, slopes, curvatures, rng)
        start = {
            "hyper": hyper,
            "crossed_sds": crossed_sds,
            "roughness": roughness,
            "crossed": 0 * level_sd,
        }
        starts.append(pooled_position(start | {"group": group, "people": share * group + apart}))
    return Geometry(centrings, scale, np.array(starts))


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
    """The draws are by (chain, draw).

    Their medians stand in for a mode, which a hierarchy lacks.
    """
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
    prior_sd = units[0].scale
    modes = [prior_sd * optimum.z for optimum in optima]
    hierarchy, level_information = hierarchy_at(spec, trials, modes, runner)
    rng = seeds.stream(plan.seed, plan.method, "group")
    quadratics = _quadratics(optima, prior_sd, np.asarray(hierarchy.traits))
    centrings, scale, starts = geometry_of(spec, quadratics, level_information, count, rng)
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
