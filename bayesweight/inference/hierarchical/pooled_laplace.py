"""Partial pooling by MAP: subjects are integrated out by Laplace, and the group is optimised.

A joint mode over subjects and their spread would be degenerate. So each round replaces every
subject's log likelihood by its quadratic at the subject's mode, solves that model in closed form,
and refits the subjects under the new group, as Lindstrom & Bates (1990) do for nonlinear mixed models.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesweight.execution.workers import Runner
from bayesweight.inference.hierarchical import conjugate, rates
from bayesweight.inference.hierarchical.conjugate import Conditional, Quadratics
from bayesweight.inference.hierarchical.problem_effects import (
    Coupling,
    ProblemFit,
    coupling,
    fit_problems,
    typical_skew,
)
from bayesweight.inference.optimisation.laplace import CONVERGED_WITHIN, Optimum
from bayesweight.inference.optimisation.optimiser import Information, Surface, lowest
from bayesweight.modeling.hierarchy import scales
from bayesweight.modeling.packed import UnitTrials
from bayesweight.modeling.spec import Spec

_MOST_ROUNDS = 20
_DRAWS_PER_HYPER = 10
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
    coupling: Coupling | None = None

    @classmethod
    def unpooled(cls, optimum: Optimum) -> "SubjectMode":
        """At a mode under a standard normal prior, the likelihood's slope is z itself."""
        return cls(optimum.z, optimum.z, optimum.curvature, np.zeros(len(optimum.z)))


class PooledMode(NamedTuple):
    hyper: np.ndarray
    hyper_root: np.ndarray
    group: np.ndarray
    subjects: list[SubjectMode]
    quadratics: Quadratics
    converged: bool
    problems: ProblemFit | None = None


def under_group(found: Information, spread: np.ndarray) -> Information:
    """The same curvature, in units of the spread."""
    scaled = spread[:, None] * found.vectors * np.sqrt(found.clipped)
    return Information.of(scaled @ scaled.T)


def refit_subject(
    spec: Spec,
    data: UnitTrials,
    group: np.ndarray,
    spread: np.ndarray,
    last: SubjectMode,
    search: bool,
    effects: np.ndarray,
) -> SubjectMode:
    data = data.under({"problem": effects})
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
        coupling=coupling(spec, mode, spread[:, None] * pooled.symmetric_root, data, effects) if len(effects) else None,
    )


def _quadratics(subjects: Sequence[SubjectMode], least_rank: int) -> Quadratics:
    values = np.array([subject.curvature.clipped for subject in subjects])
    # Keep what matters to a typical subject, and what matters much to any.
    needed = int(max(np.median(np.sum(values > 0.05, axis=1)), np.max(np.sum(values > 1, axis=1))))
    rank = min(max(least_rank, 16 * (needed // 16 + 1)), values.shape[1])
    root = np.stack([(s.curvature.vectors[:, -rank:] * np.sqrt(v[-rank:])).T for s, v in zip(subjects, values)])
    linear = np.stack([s.slope + (r @ s.z) @ r for s, r in zip(subjects, root)])
    return Quadratics(root, linear, np.sum([subject.lost_variance for subject in subjects], axis=0))


def _rms(step: np.ndarray) -> float:
    return float(np.sqrt(np.mean(step**2)))


def find_pooled_mode(spec: Spec, data: Sequence[UnitTrials], separate: Sequence[Optimum], runner: Runner) -> PooledMode:
    subjects = [SubjectMode.unpooled(optimum) for optimum in separate]
    hyper, group, rank = np.zeros(len(spec.hyperparameters)), np.zeros(spec.size), 0
    effects = np.zeros(sum(spec.level_counts))
    problems: ProblemFit | None = None
    stride, last_step, converged = 1.0, np.zeros(spec.size), False
    for count in range(_MOST_ROUNDS + 1):
        quadratics = _quadratics(subjects, rank)
        rank = quadratics.root.shape[1]
        best_hyper = conjugate.best_hyper(spec, hyper, quadratics)
        conditional = Conditional.of(spec, best_hyper, quadratics)
        best_group = conditional.centre[0]
        step = ((best_group - group) / conditional.group_scale) @ conditional.group_factor  # In posterior sd.
        distance, change = _rms(step), np.zeros(len(effects))
        if len(effects) and count:
            scale = float(problems.scale) if problems else 0.0
            coupled = [(own.z, own.coupling) for own in subjects if own.coupling]
            problems = fit_problems(spec, best_hyper, quadratics, coupled, effects, scale)
            change = np.asarray(problems.place(spec.crossed[0].sd_prior, np.zeros(problems.size))[1] - effects)
            growth = np.log(spec.crossed[0].sd_prior.natural(problems.scale) / spec.crossed[0].sd_prior.natural(scale))
            distance = max(distance, _rms(problems.in_sd(spec.crossed[0].sd_prior, change)), abs(growth) / 0.4)
            change /= max(np.abs(change).max(), 1.0)  # Quadratics hold over about one unit of log odds.
            best_group = best_group + problems.tilt(effects + change).group
        moved = np.abs(best_hyper - hyper).max()
        converged = count > 1 and distance < (_CONVERGED if count < _PATIENCE else _NEARLY_CONVERGED) and moved < 0.15
        if converged or count == _MOST_ROUNDS:
            break
        if count > 1 and step @ last_step < -0.5 * step @ step:  # It is swinging to and fro.
            stride = max(stride * 0.6, 0.2)
        last_step = step
        hyper, group = hyper + stride * (best_hyper - hyper), group + stride * (best_group - group)
        spread, effects = scales(spec, hyper)[1], effects + stride * change
        if problems:
            subjects = [
                own._replace(slope=own.slope + tilt) for own, tilt in zip(subjects, problems.tilt(effects).linear)
            ]
        jobs = [(spec, arrays, group, spread, last, count < 2, effects) for arrays, last in zip(data, subjects)]
        subjects = runner.map(refit_subject, jobs, f"Pooling, round {count + 1}")
        if len(effects):
            skew = typical_skew([own.coupling for own in subjects if own.coupling])
            subjects = [own._replace(slope=own.slope + skew) for own in subjects]
    return PooledMode(
        best_hyper, conjugate.hyper_root(spec, best_hyper, quadratics), group, subjects, quadratics, converged, problems
    )


def pooled_draws(spec: Spec, mode: PooledMode, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Draws that carry the uncertainty of the hyperparameters, the group and the subjects."""
    parts, problems = [], mode.problems
    for _ in range(-(-count // _DRAWS_PER_HYPER)):
        hyper = mode.hyper + mode.hyper_root @ rng.standard_normal(len(mode.hyper))
        noise = rng.standard_normal((_DRAWS_PER_HYPER, len(mode.subjects) + 1, spec.size))
        part, tilts = {"hyper": np.tile(hyper, (_DRAWS_PER_HYPER, 1))}, np.zeros(1)
        if problems:
            drawn = [problems.place(spec.crossed[0].sd_prior, rng.standard_normal(problems.size)) for _ in noise]
            part["problem_scale"], part["problem"], _ = map(np.array, zip(*drawn))
            tilts = np.stack([problems.tilt(effects).linear for effects in part["problem"]], axis=-1)
        noise = np.moveaxis(noise, 0, -1)
        found = Conditional.of(spec, hyper, mode.quadratics).draws(noise[0], noise[1:], tilts)
        part["group"], part["subjects"] = (np.moveaxis(own, -1, 0) for own in found)
        parts.append(part)
    order = rng.permutation(len(parts) * _DRAWS_PER_HYPER)[:count]
    return {name: np.concatenate([part.pop(name) for part in parts])[order] for name in list(parts[0])}
