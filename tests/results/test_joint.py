import numpy as np
import pandas as pd
import pytest
from helpers import estimation_design, in_unit
from numpy.testing import assert_allclose

import bayesweight as bw
from bayesweight.models.joint import join
from bayesweight.models.study import bind
from bayesweight.results.summary import scalars

MODEL = bw.model("LILO", rounding=False)


@pytest.fixture(scope="module")
def studies():
    """Five people give estimates. The last four, and one more, price gambles with the same gamma."""
    gammas = [0.4, 0.5, 0.6, 0.8, 0.9, 0.7]
    dots = bw.simulate(MODEL, estimation_design(10), subjects=6, parameters={"gamma": gammas, "intercept": 0.0})
    prices = bw.simulate(MODEL, task="pricing", subjects=6, trials=40, parameters={"gamma": gammas, "intercept": -0.6})
    return {"dots": dots.subset(subjects=dots.subjects[:5]), "gambles": prices.subset(subjects=prices.subjects[1:])}


def width(fit):
    summary = fit.summary()
    return summary["gamma_upper"] - summary["gamma_lower"]


def test_only_what_is_named_is_shared(studies, tmp_path):
    both, alone = (
        bw.fit_jointly(studies, MODEL, shared=["gamma"], method="map"),
        bw.fit(studies["gambles"], MODEL, method="map"),
    )
    dots, gambles = (fit.summary() for fit in both.values())
    assert_allclose(dots["gamma"][1:], gambles["gamma"][:4])
    assert (dots["intercept"][1:].mean(), gambles["intercept"].mean()) == pytest.approx((0, -0.6), abs=0.15)
    assert (width(both["gambles"]) / width(alone))[:4].median() < 0.6
    names = ["gamma", "alpha", "log_likelihood", "edf"]
    assert_allclose(
        gambles.loc["sim6", names].astype(float), alone.summary().loc["sim6", names].astype(float), atol=0.02
    )
    assert 0.5 < alone.summary()["edf"]["sim3"] - gambles["edf"]["sim3"] < 1.1
    both["gambles"].save(tmp_path / "fit.nc")
    loaded = bw.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), gambles)
    assert "gamma shared with dots" in str(loaded)
    assert bw.compare({"joint": loaded, "alone": alone})["elpd_loo"].notna().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "pooling"),
    [
        ("auto", "none"),
        ("auto", "partial"),
        ("map", "partial"),
        ("svi", "complete"),
        ("nuts", "none"),
        ("svi", "partial"),
    ],
)
def test_every_method_and_pooling(studies, method, pooling, tmp_path):
    both = bw.fit_jointly(studies, MODEL, shared="gamma", method=method, pooling=pooling, draws=100)
    dots, gambles = (fit.summary() for fit in both.values())
    assert_allclose(dots["gamma"][1:], gambles["gamma"][:4])
    assert_allclose(dots["gamma"], 0.65 if pooling == "complete" else [0.4, 0.5, 0.6, 0.8, 0.9], atol=0.12)
    both["gambles"].save(tmp_path / "fit.nc")
    assert np.isfinite(bw.load(tmp_path / "fit.nc").idata.log_likelihood["ce"]).all()


@pytest.mark.slow
def test_choices_keep_their_problem_effects_and_formulas(studies):
    design = bw.simulate(MODEL, task="choice", subjects=1, trials=30).frame.drop(columns="subject")
    choices = bw.simulate(MODEL, pd.concat([design] * 6), subjects=4, parameters={"problem_sd": 1.0}).frame
    choices["block"] = choices.index // 90 % 2
    models = {"dots": MODEL, "choices": bw.model("LILO", formulas={"gamma": "~ block"})}
    both = bw.fit_jointly(
        {"dots": studies["dots"], "choices": choices}, models, shared=["gamma"], pooling="partial", method="map"
    )
    dots, chosen = (fit.summary(level="group").iloc[0] for fit in both.values())
    assert dots["gamma"] == pytest.approx(chosen["gamma_gain"])
    assert "problem_sd" not in dots and chosen["problem_sd"] > 0.3
    assert np.isfinite(both["choices"].log_likelihood()).all()


def test_mistakes_are_named(studies):
    with pytest.raises(bw.BayesweightError, match="Cannot share 'alpha'.*Valid: gamma, guess, intercept"):
        bw.fit_jointly(studies, MODEL, shared=["alpha"])
    with pytest.raises(bw.BayesweightError, match="matched by label"):
        bw.fit_jointly(studies | {"dots": studies["dots"].subset(subjects="sim1")}, MODEL, shared=["gamma"])


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("guess", 0.05, 0.1),
        ("guess", "Uniform(0, 0.1)", "Uniform(0, 0.2)"),
        ("guess", 0.05, None),
        ("guess_spread", 1, 2),
    ],
)
def test_conflicting_statements_about_what_is_shared_are_refused(studies, name, first, second):
    models = {
        study: bw.model("LILO", parameters={name: own} if own else {}) for study, own in zip(studies, (first, second))
    }
    with pytest.raises(
        bw.BayesweightError, match=f"share {name}, but their models conflict: .* in 'dots'; .* in 'gambles'"
    ):
        bw.fit_jointly(studies, models, shared=["guess"], pooling="partial")


@pytest.mark.parametrize("shared", [["loss_aversion"], ["loss_aversion", "alpha"], ["loss_aversion_typical"]], ids=str)
def test_loss_aversion_is_shared_at_the_stake_that_its_name_says(shared):
    frame = bw.simulate("LILO", task="choice", subjects=1, trials=30).frame
    bound = {unit: bind(MODEL, bw.read_trials(in_unit(frame, unit))) for unit in (1, 100)}
    spec, members = join(bound, shared)
    z = np.random.default_rng(0).normal(size=spec.size)
    one, other = (scalars(own, z[spec.places(index)], np.zeros(0)) for index, own in enumerate(members))
    assert one[shared[0]] == pytest.approx(other[shared[0]])
