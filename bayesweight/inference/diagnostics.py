"""Whether chains have mixed."""

import numpy as np

from bayesweight.inference.workers import Result, column


def mixing(draws: np.ndarray) -> Result:
    """A job: the worst rank-normalised R-hat and bulk ESS among (chain, draw, variable) draws."""
    from arviz_stats.base import array_stats

    moving = np.moveaxis(draws[..., np.ptp(draws, axis=(0, 1)) > 0], -1, 0)
    if not len(moving):
        return {"r_hat": np.inf, "ess_bulk": 0.0}
    # A lone chain is judged by its two halves.
    halves = moving if draws.shape[0] > 1 else moving[..., : draws.shape[1] // 2 * 2].reshape(len(moving), 2, -1)
    return {
        "r_hat": np.max(array_stats.rhat(halves, chain_axis=1, draw_axis=2)),
        "ess_bulk": np.min(array_stats.ess(moving, chain_axis=1, draw_axis=2, method="bulk")),
    }


def mixing_of(watched: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The worst R-hat, and the least ESS, of each."""
    checks = [mixing(values) for values in watched]
    return column(checks, "r_hat"), column(checks, "ess_bulk")
