"""One person's trouble stays their own, and a mode that was missed is found or named."""

import numpy as np
import pandas as pd
import pytest
from helpers import lose_every_mode, said, two_people

import bayesweight as bw
from bayesweight.inference import laplace, separate

MODEL = bw.model("LILO", rounding=False)
SHORT_NUTS = {"method": "nuts", "draws": 50, "chains": 2, "warmup": 20}


@pytest.mark.parametrize("count", [40, 64])
def test_someone_whose_trials_say_nothing_gets_the_prior(count):
    frame = two_people(count=count)
    frame.loc[frame["subject"] == "s1", ["p", "response"]] = np.resize([[0, 0.02], [1, 0.97]], (count, 2))
    fit = bw.fit(frame, "LILO", rounding=False, parameters={"motor": 0.05, "guess": 0.02})
    summary = fit.summary()
    assert list(summary["status"]) == ["ok", "ok"]
    assert summary.loc["s1", "gamma_upper"] == pytest.approx(0.75 * np.exp(1.645 * 0.6), rel=0.15)
    assert np.isfinite(bw.compare([fit])["elpd_loo"].item())


@pytest.mark.parametrize("options", [{"method": "map"}, {"draws": 50}, SHORT_NUTS], ids=str)
def test_an_error_after_the_mode_fails_that_subject_alone(options, monkeypatch):
    surface = separate._surface

    def failing(spec, unit, optimum):
        if unit.label == "s0":
            raise np.linalg.LinAlgError("not positive definite")
        return surface(spec, unit, optimum)

    expected = bw.fit(two_people(), MODEL, **options).summary()
    monkeypatch.setattr(separate, "_surface", failing)
    found = bw.fit(two_people(), MODEL, **options).summary()
    assert found.loc["s0", "status"] == "failed: LinAlgError: not positive definite"
    pd.testing.assert_series_equal(found.loc["s1"], expected.loc["s1"])


def test_under_nuts_aicc_says_where_the_mode_was_not_found(monkeypatch):
    assert "mode" not in bw.compare([bw.fit(two_people(), MODEL, **SHORT_NUTS)], criteria=["aicc"])["note"].item()
    lose_every_mode(monkeypatch)
    fit = bw.fit(two_people(), MODEL, **SHORT_NUTS)
    assert "the mode, which was not found for s0, s1" in bw.compare([fit], criteria=["aicc"])["note"].item()


def test_chains_that_find_a_better_mode_move_aicc_there(monkeypatch):
    expected, fit_subject = bw.fit(two_people(), MODEL, method="map").summary(), laplace.fit_subject

    def short_of_it(*job):
        found = fit_subject(*job)
        return found._replace(log_likelihood=found.log_likelihood - 5)

    monkeypatch.setattr(laplace, "fit_subject", short_of_it)
    fit = bw.fit(two_people(), MODEL, **SHORT_NUTS)
    np.testing.assert_allclose(fit.summary()["log_likelihood"], expected["log_likelihood"], atol=0.1)
    assert not said(fit, "mode was not found")
