"""The hyperparameters' marginal posterior, given the subjects' quadratics: its mode, and its width there."""

import numpy as np
from scipy.optimize import minimize

from bayesweight.inference.hierarchical.conjugate import Conditional, Quadratics
from bayesweight.inference.optimisation.optimiser import STEP, Information
from bayesweight.modeling.hierarchy import scales
from bayesweight.modeling.spec import CORRELATION, Spec


def hyper_energy(spec: Spec, hyper: np.ndarray, quadratics: Quadratics) -> tuple[float, np.ndarray]:
    """Minus the log posterior of the hyperparameters, with everything else integrated out; and its gradient."""
    found, steps = Conditional.of(spec, hyper, quadratics), STEP * np.eye(len(hyper))
    by_scales, by_covariance = found.marginal_slopes()

    def tangent(points: np.ndarray) -> np.ndarray:
        """The log marginal, were it linear in the log sds and the correlations."""
        total = np.log(np.maximum(np.hstack(scales(spec, points)), 1e-300)) @ by_scales
        _, directions, factors = spec.people.covariance.root(points)
        if directions is None or factors is None:
            return np.asarray(total)
        scaled = found.spread[:, None] * directions
        return np.asarray(total + np.sum(factors @ factors.mT * (scaled.T @ by_covariance @ scaled), axis=(1, 2)))

    slopes = (tangent(hyper + steps) - tangent(hyper - steps)) / (2 * STEP)
    return float(hyper @ hyper / 2 - found.log_marginal), hyper - slopes


def best_hyper(spec: Spec, start: np.ndarray, quadratics: Quadratics, evaluations: int = 15) -> np.ndarray:
    # Every subject informs a spread, while only the group informs an amplitude or a length.
    informants = [len(quadratics.linear) if role in ("spread", CORRELATION) else 10 for _, role in spec.hyperparameters]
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
