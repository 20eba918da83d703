"""Whitening by the closed form itself, which a model with few coefficients can afford at every step.

Such models need it most: their parameters trade off, so a change in one spread turns a subject's ridge.
The symbols are those of docs/pooling.md.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array
from bayesweight.inference.conjugate import Quadratics, back, forth
from bayesweight.inference.problem_effects import Tilt
from bayesweight.modeling.hierarchy import scales
from bayesweight.modeling.spec import Spec

MOST_COEFFICIENTS = 24


def _inverse_roots(precisions: Array) -> tuple[Array, Array]:
    """Triangular U with UU' = precision^-1, and the sum of log det U, by Gram-Schmidt over a batch.

    JAX's batched LAPACK calls deadlock when every core runs a program.
    """
    identity = jnp.eye(precisions.shape[-1])

    def add_column(roots: Any, unit: Any) -> tuple[Any, Any]:
        own = precisions @ unit
        overlap = back(roots, own)
        length = jnp.sqrt(own @ unit - jnp.sum(overlap**2, axis=1))
        return roots + ((unit - forth(roots, overlap)) / length[:, None])[..., None] * unit, length

    roots, lengths = jax.lax.scan(add_column, jnp.zeros_like(precisions), identity)
    return roots, -jnp.log(lengths).sum()


def _subject_roots(curvatures: Array, spread: Array) -> tuple[Array, Array]:
    return _inverse_roots(jnp.eye(len(spread)) + spread[:, None] * curvatures * spread)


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
        roots, log_volume = _subject_roots(self.curvatures, spread)
        explained = jnp.swapaxes(roots, 1, 2) @ (spread[:, None] * self.curvatures)
        linear = self.linear + tilt.linear if tilt else self.linear
        own = back(roots, spread * linear)
        flat = explained.reshape(-1, spec.size)
        information = group_scale[:, None] * (self.curvatures.sum(axis=0) - flat.T @ flat) * group_scale
        (group_root,), group_volume = _inverse_roots((jnp.eye(spec.size) + information)[None])
        pull = group_scale * (linear.sum(axis=0) - own.ravel() @ flat)
        group = group_scale * (group_root @ (pull @ group_root + noise[0]))
        deviation = forth(roots, own - explained @ group + noise[1:])
        sites = {"hyper": hyper, "group": group, "deviation": deviation}
        return sites, log_volume + group_volume + jnp.log(group_scale).sum()
