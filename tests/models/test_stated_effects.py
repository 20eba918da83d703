"""Priors and fixed values for effects, and for what pooling learns."""

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import quick_lilo, said, two_people
from numpy.testing import assert_allclose
from numpyro.infer import Predictive

import bayesweight as bw
from bayesweight.models.prior_tables import prior_table
from bayesweight.models.study import bind
from bayesweight.results.fits import estimate_of
from bayesweight.results.idata import parameter_draws

CHANGING = two_people(lambda trials: np.where(trials["cond"] == "b", 0.9, 0.6), 1200)
EFFECT = "gamma:cond[T.b]"


@pytest.mark.slow
def test_every_listed_name_takes_a_prior_and_a_fixed_value():
    design = bw.simulate("LILO", task="choice", subjects=1, trials=24).frame.drop(columns="subject")
    trials = bw.simulate("LILO", design.assign(cond=list("abc") * 8, dose=np.arange(24) % 4 * 50), subjects=2)

    def priors(**parameters):
        formulas = {"sigma": "~ cond * dose", "prior_loss": "~ dose", "loss_aversion": "~ cond"}
        study = bind(bw.model("FreeP+UniformE", formulas=formulas, parameters=parameters), trials)
        return prior_table(study.spec, study.conditions, pooled=True, crossed=["problem"])

    names = priors().dropna().index
    assert {"sigma:cond[T.c]:dose_spread", "prior_loss:dose_amplitude", "prior_gain_length", "problem_sd"} < set(names)
    for name in names:
        if name not in ("sigma", "loss_aversion", "loss_aversion_typical"):  # What has a formula cannot be fixed.
            assert_allclose(priors(**{name: 0.3}).loc[name][1:].astype(float), 0.3, err_msg=name)
        assert_allclose(
            priors(**{name: "Uniform(0.2, 0.4)"}).loc[name][1:].astype(float), [0.3, 0.21, 0.39], err_msg=name
        )


def test_an_effects_prior_is_combined_with_the_data_as_two_normals_are():
    def normal(**parameters):
        model = bw.model("LILO", rounding=False, formulas={"gamma": "~ cond"}, parameters=parameters)
        draws = parameter_draws(estimate_of(bw.fit(CHANGING, model, method="map", draws=20_000)))[EFFECT].sel(
            subject="s0"
        )
        return float(draws.mean()), float(draws.std())

    mean, sd = normal()
    found = normal(**{EFFECT: f"Normal({mean - 4 * sd}, {sd})"})
    assert_allclose(found, [mean - 2 * sd, sd / np.sqrt(2)], atol=0.1 * sd)


def test_one_levels_effect_can_be_fixed_and_the_others_are_still_fitted(tmp_path):
    frame = two_people(lambda trials: trials["visit"].map({1: 0.5, 2: 0.5 * np.exp(0.2), 3: 1.0}))
    quick_lilo(frame, "~ C(visit)", parameters={"gamma:C(visit)[T.2]": 0.2}).save(tmp_path / "fit.nc")
    fit = bw.load(tmp_path / "fit.nc")
    gammas = [fit.summary(at={"visit": visit})["gamma"] for visit in (1, 2, 3)]
    assert_allclose(np.log(gammas[1] / gammas[0]), 0.2)
    assert_allclose(fit.summary()["gamma:C(visit)[T.3]"], np.log(2), atol=0.1)
    assert "the model fixes this effect" in bw.findings(fit, refit=False).loc["gamma:C(visit)[T.2]", "evidence"]
    with pytest.warns(bw.BayesweightWarning, match="by construction"):
        fit.contrast("gamma", {"visit": 2}, {"visit": 1})


def test_fixed_spreads_are_those_of_new_people(tmp_path):
    stated = {"gamma_spread": 0.2, f"{EFFECT}_spread": 0.05, "guess_spread": 0}
    quick_lilo(CHANGING, "~ cond", "partial", parameters=stated).save(tmp_path / "fit.nc")
    fit = bw.load(tmp_path / "fit.nc")
    assert_allclose(fit.summary(level="group")[list(stated)].iloc[0], list(stated.values()))
    assert np.ptp(fit.summary()["guess"]) < 1e-12
    with jax.enable_x64(True):
        named = bw.numpyro_model(fit.trials, fit.model, pooling="partial")
        sites = ["gamma", "group_gamma", EFFECT, f"group_{EFFECT}"]
        draws = Predictive(named, num_samples=1000, return_sites=sites)(jax.random.PRNGKey(0))
    draws = pd.DataFrame({name: np.asarray(own).reshape(1000, -1)[:, 0] for name, own in draws.items()})
    assert np.log(draws["gamma"] / draws["group_gamma"]).std() == pytest.approx(0.2, rel=0.08)
    assert (draws[EFFECT] - draws[f"group_{EFFECT}"]).std() == pytest.approx(0.05, rel=0.08)


def test_a_spread_needs_pooling():
    with pytest.raises(bw.BayesweightError, match="gamma_spread, which only pooling='partial' has"):
        quick_lilo(CHANGING, parameters={"gamma_spread": 0.2})


@pytest.mark.slow
@pytest.mark.parametrize("method", ["map", "svi", "auto"])
def test_the_sd_of_problem_effects_can_be_fixed_or_bounded(method):
    design = bw.simulate("LILO", task="choice", subjects=1, trials=24).frame.drop(columns="subject")
    trials = bw.simulate("LILO", design, subjects=30, parameters={"problem_sd": 1.2}, spread=0.2)
    fixed, bounded = (
        bw.fit(trials, "LILO", parameters={"problem_sd": own, "lapse_spread": 0}, pooling="partial", method=method)
        for own in (1.2, "Uniform(0, 0.3)")
    )
    assert fixed.summary(level="group")["problem_sd"].item() == 1.2
    assert [bool(said(fit, "problem_sd presses")) for fit in (fixed, bounded)] == [False, True]
