"""Whether a normal distribution describes a unit's posterior.

MAP and SVI get a cheap check. The default method gets a strict one, by importance weights (Yao et al., 2018).
"""

import numpy as np

from bayesweight.inference.optimisation.coordinates import Coordinates
from bayesweight.inference.optimisation.optimiser import Surface
from bayesweight.inference.smoothing import smoothed
from bayesweight.modeling.spec import Spec

_PAIRS = 12
MOST_MISFIT = 0.75
LEAST_LEAD = 3.0  # nats, of the best mode over the next.
_MOST_LOG_WEIGHT_SD = 0.5
_MOST_PARETO_K = 0.5


def _probes(size: int) -> np.ndarray:
    half = np.random.default_rng(0).standard_normal((_PAIRS, size))  # A verdict should not depend on the seed.
    return np.vstack([half, -half])


def holds_for_scalars(spec: Spec, surface: Surface, centre: np.ndarray, root: np.ndarray) -> bool:
    """The cheap check, of N(centre, root root').

    At a draw, the normal pulls each scalar back by its distance in sd. The check fails if, for some scalar,
    the posterior's own pull typically differs from that by most of an sd.
    """
    noise = _probes(len(centre))
    gradients = surface.probe(centre, noise @ root.T)[1]
    scalars = [block for block in spec.free if not block.parameter.terms]
    rows = root[[block.start for block in scalars or spec.free]]  # With none, each curve's first term stands in.
    misfit = (gradients @ root - noise) @ rows.T / np.linalg.norm(rows, axis=1)
    return bool(np.all(np.median(np.abs(misfit), axis=0) < MOST_MISFIT))


def _log_weights(surface: Surface, coordinates: Coordinates, noise: np.ndarray) -> np.ndarray:
    z, log_jacobian = coordinates.at(noise)
    held, mode = coordinates.like_mode(z), np.asarray(coordinates.mode)
    log_likelihood = np.sum(held**2, axis=1) / 2 - surface.energies(mode, held - mode)
    return np.asarray(log_likelihood + np.sum(noise**2 - z**2, axis=1) / 2 + log_jacobian)


def reweighted_draws(
    surface: Surface, coordinates: Coordinates, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, float] | None:
    """The strict check. If importance weights can mend the normal: the resampled draws, and the weights' ESS."""
    if not _log_weights(surface, coordinates, _probes(coordinates.size)).std() < _MOST_LOG_WEIGHT_SD:
        return None
    noise = rng.standard_normal((max(2 * count, 1000), coordinates.size))
    log_weights = _log_weights(surface, coordinates, noise)
    if not log_weights.std() < _MOST_LOG_WEIGHT_SD or not smoothed(log_weights[:, None], 1.0)[1] < _MOST_PARETO_K:
        return None
    weights = np.exp(log_weights - log_weights.max())
    chosen = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(count) + rng.random()) / count)
    return coordinates.at(noise[rng.permutation(chosen)])[0], min(weights.sum() ** 2 / (weights @ weights), count)
