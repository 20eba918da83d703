"""An observer's bias in theory: its exact split into causes, and the formulas for small noise."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesweight.arguments import checked
from bayesweight.arrays import Array
from bayesweight.errors import BayesweightError
from bayesweight.parts import grid
from bayesweight.parts.decoder import (
    MODE,
    Decoded,
    Tabulated,
    decode,
    decode_at,
    exponent_of,
    tabulate,
)

# The paper's exact split of the bias, by counterfactual observers on a grid from -1 to 2.

# Cells further than this many sigma beyond an end of F cannot matter to any node.
_REACH = 13.0


def decompose(
    table: Tabulated,
    decoded: Decoded,
    p: Array,
    log_prior: Callable[[Array], Array],
    log_resources: Callable[[Array], Array],
    loss: float,
) -> dict[str, Array]:
    """Give likelihood repulsion, prior attraction and boundary regression, which sum to the bias."""
    ends = np.array([0.0, 1.0])
    # Outside [0, 1], the slope of F and the prior keep their end values.
    slopes = jnp.exp(log_resources(ends) - table.log_resources_total)
    end_prior = log_prior(ends) - table.log_prior_total
    cells = len(table.log_mass) // 2
    reach = jnp.minimum(1.0, _REACH * decoded.sigma / slopes)
    steps = np.arange(1, cells + 1) / cells
    below = -reach[0] * steps[::-1]
    above = reach[1] * steps
    edges = jnp.concatenate([below, table.edges, 1 + above])
    encoded = jnp.concatenate([slopes[0] * below, table.encoded_edges, 1 + slopes[1] * above])
    outer_widths = jnp.log(reach / cells)[:, None] * jnp.ones(cells)
    outer_mass = outer_widths + end_prior[:, None]
    flat = jnp.concatenate([outer_widths[0], np.log(np.diff(table.edges)), outer_widths[1]])
    with_prior = jnp.concatenate([outer_mass[0], table.log_mass, outer_mass[1]])
    weights = decoded.weights(smoothed=False)
    unbounded, without_prior = (
        weights @ decode_at(decoded.nodes, edges, encoded, log_mass, decoded.sigma, loss) - p
        for log_mass in (with_prior, flat)
    )
    return {
        "repulsion": without_prior,
        "attraction": unbounded - without_prior,
        "regression": decoded.mean() - p - unbounded,
    }


# The paper's approximations for an observer with little noise, far from 0 and 1.

_STEP = 2e-4


def small_noise_curves(
    log_prior: Callable[[Array], Array],
    log_resources: Callable[[Array], Array],
    p: Array,
    loss: float,
) -> dict[str, Array]:
    """Here `log_resources` is the log of the square root of J itself, not up to a constant."""
    at = jnp.clip(p, _STEP, 1 - _STEP)

    def derivatives(curve: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
        left = curve(at - _STEP)
        middle = curve(at)
        right = curve(at + _STEP)
        return middle, (right - left) / (2 * _STEP), (right - 2 * middle + left) / _STEP**2

    level, slope, bend = derivatives(log_resources)
    _, prior_slope, prior_bend = derivatives(log_prior)
    inverse_j = jnp.exp(-2 * level)
    # The bias is (prior_slope - repulsion slope) / J, of which the encoding's own curvature gives
    # half a slope.
    repulsion = 0.5 if loss == MODE else (loss + 2) / 2
    decoding = repulsion - 0.5
    decoding_slope = inverse_j * (
        prior_bend - decoding * bend - 2 * slope * (prior_slope - decoding * slope)
    )
    # The paper stops at slope^2 / 2. The rest, from the third derivative of F's inverse, is of the
    # same order.
    curvature = inverse_j**2 * (slope**2 / 2 + 2 * slope**2 - bend)
    return {
        "bias_small_noise": inverse_j * (prior_slope - repulsion * slope),
        "variance_small_noise": inverse_j * (1 + 2 * decoding_slope) + curvature,
        "mse_small_noise": inverse_j,
    }


# `observer_curves`: what an observer would do, with no data.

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
