import jax
import numpy as np
import oracle
import pytest
from helpers import estimation_design, one_subject
from jax.test_util import check_grads
from numpy.testing import assert_allclose
from scipy.special import expit, logit, ndtr

import bayesweight as bw
from bayesweight.parts.decoder import _posterior_mean
from bayesweight.tasks import normal

P = np.array([0, 0.01, 0.05, 0.2, 0.37, 0.5, 0.8, 0.97, 1])
U = oracle.log_odds_resources(0.05)
BIMODAL = {"prior_mean_1": 0.25, "prior_mean_2": 0.75, "prior_sd_1": 0.1, "prior_sd_2": 0.1}


@pytest.mark.parametrize("sigma", [0.02, 0.06, 0.15])
def test_fitting_grid_and_theory_agree_with_the_oracle(sigma):
    parameters = BIMODAL | {"sigma": sigma}
    on_grid = one_subject("BimodalP+BoundedLOE", estimation_design(1), parameters=parameters, spread=0).truth
    theory = bw.observer_curves(prior=oracle.bimodal, resources=U, sigma=sigma, p=P)
    full, wide, no_prior = (
        oracle.Observer(prior, U, sigma, wide)
        for prior, wide in [(oracle.bimodal, 0), (oracle.bimodal, 1), (oracle.flat, 1)]
    )
    for curves in (on_grid.curves(P, decompose=True).squeeze(), theory):
        assert_allclose(curves.weight, full.mean(P), atol=1e-3)
        assert_allclose(curves.sd, full.sd(P), atol=1e-3)
        assert_allclose(curves.repulsion, no_prior.mean(P) - P, atol=1e-3)
        assert_allclose(curves.attraction, wide.mean(P) - no_prior.mean(P), atol=1e-3)
        assert_allclose(curves.regression, full.mean(P) - wide.mean(P), atol=1e-3)
        assert_allclose(curves.repulsion + curves.attraction + curves.regression, curves.bias, atol=1e-12)
        assert_allclose(curves.resources, U(P) * 1.1 / (2 * np.log(21)) / sigma, rtol=1e-3)


def test_uniform_parts_contribute_no_bias():
    no_repulsion = bw.observer_curves(prior=oracle.bimodal, resources=oracle.flat, sigma=0.08, p=P)
    no_attraction = bw.observer_curves(prior=lambda p: 3.0, resources=U, sigma=0.08, p=P)
    assert_allclose(no_repulsion.repulsion, 0, atol=1e-6)
    assert_allclose(no_attraction.attraction, 0, atol=1e-12)
    assert abs(no_repulsion.attraction).max() > 0.01 < abs(no_attraction.repulsion).max()


def test_exact_curves_approach_the_small_noise_formulas():
    def errors(sigma):
        found = bw.observer_curves(prior=oracle.central, resources=U, sigma=sigma, p=[0.2, 0.3, 0.7])
        pairs = [(found.bias, found.bias_small_noise), (found.sd**2, found.variance_small_noise)]
        return np.array([float(abs(exact - formula).max()) for exact, formula in pairs])

    # Halving sigma divides an error of order 4 by 16, and one of order 6 by 64.
    assert (errors(0.02) / errors(0.01) > [13, 40]).all()


def test_bias_approaches_the_corollary_for_log_odds():
    p, beta, noise = np.array([0.1, 0.3, 0.6, 0.85]), 1e-4, 0.05
    sigma = noise / (2 * np.log((1 + beta) / beta))
    found = bw.observer_curves(prior=oracle.central, resources=oracle.log_odds_resources(beta), sigma=sigma, p=p)
    expected = noise**2 * (p**2 * (1 - p) ** 2 * (0.45 - p) / 0.25**2 + 2 * p * (1 - p) * (1 - 2 * p))
    assert_allclose(found.bias, expected, rtol=0.02)


def test_prior_matched_resources_follow_the_prior():
    curves = one_subject("FreeP+PriorMatchedE", estimation_design(1)).truth.curves()
    ratio = curves.resources / curves.prior
    assert_allclose(ratio, ratio[0, 0])
    assert curves.prior.std() > 0.1


def test_u_index_of_bounded_log_odds():
    truth = one_subject("UniformP+BoundedLOE", estimation_design(1), spread=0).truth
    assert truth.summary()["u_index"].item() == pytest.approx(3.59, abs=0.01)


def test_rivals_follow_their_formulas():
    p = P[1:-1]
    expected = {
        "LILO": ({"gamma": 0.6, "intercept": -0.2}, expit(0.6 * logit(p) - 0.2)),
        "Prelec": ({"gamma": 0.6, "delta": 0.9}, np.exp(-0.9 * (-np.log(p)) ** 0.6)),
        "Tversky-Kahneman": ({"gamma": 0.61}, p**0.61 / (p**0.61 + (1 - p) ** 0.61) ** (1 / 0.61)),
    }
    for name, (parameters, weights) in expected.items():
        found = one_subject(name, estimation_design(1), parameters=parameters).truth.curves(P)
        assert_allclose(found.weight[0], [0, *weights, 1], atol=1e-12)


def test_blo_follows_the_paper_with_its_finite_population_term():
    p = np.array([0.01, 0.2, 0.5, 0.7, 0.99])
    values = {
        "bound_centre": 0.3,
        "bound_half_width": 2.5,
        "psi": 2,
        "anchor": -0.4,
        "kappa": 0.2,
        "n_sampled": 50,
    }
    design = estimation_design(1).assign(n_items=200)
    found = one_subject("BLO", design, parameters=values | {"sigma": 0.2}).truth.curves(p, decompose=True).squeeze()

    def centre(at):
        omega = 1 / (1 + 0.2 * at * (1 - at) * 150 / 199)
        return omega * 2 / 2.5 * (logit(at).clip(-2.2, 2.8) - 0.3) + (1 - omega) * -0.4

    noise = np.linspace(-6, 6, 2001)
    density = np.exp(-(noise**2) / 2) / np.exp(-(noise**2) / 2).sum()
    estimates = expit(centre(p)[:, None] + 0.2 * noise)
    assert_allclose(found.weight, estimates @ density, atol=1e-6)
    assert_allclose(found.resources, abs(centre(p + 1e-6) - centre(p - 1e-6)) / 2e-6 / 0.2, rtol=1e-4)
    assert_allclose(found.bias_small_noise, found.bias, atol=5e-4)
    assert_allclose(found.variance_small_noise, found.sd**2, rtol=3e-3)


def test_hand_written_derivatives_and_normal_cdf():
    rng = np.random.default_rng(0)
    with jax.enable_x64(True):
        z = np.linspace(-8, 8, 1001)
        assert_allclose(normal.cdf(z), ndtr(z), rtol=1e-8)
        one = np.ones((1, 1)), np.zeros(1), np.ones(1)
        assert_allclose(normal.mixture_cdf(False, *one, 3 * z)[0], ndtr(3 * z), rtol=0, atol=1e-9)
        assert_allclose(normal.mixture_cdf(False, *one, z * 5 / 8)[0], ndtr(z * 5 / 8), rtol=1e-7)
        check_grads(_posterior_mean, [rng.random(size) * 3 for size in (7, 7, 5, 7)], 1)
        mixture = [rng.random((3, 5)), rng.random(5), 1 + rng.random(5)]
        check_grads(lambda *args: normal.mixture_cdf(False, *args, np.linspace(0, 1, 4)), mixture, 1)
        check_grads(lambda *args: normal.mixture_cdf(True, *args), [*mixture, np.linspace(0, 1, 4)], 1)


@pytest.mark.parametrize("change", [{"sigma": 0}, {"p": [1.2]}, {"prior": lambda p: p - 0.5}, {"resources": 3}])
def test_observer_curves_names_the_bad_argument(change):
    with pytest.raises(bw.BayesweightError, match=rf"\b{next(iter(change))} must"):
        bw.observer_curves(**{"prior": oracle.flat, "resources": U, "sigma": 0.05} | change)
