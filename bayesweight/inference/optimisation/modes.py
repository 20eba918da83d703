"""A posterior's several modes, where the optimiser found more than one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.linalg import block_diag

from bayesweight.arrays import Array
from bayesweight.inference.optimisation.coordinates import Coordinates
from bayesweight.inference.optimisation.optimiser import Information, Point, Surface

MOST_MODES = 4
_APART = 2.0  # In posterior sd.
_WITHIN = 8.0  # nats. A mode lower than that would have to be very much wider to matter.
NEGLIGIBLE = 5.0  # nats of Laplace evidence.


def rival_modes(best: Point, curvature: Information, optima: Sequence[Point]) -> list[Point]:
    """The other optima that are distinct and not much worse, best first."""
    whitener = curvature.vectors * np.sqrt(1 + curvature.clipped)
    kept = [best]
    for point in sorted(optima, key=lambda point: point.energy):
        apart = all(np.linalg.norm((point.z - other.z) @ whitener) > _APART for other in kept)
        if apart and point.energy - best.energy < _WITHIN:
            kept.append(point)
    return kept[1:MOST_MODES]


class Modes(NamedTuple):
    """A normal at each mode, in coordinates where the first is N(0, I). Rows beyond `found` are padding.

    The modes share their roughness, whose coordinates follow the coefficients'.
    """

    centres: Float[Array, "mode coefficient"]
    roots: Float[Array, "mode coefficient coefficient"]
    inverses: Float[Array, "mode coefficient coefficient"]
    log_determinants: Float[Array, " mode"]
    found: Int[Array, ""]

    @classmethod
    def of(cls, size: int, others: Sequence[tuple[np.ndarray, np.ndarray]] = ()) -> "Modes":
        first = (np.zeros(size), np.eye(size))
        centres, roots = map(
            np.array, zip(first, *others, *[first] * (MOST_MODES - 1 - len(others)))
        )
        return cls(
            centres,
            roots,
            np.linalg.inv(roots),
            np.linalg.slogdet(roots)[1],
            np.array(1 + len(others)),
        )

    def near(self, index: int, noise: np.ndarray) -> np.ndarray:
        return np.asarray(self.centres[index % self.found] + self.roots[index % self.found] @ noise)

    def jump(self, x: Array, origin: Array, goal: Array) -> tuple[Array, Array]:
        landing = self.centres[goal] + self.roots[goal] @ (
            self.inverses[origin] @ (x - self.centres[origin])
        )
        return landing, self.log_determinants[goal] - self.log_determinants[origin]


def measured_modes(surface: Surface, coordinates: Coordinates, rivals: np.ndarray) -> Modes:
    """Keep the rivals that hold a share of the posterior worth visiting."""
    mode = np.asarray(coordinates.mode)
    root = np.asarray(coordinates.root)
    others = []
    curves = coordinates.size - len(mode)
    for rival in rivals:
        point, curvature = surface.measure(rival, np.ones(len(mode), bool))
        rival_root = np.linalg.solve(root, curvature.symmetric_root)
        lower = point.energy - surface.energies(mode, np.zeros((1, len(mode))))[0]
        if lower - np.linalg.slogdet(rival_root)[1] < NEGLIGIBLE:
            others.append(
                (
                    np.pad(np.linalg.solve(root, rival - mode), (0, curves)),
                    block_diag(rival_root, np.eye(curves)),
                )
            )
    return Modes.of(coordinates.size, others)
