"""Fixed parameters and stated priors."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from helpers import LEVELS
from numpy.testing import assert_allclose
from scipy import stats

import bayesweight as bw
from bayesweight.cli.lineups import chosen_models, read_lineup
from bayesweight.parts.stated import stated

FAMILIES = [
    (dist.Normal(0.7, 0.1), stats.norm(0.7, 0.1)),
    (dist.LogNormal(-0.5, 0.4), stats.lognorm(0.4, scale=np.exp(-0.5))),
    (dist.HalfNormal(0.8), stats.halfnorm(scale=0.8)),
    (dist.Uniform(0.3, 1.2), stats.uniform(0.3, 0.9)),
    (dist.TruncatedNormal(0.5, 0.5, low=0.25, high=1.5), stats.truncnorm(-0.5, 2, 0.5, 0.5)),
    (dist.TruncatedNormal(-4.0, 0.5, low=0.5), stats.truncnorm(9, np.inf, -4, 0.5)),
]


@pytest.mark.parametrize(("given", "oracle"), FAMILIES)
def test_a_law_has_its_distributions_quantiles(given, oracle):
    prior, scores = stated("x", given), np.linspace(-5, 5, 21)
    assert_allclose(prior.natural(scores), oracle.ppf(stats.norm.cdf(scores)), rtol=1e-6)
    assert_allclose(prior.standard(prior.natural(scores)), scores, atol=1e-6)


@pytest.mark.slow
def test_the_posterior_under_a_stated_prior_is_that_of_quadrature():
    rng, p = np.random.default_rng(0), np.tile(LEVELS[3:-3], 3)
    odds = np.log(p / (1 - p))
    response = np.round(1 / (1 + np.exp(-0.6 * odds)) + rng.normal(0, 0.08, len(p)), 2)
    trials = bw.read_trials(pd.DataFrame({"subject": "a", "p": p, "response": response}), resolution=0.01)
    known = {"intercept": 0, "motor": 0.08, "guess": 0, "gamma": dist.Uniform(0.55, 2.0)}
    fit = bw.fit(trials, "LILO", rounding=False, parameters=known, method="nuts")
    gamma = np.linspace(0.55, 2, 2001)
    centre = 1 / (1 + np.exp(-gamma[:, None] * odds))
    below = stats.truncnorm(-centre / 0.08, (1 - centre) / 0.08, centre, 0.08).cdf
    mass = np.cumsum(np.prod(below(response + 0.005) - below(response - 0.005), axis=1))
    found = fit.summary().loc["a", ["gamma_lower", "gamma", "gamma_upper"]].to_numpy(float)
    assert_allclose(found, np.interp([0.05, 0.5, 0.95], mass / mass[-1], gamma), atol=0.015)


def test_a_fixed_parameter_keeps_its_column_and_is_not_counted(estimates, lilo):
    fit = bw.fit(estimates, "LILO", parameters={"intercept": 0.25}, method="map")
    assert (fit.summary()[["intercept", "intercept_lower", "intercept_upper"]] == 0.25).all(axis=None)
    counts = bw.compare({"fixed": fit, "free": lilo}, criteria=["aicc"], count="paper")["k"]
    assert counts["free"] - counts["fixed"] == 1
    assert (bw.simulate(fit).truth.summary()["intercept"] == 0.25).all()


@pytest.mark.slow
def test_under_pooling_a_tight_prior_binds_the_group_and_lets_people_differ(tmp_path):
    gammas = np.array([0.4, 0.5, 0.7, 0.9, 1.1])
    design = pd.DataFrame({"p": np.tile(LEVELS, 20), "block": np.repeat(["a", "b"], 110)})
    trials = bw.simulate("LILO", design, subjects=5, parameters={"gamma": gammas}, spread=0)
    parameters = {"gamma": dist.LogNormal(np.log(0.5), 0.01), "intercept": 0}
    fit = bw.fit(trials, "LILO", parameters=parameters, formulas={"gamma": "~ block"}, pooling="partial", method="map")
    group = fit.summary(level="group").iloc[0]
    assert group["gamma"] == pytest.approx(0.5, rel=0.02)
    assert group["gamma_spread"] == pytest.approx(np.sqrt(np.mean(np.log(gammas / 0.5) ** 2)), rel=0.3)
    assert_allclose(fit.summary()["gamma"], gammas, rtol=0.05)
    early, late = (fit.summary(at={"block": block}) for block in "ab")
    assert_allclose(np.log(late["gamma"] / early["gamma"]), early["gamma:block[T.b]"], atol=1e-9)
    assert fit.priors().loc["gamma_spread", "median"] == pytest.approx(0.4 * 0.6)
    fit.save(tmp_path / "fit.nc")
    loaded = bw.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    pd.testing.assert_frame_equal(loaded.summary(level="group"), fit.summary(level="group"))


def test_simulated_people_come_from_the_stated_prior():
    model = bw.model("Prelec", parameters={"alpha": 1, "alpha_loss": 0.5, "gamma": dist.Uniform(0.4, 0.6)})
    truth = bw.simulate(model, task="choice", subjects=60, trials=12, spread=1).truth.summary()
    assert set(truth["alpha_gain"]) == {1} and set(truth["alpha_loss"]) == {0.5}
    assert stats.kstest(truth[["gamma_gain", "gamma_loss"]].stack(), stats.uniform(0.4, 0.2).cdf).pvalue > 0.01
    with pytest.raises(bw.BayesweightError, match="fixed at 1"):
        bw.simulate(model, task="choice", parameters={"alpha_gain": 0.7})


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"sigma": dist.Gamma(2, 2)}, "Gamma prior is not supported"),
        ({"sigma": dist.TruncatedCauchy(0, 1, low=0)}, "TruncatedCauchy"),
        ({"sigma": dist.Normal(0, 1)}, "50.0% of its prior"),
        ({"sigma": dist.LogNormal(-8, 0.5)}, "sigma must be 0.005 or more"),
        ({"guess": dist.Uniform(0, 1.001)}, "guess must be 0 to 1"),
        ({"guess": 2}, "cannot be fixed at 2"),
        ({"sigma": dist.LogNormal(np.zeros(2), 1)}, "one number"),
        ({"sigma": "Uniform(0.2, 0.1)"}, "not a proper prior"),
        ({"sigma": "Normal(open('ran', 'w'), 1)"}, "cannot read"),
        ({"sigma": True}, "one number"),
        ({"sigma": np.inf}, "cannot be fixed"),
        ({"prior": 0.0}, "is a curve"),
        ({"sigam": 0.1}, "Did you mean 'sigma'"),
        ({"alpha": 1.0}, "Unknown parameter"),
    ],
)
def test_what_cannot_be_stated_is_refused(estimates, parameters, message):
    with pytest.raises(bw.BayesweightError, match=message):
        bw.fit(estimates, "FreeP+FreeE", parameters=parameters)


def test_a_fixed_parameter_takes_no_formula(estimates):
    with pytest.raises(bw.BayesweightError, match="gamma is fixed"):
        bw.fit(estimates, "LILO", parameters={"gamma": 1}, formulas={"gamma": "~ p"})


def test_flags_and_line_ups_state_the_same_model(tmp_path):
    expected = bw.model("LILO", parameters={"alpha": 1, "gamma": dist.TruncatedNormal(0.5, 0.25, low=0.125)})
    text = "TruncatedNormal(0.5, 0.25, low=0.125)"
    (tmp_path / "m.toml").write_text(f'[[model]]\nname = "LILO"\nparameters = {{ alpha = 1, gamma = "{text}" }}')
    assert read_lineup(tmp_path / "m.toml")[0][1].model == expected
    assert chosen_models(["LILO"], None, {"parameters": {"alpha": "1", "gamma": text}}, [])["LILO"].model == expected


def test_priors_are_shown_in_natural_units(estimates, lilo):
    model = bw.model("FreeP+FreeE", parameters={"alpha": 1.0, "sigma": dist.LogNormal(-2.5, 0.5)})
    table = model.priors()
    assert_allclose(table.loc["sigma", ["lower", "upper"]].astype(float), np.exp([-3.3224, -1.6776]), rtol=1e-3)
    assert list(table.loc["alpha", ["prior", "tasks"]]) == ["fixed at 1", "pricing, choice"]
    assert "LogNormal(-2.5, 0.5)" in repr(model) and "<table" in model._repr_html_()
    assert set(lilo.priors().index) == {name[:-6] for name in lilo.summary() if name.endswith("_lower")}
    pd.testing.assert_frame_equal(lilo.priors(), lilo.model.priors(estimates))
