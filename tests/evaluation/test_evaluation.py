import numpy as np
import pandas as pd
import pytest
from helpers import estimation_design
from numpy.testing import assert_allclose

import bayesweight as bw
from bayesweight.evaluation.cross_validation import fold_numbers


def test_the_comparison_finds_the_observer_and_follows_the_aicc_formula(free, lilo):
    table = bw.compare({"lilo": lilo, "free": free})
    assert list(table.index) == ["free", "lilo"]
    assert (table.loc["lilo", ["delta_aicc", "delta_waic", "delta_elpd_loo"]] > [60, 60, 30]).all()
    k, fitted = free.summary()["edf"], free.summary()["log_likelihood"]
    assert table.loc["free", "aicc"] == pytest.approx((-2 * fitted + 2 * k + 2 * k * (k + 1) / (329 - k)).sum())
    assert table.loc["free", "waic"] == pytest.approx(table.loc["free", "aicc"], rel=0.01)


def test_fits_of_different_trials_are_refused_but_row_order_is_free(estimates, lilo):
    frame = estimates.frame
    shuffled = bw.fit(bw.read_trials(frame.sample(frac=1, random_state=0)), "LILO", method="map")
    assert bw.compare({"a": lilo, "b": shuffled})[["delta_waic", "delta_waic_se"]].max(axis=None) < 1e-6
    frame.loc[5, "response"] = 0.99
    for other in (
        bw.read_trials(frame),
        estimates.subset(subjects=["c"]),
        bw.read_trials(estimates.frame, resolution=0.05),
    ):
        with pytest.raises(bw.BayesweightError, match="different trials"):
            bw.compare({"a": lilo, "b": bw.fit(other, "LILO", method="map")})


@pytest.mark.slow
def test_cross_validation_equals_separate_cold_fits(estimates):
    fold = np.arange(len(estimates)) // 11 % 3
    table = bw.cross_validate(estimates, ["LILO", "FreeP+FreeE"], folds=fold, draws=200, method="map")
    cold = sum(
        -bw.fit(estimates.subset(fold != k), "FreeP+FreeE", draws=200, method="map")
        .log_likelihood(estimates.subset(fold == k))
        .sum()
        for k in range(3)
    )
    assert table.index[0] == "FreeP+FreeE"
    assert table["nll"].iloc[0] == pytest.approx(cold, abs=1)
    assert table.loc["LILO", "support"] == 1
    assert table.loc["LILO", "lower"] < table.loc["LILO", "delta_nll"] < table.loc["LILO", "upper"]


def test_repeated_problems_are_held_out_whole_and_are_the_unit_of_loo():
    problems = bw.simulate("Linear", task="choice", subjects=1, trials=12).frame.drop(columns="subject")
    trials = bw.simulate("Linear", pd.concat([problems.assign(problem=range(12))] * 5), subjects=2)
    folds = trials.frame.assign(fold=fold_numbers(trials, 4, None, 0))
    assert (folds.groupby(["subject", "problem"])["fold"].nunique() == 1).all()
    assert (folds.groupby(["subject", "fold"]).size() == 15).all()
    assert bw.fit(trials, "Linear", method="map").idata.log_likelihood.sizes["problem"] == 24


def test_the_bootstrap_matches_the_normal_approximation():
    differences = np.random.default_rng(0).normal(size=400)
    differences = (differences - differences.mean()) / differences.std() + 0.05
    row = bw.bootstrap(pd.DataFrame({"a": 0.0, "b": differences})).loc["b"]
    assert row["support"] == pytest.approx(0.841, abs=0.015)
    assert_allclose(row[["lower", "difference", "upper"]], [20 - 39.2, 20, 20 + 39.2], atol=2)


def test_data_curves_by_hand():
    frame = pd.DataFrame({"subject": "a", "p": [0.2, 0.2, 0.8], "response": [0.3, 0.5, 0.7]})
    found = bw.data_curves(bw.read_trials(frame)).squeeze()
    assert_allclose(found.bias, [0.2, -0.1])
    assert_allclose(found.variance, [0.02, np.nan])


def test_simulation_from_a_fit_resembles_its_data(free):
    simulated = bw.simulate(free, seed=1)
    assert simulated.simulated
    assert abs(bw.data_curves(simulated).bias - bw.data_curves(free).bias).mean() < 0.015
    pd.testing.assert_frame_equal(simulated.frame, bw.simulate(free, seed=1).frame)
    assert not simulated.frame.equals(bw.simulate(free, seed=2).frame)


def test_free_curves_can_be_set_by_functions():
    given = {"prior": lambda p: 1 + p, "encoding": lambda p: 2 - p, "sigma": [0.05, 0.1]}
    curves = bw.simulate("FreeP+FreeE", estimation_design(1), subjects=2, parameters=given).truth.curves()
    assert_allclose(curves.prior[0], (1 + curves.p) / 1.5, rtol=0.01)
    assert_allclose(curves.resources[1], (2 - curves.p) / 1.5 / 0.1, rtol=0.01)


def test_recovery_tells_distinct_models_apart():
    result = bw.recover(estimation_design(20), ["LILO", "LLO"], subjects=8, method="map")
    assert np.diag(result.confusion).min() > 0.8
    assert result.parameters.loc[("LILO", "gamma"), "correlation"] > 0.95
    assert result.curves.loc[("LLO", "weight"), "error"] < 0.02
    assert "Simulated" in bw.plot.recovery(result).get_title()
    assert bw.plot.recovery(result, parameter="gamma").get_xlabel() == "True gamma"


@pytest.mark.slow
def test_adaptation_recovers_the_aligned_bias_and_the_prior():
    trials = bw.simulate_adaptation(2, uniform="after")
    assert list(trials.frame.groupby("distribution").size()) == [2 * 740, 2 * 396]
    fit = bw.fit(trials, "FreeP+FreeE", method="map")
    found = bw.adaptation_curves(fit)
    assert (found.overlap > 0.75).all()
    truth = trials.truth.curves(0.5 + found.offset[2:-2]).bias
    assert abs(found.model_bias[:, 2:-2] - truth.to_numpy()).mean() < 0.01
    assert abs(found.model_bias - found.data_bias).mean() < 0.015
    for kind in ("bias", "prior"):
        assert "Simulated" in bw.plot.adaptation(fit, kind=kind).get_title()
