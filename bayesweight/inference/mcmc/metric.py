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
    """A block-diagonal root of the posterior covariance. A hierarchy has its group first, then a block a subject."""

    head: Float[Array, "leading leading"]
    blocks: Float[Array, "subject coefficient coefficient"]

    @classmethod
    def identity(cls, leading: int, subjects: int = 0, size: int = 1) -> "Metric":
        return cls(np.eye(leading), np.tile(np.eye(size), (subjects, 1, 1)))

    def _parts(self, vector: Array) -> tuple[Array, Array]:
        return vector[: len(self.head)], vector[len(self.head) :].reshape(self.blocks.shape[:2])

    def times(self, vector: Array) -> Array:
        head, rest = self._parts(vector)
        return namespace(vector).concatenate([self.head @ head, batch_times(self.blocks, rest).ravel()])

    def transposed_times(self, gradient: Array) -> Array:
        head, rest = self._parts(gradient)
        return namespace(gradient).concatenate([head @ self.head, batch_transposed_times(self.blocks, rest).ravel()])

    def inverse(self) -> "Metric":
        return Metric(*(np.linalg.inv(part) for part in self))

    def improved(self, points: Path, gradients: Path) -> "Metric":
        leading, size = len(self.head), self.blocks.shape[1]
        spans = [
            slice(leading),
            *(slice(leading + i * size, leading + (i + 1) * size) for i in range(len(self.blocks))),
        ]
        head, *blocks = (
            _improved(np.asarray(root), points[:, span], gradients[:, span])
            for root, span in zip([self.head, *self.blocks], spans)
        )
        return Metric(head, np.reshape(blocks, self.blocks.shape))


def _moment(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(axis=0)
    return centred.T @ centred + _PRIOR_WEIGHT * np.eye(rows.shape[1])


def _improved(root: np.ndarray, points: Path, gradients: Path) -> np.ndarray:
    """The covariance C with C cov(gradient) C = cov(point), which for a normal is exact from few draws."""
    of_points, of_gradients = _moment(np.linalg.solve(root, points.T).T), _moment(gradients @ root)
    factor = np.linalg.cholesky(of_gradients)
    values, vectors = np.linalg.eigh(factor.T @ of_points @ factor)
    covariance_root = root @ np.linalg.solve(factor.T, vectors * values**0.25)
    return np.linalg.cholesky(covariance_root @ covariance_root.T)  # Unique, unlike eigenvectors.
