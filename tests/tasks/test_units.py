"""Results that are said to be free of the unit of money, on simulated studies."""

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import LEVELS, in_unit
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from numpyro import handlers
from scipy import stats

import bayesweight as bw
from bayesweight.models import predictions
from bayesweight.models.study import bind


def prices():
    pairs = [(100, 0), (60, 20), (0, -80), (-20, -100), (40, -60), (120, -30), (0.5, 0.5)]
    design = pd.DataFrame([(p, *pair) for p in LEVELS[1:-1] for pair in pairs], columns=["p", "high", "low"])
    return bw.simulate("LILO", design, subjects=1, resolution=0.5).frame


def choices():
    return bw.simulate("LILO", task="choice", subjects=1, trials=60).frame


def unmixed():
    return choices().query("b_high * b_low >= 0")


STUDIES = {
    "prices": (prices, {}),
    "prices with constant noise": (prices, {"noise": "constant"}),
    "choices": (choices, {}),
    "the plain rule": (choices, {"choice_rule": "plain"}),
    "gains and losses apart": (unmixed, {}),
    "gains and losses apart, under the plain rule": (unmixed, {"choice_rule": "plain"}),
}


@pytest.mark.parametrize(("study", "options"), STUDIES.values(), ids=STUDIES)
@settings(max_examples=3)
@given(st.floats(-6, 6))
@example(-6.0)
@example(6.0)
def test_the_posterior_is_the_same_in_any_unit(study, options, power):
    """Coefficients are standard normal in every unit, so equal likelihoods are equal posteriors."""
    frame, whole = study(), power == round(power)  # People round to round numbers, which only powers of ten keep.

    def scored(factor):
        bound = bind(bw.model("LILO", rounding=whole, **options), bw.read_trials(in_unit(frame, factor)))
        z = np.random.default_rng(0).normal(0, 0.7, (3, bound.spec.size))
        typical = bound.spec.likelihood.derived(bound.spec.parameters(z, np.zeros(0)))
        return predictions.row_log_probability(bound.spec, z, bound.pack(bound.table.frame)), *typical.values()

    for found, expected in zip(scored(10**power), scored(1), strict=True):
        assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("study", [prices, pytest.param(choices, marks=pytest.mark.slow)])
def test_fits_agree_from_a_millionth_to_a_million(study):
    small, large = (bw.fit(in_unit(study(), factor), "LILO", method="map") for factor in (1e-6, 1e6))
    names = ["loss_aversion_typical", "loss_aversion_typical_upper", "alpha_loss", "gamma_gain", "log_likelihood"]
    assert_allclose(small.summary()[names], large.summary()[names], rtol=1e-3)
    assert small.warnings == large.warnings


def test_loss_aversion_at_a_stake_of_1_is_still_there():
    truth = {"alpha_gain": 0.7, "alpha_loss": 0.9, "loss_aversion": 2.25}
    trials = bw.simulate("LILO", prices().drop(columns="subject"), subjects=1, parameters=truth)
    typical = 2.25 * 50**0.2  # The median outcome of the mixed gambles is 50.
    assert_allclose(trials.truth.summary()[["loss_aversion", "loss_aversion_typical"]].iloc[0], [2.25, typical])
    for name in ("loss_aversion", "loss_aversion_typical"):
        model = bw.model("LILO", parameters={"alpha_gain": 0.7, "alpha_loss": 0.9, name: 2.25})
        row = bw.simulate(model, trials).truth.summary().iloc[0]
        assert (row[name], row["loss_aversion_typical"] / row["loss_aversion"]) == pytest.approx((2.25, 50**0.2))
    with pytest.raises(bw.BayesweightError, match="not both"):
        bw.model("LILO", parameters={"loss_aversion": 2, "loss_aversion_typical": 2}).priors(trials)


def test_the_named_site_is_at_a_stake_of_1():
    with jax.enable_x64(True):
        named = bw.numpyro_model(bw.read_trials(prices()), "LILO")
        held = handlers.condition(handlers.seed(named, 0), {"alpha_gain": 0.7, "alpha_loss": 0.9})
        found = handlers.trace(held).get_trace()["loss_aversion"]["fn"].log_prob(2.0)
    assert float(found) == pytest.approx(stats.lognorm(0.6, scale=1.3 / 50**0.2).logpdf(2.0))


@pytest.mark.parametrize("factor", [1e-6, 0.37, 7, 1e6])
def test_the_step_of_prices_follows_the_unit(factor):
    trials = bw.read_trials(in_unit(prices(), factor))
    assert (trials.resolution / factor, trials.resolution_unit) == (pytest.approx(0.5), "amount")
    frame = prices().query("high > low")
    listed = frame.assign(ce=frame["low"] + (frame["high"] - frame["low"]) * (np.arange(len(frame)) % 25 + 0.5) / 25)
    trials = bw.read_trials(in_unit(listed, factor))
    assert (trials.resolution, trials.resolution_unit) == (0.04, "range")
