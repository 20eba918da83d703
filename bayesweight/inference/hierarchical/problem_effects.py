"""The effects of problems, given a quadratic in each subject's coefficients and in the effects that they meet.

Subjects and their group are integrated out in closed form. That leaves a normal likelihood for the effects, which
tilts the subjects' quadratics in turn. docs/pooling.md derives it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Float, Int

from bayesweight.arrays import Array, namespace
from bayesweight.distributions.families import PriorDistribution
from bayesweight.execution import runtime
from bayesweight.inference.hierarchical.conjugate import Quadratics
from bayesweight.inference.optimisation.laplace import normal_draws
from bayesweight.inference.optimisation.optimiser import STEP
from bayesweight.modeling.density import log_likelihood
from bayesweight.modeling.hierarchy import scales
from bayesweight.modeling.packed import UnitTrials
from bayesweight.modeling.spec import Spec

_DRAWS, _NEARBY = 16, 0.25
# Which way each kind of noise makes choices less sharp.
_BLURRING = {"sensitivity": -1.0, "sigma": 1.0, "repeat_correlation": 1.0}
_SCALES = np.linspace(-5, 5, 401)
# A quadratic holds over about one unit of log odds, so it may not call for longer moves, or a leap in their sd.
_LEAST_PRECISION, _MOST_CHANGE = 1.0, 1.3


class Coupling(NamedTuple):
    """How one subject's log likelihood changes with the effects of their problems."""

    places: Int[np.ndarray, " slot"]
    slope: Float[np.ndarray, " slot"]
    curvature: Float[np.ndarray, " slot"]
    cross: Float[np.ndarray, "slot coefficient"]
    skew: Float[np.ndarray, " coefficient"]
    blurring: Float[np.ndarray, " coefficient"]


def _slopes(spec: Spec, points: Array, data: UnitTrials) -> Array:
    shaped = ravel_pytree(data.offsets)[1]
    gradient = jax.grad(
        lambda both: log_likelihood(spec, both[: spec.size], data.with_offsets(shaped(both[spec.size :])))
    )
    return jax.lax.map(gradient, points)


def coupling(spec: Spec, mode: np.ndarray, root: np.ndarray, data: UnitTrials, effects: np.ndarray) -> Coupling:
    """The mode favours ever sharper choosers, who fit their own noise while the effects undo the harm. ``skew`` is
    the slope, towards more noise, of the Laplace volume that holds them back; `root` is that of its covariance.
    """
    numbered = jax.tree.leaves(data.under({"problem": np.arange(len(effects))}).offsets)
    places = np.concatenate([np.zeros(0, int), *map(np.ravel, numbered)])
    own, size = effects[places], spec.size
    draws = normal_draws(mode, _NEARBY * root, _DRAWS, np.random.default_rng(places))[0]
    centre, few = np.r_[mode, own], size < len(own)
    # Each observation meets one problem, so the curvature among effects is diagonal, and takes one step.
    steps = np.vstack([np.arange(len(centre)) >= size, np.eye(len(centre))[slice(size) if few else slice(size, None)]])
    points = np.vstack([centre, centre + STEP * steps, np.hstack([draws, np.tile(own, (_DRAWS, 1))])])
    slopes = np.nan_to_num(runtime.run(_slopes, spec, points, data))
    bends, mean = (slopes[0] - slopes[1:-_DRAWS]) / STEP, slopes[-_DRAWS:].mean(axis=0)
    blurring = np.zeros(size)
    for block in (block for block in spec.free if block.column is None):
        blurring[block.span] = _BLURRING.get(block.declared_name, 0.0)
    cross, skew = bends[1:, size:].T if few else bends[1:, :size], blurring * (mean - slopes[0])[:size] / _NEARBY**2
    return Coupling(places, slopes[0, size:], bends[0, size:], cross, skew, blurring)


def typical_skew(couplings: Sequence[Coupling]) -> np.ndarray:
    """To add to everyone's slope. Each one's own is so noisy that it would pass for spread."""
    ordered, cut = np.sort([own.skew for own in couplings], axis=0), len(couplings) // 10
    return couplings[0].blurring * np.maximum(ordered[cut : len(ordered) - cut].mean(axis=0), 0)


class Tilt(NamedTuple):
    """What a change in the effects does to each subject's linear term, and to the group's mean."""

    linear: Float[Array, "subject coefficient"]
    group: Float[Array, " coefficient"]


class ProblemFit(NamedTuple):
    """The log likelihood of the effects d is pull . V'd - sum(precisions (V'd)^2) / 2, with V the `vectors`."""

    held: Float[Array, " problem"]  # Where the subjects' quadratics were measured.
    vectors: Float[Array, "problem problem"]
    precisions: Float[Array, " problem"]
    pull: Float[Array, " problem"]
    cross: Float[Array, "subject slot coefficient"]
    places: Int[Array, "subject slot"]
    group_response: Float[Array, "coefficient problem"]
    scale: Float[Array, ""]  # The effects' sd, in standard units.
    scale_sd: Float[Array, ""]

    @property
    def size(self) -> int:
        return 1 + len(self.held)

    def place(self, sd: PriorDistribution, noise: Array) -> tuple[Array, Array, Array]:
        """From standard normal noise: the scale, the effects, and the log Jacobian up to a constant."""
        scale = self.scale + self.scale_sd * noise[0]
        variances = 1 / (sd.natural(scale) ** -2 + self.precisions)
        effects = self.vectors @ (variances * self.pull + variances**0.5 * noise[1:])
        return scale, effects, namespace(noise).log(variances).sum() / 2

    def tilt(self, effects: Array) -> Tilt:
        change = effects - self.held
        return Tilt(-(self.cross * change[self.places][..., None]).sum(axis=1), self.group_response @ change)

    def in_sd(self, sd: PriorDistribution, change: np.ndarray) -> np.ndarray:
        return np.asarray((change @ self.vectors) * np.sqrt(sd.natural(self.scale) ** -2 + self.precisions))


def _best_scale(
    prior: PriorDistribution, precisions: np.ndarray, pull: np.ndarray, last: float
) -> tuple[np.ndarray, np.ndarray]:
    variances = prior.natural(_SCALES)[:, None] ** 2
    evidence = np.sum(pull**2 / (1 / variances + precisions) - np.log1p(variances * precisions), axis=1)
    log_density = (evidence - _SCALES**2) / 2
    weights = np.exp(log_density - log_density.max())
    mean = np.average(_SCALES, weights=weights)
    sd = np.sqrt(np.average((_SCALES - mean) ** 2, weights=weights))
    near = _SCALES[np.abs(np.log(np.sqrt(variances[:, 0]) / prior.natural(last))) <= np.log(_MOST_CHANGE)]
    return np.array(np.clip(mean, near[0], near[-1])), np.array(max(sd, 0.03))


def fit_problems(
    spec: Spec,
    hyper: np.ndarray,
    quadratics: Quadratics,
    subjects: Sequence[tuple[np.ndarray, Coupling]],
    held: np.ndarray,
    scale: float,
) -> ProblemFit:
    """`subjects` holds each one's mode and coupling."""
    group_scale, spread = scales(spec, hyper)
    count, slots = len(held), max(len(subject.places) for _, subject in subjects)
    crosses, places = np.zeros((len(subjects), slots, spec.size)), np.zeros((len(subjects), slots), int)
    # The joint normal of the group's coefficients and the change in the effects.
    precision, slope = np.zeros((spec.size + count,) * 2), np.zeros(spec.size + count)
    for index, ((mode, subject), root, linear) in enumerate(zip(subjects, quadratics.root, quadratics.linear)):
        cross, own = subject.cross, subject.places
        crosses[index, : len(own)], places[index, : len(own)] = cross, own
        curvature = root.T @ root
        with_own = np.vstack([curvature, cross])
        solved = np.linalg.solve(np.eye(spec.size) + spread[:, None] * curvature * spread, (with_own * spread).T)
        local = np.block([[curvature, cross.T], [cross, np.diag(subject.curvature)]])
        at = np.r_[: spec.size, spec.size + own]
        np.add.at(precision, np.ix_(at, at), local - (with_own * spread) @ solved)
        np.add.at(slope, at, np.r_[linear, subject.slope + cross @ mode] - (spread * linear) @ solved)
    of_group, of_problems = slice(spec.size), slice(spec.size, None)
    response = -np.linalg.solve(
        precision[of_group, of_group] + np.diag(group_scale**-2), precision[of_group, of_problems]
    )
    values, vectors = np.linalg.eigh(precision[of_problems, of_problems] + precision[of_problems, of_group] @ response)
    values = np.maximum(values, _LEAST_PRECISION)
    pull = (slope[of_problems] + slope[of_group] @ response) @ vectors + values * (held @ vectors)
    return ProblemFit(
        held,
        vectors,
        values,
        pull,
        crosses,
        places,
        response,
        *_best_scale(spec.crossed[0].sd_prior, values, pull, scale),
    )
