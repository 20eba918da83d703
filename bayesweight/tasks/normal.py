"""The normal distribution function, on which a fit spends most of its time."""

from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx, log_ndtr

from bayesweight.arrays import Array

_SQUEEZE = 0.22
# Beyond that many sd, a tail is lost when added to 1.
_REACH = 8.5
_SQUARINGS = 4


def _tail_polynomial() -> np.ndarray:
    """Fit Phi(-x) = exp(-x^2 / 2) t P(t), with t = 1 / (1 + 0.22 x), to a relative error of 2e-9."""
    t = 0.665 + 0.335 * np.cos(np.linspace(0, np.pi, 200))
    scaled_tail = erfcx((1 / t - 1) / _SQUEEZE / np.sqrt(2)) / 2
    coefficients = Chebyshev.fit(t, scaled_tail / t, 10).convert(kind=Polynomial).coef
    return coefficients[::-1] * (0.5 / coefficients.sum())  # The two tails must meet at one half.


def _root_polynomial() -> np.ndarray:
    """Fit Phi(-x) = P(x)^16, to 1e-9.

    Such a root is so flat that it needs no exponential and no division.
    """
    x = _REACH * (1 + np.cos(np.linspace(0, np.pi, 400))) / 2
    power = 2**_SQUARINGS
    fitted = Chebyshev.fit(x, np.exp(log_ndtr(-x) / power), 15, w=np.exp(0.3 * log_ndtr(-x)))
    coefficients = fitted.convert(kind=Polynomial).coef
    return coefficients[::-1] * (0.5 ** (1 / power) / coefficients[0])


_TAIL = _tail_polynomial()
_ROOT = _root_polynomial()


def _horner(coefficients: np.ndarray, x: Array) -> Array:
    return reduce(lambda total, coefficient: total * x + coefficient, coefficients.tolist())


def _quick_cdf(z: Array) -> Array:
    """Twice as fast, where no density is wanted."""
    tail = _horner(_ROOT, jnp.minimum(jnp.abs(z), _REACH)) ** (2**_SQUARINGS)
    return jnp.where(z < 0, tail, 1 - tail)


def _cdf_and_density(z: Array) -> tuple[Array, Array]:
    """Both from one exponential, which makes a gradient a third cheaper than with erf."""
    bell = jnp.exp(-0.5 * z * z)
    t = 1 / (1 + _SQUEEZE * jnp.abs(z))
    tail = bell * t * _horner(_TAIL, t)
    return jnp.where(z < 0, tail, 1 - tail), bell * (2 * np.pi) ** -0.5


@jax.custom_jvp
def cdf(z: Array) -> Array:
    return _cdf_and_density(z)[0]


@cdf.defjvp
def _cdf_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value, density = _cdf_and_density(primals[0])
    return value, density * tangents[0]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def mixture_cdf(
    edges_move: bool, weights: Array, means: Array, inverse_sds: Array, edges: Array
) -> Array:
    """(mixture, edge) distribution functions of mixtures with the same components."""
    return weights @ _quick_cdf((edges - means[:, None]) * inverse_sds[:, None])


@mixture_cdf.defjvp
def _mixture_cdf_jvp(
    edges_move: bool, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    # As matrix products, so that the reverse pass builds no further (component, edge) array.
    weights, means, inverse_sds, edges = primals
    d_weights, d_means, d_inverse, d_edges = tangents
    below, density = _cdf_and_density((edges[:, None] - means) * inverse_sds)
    shift = -d_means * inverse_sds - means * d_inverse
    shifted, stretched = jnp.split(
        jnp.concatenate([weights * shift, weights * d_inverse]) @ density.T, 2
    )
    change = d_weights @ below.T + shifted + stretched * edges
    value = weights @ below.T
    return value, change + (weights * inverse_sds) @ density.T * d_edges if edges_move else change


def mean_excess(centre: Array, sd: Array) -> Array:
    """The mean of a normal variable that is held at 0 from below."""
    score = centre / sd
    return centre * cdf(score) + sd * jnp.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
