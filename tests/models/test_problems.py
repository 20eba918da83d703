"""A person's own rate for a problem, and a problem's effect on everyone."""

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import optimised, said
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import expit, logit
from scipy.stats import beta

import bayesweight as bw
from bayesweight.evaluation.cross_validation import deal
from bayesweight.models import predictions
from bayesweight.models.study import bind
from bayesweight.tasks.choice.repeats import across_conditions, log_rising_factorial

GAINS = bw.model("LILO", repeats="independent", parameters={"alpha": 0.9, "lapse": 0.02})


def shared_design(problems, repeats):
    rng = np.random.default_rng(0)
    p = rng.choice([0.05, 0.2, 0.4, 0.6, 0.8, 0.95], problems)
    sure = np.round(100 * np.clip(p + rng.normal(0, 0.1, problems), 0.03, 0.97), 1)
    one = pd.DataFrame({"a_high": sure, "a_p": 1, "a_low": sure, "b_high": 100, "b_p": p, "b_low": 0})
    return pd.concat([one] * repeats, ignore_index=True)


@pytest.mark.parametrize("repeats", ["correlated", "independent"])
def test_a_formula_with_no_effect_leaves_the_likelihood_as_it_was(repeats):
    frame = bw.simulate("LILO", shared_design(12, 12), subjects=1, parameters={"repeat_correlation": 0.5}).frame
    trials, found = bw.read_trials(frame.assign(block=frame.index // 48)), []
    for formulas in ({}, {"gamma": "~ C(block)"}):
        study = bind(bw.model("LILO", formulas=formulas, repeats=repeats), trials)
        found.append(
            predictions.observation_log_probability(
                study.spec, np.zeros((1, study.spec.size)), study.pack(trials.frame)
            )
        )
    assert_allclose(found[1], found[0], rtol=1e-9)


@pytest.mark.parametrize(("correlation", "times"), [(0.3, [3, 7, 8, 2]), (0.85, [10, 0, 15, 0]), (0.001, [9, 3, 2, 9])])
def test_repeats_across_conditions_match_numerical_integration(correlation, times):
    rate, second, times = np.array([0.3, 0.3, 0.45, 0.45]), np.array([0.0, 1, 0, 1]), np.array(times, float)
    mean, size = rate @ times / times.sum(), 1 / correlation - 1

    def given(share):
        own = expit(
            logit(beta.ppf(share, size * mean, size * (1 - mean))) + (logit(rate) - logit(mean)) / (1 - correlation)
        )
        return np.prod(np.where(second, own, 1 - own) ** times)

    with jax.enable_x64(True):
        found = across_conditions(logit(rate), np.full(4, correlation), second, times, np.zeros(4, int), 1)
    assert float(found[0]) == pytest.approx(np.log(quad(given, 0, 1, epsabs=0, limit=200)[0]), abs=0.01)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 1e-5)])
def test_rising_factorials_are_their_products(dtype, tolerance):
    starts = np.array([1e-12, 0.01, 0.7, 3, 40, 1e4], dtype)
    for count in (0, 1, 2, 25, 3000):
        factors = starts.astype(float)[:, None] + np.arange(count)
        with jax.enable_x64(True):
            found = jax.vmap(jax.value_and_grad(log_rising_factorial), (0, None))(np.log(starts), dtype(count))
        assert_allclose(
            found, [np.log(factors).sum(axis=1), (starts[:, None] / factors).sum(axis=1)], tolerance, tolerance
        )


@pytest.fixture(scope="module")
def with_effects():
    truth = {"gamma": 1.0, "intercept": 0.0, "problem_sd": 0.8}
    trials = bw.simulate(GAINS, shared_design(24, 4), subjects=30, parameters=truth, spread=0.2)
    return bw.fit(trials, GAINS, pooling="partial", method="map")


def test_problem_effects_are_found_and_widen_the_groups_interval(with_effects):
    without = bw.fit(
        with_effects.trials,
        "LILO",
        repeats="independent",
        parameters={"alpha": 0.9, "lapse": 0.02},
        problem_effects=False,
        pooling="partial",
        method="map",
    )
    group, plain = (fit.summary(level="group", interval=0.99).iloc[0] for fit in (with_effects, without))
    assert group["problem_sd_lower"] < 0.8 < group["problem_sd_upper"] < 1.5
    assert "problem_sd" not in plain
    assert group["intercept_gain_lower"] < 0 < group["intercept_gain_upper"]
    assert np.ptp(group.filter(regex="^intercept_gain_(lower|upper)")) > 1.3 * np.ptp(
        plain.filter(regex="^intercept_gain_(lower|upper)")
    )


def test_problem_effects_leave_the_average_choice_to_the_group(with_effects):
    """The truth has effects of sd 0.8 on 24 problems, whose mean would vary by 0.16 if they were free."""
    effects = with_effects.idata.posterior["problem_effect"]
    assert float(abs(effects.mean("shared_problem")).mean()) < 0.06
    assert float(effects.std("shared_problem").mean()) > 0.4


def test_correlated_repeats_do_not_hide_problem_effects():
    trials = bw.simulate("LILO", shared_design(24, 12), subjects=30, parameters={"problem_sd": 0.8}, spread=0.2)
    with optimised():  # MAP's short chains leave the end of a 99% interval to chance.
        group = bw.fit(trials, "LILO", pooling="partial", draws=1500).summary(level="group", interval=0.99).iloc[0]
    assert 0.4 < group["problem_sd_lower"] < 0.8 < group["problem_sd_upper"] < 1.5


def test_people_without_problem_effects_get_small_effects(with_effects):
    trials = bw.simulate(GAINS, with_effects.trials, spread=0.2, seed=1)
    assert bw.fit(trials, GAINS, pooling="partial", method="map").summary(level="group")["problem_sd"].item() < 0.2


def test_an_unseen_problem_has_its_effect_integrated_out(with_effects, tmp_path):
    row = pd.DataFrame(
        {
            "subject": "sim01",
            "a_high": 31.4,
            "a_p": 1,
            "a_low": 31.4,
            "b_high": 100,
            "b_p": [0.6],
            "b_low": 0,
            "chose_b": 0,
        }
    )
    draws = with_effects.idata.posterior.to_dataset().sel(subject="sim01").squeeze()
    weight = expit(draws["gamma_gain"] * logit(0.6) + draws["intercept_gain"])
    distance = 0.4 * 0.314**0.9 + 0.6 * (1 - 0.314**0.9)
    scale = distance ** (draws["contrast"] * draws["scaling"])
    log_odds = (draws["sensitivity"] * (weight - 0.314**0.9) / scale).to_numpy()
    noise = np.random.default_rng(0).standard_normal((400, 1)) * draws["problem_sd"].to_numpy()
    with_effects.save(tmp_path / "fit.nc")
    for fit in (with_effects, bw.load(tmp_path / "fit.nc")):
        assert np.exp(fit.log_likelihood(row)) == pytest.approx(0.01 + 0.98 * expit(-log_odds - noise).mean(), rel=0.06)
    assert_allclose(fit.log_likelihood(), with_effects.log_likelihood())


@pytest.mark.slow
def test_folds_can_hold_a_problem_out_from_everyone_or_a_person_whole(with_effects):
    frame = with_effects.trials.frame
    for hold_out, by in {"new_problems": ["a_high", "b_p"], "subjects": ["subject"]}.items():
        folds = frame.assign(fold=deal(with_effects.trials, 3, hold_out, 0))
        assert folds["fold"].nunique() == 3 and (folds.groupby(by)["fold"].nunique() == 1).all()
    scores = {
        hold_out: bw.cross_validate(
            with_effects.trials, GAINS, folds=2, hold_out=hold_out, pooling="partial", method="map"
        )["nll"].item()
        for hold_out in ("subjects", "new_problems")
    }
    assert scores["subjects"] < scores["new_problems"]
    with pytest.raises(bw.BayesweightError, match="needs pooling"):
        bw.cross_validate(with_effects.trials, GAINS, hold_out="subjects")


def test_large_effects_are_measured_and_leave_the_group_where_it_is(with_effects):
    truth = {"problem_sd": 2.5, "sensitivity": 8.0, "gamma": 1.0}
    # People must differ as the priors expect: if they are alike, these effects leave sensitivity at half its truth.
    truth |= {"gamma_spread": 0.3, "intercept_spread": 0.5, "sensitivity_spread": 0.5}
    trials = bw.simulate(GAINS, shared_design(60, 2), subjects=30, parameters=truth, spread=0.2, seed=1)
    fit = bw.fit(trials, GAINS, pooling="partial", method="map")
    assert [bool(said(own, "effects are large")) for own in (fit, with_effects)] == [True, False]
    group = fit.summary(level="group", interval=0.99).iloc[0]
    for name, value in {"problem_sd": 2.5, "sensitivity": 8.0, "gamma_gain": 1.0}.items():
        assert group[f"{name}_lower"] < value < group[f"{name}_upper"], name


@pytest.fixture(scope="module")
def sampled_with_effects():
    """Few draws, so that Pareto k is high."""
    trials = bw.simulate(GAINS, shared_design(24, 4), subjects=5, parameters={"problem_sd": 0.8}, spread=0.2)
    return bw.fit(trials, GAINS, pooling="partial", draws=50)


@pytest.mark.slow
def test_thinning_keeps_the_sd_of_the_effects_beside_them(sampled_with_effects):
    draws = sampled_with_effects.idata.posterior
    assert draws["problem_sd"].shape == (1, 50)
    assert np.corrcoef(draws["problem_sd"][0], draws["problem_effect"][0].std("shared_problem"))[0, 1] > 0.5


def test_loo_does_not_refit_under_effects_that_saw_the_observation(sampled_with_effects):
    row = bw.compare([sampled_with_effects]).iloc[0]
    assert row["refitted"] == 0 < row["pareto_k_high"]
    assert "the problem effects were fitted with them" in row["note"]


@pytest.mark.slow
def test_thousands_of_problems_each_get_an_effect():
    design = shared_design(2400, 1).assign(b_high=100 + np.arange(2400) / 1000)
    trials = bw.simulate(GAINS, design, subjects=4, parameters={"problem_sd": 1.0}, spread=0.2)
    group = bw.fit(trials, GAINS, pooling="partial", method="map", draws=100).summary(level="group").iloc[0]
    assert group["problem_sd"] == pytest.approx(1.0, abs=0.15)
