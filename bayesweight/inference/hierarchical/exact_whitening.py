"""Whitening by the closed form itself, which is affordable at every step where the quadratics have low rank.

Parametric models and choosers need it most: their parameters trade off, so a change in one spread turns a subject's
ridge, and few trials leave the spreads free to change a lot.
The symbols are those of docs/pooling.md.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from bayesweight.arrays import Array, batch_times, batch_transposed_times
from bayesweight.inference.hierarchical.conjugate import Conditional, Quadratics, hyper_parts
from bayesweight.inference.hierarchical.crossed import Tilt
from bayesweight.inference.hierarchical.hyperparameters import HyperRoot
from bayesweight.modeling.hierarchy import people_root, scales
from bayesweight.modeling.spec import Spec

MOST_COEFFICIENTS = 24
_CHOOSERS_RANK = 10  # Choices inform no more directions than this by much.
_EASING = 0.7
_LEAST_SPREAD = 0.4  # In judging which directions matter, as a spread that is small now may grow.


def _times(matrices: Array, vectors: Array) -> Array:
    """Here subjects are the last axis, along which such small products are vectorised."""
    return jnp.sum(matrices * vectors, axis=1)


def _transposed_times(matrices: Array, vectors: Array) -> Array:
    return jnp.sum(matrices * vectors[:, None], axis=0)


@jax.custom_jvp
def _inverse_roots(precisions: Array) -> Array:
    """Upper triangular U with UU' = precision^-1, by Gram-Schmidt over a batch.

    JAX's batched LAPACK calls deadlock when every core runs a program.
    """

    def add_column(roots: Any, pair: Any) -> tuple[Any, Any]:
        own, unit = pair
        overlap = _transposed_times(roots, own)
        length = jnp.sqrt(jnp.sum(own * unit - overlap**2, axis=0))
        return roots + ((unit - _times(roots, overlap)) / length)[:, None] * unit, None

    rows = jnp.moveaxis(precisions, 0, -1)
    return jnp.moveaxis(jax.lax.scan(add_column, jnp.zeros_like(rows), (rows, np.eye(len(rows))[..., None]))[0], -1, 0)


@_inverse_roots.defjvp
def _inverse_roots_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # That of a Cholesky factor, which costs far less than differentiating the loop.
    roots = _inverse_roots(primals[0])
    half = np.triu(np.ones(roots.shape[1:])) - np.eye(roots.shape[1]) / 2
    return roots, -roots @ (half * (roots.mT @ tangents[0] @ roots))


def _solve_transposed(upper: Array, vectors: Array) -> Array:
    """By substitution, and so are its derivatives."""

    def add_entry(solved: Any, row: Any) -> tuple[Any, None]:
        column, value, unit = row
        return solved + unit * (value - jnp.sum(column * solved, axis=0)) / jnp.sum(column * unit, axis=0), None

    units = np.eye(vectors.shape[1])[..., None]

    def solved(matrices: Array, right: Array, reverse: bool) -> Array:
        return jax.lax.scan(add_entry, jnp.zeros_like(right.T), (matrices.T, right.T, units), reverse=reverse)[0].T

    return jax.lax.custom_linear_solve(
        partial(batch_transposed_times, upper),
        vectors,
        lambda _, right: solved(upper, right, False),
        lambda _, right: solved(upper.mT, right, True),
    )


def _eased(spec: Spec, change: Array) -> tuple[Array, Array | float]:
    """A change in the hyperparameters, with its log Jacobian. Choosers' spreads rise about linearly, not exponentially.

    Choices may say nothing against a small spread and yet rule out a larger one, by a wall that is steep in its log.
    """
    if not spec.binary:
        return change, 0.0
    spreads = [role == "spread" for _, role in spec.hyperparameters]
    rise = jnp.maximum(change, 0) * np.pad(spreads, (0, len(change) - len(spreads)))
    slowing = jnp.log1p(_EASING * rise)
    return change - rise + slowing / _EASING, -slowing.sum()


class ExactWhitening(NamedTuple):
    hyper: Array
    hyper_root: HyperRoot
    roots: Float[Array, "subject rank coefficient"]  # R, along each subject's best informed directions.
    linear: Float[Array, "subject coefficient"]
    # The other directions hardly move a subject, but everyone's together inform the group.
    group_curvature: Float[Array, "coefficient coefficient"]
    group_linear: Float[Array, " coefficient"]

    @classmethod
    def of(cls, spec: Spec, hyper: np.ndarray, hyper_root: HyperRoot, quadratics: Quadratics) -> "ExactWhitening":
        here = Conditional.of(spec, hyper, quadratics)
        (group, deviations), traits = here.centre, sum(block.is_trait for block in spec.blocks)
        of_visit = np.sum(spec.coefficients_of(lambda block: not (block.of_visit or block.is_trait)))
        rank = min(spec.visits * (min(_CHOOSERS_RANK, of_visit) if spec.binary else of_visit) + traits, spec.size)
        spreads = here.people.scaled(np.tile(np.maximum(here.people.sd, _LEAST_SPREAD), (len(deviations), 1)))
        turn = np.linalg.svd(quadratics.root * spreads[:, None], full_matrices=False).U
        kept, others = np.split(turn.mT @ quadratics.root, [rank], axis=1)
        curvatures = others.mT @ others
        linear = quadratics.linear - batch_times(curvatures, group + here.people.times(deviations))
        total = curvatures.sum(axis=0)
        return cls(hyper, hyper_root, kept, linear, total, total @ group)

    @property
    def size(self) -> int:
        return len(self.hyper) + self.linear.shape[1] + self.linear.size

    def noise_for(self, spec: Spec, deviations: np.ndarray) -> np.ndarray:
        """The change in each subject's coordinates that makes this change in their deviation."""
        scaled = people_root(spec, *hyper_parts(spec, self.hyper)).transposed_times(self.roots)
        factors = np.linalg.cholesky((identity := np.eye(scaled.shape[1])) + scaled @ scaled.mT)
        maps = np.eye(spec.size) - np.linalg.solve(factors, scaled).mT @ np.linalg.solve(factors + identity, scaled)
        return np.linalg.solve(maps, deviations[..., None])[..., 0]

    def sites(self, spec: Spec, hyper_noise: Array, x: Array, tilt: Tilt | None) -> tuple[dict[str, Array], Array]:
        """The pooled model's sites, and the log Jacobian of the map up to a constant."""
        change, of_hyper = _eased(spec, self.hyper_root.times(hyper_noise))
        hyper, rougher = hyper_parts(spec, self.hyper + change)
        (group_noise,), noise = jnp.split(x.reshape(-1, spec.size), [1])
        group_scale, people = scales(spec, hyper)[0], people_root(spec, hyper, rougher)
        roots, identity = jnp.asarray(self.roots), np.eye(self.roots.shape[1])
        scaled = people.transposed_times(roots)
        inverse = _inverse_roots(identity + scaled @ scaled.mT)  # L^-T.
        whitened, log_jacobian = inverse.mT @ roots, jnp.log(jnp.sum(inverse * identity, axis=1)).sum()
        linear = self.linear + tilt.linear if tilt else self.linear
        left = linear - batch_transposed_times(
            whitened, batch_times(whitened, people.times(people.transposed_times(linear)))
        )

        flat = whitened.reshape(-1, spec.size)
        curvature = group_scale[:, None] * (self.group_curvature + flat.T @ flat) * group_scale
        factor = jnp.linalg.cholesky(np.eye(spec.size) + curvature)
        shift = solve_triangular(factor, group_scale * (self.group_linear + left.sum(axis=0)), lower=True)
        group = group_scale * solve_triangular(factor, shift + group_noise, lower=True, trans="T")

        # Andrews' square root, in which (L + I)^-1 = (I + L^-1)^-1 L^-1.
        explained = _solve_transposed(identity + inverse, batch_times(whitened, people.times(noise)))
        deviation = noise + people.transposed_times(
            left - batch_transposed_times(whitened, whitened @ group + explained)
        )
        sites = {"hyper": hyper, "roughness": rougher, "group": group, "deviation": deviation}
        return sites, of_hyper + log_jacobian + jnp.log(group_scale / jnp.diagonal(factor)).sum()
