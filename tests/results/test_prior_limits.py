"""What the data cannot show is said, and only then."""

import numpy as np
import pandas as pd
import pytest
from helpers import estimation_design, quick_lilo, said, two_people

import bayesweight as bw
from bayesweight.models.study import bind
from bayesweight.report.tables import u_index_sentence
from bayesweight.results.limits import u_index_by_construction


@pytest.mark.parametrize(("truth", "bound"), [(0.9, "0.6"), (0.1, "0.2"), (0.4, None), (0.55, None)])
def test_an_estimate_that_presses_on_a_bound_is_named(truth, bound):
    found = said(quick_lilo(two_people(lambda _: truth), parameters={"gamma": "Uniform(0.2, 0.6)"}), "presses")
    assert [text.partition(". ")[0] for text in found] == [
        f"gamma presses on a bound of its prior, {bound}, for s0, s1"
    ] * bool(bound)


def test_a_bound_that_the_data_say_nothing_about_is_not_named():
    frame = two_people().assign(p=0.5, response=lambda own: 0.45 + own["trial"] % 11 / 100)
    assert not said(quick_lilo(frame, parameters={"gamma": "Uniform(0.2, 0.6)"}), "presses")


def tversky_kahneman(gamma):
    frame = two_people()
    weight = frame["p"] ** gamma / (frame["p"] ** gamma + (1 - frame["p"]) ** gamma) ** (1 / gamma)
    answers = (weight + np.random.default_rng(0).normal(0, 0.02, len(frame))).clip(0, 1).round(2)
    return bw.fit(frame.assign(response=answers), "Tversky-Kahneman", rounding=False, method="map")


def test_a_default_floor_is_a_bound_too():
    assert said(tversky_kahneman(0.22), "gamma presses on a bound of its prior, 0.28, for s0, s1")
    assert not said(tversky_kahneman(0.3), "presses")


def test_a_strong_distortion_is_not_taken_for_guessing():
    summary = tversky_kahneman(0.3).summary()
    np.testing.assert_allclose(summary[["gamma", "guess"]], [[0.3, 0]] * 2, atol=0.01)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("GaussianP+BoundedLOE", 1),
        ("UniformP+UnboundedLOE", 1),
        ("GaussianP+PriorMatchedE", 0),
        ("FreeP+FreeE", None),
        ("BimodalP+PriorMatchedE", None),
    ],
)
def test_a_u_index_on_one_side_of_1_by_construction_is_named(name, value, estimates):
    found = u_index_by_construction(bind(bw.model(name), estimates))
    assert [f"p_u_index_above_1 is {value} by construction" in text for text in found] == [True] * (value is not None)


def test_the_fit_and_the_report_say_so(free):
    fit = bw.fit(bw.simulate("Linear", estimation_design(30), subjects=1), "GaussianP+BoundedLOE", method="map")
    assert fit.summary()["p_u_index_above_1"].item() == 1
    assert said(fit, "by construction") and "by construction" in u_index_sentence(fit, fit.summary())
    assert not said(free, "by construction")


def test_options_that_always_dominate_are_named_and_support_nothing():
    frame = bw.simulate("LILO", task="choice", subjects=2, trials=30).frame
    worse_amount = frame.assign(a_high=frame["b_low"] - 1, a_low=frame["b_low"] - 1)
    worse_chance = frame.assign(a_high=frame["b_high"], a_low=frame["b_low"], a_p=frame["b_p"] / 2)
    one_person = pd.concat([frame[:30], worse_amount[30:]])
    fits = [bw.fit(own, "LILO", method="map") for own in (worse_amount, worse_chance, one_person, frame)]
    assert [len(said(fit, "dominates")) for fit in fits] == [1, 1, 1, 0]
    assert said(fits[2], "dominates the other for sim2.")
    assert bw.findings(fits[0]).loc["distortion", "failed"] == "design"
