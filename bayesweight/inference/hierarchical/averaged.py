"""Each subject's log likelihood as a quadratic that holds on average over some draws, and not just at one point.

Its slope is the mean of the gradients there, and its curvature the empirical Fisher information (Khan et al., 2018).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from bayesweight.arrays import Array, batch_times, batch_transposed_times, concatenated, rows_of
from bayesweight.errors import BayesweightError, first_few
from bayesweight.execution import runtime
from bayesweight.execution.workers import Runner
from bayesweight.inference.hierarchical.conjugate import Quadratics
from bayesweight.inference.hierarchical.crossed import Coupling, by_effect, offsets_of
from bayesweight.inference.optimisation.laplace import Optimum
from bayesweight.inference.posterior import Unit
from bayesweight.modeling.density import observation_log_probabilities, single
from bayesweight.modeling.hierarchy import batches
from bayesweight.modeling.packed import UnitTrials
from bayesweight.modeling.spec import Spec

_AT_ONCE = 16  # Subjects in a job. It is always the same, so that one program serves any number of people.


class Draws(NamedTuple):
    """The last is the mean of the others."""

    subjects: Float[np.ndarray, "subject draw coefficient"]
    offsets: Float[np.ndarray, "subject draw observation"]


class Scores(NamedTuple):
    """The log likelihood at each draw, and its derivatives by the coefficients and by the observations' offsets."""

    log_likelihood: Float[Array, "subject draw"]
    slopes: Float[Array, "subject draw coefficient"]
    offset_slopes: Float[Array, "subject draw observation"]
    # Each observation's at the first draw, times the root of its count. That by its offset comes last.
    each: Float[Array, "subject observation coefficient+1"]


class Terms(NamedTuple):
    """The quadratics, in the form in which several are averaged."""

    linear: Float[np.ndarray, "subject coefficient"]  # With no offsets.
    curvature: Float[np.ndarray, "subject coefficient coefficient"]
    coupling: Coupling
    lost_variance: Float[np.ndarray, "subject coefficient"]

    @classmethod
    def of(cls, draws: Draws, scores: Scores) -> "Terms":
        own, of_offset = (np.asarray(part, float) for part in (scores.each[..., :-1], scores.each[..., -1]))
        curvature, cross, bend = own.mT @ own, own * of_offset[..., None], of_offset**2
        centre, offsets = draws.subjects[:, -1], draws.offsets[:, -1]
        linear = scores.slopes[:, :-1].mean(axis=1) + batch_times(curvature, centre)
        slope = scores.offset_slopes[:, :-1].mean(axis=1) + bend * offsets + batch_times(cross, centre)
        linear += batch_transposed_times(cross, offsets)
        return cls(np.asarray(linear), curvature, Coupling(slope, bend, cross), np.zeros(centre.shape))

    def towards(self, other: "Terms", share: float) -> "Terms":
        return Terms(*jax.tree.map(lambda old, new: old + share * (new - old), self, other))

    def quadratics(self, offsets: np.ndarray) -> Quadratics:
        root = np.linalg.cholesky(self.curvature + 1e-6 * np.eye(self.linear.shape[1])).mT
        return Quadratics(root, self.linear - batch_transposed_times(self.coupling.cross, offsets), self.lost_variance)

    def slopes(self, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        """At each draw: by the coefficients, and by the offsets."""
        slope, bend, cross = self.coupling
        own = self.linear[:, None] - draws.subjects @ self.curvature - draws.offsets @ cross
        return own, slope[:, None] - bend[:, None] * draws.offsets - draws.subjects @ cross.mT

    def covariances(self, spreads: np.ndarray) -> np.ndarray:
        """Of each subject's deviation, given all else."""
        return np.linalg.inv(np.eye(spreads.shape[1]) + spreads[..., None] * self.curvature * spreads[:, None])

    def misfit(self, spreads: np.ndarray, draws: Draws, scores: Scores) -> np.ndarray:
        """How far the slope that they miss at each draw would move that subject's deviation."""
        expected = self.slopes(draws)[0]
        return np.asarray((spreads[:, None] * (scores.slopes - expected))[:, :-1] @ self.covariances(spreads))


def _scores(spec: Spec, subjects: Array, offsets: Array, trials: UnitTrials) -> Scores:
    def of_subject(draws: Array, offsets: Array, data: Any) -> Scores:
        counts, shaped = ravel_pytree(data.counts)

        def each(coefficients: Array, own: jax.Array) -> Array:
            return ravel_pytree(observation_log_probabilities(spec, coefficients, data.with_offsets(shaped(own))))[0]

        values, slopes = jax.vmap(jax.value_and_grad(lambda *at: counts @ each(*at), (0, 1)))(draws, offsets)
        by_observation = jax.jacfwd(lambda both: each(both[:-1], offsets[0] + both[-1]))(jnp.append(draws[0], 0.0))
        return Scores(values, slopes[0], slopes[1], jnp.sqrt(counts)[:, None] * by_observation)

    return jax.lax.map(lambda own: of_subject(*own), (subjects, offsets, trials))


def _score_job(spec: Spec, draws: Draws, trials: UnitTrials) -> Scores:
    """The draws and the scores have as many observations as the study's largest subject."""
    size = _observations(trials.counts).shape[1]
    arguments, more = (draws.subjects, draws.offsets[..., :size], trials), (0, draws.offsets.shape[-1] - size)
    found: Scores = runtime.run(_scores, spec, *single(arguments))
    if not all(np.isfinite(own).all() for own in found):  # Float32 is several times faster, but can overflow.
        found = runtime.run(_scores, spec, *arguments)
    slopes, each = np.pad(found.offset_slopes, [(0, 0), (0, 0), more]), np.pad(found.each, [(0, 0), more, (0, 0)])
    return found._replace(offset_slopes=slopes, each=each)


def _observations(arrays: Any) -> np.ndarray:
    """(subject, observation), from arrays that are shaped as a batch's counts."""
    return np.hstack([np.reshape(own, (len(own), -1)) for own in jax.tree.leaves(arrays)])


class Scorer:
    """A study's trials, ready to be scored at draws."""

    def __init__(self, spec: Spec, units: Sequence[Unit], runner: Runner) -> None:
        groups = batches(spec, [unit.data for unit in units])
        self.spec, self._units, self._runner = spec, units, runner
        self._parts = [
            rows_of(batch, np.arange(start, start + _AT_ONCE) % len(batch.members))
            for batch in groups
            for start in range(0, len(batch.members), _AT_ONCE)
        ]
        self.shape = len(units), max(_observations(data.counts).shape[1] for _, data in groups)
        self.levels = np.full((len(spec.crossed_levels), *self.shape), -1)
        for index, (name, numbers) in enumerate(by_effect(spec, np.arange(sum(spec.level_counts))).items()):
            for members, data in groups:
                own = _observations(data.levels_of(name))
                self.levels[index, members, : own.shape[1]] = np.append(numbers, -1)[own]

    def offsets(self, values: np.ndarray) -> np.ndarray:
        """(subject, observation, ...), from the values of the crossed effects' levels, of which there may be none."""
        return np.asarray(offsets_of(self.levels, values))

    def quadratics(self, terms: Terms, offsets: np.ndarray) -> Quadratics:
        return terms.quadratics(offsets).with_traits(self._units)

    def first_terms(self, optima: Sequence[Optimum]) -> Terms:
        """Flat, or else those at each subject's own mode, where the likelihood's slope is z itself."""
        size = self.spec.size
        curvature, linear = np.zeros((self.shape[0], size, size)), np.zeros((self.shape[0], size))
        for index, own in enumerate(optima):
            curvature[index] = own.curvature._replace(values=own.curvature.clipped).matrix
            linear[index] = own.z + curvature[index] @ own.z
        flat = np.zeros(self.shape)
        return Terms(linear, curvature, Coupling(flat, flat, np.zeros((*self.shape, size))), np.zeros_like(linear))

    def scores(self, draws: Draws, label: str) -> Scores:
        jobs = [(self.spec, rows_of(draws, members), data) for members, data in self._parts]
        order = np.unique(np.concatenate([members for members, _ in self._parts]), return_index=True)[1]
        scores: Scores = rows_of(concatenated(self._runner.map(_score_job, jobs, label)), order)
        finite = np.isfinite(_observations(scores)).all(axis=1)
        if labels := [unit.label for unit, sound in zip(self._units, finite) if not sound]:
            raise BayesweightError(f"The likelihood or its gradient is not finite for {first_few(labels)}.")
        return scores
