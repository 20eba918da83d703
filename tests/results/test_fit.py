import subprocess
import sys
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import LEVELS, lose_every_mode
from numpy.testing import assert_allclose, assert_array_equal
from numpyro import handlers

import bayesweight as bw
from bayesweight.execution import runtime
from bayesweight.inference import laplace
from bayesweight.models.density import log_likelihood


def test_the_oracles_observer_is_recovered(free, u_shaped):
    summary, curves = free.summary(), free.curves(LEVELS, interval=0.9)
    assert list(summary.index) == ["007", "NA", "c", "d"]
    assert summary["converged"].all()
    assert summary["sigma"].between(0.05, 0.07).all()
    assert summary["u_index"].between(2.5, 5).all()
    assert (summary["p_u_index_above_1"] > 0.99).all()
    truth = u_shaped.mean(LEVELS)
    assert abs(curves.weight - truth).mean() < 0.012
    assert ((curves.weight_lower < truth) & (truth < curves.weight_upper)).mean() > 0.75


def test_the_mode_and_curvature_match_an_independent_optimiser(estimates, lilo):
    from scipy.optimize import minimize

    study = lilo._estimate.study
    data = study.pack(study.frame_of("c")).arrays
    with jax.enable_x64(True):
        energy = jax.jit(lambda z: z @ z / 2 - log_likelihood(study.spec, z, data))
        mode = minimize(energy, np.zeros(7), jac=jax.jit(jax.grad(energy))).x
        covariance = np.linalg.inv(jax.jit(jax.hessian(energy))(mode))
    assert_allclose(lilo._estimate.posterior.mode[2], mode, atol=0.03)
    assert_allclose(lilo._estimate.draws()[:, 2].std(axis=0), np.sqrt(np.diag(covariance)), rtol=0.15)
    assert lilo.summary().loc["c", "edf"] == pytest.approx(7 - np.trace(covariance), abs=0.05)


def test_the_decoder_is_a_deterministic_site(estimates):
    model = bw.numpyro_model(estimates.subset(subjects=["c"]), "UniformP+UniformE")
    with jax.enable_x64(True):
        site = handlers.trace(handlers.seed(model, 0)).get_trace()["decoder"]
    assert site["type"] == "deterministic"
    assert_allclose(np.ravel(site["value"]) + np.ravel(site["value"])[::-1], 1)


def test_a_subjects_results_depend_on_the_seed_alone_and_nothing_compiles_again(estimates, free):
    # The fixture's program may have been evicted since it was made.
    bw.fit(estimates.subset(subjects=["d"]), "FreeP+FreeE", method="map")
    before = set(runtime._programs)
    alone, reseeded = (
        bw.fit(estimates.subset(subjects=["c"]), "FreeP+FreeE", seed=seed, method="map") for seed in (0, 1)
    )
    assert set(runtime._programs) == before
    assert_array_equal(alone._estimate.draws()[:, 0], free._estimate.draws()[:, 2])
    assert not np.allclose(alone._estimate.draws(), reseeded._estimate.draws())


def test_a_rows_log_likelihood_does_not_depend_on_the_others(estimates, lilo):
    every, rows = lilo.log_likelihood(), [700, 3, 1200]
    assert_allclose(lilo.log_likelihood(estimates.frame.iloc[rows]), every[rows], rtol=1e-9)
    bins = pd.DataFrame({"subject": "c", "p": 0.33, "response": np.arange(101) / 100})
    assert np.exp(lilo.log_likelihood(bins)).sum() == pytest.approx(1)
    assert_allclose(
        lilo.log_likelihood(bins[:-1].assign(response=bins.response + 0.003)), lilo.log_likelihood(bins[:-1])
    )
    with pytest.raises(bw.BayesweightError, match="'stranger'"):
        lilo.log_likelihood(bins.assign(subject="stranger"))


def test_a_failed_subject_is_named_and_spoils_no_other(estimates, lilo, monkeypatch, tmp_path):
    real, calls = laplace.fit_subject, []

    def second_fails(spec, data, *rest):
        calls.append(1)
        spoiled = {"count": data.counts * np.nan} if len(calls) == 2 else {}
        return real(spec, data._replace(conditions=data.conditions | spoiled), *rest)

    monkeypatch.setattr(laplace, "fit_subject", second_fails)
    with pytest.warns(bw.BayesweightWarning, match="The fit of NA failed"):
        fit = bw.fit(estimates, "LILO", executor=1, method="map")
    fit.save(tmp_path / "fit.nc")
    summary = bw.load(tmp_path / "fit.nc").summary()
    assert summary.loc["NA", "status"].startswith("failed")
    assert np.isnan(summary.loc["NA", "gamma"])
    pd.testing.assert_frame_equal(summary.drop("NA"), lilo.summary().drop("NA"))
    assert list(fit.idata.posterior.subject) == ["007", "c", "d"]
    with pytest.warns(bw.BayesweightWarning, match="Left out of the comparison"):
        assert bw.compare({"a": fit, "b": lilo})["delta_aicc"].max() == 0


def test_a_subject_that_does_not_converge_is_named(estimates, monkeypatch):
    lose_every_mode(monkeypatch)
    with pytest.warns(bw.BayesweightWarning, match="Not converged: c"):
        assert not bw.fit(estimates.subset(subjects=["c"]), "LILO", method="map").summary()["converged"].item()


def odd_subjects():
    rng, p = np.random.default_rng(0), np.tile(LEVELS, 5)
    answers = {
        "constant": np.full(55, 0.5),
        "guessing": rng.integers(0, 101, 55) / 100,
        "perfect": p,
        "once": [1.0],
    }
    return bw.read_trials(
        pd.concat(pd.DataFrame({"subject": s, "p": p[: len(r)], "response": r}) for s, r in answers.items())
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"method": "map"},
        pytest.param({"draws": 25}, marks=pytest.mark.slow),
        {"method": "svi", "steps": 200},
        pytest.param({"method": "nuts", "draws": 30, "warmup": 30, "chains": 2}, marks=pytest.mark.slow),
        pytest.param({"method": "map", "pooling": "partial"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_degenerate_subjects_give_finite_results_and_a_warning(options):
    fit = bw.fit(odd_subjects(), "FreeP+FreeE", **options)
    assert np.isfinite(fit.summary().select_dtypes("number")).all(axis=None)
    assert np.isfinite(fit.curves().to_dataarray()).all()
    assert np.isfinite(fit.log_likelihood()).all()
    for phrase, label in {
        "Constant": "constant",
        "guessing": "guessing",
        "accurate": "perfect",
        "Too few": "once",
    }.items():
        assert any(phrase in text and text.endswith(f": {label}.") for text in fit.warnings)


@dataclass(frozen=True)
class PowerE(bw.Encoding):
    offset: float = 0.05

    def parameters(self):
        return (bw.Parameter("power", median=0.5, scale=1.0),)

    def log_resources(self, params, p):
        return -params["power"] * jnp.log((p + self.offset) * (1 - p + self.offset))


def test_a_users_encoding_fits_saves_and_loads(estimates, tmp_path):
    fit = bw.fit(estimates, bw.model(prior=bw.GaussianP(), encoding=PowerE()), method="map")
    assert fit.summary()["power"].mean() == pytest.approx(1, abs=0.15)
    fit.save(tmp_path / "own.nc")
    assert bw.load(tmp_path / "own.nc").model == fit.model


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("FreeP+Free", {}, "Valid: BLO.*BoundedLOE"),
        ("BLO", {"method": "mcmc"}, "map, svi, nuts"),
        ("BLO", {"roundng": False}, "Did you mean 'rounding'"),
        ("BLO", {"chains": 2}, "method='nuts' only"),
        ("BLO", {"seed": -1}, "seed"),
        ("BLO", {"draws": 10**9}, "limit"),
        ("BLO", {"executor": "cluster"}, "executor must be"),
        ("BLO", {"likelihood": "analytical"}, "recipe='paper'"),
        ("BLO", {"recipe": "paper", "method": "nuts"}, "MAP fit"),
        ("FreeP+FreeE", {"prior": {"length": -1}}, "positive"),
    ],
)
def test_bad_arguments_are_explained(estimates, model, options, message):
    with pytest.raises(bw.BayesweightError, match=message):
        bw.fit(estimates, model, **options)


def test_importing_is_light_and_changes_no_global_setting():
    script = """
import sys, bayesweight as bw, bayesweight.cli.commands
assert not {"jax", "matplotlib", "arviz_base", "pandas"} & set(sys.modules)
bw.read_trials
assert "jax" not in sys.modules
import jax, matplotlib
before = dict(jax.config.values), dict.copy(matplotlib.rcParams)
for name in bw.__all__:
    assert getattr(bw, name).__doc__, name
assert all(jax.config.values[key] == value for key, value in before[0].items())
assert dict.copy(matplotlib.rcParams) == before[1]
bw.observer_curves(prior=lambda p: 1, resources=lambda p: 1, sigma=0.1)
assert not jax.config.jax_enable_x64
"""
    subprocess.run([sys.executable, "-c", script], check=True)
