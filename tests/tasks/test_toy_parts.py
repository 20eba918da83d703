"""A choice rule, a utility and a random effect that the package has never heard of, used with no edit to it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import bayesweight as bw
from bayesweight.arrays import namespace
from bayesweight.models.random_effects import CROSSED, ByColumn, Independent, RandomEffect
from bayesweight.parts.distributions import LinkNormal
from bayesweight.report.methods import methods
from bayesweight.tasks.choice.rules import RULES, Relative
from bayesweight.tasks.prospects.utility import UTILITIES, Utility

SIMPLE = {"lapses": False, "problem_effects": False}


class PartlyRelative(Relative):
    phrase = "a rule that divides by a power of the span"

    def parameters(self):
        return *super().parameters(), bw.Parameter("normalising", 0.7, 1.0, "logit")

    def scale(self, params, utility, problems):
        return super().scale(params, utility, problems) ** params["normalising"]


@dataclass(frozen=True)
class Logarithmic(Utility):
    bend: float
    aversion: float

    phrase = "logarithmic utility"

    @classmethod
    def parameters(cls, needs):
        return (bw.Parameter("bend", 0.1, 2.0, "log"),)

    @classmethod
    def of(cls, params):
        return cls(params["bend"], params.get("loss_aversion", 1.0))

    def per(self, unit):
        return Logarithmic(self.bend * unit, self.aversion)

    def __call__(self, x):
        xp = namespace(x)
        return xp.where(x < 0, -self.aversion, 1.0) * xp.log1p(self.bend * xp.abs(x))

    def money(self, value):
        xp = namespace(value)
        return xp.sign(value) * xp.expm1(xp.where(value < 0, -value / self.aversion, value)) / self.bend


@pytest.fixture(autouse=True)
def toy_parts(monkeypatch):
    monkeypatch.setitem(RULES, "partly", PartlyRelative())
    monkeypatch.setitem(UTILITIES, "log", Logarithmic)


def test_they_are_simulated_pooled_stored_and_described(tmp_path):
    model = bw.model("Linear", choice_rule="partly", utility="log", **SIMPLE)
    truth = {"bend": 0.8, "loss_aversion": 2.0, "sensitivity": 6.0, "normalising": 0.4}
    design = bw.simulate("Linear", task="choice", subjects=1, trials=60).frame.drop(columns="subject")
    trials = bw.simulate(model, design, subjects=40, parameters=truth)
    frame = trials.frame
    a, high, low = (
        np.where(x < 0, -2, 1) * np.log1p(0.8 * abs(x)) for x in frame[["a_high", "b_high", "b_low"]].T.values
    )
    expected = expit(6 * (frame["b_p"] * high + (1 - frame["b_p"]) * low - a) / (high - low) ** 0.4)
    by_fifth = (
        pd.DataFrame({"expected": expected, "found": frame["chose_b"]})
        .groupby(pd.qcut(expected, 5), observed=True)
        .mean()
    )
    assert_allclose(by_fifth["found"], by_fifth["expected"], atol=0.06)

    bw.fit(trials, model, pooling="partial", method="map").save(tmp_path / "fit.nc")
    fit = bw.load(tmp_path / "fit.nc")
    group = fit.summary(level="group", interval=0.99).iloc[0]
    assert [name for name, own in truth.items() if not group[f"{name}_lower"] < own < group[f"{name}_upper"]] == []
    tables = {"comparison": pd.DataFrame(), "findings": pd.DataFrame()}
    paragraph = methods({"toy": fit}, tables, "toy")[0]
    assert all(words in paragraph for words in ("a power of the span", "logarithmic utility", "normalising"))


@pytest.mark.parametrize(("utility", "truth"), [("log", {"bend": 0.05}), ("linear", {})])
def test_prices_and_the_weights_that_they_imply_follow_the_utility(utility, truth):
    model = bw.model("Linear", utility=utility, rounding=False)
    trials = bw.simulate(
        model, task="pricing", subjects=1, trials=297, parameters=truth | {"ce_noise": 0.01, "guess": 0}
    )
    fit = bw.fit(trials, model, method="map")
    assert_allclose(fit.summary()[list(truth)].iloc[0], list(truth.values()), rtol=0.1)
    assert abs(bw.data_curves(fit)["bias"].sel(p=0.5)).item() < 0.01
    assert "alpha" not in fit.summary()


def test_a_random_effect_is_simulated_pooled_stored_and_described_beside_that_of_problems(monkeypatch, tmp_path):
    room = RandomEffect("room", ByColumn("room"), Independent((LinkNormal("log", 0.0, 0.5, 1.0),)))
    monkeypatch.setitem(CROSSED, "room", room)
    model, rng = bw.model("Linear", utility="linear", choice_rule="relative", lapses=False), np.random.default_rng(0)
    design = bw.simulate("Linear", task="choice", subjects=1, trials=60).frame.drop(columns="subject")
    rooms = pd.concat([design.assign(subject=f"s{i}", room=rng.integers(20, size=60)) for i in range(30)])
    trials = bw.simulate(model, rooms, parameters={"room_sd": 1.2, "problem_sd": 0.4}, spread=0.2)
    bw.fit(trials, model, pooling="partial", method="map").save(tmp_path / "fit.nc")
    fit = bw.load(tmp_path / "fit.nc")
    group = fit.summary(level="group", interval=0.99).iloc[0]
    assert group["problem_sd_lower"] < 0.4 < group["problem_sd_upper"] < group["room_sd"]
    assert group["room_sd_lower"] < 1.2 < group["room_sd_upper"]
    by_room = (
        trials.frame.assign(predicted=fit.predict()["prediction"]).groupby("room")[["chose_b", "predicted"]].mean()
    )
    assert by_room["chose_b"].std() > 0.15 and np.abs(by_room["chose_b"] - by_room["predicted"]).max() < 0.05
    assert (
        "an effect for each room"
        in methods({"toy": fit}, {"comparison": pd.DataFrame(), "findings": pd.DataFrame()}, "toy")[0]
    )
