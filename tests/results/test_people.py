"""Shifts that everyone shares between visits, and what traits say of new people. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import bayesweight as bw

PEOPLE = 24
P = np.tile([0.05, 0.2, 0.4, 0.6, 0.8, 0.95], 3)
QUICK = {"pooling": "partial", "method": "map", "rounding": False}


def estimates(log_gamma):
    """From a (person, visit) table."""
    who, visit, p = (own.ravel() for own in np.meshgrid(*map(np.arange, log_gamma.shape), P, indexing="ij"))
    who, visit = who.astype(int), visit.astype(int)
    answers = expit(np.exp(log_gamma[who, visit]) * logit(p)) + np.random.default_rng(1).normal(0, 0.02, len(p))
    return pd.DataFrame({"subject": who, "session": visit + 1, "p": p, "response": answers.round(2).clip(0.01, 0.99)})


def after_practice():
    """Everyone's log gamma grows by 0.5, so the true reliability is 1."""
    return estimates(np.random.default_rng(0).normal(-0.7, 0.25, (PEOPLE, 1)) + np.array([0, 0.5]))


@pytest.fixture(scope="module")
def practised():
    return bw.fit(after_practice(), "LILO", visits="session", **QUICK)


def test_a_shared_shift_is_an_effect_and_leaves_people_reliable(practised):
    assert practised.reliability().loc["gamma", "reliability"] > 0.9
    assert practised.summary(level="group")["gamma:session[T.2]"].item() == pytest.approx(0.5, abs=0.05)
    first, second = (practised.summary(level="group", at={"session": own})["gamma"].item() for own in (1, 2))
    assert np.log(second / first) == pytest.approx(0.5, abs=0.05)
    assert np.log(practised.summary(level="group")["gamma"].item() / first) == pytest.approx(0.25, abs=0.03)


def test_it_is_stored_and_predicts_a_second_visit_of_new_people(practised, tmp_path):
    practised.save(tmp_path / "fit.nc")
    loaded = bw.load(tmp_path / "fit.nc")
    assert loaded.summary(at={"session": 2}).equals(practised.summary(at={"session": 2}))
    predicted = loaded.predict(pd.DataFrame({"p": 0.05, "session": [1, 2]}), level="new")["prediction"]
    assert predicted.tolist() == pytest.approx(expit(np.exp([-0.7, -0.2]) * logit(0.05)), abs=0.03)


def test_visits_that_are_named_by_peoples_own_dates_share_a_shift_by_their_order():
    frame = after_practice()
    frame["session"] = frame["subject"] + 90 * frame["session"]  # From two digits to three.
    assert bw.fit(frame, "LILO", visits="session", **QUICK).reliability().loc["gamma", "reliability"] > 0.9


def test_people_who_change_in_their_own_ways_are_unreliable_and_share_no_shift():
    turns = 2 * np.pi * np.arange(PEOPLE) / PEOPLE
    log_gamma = -0.7 + 0.4 * np.column_stack([np.sin(turns), np.cos(turns)])  # Exactly uncorrelated.
    fit = bw.fit(estimates(log_gamma), "LILO", visits="session", **QUICK)
    group = fit.summary(level="group").iloc[0]
    assert fit.reliability().loc["gamma", "reliability"] < 0.3
    assert group["gamma:session[T.2]_lower"] < 0 < group["gamma:session[T.2]_upper"]


def test_a_formula_that_follows_the_visits_takes_the_shifts_place():
    frame = after_practice().assign(drug=lambda own: own["session"] == 2)
    names = bw.model("LILO", visits="session", formulas={"gamma": "~ drug"}).priors(frame).index
    assert "intercept:session[T.2]" in names and "gamma:session[T.2]" not in names


@pytest.fixture(scope="module")
def with_scores():
    rng = np.random.default_rng(0)
    own = rng.normal(0, 0.3, PEOPLE)
    frame = estimates(-0.5 + own[:, None])
    frame["score"] = (own + rng.normal(0, 0.05, PEOPLE))[frame["subject"]]
    return bw.fit(frame, "LILO", correlated=["gamma", "score"], **QUICK)


def test_a_new_persons_trait_informs_predictions(with_scores):
    found = with_scores.predict(pd.DataFrame({"p": 0.05, "score": [-0.4, 0.4, np.nan]}), level="new")
    assert found["prediction"][:2].tolist() == pytest.approx(expit(np.exp([-0.9, -0.1]) * logit(0.05)), abs=0.025)
    widths = found["prediction_upper"] - found["prediction_lower"]
    assert widths[:2].max() < 0.6 * widths[2]


def test_it_informs_simulations_and_scores_too(with_scores):
    scores = np.linspace(-0.5, 0.5, 30)
    design = pd.DataFrame({"subject": [f"new{n}" for n in range(30)], "p": 0.05, "score": scores})
    simulated = bw.simulate(with_scores, design)
    assert np.corrcoef(scores, np.log(simulated.truth.summary()["gamma"]))[0, 1] > 0.85
    told, untold = (
        with_scores.log_likelihood(own, new_subjects=True).sum()
        for own in (simulated.frame, simulated.frame.drop(columns="score"))
    )
    assert told > untold + 10


def test_a_trait_that_the_design_lacks_is_drawn_with_the_person(with_scores):
    simulated = bw.simulate(with_scores, pd.DataFrame({"p": [0.05]}), subjects=30)
    assert np.corrcoef(simulated.frame["score"], np.log(simulated.truth.summary()["gamma"]))[0, 1] > 0.85
    with pytest.raises(bw.BayesweightError, match="one value for each subject"):
        bw.simulate(with_scores, pd.DataFrame({"p": 0.05, "score": [0, 1]}))
