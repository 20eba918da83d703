"""The pooled posterior in closed form, given a quadratic in place of each subject's log likelihood.

It gives the marginal likelihood of the hyperparameters, and maps standard normal noise to the group
and its subjects.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

from bayesweight.inference.optimisation.optimiser import STEP, Information
from bayesweight.modeling.hierarchy import scales
from bayesweight.modeling.spec import Spec

# Several draws, or several linear terms, are worked out at once along the last axis.
OfGroup = Float[np.ndarray, "coefficient column"]
OfSubjects = Float[np.ndarray, "subject coefficient column"]


class Quadratics(NamedTuple):
    """Subject i's log likelihood is about linear[i] . u - |root[i] u|^2 / 2, with `root` of low rank.

    That form drops curvature of the wrong sign, which would bias the spreads downwards. `lost_variance`
    is the posterior variance so lost, summed over subjects, in units of the spread.
    """

    root: Float[np.ndarray, "subject rank coefficient"]
    linear: Float[np.ndarray, "subject coefficient"]
    lost_variance: Float[np.ndarray, " coefficient"]


def _log_determinant(factors: np.ndarray) -> float:
    return float(np.log(np.diagonal(factors, axis1=-2, axis2=-1)).sum())


@dataclass(frozen=True)
class Conditional:
    """The posterior given the hyperparameters. The symbols are those of docs/pooling.md."""

    quadratics: Quadratics
    group_scale: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, spec: Spec, hyper: np.ndarray, quadratics: Quadratics) -> "Conditional":
        return cls(quadratics, *map(np.asarray, scales(spec, hyper)))

    @cached_property
    def _factors(self) -> np.ndarray:
        scaled = self.quadratics.root * self.spread
        return np.linalg.cholesky(np.eye(scaled.shape[1]) + scaled @ scaled.mT)

    @cached_property
    def _whitened(self) -> np.ndarray:
        return np.linalg.inv(self._factors) @ self.quadratics.root

    @cached_property
    def group_factor(self) -> np.ndarray:
        flat = self._whitened.reshape(-1, len(self.spread)) * self.group_scale
        return np.linalg.cholesky(np.eye(len(self.spread)) + flat.T @ flat)

    @property
    def group_sds(self) -> np.ndarray:
        return np.asarray(self.group_scale * np.linalg.norm(np.linalg.inv(self.group_factor), axis=0))

    def _unexplained(self, linear: OfSubjects) -> OfSubjects:
        """The linear terms in the group's coefficients, once the subjects are integrated out."""
        return linear - self._whitened.mT @ (self._whitened @ (self.spread[:, None] ** 2 * linear))

    def response(self, linear: OfSubjects, group_noise: OfGroup | float = 0.0) -> tuple[OfGroup, OfSubjects]:
        """The group, and the mean deviations around it in units of the spread, if these were the linear terms."""
        left, scale = self._unexplained(linear), self.group_scale[:, None]
        shift = solve_triangular(self.group_factor, scale * left.sum(axis=0), lower=True)
        group = scale * solve_triangular(self.group_factor, shift + group_noise, lower=True, trans="T")
        return group, self.spread[:, None] * (left - self._whitened.mT @ (self._whitened @ group))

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
        spread = self.spread[:, None]
        # Andrews' square root of each subject's covariance, which needs no large factorisation.
        explained = np.linalg.solve(self._factors + np.eye(root.shape[1]), root @ (spread * subject_noise))
        return group, group + spread * (deviations + subject_noise - spread * (self._whitened.mT @ explained))

    @property
    def log_marginal(self) -> float:
        """The log likelihood of the hyperparameters, up to a constant."""
        (group, deviations), (_, linear, lost_variance) = self.centre, self.quadratics
        fit = np.sum(linear * (group + self.spread * deviations)) / 2
        lost = lost_variance @ np.log(np.where(self.spread > 0, self.spread, 1.0))
        return float(fit + lost - _log_determinant(self._factors) - _log_determinant(self.group_factor))

    @property
    def marginal_slopes(self) -> np.ndarray:
        """Its derivatives by the log of each prior sd, the group's first: the posterior mean square, less 1."""
        (group, deviations), whitened = self.centre, self._whitened
        group_root = np.linalg.inv(self.group_factor).T
        through_group = whitened @ (self.group_scale[:, None] * group_root)
        narrowed = np.sum(whitened * (whitened - through_group @ through_group.mT @ whitened), axis=(0, 1))
        return np.r_[
            (group / self.group_scale) ** 2 + np.sum(group_root**2, axis=1) - 1,
            np.sum(deviations**2, axis=0) - self.spread**2 * narrowed + self.quadratics.lost_variance,
        ]


def hyper_energy(spec: Spec, hyper: np.ndarray, quadratics: Quadratics) -> tuple[float, np.ndarray]:
    """Minus the log posterior of the hyperparameters, with everything else integrated out; and its gradient."""

    def log_scales(steps: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(np.hstack(scales(spec, hyper + steps)), 1e-300))

    found, steps = Conditional.of(spec, hyper, quadratics), STEP * np.eye(len(hyper))
    jacobian = (log_scales(steps) - log_scales(-steps)) / (2 * STEP)
    return float(hyper @ hyper / 2 - found.log_marginal), hyper - jacobian @ found.marginal_slopes


def best_hyper(spec: Spec, start: np.ndarray, quadratics: Quadratics, evaluations: int = 15) -> np.ndarray:
    # Every subject informs a spread, while only the group informs an amplitude or a length.
    informants = [len(quadratics.linear) if role == "spread" else 10 for _, role in spec.hyperparameters]
    unit = 1 / np.sqrt(informants)

    def energy(step: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = hyper_energy(spec, start + unit * step, quadratics)
        return value, unit * gradient

    # The quadratics hold only near where they were measured.
    bounds = [(-1 / size, 1 / size) for size in unit]
    options = {"ftol": 0, "gtol": 0.02, "maxfun": evaluations}
    return start + unit * minimize(energy, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


def hyper_root(spec: Spec, hyper: np.ndarray, quadratics: Quadratics) -> np.ndarray:
    """A root of the hyperparameters' posterior covariance."""
    steps, size = np.eye(len(hyper)), 1e-3
    here, *near = (hyper_energy(spec, point, quadratics)[1] for point in [hyper, *(hyper + size * steps)])
    curvature = (np.array(near) - here) / size - steps
    return Information.of((curvature + curvature.T) / 2).symmetric_root
