"""The shape of one person's posterior: its roughness, its normal coordinates and its other modes."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.linalg import block_diag
from scipy.optimize import minimize

from bayesweight.arrays import Array, namespace
from bayesweight.inference.optimiser import Information, Point, Surface
from bayesweight.models.hierarchy import FineTerms, curve_count, log_roughness, scaled, scaling

# One unit's roughness, with its coefficients integrated out under a quadratic log likelihood
# (MacKay, 1992).
#
# A joint mode would mean nothing: a larger roughness always lets smaller coefficients draw the same
# curve.

_STEP = 1e-3
_STRIDE = 1.5  # In prior sd. The quadratic holds only near where it was measured.


class Roughness(NamedTuple):
    """A normal approximation to its marginal posterior, in standard units."""

    mode: Float[np.ndarray, " curve"]
    root: Float[np.ndarray, "curve curve"]

    @property
    def degrees_of_freedom(self) -> float:
        return float(len(self.mode) - np.sum(self.root**2))


class Marginal(NamedTuple):
    """The coefficients' mode `z` and the `curvature` there, both in units of their prior at the
    roughness `at`.
    """

    z: np.ndarray
    curvature: Information
    fine: Float[np.ndarray, "curve coefficient"]
    at: np.ndarray

    def ratio(self, roughness: np.ndarray) -> np.ndarray:
        """Of each coefficient's prior sd there, to that here."""
        return np.asarray(scaling(self.fine, roughness) / scaling(self.fine, self.at))

    def conditional(self, roughness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients' mean and precision under another roughness, in units of their prior
        there.
        """
        ratio = self.ratio(roughness)
        bend = self.curvature.clipped_matrix
        precision = np.eye(len(ratio)) + ratio[:, None] * bend * ratio
        return np.linalg.solve(precision, ratio * (self.z + bend @ self.z)), precision

    def energy(self, roughness: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Minus the log marginal posterior, with its gradient and its Hessian."""
        mean, precision = self.conditional(roughness)
        value = (
            roughness @ roughness + np.linalg.slogdet(precision)[1] - mean @ precision @ mean
        ) / 2
        # First by the log of each roughness, and then by its standard units.
        covariance = np.linalg.inv(precision)
        squares = mean**2 + np.diag(covariance)
        slope = self.fine @ (1 - squares)
        bend = (
            self.fine
            @ (2 * np.diag(squares) - 2 * covariance * (2 * np.outer(mean, mean) + covariance))
            @ self.fine.T
        )
        below = log_roughness(roughness + (-_STEP))
        here = log_roughness(roughness + 0)
        above = log_roughness(roughness + _STEP)
        first = (above - below) / (2 * _STEP)
        second = (above - 2 * here + below) / _STEP**2
        return (
            value,
            roughness + first * slope,
            np.diag(1 + second * slope) + np.outer(first, first) * bend,
        )

    def best(self) -> np.ndarray:
        bounds = [(centre - _STRIDE, centre + _STRIDE) for centre in self.at]
        result = minimize(
            lambda at: self.energy(at)[:2], self.at, jac=True, bounds=bounds, options={"gtol": 0.01}
        )
        return np.asarray(result.x)

    def normal(self) -> Roughness:
        return Roughness(
            self.at, Information.of(self.energy(self.at)[2] - np.eye(len(self.at))).symmetric_root
        )


# Coordinates in which one unit's posterior is nearly N(0, I), whatever its curves' roughness.
#
# When a roughness changes, the detail that the data pin down should stay put, and the rest should
# scale with it. Otherwise the posterior is a funnel. This is partial non-centring (Papaspiliopoulos
# et al., 2007): it is exact for a quadratic log likelihood and the first curve, and any such map
# leaves the posterior itself exact.


class Detail(NamedTuple):
    """The directions among one curve's fine terms that are independent a posteriori, given the
    earlier curves'.
    """

    directions: Float[Array, "direction coefficient"]
    # The part of each that the earlier curves do not predict.
    residuals: Float[Array, "direction coefficient"]
    variances: Float[Array, " direction"]  # Of that part.
    regressions: Float[Array, "direction coefficient"]  # How every coefficient follows it.


def details_of(covariance: np.ndarray, fine: Array) -> Iterator[Detail]:
    unexplained = identity = np.eye(len(covariance))
    for terms in np.asarray(fine) > 0:
        variances, vectors = np.linalg.eigh(covariance[np.ix_(terms, terms)])
        directions = vectors.T @ identity[terms]
        detail = Detail(
            directions,
            directions @ unexplained,
            variances,
            directions @ covariance / variances[:, None],
        )
        yield detail._replace(variances=variances.clip(max=1))
        unexplained = unexplained - detail.regressions.T @ detail.residuals
        covariance = covariance - detail.regressions.T @ (directions @ covariance)


def rescaled(details: tuple[Detail, ...], change: Any, values: Any, noise: Any) -> tuple[Any, Any]:
    """A posterior draw after a change in each log roughness, still in the old units; and the log
    Jacobian.

    `noise` is how far the draw was from its mean.
    """
    xp = namespace(values)
    log_jacobian = 0 * values[..., 0]
    for curve, (directions, residuals, variances, regressions) in enumerate(details):
        # Of each variance, and of each mean.
        kept = 1 / (1 + variances * xp.expm1(-2 * change[..., curve, None]))
        shift = (kept - 1) * (values @ directions.T) + (xp.sqrt(kept) - kept) * (
            noise @ residuals.T
        )
        values = values + shift @ regressions
        log_jacobian = log_jacobian + xp.log(kept).sum(axis=-1) / 2
    return values, log_jacobian


class Coordinates(NamedTuple):
    """Those of the coefficients come first, and then one for each roughness.

    Points may have leading axes.
    """

    mode: Array
    root: Array
    fine: FineTerms = None
    roughness: Roughness | None = None
    log_roughness: Array | None = None  # At its mode.
    details: tuple[Detail, ...] = ()

    @classmethod
    def of(
        cls, mode: np.ndarray, root: np.ndarray, fine: FineTerms, roughness: Roughness | None
    ) -> "Coordinates":
        if not roughness:
            return cls(mode, root)
        details = tuple(details_of(root @ root.T, np.asarray(fine)))
        return cls(mode, root, fine, roughness, log_roughness(roughness.mode), details)

    @property
    def size(self) -> int:
        return len(self.mode) + curve_count(self.fine)

    def at(self, x: Any) -> tuple[Any, Any]:
        """The model's `z`, and the log Jacobian up to a constant."""
        xp = namespace(x)
        size = len(self.mode)
        moved = x[..., :size] @ self.root.T
        if not self.roughness:
            return self.mode + moved, 0 * x[..., 0]
        roughness = self.roughness.mode + x[..., size:] @ self.roughness.root.T
        change = log_roughness(roughness) - self.log_roughness
        values, log_jacobian = rescaled(self.details, change, self.mode + moved, moved)
        log_ratio = change @ self.fine
        return xp.concatenate(
            [values * xp.exp(-log_ratio), roughness], axis=-1
        ), log_jacobian - log_ratio.sum(axis=-1)

    def like_mode(self, z: np.ndarray) -> np.ndarray:
        """The same curves as coefficients in the mode's units, which are those of the prior at its
        roughness.
        """
        return np.asarray(
            scaled(self.fine, z) / scaling(self.fine, self.roughness and self.roughness.mode)
        )


# A posterior's several modes, where the optimiser found more than one.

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
    """A normal at each mode, in coordinates where the first is N(0, I).

    Rows beyond `found` are padding.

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
