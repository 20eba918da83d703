import numpy as np
import pandas as pd
import pytest
from helpers import LEVELS, estimation_design
from numpy.testing import assert_allclose

import bayesweight as bw
from bayesweight.inference.hierarchical.pooled_laplace import SubjectMode, refit_subject
from bayesweight.inference.hierarchical.rates import rate_readouts
from bayesweight.inference.optimisation.laplace import fit_subject
from bayesweight.modeling import predictions
from bayesweight.modeling.study import bind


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


def test_a_rate_bounded_from_one_side_gets_its_true_mean_and_sd():
    # Nobody rounds to 0.1 here, so the data only put a ceiling on that rate.
    trials = bw.simulate("LILO", estimation_design(30), subjects=1, parameters={"round_to_0.1": 0}, spread=0)
    study = bind(bw.model("LILO"), trials)
    spec, data = study.spec, study.pack(trials.frame)
    rate = next(block.start for block in spec.blocks if block.label == "round_to_0.1")
    centre, wide = -2 * np.eye(spec.size)[rate], 1 + np.eye(spec.size)[rate]
    alone = fit_subject(spec, data.arrays, np.zeros(spec.size), np.ones(spec.size), len(trials), 1, None)
    found = refit_subject(spec, data.arrays, centre, wide, SubjectMode.unpooled(alone), True)
    covariance = np.linalg.inv(
        np.diag(wide**-2.0) + (found.curvature.vectors * found.curvature.values) @ found.curvature.vectors.T
    )
    mean = found.z + covariance @ (found.slope - (found.z - centre) / wide**2)
    points = np.tile(found.z, (1000, 1))
    points[:, rate] = values = np.linspace(-14, 2, 1000)
    log_density = predictions.row_log_probability(spec, points, data).sum(axis=1) - ((values + 2) / 2) ** 2 / 2
    weights = np.exp(log_density - log_density.max())
    true_mean = np.average(values, weights=weights)
    true_sd = np.sqrt(np.average((values - true_mean) ** 2, weights=weights))
    assert abs(found.z[rate] - true_mean) > 0.4 * true_sd
    assert mean[rate] == pytest.approx(true_mean, abs=0.2 * true_sd)
    assert np.sqrt(covariance[rate, rate]) == pytest.approx(true_sd, rel=0.2)


def test_a_subjects_curvature_is_that_of_where_the_group_has_moved_them():
    trials = bw.simulate("FreeP+FreeE", estimation_design(4), subjects=1)
    study = bind(bw.model("FreeP+FreeE"), trials)
    spec, data = study.spec, study.pack(trials.frame)
    zeros, ones, rng = np.zeros(spec.size), np.ones(spec.size), np.random.default_rng(0)
    alone = fit_subject(spec, data.arrays, zeros, ones, len(trials), 1, None)
    first = refit_subject(spec, data.arrays, zeros, 0.3 * ones, SubjectMode.unpooled(alone), True)
    found = refit_subject(spec, data.arrays, rng.normal(size=spec.size), 0.3 * ones, first, False)
    # Along what the data did not inform at first, but for the rates, whose curvature is corrected on purpose.
    faint = first.curvature.vectors[:, np.abs(first.curvature.values) < 0.05].T
    steps = 1e-2 * rng.normal(size=(8, len(faint))) @ faint * ~rate_readouts(spec, np.ones(1)).any(axis=0)
    here, ahead, behind = (
        predictions.row_log_probability(spec, found.z + side * steps, data).sum(axis=1) for side in (0, 1, -1)
    )
    assert_allclose(
        (steps @ found.curvature.vectors) ** 2 @ found.curvature.values, 2 * here - ahead - behind, rtol=0.01
    )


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
