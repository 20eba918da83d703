"""Formulas on designs that are unbalanced, miscoded or have several levels."""

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import LEVELS
from numpy.testing import assert_allclose
from numpyro.infer import Predictive

import bayesweight as bw
from bayesweight import seeds

BY_BLOCK = bw.model("LILO", formulas={"gamma": "~ block"})


def blocks(*names):
    return pd.DataFrame({"p": np.tile(LEVELS, 4 * len(names)), "block": np.repeat(names, 44)})


@pytest.mark.slow
def test_every_difference_between_levels_has_the_same_prior():
    design = blocks("a", "b", "c").assign(side=["left", "right"] * 66)
    model = bw.model("LILO", formulas={"gamma": "~ block * side"})
    truth = bw.simulate(model, design.iloc[[0, 1, 44, 45, 88, 89]], subjects=400, spread=1).truth.summary()
    # On either side, a difference between blocks is their mean difference and half of the interaction.
    for term, sd in (("gamma:block[T.{}]", np.hypot(0.6, 0.3)), ("gamma:block[T.{}]:side[T.right]", 0.6)):
        b, c = (truth[term.format(level)] for level in "bc")
        assert_allclose([b.std(), c.std(), (b - c).std()], sd, rtol=0.12)
    with jax.enable_x64(True):
        named = bw.numpyro_model(bw.simulate(BY_BLOCK, design, subjects=1), BY_BLOCK)
        draws = Predictive(named, num_samples=2000)(jax.random.PRNGKey(0))
    b, c = (np.asarray(draws[f"gamma:block[T.{level}]"]) for level in "bc")
    assert_allclose([b.std(), c.std(), (b - c).std()], 0.6, rtol=0.06)


def test_a_categoricals_order_sets_the_reference_and_nothing_else(tmp_path):
    effects = {"gamma:block[T.low]": -0.6, "gamma:block[T.mid]": -0.2}
    frame = bw.simulate(BY_BLOCK, blocks("low", "mid", "high"), subjects=3, parameters=effects, spread=0).frame
    ordered = frame.assign(block=pd.Categorical(frame["block"], ["low", "unused", "mid", "high"], ordered=True))
    plain, own = (bw.fit(each, BY_BLOCK, method="map", pooling="partial") for each in (frame, ordered))
    assert_allclose(own.summary()[["gamma:block[T.mid]", "gamma:block[T.high]"]].mean(), [0.4, 0.6], atol=0.06)
    assert_allclose(*(fit.summary(at={"block": "mid"})["gamma"] for fit in (own, plain)), rtol=0.005)
    own.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bw.load(tmp_path / "fit.nc").summary(level="group"), own.summary(level="group"))


@pytest.mark.slow
def test_a_person_has_no_effect_for_levels_that_they_never_saw():
    seen = {"all": "abc", "one": "a", "two": "bc"}
    design = pd.concat([blocks(*levels).assign(subject=label) for label, levels in seen.items()])
    fit = bw.fit(bw.simulate(BY_BLOCK, design), BY_BLOCK, method="map")
    assert list(fit.summary()["gamma:block[T.b]"].notna()) == [True, False, False]
    assert fit.summary()["gamma"].notna().all()
    assert list(fit.summary(at={"block": "b"})["gamma"].notna()) == [True, False, True]
    for quantity in ("gamma", "weight"):
        change = fit.contrast(quantity, {"block": "c"}, {"block": "b"}, p=[0.2])
        assert list(np.isfinite(np.ravel(change["difference"]))) == [True, False, True]
        assert not change["differs"].sel(subject="one")


@pytest.fixture(scope="module")
def two_groups():
    frame = bw.simulate("LILO", blocks("a"), subjects=6).frame
    return frame.assign(block=np.where(frame["subject"] < "sim4", "patient", "control"))


@pytest.mark.parametrize("typed", ["control", "patinet"])
def test_one_miscoded_row_does_not_make_a_column_vary_within_subjects(two_groups, typed):
    frame = two_groups.copy()
    frame.loc[50, "block"] = typed
    with pytest.raises(bw.BayesweightError, match=r"but for a few trials of: sim2 \(1\)"):
        bw.fit(frame, BY_BLOCK, pooling="partial")


def test_a_column_that_varies_within_few_subjects_is_doubted(two_groups):
    frame = two_groups.copy()
    frame.loc[50:70, "block"] = "control"
    with pytest.warns(bw.BayesweightWarning, match="within only 1 of 6"):
        bw.fit(frame, BY_BLOCK, method="map")


def test_the_answer_cannot_explain_itself(two_groups):
    with pytest.raises(bw.BayesweightError, match="it is the answer"):
        bw.fit(two_groups, "LILO", formulas={"gamma": "~ response"})


def test_complete_pooling_warns_of_between_subject_effects_and_explains_its_missing_errors(two_groups):
    with pytest.warns(bw.BayesweightWarning, match="pooling='partial'"):
        fit = bw.fit(two_groups, BY_BLOCK, pooling="complete", method="map")
    with pytest.warns(bw.BayesweightWarning, match="pooling='partial'"):
        fit.contrast("gamma", {"block": "patient"}, {"block": "control"})
    assert "no standard error" in bw.compare([fit], criteria=["aicc"])["note"].item()


def test_a_new_person_with_a_fitted_label_is_named_or_treated_as_new(two_groups, monkeypatch):
    fit = bw.fit(two_groups, BY_BLOCK, pooling="partial", method="map")
    with pytest.warns(bw.BayesweightWarning, match="same labels: 'sim1', 'sim2'"):
        as_fitted = fit.log_likelihood(two_groups, new_subjects=True)
    as_new = fit.log_likelihood(two_groups, new_subjects="all")
    # A new person's draws are seeded by label. Given the same draws, the label must count for nothing.
    stream = seeds.stream
    monkeypatch.setattr(seeds, "stream", lambda seed, purpose, label: stream(seed, purpose, label.removeprefix("x")))
    renamed = fit.log_likelihood(two_groups.assign(subject="x" + two_groups["subject"]), new_subjects=True)
    assert_allclose(as_new, renamed)
    assert as_new.sum() < as_fitted.sum() - 30
