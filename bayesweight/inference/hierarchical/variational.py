"""A hierarchy of choices, approximated by natural-gradient variational inference (Khan & Lin, 2017).

A chooser's mode is a poor guide. It favours someone so sharp that they fit their own noise, and crossed effects can
then undo the harm. So each subject's quadratic has the slope of their log likelihood averaged over the current normal,
and not that at its peak. Its curvature is the empirical Fisher information (Khan et al., 2018).
"""

from collections.abc import Sequence
from functools import partial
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
from bayesweight.inference.hierarchical import conjugate
from bayesweight.inference.hierarchical.approximation import Approximation, Subjects
from bayesweight.inference.hierarchical.conjugate import Conditional, Quadratics
from bayesweight.inference.hierarchical.crossed import Coupling, CrossedFit, by_effect, fit_crossed, offsets_of
from bayesweight.inference.optimisation.adequacy import MOST_MISFIT
from bayesweight.inference.optimisation.laplace import Optimum
from bayesweight.inference.posterior import Unit
from bayesweight.modeling.density import observation_log_probabilities, single
from bayesweight.modeling.hierarchy import Batch, batches
from bayesweight.modeling.packed import UnitTrials
from bayesweight.modeling.spec import Spec

_AT_ONCE = 16  # Subjects in a job.
_PAIRS = 4  # Of mirrored draws, for each subject in each round.
_SHARED_PAIRS = 16  # Each subject takes some of these, so that one draw of the group does not sway them all alike.
_LEAST_ROUNDS, _MOST_ROUNDS = 12, 60
_CONVERGED = 0.25  # How far the last few rounds may have moved the group, in posterior sd (rms).


class Scores(NamedTuple):
    """Derivatives of the log likelihood, by a subject's coefficients and by their observations' offsets."""

    log_likelihood: Float[Array, "subject draw"]
    slopes: Float[Array, "subject draw coefficient"]
    offset_slopes: Float[Array, "subject draw observation"]
    # Of each observation at the first pair of draws, times the root of its count. Its offset's comes last.
    each: Float[Array, "subject pair observation coefficient+1"]


class Terms(NamedTuple):
    """Each subject's quadratic, in the form in which two of them are averaged."""

    linear: Float[np.ndarray, "subject coefficient"]  # With no offsets.
    curvature: Float[np.ndarray, "subject coefficient coefficient"]
    coupling: Coupling
    lost_variance: Float[np.ndarray, " coefficient"]

    def quadratics(self, offsets: np.ndarray) -> Quadratics:
        root = np.linalg.cholesky(self.curvature + 1e-6 * np.eye(self.linear.shape[1])).mT
        return Quadratics(root, self.linear - batch_transposed_times(self.coupling.cross, offsets), self.lost_variance)


class Draws(NamedTuple):
    """Mirrored pairs, and then the centre."""

    group: Float[np.ndarray, "subject draw coefficient"]
    subjects: Float[np.ndarray, "subject draw coefficient"]
    offsets: Float[np.ndarray, "subject draw observation"]


def _scores(spec: Spec, subjects: Array, offsets: Array, trials: UnitTrials) -> Scores:
    def of_subject(draws: Array, offsets: Array, data: UnitTrials) -> Scores:
        counts, shaped = ravel_pytree(data.counts)

        def each(coefficients: Array, own: Array) -> Array:
            return ravel_pytree(observation_log_probabilities(spec, coefficients, data.with_offsets(shaped(own))))[0]

        def by_observation(coefficients: Array, own: Array) -> Array:
            found = jax.jacfwd(lambda both: each(both[:-1], own + both[-1]))(jnp.append(coefficients, 0.0))
            return jnp.sqrt(counts)[:, None] * found

        values, slopes = jax.vmap(jax.value_and_grad(lambda *at: counts @ each(*at), (0, 1)))(draws, offsets)
        return Scores(values, *slopes, jax.vmap(by_observation)(draws[:2], offsets[:2]))

    return jax.lax.map(lambda own: of_subject(*own), (subjects, offsets, trials))


def _score_job(spec: Spec, subjects: np.ndarray, offsets: np.ndarray, trials: UnitTrials) -> Scores:
    """Padded with more observations, to as many as the study's largest subject has."""
    size = _observations(trials.counts).shape[1]
    arguments = subjects, offsets[..., :size], trials
    found = runtime.run(_scores, spec, *single(arguments))
    if not all(np.isfinite(own).all() for own in found):  # Float32 is several times faster, but can overflow.
        found = runtime.run(_scores, spec, *arguments)
    more = offsets.shape[-1] - size
    return found._replace(
        offset_slopes=np.pad(found.offset_slopes, [(0, 0), (0, 0), (0, more)]),
        each=np.pad(found.each, [(0, 0), (0, 0), (0, more), (0, 0)]),
    )


def _observations(arrays: Any) -> np.ndarray:
    """(subject, observation), from arrays that are shaped as a batch's counts."""
    return np.hstack([np.reshape(own, (len(own), -1)) for own in jax.tree.leaves(arrays)])


def _levels(spec: Spec, groups: Sequence[Batch]) -> np.ndarray:
    shape = sum(len(own.members) for own in groups), max(_observations(own.data.counts).shape[1] for own in groups)
    found, numbers = np.full((len(spec.crossed_levels), *shape), -1), by_effect(spec, np.arange(sum(spec.level_counts)))
    for index, name in enumerate(numbers):
        for members, data in groups:
            own = _observations(data.levels_of(name))
            found[index, members, : own.shape[1]] = np.append(numbers[name], -1)[own]
    return found


def _first_terms(subjects: int, observations: int, size: int, optima: Sequence[Optimum]) -> Terms:
    """Flat, or else those at each subject's own mode, where the likelihood's slope is z itself."""
    curvature, linear = np.zeros((subjects, size, size)), np.zeros((subjects, size))
    for index, own in enumerate(optima):
        curvature[index] = own.curvature._replace(values=own.curvature.clipped).matrix
        linear[index] = own.z + curvature[index] @ own.z
    coupling = Coupling(*np.zeros((2, subjects, observations)), np.zeros((subjects, observations, size)))
    return Terms(linear, curvature, coupling, np.zeros(size))


def _drawn(
    spec: Spec,
    normal: Conditional,
    crossed: CrossedFit | None,
    shape: tuple[int, ...],
    reach: float,
    rng: np.random.Generator,
) -> Draws:
    """`shape` is (subject, observation). The noise is `reach` times the posterior's."""

    def noise(*leading: int) -> np.ndarray:
        half = reach * rng.standard_normal((*leading, _SHARED_PAIRS))
        return np.concatenate([half, -half, 0 * half[..., :1]], axis=-1)

    offsets, tilts = np.zeros((*shape, 2 * _SHARED_PAIRS + 1)), np.zeros(1)
    if crossed:
        values = np.transpose([crossed.place(spec, crossed.scales, own)[0] for own in noise(len(crossed.held)).T])
        offsets, tilts = np.asarray(offsets_of(crossed.levels, values)), crossed.tilts(values)
    group, subjects = normal.draws(noise(spec.size), noise(shape[0], spec.size), tilts)
    pairs = (np.arange(shape[0])[:, None] + np.arange(_PAIRS)) % _SHARED_PAIRS
    chosen = np.c_[np.stack([pairs, pairs + _SHARED_PAIRS], axis=-1).reshape(shape[0], -1), np.full(shape[0], -1)]
    return Draws(group.T[chosen], *(np.take_along_axis(own.mT, chosen[..., None], 1) for own in (subjects, offsets)))


def _measured(draws: Draws, scores: Scores) -> Terms:
    each = np.concatenate(np.moveaxis(scores.each, 1, 0), axis=1).astype(float) / np.sqrt(2)
    own, of_offset = (np.asarray(part, float) for part in (scores.each[..., :-1], scores.each[..., -1:]))
    curvature = each[..., :-1].mT @ each[..., :-1]
    cross, bend = np.mean(own * of_offset, axis=1), np.mean(of_offset[..., 0] ** 2, axis=1)
    centre, offsets = draws.subjects[:, -1], draws.offsets[:, -1]
    linear = (
        scores.slopes[:, :-1].mean(axis=1) + batch_times(curvature, centre) + batch_transposed_times(cross, offsets)
    )
    slope = scores.offset_slopes[:, :-1].mean(axis=1) + bend * offsets + batch_times(cross, centre)
    return Terms(linear, curvature, Coupling(slope, bend, cross), np.zeros(len(centre[0])))


def _misfit(terms: Terms, spread: np.ndarray, draws: Draws, scores: Scores) -> tuple[np.ndarray, np.ndarray]:
    """How far the slope that the quadratic misses at each draw would move its subject; and each one's variances.

    Both are in units of the spread.
    """
    expected = terms.linear[:, None] - draws.subjects @ terms.curvature - draws.offsets @ terms.coupling.cross
    covariance = np.linalg.inv(np.eye(len(spread)) + spread[:, None] * terms.curvature * spread)
    return (spread * (scores.slopes - expected))[:, :-1] @ covariance, np.diagonal(covariance, axis1=1, axis2=2)


def _scored(
    spec: Spec, parts: Sequence[Batch], draws: Draws, units: Sequence[Unit], runner: Runner, label: str
) -> Scores:
    jobs = [(spec, draws.subjects[members], draws.offsets[members], data) for members, data in parts]
    order = np.unique(np.concatenate([part.members for part in parts]), return_index=True)[1]
    scores: Scores = rows_of(concatenated(runner.map(_score_job, jobs, label)), order)
    finite = np.isfinite(_observations(scores)).all(axis=1)
    if labels := [unit.label for unit, sound in zip(units, finite) if not sound]:
        raise BayesweightError(f"The likelihood or its gradient is not finite for {first_few(labels)}.")
    return scores


def _in_parts(groups: Sequence[Batch]) -> list[Batch]:
    """All of one size, so that one program serves studies of any number of people."""
    return [
        rows_of(batch, np.arange(start, start + _AT_ONCE) % len(batch.members))
        for batch in groups
        for start in range(0, len(batch.members), _AT_ONCE)
    ]


def variational_approximation(
    spec: Spec, units: Sequence[Unit], optima: Sequence[Optimum], runner: Runner
) -> Approximation:
    """It starts from the subjects' separate `optima`, if there are any. The seed plays no part."""
    groups, rng = batches(spec, [unit.data for unit in units]), np.random.default_rng(0)
    levels, parts = _levels(spec, groups), _in_parts(groups)
    terms = _first_terms(*levels.shape[1:], spec.size, optima)
    hyper, values, crossed = np.zeros(len(spec.hyperparameters)), np.zeros(sum(spec.level_counts)), None
    path: list[np.ndarray] = []
    for count in range(_MOST_ROUNDS):
        quadratics = terms.quadratics(
            np.asarray(offsets_of(levels, values)) if len(values) else 0 * terms.coupling.slope
        )
        if count > 1:
            hyper = conjugate.best_hyper(spec, hyper, quadratics, 3)
        normal = Conditional.of(spec, hyper, quadratics)
        if len(values):
            crossed = fit_crossed(spec, normal, terms.coupling, levels, values, crossed if count > 2 else None)
            values = crossed.centre(spec)
        # The first quadratics are so flat that their draws would be all over the prior.
        draws = _drawn(spec, normal, crossed, levels.shape[1:], min(0.25 * (count + 1), 1), rng)
        scores = _scored(spec, parts, draws, units, runner, f"Pooling, round {count + 1}")
        misfit, variances = _misfit(terms, normal.spread, draws, scores)
        path.append(group := draws.group[0, -1])
        moved = ((group - path[max(count - 3, 0)]) / normal.group_scale) @ normal.group_factor
        converged = count >= _LEAST_ROUNDS and np.sqrt(np.mean(moved**2)) < _CONVERGED
        if converged:
            break
        deviations = (draws.subjects - draws.group) / np.where(normal.spread > 0, normal.spread, np.inf)
        lost = np.mean(misfit * (deviations[:, :-1] - deviations[:, -1:]), axis=1).sum(axis=0) * (count > 2)
        share = 1.0 if not count and not optima else max(0.5 * min(8 / (count + 1), 1), 0.1)
        new = _measured(draws, scores)._replace(lost_variance=lost)
        terms = jax.tree.map(partial(_towards, share), terms, new)
    scalars = [block.start for block in spec.free if not block.parameter.terms]
    near_normal = np.all((np.median(np.abs(misfit), axis=1) / np.sqrt(variances))[:, scalars] < MOST_MISFIT, axis=1)
    centre, edf = draws.subjects[:, -1], np.sum(1 - variances, axis=1)
    fitted = np.asarray(scores.log_likelihood[:, -1], float)
    subjects = Subjects(centre, fitted, edf, np.ones(len(units), bool), near_normal, 0 * centre)
    root = conjugate.hyper_root(spec, hyper, quadratics)
    return Approximation(hyper, root, group, quadratics, bool(converged), subjects, crossed)


def _towards(share: float, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    return old + share * (new - old)
