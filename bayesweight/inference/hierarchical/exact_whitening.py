"""Whitening by the closed form itself, which a model with few coefficients can afford at every step.

Such models need it most: their parameters trade off, so a change in one spread turns a subject's ridge.
The symbols are those of docs/pooling.md.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array
from bayesweight.inference.hierarchical.conjugate import Quadratics
from bayesweight.inference.hierarchical.crossed import Tilt
from bayesweight.modeling.hierarchy import scales
from bayesweight.modeling.spec import Spec

MOST_COEFFICIENTS = 24


def _times(matrices: Array, vectors: Array) -> Array:
    """Here subjects are the last axis, along which such small products are vectorised."""
    return jnp.sum(matrices * vectors, axis=1)


def _transposed_times(matrices: Array, vectors: Array) -> Array:
    return jnp.sum(matrices * vectors[:, None], axis=0)


def _inverse_roots(precisions: Array) -> tuple[Array, Array]:
    """Triangular U with UU' = precision^-1, and the sum of log det U, by Gram-Schmidt over a batch.

    JAX's batched LAPACK calls deadlock when every core runs a program.
    """

    def add_column(roots: Any, pair: Any) -> tuple[Any, Any]:
        own, unit = pair
        overlap = _transposed_times(roots, own)
        length = jnp.sqrt(jnp.sum(own * unit - overlap**2, axis=0))
        return roots + ((unit - _times(roots, overlap)) / length)[:, None] * unit, length

    roots, lengths = jax.lax.scan(
        add_column, jnp.zeros_like(precisions), (precisions, np.eye(len(precisions))[..., None])
    )
    return roots, -jnp.log(lengths).sum()


class ExactWhitening(NamedTuple):
    hyper: Array
    hyper_root: Array
    curvatures: Array  # R'R.
    linear: Array

    @classmethod
    def of(cls, hyper: Array, hyper_root: Array, quadratics: Quadratics) -> "ExactWhitening":
        return cls(hyper, hyper_root, np.swapaxes(quadratics.root, 1, 2) @ quadratics.root, quadratics.linear)

    @property
    def size(self) -> int:
        return len(self.hyper) + self.linear.shape[1] + self.linear.size

    def noise_for(self, spec: Spec, deviations: np.ndarray) -> np.ndarray:
        """The change in each subject's coordinates that makes this change in their deviation."""
        spread = scales(spec, self.hyper)[1]
        factors = np.linalg.cholesky(np.eye(spec.size) + spread[:, None] * self.curvatures * spread)
        return np.asarray(np.einsum("sij,si->sj", factors, deviations))

    def sites(self, spec: Spec, x: Array, tilt: Tilt | None = None) -> tuple[dict[str, Array], Array]:
        """The pooled model's sites, and the log Jacobian of the map up to a constant."""
        hyper = self.hyper + self.hyper_root @ x[: len(self.hyper)]
        noise = x[len(self.hyper) :].reshape(-1, spec.size)
        group_scale, spread = scales(spec, hyper)
        identity, curvatures = np.eye(spec.size)[..., None], jnp.moveaxis(self.curvatures, 0, -1)
        linear = (self.linear + tilt.linear if tilt else self.linear).T
        scaled = spread[:, None, None] * curvatures
        roots, log_jacobian = _inverse_roots(identity + scaled * spread[:, None])
        explained = jnp.sum(roots[:, :, None] * scaled[:, None], axis=0)
        own = _transposed_times(roots, spread[:, None] * linear)
        remaining = jnp.sum(curvatures - jnp.sum(explained[:, :, None] * explained[:, None], axis=0), axis=-1)
        group_root, group_volume = _inverse_roots(
            identity + (group_scale[:, None] * remaining * group_scale)[..., None]
        )
        pull = group_scale * jnp.sum(linear - _transposed_times(explained, own), axis=-1)
        group = group_scale * (group_root[..., 0] @ (pull @ group_root[..., 0] + noise[0]))
        deviation = _times(roots, own - _times(explained, group[:, None]) + noise[1:].T).T
        sites = {"hyper": hyper, "group": group, "deviation": deviation}
        return sites, log_jacobian + group_volume + jnp.log(group_scale).sum()
