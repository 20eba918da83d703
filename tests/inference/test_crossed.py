"""The normal posterior of crossed effects, against dense linear algebra."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesweight as bw
from bayesweight.inference.hierarchical.conjugate import Conditional, Quadratics
from bayesweight.inference.hierarchical.crossed import Coupling, fit_crossed
from bayesweight.modeling.random_effects import CROSSED
from bayesweight.modeling.study import bind

PEOPLE = 4


def solved_both_ways(estimates, count):
    """Everyone meets every level once. The dense unknowns are the group, each person's deviation, and the levels."""
    spec = replace(bind(bw.model("LILO"), estimates).spec, crossed=(CROSSED["problem"],), level_counts=(count,))
    rng, size, levels = np.random.default_rng(0), spec.size, np.tile(np.arange(count), (1, PEOPLE, 1))
    own, of_offset = rng.normal(size=(PEOPLE, count, size)), rng.uniform(1, 2, (PEOPLE, count))
    linear, slope = rng.normal(size=(PEOPLE, size)), 3 * rng.normal(size=(PEOPLE, count))
    root = np.linalg.qr(own).R
    conditional = Conditional.of(spec, np.zeros(len(spec.hyperparameters)), Quadratics(root, linear, np.zeros(size)))
    coupling = Coupling(slope, of_offset**2, own * of_offset[..., None])
    fit = fit_crossed(spec, conditional, coupling, levels, np.zeros(count), np.zeros(1), None)

    rows = np.vstack(
        [np.hstack([own[i], *(own[i] * (i == j) for j in range(PEOPLE)), np.diag(of_offset[i])]) for i in range(PEOPLE)]
    )
    pull = np.r_[linear.sum(axis=0), linear.ravel(), slope.sum(axis=0)]

    def dense(scale):
        sds = np.r_[conditional.group_scale, conditional.spreads.ravel(), np.full(count, 0.3 * np.exp(0.8 * scale))]
        covariance = np.linalg.inv(rows.T @ rows + np.diag(sds**-2))
        evidence = (pull @ covariance @ pull + np.linalg.slogdet(covariance)[1]) / 2 - np.log(sds).sum()
        return covariance, covariance @ pull, scale**2 / 2 - evidence

    return spec, fit, dense


@pytest.mark.parametrize("count", [20, 150])
def test_the_mean_covariance_and_evidence_are_those_of_the_whole_normal(estimates, count):
    spec, fit, dense = solved_both_ways(estimates, count)
    covariance, mean, energy = dense(0.0)
    of_levels = np.array([fit.solve(fit.prior, unit) for unit in np.eye(count)])
    assert_allclose(fit.mean, mean[-count:], atol=1e-8)
    assert_allclose(of_levels, covariance[-count:, -count:], atol=1e-8)
    assert_allclose(fit.group_response @ of_levels, covariance[: spec.size, -count:], atol=1e-8)
    moved = fit.scale_energy(spec, np.array([0.3])) - fit.scale_energy(spec, np.zeros(1))
    assert moved == pytest.approx(dense(0.3)[2] - energy, rel=0.02)
