import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import one_subject, true_probabilities
from numpy.testing import assert_allclose
from scipy.stats import chisquare, norm

import bayesweight as bw
from bayesweight.tasks.pricing import likelihood as mixtures

GAMBLES = pd.DataFrame(
    [(0.3, 100, 0), (0.9, 150, 50), (0.2, 0, -100), (0.5, 60, -40), (1, 100, 0), (0.3, 20, 120)],
    columns=["p", "high", "low"],
)
MIDPOINTS = (np.arange(25) + 0.5) / 25


def price_list():
    frame = GAMBLES.merge(pd.DataFrame({"share": MIDPOINTS}), how="cross")
    return frame.assign(subject="x", ce=frame[["high", "low"]].min(axis=1) + frame.share * abs(frame.high - frame.low))


@pytest.mark.parametrize("model", ["FreeP+FreeE", bw.model("BLO", noise="constant"), "Prelec"], ids=str)
def test_the_25_bins_sum_to_one_and_a_price_outside_stays_finite(model):
    frame = price_list()
    simulated = bw.simulate(model, bw.read_trials(frame, resolution=0.04, resolution_unit="range"), spread=1)
    assert_allclose(true_probabilities(simulated, frame).reshape(-1, 25).sum(axis=1), 1, atol=1e-9)
    assert (true_probabilities(simulated, frame.assign(ce=5000.0)) > 1e-30).all()


def test_probabilities_match_the_oracle_summed_over_the_measurement():
    values = {
        "prior_mean": 0.45,
        "prior_sd": 0.25,
        "sigma": 0.06,
        "alpha": 0.7,
        "ce_noise": 4.0,
        "guess": 0.05,
    }
    model = bw.model("GaussianP+BoundedLOE", noise="constant", rounding=False)
    simulated = one_subject(model, GAMBLES[1:2], parameters=values, spread=0, resolution=1)
    observer = oracle.Observer(oracle.central, oracle.log_odds_resources(0.05), 0.06)
    prices = (observer.estimates * 150**0.7 + (1 - observer.estimates) * 50**0.7) ** (1 / 0.7)
    edges = np.arange(50.5, 150)
    below = 0.95 * observer.weights(np.array([0.9])) @ norm.cdf(edges, prices[:, None], 4) + 0.05 * (edges - 50) / 100
    found = true_probabilities(simulated, pd.DataFrame({"p": 0.9, "high": 150, "low": 50, "ce": np.arange(50, 151)}))
    assert_allclose(found, np.diff(np.r_[0, below[0], 1]), atol=2e-4)


def test_a_table_of_each_gambles_edges_gives_what_the_points_give_one_by_one(monkeypatch):
    frame = price_list().drop(columns="p").merge(pd.DataFrame({"p": [0.1, 0.3, 0.6, 0.8]}), how="cross")
    many_prices = pd.DataFrame({"p": 0.3, "high": 1000, "low": 0, "ce": np.arange(0, 1000, 2), "subject": "a"})
    frame = frame.assign(subject="a")
    simulated = bw.simulate("GaussianP+BoundedLOE", frame, resolution=1)
    shapes, cdf = [], mixtures.normal.cdf
    monkeypatch.setattr(mixtures.normal, "cdf", lambda scores: shapes.append(scores.ndim) or cdf(scores))
    by_table = true_probabilities(simulated, frame)
    # One gamble with many prices would make the table too wide.
    by_point = true_probabilities(simulated, pd.concat([frame, many_prices], ignore_index=True))
    assert shapes == [3, 2]
    assert_allclose(by_point[: len(frame)], by_table, atol=1e-9)


def test_prices_of_gains_losses_mixed_gambles_and_sure_things():
    values = {"gamma": 1, "intercept": np.log(2), "alpha": 0.5, "loss_aversion": 2, "ce_noise": 0, "guess": 0}
    design = pd.DataFrame(
        [
            (0.5, 81, 9),
            (0.5, -9, -81),
            (0.5, 81, -9),
            (0.2, 9, -81),
            (1, 81, 9),
            (0, 81, 9),
            (0.8, 9, 81),
            (0.5, 7, 7),
        ],
        columns=["p", "high", "low"],
    )
    # w(0.5) = 2/3, w(0.2) = 1/3 and w(0.8) = 8/9. Of a loss, the worse outcome is weighted.
    expected = [7**2, -(7**2), 2**2, -(7.5**2), 81, 9, 5**2, 7]
    prices = one_subject(bw.model("LILO", rounding=False), design, parameters=values, resolution=0.01).frame["ce"]
    assert_allclose(prices, expected, atol=0.05)


def test_simulated_prices_follow_the_likelihood_with_rounding():
    design = pd.DataFrame({"p": np.full(20_000, 0.3), "high": 100, "low": 0})
    simulated = one_subject("GaussianP+BoundedLOE", design, parameters={"guess": 0.1, "round_to_10": 0.3})
    expected = true_probabilities(simulated, design[:101].assign(ce=np.arange(101)))
    assert chisquare(np.bincount(simulated.frame["ce"].astype(int), minlength=101), 20_000 * expected).pvalue > 0.001


def test_prices_outside_the_range_are_kept_and_modelled():
    frame = one_subject("LILO", None, task="pricing", trials=99).frame
    frame.loc[:9, "ce"] = frame["high"] + 5
    with pytest.warns(bw.BayesweightWarning, match="10 certainty equivalents lie outside"):
        fit = bw.fit(bw.read_trials(frame), "LILO", method="map")
    assert fit.summary()["overshoot"].item() > 0.2
    amounts = pd.DataFrame({"subject": "sim1", "p": 0.9, "high": 100, "low": 0, "ce": np.arange(-450, 550)})
    assert 0.99 < np.exp(fit.log_likelihood(amounts)).sum() <= 1


def test_one_gamble_warns_about_alpha():
    trials = one_subject("LILO", pd.DataFrame({"p": np.arange(1, 100) / 100, "high": 100, "low": 20}))
    with pytest.warns(bw.BayesweightWarning, match="alpha is weakly identified"):
        bw.fit(trials, "LILO", method="map")


def test_the_step_is_inferred_as_an_amount_or_a_share_of_the_range():
    frame = price_list().assign(
        high=lambda f: f.high * 3, ce=lambda f: f[["high", "low"]].min(axis=1) + f.share * abs(f.high - f.low)
    )
    listed, typed = bw.read_trials(frame), bw.read_trials(frame.assign(ce=(frame.ce / 5).round() * 5))
    assert (listed.resolution, listed.resolution_unit) == (0.04, "range")
    assert (typed.resolution, typed.resolution_unit) == (5, "amount")
