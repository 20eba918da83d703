"""A value means the fitted level, and results do not depend on how levels and covariates are coded."""

import datetime

import numpy as np
import pandas as pd
import pytest
from helpers import and_slow, quick_lilo, said, two_people
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayesweight as bw
from bayesweight.models.study import bind

GAMMAS = {1: 0.4, 2: 0.9, 3: 0.6}
VISITS = two_people(lambda trials: trials["visit"].map(GAMMAS))
DAYS = pd.date_range("2024-03-01", periods=3)
# Each way of typing three levels: the column's values, and other spellings of them.
TYPED = {
    "categorical": (pd.Categorical([1, 2, 3]), [1.0, "2", np.int8(3)]),
    "floats": (pd.Categorical([0.5, 1.0, 0.3]), ["0.50", 1, 0.1 + 0.2]),
    "float32": (pd.Categorical(np.float32([0.1, 0.2, 0.3])), [0.1, "0.2", np.float32(0.3)]),
    "among words": (pd.array([0, "low", 10], object), [0.0, "low", "10"]),
    "bins": (pd.cut([1, 2, 3], [0, 1.5, 2, 3]), ["(0, 1.5]", pd.Interval(1.5, 2), pd.Interval(2, 3)]),
    "dates": (DAYS, ["2024-03-01", datetime.date(2024, 3, 2), np.datetime64("2024-03-03")]),
    "durations": (DAYS - DAYS[0], [datetime.timedelta(0), datetime.timedelta(1), "2 days 00:00:00"]),
}


def typed(values):
    return VISITS.assign(visit=values.take(VISITS["visit"] - 1))


@pytest.mark.parametrize("kind", ["floats", "dates", *and_slow(*sorted(TYPED.keys() - {"floats", "dates"}))])
def test_a_value_means_the_fitted_level_whatever_its_type(kind, tmp_path):
    values, spellings = TYPED[kind]
    frame = typed(values)
    quick_lilo(frame, "~ visit").save(tmp_path / "fit.nc")
    fit = bw.load(tmp_path / "fit.nc")
    for levels in (values, spellings):
        assert_allclose([fit.summary(at={"visit": own})["gamma"].mean() for own in levels], [0.4, 0.9, 0.6], atol=0.06)
    change = fit.contrast("gamma", {"visit": values[2]}, {"visit": spellings[1]})
    assert_allclose(change["difference"], -0.3, atol=0.1)
    assert bw.data_curves(fit, at={"visit": spellings[0]})["n"].sum() == 80
    ax = bw.plot.weighting(fit, at={"visit": spellings[1]})
    assert "Data" in ax.get_legend_handles_labels()[1]
    last = (VISITS["visit"] == 3).to_numpy()
    assert_allclose(fit.log_likelihood(frame[last].assign(visit=spellings[2])), fit.log_likelihood()[last])


def test_an_unknown_level_is_refused_with_the_known_ones():
    fit = quick_lilo(VISITS.astype({"visit": "category"}), "~ visit")
    for call in (
        lambda: fit.summary(at={"visit": 4}),
        lambda: fit.log_likelihood(VISITS.assign(visit=4)),
        lambda: bw.data_curves(fit, at={"visit": 4}),
        lambda: bw.plot.bias(fit, at={"visit": 4}),
    ):
        with pytest.raises(bw.BayesweightError, match="'4' among '1', '2', '3'"):
            call()


def test_covariates_and_truth_values_may_come_as_text():
    frame = two_people(lambda trials: np.where(trials["cond"] == "b", 0.9, 0.5)).eval("late = cond == 'b'")
    fit = quick_lilo(frame, "~ late + visit")
    pd.testing.assert_frame_equal(
        *(fit.summary(at=at) for at in ({"late": True, "visit": 2}, {"late": "True", "visit": "2"}))
    )
    assert_allclose(fit.log_likelihood(frame.astype({"visit": "category", "late": str})), fit.log_likelihood())
    with pytest.raises(bw.BayesweightError, match="cannot be 'high'"):
        fit.summary(at={"visit": "high"})
    with pytest.raises(bw.BayesweightError, match="among 'False', 'True'"):
        fit.summary(at={"late": 2})


UNBALANCED = VISITS[(VISITS["trial"] % 7 > 0) | (VISITS["cond"] == "a")].query("trial > 9")


def prior_covariance(frame, formula):
    """Between any two trials' effects. With the same likelihood, equal covariances give equal posteriors."""
    design = bind(bw.model("LILO", formulas={"gamma": formula}), bw.read_trials(frame)).conditions.matrix(frame)
    return design @ design.T


@given(
    st.sampled_from(["~ visit", "~ visit * cond", "~ cond + cond:visit", "~ visit * cond * trial"]),
    st.sampled_from(list(TYPED)),
    st.permutations([0, 1, 2]),
    st.sampled_from([("y", "x"), (True, False), (1, 2), (7.5, -1)]),
)
@pytest.mark.slow
def test_relabelling_or_retyping_levels_leaves_the_prior_unchanged(formula, kind, order, labels):
    named = UNBALANCED.assign(visit=UNBALANCED["visit"].map({1: "first", 2: "second", 3: "third"}))
    other = named.assign(visit=TYPED[kind][0].take(np.take(order, UNBALANCED["visit"] - 1)))
    if isinstance(labels[0], str) or "cond:" not in formula:  # In a formula, only a factor can hold another.
        other["cond"] = named["cond"].map(dict(zip("ab", labels)))
    assert_allclose(prior_covariance(other, formula), prior_covariance(named, formula), atol=1e-9)


@given(
    st.sampled_from(["~ trial", "~ cond * trial", "~ cond:trial", "~ trial * visit", "~ trial + square(trial)"]),
    st.sampled_from([-3.0, 1e-3, 1.0, 1e4]),
    st.sampled_from([0.0, -60.0, 2024.0, 1.7e9]),
)
def test_shifting_or_scaling_a_covariate_leaves_the_prior_unchanged(formula, scale, shift):
    moved = UNBALANCED.assign(trial=scale * (UNBALANCED["trial"] + shift))
    assert_allclose(prior_covariance(moved, formula), prior_covariance(UNBALANCED, formula), atol=1e-6)


@settings(max_examples=3)
@given(st.sampled_from([-2.0, 1e-3, 60.0]), st.sampled_from([2024.0, 1.7e9]), st.sampled_from([("z", "c"), (2, 1)]))
def test_a_fit_does_not_depend_on_the_coding(scale, shift, labels):
    frame = two_people(lambda trials: np.exp(-0.7 + 0.2 * trials["visit"] * (trials["cond"] == "b")), 36)
    recoded = frame.assign(visit=scale * (frame["visit"] + shift), cond=frame["cond"].map(dict(zip("ab", labels))))
    plain, other = (quick_lilo(own, "~ cond * visit") for own in (frame, recoded))
    assert_allclose(other.summary()["log_likelihood"], plain.summary()["log_likelihood"], atol=0.02)
    at = {"cond": labels[1], "visit": scale * (3 + shift)}
    assert_allclose(other.summary(at=at)["gamma"], plain.summary(at={"cond": "b", "visit": 3})["gamma"], rtol=0.003)


def test_a_main_effect_beside_an_interaction_is_that_at_the_reference_level():
    frame = two_people(lambda trials: np.where((trials["cond"] == "b") & (trials["trial"] > 59), 0.9, 0.45))
    fit = quick_lilo(frame.assign(half=np.where(frame["trial"] > 59, "late", "early")), "~ cond * half")
    a, b, a_late, b_late = (
        np.log(fit.summary(at={"cond": c, "half": h})["gamma"]) for h in ("early", "late") for c in "ab"
    )
    effects = fit.summary()[["gamma:cond[T.b]", "gamma:half[T.late]", "gamma:cond[T.b]:half[T.late]"]]
    assert_allclose(effects.T, [b - a, a_late - a, b_late - a_late - b + a])


def test_a_square_is_offered_and_fitted():
    frame = two_people(lambda trials: 0.4 * np.exp(0.7 * (trials["visit"] - 2) ** 2))
    for formula in ("~ visit + visit:visit", "~ visit * visit"):
        assert said(quick_lilo(frame, formula), "write square(visit)")
    fit = quick_lilo(frame, "~ visit + square(visit)")
    assert_allclose(fit.summary()[["gamma:visit", "gamma:square(visit)"]].mean(), [0, 0.7], atol=0.07)
    assert not said(fit, "square") and not said(quick_lilo(frame, "~ cond * cond"), "square")


def test_columns_that_coincide_are_named():
    frame = two_people()
    frame["block"] = np.where((frame["cond"] == "a") ^ (frame["subject"] == "s0"), "first", "second")
    fit = quick_lilo(frame, "~ cond + block")
    assert said(fit, "'cond' and 'block' coincide within s0, s1")
    with pytest.raises(bw.BayesweightError, match="'cond' and 'block' coincide"):
        fit.contrast("gamma", {"cond": "b"}, {"cond": "a"})
    with pytest.raises(bw.BayesweightError, match=r"apart the effects cond\[T.b\], copy\[T.b\]\."):
        quick_lilo(frame.assign(copy=frame["cond"]), "~ cond + visit + copy")
    assert not said(quick_lilo(frame, "~ cond + visit"), "coincide")


def test_a_fold_that_holds_a_whole_level_is_named(recwarn):
    model = bw.model("LILO", rounding=False, formulas={"gamma": "~ C(visit)"})
    bw.cross_validate(VISITS, model, folds=2, method="map")
    assert not [own for own in recwarn if "Fold" in str(own.message)]
    with pytest.warns(bw.BayesweightWarning, match="Fold 0 holds every trial of s0, s1 with visit = 3"):
        bw.cross_validate(VISITS, model, folds=np.where(VISITS["visit"] == 3, 0, -1), method="map")


@pytest.mark.parametrize(
    ("prior", "labels"),
    [("FreeP", ["prior_loss"]), ("GaussianP", ["prior_mean_loss", "prior_sd_loss"])],
)
def test_a_formula_can_address_one_domains_prior(prior, labels):
    frame = bw.simulate("LILO", task="choice", subjects=1, trials=30).frame.assign(cond=["a", "b"] * 15)
    names = bw.model(f"{prior}+UniformE", formulas={"prior_loss": "~ cond"}).priors(frame).index
    assert [name for name in names if ":" in name] == [f"{label}:cond[T.b]" for label in labels]
