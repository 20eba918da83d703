"""Coordinates in which a pooled posterior is nearly N(0, I), whatever the hyperparameters.

When a spread changes, directions that the data pin down should stay put (centred), and the rest should
scale with it (non-centred). So each subject gets a fixed basis, and each basis vector the width that it
has under the current spreads. The closed form would do this exactly, at twice the likelihood's cost.
A subject's roughness changes far more than a spread does, and is followed as in a separate fit.
Any such map leaves the posterior itself exact. This is partial non-centring (Papaspiliopoulos et al., 2007).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array, batch_times, batch_transposed_times, stacked_records
from bayesweight.inference.hierarchical.conjugate import Conditional, Quadratics, hyper_parts
from bayesweight.inference.hierarchical.crossed import Tilt
from bayesweight.inference.hierarchical.exact_whitening import MOST_COEFFICIENTS, ExactWhitening
from bayesweight.inference.hierarchical.hyperparameters import HyperRoot
from bayesweight.inference.optimisation.coordinates import Detail, details_of, rescaled
from bayesweight.modeling.roughness import fine_terms, group_roughness, log_roughness
from bayesweight.modeling.spec import Spec

_STEP = 1e-3


class Whitening(NamedTuple):
    hyper: Array
    hyper_root: HyperRoot
    group: Array
    group_basis: Array
    group_drift: Array  # The change in the group's mean, by the hyperparameters' coordinates.
    group_widening: Array  # The change in the log width of each of its basis vectors.
    spread: Array
    spreads: Array  # Each subject's, with their roughness.
    deviations: Array
    bases: Array
    squared_bases: Array  # A row for each coefficient.
    roots: Array
    fine: Array  # A row for each curve that learns its roughness.
    details: tuple[Detail, ...]  # Each field has a leading axis of subjects.

    @property
    def size(self) -> int:
        return len(self.hyper) + self.group.size + self.deviations.size

    def noise_for(self, spec: Spec, deviations: np.ndarray) -> np.ndarray:
        """The change in each subject's coordinates that makes this change in their deviation."""
        return np.linalg.solve(self.bases, deviations[..., None])[..., 0]

    def sites(self, spec: Spec, hyper_noise: Array, x: Array, tilt: Tilt | None) -> tuple[dict[str, Array], Array]:
        """The pooled model's sites, and the log Jacobian of the map up to a constant."""
        hyper, rougher = hyper_parts(spec, self.hyper + self.hyper_root.times(hyper_noise))
        noise, log_widths = x.reshape(-1, spec.size), hyper_noise[: len(hyper)] @ self.group_widening
        shift = hyper_noise[: len(hyper)] @ self.group_drift + self.group_basis @ (jnp.exp(log_widths) * noise[0])
        shift += tilt.group if tilt else 0.0
        people = spec.people.covariance.root(hyper)
        spread, varies = people.sd, self.spread > 0
        narrowing = jnp.where(varies, self.spread / jnp.where(varies, spread, 1.0), 1.0)
        # Fine terms follow their spread along with their roughness, which often moves the other way.
        widening = -self.fine @ jnp.log(narrowing) / self.fine.sum(axis=1)
        stiffening = (narrowing * jnp.exp(widening @ self.fine)) ** 2 - 1
        variances = 1 / (1 + (stiffening @ self.squared_bases).reshape(self.deviations.shape))
        pull = -self.spreads * batch_transposed_times(self.roots, self.roots @ shift) - stiffening * self.deviations
        pull += self.spreads * tilt.linear if tilt else 0.0
        mean, scatter = variances * batch_transposed_times(self.bases, pull), jnp.sqrt(variances) * noise[1:]
        values = self.deviations + batch_times(self.bases, mean + scatter)
        log_jacobian = log_widths.sum() + jnp.log(variances).sum() / 2 + len(values) * jnp.log(narrowing).sum()
        if self.details:
            change = _log_roughness(spec, hyper, rougher) - _log_roughness(spec, *hyper_parts(spec, self.hyper))
            values, of_details = jax.vmap(rescaled)(
                self.details, change + widening, values, batch_times(self.bases, scatter)
            )
            values = values * jnp.exp(-change @ self.fine)
            log_jacobian += of_details.sum() - jnp.sum(change @ self.fine)
        deviation, of_each = people.decorrelated(values * narrowing)
        sites = {"hyper": hyper, "roughness": rougher, "group": self.group + shift, "deviation": deviation}
        return sites, log_jacobian + len(values) * of_each


def _log_roughness(spec: Spec, hyper: Array, rougher: Array) -> Array:
    return log_roughness(group_roughness(spec, hyper) + rougher)


def _basis(factor: np.ndarray) -> np.ndarray:
    """A root of the covariance (factor factor')^-1 whose vectors each keep to neighbouring coefficients.

    Neighbours share their hyperparameters, so such vectors stay nearly independent when those change.
    """
    root = np.linalg.inv(factor).T
    return root @ np.linalg.eigh((root.T * np.linspace(1, 2, len(root))) @ root).eigenvectors


def whiten(spec: Spec, hyper: np.ndarray, hyper_root: HyperRoot, quadratics: Quadratics) -> Whitening | ExactWhitening:
    own = np.sum(spec.coefficients_of(lambda block: not block.of_visit))
    if (own <= MOST_COEFFICIENTS and own * spec.visits <= 2 * MOST_COEFFICIENTS) or spec.binary:
        return ExactWhitening.of(spec, hyper, hyper_root, quadratics)
    here = Conditional.of(spec, hyper, quadratics)
    (group, deviations), fine = here.centre, fine_terms(spec, pooled=True)
    group_basis, drift, widening = here.group_scale[:, None] * _basis(here.group_factor), [], []
    for step in _STEP * hyper_root.of_group.T:
        near = Conditional.of(spec, hyper + step, quadratics)
        drift.append((near.centre[0] - group) / _STEP)
        lengths = np.linalg.norm(near.group_factor.T @ (group_basis / near.group_scale[:, None]), axis=0)
        widening.append(-np.log(lengths) / _STEP)
    scaled = quadratics.root * here.spreads[:, None]
    bases = [_basis(np.linalg.cholesky(np.eye(spec.size) + own.T @ own)) for own in scaled]
    details = () if fine is None else stacked_records([tuple(details_of(own @ own.T, fine)) for own in bases])
    of_group = (group, group_basis, np.array(drift), np.array(widening))
    return Whitening(
        hyper,
        hyper_root,
        *of_group,
        here.people.sd,
        here.spreads,
        here.people.correlated(deviations),
        np.array(bases),
        np.hstack(bases) ** 2,
        quadratics.root,
        np.zeros((0, spec.size)) if fine is None else fine,
        details,
    )
