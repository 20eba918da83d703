"""Evidence, Bayes factors, types and prior sensitivity, against quadrature and known truths."""

import arviz_stats
import jax
import numpy as np
import numpyro.infer
import pandas as pd
import pytest
from helpers import gambles_against_sure
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit, logsumexp

import bayesweight as bw
from bayesweight.evaluation.mixture import mixture_of
from bayesweight.results import integrals
from bayesweight.results.sensitivity import decided_by_prior

PLAIN = {"choice_rule": "plain", "lapses": False, "repeats": "independent", "utility": "linear"}
FIXED = {"sensitivity": 0.5, "gamma": "LogNormal(-0.3, 0.5)", "intercept": 0}
GRID = np.linspace(-6, 6, 301)
LOG_WEIGHTS = stats.norm.logpdf(GRID) + np.log(GRID[1] - GRID[0])
GAMMAS = np.exp(-0.3 + 0.5 * GRID)[:, None]
CONDITIONS = {"late": 1}, {"late": 0}


def advantage(frame, gamma, intercept=0.0):
    weight = expit(gamma * logit(frame["b_p"].to_numpy()) + intercept)
    return 0.5 * (20 * weight - frame["a_high"].to_numpy())


def chooser(effect, seed=0, count=120):
    rng = np.random.default_rng(seed)
    sure = rng.integers(1, 20, count)
    frame = pd.DataFrame({"subject": f"s{seed}", "a_high": sure, "a_p": 1.0, "a_low": sure, "b_high": 20, "b_low": 0})
    frame = frame.assign(b_p=rng.integers(1, 20, count) / 20, late=np.arange(count) % 2)
    gamma = 0.6 * np.exp(effect * (frame["late"].to_numpy() - 0.5))
    return frame.assign(chose_b=rng.random(count) < expit(advantage(frame, gamma)))


def over_gamma(frame, factor=1.0, intercept=0.0):
    """The log likelihood, averaged over the prior of gamma."""
    signs = np.where(frame["chose_b"], 1, -1)
    log_likelihood = -np.logaddexp(0, -signs * advantage(frame, GAMMAS * factor, intercept)).sum(axis=-1)
    return logsumexp(log_likelihood + LOG_WEIGHTS)


@pytest.mark.parametrize("method", [pytest.param("auto", marks=pytest.mark.slow), "map"])
def test_the_evidence_is_that_of_quadrature(method):
    frame = chooser(0.0)
    one = over_gamma(frame)
    two = logsumexp([over_gamma(frame, intercept=z) for z in GRID] + LOG_WEIGHTS)

    priors = {"one": FIXED, "two": FIXED | {"intercept": "Normal(0, 1)"}}
    fits = {name: bw.fit(frame, "LILO", parameters=own, method=method, **PLAIN) for name, own in priors.items()}
    table = bw.compare(fits, criteria=["evidence"])
    print("errors of the evidence", table.loc[["one", "two"], "evidence"].to_numpy() - [one, two])
    assert_allclose(table.loc[["one", "two"], "evidence"], [one, two], atol=0.1)
    assert table["evidence_error"].between(0.001, 0.05).all()
    assert_allclose(bw.compare(fits, by_subject="evidence"), [[-2 * one, -2 * two]], atol=0.2)


@pytest.mark.parametrize("effect", [0.0, 1.5])
def test_a_bayes_factor_is_that_of_quadrature(effect):
    frame = chooser(effect)
    priors = FIXED | {"gamma:late": "Normal(0.1, 0.4)"}
    fit = bw.fit(frame, "LILO", formulas={"gamma": "~ late"}, parameters=priors, method="map", **PLAIN)
    centred = frame["late"].to_numpy() - 0.5
    by_effect = [over_gamma(frame, np.exp((0.1 + 0.4 * z) * centred)) for z in GRID]
    expected = logsumexp(by_effect + LOG_WEIGHTS) - over_gamma(frame)

    difference = fit.contrast("gamma", *CONDITIONS)
    print("log Bayes factor", np.log(difference.bayes_factor.item()), "by quadrature", expected)
    assert np.log(difference.bayes_factor.item()) == pytest.approx(expected, abs=0.1)
    assert (difference.bayes_factor.item() > 3) == bool(effect)
    assert difference.attrs["prior"] == "The difference is Normal(0.1, 0.4), on the log scale."
    assert bw.plot.contrast(difference).lines[0].get_xdata() == difference.difference.item()


def test_a_bridge_gives_a_known_integral_with_an_honest_error():
    rng = np.random.default_rng(0)
    target, proposal = stats.norm(0, 1), stats.norm(0.3, 0.8)

    def log_ratios(source):
        points = source.rvs((500, 10), random_state=rng)
        return 7 + (target.logpdf(points) - proposal.logpdf(points)).sum(axis=1)

    values, errors = np.transpose([integrals.by_bridge(log_ratios(proposal), log_ratios(target)) for _ in range(200)])
    assert values.mean() == pytest.approx(7, abs=0.015)
    assert errors.mean() == pytest.approx(values.std(), rel=0.2)


def test_an_evidence_that_cannot_be_used_says_so(free, lilo):
    with pytest.warns(bw.BayesweightWarning, match="too large to use"):
        table = bw.compare({"free": free, "lilo": lilo}, criteria=["evidence"])
    assert "too large" in table.loc["free", "note"] and "too large" not in table.loc["lilo", "note"]


def test_shares_and_protected_exceedance_are_those_of_quadrature():
    log_evidence = np.random.default_rng(0).normal([0.8, 0], 2, (25, 2))
    share = (np.arange(2000)[:, None] + 0.5) / 2000
    first, second = share * np.exp(log_evidence[:, 0]), (1 - share) * np.exp(log_evidence[:, 1])
    likelihood = np.prod(first + second, axis=1)
    posterior = likelihood / likelihood.sum()
    null = np.prod(np.exp(log_evidence).mean(axis=1))
    p_equal = null / (null + likelihood.mean())

    mixture = mixture_of(pd.DataFrame(log_evidence, columns=["a", "b"]), 0.9, 0)
    lower, upper = share[np.searchsorted(np.cumsum(posterior), [0.05, 0.95]), 0]
    exceedance = (1 - p_equal) * posterior[1000:].sum() + p_equal / 2
    assert_allclose(mixture.shares.loc["a"], [posterior @ share[:, 0], lower, upper, exceedance], atol=0.01)
    assert_allclose(mixture.members["a"], posterior @ (first / (first + second)), atol=0.01)


def test_two_models_that_are_the_same_are_equally_likely_to_be_commonest(lilo):
    mixture = bw.types({"one": lilo, "other": lilo})
    assert_allclose(mixture.shares["exceedance"], 0.5, atol=0.02)
    assert_allclose(mixture.members, 0.5, atol=0.02)
    assert len(bw.plot.types(mixture, kind="members").patches) == 8


@pytest.mark.parametrize(
    ("prior", "diagnosis"),
    [
        ("Normal(0, 1)", "✓"),
        ("Normal(0, 0.01)", "potential strong prior / weak likelihood"),
        ("Normal(1, 0.1)", "potential prior-data conflict"),
    ],
)
def test_a_prior_is_blamed_only_where_it_matters(prior, diagnosis):
    fit = bw.fit(chooser(0.0, count=240), "LILO", parameters=FIXED | {"intercept": prior}, method="map", **PLAIN)
    table = fit.prior_sensitivity()
    assert table.loc["intercept_gain", "diagnosis"] == diagnosis
    if "conflict" not in diagnosis:
        assert decided_by_prior(table) == ["intercept_gain"] * ("strong" in diagnosis)

    by_arviz = arviz_stats.psense_summary(fit.idata, var_names="intercept_gain", prior_var_names="intercept_gain")
    assert by_arviz["prior"].item() == pytest.approx(fit.prior_sensitivity().loc["intercept_gain", "prior"], abs=0.002)


@pytest.mark.slow
def test_a_free_curves_evidence_is_that_of_draws_from_its_prior():
    frame = pd.DataFrame({"p": [0.05, 0.3, 0.5, 0.9] * 2, "response": [0.1, 0.35, 0.5, 0.8, 0.15, 0.3, 0.55, 0.9]})
    model = bw.model("FreeP+FreeE", rounding=False)
    trials = bw.read_trials(frame, resolution=0.05)
    row = bw.compare([bw.fit(trials, model, draws=2000)], criteria=["evidence"]).iloc[0]

    with jax.enable_x64(True):
        numpyro_model = bw.numpyro_model(trials, model)
        draws = numpyro.infer.Predictive(numpyro_model, num_samples=20_000)(jax.random.key(0))
        del draws["response"], draws["decoder"]
        scores = np.sum(numpyro.infer.log_likelihood(numpyro_model, draws)["response"], axis=1)
    expected = logsumexp(scores) - np.log(len(scores))
    print("evidence", row["evidence"], "±", row["evidence_error"], "from the prior", expected)
    assert row["evidence"] == pytest.approx(expected, abs=0.3)


@pytest.mark.slow
def test_a_groups_bayes_factor_seldom_passes_3_with_no_effect_and_does_with_one():
    model = bw.model("LILO", formulas={"gamma": "~ late"}, parameters=FIXED, problem_effects=False, **PLAIN)

    def factor(effect, study):
        frame = pd.concat([chooser(effect, 10 * study + person, 48) for person in range(10)])
        return bw.fit(frame, model, pooling="partial").contrast("gamma", *CONDITIONS).bayes_factor.item()

    null = np.array([factor(0.0, study) for study in range(20)])
    print("Bayes factors with no effect", np.sort(null).round(2))
    assert np.sum(null > 3) <= 2
    assert factor(1.2, 20) > 3


@pytest.mark.slow
def test_the_share_of_linear_people_comes_back():
    """Each of 40 people is linear with a chance of 30%, and makes 150 choices."""
    design = gambles_against_sure(150)
    held, right = [], []
    for study in range(20):
        rng = np.random.default_rng(study)
        is_linear = rng.random(40) < 0.3
        gamma = np.where(is_linear, 1.0, 0.55 * np.exp(0.2 * rng.normal(size=40)))
        delta = np.where(is_linear, 1.0, np.exp(0.2 * rng.normal(size=40)))
        truth = {"gamma": gamma, "delta": delta, "sensitivity": 12, "lapse": 0.03}
        trials = bw.simulate("Prelec", design, subjects=40, parameters=truth, seed=study)
        fits = {name: bw.fit(trials, name, method="map", draws=200) for name in ("Linear", "Prelec")}
        mixture = bw.types(fits)
        share = mixture.shares.loc["Linear"]
        held.append(share["share_lower"] < 0.3 < share["share_upper"])
        right.append(np.mean((mixture.members["Linear"] > 0.5) == is_linear))
    print("intervals that hold the share", sum(held), "people who get their type", np.mean(right))
    assert sum(held) >= 16 and np.mean(right) >= 0.85
