"""The inverse mass matrix of HMC and NUTS, learned from draws and their gradients as nutpie's is.

It minimises the Fisher divergence from a standard normal (Seyboldt, Carlson & Carpenter).
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayesweight.arrays import Array, batch_times, batch_transposed_times, namespace

_PRIOR_WEIGHT = 10  # The metric so far counts as this many draws.
Path = Float[np.ndarray, "draw coordinate"]


class Metric(NamedTuple):
    """A block-diagonal root of the posterior covariance.

    A hierarchy has its group first, then a block a subject, and then their roughness and the crossed levels.
    """

    head: Float[Array, "leading leading"]
    blocks: Float[Array, "subject coefficient coefficient"]
    diagonal: Float[Array, " level"]

    @classmethod
    def identity(cls, leading: int, subjects: int = 0, size: int = 1, levels: int = 0) -> "Metric":
        return cls(np.eye(leading), np.tile(np.eye(size), (subjects, 1, 1)), np.ones(levels))

    def _parts(self, vectors: Array) -> tuple[Array, Array, Array]:
        first, last = len(self.head), vectors.shape[-1] - len(self.diagonal)
        by_subject = vectors[..., first:last].reshape(*vectors.shape[:-1], *self.blocks.shape[:2])
        return vectors[..., :first], by_subject, vectors[..., last:]

    def times(self, vector: Array) -> Array:
        head, middle, tail = self._parts(vector)
        parts = [self.head @ head, batch_times(self.blocks, middle).ravel(), self.diagonal * tail]
        return namespace(vector).concatenate(parts)

    def transposed_times(self, gradient: Array) -> Array:
        head, middle, tail = self._parts(gradient)
        parts = [head @ self.head, batch_transposed_times(self.blocks, middle).ravel(), self.diagonal * tail]
        return namespace(gradient).concatenate(parts)

    def inverse(self) -> "Metric":
        return Metric(np.linalg.inv(self.head), np.linalg.inv(self.blocks), 1 / self.diagonal)

    def improved(self, points: Path, gradients: Path) -> "Metric":
        head, middle, tail = zip(self._parts(points), self._parts(gradients))
        blocks = _improved(self.blocks, *(own.swapaxes(0, 1) for own in middle))
        diagonal = _improved(self.diagonal[:, None, None], *(own.T[..., None] for own in tail))
        return Metric(_improved(self.head, *head), blocks, diagonal[:, 0, 0])


def _moment(rows: Array) -> np.ndarray:
    centred = rows - rows.mean(axis=-2, keepdims=True)
    return np.asarray(centred.mT @ centred + _PRIOR_WEIGHT * np.eye(rows.shape[-1]))


def _improved(root: Array, points: Array, gradients: Array) -> np.ndarray:
    """The covariance C with C cov(gradient) C = cov(point), which for a normal is exact from few draws."""
    of_points, of_gradients = _moment(np.linalg.solve(root, points.mT).mT), _moment(gradients @ root)
    factor = np.linalg.cholesky(of_gradients)
    values, vectors = np.linalg.eigh(factor.mT @ of_points @ factor)
    covariance_root = root @ np.linalg.solve(factor.mT, vectors * values[..., None, :] ** 0.25)
    return np.linalg.cholesky(covariance_root @ covariance_root.mT)  # Unique, unlike eigenvectors.
