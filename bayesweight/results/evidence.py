"""Each person's evidence: the log probability of their answers, averaged over the priors."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import cho_solve, solve_triangular
from scipy.stats import norm

from bayesweight import seeds
from bayesweight.arrays import joined
from bayesweight.errors import BayesweightError
from bayesweight.execution.workers import Runner
from bayesweight.inference.optimiser import Surface
from bayesweight.inference.posterior import Unit
from bayesweight.models import predictions
from bayesweight.models.hierarchy import ROUGHNESS, scaling
from bayesweight.models.spec import Spec
from bayesweight.results import integrals
from bayesweight.results.estimate import Estimate, make_unit
from bayesweight.results.integrals import Integral

MOST_ERROR = 1.0  # nats. Beyond this, a person's odds between two models are hardly known.
_MOST_DRAWS = 1000


class _Points(NamedTuple):
    coefficients: np.ndarray  # By (point, coefficient).
    roughness: np.ndarray  # By (point, curve), in standard units.


def log_joint(spec: Spec, unit: Unit, coefficients: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """The log likelihood, plus the log prior of coefficients that have these sds."""
    log_likelihood = predictions.log_likelihoods(spec, coefficients, unit.data)
    log_prior = norm.logpdf(coefficients, scale=sds).sum(axis=1)
    return np.where(np.isnan(log_likelihood), -np.inf, log_likelihood) + log_prior


def _prior_sds(unit: Unit, roughness: np.ndarray) -> np.ndarray:
    return np.asarray(unit.scale * scaling(unit.fine, roughness))


class _Proposal:
    """The posterior, were the log likelihood a quadratic and the roughness normal.

    The detail that the data leave free shrinks with the roughness, which no one normal can follow.
    """

    def __init__(self, spec: Spec, unit: Unit, mode: np.ndarray, draws: _Points) -> None:
        self._unit = unit
        self._roughness = norm(draws.roughness.mean(axis=0), 1.1 * draws.roughness.std(axis=0))
        sds = _prior_sds(unit, self._roughness.mean())
        _, curvature = Surface(spec, unit.data, unit.mean, sds).measure(mode / sds, sds > 0)
        self._curvature = curvature.clipped_matrix / np.outer(sds, sds)
        # So that the proposal is centred on the draws, which a skewed posterior's mode is not.
        self._slope = (self._curvature + np.diag(sds**-2)) @ draws.coefficients.mean(axis=0)

    def _given(self, roughness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients' mean, and the Cholesky factor of their precision."""
        root = np.linalg.cholesky(
            self._curvature + np.diag(_prior_sds(self._unit, roughness) ** -2)
        )
        return cho_solve((root, True), self._slope, check_finite=False), root

    def sample(self, count: int, rng: np.random.Generator) -> _Points:
        roughness = self._roughness.rvs((count, len(self._roughness.mean())), random_state=rng)
        coefficients = []
        for mean, root in map(self._given, roughness):
            noise = rng.standard_normal(len(mean))
            coefficients.append(mean + solve_triangular(root.T, noise, check_finite=False))
        return _Points(np.array(coefficients), roughness)

    def log_density(self, points: _Points) -> np.ndarray:
        of_coefficients = []
        for coefficients, roughness in zip(*points):
            mean, root = self._given(roughness)
            scores = (coefficients - mean) @ root
            of_coefficients.append(np.log(np.diag(root)).sum() - scores @ scores / 2)
        constant = len(self._slope) * np.log(2 * np.pi) / 2
        return of_coefficients - constant + self._roughness.logpdf(points.roughness).sum(axis=1)


def _with_curves(
    spec: Spec, unit: Unit, mode: np.ndarray, draws: _Points, is_chain: bool, seed: int
) -> Integral:
    """Half the draws shape the proposal. The others, which owe it nothing, make the bridge."""
    half = len(draws.coefficients) // 2
    proposal = _Proposal(spec, unit, mode, _Points(*(part[:half] for part in draws)))

    def log_ratios(points: _Points) -> np.ndarray:
        joint = log_joint(spec, unit, points.coefficients, _prior_sds(unit, points.roughness))
        return joint + norm.logpdf(points.roughness).sum(axis=1) - proposal.log_density(points)

    rng = seeds.stream(seed, "evidence", unit.label)
    at_proposals = log_ratios(proposal.sample(_MOST_DRAWS, rng))
    if not is_chain:
        return integrals.by_importance(at_proposals)
    return integrals.by_bridge(at_proposals, log_ratios(_Points(*(part[half:] for part in draws))))


def without_curves(spec: Spec, unit: Unit, draws: np.ndarray, seed: int) -> Integral:
    return integrals.by_adaptive_importance(
        lambda points: log_joint(spec, unit, points, unit.scale),
        draws.mean(axis=0),
        np.atleast_2d(np.cov(draws.T)),
        seeds.stream(seed, "evidence", unit.label),
    )


def has_free_curves(spec: Spec) -> bool:
    return any(block.parameter.terms for block in spec.free)


def _evidence(
    spec: Spec, unit: Unit, mode: np.ndarray, draws: _Points, is_chain: bool, seed: int
) -> Integral:
    if has_free_curves(spec):
        return _with_curves(spec, unit, mode, draws, is_chain, seed)
    return without_curves(spec, unit, draws.coefficients, seed)


def has_evidence(result: Estimate) -> bool:
    is_separate = result.plan.pooling == "none" and not result.plan.joint
    return is_separate and result.study.recipe.is_posterior


def evidence(result: Estimate, runner: Runner) -> pd.DataFrame:
    """By fitted subject: ``log_value`` and ``error``. It stays with the fit."""
    if not has_evidence(result):
        raise BayesweightError(
            "The evidence is of one person under one model's priors. It needs separate fits of one "
            "study, with pooling='none' and the default recipe."
        )

    study = result.study
    if "evidence" in result.scores:
        return result.scores["evidence"]

    coefficients = result.draws(_MOST_DRAWS)
    roughness = coefficients[..., :0]
    if result.posterior.roughness_draws is not None:
        roughness = ROUGHNESS.standard(joined(result.posterior.roughness_draws, _MOST_DRAWS))

    jobs = []
    for label in result.fitted:
        place = result.units[label]
        unit = make_unit(study, label, study.frame_of(label))
        draws = _Points(coefficients[:, place], roughness[:, place])
        mode = result.posterior.mode[place]
        jobs.append((study.spec, unit, mode, draws, result.plan.samples, result.plan.seed))

    rows = runner.map(_evidence, jobs, f"Evidence for {study.model.name}")
    result.scores["evidence"] = pd.DataFrame(rows, result.fitted, Integral._fields, dtype=float)
    return result.scores["evidence"]
