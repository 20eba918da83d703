"""The pooled posterior in closed form, given a quadratic in place of each subject's log likelihood.

It gives the marginal likelihood of the hyperparameters, and maps standard normal noise to the group
and its subjects. As a reparameterisation, that map centres just what the data pin down.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular

from bayesweight.modeling.hierarchy import scales
from bayesweight.modeling.spec import Spec
from bayesweight.parameters import Array


class Quadratics(NamedTuple):
    """Subject i's log likelihood is about linear[i] . u - |root[i] u|^2 / 2, with `root` of low rank.

    That form drops curvature of the wrong sign, which would bias the spreads downwards. `lost_variance`
    is the posterior variance so lost, summed over subjects, in units of the spread.
    """

    root: Array
    linear: Array
    lost_variance: Array


class Conditional(NamedTuple):
    """The posterior given the hyperparameters."""

    quadratics: Quadratics
    group_scale: Array
    spread: Array
    subject_factors: Array
    whitened_roots: Array
    group_factor: Array
    group_shift: Array
    log_marginal: Array
    log_volume: Array

    def place(self, group_noise: Array, subject_noise: Array) -> tuple[Array, Array]:
        """The group's coefficients, and subjects' deviations in units of the spread."""
        root, linear, _ = self.quadratics
        standard = solve_triangular(self.group_factor, self.group_shift + group_noise, lower=True, trans="T")
        group = self.group_scale * standard
        pull = self.spread * (linear - _back(root, root @ group))
        # Andrews' square root of (I + B'B)^-1, which needs only the factor of the small I + BB'.
        widened = self.subject_factors + jnp.eye(root.shape[1])
        noise = solve_triangular(widened, _forth(root, self.spread * subject_noise)[..., None], lower=True)
        explained = _forth(self.whitened_roots, self.spread * pull) + noise[..., 0]
        return group, pull + subject_noise - self.spread * _back(self.whitened_roots, explained)


def _forth(matrices: Array, vectors: Array) -> Array:
    return jnp.sum(matrices * vectors[:, None, :], axis=2)


def _back(matrices: Array, vectors: Array) -> Array:
    return jnp.sum(matrices * vectors[:, :, None], axis=1)


def _log_determinant(factor: Array) -> Array:
    return jnp.sum(jnp.log(jnp.diagonal(factor, axis1=-2, axis2=-1)))


def condition(spec: Spec, hyper: Array, quadratics: Quadratics) -> Conditional:
    group_scale, spread = scales(spec, hyper)
    root, linear, lost_variance = quadratics
    factors = jnp.linalg.cholesky(jnp.eye(root.shape[1]) + jnp.einsum("ikd,ild->ikl", root * spread**2, root))
    whitened = solve_triangular(factors, root, lower=True)
    explained = _forth(whitened, spread**2 * linear)
    flat = whitened.reshape(-1, spec.size) * group_scale
    group_factor = jnp.linalg.cholesky(jnp.eye(spec.size) + flat.T @ flat)
    pull = group_scale * jnp.sum(linear - _back(whitened, explained), axis=0)
    shift = solve_triangular(group_factor, pull, lower=True)
    shrinkage = _log_determinant(factors) + _log_determinant(group_factor)
    fit = jnp.sum((spread * linear) ** 2) - jnp.sum(explained**2) + shift @ shift
    fit += 2 * lost_variance @ jnp.log(jnp.where(spread > 0, spread, 1.0))
    log_volume = jnp.sum(jnp.log(group_scale)) - shrinkage
    return Conditional(
        quadratics, group_scale, spread, factors, whitened, group_factor, shift, fit / 2 - shrinkage, log_volume
    )


def hyper_energy(spec: Spec, hyper: Array, quadratics: Quadratics) -> tuple[Array, Array]:
    """Minus the log posterior of the hyperparameters, with everything else integrated out; and its gradient."""
    return jax.value_and_grad(lambda at: at @ at / 2 - condition(spec, at, quadratics).log_marginal)(hyper)


def draw_given(
    spec: Spec, hyper: Array, quadratics: Quadratics, group_noise: Array, subject_noise: Array
) -> tuple[Array, Array]:
    """Group and subject coefficients for a batch of noise."""
    conditional = condition(spec, hyper, quadratics)
    group, deviation = jax.lax.map(lambda noise: conditional.place(*noise), (group_noise, subject_noise))
    return group, group[:, None] + conditional.spread * deviation
