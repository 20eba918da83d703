"""The pooled posterior in closed form, given a quadratic in place of each subject's log likelihood.

It gives the marginal likelihood of the hyperparameters, and maps standard normal noise to the group
and its subjects. Here `hyper` is followed by how much rougher each subject is than the group, as the closed form is
conditional on that too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_triangular

from bayesweight.arrays import Array
from bayesweight.inference.posterior import Unit
from bayesweight.modeling.correlations import TRAIT_ERROR
from bayesweight.modeling.hierarchy import people_root, scales
from bayesweight.modeling.random_effects import Root
from bayesweight.modeling.roughness import rough_curves
from bayesweight.modeling.spec import Spec

# Several draws, or several linear terms, are worked out at once along the last axis.
OfGroup = Float[np.ndarray, "coefficient column"]
OfSubjects = Float[np.ndarray, "subject coefficient column"]


class Quadratics(NamedTuple):
    """Subject i's log likelihood is about linear[i] . u - |root[i] u|^2 / 2, with `root` of low rank.

    That form drops curvature of the wrong sign, which would bias the spreads downwards. `lost_variance`
    is the posterior variance so lost, in units of the spread.
    """

    root: Float[np.ndarray, "subject rank coefficient"]
    linear: Float[np.ndarray, "subject coefficient"]
    lost_variance: Float[np.ndarray, "subject coefficient"]

    def with_traits(self, units: Sequence[Unit]) -> "Quadratics":
        """A trait's measurement is exactly such a quadratic."""
        if units[0].data.traits is None:
            return self
        traits = np.array([unit.data.traits for unit in units])
        known = ~np.isnan(traits)
        rows = np.eye(traits.shape[1])[known.any(axis=0)] * known[:, None] / TRAIT_ERROR
        linear = self.linear + np.nan_to_num(traits) / TRAIT_ERROR**2
        return self._replace(root=np.concatenate([self.root, rows], axis=1), linear=linear)


def hyper_parts(spec: Spec, hyper: Array) -> tuple[Any, Any]:
    """The group's hyperparameters; and how much rougher each subject is, by (subject, curve)."""
    count, curves = len(spec.hyperparameters), len(rough_curves(spec, pooled=True))
    return hyper[:count], hyper[count:].reshape((-1, curves) if curves else (0, 0))


def _log_determinant(factors: np.ndarray) -> float:
    return float(np.log(np.diagonal(factors, axis1=-2, axis2=-1)).sum())


@dataclass(frozen=True)
class Conditional:
    """The posterior given the hyperparameters. The symbols are those of docs/pooling.md."""

    quadratics: Quadratics
    group_scale: np.ndarray
    people: Root

    @classmethod
    def of(cls, spec: Spec, hyper: np.ndarray, quadratics: Quadratics) -> "Conditional":
        of_group, rougher = hyper_parts(spec, hyper)
        return cls(quadratics, np.asarray(scales(spec, of_group)[0]), people_root(spec, of_group, rougher))

    @property
    def spreads(self) -> Float[np.ndarray, "subject coefficient"]:
        return np.broadcast_to(self.people.sd * self.people.scaling, self.quadratics.linear.shape)

    def apart(self, deviations: OfSubjects) -> OfSubjects:
        """How far the subjects' coefficients are from the group's."""
        return np.asarray(self.people.times(deviations.mT).mT)

    def _pulled(self, slopes: OfSubjects) -> OfSubjects:
        """Slopes by the coefficients, as slopes by the deviations."""
        return np.asarray(self.people.transposed_times(slopes.mT).mT)

    @cached_property
    def _factors(self) -> np.ndarray:
        scaled = self.people.transposed_times(self.quadratics.root)
        return np.linalg.cholesky(np.eye(scaled.shape[1]) + scaled @ scaled.mT)

    @cached_property
    def _whitened(self) -> np.ndarray:
        return np.linalg.inv(self._factors) @ self.quadratics.root

    @cached_property
    def group_factor(self) -> np.ndarray:
        flat = self._whitened.reshape(-1, len(self.group_scale)) * self.group_scale
        return np.linalg.cholesky(np.eye(len(self.group_scale)) + flat.T @ flat)

    @property
    def group_sds(self) -> np.ndarray:
        return np.asarray(self.group_scale * np.linalg.norm(np.linalg.inv(self.group_factor), axis=0))

    def _unexplained(self, linear: OfSubjects) -> OfSubjects:
        """The linear terms in the group's coefficients, once the subjects are integrated out."""
        return linear - self._whitened.mT @ (self._whitened @ self.apart(self._pulled(linear)))

    def response(self, linear: OfSubjects, group_noise: OfGroup | float = 0.0) -> tuple[OfGroup, OfSubjects]:
        """The group, and the mean deviations around it in standard units, if these were the linear terms."""
        left, scale = self._unexplained(linear), self.group_scale[:, None]
        shift = solve_triangular(self.group_factor, scale * left.sum(axis=0), lower=True)
        group = scale * solve_triangular(self.group_factor, shift + group_noise, lower=True, trans="T")
        return group, self._pulled(left - self._whitened.mT @ (self._whitened @ group))

    @cached_property
    def centre(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the group, and of the deviations."""
        group, deviations = self.response(self.quadratics.linear[..., None])
        return group[..., 0], deviations[..., 0]

    def draws(
        self, group_noise: OfGroup, subject_noise: OfSubjects, tilts: OfSubjects | float = 0.0
    ) -> tuple[OfGroup, OfSubjects]:
        """The group's and the subjects' coefficients, from standard normal noise. `tilts` add to the linear terms."""
        root, linear, _ = self.quadratics
        group, deviations = self.response(linear[..., None] + tilts, group_noise)
        # Andrews' square root of each subject's covariance, which needs no large factorisation.
        explained = np.linalg.solve(self._factors + np.eye(root.shape[1]), root @ self.apart(subject_noise))
        return group, group + self.apart(deviations + subject_noise - self._pulled(self._whitened.mT @ explained))

    @property
    def log_marginal(self) -> float:
        """The log likelihood of the hyperparameters, up to a constant."""
        (group, deviations), (_, linear, lost_variance) = self.centre, self.quadratics
        fit = np.sum(linear * (group + self.people.times(deviations))) / 2
        lost = np.sum(lost_variance * np.log(np.where(self.spreads > 0, self.spreads, 1.0)))
        return float(fit + lost - _log_determinant(self._factors) - _log_determinant(self.group_factor))

    def marginal_slopes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Its derivatives by the group's log prior sds, by each subject's, and by their covariance before scaling."""
        group, whitened, people = self.centre[0], self._whitened, self.people
        group_root = np.linalg.inv(self.group_factor).T
        through_group = whitened @ (self.group_scale[:, None] * group_root)
        narrowed = whitened - through_group @ through_group.mT @ whitened
        left = (self._unexplained(self.quadratics.linear[..., None]) - whitened.mT @ (whitened @ group[:, None])).mT
        # The slope by a subject's covariance is half of first' second.
        first, second = np.concatenate([left, whitened], axis=1), np.concatenate([left, -narrowed], axis=1)
        of_people = np.sum(people.times(people.transposed_times(first)) * second, axis=1)
        by_covariance = np.tensordot(people.scaled(first), people.scaled(second), ([0, 1], [0, 1])) / 2
        of_group = (group / self.group_scale) ** 2 + np.sum(group_root**2, axis=1) - 1
        return of_group, of_people + self.quadratics.lost_variance, by_covariance
