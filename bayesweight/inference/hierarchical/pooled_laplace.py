"""A hierarchy of estimates or prices: subjects are integrated out by Laplace, and the group is optimised.

A joint mode over subjects and their spread would be degenerate. So each round replaces every
subject's log likelihood by its quadratic at the subject's mode, solves that model in closed form,
and refits the subjects under the new group, as Lindstrom & Bates (1990) do for nonlinear mixed models.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesweight.arrays import stacked_records
from bayesweight.execution.workers import Runner
from bayesweight.inference.hierarchical import hyperparameters, rates
from bayesweight.inference.hierarchical.approximation import Approximation, Subjects
from bayesweight.inference.hierarchical.conjugate import Conditional, Quadratics, hyper_parts
from bayesweight.inference.optimisation import adequacy
from bayesweight.inference.optimisation.laplace import CONVERGED_WITHIN, Optimum
from bayesweight.inference.optimisation.modes import rival_modes
from bayesweight.inference.optimisation.optimiser import Information, Surface, lowest
from bayesweight.inference.posterior import Unit
from bayesweight.modeling.packed import UnitTrials
from bayesweight.modeling.spec import Spec

_MOST_ROUNDS = 20
# Converged means that another round would move the group by under this many posterior sd (rms).
# Subjects that hop between modes keep it moving a little for ever, so after some rounds less is asked.
_CONVERGED, _NEARLY_CONVERGED, _PATIENCE = 0.2, 0.5, 8


class SubjectMode(NamedTuple):
    """A subject's mode under the group's prior, and the quadratic that stands in for their log likelihood there."""

    z: np.ndarray
    slope: np.ndarray
    curvature: Information
    lost_variance: np.ndarray  # See `Quadratics`.
    log_likelihood: float = np.nan
    edf: float = np.nan
    converged: bool = False

    @classmethod
    def unpooled(cls, optimum: Optimum) -> "SubjectMode":
        """At a mode under a standard normal prior, the likelihood's slope is z itself."""
        return cls(optimum.z, optimum.z, optimum.curvature, np.zeros(len(optimum.z)))


def under_group(found: Information, spread: np.ndarray) -> Information:
    """The same curvature, in units of the spread."""
    scaled = spread[:, None] * found.vectors * np.sqrt(found.clipped)
    return Information.of(scaled @ scaled.T)


def refit_subject(
    spec: Spec, data: UnitTrials, group: np.ndarray, spread: np.ndarray, last: SubjectMode, search: bool
) -> SubjectMode:
    surface = Surface(spec, data, group, spread)
    before = last.curvature
    root = under_group(before, spread).root_covariance
    # Start where the last quadratic puts the mode, and at first also at the group, which may be better.
    slope = last.slope - before.vectors @ (before.clipped * ((group - last.z) @ before.vectors))
    starts = [root @ ((spread * slope) @ root), *([np.zeros(spec.size)] if search else [])]
    best = lowest(surface.descend(start, root) for start in starts)
    mode = group + spread * best.z
    unpooled = Surface(spec, data, np.zeros(spec.size), np.ones(spec.size))
    # In every direction: the informed ones turn as the mode moves, and a stale curvature sends the group astray.
    point, found = unpooled.measure(mode, np.ones(spec.size, bool))
    at_mode, readouts = under_group(found, spread), rates.rate_readouts(spec, data.design.mean(axis=0))
    readouts = readouts[(readouts * spread).any(axis=1)]  # With a spread of 0, a rate is the group's.
    more_slope, more_curvature = rates.corrections(surface, best.z, at_mode, readouts * spread)
    found = Information.of(found.matrix + (readouts.T * more_curvature) @ readouts)
    pooled, exact = under_group(found, spread), Information.of(spread[:, None] * found.matrix * spread)
    variances = exact.vectors**2 @ (1 / np.maximum(1 + exact.values, 0.5))
    return SubjectMode(
        z=mode,
        slope=mode - point.gradient + more_slope @ readouts,
        curvature=found,
        lost_variance=variances - np.sum(pooled.root_covariance**2, axis=1),
        log_likelihood=mode @ mode / 2 - point.energy,
        edf=at_mode.degrees_of_freedom,
        converged=at_mode.remaining_gain(best.gradient) < 5 * CONVERGED_WITHIN,
    )


def _quadratics(subjects: Sequence[SubjectMode], least_rank: int) -> Quadratics:
    values = np.array([subject.curvature.clipped for subject in subjects])
    # Keep what matters to a typical subject, and what matters much to any.
    needed = int(max(np.median(np.sum(values > 0.05, axis=1)), np.max(np.sum(values > 1, axis=1))))
    rank = min(max(least_rank, 16 * (needed // 16 + 1)), values.shape[1])
    root = np.stack([(s.curvature.vectors[:, -rank:] * np.sqrt(v[-rank:])).T for s, v in zip(subjects, values)])
    linear = np.stack([s.slope + (r @ s.z) @ r for s, r in zip(subjects, root)])
    return Quadratics(root, linear, np.array([subject.lost_variance for subject in subjects]))


def _inspected(
    spec: Spec, data: UnitTrials, group: np.ndarray, spread: np.ndarray, own: SubjectMode, rivals: np.ndarray
) -> Subjects:
    """One subject's row, with a check of their posterior under the group's prior."""
    surface, curvature = Surface(spec, data, group, spread), under_group(own.curvature, spread)
    starts = (np.vstack([own.z, rivals]) - group) / np.where(spread > 0, spread, np.inf)
    best, *others = (surface.descend(start, curvature.root_covariance) for start in starts)
    close = [
        point for point in rival_modes(best, curvature, others) if point.energy - best.energy < adequacy.LEAST_LEAD
    ]
    holds = not close and adequacy.holds_for_scalars(spec, surface, best.z, curvature.symmetric_root)
    second = close[0].z - best.z if close else np.zeros(spec.size)
    return Subjects(*map(np.asarray, (own.z, own.log_likelihood, own.edf, own.converged, holds, second)))


def laplace_approximation(
    spec: Spec, units: Sequence[Unit], optima: Sequence[Optimum], runner: Runner
) -> Approximation:
    """It starts from the subjects' separate `optima`."""
    subjects = [SubjectMode.unpooled(optimum) for optimum in optima]
    hyper, group, rank = hyperparameters.prior_centre(spec, len(units)), np.zeros(spec.size), 0
    stride, last_step, converged = 1.0, np.zeros(spec.size), False
    for count in range(_MOST_ROUNDS + 1):
        quadratics = _quadratics(subjects, rank)
        rank, quadratics = quadratics.root.shape[1], quadratics.with_traits(units)
        best_hyper = hyperparameters.best_hyper(spec, hyper, quadratics)
        conditional = Conditional.of(spec, best_hyper, quadratics)
        best_group = conditional.centre[0]
        step = ((best_group - group) / conditional.group_scale) @ conditional.group_factor  # In posterior sd.
        distance, moved = np.sqrt(np.mean(step**2)), np.abs(hyper_parts(spec, best_hyper - hyper)[0]).max()
        converged = count > 1 and distance < (_CONVERGED if count < _PATIENCE else _NEARLY_CONVERGED) and moved < 0.15
        if converged or count == _MOST_ROUNDS:
            break
        if count > 1 and step @ last_step < -0.5 * step @ step:  # It is swinging to and fro.
            stride = max(stride * 0.6, 0.2)
        last_step = step
        hyper, group = hyper + stride * (best_hyper - hyper), group + stride * (best_group - group)
        each = zip(units, Conditional.of(spec, hyper, quadratics).spreads, subjects)
        jobs = [(spec, unit.data, group, spread, last, count < 2) for unit, spread, last in each]
        subjects = runner.map(refit_subject, jobs, f"Pooling, round {count + 1}")
    checks = [
        (spec, unit.data, group, spread, own, alone.rivals)
        for unit, spread, own, alone in zip(units, conditional.spreads, subjects, optima)
    ]
    inspected = stacked_records(runner.map(_inspected, checks, "Checking"))
    if spec.variates:  # The subjects were refitted under independent priors, which is enough to place their quadratics.
        inspected = inspected._replace(centre=best_group + conditional.people.times(conditional.centre[1]))
    root = hyperparameters.hyper_root(spec, best_hyper, quadratics)
    return Approximation(best_hyper, root, group, quadratics, bool(converged), inspected)
