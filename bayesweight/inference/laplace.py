"""One person's best mode with a normal around it, and whether that describes the posterior."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayesweight.execution.workers import Failure, failing_alone
from bayesweight.inference.coordinates import Coordinates, Marginal, Roughness, rival_modes
from bayesweight.inference.optimiser import Information, Point, Surface, lowest
from bayesweight.models.hierarchy import FineTerms, curve_count, scaling
from bayesweight.models.packed import UnitTrials
from bayesweight.models.spec import Spec
from bayesweight.tasks.likelihood import GUESS

# One unit's posterior mode, from several starts, with the Laplace approximation there (Tierney &
# Kadane, 1986).

CONVERGED_WITHIN = 0.02  # nats
_NOISES = ("motor", "motor_log_odds", "ce_noise", "ce_noise_log_odds")
_SAME_OPTIMUM = 0.05
_POLISHES = 4
# In prior sd. Detail that is not needed is more easily dropped than missing detail is found.
_FIRST_ROUGHNESS = 0.5
_ROUGHNESS_ROUNDS = 6
_SAME_ROUGHNESS = 0.03


class Optimum(NamedTuple):
    """The best mode that was found, in units of the prior."""

    z: np.ndarray
    curvature: Information
    log_likelihood: float
    converged: bool
    rivals: Float[np.ndarray, "mode coefficient"]  # Other modes that are not much worse.
    lead: float  # Over the best of those, in nats.
    unanimous: bool  # Whether every start led here.
    # The rest is conditional on its mode, which is part of that prior.
    roughness: Roughness | None = None

    @property
    def degrees_of_freedom(self) -> float:
        return self.curvature.degrees_of_freedom + (
            self.roughness.degrees_of_freedom if self.roughness else 0.0
        )

    @property
    def root(self) -> np.ndarray:
        """Of the Laplace approximation's covariance."""
        return self.curvature.symmetric_root


def _starts(spec: Spec, scale: np.ndarray, count: int) -> np.ndarray:
    """The prior's centre, mirrored pairs around it, and the model's hints.

    The seed plays no part.
    """
    half = np.random.default_rng(0).normal(0, 0.7, (count // 2, spec.size)) / np.maximum(scale, 1)
    pairs = np.stack([half, -half], axis=1).reshape(-1, spec.size)
    starts = [np.zeros(spec.size), *pairs][:count] + [
        _hinted(spec, scale, hint) for hint in spec.weighting.hints()
    ]
    return np.array(starts) * (scale > 0)


def _hinted(spec: Spec, scale: np.ndarray, hint: Mapping[str, float]) -> np.ndarray:
    values = [
        np.full(block.size, hint.get(block.declared_name, 0.0) * (block.column is None))
        for block in spec.blocks
    ]
    return np.concatenate(values) / np.maximum(scale, 1) * (scale > 0)


def _guessed_root(spec: Spec, scale: np.ndarray, trials: float) -> np.ndarray:
    """Data inform scalars and a curve's slow terms most. Saying so saves the optimiser steps."""
    reach = np.ones(spec.size)
    for block in spec.free:
        process = block.parameter.process
        if process:
            reach[block.span] = process.amplitude * process.spectrum(process.length) * 0.5
        else:
            width = block.prior.width(block.link) * (
                1.0 if block.column is None else block.parameter.scale
            )
            reach[block.span] = width * (0.1 if block.parameter.link == "logit" else 1.0)
    return np.diag((1 + trials * (reach * scale) ** 2) ** -0.5)


def _polished(
    surface: Surface, point: Point, free: np.ndarray, nearby: Information | None
) -> tuple[Point, Information, bool]:
    """Measure the curvature; go on if it shows a saddle, or more to gain."""
    for attempt in range(_POLISHES):
        _, curvature = surface.measure(point.z, free, nearby)
        saddle = curvature.values[0] < -1.2
        if not saddle and curvature.remaining_gain(point.gradient) < CONVERGED_WITHIN:
            return point, curvature, True
        if attempt < _POLISHES - 1:
            starts = [
                point.z + nudge * curvature.vectors[:, 0]
                for nudge in ([0.3, -0.3] if saddle else [0.0])
            ]
            point = lowest(
                [
                    point,
                    *(surface.descend(start, curvature.root_covariance, 1e-6) for start in starts),
                ]
            )
    return point, curvature, False


def _unanimous(best: Point, optima: list[Point]) -> bool:
    return all(point.energy - best.energy < _SAME_OPTIMUM for point in optima)


def _optimum(
    surface: Surface, optima: list[Point], free: np.ndarray, nearby: Information | None
) -> Optimum:
    best, curvature, converged = _polished(surface, lowest(optima), free, nearby)
    rivals = rival_modes(best, curvature, optima)
    return Optimum(
        z=best.z,
        curvature=curvature,
        log_likelihood=best.z @ best.z / 2 - best.energy,
        converged=converged,
        rivals=np.reshape([point.z for point in rivals], (-1, len(free))),
        lead=rivals[0].energy - best.energy if rivals else np.inf,
        unanimous=_unanimous(best, optima),
    )


def _with_roughness(
    surface_at: Callable[[np.ndarray], Surface],
    fine: FineTerms,
    at: np.ndarray,
    optima: list[Point],
    free: np.ndarray,
    nearby: Information | None,
) -> Optimum:
    """From the `optima` under the roughness `at`, take turns to find the best roughness and the
    mode under it.
    """
    if fine is None:
        return _optimum(surface_at(at), optima, free, nearby)
    best = lowest(optima)
    marginal = first = Marginal(
        best.z, surface_at(at).measure(best.z, free, nearby)[1], np.asarray(fine), at
    )
    rivals = rival_modes(best, first.curvature, optima)
    unanimous = _unanimous(best, optima)
    for _ in range(_ROUGHNESS_ROUNDS):
        roughness = marginal.best()
        if np.abs(roughness - marginal.at).max() < _SAME_ROUGHNESS:
            break
        start, precision = marginal.conditional(roughness)
        surface = surface_at(roughness)
        guess = Information.of(precision - np.eye(len(start)))
        best = surface.descend(start, guess.root_covariance)
        marginal = Marginal(best.z, surface.measure(best.z, free, guess)[1], first.fine, roughness)

    surface = surface_at(marginal.at)
    root = marginal.curvature.root_covariance
    rivals = [surface.descend(rival.z / first.ratio(marginal.at), root) for rival in rivals]
    optimum = _optimum(surface, [best, *rivals], free, nearby and marginal.curvature)
    normal = marginal._replace(z=optimum.z, curvature=optimum.curvature).normal()
    return optimum._replace(roughness=normal, unanimous=unanimous)


def _surface(
    spec: Spec,
    data: UnitTrials,
    mean: np.ndarray,
    scale: np.ndarray,
    fine: FineTerms,
    at: np.ndarray,
) -> Surface:
    return Surface(spec, data, mean, scale * scaling(fine, at))


def _mostly_guesses(spec: Spec, coefficients: np.ndarray) -> bool:
    """From a start whose noise is narrow, every answer that is far from its prediction passes for a
    guess.
    """
    return any(block.label == GUESS.name and coefficients[block.start] > 2 for block in spec.free)


@failing_alone
def fit_subject(
    spec: Spec,
    data: UnitTrials,
    mean: np.ndarray,
    scale: np.ndarray,
    trials: int,
    starts: int,
    warm: Optimum | None,
    fine: FineTerms = None,
) -> Optimum | Failure:
    """`warm` is the optimum of much the same trials, which then takes the place of the usual
    starts.
    """
    surface_at = partial(_surface, spec, data, mean, scale, fine)
    first = (
        warm.roughness.mode
        if warm and warm.roughness
        else np.full(curve_count(fine), _FIRST_ROUGHNESS)
    )
    surface = surface_at(first)
    nearby = warm.curvature if warm else None
    if warm:
        optima = [surface.descend(warm.z, warm.curvature.root_covariance)]
    else:
        root = _guessed_root(spec, scale * scaling(fine, first), trials)
        optima = [surface.descend(start, root) for start in _starts(spec, scale, starts)]
        best = mean + scale * lowest(optima).z
        if _mostly_guesses(spec, best):
            hint = dict.fromkeys(_NOISES, 2.0) | {GUESS.name: -1.0}
            optima.append(surface.descend(_hinted(spec, scale, hint), root))
    if not np.isfinite(lowest(optima).energy):
        return Failure("the likelihood is not finite at any starting point")
    return _with_roughness(surface_at, fine, first, optima, scale > 0, nearby)


def improved_by(surface: Surface, optimum: Optimum, draws: np.ndarray) -> Optimum:
    """The optimum, or a better one if some chain has wandered to where the optimiser never went."""
    best = lowest(surface.descend(draw, optimum.curvature.root_covariance) for draw in draws)
    energy = optimum.z @ optimum.z / 2 - optimum.log_likelihood
    if best.energy >= energy - _SAME_OPTIMUM:
        return optimum
    return _optimum(surface, [best], np.ones(len(best.z), bool), None)._replace(
        roughness=optimum.roughness
    )


def normal_draws(
    coordinates: Coordinates, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draws from the approximation, and their log density up to a constant."""
    half = rng.standard_normal((-(-count // 2), coordinates.size))
    noise = np.vstack([half, -half])[:count]  # Mirrored pairs make averages far steadier.
    z, log_jacobian = coordinates.at(noise)
    return z, -0.5 * np.sum(noise**2, axis=1) - log_jacobian


# A cheap check of whether a normal distribution describes a unit's posterior, for MAP and SVI.

_PAIRS = 12
MOST_MISFIT = 0.75
LEAST_LEAD = 3.0  # nats, of the best mode over the next.


def _probes(size: int) -> np.ndarray:
    # A verdict should not depend on the seed.
    half = np.random.default_rng(0).standard_normal((_PAIRS, size))
    return np.vstack([half, -half])


def holds_for_scalars(spec: Spec, surface: Surface, centre: np.ndarray, root: np.ndarray) -> bool:
    """The normal is N(centre, root root').

    At a draw, the normal pulls each scalar back by its distance in sd. The check fails if, for some
    scalar, the posterior's own pull typically differs from that by most of an sd.
    """
    noise = _probes(len(centre))
    gradients = surface.probe(centre, noise @ root.T)[1]
    scalars = [block for block in spec.free if not block.parameter.terms]
    # With none, each curve's first term stands in.
    rows = root[[block.start for block in scalars or spec.free]]
    misfit = (gradients @ root - noise) @ rows.T / np.linalg.norm(rows, axis=1)
    return bool(np.all(np.median(np.abs(misfit), axis=0) < MOST_MISFIT))
