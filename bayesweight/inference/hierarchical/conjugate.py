"""The pooled posterior in closed form, given a quadratic in place of each subject's log likelihood.

It gives the marginal likelihood of the hyperparameters, and maps standard normal noise to the group
and its subjects.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular

from bayesweight.arrays import Array, batch_times, batch_transposed_times
from bayesweight.modeling.hierarchy import scales
from bayesweight.modeling.spec import Spec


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
    noise_maps: Array
    whitened_roots: Array
    group_factor: Array
    group_shift: Array
    log_marginal: Array

    def tilted(self, change: Array) -> "Conditional":
        """With this added to the subjects' linear terms. The marginal likelihood is left as it was."""
        explained = batch_times(self.whitened_roots, self.spread**2 * change)
        pull = self.group_scale * jnp.sum(change - batch_transposed_times(self.whitened_roots, explained), axis=0)
        return self._replace(
            quadratics=self.quadratics._replace(linear=self.quadratics.linear + change),
            group_shift=self.group_shift + solve_triangular(self.group_factor, pull, lower=True),
        )

    def place(self, group_noise: Array, subject_noise: Array) -> tuple[Array, Array]:
        """The group's coefficients, and subjects' deviations in units of the spread."""
        root, linear, _ = self.quadratics
        standard = solve_triangular(self.group_factor, self.group_shift + group_noise, lower=True, trans="T")
        group = self.group_scale * standard
        pull = self.spread * (linear - batch_transposed_times(root, root @ group))
        noise = batch_times(self.noise_maps, batch_times(root, self.spread * subject_noise))
        explained = batch_times(self.whitened_roots, self.spread * pull) + noise
        return group, pull + subject_noise - self.spread * batch_transposed_times(self.whitened_roots, explained)


def _log_determinant(factor: Array) -> Array:
    return jnp.sum(jnp.log(jnp.diagonal(factor)))


def _factorise(root: Array, spread: Array) -> tuple[Array, Array, Array]:
    """With B = root x spread and LL' = I + BB': L^-1 root, (L + I)^-1 and log det L.

    The second gives Andrews' square root of (I + B'B)^-1, which needs no large factorisation.
    """
    identity, scaled = jnp.eye(len(root)), root * spread
    factor = jnp.linalg.cholesky(identity + scaled @ scaled.T)
    inverse, noise_map = (solve_triangular(matrix, identity, lower=True) for matrix in (factor, factor + identity))
    return inverse @ root, noise_map, _log_determinant(factor)


def condition(spec: Spec, hyper: Array, quadratics: Quadratics) -> Conditional:
    group_scale, spread = scales(spec, hyper)
    root, linear, lost_variance = quadratics
    # One subject at a time: JAX's batched LAPACK calls deadlock when every core runs a program.
    whitened, noise_maps, shrinkages = jax.lax.map(lambda own: _factorise(own, spread), root)
    explained = batch_times(whitened, spread**2 * linear)
    flat = whitened.reshape(-1, spec.size) * group_scale
    group_factor = jnp.linalg.cholesky(jnp.eye(spec.size) + flat.T @ flat)
    pull = group_scale * jnp.sum(linear - batch_transposed_times(whitened, explained), axis=0)
    shift = solve_triangular(group_factor, pull, lower=True)
    shrinkage = shrinkages.sum() + _log_determinant(group_factor)
    fit = jnp.sum((spread * linear) ** 2) - jnp.sum(explained**2) + shift @ shift
    fit += 2 * lost_variance @ jnp.log(jnp.where(spread > 0, spread, 1.0))
    return Conditional(quadratics, group_scale, spread, noise_maps, whitened, group_factor, shift, fit / 2 - shrinkage)


def hyper_energy(spec: Spec, hyper: Array, quadratics: Quadratics) -> tuple[Array, Array]:
    """Minus the log posterior of the hyperparameters, with everything else integrated out; and its gradient."""
    return jax.value_and_grad(lambda at: at @ at / 2 - condition(spec, at, quadratics).log_marginal)(hyper)


def draw_given(
    spec: Spec, hyper: Array, quadratics: Quadratics, group_noise: Array, subject_noise: Array, tilts: Array | None
) -> tuple[Array, Array]:
    """Group and subject coefficients for a batch of noise."""
    conditional = condition(spec, hyper, quadratics)
    group, deviation = jax.lax.map(
        lambda own: (conditional if tilts is None else conditional.tilted(own[2])).place(*own[:2]),
        (group_noise, subject_noise, tilts),
    )
    return group, group[:, None] + conditional.spread * deviation
