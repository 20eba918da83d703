"""Finding a subject's posterior mode, and the curvature there. The prior is N(0, I) throughout."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from bayesweight import runtime
from bayesweight.inference.workers import advance
from bayesweight.modeling.density import subject_energy
from bayesweight.modeling.spec import Spec
from bayesweight.parameters import Array, Params

Energy: TypeAlias = Callable[[np.ndarray], tuple[float, np.ndarray]]
_STEP = 1e-5
_UNINFORMED = 0.1


class Information(NamedTuple):
    """The likelihood's curvature, by eigenvalue (ascending) and eigenvector."""

    values: np.ndarray
    vectors: np.ndarray

    @property
    def clipped(self) -> np.ndarray:
        # Where the likelihood bends the wrong way, the posterior is taken to be as wide as the prior.
        return np.maximum(self.values, 0)

    @property
    def root_covariance(self) -> np.ndarray:
        return self.vectors / np.sqrt(1 + self.clipped)

    @property
    def degrees_of_freedom(self) -> float:
        return float(np.sum(self.clipped / (1 + self.clipped)))

    def remaining_gain(self, gradient: np.ndarray) -> float:
        """The nats that one more Newton step promises."""
        return float(np.sum((gradient @ self.root_covariance) ** 2) / 2)


def _value_and_gradient(spec: Spec, z: Array, data: Params, mean: Array, scale: Array) -> Array:
    value, gradient = jax.value_and_grad(subject_energy, argnums=1)(spec, z, data, mean, scale)
    return jnp.concatenate([value[None], gradient])


def energy_of(spec: Spec, data: Params, mean: np.ndarray, scale: np.ndarray) -> Energy:
    args = jax.device_put((data, mean, scale))
    program = runtime.compiled(_value_and_gradient, spec, mean, *args)

    def energy(z: np.ndarray) -> tuple[float, np.ndarray]:
        advance()
        result = np.asarray(program(z, *args))
        return (result[0], result[1:]) if np.isfinite(result).all() else (np.inf, np.zeros_like(z))

    return energy


def descend(
    energy: Energy, start: np.ndarray, root: np.ndarray, tolerance: float = 1e-4
) -> tuple[float, np.ndarray]:
    """L-BFGS in the coordinates that `root`, a guess at the root covariance, makes round."""

    def rounded(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = energy(start + root @ x)
        return min(value, 1e12), gradient @ root

    size = min(abs(energy(start)[0]), 1e6) + 1
    options = {"maxcor": 40, "maxfun": 1500, "ftol": tolerance / size, "gtol": 0.003}
    found = minimize(rounded, np.zeros(root.shape[1]), jac=True, method="L-BFGS-B", options=options)
    return (found.fun if found.fun < 1e12 else np.inf), start + root @ found.x


def information(
    energy: Energy, z: np.ndarray, free: np.ndarray, nearby: Information | None = None
) -> tuple[np.ndarray, Information]:
    """The gradient at `z`, and the curvature by differences of gradients.

    Differences cost no more than forward-mode derivatives would, and need nothing else compiled.
    Given the curvature of much the same data `nearby`, only its informed directions are measured anew.
    """
    basis = np.eye(len(z)) if nearby is None else nearby.vectors
    known = np.zeros(len(z)) if nearby is None else nearby.values
    measured = free if nearby is None else np.abs(known) > _UNINFORMED
    gradient = energy(z)[1]
    changes = [(energy(z + _STEP * step)[1] - gradient) / _STEP - step for step in basis.T[measured]]
    matrix = np.diag(known)
    rows = np.reshape(changes, (-1, len(z))) @ basis
    matrix[measured], matrix[:, measured] = rows, rows.T
    matrix[np.ix_(measured, measured)] = (rows[:, measured] + rows[:, measured].T) / 2
    values, vectors = np.linalg.eigh(matrix)
    return gradient, Information(values, basis @ vectors)
