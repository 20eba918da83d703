"""Parts that users write."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import and_slow
from numpy.testing import assert_allclose

import bayesweight as bw


class MyPrelec(bw.Weighting):
    def parameters(self):
        return bw.Parameter("gamma", 0.75, 0.6, "log"), bw.Parameter("delta", 1.0, 0.6, "log")

    def weight(self, params, p):
        return jnp.exp(-params["delta"] * (-jnp.log(p)) ** params["gamma"])


class FixedPower(bw.Weighting):
    def __init__(self, power):
        self.exponent = power

    def weight(self, params, p):
        return p**self.exponent


class Tilted(bw.Encoding):
    def __init__(self, tilt=0.0):
        self.tilt = tilt

    def log_resources(self, params, p):
        return self.tilt * p


@pytest.mark.parametrize("task", ["estimation", *and_slow("pricing", "choice")])
def test_a_users_prelec_matches_the_built_in_one(task):
    trials = bw.simulate("Prelec", task=task, subjects=2, trials=100)
    own, built_in = (bw.fit(trials, model, method="map") for model in (bw.model(weighting=MyPrelec()), "Prelec"))
    assert_allclose(own.summary()["log_likelihood"], built_in.summary()["log_likelihood"], atol=0.05)
    assert_allclose(own.curves()["weight"], built_in.curves()["weight"], atol=1e-3)


def test_parts_that_differ_only_in_a_plain_init_give_their_own_answers():
    p = np.array([0.2, 0.7])
    for setting in (0.5, 2.0):
        truth = bw.simulate(bw.model(weighting=FixedPower(setting)), subjects=1, trials=5).truth
        assert_allclose(truth.curves(p)["weight"][0], p**setting)
        truth = bw.simulate(bw.model(prior=bw.UniformP(), encoding=Tilted(setting)), subjects=1, trials=5).truth
        low, high = truth.curves(p, decompose=False)["resources"][0]
        assert float(high / low) == pytest.approx(np.exp(0.5 * setting))


def test_changing_a_part_later_does_not_change_the_model():
    part = FixedPower(0.5)
    model = bw.model(weighting=part)
    part.exponent = 2.0
    assert model == bw.model(weighting=FixedPower(0.5)) != bw.model(weighting=part)


def test_a_stored_fit_keeps_what_a_plain_init_was_given(estimates, tmp_path):
    fit = bw.fit(estimates, bw.model(weighting=FixedPower(0.8)), method="map")
    fit.save(tmp_path / "fit.nc")
    loaded = bw.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert_allclose(loaded.curves([0.3])["weight"], 0.3**0.8)


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda p: 2 * p, "from 0 to 1"), (lambda p: jnp.log(p - 0.5), "from 0 to 1"), (np.sqrt, "jax.numpy")],
)
def test_a_function_that_gives_no_weights_is_refused(function, message):
    class Broken(bw.Weighting):
        def weight(self, params, p):
            return function(p)

    with pytest.raises(bw.BayesweightError, match=message):
        bw.model(weighting=Broken())
