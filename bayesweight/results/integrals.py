"""The log of a density's integral, by importance or bridge sampling, with its Monte Carlo error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, softmax
from scipy.stats import multivariate_t

from bayesweight.arrays import effective_draws, log_mean_exp
from bayesweight.inference.mcmc.diagnostics import mean_ess

PROPOSALS = 2000
_ADAPTATIONS = 3
_BRIDGE_ROUNDS = 200
_LEAST_EFFECTIVE = 20  # With fewer proposals that count, even the error is unknown.


class Integral(NamedTuple):
    log_value: float
    error: float  # Its standard error; infinite if that cannot be estimated.


def heavy_tailed(centre: np.ndarray, covariance: np.ndarray) -> multivariate_t:
    """In many dimensions a heavy tail wastes most draws, so it is lighter there."""
    return multivariate_t(centre, covariance, df=4 + len(centre))


def drawn(proposal: multivariate_t, count: int, rng: np.random.Generator) -> np.ndarray:
    return np.reshape(proposal.rvs(count, random_state=rng), (count, -1))


def _relative_variance(values: np.ndarray) -> float:
    return float(np.var(values) / np.mean(values) ** 2)


def by_importance(log_ratios: np.ndarray) -> Integral:
    """From the log of the density over the proposal's, at draws of the proposal."""
    error = np.sqrt(_relative_variance(softmax(log_ratios)) / len(log_ratios))
    is_known = effective_draws(log_ratios) >= _LEAST_EFFECTIVE
    return Integral(float(log_mean_exp(log_ratios)), float(error) if is_known else np.inf)


def by_bridge(at_proposals: np.ndarray, at_chain: np.ndarray) -> Integral:
    """Meng and Wong's (1996) optimal bridge, with Frühwirth-Schnatter's (2004) error.

    Both arguments are such log ratios: at draws of the proposal, and along a chain on the density.
    """
    effective = min(float(mean_ess(at_chain[None, :, None])[0]), len(at_chain))
    log_odds = np.log(effective / len(at_proposals))
    log_value = float(np.median(at_chain))
    for _ in range(_BRIDGE_ROUNDS):
        # The chance that each draw is from the other source, were all of them shuffled together.
        of_proposals = expit(at_proposals - log_value + log_odds) + 1e-300
        of_chain = expit(log_value - at_chain - log_odds) + 1e-300
        change = np.log(of_proposals.mean() / of_chain.mean()) - log_odds
        log_value += float(change)
        if abs(change) < 1e-6:
            break

    if of_proposals.sum() < 1:  # The two hardly overlap.
        return Integral(log_value, np.inf)
    variance = _relative_variance(of_proposals) / len(at_proposals)
    variance += _relative_variance(of_chain) / effective
    return Integral(log_value, float(np.sqrt(variance)))


def by_adaptive_importance(
    log_density: Callable[[np.ndarray], np.ndarray],
    centre: np.ndarray,
    covariance: np.ndarray,
    rng: np.random.Generator,
) -> Integral:
    """For a few dimensions. The proposal starts at these moments, and moves to the density's."""
    if not len(centre):
        return Integral(float(log_density(np.zeros((1, 0)))[0]), 0.0)

    for count in [PROPOSALS // 4] * _ADAPTATIONS + [PROPOSALS]:
        proposal = heavy_tailed(centre, covariance)
        points = drawn(proposal, count, rng)
        log_ratios = log_density(points) - proposal.logpdf(points)

        weights = np.exp(log_ratios - logsumexp(log_ratios))
        centre = weights @ points
        spread = (points - centre).T * weights @ (points - centre)
        # A few effective draws say little about a covariance.
        trust = 1 / (1 + 5 * len(centre) / effective_draws(log_ratios))
        covariance = trust * spread + (1 - trust) * covariance
    return by_importance(log_ratios)
