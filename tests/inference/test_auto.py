"""The default method: its answers against quadrature, and its checks against cases that must fail them."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import and_slow, estimation_design, lose_every_mode
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesweight as bw
from bayesweight.inference import targets
from bayesweight.results.fits import estimate_of

SCORES = np.linspace(-5, 5, 801)


class Shifted(bw.Weighting):
    """With `folded`, a shift and its negative fit equally well, but for the prior."""

    starts = 9

    def __init__(self, folded=False):
        self.folded = folded

    def parameters(self):
        return (bw.Parameter("shift", 0.1, 0.3),)

    def weight(self, params, p):
        return p + p * (1 - p) * (jnp.minimum(params["shift"] ** 2, 1) if self.folded else params["shift"])


def answers(values):
    return bw.read_trials(pd.DataFrame({"subject": "a", "p": 0.5, "response": np.round(values, 2)}), resolution=0.01)


def model(folded=False, **fixed):
    return bw.model(weighting=Shifted(folded), rounding=False, parameters={"guess": 0, **fixed})


def log_probabilities(trials, centre, motor):
    """(..., trial), by SciPy."""
    response, centre, motor = trials.frame["response"].to_numpy(), centre[..., None], np.asarray(motor)[..., None]
    mass = special.ndtr((0.005 - abs(response - centre)) / motor) - special.ndtr(
        (-0.005 - abs(response - centre)) / motor
    )
    return np.log(np.maximum(mass, 1e-300) / (special.ndtr((1 - centre) / motor) - special.ndtr(-centre / motor)))


def on_grid(trials):
    shift, motor = np.meshgrid(0.1 + 0.3 * SCORES, 1e-4 + 0.0199 * np.exp(1.1 * SCORES), indexing="ij")
    return (
        shift,
        motor,
        log_probabilities(trials, (0.5 + shift / 4).clip(0, 1), motor),
        -(SCORES**2 + SCORES[:, None] ** 2) / 2,
    )


def shares_below(values, log_posterior, points):
    return [special.softmax(log_posterior.ravel()) @ (values.ravel() < point) for point in points]


def test_a_normal_posterior_has_its_closed_form_and_passes_the_checks():
    trials = answers(np.random.default_rng(0).normal(0.55, 0.05, 200))
    row = bw.fit(trials, model()).summary().loc["a"]
    assert (row["inference"], row["status"]) == ("mcmc", "ok")
    mean, error = trials.frame["response"].agg(["mean", "sem"])
    expected = 4 * (mean - 0.5 + error * stats.norm.ppf([0.05, 0.5, 0.95]))
    assert_allclose(row[["shift_lower", "shift", "shift_upper"]].astype(float), expected, atol=error)
    for method in ("map", "svi"):
        fit = bw.fit(trials, model(), method=method)
        assert fit.summary()["status"].item() == "ok"
        assert not any("normal" in warning for warning in fit.warnings)


def test_a_funnel_is_sampled_to_the_answer_of_quadrature():
    trials = answers([0.52, 0.55, 0.6])
    row = bw.fit(trials, model(), draws=4000).summary().loc["a"]
    assert (row["inference"], row["status"]) == ("mcmc", "ok")
    shift, motor, each, log_prior = on_grid(trials)
    for name, values in {"shift": shift, "motor": motor}.items():
        ends = row[[f"{name}_lower", name, f"{name}_upper"]]
        assert_allclose(shares_below(values, each.sum(axis=-1) + log_prior, ends), [0.05, 0.5, 0.95], atol=0.035)


@pytest.mark.parametrize("method", ["auto", *and_slow("nuts")])
def test_two_modes_get_their_true_shares(method):
    trials = answers(np.random.default_rng(0).normal(0.55, 0.02, 100))
    fit = bw.fit(trials, model(True, motor=0.02), method=method, draws=1000)
    shift = 0.1 + 0.3 * np.linspace(-4, 4, 8001)
    log_posterior = log_probabilities(trials, 0.5 + shift**2 / 4, 0.02).sum(axis=-1) + stats.norm.logpdf(
        shift, 0.1, 0.3
    )
    negative = np.mean(0.1 + 0.3 * estimate_of(fit).draws() < 0)
    assert negative == pytest.approx(shares_below(shift, log_posterior, [0])[0], abs=0.05)
    assert fit.summary()["status"].item() == "ok"
    with pytest.warns(bw.BayesweightWarning, match="A normal does not describe"):
        assert bw.fit(trials, model(True, motor=0.02), method="map").summary()["status"].item() == "approximate"


def test_chains_that_cannot_mix_are_not_called_ok(monkeypatch):
    monkeypatch.setattr(targets.SubjectTarget, "has_jumps", lambda self, inputs: jnp.array(False))
    with pytest.warns(bw.BayesweightWarning, match="Not converged: a"):
        fit = bw.fit(answers(np.random.default_rng(0).normal(0.6, 0.02, 100)), model(True, motor=0.021))
    assert fit.summary()["status"].item() == "not converged"
    assert fit.summary()["r_hat"].item() > 1.3


@pytest.mark.slow
def test_an_outlier_is_left_out_by_refitting():
    trials = answers([*np.random.default_rng(0).normal(0.5, 0.015, 14), 0.32])
    fit = bw.fit(trials, model())
    table, quick = (bw.compare([fit], refit=refit).iloc[0] for refit in (True, False))
    assert (quick["refitted"], quick["pareto_k_high"]) == (0, 1)
    assert "in 1 of 15 observations" in quick["note"] and "unchecked" not in table["note"]
    *_, each, log_prior = on_grid(trials)
    joint = (each.sum(axis=-1) + log_prior)[..., None]
    exact = np.sum(special.logsumexp(joint) - special.logsumexp(joint - each, axis=(0, 1)))
    assert (table["refitted"], table["pareto_k_high"], table["approximate"]) == (1, 0, False)
    assert table["elpd_loo"] == pytest.approx(exact, abs=1)


@pytest.mark.slow
def test_p_loo_of_a_reweighted_normal_is_that_of_quadrature():
    trials = answers(np.random.default_rng(1).normal(0.55, 0.04, 12))
    table = bw.compare([bw.fit(trials, model(), method="map", draws=20_000)]).iloc[0]
    *_, each, log_prior = on_grid(trials)
    joint = (each.sum(axis=-1) + log_prior)[..., None]
    both = special.logsumexp(joint + each, axis=(0, 1)) + special.logsumexp(joint - each, axis=(0, 1))
    assert not table["approximate"]
    assert table["p_loo"] == pytest.approx(np.sum(both - 2 * special.logsumexp(joint)), abs=0.1)


@pytest.mark.slow
def test_where_the_mode_is_far_from_the_mass_only_the_default_says_ok():
    truth = {"motor": 0.07, "sigma": 0.03}
    trials = bw.simulate("GaussianP+BoundedLOE", estimation_design(40), subjects=1, spread=0, parameters=truth)
    rough, right = (bw.fit(trials, "FreeP+FreeE", method=method).summary().iloc[0] for method in ("map", "auto"))
    assert (rough["status"], right["status"]) == ("approximate", "ok")
    assert set(rough.index) <= set(right.index)
    assert right[["edf", "log_likelihood"]].equals(rough[["edf", "log_likelihood"]])
    assert abs(right["motor"] - 0.07) < abs(rough["motor"] - 0.07)


def test_svi_does_not_clear_the_flag_of_a_mode_that_was_not_found(monkeypatch):
    lose_every_mode(monkeypatch)
    fit = bw.fit(answers(np.random.default_rng(0).normal(0.55, 0.05, 200)), model(), method="svi")
    assert fit.summary()["status"].item() == "not converged"
