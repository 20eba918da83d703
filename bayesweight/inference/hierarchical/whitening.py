"""Coordinates in which a pooled posterior is nearly N(0, I), whatever the hyperparameters.

When a spread changes, directions that the data pin down should stay put (centred), and the rest should
scale with it (non-centred). So each subject gets a fixed basis, and each basis vector the width that it
has under the current spreads. The closed form would do this exactly, at twice the likelihood's cost.
Any such map leaves the posterior itself exact. This is partial non-centring (Papaspiliopoulos et al., 2007).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array, batch_times, batch_transposed_times
from bayesweight.inference.hierarchical.conjugate import Conditional, Quadratics
from bayesweight.inference.hierarchical.crossed import Tilt
from bayesweight.inference.hierarchical.exact_whitening import MOST_COEFFICIENTS, ExactWhitening
from bayesweight.modeling.spec import Spec

_STEP = 1e-3


class Whitening(NamedTuple):
    hyper: Array
    hyper_root: Array
    group: Array
    group_basis: Array
    group_drift: Array  # The change in the group's mean, by hyperparameter.
    group_widening: Array  # The change in the log width of each of its basis vectors.
    spread: Array
    deviations: Array
    bases: Array
    squared_bases: Array  # A row for each coefficient.
    roots: Array

    @property
    def size(self) -> int:
        return len(self.hyper) + self.group.size + self.deviations.size

    def noise_for(self, spec: Spec, deviations: np.ndarray) -> np.ndarray:
        """The change in each subject's coordinates that makes this change in their deviation."""
        return np.linalg.solve(self.bases, deviations[..., None])[..., 0]

    def sites(self, spec: Spec, x: Array, tilt: Tilt | None = None) -> tuple[dict[str, Array], Array]:
        """The pooled model's sites, and the log Jacobian of the map up to a constant."""
        change = self.hyper_root @ x[: len(self.hyper)]
        noise = x[len(self.hyper) :].reshape(-1, spec.size)
        log_widths = change @ self.group_widening
        shift = change @ self.group_drift + self.group_basis @ (jnp.exp(log_widths) * noise[0])
        shift += tilt.group if tilt else 0.0
        people = spec.people.covariance.root(self.hyper + change)
        spread, varies = people.sd, self.spread > 0
        narrowing = jnp.where(varies, self.spread / jnp.where(varies, spread, 1.0), 1.0)
        stiffening = narrowing**2 - 1
        variances = 1 / (1 + (stiffening @ self.squared_bases).reshape(self.deviations.shape))
        pull = -self.spread * batch_transposed_times(self.roots, self.roots @ shift) - stiffening * self.deviations
        pull += self.spread * tilt.linear if tilt else 0.0
        moved = batch_times(
            self.bases, variances * batch_transposed_times(self.bases, pull) + jnp.sqrt(variances) * noise[1:]
        )
        sites = {"hyper": self.hyper + change, "group": self.group + shift}
        log_jacobian = log_widths.sum() + jnp.log(variances).sum() / 2 + len(moved) * jnp.log(narrowing).sum()
        deviation, of_each = people.decorrelated((self.deviations + moved) * narrowing)
        return sites | {"deviation": deviation}, log_jacobian + len(moved) * of_each


def _basis(factor: np.ndarray) -> np.ndarray:
    """A root of the covariance (factor factor')^-1 whose vectors each keep to neighbouring coefficients.

    Neighbours share their hyperparameters, so such vectors stay nearly independent when those change.
    """
    root = np.linalg.inv(factor).T
    return root @ np.linalg.eigh((root.T * np.linspace(1, 2, len(root))) @ root).eigenvectors


def whiten(spec: Spec, hyper: np.ndarray, hyper_root: np.ndarray, quadratics: Quadratics) -> Whitening | ExactWhitening:
    own = np.sum(spec.coefficients_of(lambda block: not block.of_visit))
    if (own <= MOST_COEFFICIENTS and own * spec.visits <= 2 * MOST_COEFFICIENTS) or spec.binary:
        return ExactWhitening.of(spec, hyper, hyper_root, quadratics)
    here = Conditional.of(spec, hyper, quadratics)
    (group, deviations), spread = here.centre, here.spread
    group_basis, drift, widening = here.group_scale[:, None] * _basis(here.group_factor), [], []
    for step in _STEP * np.eye(len(hyper)):
        near = Conditional.of(spec, hyper + step, quadratics)
        drift.append((near.centre[0] - group) / _STEP)
        lengths = np.linalg.norm(near.group_factor.T @ (group_basis / near.group_scale[:, None]), axis=0)
        widening.append(-np.log(lengths) / _STEP)
    bases = [_basis(np.linalg.cholesky(np.eye(spec.size) + own.T @ own)) for own in quadratics.root * spread]
    of_group = (group, group_basis, np.array(drift), np.array(widening))
    return Whitening(
        hyper,
        hyper_root,
        *of_group,
        spread,
        here.people.correlated(deviations),
        np.array(bases),
        np.hstack(bases) ** 2,
        quadratics.root,
    )
