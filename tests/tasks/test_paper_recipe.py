import numpy as np
import pytest
from helpers import one_subject
from scipy.special import softmax
from scipy.stats import norm

import bayesweight as bw


def published_loss(steps, scalars, p, responses, categorical):
    """The paper's mean NLL and penalty, written out directly."""
    grid = np.arange(200) / 200
    widths, prior = (softmax(np.r_[0, np.cumsum(part)]) for part in steps)
    encoded = np.cumsum(widths)
    likelihood = norm.pdf(encoded, encoded[:, None], scalars["sigma"]) * widths
    likelihood /= likelihood.sum(axis=1, keepdims=True)
    estimates = (grid * prior) @ likelihood / (prior @ likelihood)
    motor = scalars["motor"]
    if categorical:
        by_node = 200 * softmax(-((grid[:, None] - estimates) ** 2) / (2 * motor**2), axis=0)
        by_node = by_node[abs(responses[:, None] - grid).argmin(axis=1)]
    else:
        by_node = norm.pdf(responses[:, None], estimates, motor) / (
            norm.cdf(1, estimates, motor) - norm.cdf(0, estimates, motor)
        )
    density = (likelihood[np.round(p * 200).astype(int)] * by_node).sum(axis=1)
    return -np.log((1 - scalars["guess"]) * density + scalars["guess"]).mean(), np.sum(np.square(steps)) / 200


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["analytical", "categorical"])
def test_the_objective_is_the_papers(estimates, likelihood):
    trials = estimates.subset(subjects=["c"])
    fit = bw.fit(trials, "FreeP+FreeE", recipe="paper", likelihood=likelihood, starts=1)
    spec, mode = fit._estimate.study.spec, fit._estimate.posterior.mode[0]
    params, frame = spec.parameters(mode, np.zeros(0)), trials.frame
    steps = [params["encoding"], params["prior"]]
    nll, penalty = published_loss(
        steps, params, frame.p.to_numpy(), frame.response.to_numpy(), likelihood == "categorical"
    )
    assert fit.summary()["log_likelihood"].item() == pytest.approx(-330 * nll, rel=1e-7)
    assert np.sum((mode / spec.prior_scale(330))[1:399] ** 2) / 2 == pytest.approx(330 * penalty)
    assert any("degenerate for c" in text for text in fit.warnings) == (likelihood == "analytical")
    table = bw.compare([fit], criteria=["aicc"], count="paper", density=True)
    assert table["k"].item() == 403
    assert np.isnan(table["aicc"].item())
    assert "n <= k + 1" in table["note"].item()
    assert fit.log_likelihood().max() < 0


@pytest.mark.slow
def test_pricing_runs_in_three_stages():
    trials = one_subject("GaussianP+BoundedLOE", None, task="pricing", trials=99, parameters={"alpha": 1})
    with pytest.warns(bw.BayesweightWarning, match="cannot identify alpha"):
        fit = bw.fit(trials, "FreeP+FreeE", recipe="paper", starts=1)
    assert bw.compare([fit], criteria=["aicc"], count="paper")["k"].item() == 406
    assert fit.summary()["alpha"].item() == pytest.approx(1, abs=0.15)
    assert abs(fit.curves().weight - trials.truth.curves().weight).mean() < 0.04
