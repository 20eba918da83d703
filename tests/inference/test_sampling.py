from functools import cache

import arviz_plots
import arviz_stats
import numpy as np
import pytest
from helpers import optimised
from numpy.testing import assert_allclose

import bayesweight as bw
from bayesweight.models import predictions


@pytest.fixture(scope="module")
def few(estimates):
    return estimates.subset(np.arange(len(estimates)) % 330 < 33, subjects=["c", "d"])


@pytest.fixture(scope="module")
def sampled(few):
    with optimised():
        return bw.fit(few, "LILO", method="nuts")


def test_nuts_and_svi_agree_with_importance_sampling(few, sampled):
    study, laplace = sampled._estimate.study, bw.fit(few, "LILO", method="map")._estimate.draws()[:, 0]
    noise = np.random.default_rng(0).standard_normal((40_000, study.spec.size))
    z = laplace.mean(axis=0) + 1.4 * noise @ np.linalg.cholesky(np.cov(laplace.T)).T
    log_weights = predictions.row_log_probability(study.spec, z, study.pack(study.frame_of("c"))).sum(axis=1)
    log_weights += (np.sum(noise**2, axis=1) - np.sum(z**2, axis=1)) / 2
    weights = np.exp(log_weights - log_weights.max())
    mean = np.average(z, axis=0, weights=weights)
    sd = np.sqrt(np.average((z - mean) ** 2, axis=0, weights=weights))
    for fit, tolerance in ((sampled, 0.1), (bw.fit(few, "LILO", method="svi", draws=4000), 0.2)):
        draws = fit._estimate.draws()[:, 0]
        assert_allclose((draws.mean(axis=0) - mean) / sd, 0, atol=tolerance)
        assert_allclose(draws.std(axis=0), sd, rtol=tolerance)
        assert fit.summary()["converged"].all()


def test_arviz_reads_the_fit_and_agrees_on_loo(sampled):
    ours, theirs = bw.compare([sampled]).iloc[0], arviz_stats.loo(sampled.idata, pointwise=True)
    assert ours["elpd_loo"] == pytest.approx(theirs.elpd, rel=1e-8)
    assert ours["elpd_loo_se"] == pytest.approx(theirs.se, rel=0.01)  # ArviZ 0.8 divides by n, and 1.3 by n - 1.
    assert ours["pareto_k_max"] == pytest.approx(float(theirs.pareto_k.max()))
    assert not ours["approximate"]
    assert arviz_stats.summary(sampled.idata).loc["gamma[c]", "r_hat"].astype(float) <= 1.01
    assert sampled.idata.posterior_predictive.response.shape == (4, 1000, 66)
    assert (
        sampled.idata.prior_predictive.response.std("draw").mean()
        > sampled.idata.posterior_predictive.response.std("draw").mean()
    )
    assert arviz_plots.plot_trace(sampled.idata, var_names=["gamma"]).viz["figure"].item().axes
    assert arviz_plots.plot_ppc_dist(sampled.idata, kind="ecdf").viz["figure"].item().axes


def test_waic_follows_its_definition(sampled):
    values = sampled.idata.log_likelihood.response.to_numpy().reshape(4000, -1)
    expected = -2 * np.sum(np.log(np.exp(values).mean(axis=0)) - values.var(axis=0, ddof=1))
    assert bw.compare([sampled], criteria=["waic"])["waic"].item() == pytest.approx(expected)


def test_corrected_laplace_loo_is_close_to_that_of_nuts(few, sampled):
    table = bw.compare({"nuts": sampled, "laplace": bw.fit(few, "LILO", draws=4000, method="map")})
    assert not table["approximate"].any()
    assert table["delta_elpd_loo"].max() < 0.5


@pytest.mark.slow
def test_short_chains_are_flagged_with_a_remedy(few):
    with pytest.warns(bw.BayesweightWarning, match="Not converged: c, d.*Raise draws="):
        summary = bw.fit(few, "LILO", method="nuts", draws=25, chains=1).summary()
    assert {"r_hat", "ess_bulk", "divergences", "tree_depth_hits"} <= set(summary)


NO_HEAVY_TAILS = pytest.mark.xfail(reason="A normal lacks the heavy tails of the mean of four people.")


@pytest.fixture(scope="module")
def group_by(estimates):
    @cache
    def summary(method):
        effort = {"chains": 2, "draws": 400} if method == "nuts" else {}
        fit = bw.fit(estimates, "LILO", pooling="partial", method=method, **effort)
        return fit.summary(level="group").iloc[0]

    return summary


def width(group):
    return group["gamma_upper"] - group["gamma_lower"]


@pytest.mark.slow
@pytest.mark.parametrize(("method", "status"), [("auto", "ok"), ("map", "approximate"), ("svi", "approximate")])
def test_pooled_methods_agree_with_nuts(group_by, method, status):
    found, exact = group_by(method), group_by("nuts")
    assert exact["r_hat"] < 1.05
    assert found["gamma"] == pytest.approx(exact["gamma"], abs=width(exact) / 8)
    assert found["status"] == status


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "map", pytest.param("svi", marks=NO_HEAVY_TAILS)])
def test_pooled_intervals_are_as_wide_as_those_of_nuts(group_by, method):
    assert width(group_by(method)) == pytest.approx(width(group_by("nuts")), rel=0.3)
