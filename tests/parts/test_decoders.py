import jax
import numpy as np
import oracle
import pytest
from helpers import LEVELS, and_slow, estimation_design, one_subject
from numpy.testing import assert_allclose

import bayesweight as bw
from bayesweight.models.density import log_likelihood

RESOURCES = oracle.log_odds_resources(0.05)


@pytest.mark.parametrize("decoder", ["mode", *and_slow("median", 1.5, 10)])
def test_curves_match_the_oracle(decoder):
    for prior in (oracle.bimodal, oracle.central):
        slow = oracle.Observer(prior, RESOURCES, 0.06, decoder=decoder)
        found = bw.observer_curves(prior=prior, resources=RESOURCES, sigma=0.06, p=LEVELS, decoder=decoder)
        assert_allclose(found["weight"], slow.mean(LEVELS), atol=0.002)
        assert_allclose(found["sd"], slow.sd(LEVELS), atol=0.002)
    wide = oracle.Observer(oracle.central, RESOURCES, 0.06, wide=True, decoder=decoder) if decoder == "mode" else None
    if wide:
        assert_allclose(found["attraction"] + found["repulsion"], wide.mean(LEVELS) - LEVELS, atol=0.002)
    truth = {"prior_mean": 0.45, "prior_sd": 0.25, "sigma": 0.06}
    simulated = one_subject(bw.model("GaussianP+BoundedLOE", decoder=decoder), None, parameters=truth, spread=0)
    on_the_fitting_grid = simulated.truth.curves(LEVELS).squeeze()
    for name in ("weight", "sd", "attraction", "repulsion"):
        assert_allclose(on_the_fitting_grid[name], found[name], atol=0.002, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("decoder", ["median", *and_slow("mode", 6)])
def test_small_noise_formulas_follow_the_decoder(decoder):
    found = bw.observer_curves(prior=oracle.central, resources=RESOURCES, sigma=0.012, p=[0.15, 0.8], decoder=decoder)
    assert_allclose(found["bias_small_noise"], found["bias"], rtol=0.1)
    excess = found["sd"] ** 2 - found["mse_small_noise"]
    assert_allclose(found["variance_small_noise"] - found["mse_small_noise"], excess, rtol=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("decoder", ["median", "mode"])
def test_gradients_match_differences(decoder):
    simulated = one_subject(bw.model("FreeP+FreeE", decoder=decoder), estimation_design(5))
    study, z = simulated.truth._study, simulated.truth._coefficients[0]
    data, step = study.pack(simulated.frame).arrays, np.random.default_rng(0).normal(0, 1e-7, len(z))
    with jax.enable_x64(True):
        both = jax.jit(jax.value_and_grad(lambda at: log_likelihood(study.spec, at, data)))
        assert float(both(z + step)[0] - both(z - step)[0]) == pytest.approx(float(2 * both(z)[1] @ step), rel=1e-3)


@pytest.mark.parametrize("decoder", [0.5, 11, "max", True, None])
def test_other_decoders_are_refused(decoder):
    with pytest.raises(bw.BayesweightError, match="loss exponent from 1 to 10"):
        bw.model("FreeP+FreeE", decoder=decoder)


@pytest.mark.slow
@pytest.mark.parametrize("decoder", ["median", "mode", 4])
def test_the_likelihood_is_smooth_enough_to_find_its_mode(estimates, decoder):
    assert bw.fit(estimates, "FreeP+FreeE", decoder=decoder, method="map", draws=25).summary()["converged"].all()
