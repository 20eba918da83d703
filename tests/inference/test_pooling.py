import numpy as np
import pandas as pd
import pytest
from helpers import LEVELS, estimation_design
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from scipy.stats import norm

import bayesweight as bw


@pytest.fixture(scope="module")
def pooled(estimates):
    # The last subject has far fewer trials and stimuli than the rest.
    frame = estimates.frame
    return bw.fit(
        estimates.subset((frame.subject != "d") | (frame.index % 110 < 2)),
        "FreeP+FreeE",
        pooling="partial",
        method="map",
    )


def test_the_order_of_the_rows_plays_no_part(estimates):
    shuffled = bw.read_trials(estimates.frame.sample(frac=1, random_state=0))
    assert shuffled.subjects != estimates.subjects
    fits = [bw.fit(trials, "LILO", pooling="partial", method="map") for trials in (estimates, shuffled)]
    for level in ("group", "subject"):
        pd.testing.assert_frame_equal(*(fit.summary(level=level).sort_index() for fit in fits))


def test_the_log_likelihood_is_that_of_the_reported_parameters():
    """Under flat priors, at whose centre everyone would be taken for a guesser."""
    bounds = {"gamma": "Uniform(0, 2)", "intercept": "Uniform(-3, 3)", "motor": "Uniform(0.001, 1)", "guess": 0}
    trials = bw.simulate(bw.model("LILO", rounding=False), estimation_design(6), subjects=4, parameters={"guess": 0})
    summary = bw.fit(trials, "LILO", pooling="partial", rounding=False, parameters=bounds, draws=101).summary()
    person = summary.loc[trials.frame["subject"]].reset_index()
    p, response = trials.frame["p"], trials.frame["response"]
    answers = norm(expit(person["gamma"] * logit(p) + person["intercept"]), person["motor"])
    chances = answers.cdf((response + 0.005).clip(upper=1)) - answers.cdf((response - 0.005).clip(0))
    expected = pd.Series(np.log(chances / (answers.cdf(1) - answers.cdf(0)))).groupby(person["subject"]).sum()
    assert_allclose(summary["log_likelihood"], expected, atol=1e-3)
    assert summary["edf"].between(0.3, 3).all()


def test_the_default_records_its_energy_error(estimates):
    fit = bw.fit(estimates, "LILO", pooling="partial")
    assert fit.summary(level="group")["status"].item() == "ok"
    errors = fit.idata.sample_stats["energy_error"]
    assert errors.shape == (1, 500)
    assert float((errors**2).mean()) == pytest.approx(5e-4, rel=0.5)


def test_the_group_curve_is_recovered_and_a_sparse_subject_borrows_from_it(pooled, u_shaped):
    group, new = (pooled.curves(LEVELS, level=level, interval=0.9) for level in ("group", "new"))
    assert pooled.summary(level="group")["converged"].item()
    assert abs(group.weight - u_shaped.mean(LEVELS)).max() < 0.02
    assert (new.weight_upper - new.weight_lower).mean() > (group.weight_upper - group.weight_lower).mean()
    assert pooled.summary().loc["d", "n_trials"] == 6
    assert 2.5 < pooled.summary().loc["d", "u_index"] < 5


def test_a_new_subject_is_predicted_only_on_request(pooled, estimates):
    stranger = estimates.subset(subjects=["d"]).frame.assign(subject="new")
    with pytest.raises(bw.BayesweightError, match="new_subjects=True"):
        pooled.log_likelihood(stranger)
    # Everyone here is the same observer, so a stranger should be predicted as well as a fitted person.
    known = pooled.log_likelihood(stranger.assign(subject="c")).mean()
    assert pooled.log_likelihood(stranger, new_subjects=True).mean() == pytest.approx(known, abs=0.05)


def test_a_pooled_fit_reloads_and_has_no_aicc(pooled, tmp_path):
    pooled.save(tmp_path / "group.nc")
    loaded = bw.load(tmp_path / "group.nc")
    pd.testing.assert_frame_equal(loaded.summary(level="group"), pooled.summary(level="group"))
    row = bw.compare([loaded]).iloc[0]
    assert np.isnan(row["aicc"])
    assert "partial pooling" in row["note"]
    assert row["approximate"]
    assert {"group_resources", "prior_spread", "sigma"} <= set(loaded.idata.posterior)


def test_complete_pooling_is_one_subject_with_everyones_trials(estimates):
    shared = bw.fit(estimates, "LILO", pooling="complete", method="map")
    merged = bw.fit(bw.read_trials(estimates.frame.assign(subject="all")), "LILO", method="map")
    assert_allclose(shared.summary()["gamma"], merged.summary()["gamma"].item())
    tables = [bw.compare([fit]).iloc[0] for fit in (shared, merged)]
    assert tables[0]["aicc"] == pytest.approx(tables[1]["aicc"])
    assert tables[0]["elpd_loo"] == pytest.approx(tables[1]["elpd_loo"], abs=1.5)


@pytest.fixture(scope="module")
def two_by_two():
    """Motor noise doubles under load, within subjects; patients have a lower gamma."""
    frames = [
        bw.simulate(
            "LILO",
            estimation_design(10),
            subjects=4,
            parameters={"gamma": gamma, "motor": motor},
            spread=0,
            seed=seed,
        ).frame.assign(load=load, group=group, subject=lambda f, g=group: g + f.subject)
        for seed, (group, gamma, load, motor) in enumerate(
            (*person, *condition)
            for person in [("control", 0.9), ("patient", 0.6)]
            for condition in [("low", 0.03), ("high", 0.06)]
        )
    ]
    return bw.read_trials(pd.concat(frames))


def test_effects_within_and_between_subjects(two_by_two, tmp_path):
    fit = bw.fit(two_by_two, "LILO", pooling="partial", formulas={"motor": "~ load", "gamma": "~ group"}, method="map")
    fit.save(tmp_path / "fit.nc")
    fit = bw.load(tmp_path / "fit.nc")
    group = fit.summary(level="group").iloc[0]
    assert group["motor:load[T.low]"] == pytest.approx(np.log(0.5), abs=0.15)
    assert group["gamma:group[T.patient]"] == pytest.approx(np.log(0.6 / 0.9), abs=0.1)
    patient, control = {"group": "patient"}, {"group": "control"}
    assert float(fit.contrast("gamma", patient, control).difference) == pytest.approx(-0.3, abs=0.05)
    curve = fit.contrast("weight", patient, control)
    assert curve.differs
    assert curve.lower.sel(p=0.1) > 0 > curve.upper.sel(p=0.9)
    assert "minus" in bw.plot.contrast(curve).get_title()
    with pytest.raises(bw.BayesweightError, match="does not let weight differ"):
        fit.contrast("weight", {"load": "low"}, {"load": "high"})
    with pytest.raises(bw.BayesweightError, match="values that the fitted trials do not have"):
        fit.curves(at={"group": "nurse"})


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ({"gamma": "~ group"}, "Use pooling='partial'"),
        ({"gama": "~ load"}, "Did you mean 'gamma'"),
        ({"gamma": "~ lod"}, "Did you mean 'load'"),
        ({"gamma": "~ 0 + load"}, "Cannot use the formula"),
        ({"gamma": "p ~ load"}, "Cannot use the formula"),
        ({"gamma": "~ {__import__('os').mkdir('ran')}"}, "Cannot use the formula"),
        ({"gamma": "~ C(load, __import__('os').mkdir('ran'))"}, "Cannot use the formula"),
        ({"gamma": "~ log(p.__class__)"}, "Cannot use the formula"),
        ({"gamma": "~ `__import__('os').mkdir('ran')`"}, "Unknown column"),
    ],
)
def test_formulas_are_checked_and_run_no_python(two_by_two, formulas, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(bw.BayesweightError, match=message):
        bw.fit(two_by_two, "LILO", formulas=formulas)
    assert not list(tmp_path.iterdir())
