"""A hierarchy whose subjects have quadratic log likelihoods, against dense linear algebra and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import approx_fprime, minimize

import bayesweight as bw
from bayesweight.inference.hierarchical.conjugate import Conditional, Quadratics
from bayesweight.inference.hierarchical.hyperparameters import hyper_energy, hyper_root, prior_centre
from bayesweight.modeling.hierarchy import scales
from bayesweight.modeling.study import bind

SMALL = {"prior": {"terms": 7}, "encoding": {"terms": 6}, "rounding": False}


def hierarchy(model, estimates, people=3):
    spec, rng = bind(model, estimates).spec, np.random.default_rng(0)
    root, linear = rng.normal(size=(people, 4, spec.size)) * 3, rng.normal(size=(people, spec.size))
    return spec, rng.normal(size=len(prior_centre(spec, people))), Quadratics(root, linear, 0 * linear)


def test_the_closed_form_matches_dense_linear_algebra(estimates):
    spec, hyper, quadratics = hierarchy(bw.model("FreeP+FreeE", **SMALL), estimates)
    (root, linear, _), roles = quadratics, list(spec.hyperparameters)
    (people, size), (group_scale, spread) = linear.shape, scales(spec, hyper[: len(roles)])
    spreads, blocks = np.tile(spread, (people, 1)), {block.label: block for block in spec.blocks}
    curves = [name for name, role in roles if role == "roughness"]
    for name, rougher in zip(curves, hyper[len(roles) :].reshape(people, 2).T):
        roughness = 0.5 * np.log1p(np.exp(1.25 * (hyper[roles.index((name, "roughness"))] + rougher)))
        spreads[:, blocks[name].span][:, 4:] *= roughness[:, None]
    prior = np.kron(np.ones((people, people)), np.diag(group_scale**2)) + np.diag(spreads.ravel() ** 2)
    covariance = np.linalg.inv(np.linalg.inv(prior) + block_diag(*(r.T @ r for r in root)))
    mean = covariance @ linear.ravel()
    marginal = (mean @ linear.ravel() + np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(prior)[1]) / 2
    found = Conditional.of(spec, hyper, quadratics)
    noise = np.eye((people + 1) * size, (people + 1) * size + 1, 1).reshape(people + 1, size, -1)
    centre, moved = np.split(found.draws(noise[0], noise[1:])[1].reshape(people * size, -1), [1], axis=1)
    assert found.log_marginal == pytest.approx(marginal)
    assert_allclose(centre[:, 0], mean, atol=1e-9)
    assert_allclose((moved - centre) @ (moved - centre).T, covariance, atol=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        bw.model("FreeW", parameters={"motor_spread": 0}),
        bw.model("FreeP+FreeE", **SMALL, correlated=["u_index", "sigma"], parameters={"prior_roughness": 0.7}),
    ],
    ids=["a spread of 0", "roughness and correlations"],
)
def test_the_gradient_of_the_marginal_likelihood_is_that_of_differences(estimates, model):
    spec, hyper, quadratics = hierarchy(model, estimates)
    quadratics = quadratics._replace(lost_variance=np.random.default_rng(1).normal(size=quadratics.linear.shape))
    differences = approx_fprime(hyper, lambda at: hyper_energy(spec, at, quadratics)[0])
    assert_allclose(hyper_energy(spec, hyper, quadratics)[1], differences, atol=1e-4)


def test_the_hyperparameters_sds_are_near_those_of_the_whole_hessian(estimates):
    spec, hyper, quadratics = hierarchy(bw.model("FreeP+FreeE", **SMALL), estimates, people=20)
    rng, root = np.random.default_rng(1), 30 * np.tile(np.eye(spec.size), (20, 1, 1))
    _, truths = Conditional.of(spec, 0 * hyper, Quadratics(0 * root, *np.zeros((2, 20, spec.size)))).draws(
        rng.normal(size=(spec.size, 1)), rng.normal(size=(20, spec.size, 1))
    )
    quadratics = quadratics._replace(root=root, linear=900 * truths[..., 0] + 30 * rng.normal(size=(20, spec.size)))
    mode = minimize(lambda at: hyper_energy(spec, at, quadratics), 0 * hyper, jac=True).x
    hessian = approx_fprime(mode, lambda at: hyper_energy(spec, at, quadratics)[1], 1e-4)
    found = hyper_root(spec, mode, quadratics)
    ratios = found.sds / np.sqrt(np.diag(np.linalg.inv(hessian)))
    assert np.median(found.sds) < 0.75
    assert_allclose(np.quantile(ratios, [0.1, 0.5, 0.9]), 1, atol=0.1)
    assert_allclose(np.linalg.norm([found.times(unit) for unit in np.eye(len(mode))], axis=0), found.sds)
