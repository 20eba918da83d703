"""The paper's approximations for an observer with little noise, far from 0 and 1."""

from collections.abc import Callable

import jax.numpy as jnp

from bayesweight.arrays import Array
from bayesweight.observer.losses import MODE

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
    # The bias is (prior_slope - repulsion slope) / J, of which the encoding's own curvature gives half a slope.
    repulsion = 0.5 if loss == MODE else (loss + 2) / 2
    decoding = repulsion - 0.5
    decoding_slope = inverse_j * (
        prior_bend - decoding * bend - 2 * slope * (prior_slope - decoding * slope)
    )
    # The paper stops at slope^2 / 2. The rest, from the third derivative of F's inverse, is of the same order.
    curvature = inverse_j**2 * (slope**2 / 2 + 2 * slope**2 - bend)
    return {
        "bias_small_noise": inverse_j * (prior_slope - repulsion * slope),
        "variance_small_noise": inverse_j * (1 + 2 * decoding_slope) + curvature,
        "mse_small_noise": inverse_j,
    }
