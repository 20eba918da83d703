"""Finding a subject's posterior mode, and the curvature there. The prior is N(0, I) throughout."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bayesweight.arrays import Array
from bayesweight.execution import runtime
from bayesweight.execution.workers import advance
from bayesweight.inference.optimisation import bfgs
from bayesweight.modeling.packed import UnitTrials
from bayesweight.modeling.reparameterisation import subject_energy
from bayesweight.modeling.spec import Spec

STEP = 1e-5
_MOST_EVALUATIONS = 1000
_LEAST_PROBES = 64  # Room for `probe`, however few the coefficients.
_UNINFORMED = 1.0  # Below the prior's own curvature.


class Information(NamedTuple):
    """The likelihood's curvature, by eigenvalue (ascending) and eigenvector."""

    values: np.ndarray
    vectors: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Information":
        return cls(*np.linalg.eigh(matrix))

    @property
    def clipped(self) -> np.ndarray:
        # Where the likelihood bends the wrong way, the posterior is taken to be as wide as the prior.
        return np.maximum(self.values, 0)

    @property
    def clipped_matrix(self) -> np.ndarray:
        return (self.vectors * self.clipped) @ self.vectors.T

    @property
    def root_covariance(self) -> np.ndarray:
        return self.vectors / np.sqrt(1 + self.clipped)

    @property
    def symmetric_root(self) -> np.ndarray:
        """Unlike the eigenvectors, this root is unique, so rounding errors cannot reshuffle the draws."""
        return self.root_covariance @ self.vectors.T

    @property
    def degrees_of_freedom(self) -> float:
        return float(np.sum(self.clipped / (1 + self.clipped)))

    def remaining_gain(self, gradient: np.ndarray) -> float:
        """The nats that one more Newton step promises."""
        return float(np.sum((gradient @ self.root_covariance) ** 2) / 2)


class Point(NamedTuple):
    z: np.ndarray
    energy: float
    gradient: np.ndarray


def _search(
    spec: Spec, controls: tuple[Array, ...], data: UnitTrials, mean: Array, scale: Array
) -> tuple[Array, ...]:
    return bfgs.search(lambda z: subject_energy(spec, z, data, mean, scale), *controls)


class Surface:
    """One subject's energy, NLL + z^2 / 2, where the coefficients are mean + scale z."""

    def __init__(self, spec: Spec, data: UnitTrials, mean: np.ndarray, scale: np.ndarray) -> None:
        self._spec = spec
        self._args = (data, mean, scale)

    def _run(
        self, start: np.ndarray, root: np.ndarray, tolerance: float, most: int, probes: np.ndarray
    ) -> tuple[Point, np.ndarray]:
        advance()
        padded = np.zeros((max(len(root), _LEAST_PROBES), len(root)))
        padded[: len(probes)] = probes
        controls = (
            start,
            root @ root.T,
            np.array(tolerance),
            np.array(most),
            padded,
            np.array(len(probes)),
        )
        z, energy, gradient, findings = runtime.run(_search, self._spec, controls, *self._args)
        return Point(z, float(energy), gradient), findings[: len(probes)]

    def descend(self, start: np.ndarray, root: np.ndarray, tolerance: float = 1e-3) -> Point:
        """`root` is a guess at the root of the posterior covariance."""
        return self._run(start, root, tolerance, _MOST_EVALUATIONS, root[:0])[0]

    def energies(self, z: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The energy at each of `z` + `steps`."""
        return self.probe(z, steps)[0]

    def probe(self, z: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The energy and its gradient at each of `z` + `steps`."""
        room = max(len(z), _LEAST_PROBES)
        parts = [
            self._run(z, np.eye(len(z)), 0.0, 1, steps[i : i + room])[1]
            for i in range(0, len(steps), room)
        ]
        return np.concatenate(parts)[:, -1], np.concatenate(parts)[:, :-1]

    def measure(
        self, z: np.ndarray, free: np.ndarray, nearby: Information | None = None
    ) -> tuple[Point, Information]:
        """The curvature at `z`, by differences of gradients.

        Differences cost no more than forward-mode derivatives would, and need nothing else compiled.
        Given the curvature of much the same data `nearby`, only its informed directions are measured anew.
        """
        known, basis = nearby or (np.zeros(len(z)), np.eye(len(z)))
        measured = free if nearby is None else np.abs(known) > _UNINFORMED
        steps = basis.T[measured]
        point, findings = self._run(z, basis, 0.0, 1, STEP * steps)
        rows = np.nan_to_num((findings[:, :-1] - point.gradient) / STEP - steps) @ basis
        matrix = np.diag(known)
        matrix[measured] = rows
        matrix[:, measured] = rows.T
        matrix[np.ix_(measured, measured)] = (rows[:, measured] + rows[:, measured].T) / 2
        values, vectors = np.linalg.eigh(matrix)
        return point, Information(values, basis @ vectors)


def lowest(points: Iterable[Point]) -> Point:
    return min(points, key=lambda point: point.energy)
