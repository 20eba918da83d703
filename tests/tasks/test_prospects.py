import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import one_subject, true_probabilities
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import bayesweight as bw
from bayesweight.data.layouts import lottery

TRUTH = {"alpha_gain": 0.8, "alpha_loss": 0.95, "loss_aversion": 1.7}
CURVES = {"gamma_gain": 0.6, "intercept_gain": -0.3, "gamma_loss": 0.8, "intercept_loss": 0.4}
OBSERVER = {"prior_mean": 0.45, "prior_sd": 0.25, "sigma": 0.06}


def lilo(p, domain):
    return expit(CURVES[f"gamma_{domain}"] * logit(np.clip(p, 0, 1).round(12)) + CURVES[f"intercept_{domain}"])


def value(gamble, weight):
    """Tversky and Kahneman's decision weights, from the extreme outcomes inwards."""
    total = 0.0
    for domain, sign in (("gain", 1), ("loss", -1)):
        reached, before = 0.0, 0.0
        for size in sorted({sign * x for x, p in gamble if sign * x > 0 and p}, reverse=True):
            reached += sum(p for x, p in gamble if sign * x == size)
            now = 1.0 if reached > 1 - 1e-9 else weight(reached, domain)
            total += (now - before) * size ** TRUTH[f"alpha_{domain}"] * (1 if sign > 0 else -TRUTH["loss_aversion"])
            before = now
    return total


def money(v):
    return np.where(v > 0, np.abs(v) ** (1 / 0.8), -(np.abs(v / 1.7) ** (1 / 0.95)))


def random_gambles(count, seed):
    rng = np.random.default_rng(seed)
    sizes = np.resize(np.arange(1, 11), count)
    return [list(zip(rng.integers(-4, 6, n) * 5.0, rng.multinomial(40, np.ones(n) / n) / 40)) for n in sizes]


def columns(gambles, prefix=""):
    named = ({f"{prefix}{k}{i}": v for i, pair in enumerate(own, 1) for k, v in zip("xp", pair)} for own in gambles)
    return pd.DataFrame(named)


def choices(a, b):
    return pd.concat([columns(a, "a_"), columns(b, "b_")], axis=1)


def test_utilities_equal_the_oracles_and_splitting_an_outcome_changes_nothing():
    a, b = random_gambles(60, 0), random_gambles(60, 1)[::-1]
    model = bw.model("LILO", choice_rule="plain", lapses=False)
    simulated = one_subject(model, choices(a, b), parameters=TRUTH | CURVES | {"sensitivity": 0.05})
    expected = [value(second, lilo) - value(first, lilo) for first, second in zip(a, b)]
    split = [[(own[0][0], own[0][1] / 4), *own[1:], (own[0][0], own[0][1] * 0.75)] for own in a]
    for first in (a, split):
        found = logit(true_probabilities(simulated, choices(first, b).assign(chose_b=1))) / 0.05
        assert_allclose(found, expected, atol=1e-6)


def test_prices_equal_the_oracles():
    gambles = random_gambles(60, 2)
    exact = TRUTH | CURVES | {"ce_noise": 0, "guess": 0}
    prices = one_subject(bw.model("LILO", rounding=False), columns(gambles), parameters=exact, resolution=0.001)
    assert_allclose(prices.frame["ce"], [money(value(own, lilo)) for own in gambles], atol=0.02)


def noisy_values(gamble, count=40_000):
    """With a fresh measurement of every probability."""
    observer, rng = (
        oracle.Observer(oracle.central, oracle.log_odds_resources(0.05), 0.06),
        np.random.default_rng(len(str(gamble))),
    )
    return value(
        gamble, lambda p, _: np.interp(rng.normal(observer.encode(p), 0.06, count), observer.m, observer.estimates)
    )


@pytest.mark.parametrize("sensitivity", [1.0, 1000.0])
def test_sampled_choices_follow_a_simulation_of_independent_noises(sensitivity):
    b = [[(60, 0.3), (0, 0.7)], [(60, 0.5), (-20, 0.5)], [(70, 0.1), (30, 0.3), (10, 0.2), (-5, 0.3), (-30, 0.1)]]
    sure = [[(float(np.round(np.quantile(money(noisy_values(own)), q), 2)), 1)] for q in (0.1, 0.5, 0.85) for own in b]
    model = bw.model("GaussianP+BoundedLOE", choice_rule="plain", lapses=False, choice_weight="sampled")
    design = choices(sure, b * 3)
    simulated = one_subject(model, design, parameters=TRUTH | OBSERVER | {"sensitivity": sensitivity}, spread=0)
    expected = [expit(sensitivity * (noisy_values(own) - value(a, None))).mean() for a, own in zip(sure, b * 3)]
    assert_allclose(true_probabilities(simulated, design.assign(chose_b=1)), expected, atol=0.015)


def test_prices_of_many_outcomes_follow_a_simulation_of_independent_noises():
    gamble = [(70, 0.1), (30, 0.3), (10, 0.2), (-5, 0.3), (-30, 0.1)]
    truth = TRUTH | OBSERVER | {"ce_noise": 0.02, "guess": 0}
    simulated = one_subject(
        bw.model("GaussianP+BoundedLOE", rounding=False), columns([gamble]), parameters=truth, spread=0
    )
    prices, amounts = money(noisy_values(gamble)) + np.random.default_rng(0).normal(0, 2, 40_000), np.arange(-30, 71)
    found = true_probabilities(simulated, columns([gamble] * 101).assign(ce=amounts))
    assert_allclose(np.cumsum(found), [(prices < x + 0.5).mean() for x in amounts], atol=0.02)


def test_both_weighting_functions_come_back_from_prices():
    stakes = [(100, 0), (200, 50), (40, 10), (0, -100), (-50, -200), (-10, -40), (100, -50), (40, -80)]
    design = pd.DataFrame(
        [(p, *pair) for p in np.arange(1, 20) / 20 for pair in stakes] * 2, columns=["p", "high", "low"]
    )
    rng, gambles = np.random.default_rng(0), [[(h, p), (low, 1 - p)] for p, h, low in design.to_numpy()]
    prices = [money(value(own, lilo)) for own in gambles] + rng.normal(0, 0.02 * (design["high"] - design["low"]))
    fit = bw.fit(design.assign(ce=prices.round(1).clip(design["low"], design["high"])), "LILO", method="map")
    curves, summary = fit.curves()["weight"].squeeze(), fit.summary().iloc[0]
    for domain in ("gain", "loss"):
        assert_allclose(curves.sel(domain=domain), lilo(curves["p"].to_numpy(), domain), atol=0.04)
        assert_allclose(
            bw.data_curves(fit, domain=domain)["weight"].squeeze(), lilo(np.arange(1, 20) / 20, domain), atol=0.05
        )
    assert summary["loss_aversion_typical"] == pytest.approx(1.7 * 65**0.15, rel=0.05)
    assert {"Data, gains", "Data, losses"} <= set(bw.plot.weighting(fit).get_legend_handles_labels()[1])


def test_a_fit_of_gains_alone_keeps_its_columns_and_refuses_losses():
    fit = bw.fit(one_subject("LILO", None, task="pricing", trials=99), "LILO", method="map")
    assert {"alpha", "gamma"} <= set(fit.summary()) and "domain" not in fit.curves().dims
    with pytest.raises(bw.BayesweightError, match="loss"):
        fit.log_likelihood(pd.DataFrame({"subject": "sim1", "p": [0.5], "high": 0, "low": -50, "ce": -20}))


def test_listed_outcomes_are_checked_by_row(tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text("X1,P1,X2,P2,X3,P3,price\n10,50,0,50,,,4\n10,20,5,30,0,40,3\n8,100,,,,0,8\n9,50,3,,0,50,4\n")
    with pytest.raises(bw.BayesweightError, match="(?s)row 3: the chances p1 to p3 sum to 90, not 100.*row 5.*'P2'"):
        bw.read_trials(path)
    assert bw.read_trials(path, on_invalid="drop").frame["p1"].tolist() == [0.5, 1]
    with pytest.raises(bw.BayesweightError, match="up to 32 outcomes"):
        bw.read_trials(columns([[(x, 1 / 33) for x in range(33)]]).assign(ce=3))


@pytest.mark.parametrize("shape", ["Symm", "R-skew", "L-skew"])
def test_a_lottery_keeps_its_mean(shape):
    outcomes, chances = np.transpose(lottery(20, shape, 5))
    assert (chances.sum(), outcomes @ chances) == pytest.approx((1, 20))


def test_the_competitions_lotteries_are_expanded_on_request():
    row = {"SubjID": 1, "Ha": 3, "pHa": 1, "La": 3, "LotShapeA": "-", "LotNumA": 1, "Hb": 10, "pHb": 0.5, "Lb": -2}
    raw = pd.DataFrame(
        [
            row | {"LotShapeB": "R-skew", "LotNumB": n, "Amb": amb, "Corr": 0, "B": 1}
            for n, amb in ((3, 0), (1, 0), (1, 1))
        ]
    )
    frame = bw.read_trials(raw, outcomes="all").frame
    assert (len(bw.read_trials(raw)), len(frame)) == (1, 2)
    assert frame.filter(regex="^b_[xp]").iloc[0].tolist() == [8, 0.25, 10, 0.125, 14, 0.125, -2, 0.5]


def test_a_narrow_design_is_named_and_shaded():
    narrow = one_subject("LILO", pd.DataFrame({"p": np.resize(np.arange(30, 61) / 100, 90)}))
    fit = bw.fit(narrow, "UniformP+BoundedLOE", method="map")
    assert [text[:30] for text in fit.warnings if "stimul" in text] == [
        "The design cannot show a weigh",
        "The U index is partly extrapol",
    ]
    assert [(patch.get_x(), patch.get_width()) for patch in bw.plot.resources(fit).patches] == [(0, 0.3), (0.6, 0.4)]


def test_a_full_design_is_not(free):
    assert not [text for text in free.warnings if "stimul" in text]
    assert not bw.plot.resources(free).patches


def test_free_weighting_rises_and_follows_a_curve_that_lilo_cannot():
    p, rng = np.tile(np.arange(1, 100) / 100, 4), np.random.default_rng(0)

    def wavy(at):
        return at + 0.06 * np.sin(4 * np.pi * at)

    frame = pd.DataFrame({"p": p, "response": rng.normal(wavy(p), 0.02).clip(0, 1).round(2)})
    free, stiff = (bw.fit(frame, name, method="map").curves()["weight"].squeeze() for name in ("FreeW", "LILO"))
    assert (free.diff("p") > 0).all()
    assert abs(free - wavy(free["p"])).max() < 0.02 < 0.04 < abs(stiff - wavy(stiff["p"])).max()
