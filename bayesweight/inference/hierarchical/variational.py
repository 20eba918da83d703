"""A hierarchy of choices, approximated by natural-gradient variational inference (Khan & Lin, 2017).

A chooser's mode is a poor guide. It favours someone so sharp that they fit their own noise, and crossed effects can
then undo the harm. So each round measures the subjects' quadratics on average over draws from the current normal,
moves part of the way to them, and solves that hierarchy in closed form.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayesweight.inference.hierarchical import hyperparameters
from bayesweight.inference.hierarchical.approximation import Approximation, Subjects
from bayesweight.inference.hierarchical.averaged import Draws, Scorer, Scores, Terms
from bayesweight.inference.hierarchical.conjugate import Conditional, Quadratics
from bayesweight.inference.hierarchical.crossed import CrossedFit, fit_crossed
from bayesweight.inference.optimisation.adequacy import MOST_MISFIT
from bayesweight.inference.optimisation.laplace import Optimum
from bayesweight.modeling.spec import Spec

_DRAWS = 8  # For each subject in each round.
_SHARED_PAIRS = 16  # Each subject takes some of these, so that one draw of the group does not sway them all alike.
_LEAST_BOLD_ROUNDS, _MOST_BOLD_ROUNDS = 18, 200  # After the bold ones, steps shrink to average out the noise.
_DRIFT = 1.0  # Bold rounds go on while any of the group's coefficients drifts by more posterior sd than this.
_REMEMBERED = 90  # Rounds. A drift that has ended should not count for ever.
_CALM_ROUNDS = 6  # The least that follow the bold ones.
_EARLY_ROUNDS = 6  # Until the subjects have had time to move apart, every sd would look like 0.
_STRIDE = 0.5  # The most that a round moves any coefficient.
_CONVERGED = 0.25  # How far the last three rounds may have moved the group, in posterior sd (rms).


def _drawn(
    scorer: Scorer, normal: Conditional, crossed: CrossedFit | None, reach: float, rng: np.random.Generator
) -> tuple[np.ndarray, Draws]:
    """Mirrored pairs, with `reach` times the posterior's noise; first the group's, by (subject, draw)."""
    spec, people = scorer.spec, scorer.shape[0]

    def noise(*leading: int) -> np.ndarray:
        half = reach * rng.standard_normal((*leading, _SHARED_PAIRS))
        return np.concatenate([half, -half, 0 * half[..., :1]], axis=-1)

    values, tilts = noise(sum(spec.level_counts)), np.zeros(1)
    if crossed:
        values = np.transpose([crossed.place(spec, crossed.scales, own)[0] for own in values.T])
        tilts = crossed.tilts(values)
    group, subjects = normal.draws(noise(spec.size), noise(people, spec.size), tilts)
    pairs = (np.arange(people)[:, None] + np.arange(_DRAWS // 2)) % _SHARED_PAIRS
    chosen = np.c_[pairs, pairs + _SHARED_PAIRS, np.full(people, -1)]
    own = (np.take_along_axis(every.mT, chosen[..., None], 1) for every in (subjects, scorer.offsets(values)))
    return group.T[chosen], Draws(*own)


def _within_reach(scorer: Scorer, normal: Conditional, old: Terms, new: Terms, draws: Draws) -> Terms:
    """With each subject's change of slope cut back to a trust region, since choice probabilities level off."""
    own, of_offsets = (after[:, -1] - before[:, -1] for before, after in zip(old.slopes(draws), new.slopes(draws)))
    quadratics = scorer.quadratics(new, draws.offsets[:, -1])
    group, deviations = replace(normal, quadratics=quadratics).response(own[..., None])
    moves = np.maximum(np.abs(normal.apart(deviations)[..., 0]).max(axis=1), np.abs(group).max())
    cut = 1 - _STRIDE / np.maximum(moves, _STRIDE)[:, None]
    coupling = new.coupling._replace(slope=new.coupling.slope - cut * of_offsets)
    return new._replace(linear=new.linear - cut * own, coupling=coupling)


def _next_hyper(spec: Spec, hyper: np.ndarray, quadratics: Quadratics) -> np.ndarray:
    """Within the same trust region. Beyond it, a slope with no curvature would reward any spread."""

    def centres(at: np.ndarray) -> np.ndarray:
        group, deviations = (normal := Conditional.of(spec, at, quadratics)).centre
        return np.asarray(group + normal.people.times(deviations))

    best = hyperparameters.best_hyper(spec, hyper, quadratics, 3)
    move = np.abs(centres(best) - centres(hyper)).max()
    return np.asarray(hyper + (best - hyper) * _STRIDE / max(move, _STRIDE))


def _subjects(spec: Spec, terms: Terms, spreads: np.ndarray, draws: Draws, scores: Scores) -> Subjects:
    variances = np.diagonal(terms.covariances(spreads), axis1=1, axis2=2)
    misfit = np.median(np.abs(terms.misfit(spreads, draws, scores)), axis=1) / np.sqrt(variances)
    near_normal = np.all(misfit[:, [own.start for own in spec.free if not own.parameter.terms]] < MOST_MISFIT, axis=1)
    centre, fitted = draws.subjects[:, -1], np.asarray(scores.log_likelihood[:, -1], float)
    return Subjects(centre, fitted, np.sum(1 - variances, axis=1), np.ones(len(centre), bool), near_normal, 0 * centre)


def _drifts(path: list[np.ndarray], normal: Conditional) -> bool:
    """Between the last two thirds of the recent rounds: along a curved ridge, one round's move is lost in noise."""
    _, earlier, later = (own.mean(axis=0) for own in np.array_split(np.array(path[-_REMEMBERED:]), 3))
    return bool(np.max(np.abs(later - earlier) / normal.group_sds) > _DRIFT)


def variational_approximation(scorer: Scorer, optima: Sequence[Optimum], patient: bool) -> Approximation:
    """It starts from the subjects' separate `optima`, if there are any. The seed plays no part.

    Unless `patient` it follows no slow drift, which changes the parameters but hardly what they predict.
    """
    spec, terms, rng, path = scorer.spec, scorer.first_terms(optima), np.random.default_rng(0), []
    hyper, roles = hyperparameters.prior_centre(spec, scorer.shape[0]), [role for _, role in spec.hyperparameters]
    hyper[: len(roles)] = np.equal(roles, "spread")  # They fall faster than they rise.
    values, crossed = np.zeros(sum(spec.level_counts)), None
    bold, most_bold = _LEAST_BOLD_ROUNDS, _MOST_BOLD_ROUNDS if patient else _LEAST_BOLD_ROUNDS
    for count in itertools.count():
        early = count < _EARLY_ROUNDS
        quadratics = scorer.quadratics(terms, scorer.offsets(values))
        hyper = hyper if early else _next_hyper(spec, hyper, quadratics)
        normal = Conditional.of(spec, hyper, quadratics)
        if len(values):
            scales = np.zeros(len(scorer.levels)) if early or not crossed else np.asarray(crossed.scales)
            crossed = fit_crossed(spec, normal, terms.coupling, scorer.levels, values, scales, crossed)
            values = crossed.centre(spec)
        # The first quadratics are so flat that their draws would be all over the prior.
        group, draws = _drawn(scorer, normal, crossed, min((count + 1) / 4, 1), rng)
        scores = scorer.scores(draws, f"Pooling, round {count + 1}")
        path.append(group[0, -1])
        moved = ((path[-1] - path[max(count - 3, 0)]) / normal.group_scale) @ normal.group_factor
        bold += count == bold < most_bold and _drifts(path, normal)
        still = bool(count >= bold + _CALM_ROUNDS and np.sqrt(np.mean(moved**2)) < _CONVERGED)
        if still or count >= bold + 10 * _CALM_ROUNDS:
            break
        # By Stein's identity, this is the variance that the quadratics' curvature misses.
        deviations = (draws.subjects - group) / np.where(normal.spreads > 0, normal.spreads, np.inf)[:, None]
        lost = np.mean(terms.misfit(normal.spreads, draws, scores) * (deviations[:, :-1] - deviations[:, -1:]), axis=1)
        measured = Terms.of(draws, scores)._replace(lost_variance=lost * (not early))
        share = max(0.5 / (1 + max(count + 1 - bold, 0) / _LEAST_BOLD_ROUNDS) ** 3, 0.1) if count or optima else 1.0
        terms = _within_reach(scorer, normal, terms, terms.towards(measured, share), draws)
    root, subjects = (
        hyperparameters.hyper_root(spec, hyper, quadratics),
        _subjects(spec, terms, normal.spreads, draws, scores),
    )
    return Approximation(hyper, root, path[-1], quadratics, still and bold < _MOST_BOLD_ROUNDS, subjects, crossed)


def remeasured(scorer: Scorer, before: Approximation, sampled: Mapping[str, np.ndarray]) -> Approximation:
    """Over draws from the posterior itself, which can lie well away from where variational inference ends."""
    spec, terms, count = scorer.spec, scorer.first_terms([]), len(sampled["hyper"]) // _DRAWS
    levels = sampled.get("levels", np.zeros((len(sampled["hyper"]), 0)))
    for first in range(count):
        own = (
            np.swapaxes(sampled["subjects"][first::count][:_DRAWS], 0, 1),
            scorer.offsets(levels[first::count][:_DRAWS].T).mT,
        )
        draws = Draws(*(np.concatenate([each, each.mean(axis=1, keepdims=True)], axis=1) for each in own))
        scores = scorer.scores(draws, f"Remeasuring, round {first + 1}")
        terms = terms.towards(Terms.of(draws, scores), 1 / (first + 1))
    hyper, values = np.append(*(sampled[name].mean(axis=0) for name in ("hyper", "roughness"))), levels.mean(axis=0)
    normal, crossed = Conditional.of(spec, hyper, scorer.quadratics(terms, scorer.offsets(values))), None
    if before.crossed:
        scales = sampled["scales"].mean(axis=0)
        crossed = fit_crossed(spec, normal, terms.coupling, scorer.levels, values, scales, before.crossed)
        crossed = crossed._replace(scales=scales)
    root, subjects = (
        hyperparameters.hyper_root(spec, hyper, normal.quadratics),
        _subjects(spec, terms, normal.spreads, draws, scores),
    )
    return Approximation(hyper, root, normal.centre[0], normal.quadratics, before.converged, subjects, crossed)
