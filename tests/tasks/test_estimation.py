import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import OBSERVERS, RIVALS, one_subject, true_probabilities
from numpy.testing import assert_allclose
from scipy.stats import chisquare

import bayesweight as bw

STIMULI = np.array([0, 0.03, 0.5, 1])
KNOWN = {"prior_mean": 0.45, "prior_sd": 0.25, "beta_1": 0.05, "beta_2": 0.05, "sigma": 0.06, "guess": 0.03}


def every_bin(model, step, stimuli=STIMULI, **options):
    simulated = one_subject(model, pd.DataFrame({"p": stimuli}), resolution=step, **options)
    responses = np.minimum(np.arange(np.ceil(1 / step + 0.5 - 1e-9)) * step, 1)
    frame = pd.MultiIndex.from_product([stimuli, responses], names=["p", "response"]).to_frame()
    return true_probabilities(simulated, frame).reshape(len(stimuli), -1)


@pytest.mark.parametrize("name", OBSERVERS + RIVALS)
def test_bins_sum_to_one_for_every_model(name):
    probabilities = every_bin(name, 0.01, spread=1)
    assert probabilities.min() > 0
    assert_allclose(probabilities.sum(axis=1), 1, atol=1e-9)


@pytest.mark.parametrize("step", [0.001, 0.03, 0.05, 0.25])
def test_bins_sum_to_one_at_any_resolution(step):
    assert_allclose(every_bin("GaussianP+BoundedLOE", step).sum(axis=1), 1, atol=1e-9)


@pytest.mark.parametrize(("step", "motor"), [(0.01, 0.02), (0.001, 0.02), (0.001, 0.004)])
def test_bin_probabilities_match_the_oracle(step, motor):
    model = bw.model("GaussianP+BoundedLOE", rounding=False)
    found = every_bin(model, step, parameters=KNOWN | {"motor": motor})
    edges = (np.arange(round(1 / step) + 2) * step - step / 2).clip(0, 1)
    observer = oracle.Observer(oracle.central, oracle.log_odds_resources(0.05), 0.06)
    assert abs(found - observer.bin_probabilities(STIMULI, motor, 0.03, edges)).sum(axis=1).max() < 0.004


def test_rounding_moves_mass_as_described():
    known = {"gamma": 1, "intercept": 0, "motor": 0.1, "guess": 0.1}
    fine = every_bin(bw.model("LILO", rounding=False), 0.001, np.array([0.4]), parameters=known)[0]
    # Halves of the fine bins, so that edges such as 0.45 fall between them.
    halves = np.repeat(fine / 2, 2)[1:-1] * np.r_[2, np.ones(1998), 2]
    answers = (np.arange(2000) + 0.5) / 2000
    to_half = 0.3 * (abs(answers - 0.5) < 0.05)
    expected = np.zeros(101)
    expected[50] = halves @ to_half
    for share, step in [(0.2, 0.1), (0.8 * 0.5, 0.05), (0.8 * 0.5, 0.01)]:
        np.add.at(
            expected,
            np.round(np.round(answers / step) * step * 100).astype(int),
            share * halves * (1 - to_half),
        )
    habits = {"round_to_half": 0.3, "round_to_0.1": 0.2, "round_to_0.05": 0.5}
    assert_allclose(every_bin("LILO", 0.01, np.array([0.4]), parameters=known | habits)[0], expected, atol=2e-6)


@pytest.mark.parametrize("name", ["GaussianP+BoundedLOE", "BLO", "Prelec"])
def test_simulated_responses_follow_the_likelihood(name):
    options = {"parameters": {"guess": 0.1, "round_to_half": 0.4, "round_to_0.1": 0.2}, "seed": 3}
    responses = one_subject(name, pd.DataFrame({"p": np.full(20_000, 0.4)}), **options).frame["response"]
    counts = np.bincount(np.round(responses * 100).astype(int), minlength=101)
    assert chisquare(counts, 20_000 * every_bin(name, 0.01, np.array([0.4]), **options)[0]).pvalue > 0.001
