import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import estimation_design, one_subject, true_probabilities
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from scipy.stats import chisquare, norm

import bayesweight as bw

EVERY = pd.DataFrame({"p": 0.1, "response": np.arange(101) / 100})


def test_log_odds_noise_and_reversals_match_the_oracle():
    truth = {"prior_mean": 0.45, "prior_sd": 0.25, "motor_log_odds": 0.3, "guess": 0.02, "reversal": 0.1}
    model = bw.model("GaussianP+BoundedLOE", report_noise="log_odds", reversals=True, rounding=False)
    observer, edges = (
        oracle.Observer(oracle.central, oracle.log_odds_resources(0.05), 0.06),
        np.r_[0, np.arange(0.5, 100) / 100, 1],
    )
    meant = np.diff(
        observer.weights(np.array([0.1])) @ norm.cdf(logit(edges), logit(observer.estimates)[:, None], 0.3)
    )[0]
    expected = 0.98 * (0.9 * meant + 0.1 * meant[::-1]) + 0.02 * np.diff(edges)
    assert_allclose(
        true_probabilities(one_subject(model, EVERY, parameters=truth, spread=0), EVERY), expected, atol=2e-4
    )


@pytest.mark.parametrize("task", ["estimation", "pricing"])
def test_simulated_answers_follow_the_likelihood(task):
    model = bw.model("GaussianP+BoundedLOE", report_noise="both", reversals=True)
    design, every = pd.DataFrame({"p": np.full(20_000, 0.1)}), EVERY
    if task == "pricing":
        design, every = design.assign(high=100, low=0), EVERY[["p"]].assign(high=100, low=0, ce=np.arange(101))
    simulated = one_subject(model, design, parameters={"guess": 0.2})
    answers = simulated.frame["ce"] if task == "pricing" else np.round(100 * simulated.frame["response"])
    assert (
        chisquare(np.bincount(answers.astype(int), minlength=101), 20_000 * true_probabilities(simulated, every)).pvalue
        > 0.001
    )


def test_a_classical_curve_recovers_both_kinds_of_noise():
    frame, rng = estimation_design(150), np.random.default_rng(0)
    meant = expit(0.7 * logit(frame["p"]))
    frame["response"] = rng.normal(meant, 0.008 + 0.2 * meant * (1 - meant)).clip(0, 1).round(3)
    found = bw.fit(frame, "LILO", report_noise="both", method="map").summary().iloc[0]
    assert found[["motor", "motor_log_odds"]].tolist() == pytest.approx([0.008, 0.2], rel=0.25)
