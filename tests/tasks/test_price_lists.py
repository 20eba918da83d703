"""Price lists and interval prices, simulated by NumPy alone, with LILO's parameters drawn from their priors."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import bayesweight as bw

pytestmark = pytest.mark.slow
PEOPLE, P = 200, np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95] * 2)


def people(rng):
    truth = pd.DataFrame({"gamma": 0.75 * rng.lognormal(0, 0.6, PEOPLE), "intercept": rng.normal(0, 1, PEOPLE)})
    return truth, expit(truth[["gamma"]].to_numpy() * logit(P) + truth[["intercept"]].to_numpy())


def assert_covered(found, truth, suffix=""):
    held = {
        name: np.mean(
            (found[f"{name}{suffix}_lower"].to_numpy() < own) & (own < found[f"{name}{suffix}_upper"].to_numpy())
        )
        for name, own in truth.items()
    }
    print(held, {name: np.corrcoef(found[name + suffix], own)[0, 1].round(2) for name, own in truth.items()})
    assert all(0.85 <= share <= 0.95 for share in held.values())


def test_price_lists():
    truth, weights = people(rng := np.random.default_rng(0))
    who, lists, sure = (
        own.ravel() for own in np.meshgrid(range(PEOPLE), range(len(P)), range(5, 100, 10), indexing="ij")
    )
    valued = 100 * (weights + rng.logistic(0, 1 / 15, weights.shape))
    frame = pd.DataFrame({"subject": who, "switch_list": lists, "a_high": sure, "a_p": 1, "a_low": sure})
    frame = frame.assign(b_high=100, b_p=P[lists], b_low=0, chose_b=(valued[who, lists] > sure).astype(int))
    model = bw.model("LILO", choice_rule="relative", lapses=False, parameters={"alpha": 1})
    assert_covered(bw.fit(frame, model).summary(), truth, "_gain")


def test_interval_prices():
    truth, weights = people(rng := np.random.default_rng(0))
    ends = np.array([-np.inf, 2, 5, 10, 25, 50, 75, 90, 95, 98, np.inf])
    above = np.searchsorted(ends, 100 * (weights + rng.normal(0, 0.06, weights.shape))).ravel()
    frame = pd.DataFrame({"subject": np.repeat(range(PEOPLE), len(P)), "p": np.tile(P, PEOPLE), "high": 100, "low": 0})
    frame = frame.assign(ce_lower=ends[above - 1], ce_upper=ends[above]).replace([-np.inf, np.inf], np.nan)
    assert_covered(bw.fit(frame, bw.model("LILO", parameters={"alpha": 1})).summary(), truth)


@pytest.mark.parametrize(("gamma", "supported"), [(0.5, True), (1.0, False)])
def test_findings_on_lists_that_were_not_labelled(gamma, supported):
    rng = np.random.default_rng(0)
    who, lists, sure = (own.ravel() for own in np.meshgrid(range(16), range(len(P)), range(2, 100, 6), indexing="ij"))
    low = np.where(lists < 7, 0, 50)
    valued = 100 * (expit(gamma * logit(P)) + rng.logistic(0, 1 / 25, (16, len(P))))
    frame = pd.DataFrame({"subject": who, "a_high": low + sure, "a_p": 1, "a_low": low + sure, "b_high": low + 100})
    frame = frame.assign(b_p=P[lists], b_low=low, chose_b=(valued[who, lists] > sure).astype(int))
    fit = bw.fit(frame, "LILO", pooling="partial")
    assert "switch_list" in fit.trials.frame
    assert (bw.findings(fit, claims=["distortion"])["verdict"].item() == "supported") == supported
