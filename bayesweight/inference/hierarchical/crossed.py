"""The normal posterior of crossed effects, given a quadratic in each subject's coefficients and offsets.

Subjects and their group are integrated out in closed form. The precision that is left for the levels is diagonal but
for the directions that the weighting model can mimic, which are found by subspace iteration (Halko, Martinsson &
Tropp, 2011). So the cost grows with the observations, and not with the square of the levels. See docs/pooling.md.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.optimize import minimize

from bayesweight.arrays import Array, namespace
from bayesweight.inference.hierarchical.conjugate import Conditional, OfSubjects
from bayesweight.modeling.spec import Spec

_MOST_DIRECTIONS = 96
_STRIDE = 0.7  # The most that a round moves an sd, in standard units: a quadratic holds only nearby.
Levels = Int[Array, "effect subject observation"]  # Among those of all effects; -1 where an observation has none.


class Coupling(NamedTuple):
    """An observation's log likelihood gains a (slope - curvature a / 2 - cross . u), with an offset a."""

    slope: Float[np.ndarray, "subject observation"]
    curvature: Float[np.ndarray, "subject observation"]
    cross: Float[np.ndarray, "subject observation coefficient"]


class Tilt(NamedTuple):
    """What a change in the levels' values does to each subject's linear term, and to the group's mean."""

    linear: Float[Array, "subject coefficient"]
    group: Float[Array, " coefficient"]


def offsets_of(levels: Levels, values: Array) -> Array:
    """(subject, observation, ...), from (level, ...)."""
    return namespace(values).concatenate([values, 0 * values[:1]])[levels].sum(axis=0)


def by_effect(spec: Spec, values: Array) -> dict[str, Array]:
    """The last axis, which is over all levels, in a part for each effect."""
    ends = np.cumsum(list(spec.crossed_levels.values()), dtype=int)
    return {own.name: values[..., end - count : end] for (own, count), end in zip(spec.crossed_levels.items(), ends)}


def _prior_precision(spec: Spec, scales: Array) -> Array:
    xp, effects = namespace(scales), enumerate(spec.crossed_levels.items())
    return xp.concatenate([xp.ones(count) / own.covariance.sd(scales[at, None]) ** 2 for at, (own, count) in effects])


class CrossedFit(NamedTuple):
    """It is exact, in the directions that it keeps, under the sds for which it was found."""

    held: Float[Array, " level"]  # The values at which the subjects' quadratics are.
    mean: Float[Array, " level"]  # Under `prior`, which is the precision that those sds give.
    prior: Float[Array, " level"]
    diagonal: Float[Array, " level"]  # The likelihood's precision, were everything else known.
    directions: Float[Array, "level direction"]
    informed: Float[Array, " direction"]  # What is left of that precision along each.
    scales: Float[Array, " effect"]  # The best sds, in standard units.
    scale_sds: Float[Array, " effect"]
    levels: Levels
    cross: Float[Array, "subject observation coefficient"]
    group_response: Float[Array, "coefficient level"]

    @property
    def size(self) -> int:
        return len(self.scales) + len(self.held)

    def _covariance(self, prior: Array) -> tuple[Array, Array]:
        """Each level's variance were all else known, and the factor by which each direction's is greater."""
        squares = self.directions**2
        return 1 / (self.diagonal + prior), (self.diagonal + prior) @ squares / (self.informed + prior @ squares)

    def _stretched(self, vector: Array, factors: Array) -> Array:
        return vector + self.directions @ ((factors - 1) * (vector @ self.directions))

    def solve(self, prior: Array, vector: Array) -> Array:
        """The posterior covariance, under this prior precision, times a vector."""
        variances, widening = self._covariance(prior)
        return variances**0.5 * self._stretched(variances**0.5 * vector, widening)

    def place(self, spec: Spec, scales: Array, noise: Array) -> tuple[Array, Array]:
        """The levels' values from standard normal noise, and the log Jacobian."""
        prior, xp = _prior_precision(spec, scales), namespace(noise)
        variances, widening = self._covariance(prior)
        mean = self.mean + self.solve(prior, (self.prior - prior) * self.mean)
        log_jacobian = (xp.log(variances).sum() + xp.log(widening).sum()) / 2
        return mean + variances**0.5 * self._stretched(noise, widening**0.5), log_jacobian

    def scale_energy(self, spec: Spec, scales: np.ndarray) -> float:
        """Minus the log posterior of the sds, with the values integrated out."""
        prior = _prior_precision(spec, scales)
        values, log_volume = self.place(spec, scales, np.zeros(len(prior)))
        fit = values @ ((self.prior - prior) * self.mean)
        return float(scales @ scales / 2 - fit / 2 - log_volume - np.log(prior).sum() / 2)

    def centre(self, spec: Spec) -> np.ndarray:
        return np.asarray(self.place(spec, self.scales, np.zeros(len(self.held)))[0])

    def tilt(self, values: Array) -> Tilt:
        change = values - self.held
        linear = -(self.cross * offsets_of(self.levels, change)[..., None]).sum(axis=1)
        return Tilt(linear, self.group_response @ change)

    def tilts(self, values: Float[np.ndarray, "level column"]) -> OfSubjects:
        return np.asarray(-self.cross.mT @ offsets_of(self.levels, values - self.held[:, None]))


def fit_crossed(
    spec: Spec,
    conditional: Conditional,
    coupling: Coupling,
    levels: Levels,
    held: np.ndarray,
    scales: np.ndarray,
    last: CrossedFit | None,
) -> CrossedFit:
    """The subjects' quadratics in `conditional` are at the values `held`. The search starts at `scales`."""
    effect, observation = np.nonzero((flat := np.reshape(levels, (len(levels), -1))) >= 0)
    entries = np.ones(len(effect)), (flat[effect, observation], observation)
    meets = sparse.csr_array(entries, (len(held), flat.shape[1]))
    prior, diagonal = _prior_precision(spec, scales), meets @ coupling.curvature.ravel()
    widths = (diagonal + prior)[:, None] ** -0.5

    def pull(offsets: np.ndarray | float, group: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """By how much these lower the slope of the log likelihood along each level."""
        each = coupling.curvature[..., None] * offsets + coupling.cross @ (group + conditional.apart(deviations))
        return np.asarray(meets @ each.reshape(flat.shape[1], -1))

    def mimicked(vectors: np.ndarray) -> np.ndarray:
        """The share of the precision that integrating out the subjects takes away, as a linear map."""
        offsets = np.asarray(offsets_of(levels, widths * vectors))
        left = pull(offsets, *conditional.response(-coupling.cross.mT @ offsets))
        return vectors - widths * (left + prior[:, None] * widths * vectors)

    basis = last.directions if last else np.random.default_rng(0).standard_normal((len(held), _MOST_DIRECTIONS))
    basis = np.eye(len(held)) if len(held) <= _MOST_DIRECTIONS else np.linalg.qr(mimicked(np.asarray(basis))).Q
    shares, turn = np.linalg.eigh(basis.T @ mimicked(basis))
    directions = basis @ turn
    informed = np.maximum((1 - shares) * ((diagonal + prior) @ directions**2) - prior @ directions**2, 0)

    group_root, deviations = conditional.response(np.zeros((len(coupling.cross), spec.size, 1)), np.eye(spec.size))
    response = -group_root @ pull(0.0, group_root, deviations).T
    found = CrossedFit(
        held, held, prior, diagonal, directions, informed, scales, scales, levels, coupling.cross, response
    )
    at_centre = (np.asarray(own)[..., None] for own in (offsets_of(levels, held), *conditional.centre))
    slope = meets @ coupling.slope.ravel() - pull(*at_centre)[:, 0] - prior * held
    return _with_best_scales(spec, found._replace(mean=held + found.solve(prior, slope)))


def _with_best_scales(spec: Spec, fit: CrossedFit) -> CrossedFit:
    def energy(scales: np.ndarray) -> float:
        return fit.scale_energy(spec, scales)

    best = minimize(energy, fit.scales, bounds=[(own - _STRIDE, own + _STRIDE) for own in fit.scales]).x
    bends = [
        (energy(best + step) + energy(best - step) - 2 * energy(best)) / 0.1**2 for step in 0.1 * np.eye(len(best))
    ]
    return fit._replace(scales=best, scale_sds=np.maximum(bends, 1) ** -0.5)
