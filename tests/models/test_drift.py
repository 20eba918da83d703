import numpy as np
import oracle
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from scipy.stats import norm

import bayesweight as bw
from bayesweight.models.study import bind

MODEL = bw.model("GaussianP+BoundedLOE", drift="trial", rounding=False)


def adapting(label, first, last, rng):
    """Made by the oracle, in ten blocks."""
    p, blocks = rng.integers(1, 100, (10, 120)) / 100, []
    for own, centre in zip(p, np.linspace(first, last, 10)):
        observer = oracle.Observer(lambda x, at=centre: norm.pdf(x, at, 0.15), oracle.log_odds_resources(0.05), 0.06)
        blocks.append(observer.respond(own, rng))
    return pd.DataFrame({"subject": label, "p": p.ravel(), "response": np.ravel(blocks), "trial": np.arange(1, 1201)})


@pytest.mark.slow
def test_a_moving_prior_is_tracked_and_a_still_one_stays_still(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.concat([adapting("moving", 0.4, 0.6, rng), adapting("still", 0.5, 0.5, rng)])
    bw.fit(frame, MODEL, method="map").save(tmp_path / "fit.nc")
    fit = bw.load(tmp_path / "fit.nc")
    first, last = (fit.summary(at={"trial": trial})["prior_mean"] for trial in (1, 1200))
    assert_allclose([first, last], [[0.39, 0.5], [0.61, 0.5]], atol=0.035)
    assert fit.contrast("prior_mean", {"trial": 1200}, {"trial": 1})["differs"].to_numpy().tolist() == [True, False]
    peaks = [line.get_xdata()[line.get_ydata().argmax()] for line in bw.plot.drift(fit, subject="moving").lines]
    assert peaks == sorted(set(peaks))
    every = pd.DataFrame({"subject": "moving", "p": 0.3, "response": np.arange(101) / 100, "trial": 250})
    assert np.exp(fit.log_likelihood(every)).sum() == pytest.approx(1)


def sloping(slope, motor):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"p": rng.choice([0.2, 0.5, 0.7], 600), "x": rng.random(600)})
    return frame.assign(
        response=rng.normal(expit(logit(frame["p"]) + slope * (frame["x"] - 0.5)), motor).clip(0, 1).round(3)
    )


def test_a_continuous_covariate_needs_no_bins():
    model = bw.model("LILO", formulas={"intercept": "~ x"}, rounding=False)
    fit = bw.fit(sloping(2, 0.02), model, method="map")
    assert fit.summary().iloc[0][["intercept:x", "motor"]].tolist() == pytest.approx([2, 0.02], rel=0.07)
    assert not [text for text in fit.warnings if "knots" in text]
    assert len(bind(model, fit.trials).pack(fit.trials.frame).arrays.design) == 33


def test_too_few_knots_are_noticed():
    with pytest.warns(bw.BayesweightWarning, match="too fast with x for its knots"):
        bw.fit(sloping(3, 0.01), "LILO", formulas={"intercept": "~ x"}, rounding=False, knots=4, method="map")


@pytest.mark.parametrize(
    ("column", "message"), [("time", "Unknown column"), ("subject", "must be a number"), ("one", "never changes")]
)
def test_drift_needs_a_column_that_orders_trials(estimates, column, message):
    with pytest.raises(bw.BayesweightError, match=message):
        bw.fit(estimates.frame.assign(one=1), "LILO", drift=column)
