"""`observer_curves`: what an observer would do, with no data."""

from collections.abc import Callable

import jax
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesweight.arguments import checked
from bayesweight.arrays import Array
from bayesweight.errors import BayesweightError
from bayesweight.observer import grid
from bayesweight.observer.decoder import decode, tabulate
from bayesweight.observer.decomposition import decompose
from bayesweight.observer.losses import exponent_of
from bayesweight.observer.small_noise import small_noise_curves

_CELLS = 2048
_LEAST_SIGMA = 0.001


def log_of(
    curve: Callable[[np.ndarray], ArrayLike], name: str, least: float
) -> Callable[[Array], np.ndarray]:
    """Wrap a user's curve as a finite log curve. It may be 0 anywhere, and infinite at 0 and 1."""

    def evaluate(p: Array) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.broadcast_to(np.asarray(curve(np.asarray(p)), float), p.shape)

    centres = grid.midpoints(grid.edges(_CELLS))
    inside = evaluate(centres) if callable(curve) else np.full(1, np.nan)
    if not np.isfinite(inside).all() or (inside < 0).any() or not inside.any():
        raise BayesweightError(
            f"{name} must be a function of p with finite values >= 0, not all of them 0."
        )

    def log_curve(p: Array) -> np.ndarray:
        p = np.asarray(p)
        values = evaluate(p)
        values = np.where(
            np.isfinite(values), values, evaluate(np.clip(p, centres[0], centres[-1]))
        )
        return np.log(np.maximum(values / inside.max(), least))

    return log_curve


@checked
def observer_curves(
    *,
    prior: Callable[[np.ndarray], ArrayLike],
    resources: Callable[[np.ndarray], ArrayLike],
    sigma: float,
    p: ArrayLike | None = None,
    decoder: str | float = "mean",
) -> xr.Dataset:
    """Work out an observer's weighting function and the sources of its bias.

    Parameters
    ----------
    prior, resources : callable
        Functions of a NumPy array of p, each up to scale.
    sigma : float
        Sensory noise, in units where the encoding F spans 0 to 1. At least 0.001.
    p : array_like, optional
        Where to evaluate; 0.01 to 0.99 by default.
    decoder : {"mean", "median", "mode"} or float
        As in `model`.

    Returns
    -------
    xarray.Dataset
        Over ``p``: ``weight``, ``bias``, ``sd``, ``mse``; the exact components ``attraction``,
        ``repulsion`` and ``regression``; ``bias_small_noise``, ``variance_small_noise`` and
        ``mse_small_noise``; and the normalised ``prior`` and ``resources``.
    """
    if not _LEAST_SIGMA <= sigma < np.inf:
        raise BayesweightError(f"sigma must be at least {_LEAST_SIGMA}, not {sigma!r}.")
    points = grid.probabilities(p)
    loss = exponent_of(decoder)
    log_prior = log_of(prior, "prior", 1e-300)
    log_resources = log_of(resources, "resources", 1e-12)
    with jax.enable_x64(True):
        table = tabulate(log_prior, log_resources, _CELLS)
        decoded = decode(table, sigma, points, max(512, int(2 / sigma)), loss, margin=6.5)
        bias = decoded.mean() - points
        sd = decoded.sd()

        def log_root_j(at: Array) -> Array:
            return log_resources(at) - table.log_resources_total - np.log(sigma)

        curves = {
            "weight": bias + points,
            "bias": bias,
            "sd": sd,
            "mse": bias**2 + sd**2,
            **decompose(table, decoded, points, log_prior, log_resources, loss),
            **small_noise_curves(log_prior, log_root_j, points, loss),
            "prior": np.exp(log_prior(points) - table.log_prior_total),
            "resources": np.exp(log_root_j(points)),
        }
    return xr.Dataset(
        {name: ("p", np.array(curve)) for name, curve in curves.items()}, {"p": points}
    )
