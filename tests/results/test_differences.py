"""Visits, reliability and correlations. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from helpers import LEVELS, optimised, said
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit

import bayesweight as bw
from bayesweight.models.random_effects import Correlated
from bayesweight.parts.distributions import PartialCorrelation
from bayesweight.report.folder import write_analysis

PLAIN = {"rounding": False, "parameters": {"guess": 0.001}}
BOTH = bw.model("LILO", visits="session", correlated=["gamma", "age", "intercept"], **PLAIN)
DESIGN = pd.DataFrame({"p": np.tile(LEVELS[2:-2], 4), "session": np.repeat([1, 2], 14)})


def in_sample(gamma, intercept, age):
    """Both reliabilities and the three correlations among these very people, from their true (person, visit) values."""
    stable = [np.cov(values.T)[0, 1] for values in (gamma, intercept)]
    reliabilities = np.divide(stable, [values.var(axis=0, ddof=1).mean() for values in (gamma, intercept)])
    covariance = np.cov([gamma.mean(axis=1), age, intercept.mean(axis=1)])
    sds = np.sqrt([stable[0], covariance[1, 1], stable[1]])
    return np.r_[reliabilities, (covariance / np.outer(sds, sds))[np.triu_indices(3, 1)]]


@pytest.fixture(scope="module")
def people():
    """By NumPy alone. Gamma has a reliability of 0.8 and correlates 0.6 with age; the intercept has 0.3 and 0."""
    rng, count = np.random.default_rng(0), 150
    own, age = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], count).T
    gamma = np.log(0.7) + 0.3 * own[:, None] + rng.normal(0, 0.15, (count, 2))
    intercept = rng.normal(0, 0.2, (count, 1)) + rng.normal(0, 0.2 * np.sqrt(7 / 3), (count, 2))
    who, visit = np.repeat(np.arange(count), len(DESIGN)), np.tile(DESIGN["session"] - 1, count)
    frame = pd.concat([DESIGN] * count, ignore_index=True).assign(subject=[f"s{n}" for n in who], age=40 + 9 * age[who])
    weight = expit(np.exp(gamma[who, visit]) * logit(frame["p"]) + intercept[who, visit])
    frame["response"] = np.round(weight + rng.normal(0, 0.04, len(frame)), 2).clip(0.01, 0.99)
    frame.loc[who < 5, "age"] = np.nan
    return frame[(who < 140) | (visit == 0)], np.exp(gamma), in_sample(gamma[:140], intercept[:140], age[:140])


@pytest.fixture(scope="module")
def fit(people):
    with optimised():
        return bw.fit(people[0], BOTH, pooling="partial", method="map")


@pytest.mark.slow
def test_reliabilities_and_correlations_come_back(fit, people):
    reliability, correlations = fit.reliability(interval=0.99), fit.correlations(interval=0.99)
    assert list(correlations.index) == [("gamma", "age"), ("gamma", "intercept"), ("age", "intercept")]
    found = np.vstack([reliability.loc[["gamma", "intercept"]], correlations])
    truth = np.array([0.8, 0.3, 0.6, 0, 0])
    assert np.all((found[:, 1] < truth) & (truth < found[:, 2]))
    assert_allclose(found[:, 0], people[2], atol=0.12)


def test_people_without_the_trait_stay_in(fit, people):
    assert said(fit, "'age' is blank for 5 of 150") and fit.summary()["gamma"].notna().all()
    by_formula = bw.fit(people[0], "LILO", formulas={"gamma": "~ age"}, pooling="partial", method="map", **PLAIN)
    assert said(by_formula, "'age' is blank for 5 of 150") and len(by_formula.summary()) == 150
    assert by_formula.summary(level="group")["gamma:age"].item() == pytest.approx(0.6 * 0.3 / 9, abs=0.007)


def test_a_summary_is_of_the_person_or_of_a_visit(fit, people):
    person, second, new = (fit.summary(at=at)[:140] for at in (None, {"session": 2}, {"session": "new"}))
    errors = [np.abs(own["gamma"] - people[1][:140, 1]).mean() for own in (second, person)]
    assert errors[0] < 0.7 * errors[1]
    widths = [(own["gamma_upper"] - own["gamma_lower"]).mean() for own in (second, person, new)]
    assert widths == sorted(widths)


def test_a_visit_yet_to_come_is_predicted_less_surely(fit):
    found = fit.predict(pd.DataFrame({"subject": "s7", "p": 0.1, "session": [1, 2, 3]}))
    widths = found["prediction_upper"] - found["prediction_lower"]
    assert widths[2] > 2 * widths[:2].max()


def test_a_stored_fit_keeps_them(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = bw.load(tmp_path / "fit.nc")
    assert again.reliability().equals(fit.reliability()) and again.correlations().equals(fit.correlations())
    assert again.summary(at={"session": 2}).equals(fit.summary(at={"session": 2}))


def test_a_tidy_summary_holds_the_same_numbers(fit):
    tidy = fit.summary(tidy=True).set_index(["subject", "parameter"])
    assert list(tidy.loc["s3", "gamma"]) == list(fit.summary().loc["s3", ["gamma", "gamma_lower", "gamma_upper"]])


@pytest.mark.slow
def test_the_report_has_a_section_and_tables(people, tmp_path):
    fit = bw.fit(people[0][: 12 * len(DESIGN)], BOTH, pooling="partial", method="map")
    write_analysis(tmp_path, {"LILO": fit}, {"comparison": bw.compare({"LILO": fit}, criteria=["waic"])})
    page = (tmp_path / "report.html").read_text()
    assert "Reliability under LILO" in page and "gamma with age" in page and "LKJ" in page
    assert_allclose(pd.read_csv(tmp_path / "tables/LILO_reliability.csv", index_col=0), fit.reliability())


def test_what_cannot_show_them_is_refused(people):
    frame = people[0]
    for trials, model, pooling, reason in [
        (frame, BOTH, "none", "needs pooling='partial'"),
        (frame[frame["session"] == 1], BOTH, "partial", "Nobody has more than one"),
        (frame, bw.model("LILO", correlated=["gamma", "session"]), "partial", "varies within a subject"),
        (frame, bw.model("LILO", correlated=["gamma", "gama"]), "partial", "Did you mean 'gamma'"),
    ]:
        with pytest.raises(bw.BayesweightError, match=reason):
            bw.fit(trials, model, pooling=pooling)


def test_the_prior_of_every_correlation_is_that_of_lkj():
    priors = tuple(PartialCorrelation(4 - column) for column in np.tril_indices(4, -1)[1])
    covariance = Correlated(priors, (), tuple(map(tuple, np.eye(4))))
    factors = covariance.factor(np.random.default_rng(0).standard_normal((20_000, 6)))
    for row, column in zip(*np.tril_indices(4, -1)):
        correlation = (factors @ factors.mT)[:, row, column]
        assert stats.kstest(correlation, stats.beta(2, 2, -1, 2).cdf).statistic < 0.015


@pytest.mark.slow
def test_simulate_takes_spreads_reliabilities_and_correlations():
    truths = {"gamma": 0.7, "gamma_spread": 0.3, "gamma_reliability": 0.8, ("gamma", "age"): 0.6}
    model = bw.model("LILO", visits="session", correlated=["gamma", "age"], formulas={"intercept": "~ cond"})
    design = pd.DataFrame({"p": 0.1, "session": [1, 2], "cond": ["a", "b"]})
    truths |= {"intercept:cond[T.b]": 0.5, "intercept:cond[T.b]_spread": 0.2}
    trials = bw.simulate(model, design, subjects=400, parameters=truths)
    true, age = trials.truth.summary(), trials.frame.groupby("subject")["age"].first()
    gamma, effect = np.log(true["gamma"]), true["intercept:cond[T.b]"]
    assert_allclose([gamma.mean(), gamma.std(), effect.mean(), effect.std()], [np.log(0.7), 0.3, 0.5, 0.2], atol=0.03)
    assert gamma.corr(age) == pytest.approx(0.6, abs=0.08)
    curves = (trials.truth.curves([0.5, expit(1)], at={"session": own})["weight"] for own in (1, 2))
    first, second = (np.log(np.diff(logit(own.to_numpy()))[:, 0]) for own in curves)
    assert np.corrcoef(first, second)[0, 1] == pytest.approx(0.8, abs=0.05)


def test_simulate_correlates_with_a_trait_in_the_design():
    design = pd.DataFrame({"subject": [f"s{n}" for n in range(300)], "p": 0.3, "score": np.arange(300) ** 2})
    trials = bw.simulate("LILO", design, parameters={("score", "gamma"): -0.7})
    assert np.corrcoef(np.log(trials.truth.summary()["gamma"]), design["score"])[0, 1] == pytest.approx(-0.7, abs=0.08)
    with pytest.raises(bw.BayesweightError, match="must be drawn"):
        bw.simulate("LILO", design[:5], parameters={("score", "gamma"): 0.5, "gamma": 0.7})
