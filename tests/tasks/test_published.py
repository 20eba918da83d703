"""The calls in docs/published.md give the likelihoods and the priors of their sources."""

import re
from pathlib import Path

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from helpers import one_subject, true_probabilities
from numpy.testing import assert_allclose
from numpyro.infer import MCMC, NUTS, Predictive
from scipy.special import expit, ndtri

import bayesweight as bw

PAGE = (Path(__file__).parents[2] / "docs/published.md").read_text()
MODELS, PRIORS = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
DATA = pd.DataFrame(
    {"subjID": 1, "gain": [2, 9, 12, 30], "loss": [-1, 4, 0, -24], "cert": [0, 0, 5, 0], "gamble": [0, 1, 1, 0]}
)


@pytest.mark.parametrize(
    ("name", "rho", "aversion"),
    [("ra_prospect", 0.8, 1.7), ("ra_no_loss_aversion", 0.8, 1), ("ra_no_risk_aversion", 1, 1.7)],
)
def test_the_risk_models_of_hbayesdm(name, rho, aversion, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("ra_data.txt", sep="\t", index=False)
    exec(MODELS.partition("fit = ")[0], names := {})
    truth = {"sensitivity": 0.6, "loss_aversion": aversion} | ({"alpha_gain": rho} if rho != 1 else {})
    frame = bw.read_trials("ra_data.txt").frame.drop(columns="subject").assign(chose_b=1)
    gamble = (DATA["gain"] ** rho - aversion * np.abs(DATA["loss"]) ** rho) / 2
    found = true_probabilities(one_subject(names[name], frame, parameters=truth), frame)
    assert_allclose(found, expit(0.6 * (gamble - DATA["cert"] ** rho)))


UPPER_BOUNDS = {"alpha_gain": 2, "loss_aversion": 5, "sensitivity": 30}
PEOPLE = 12
GAIN, LOSS = (own.ravel() for own in np.meshgrid(np.arange(2.0, 14, 2), np.arange(0.0, 14, 2)))
CERT = np.where(LOSS == 0, GAIN / 2 - 0.5, 0)


def log_odds(rho, aversion, tau):
    """By (person, trial)."""
    rho, aversion, tau = (own[..., None] for own in (rho, aversion, tau))
    return tau * ((GAIN**rho - aversion * LOSS**rho) / 2 - CERT**rho)


def ra_prospect(gambled=None):
    """From hBayesDM's equations, with Stan's logistic approximation to the normal distribution function."""

    def bounded(probit, upper):
        return upper * jax.nn.sigmoid(0.07056 * probit**3 + 1.5976 * probit)

    people = []
    for name, upper in UPPER_BOUNDS.items():
        mean = numpyro.sample(f"{name}_mean", dist.Normal(0, 1))
        sd = numpyro.sample(f"{name}_sd", dist.HalfNormal(0.2))
        scores = numpyro.sample(f"{name}_scores", dist.Normal(0, 1).expand([PEOPLE]))
        numpyro.deterministic(f"group_{name}", bounded(mean, upper))
        people.append(numpyro.deterministic(name, bounded(mean + sd * scores, upper)))
    numpyro.sample("gambled", dist.Bernoulli(logits=log_odds(*people)), obs=gambled)


@pytest.fixture(scope="module")
def study():
    """The simulated choices, as trials and by (person, trial); and the page's model."""
    rng = np.random.default_rng(0)
    truths = (median * rng.lognormal(0, 0.25, PEOPLE) for median in (0.85, 1.5, 1.5))
    gambled = 1 * (rng.random((PEOPLE, len(GAIN))) < expit(log_odds(*truths)))
    problems = pd.DataFrame({"gain": GAIN, "loss": LOSS, "cert": CERT})
    trials = bw.read_trials(pd.concat(problems.assign(subjID=n, gamble=own) for n, own in enumerate(gambled)))
    exec(MODELS.partition("fit = ")[0] + PRIORS.partition("print(")[0], names := {"bw": bw})
    return trials, gambled, names["hbayesdm"]


@pytest.mark.slow
def test_people_differ_a_priori_as_in_hbayesdm(study):
    trials, _, model = study
    with jax.enable_x64(True):
        ours = Predictive(bw.numpyro_model(trials, model, pooling="partial"), num_samples=4000)
        ours, theirs = ours(jax.random.key(0)), Predictive(ra_prospect, num_samples=4000)(jax.random.key(1))
    for name, upper in UPPER_BOUNDS.items():
        floor = 0.05 if name == "alpha_gain" else 0  # Ours, which the page gives.
        shares = (np.asarray(ours[name]) - floor) / (upper - floor), np.asarray(theirs[name]) / upper
        probits = [ndtri(own.clip(1e-9, 1 - 1e-9)) for own in shares]
        spreads, means = (
            [np.quantile(of(own, axis=1), [0.25, 0.5, 0.75]) for own in probits] for of in (np.std, np.mean)
        )
        assert_allclose(*spreads, rtol=0.1)
        assert_allclose(*means, atol=0.12)


@pytest.mark.slow
def test_the_posterior_is_that_of_hbayesdm(study):
    trials, gambled, model = study
    fit = bw.fit(trials, model, pooling="partial", draws=2000)
    with jax.enable_x64(True):
        chains = MCMC(NUTS(ra_prospect, target_accept_prob=0.95), num_warmup=1000, num_samples=6000, progress_bar=False)
        chains.run(jax.random.key(0), gambled)
    theirs, shifts, widths = chains.get_samples(), [], []
    for level, prefix in (("subject", ""), ("group", "group_")):
        for name in UPPER_BOUNDS:
            ours, draws = fit.summary(level=level), np.asarray(theirs[prefix + name])
            lower, median, upper = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
            shifts += list(np.abs(ours[name] - median) / draws.std(axis=0))
            widths += list((ours[f"{name}_upper"] - ours[f"{name}_lower"]) / (upper - lower))
    print("shifts in sd", np.quantile(shifts, [0.5, 1]), "widths", np.quantile(widths, [0, 0.5, 1]))
    assert max(shifts) < 0.25
    assert_allclose(widths, 1, atol=0.15)
