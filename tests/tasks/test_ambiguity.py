"""Ambiguous chances and CRRA utility, against formulas in NumPy and people simulated from them."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from common import korem
from helpers import one_subject, true_probabilities
from numpy.testing import assert_allclose
from scipy.special import expit

import bayesweight as bw

PLAIN = {"choice_rule": "plain", "lapses": False, "repeats": "independent"}
OFFERS = pd.DataFrame(
    [
        (5, 1.0, 5, high, p, 1, width)
        for high, (p, width) in product(
            [6, 8, 12, 18, 25, 40], [(0.25, 0), (0.5, 0), (0.75, 0), (0.5, 0.24), (0.5, 0.5), (0.5, 0.74)]
        )
    ],
    columns=["a_high", "a_p", "a_low", "b_high", "b_p", "b_low", "b_ambiguity"],
)


def crra(x, r):
    return np.log(x) if r == 1 else (x ** (1.0 - r) - 1) / (1 - r)


def prelec(p, gamma=0.7):
    with np.errstate(divide="ignore"):
        return np.exp(-((-np.log(p)) ** gamma))


@pytest.mark.parametrize("aversion", [-0.5, 0.6, 1.6])
def test_the_better_outcomes_chance_is_lowered_in_gains_losses_and_mixed_gambles(aversion):
    high, low = np.array([10.0, -2, 8]), np.array([2.0, -10, -4])
    frame = pd.DataFrame({"b_high": high, "b_p": 0.4, "b_low": low, "b_ambiguity": 0.6})
    frame = frame.assign(a_high=1, a_p=1.0, a_low=1, chose_b=1)
    model = bw.model("Prelec", utility="linear", **PLAIN)
    truth = {"gamma": 0.7, "delta": 1.0, "loss_aversion": 1.0, "sensitivity": 0.3, "ambiguity_aversion": aversion}
    better = np.clip(0.4 - aversion * 0.3, 0, 1)
    values = [
        2 + 8 * prelec(better),
        -2 - 8 * prelec(1 - better),
        8 * prelec(better) - 4 * prelec(1 - better),
    ]
    person = one_subject(model, frame, parameters=truth)
    assert_allclose(true_probabilities(person, frame), expit(0.3 * (np.array(values) - 1)))

    # The better outcome may be listed second.
    turned = frame.assign(b_high=low, b_p=0.6, b_low=high)
    assert_allclose(true_probabilities(person, turned), true_probabilities(person, frame))


@pytest.mark.parametrize("name", ["GaussianP+BoundedLOE", "BLO"])
def test_an_ambiguous_price_is_that_of_the_shifted_chance(name, tmp_path):
    frame = pd.DataFrame({"p": 0.5, "high": 100, "low": 20, "ambiguity": [0, 0.4, 0.8] * 4, "ce": [60, 52, 43] * 4})
    fit = bw.fit(frame, name, parameters={"ambiguity_aversion": 0.5}, method="map", draws=25)
    fit.save(tmp_path / "fit.nc")
    ambiguous = frame.head(3).assign(subject=fit.trials.subjects[0])
    shifted = ambiguous.assign(p=[0.5, 0.4, 0.3], ambiguity=np.nan)
    assert_allclose(bw.load(tmp_path / "fit.nc").predict(ambiguous)["prediction"], fit.predict(shifted)["prediction"])


def test_widths_are_read_as_people_write_them():
    frame = OFFERS.assign(chose_b=np.resize([0, 1], len(OFFERS)))
    for written in (100 * frame["b_ambiguity"], frame["b_ambiguity"].map(lambda w: f"{w:.0%}" if w else "")):
        trials = bw.read_trials(frame.assign(b_ambiguity=written))
        assert_allclose(trials.frame["b_ambiguity"], frame["b_ambiguity"])
    with pytest.raises(bw.BayesweightError, match="reaches past 0 or 1"):
        bw.read_trials(frame.assign(b_ambiguity=0.6))


def test_a_fit_of_known_chances_refuses_ambiguous_ones():
    known = OFFERS[OFFERS["b_ambiguity"] == 0]
    fit = bw.fit(one_subject("Linear", known), "Linear", method="map", draws=25)
    assert "ambiguity_aversion" not in fit.summary()
    with pytest.raises(bw.BayesweightError, match="ambiguity_aversion"):
        fit.predict(OFFERS.assign(subject="sim1"))


@pytest.mark.parametrize("outcomes", ["two", "all"])
def test_the_competitions_ambiguous_gambles_are_kept_on_request_without_their_hidden_chance(outcomes):
    frame = pd.DataFrame({"SubjID": 1, "Ha": 3, "pHa": 1, "La": 3, "Hb": 9, "pHb": 0.1, "Lb": 0, "B": [0, 1, 1]})
    frame = frame.assign(Amb=[0, 1, 1], Corr=0, LotNumB=[1, 1, 3], LotShapeB=["-", "-", "Symm"])
    assert len(bw.read_trials(frame, outcomes=outcomes)) == 1
    kept = bw.read_trials(frame, outcomes=outcomes, ambiguous=True).frame
    assert kept["b_ambiguity"].tolist() == [0, 1]
    assert kept["b_p" if outcomes == "two" else "b_p1"].tolist() == [0.1, 0.5]
    assert len(bw.read_trials(kept)) == 2


@pytest.mark.parametrize("r", [-0.5, 1, 1.5])
def test_crra_is_its_formula(r):
    frame = OFFERS.assign(b_ambiguity=0.0, chose_b=1, subject="s")
    fixed = {"risk_aversion": r, "sensitivity": "Uniform(0.19999, 0.20001)"}
    predicted = bw.fit(frame, "Linear", utility="crra", parameters=fixed, method="map", draws=25, **PLAIN).predict()
    value = frame["b_p"] * crra(frame["b_high"], r) + (1 - frame["b_p"]) * crra(1, r)
    assert_allclose(predicted["value_b"], value)
    assert_allclose(predicted["prediction"], expit(0.2 * (value - crra(5, r))), atol=1e-3)


def test_crra_prices_come_back_in_any_unit():
    frame = pd.DataFrame(product([0.2, 0.5, 0.8], [50, 100, 400], [10, 25]), columns=["p", "high", "low"])
    value = frame["p"] * crra(frame["high"], 1.5) + (1 - frame["p"]) * crra(frame["low"], 1.5)
    frame["ce"] = ((1 - 0.5 * value) ** -2).round(1)
    for unit in (1, 1000):
        scaled = frame.assign(**{name: frame[name] * unit for name in ("high", "low", "ce")})
        fit = bw.fit(scaled, "Linear", utility="crra", rounding=False, method="map", draws=25)
        assert fit.summary()["risk_aversion"].item() == pytest.approx(1.5, abs=0.01)


def test_crra_refuses_outcomes_without_a_utility():
    with pytest.raises(bw.BayesweightError, match="outcomes above 0, but a gamble can pay 0"):
        bw.fit(OFFERS.assign(b_low=0, chose_b=1), "Linear", utility="crra")


@pytest.mark.slow
def test_intervals_hold_ambiguity_aversion_and_crra():
    """The choosers follow the relative rule, and are fitted by the default one."""
    rng = np.random.default_rng(0)
    truth = pd.DataFrame(
        {"risk_aversion": rng.uniform(-0.5, 1.5, 200), "ambiguity_aversion": rng.uniform(-0.4, 1, 200)}
    )
    design = pd.DataFrame({"b_high": rng.integers(10, 60, 150), "b_p": rng.choice([0.25, 0.5, 0.75], 150), "b_low": 4})
    sure = (4 + (design["b_high"] - 4) * rng.uniform(0.05, 0.8, 150)).round(1)
    widths = np.where(design["b_p"] == 0.5, rng.choice([0.24, 0.5, 0.74], 150), 0)
    design = design.assign(a_high=sure, a_p=1.0, a_low=sure, b_ambiguity=widths)
    people = []
    for number, (r, aversion) in enumerate(truth.to_numpy()):
        chance = design["b_p"] - aversion * design["b_ambiguity"] / 2
        best, worst = crra(design["b_high"], r), crra(4, r)
        lead = (chance * best + (1 - chance) * worst - crra(sure, r)) / (best - worst)
        chose_b = rng.random(150) < 0.02 + 0.96 * expit(10 * lead)
        people.append(design.assign(subject=f"{number:03}", chose_b=chose_b))
    summary = bw.fit(pd.concat(people), "Linear", utility="crra").summary()
    for name, values in truth.items():
        held = values.between(summary[f"{name}_lower"].to_numpy(), summary[f"{name}_upper"].to_numpy()).mean()
        print(name, "held", held, "correlation", np.corrcoef(values, summary[name])[0, 1])
        assert 0.85 <= held <= 0.95


@pytest.mark.slow
def test_korems_people_are_averse_to_ambiguity(real_data):
    trials = korem()
    held = (trials.frame.groupby("subject").cumcount() % 5 == 4).to_numpy()
    scores = {}
    for name, fixed in {"fitted": {}, "ignored": {"ambiguity_aversion": 0}}.items():
        fit = bw.fit(trials.subset(~held), "Linear", parameters=fixed, pooling="partial")
        scores[name] = -fit.log_likelihood(trials.subset(held)).mean()
        group = fit.summary(level="group").iloc[0]
        print(name, scores[name], group.filter(regex="^(ambiguity_aversion|alpha_gain$|status)").to_dict())
        if not fixed:
            assert group["ambiguity_aversion"] == pytest.approx(0.46, abs=0.15)
    assert scores["fitted"] < scores["ignored"]
