"""Whether chains have mixed: rank-normalised R-hat and effective sample size (Vehtari et al.,
2021).

ArviZ's own silences every warning while it runs, which is not safe in threads. A test holds the two
together.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri

Chains = Float[np.ndarray, "chain draw variable"]


class Mixing(NamedTuple):
    """The worst over some variables: those of each unit, or of the group."""

    r_hat: Float[np.ndarray, "*unit"]
    ess_bulk: Float[np.ndarray, "*unit"]


def _split(draws: Chains) -> Chains:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Chains) -> Chains:
    from scipy.stats import rankdata

    ranks = rankdata(draws.reshape(-1, draws.shape[-1]), axis=0)
    return np.asarray(ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4))).reshape(draws.shape)


def _variances(draws: Chains) -> tuple[np.ndarray, np.ndarray]:
    """Within chains, and over all of them."""
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    count = draws.shape[1]
    return within, within * (count - 1) / count + draws.mean(axis=1).var(axis=0, ddof=1)


def r_hat(draws: Chains) -> np.ndarray:
    """The worse of those for the bulk and for the tails."""
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    with np.errstate(divide="ignore", invalid="ignore"):
        bulk, tails = (
            total / within
            for within, total in (_variances(_normal_scores(part)) for part in (halves, folded))
        )
    return np.asarray(np.sqrt(np.fmax(bulk, tails)))


def _effective_size(halves: Chains) -> np.ndarray:
    """Autocorrelations are summed in pairs for as long as those are positive, and never allowed to
    rise.
    """
    chains, count, variables = halves.shape
    length = next_fast_len(2 * count)
    power = np.abs(rfft(halves - halves.mean(axis=1, keepdims=True), length, axis=1)) ** 2
    within, total = _variances(halves)
    correlations = 1 - (within - irfft(power.mean(axis=0), length, axis=0)[:count] / count) / total
    correlations[0] = 1
    pairs = correlations[: (count - 1) // 2 * 2].reshape(-1, 2, variables).sum(axis=1)
    kept = np.logical_and.accumulate(pairs > 0)
    kept[-1] = False
    following = np.maximum(correlations[2 * kept.sum(axis=0), np.arange(variables)], 0)
    time = 2 * np.sum(np.minimum.accumulate(pairs) * kept, axis=0) - 1 + following
    return np.asarray(chains * count / np.maximum(time, 1 / np.log10(chains * count)))


def mean_ess(draws: Chains) -> np.ndarray:
    """The effective sample size for each variable's mean. A constant's is the number of draws."""
    halves = _split(draws)
    sizes = np.full(draws.shape[-1], float(halves[..., 0].size))
    moving = np.ptp(halves, axis=(0, 1)) > 1e-15
    if moving.any():
        sizes[moving] = _effective_size(halves[..., moving])
    return sizes


def bulk_ess(draws: Chains) -> np.ndarray:
    return _effective_size(_normal_scores(_split(draws)))


def mixing(draws: Chains) -> Mixing:
    moving = draws[..., np.ptp(draws, axis=(0, 1)) > 0]
    if not moving.size:
        return Mixing(np.array(np.inf), np.array(0.0))
    # A lone chain is judged by its two halves.
    return Mixing(
        r_hat(moving if len(moving) > 1 else _split(moving)).max(), bulk_ess(moving).min()
    )
