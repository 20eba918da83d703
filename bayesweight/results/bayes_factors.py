"""Bayes factors for a difference against none, by Savage and Dickey's ratio.

That is the prior's density at no difference, over the posterior's. Both are taken on the link
scale, where no difference is a plane among the coefficients.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.linalg import null_space

from bayesweight import seeds
from bayesweight.inference.mcmc.diagnostics import mean_ess
from bayesweight.inference.posterior import Unit
from bayesweight.models.layout import natural_unit
from bayesweight.models.spec import Spec
from bayesweight.models.study import Study
from bayesweight.parts.distributions import PriorDistribution
from bayesweight.results.estimate import Estimate, View, make_units
from bayesweight.results.evidence import has_free_curves, log_joint, without_curves
from bayesweight.results.integrals import Integral, by_adaptive_importance


class Null(NamedTuple):
    """There is no difference where the coefficients, along a unit `direction`, are at `place`."""

    direction: np.ndarray
    place: float
    prior: str  # Of the difference, in words.


def _is_normal(prior: PriorDistribution) -> bool:
    """A fixed value counts, as a normal with no width."""
    return bool(np.allclose(np.diff(prior.natural(np.arange(-4.0, 5.0)), 2), 0))


def null_of(study: Study, name: str, change: np.ndarray) -> Null | str:
    """Across this change in the design; or why there is none."""
    blocks = []
    for block in study.spec.blocks:
        moved = block.column is not None and abs(change[block.column]) > 1e-12
        if moved and block.parameter.name == name:
            blocks.append(block)

    if not blocks or any(block.of_visit for block in blocks):
        return f"No effect of a formula acts directly on {name}."

    scale = f"on the {blocks[0].parameter.link} scale".replace("identity", "natural")
    direction = np.zeros(study.spec.size)
    if all(_is_normal(block.prior) for block in blocks):
        mean = 0.0
        for block in blocks:
            weight = change[block.column] * block.parameter.scale
            centre, above = block.prior.natural(np.array([0.0, 1.0]))
            mean += weight * centre
            direction[block.span] = weight * (above - centre)
        sd = np.linalg.norm(direction)
        if sd > 0:
            words = f"The difference is Normal({mean + 0.0:.3g}, {sd:.3g}), {scale}."
            return Null(direction / sd, -mean / sd, words)

    block = blocks[0]
    low, high = block.prior.support
    if len(blocks) > 1 or not low < 0 < high:
        return (
            "The ratio needs a normal prior on these effects, or one effect that may have either "
            "sign."
        )

    direction[block.span] = 1.0
    prior = block.prior.scaled(natural_unit(block, study.conditions))
    return Null(
        direction, float(block.prior.standard(np.zeros(()))), f"The effect is {prior}, {scale}."
    )


def _by_integration(spec: Spec, unit: Unit, draws: np.ndarray, null: Null, seed: int) -> Integral:
    """The posterior's log density at the null, as the share of its integral that is on that plane.

    Unlike draws, this reaches far into the tail.
    """
    plane = null_space(null.direction[None])
    covariance = np.atleast_2d(np.cov(draws.T))
    along = covariance @ null.direction
    regression = along / (null.direction @ along)
    centre = draws.mean(axis=0)
    centre = centre + regression * (null.place - centre @ null.direction)

    def log_density(points: np.ndarray) -> np.ndarray:
        return log_joint(spec, unit, null.place * null.direction + points @ plane.T, unit.scale)

    on_plane = by_adaptive_importance(
        log_density,
        centre @ plane,
        plane.T @ (covariance - np.outer(regression, along)) @ plane,
        seeds.stream(seed, "null", unit.label),
    )
    whole = without_curves(spec, unit, draws, seed)
    return Integral(
        on_plane.log_value - whole.log_value, float(np.hypot(on_plane.error, whole.error))
    )


def _by_smoothing(draws: np.ndarray, null: Null) -> Integral:
    """The same from the draws alone, by the Student's t that fits them best.

    Its error is that of a normal's density, given how well its mean and sd are known.
    """
    values = draws @ null.direction
    _, centre, scale = shape = stats.t.fit(values, 10, loc=values.mean(), scale=values.std())
    score = (null.place - centre) / scale
    effective = min(mean_ess(values[None, :, None])[0], len(values))
    error = np.sqrt((score**2 + (score**2 - 1) ** 2 / 2) / effective)
    return Integral(float(stats.t.logpdf(null.place, *shape)), float(error))


def bayes_factors(result: Estimate, name: str, one: View, other: View) -> tuple[np.ndarray, str]:
    """By label, the factor and the standard error of its log; and the prior in words.

    They are NaN where the ratio does not apply, and the words then say why.
    """
    study = result.study
    factors = np.full((len(one.labels), 2), np.nan)
    if result.plan.pooling == "partial" and one.level != "group":
        return factors, "In a hierarchy, only the group's difference has a Bayes factor."

    # A joint fit's posterior holds another study too.
    is_small = result.plan.pooling != "partial" and not result.plan.joint
    units = make_units(study, result.plan) if is_small and not has_free_curves(study.spec) else []
    priors = []
    for index, label in enumerate(one.labels):
        null = null_of(study, name, one.design[index] - other.design[index])
        priors.append(null if isinstance(null, str) else null.prior)
        draws = one.draws[:, index]
        if isinstance(null, str) or np.isnan(draws).any():
            continue
        if units:
            unit = units[result.units.get(label, 0)]
            density = _by_integration(study.spec, unit, draws, null, result.plan.seed)
        else:
            density = _by_smoothing(draws, null)
        log_factor = stats.norm.logpdf(null.place) - density.log_value
        with np.errstate(over="ignore"):
            factors[index] = np.exp(log_factor), density.error
    return factors, " ".join(dict.fromkeys(priors))
