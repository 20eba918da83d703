"""The hyperparameters' marginal posterior, given the subjects' quadratics: its mode, and its width there."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import minimize

from bayesweight.arrays import Array, batch_times, namespace
from bayesweight.inference.hierarchical.conjugate import Conditional, Quadratics, hyper_parts
from bayesweight.inference.optimisation.optimiser import STEP, Information
from bayesweight.modeling.hierarchy import scales
from bayesweight.modeling.roughness import fine_terms, group_roughness, log_roughness, rough_curves
from bayesweight.modeling.spec import CORRELATION, Spec

_CURVATURE_STEP = 1e-3


class HyperRoot(NamedTuple):
    """A root of their posterior covariance. Given the group's hyperparameters, subjects' roughness is independent."""

    of_group: Float[Array, "hyper column"]  # A column for each of the group's, which the subjects' roughness follows.
    of_subjects: Float[Array, "subject curve curve"]

    @property
    def sds(self) -> np.ndarray:
        own = np.r_[np.zeros(self.of_group.shape[1]), np.linalg.norm(self.of_subjects, axis=2).ravel()]
        return np.asarray(np.hypot(np.linalg.norm(self.of_group, axis=1), own))

    def times(self, noise: Array) -> Array:
        count = self.of_group.shape[1]
        own = batch_times(self.of_subjects, noise[count:].reshape(self.of_subjects.shape[:2]))
        return self.of_group @ noise[:count] + namespace(noise).pad(own.ravel(), (count, 0))


def prior_centre(spec: Spec, subjects: int) -> np.ndarray:
    return np.zeros(len(spec.hyperparameters) + subjects * len(rough_curves(spec, pooled=True)))


def hyper_energy(spec: Spec, hyper: np.ndarray, quadratics: Quadratics) -> tuple[float, np.ndarray]:
    """Minus the log posterior of the hyperparameters, with everything else integrated out; and its gradient."""
    found, (of_group, rougher) = Conditional.of(spec, hyper, quadratics), hyper_parts(spec, hyper)
    by_group, by_people, by_covariance = found.marginal_slopes()
    by_scales, by_roughness = np.r_[by_group, by_people.sum(axis=0)], 0 * rougher
    if (fine := fine_terms(spec, pooled=True)) is not None:
        above, below = (log_roughness(group_roughness(spec, of_group) + rougher + step) for step in (STEP, -STEP))
        by_roughness = by_people @ fine.T * (above - below) / (2 * STEP)

    def tangent(points: np.ndarray) -> np.ndarray:
        """The log marginal, were it linear in the log sds, the roughness and the correlations."""
        total = np.log(np.maximum(np.hstack(scales(spec, points)), 1e-300)) @ by_scales
        total += group_roughness(spec, points) @ by_roughness.sum(axis=0)
        _, directions, factors, _ = spec.people.covariance.root(points)
        if directions is None or factors is None:
            return np.asarray(total)
        scaled = found.people.sd[:, None] * directions
        return np.asarray(total + np.sum(factors @ factors.mT * (scaled.T @ by_covariance @ scaled), axis=(1, 2)))

    steps = STEP * np.eye(len(of_group))
    slopes = (tangent(of_group + steps) - tangent(of_group - steps)) / (2 * STEP)
    return float(hyper @ hyper / 2 - found.log_marginal), hyper - np.r_[slopes, by_roughness.ravel()]


def best_hyper(spec: Spec, start: np.ndarray, quadratics: Quadratics, evaluations: int = 15) -> np.ndarray:
    # Every subject informs a spread, while only the group informs an amplitude or a length.
    of_all = ("spread", "roughness", CORRELATION)
    informants = [len(quadratics.linear) if role in of_all else 10 for _, role in spec.hyperparameters]
    unit = 1 / np.sqrt(np.pad(informants, (0, len(start) - len(informants)), constant_values=2))

    def energy(step: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = hyper_energy(spec, start + unit * step, quadratics)
        return value, unit * gradient

    # The quadratics hold only near where they were measured.
    bounds = [(-1 / size, 1 / size) for size in unit]
    options = {"ftol": 0, "gtol": 0.02, "maxfun": evaluations}
    return start + unit * minimize(energy, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


def _root(curvature: np.ndarray) -> np.ndarray:
    """Of a posterior with this curvature, of which the prior's part is the identity."""
    return Information.of((curvature + curvature.T) / 2 - np.eye(len(curvature))).symmetric_root


def hyper_root(spec: Spec, hyper: np.ndarray, quadratics: Quadratics) -> HyperRoot:
    count, (people, curves) = len(spec.hyperparameters), hyper_parts(spec, hyper)[1].shape
    # Subjects hardly affect each other's roughness, so one step serves for all.
    steps = [*np.eye(count, len(hyper)), *np.pad(np.tile(np.eye(curves), people), [(0, 0), (count, 0)])]
    here, *near = (hyper_energy(spec, hyper + _CURVATURE_STEP * step, quadratics)[1] for step in [0, *steps])
    curvature = (np.array(near) - here).T / _CURVATURE_STEP
    coupling, own = np.split(curvature[count:].reshape(people, curves, count + curves), [count], axis=2)
    roots = np.reshape([_root(block) for block in own], own.shape)
    follows = -(roots @ roots @ coupling).reshape(-1, count)
    of_group = _root(curvature[:count, :count] + curvature[count:, :count].T @ follows)
    return HyperRoot(np.vstack([of_group, follows @ of_group]), roots)
