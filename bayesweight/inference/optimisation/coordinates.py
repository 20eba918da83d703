"""Coordinates in which one unit's posterior is nearly N(0, I), whatever its curves' roughness.

When a roughness changes, the detail that the data pin down should stay put, and the rest should scale with it.
Otherwise the posterior is a funnel. This is partial non-centring (Papaspiliopoulos et al., 2007): it is exact for a
quadratic log likelihood and the first curve, and any such map leaves the posterior itself exact.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from bayesweight.arrays import Array, namespace
from bayesweight.inference.optimisation.roughness import Roughness
from bayesweight.modeling.roughness import FineTerms, curve_count, log_roughness, scaled, scaling


class Detail(NamedTuple):
    """The directions among one curve's fine terms that are independent a posteriori, given the earlier curves'."""

    directions: Float[Array, "direction coefficient"]
    residuals: Float[
        Array, "direction coefficient"
    ]  # The part of each that the earlier curves do not predict.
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
    """A posterior draw after a change in each log roughness, still in the old units; and the log Jacobian.

    `noise` is how far the draw was from its mean.
    """
    xp = namespace(values)
    log_jacobian = 0 * values[..., 0]
    for curve, (directions, residuals, variances, regressions) in enumerate(details):
        kept = 1 / (
            1 + variances * xp.expm1(-2 * change[..., curve, None])
        )  # Of each variance, and of each mean.
        shift = (kept - 1) * (values @ directions.T) + (xp.sqrt(kept) - kept) * (
            noise @ residuals.T
        )
        values = values + shift @ regressions
        log_jacobian = log_jacobian + xp.log(kept).sum(axis=-1) / 2
    return values, log_jacobian


class Coordinates(NamedTuple):
    """Those of the coefficients come first, and then one for each roughness. Points may have leading axes."""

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
        """The same curves as coefficients in the mode's units, which are those of the prior at its roughness."""
        return np.asarray(
            scaled(self.fine, z) / scaling(self.fine, self.roughness and self.roughness.mode)
        )
