import numpy as np
import pandas as pd
import pytest
from helpers import and_slow
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import bayesweight as bw
from bayesweight.models import predictions
from bayesweight.results.fits import estimate_of

GAMBLES = pd.DataFrame(
    {"a_high": [30, 100, 5], "a_p": [1, 0.2, 1], "a_low": [30, 0, 5], "b_high": [100, 30, 20], "b_p": [0.2, 1, 0.5]},
    index=[7, 3, 9],
).assign(b_low=[0, 30, 0])


@pytest.fixture(scope="module")
def choosers():
    rng = np.random.default_rng(0)
    p = rng.choice([0.05, 0.2, 0.5, 0.8, 0.95], 30)
    sure = np.round(100 * np.clip(p + rng.normal(0, 0.15, 30), 0.03, 0.97))
    design = pd.DataFrame({"a_high": sure, "a_p": 1, "a_low": sure, "b_high": 100, "b_p": p, "b_low": 0})
    trials = bw.simulate("LILO", design.drop_duplicates(), subjects=12, parameters={"problem_sd": 0.7})
    return bw.fit(trials, "LILO", pooling="partial", method="map", draws=400)


def test_choices_are_predicted_as_they_are_scored(choosers):
    found, frame = choosers.predict(), choosers.trials.frame
    assert_allclose(found["prediction"], np.exp(choosers.log_likelihood(frame.assign(chose_b=1))))
    shuffled = frame.sample(frac=1, random_state=0).drop(columns="chose_b")
    pd.testing.assert_frame_equal(choosers.predict(shuffled), found.loc[shuffled.index])


def test_values_are_each_options_own_whichever_side_it_is_on(choosers):
    found = choosers.predict(GAMBLES.assign(subject="sim03"))
    draws = choosers.idata.posterior.to_dataset().sel(subject="sim03")
    gamble = float(
        (expit(draws["gamma_gain"] * logit(0.2) + draws["intercept_gain"]) * 100 ** draws["alpha_gain"]).mean()
    )
    sure = float((30 ** draws["alpha_gain"]).mean())
    assert_allclose(found.loc[[7, 3], ["value_a", "value_b"]], [[sure, gamble], [gamble, sure]])
    assert found.loc[[7, 3], "prediction"].sum() == pytest.approx(1)


def test_new_people_are_averaged_over_and_vary_more_than_the_group(choosers):
    group, new = (choosers.predict(GAMBLES, level=level) for level in ("group", "new"))
    strangers = pd.concat([GAMBLES.assign(subject=f"x{number}", chose_b=1) for number in range(8)])
    scored = np.exp(choosers.log_likelihood(strangers, new_subjects=True)).reshape(8, -1).mean(axis=0)
    assert_allclose(new["prediction"], scored, atol=0.015)
    assert list(new.index) == [7, 3, 9]
    assert (
        new["prediction_upper"] - new["prediction_lower"] > group["prediction_upper"] - group["prediction_lower"]
    ).all()


@pytest.mark.parametrize("task", ["estimation", "pricing"])
@pytest.mark.parametrize("name", ["LILO", *and_slow("GaussianP+BoundedLOE", "BLO")])
def test_an_expected_answer_is_the_mean_of_simulated_ones(task, name):
    model, noise = bw.model(name, rounding=False), "ce_noise" if task == "pricing" else "motor"
    truth = {"guess": 0.2} | ({noise: 0.15} if (name, task) != ("BLO", "estimation") else {})
    fit = bw.fit(bw.simulate(model, task=task, subjects=1, trials=99, parameters=truth), model, method="map", draws=50)
    result, frame = estimate_of(fit), fit.trials.frame[:12]
    draws, rng = np.tile(result.draws()[:, 0], (200, 1)), np.random.default_rng(0)
    simulated = predictions.simulate_responses(result.study, draws, frame, rng).mean(axis=0)
    found = fit.predict(frame.drop(columns=["subject", result.study.task.answer_column]))
    size = frame["high"] - frame["low"] if task == "pricing" else 1
    assert np.abs((found["prediction"] - simulated) / size).max() < 0.012
    assert ("value" if task == "pricing" else "weight") in found


def test_a_covariate_between_knots_is_interpolated():
    model = bw.model("LILO", rounding=False, formulas={"intercept": "~ dose"}, knots=9)
    design = pd.DataFrame({"p": np.resize([0.1, 0.5, 0.9], 120), "dose": np.linspace(0, 1, 120)})
    fit = bw.fit(bw.simulate(model, design, subjects=1, parameters={"intercept:dose": 1.0}), model, method="map")
    weights = fit.predict(pd.DataFrame({"p": 0.5, "dose": np.linspace(0.3, 0.4, 8)}))["weight"]
    assert np.diff(logit(weights)) * 70 == pytest.approx(fit.summary()["intercept:dose"].item(), rel=0.03)


@pytest.mark.parametrize(
    ("design", "level", "message"),
    [
        (GAMBLES, "subject", "no column 'subject'"),
        (GAMBLES.assign(subject="nobody"), "subject", "level='new'"),
        (GAMBLES.drop(columns="b_p"), "new", "needs the columns"),
        (GAMBLES.assign(b_low=-5), "new", "had no bearing"),
        (GAMBLES, "people", "Valid: subject, group, new"),
    ],
)
def test_mistakes_are_named(choosers, design, level, message):
    with pytest.raises(bw.BayesweightError, match=message):
        choosers.predict(design, level=level)
