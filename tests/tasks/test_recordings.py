"""Price lists, counts and interval prices. All data are simulated."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import as_rows
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from scipy.stats import norm

import bayesweight as bw
from bayesweight.evaluation.cross_validation import deal
from bayesweight.models import predictions
from bayesweight.models.study import bind

CASES = Path(__file__).parent.parent / "data" / "cases"
ROWS = CASES / "holt_laury_rows.csv"
GAMBLES = ["a_high", "a_p", "a_low", "b_high", "b_p", "b_low"]


def scored(model, trials, z):
    """The log probability of each observation, for one subject's standard coefficients."""
    study = bind(bw.model(model) if isinstance(model, str) else model, trials)
    z = np.resize(z, study.spec.size)
    return predictions.observation_log_probability(study.spec, z[None], study.pack(trials.frame))[0], study, z


def test_a_list_gives_the_same_trials_however_it_was_kept():
    long = bw.read_trials(CASES / "list_long.csv", problems=ROWS, columns={"row": "#row"})
    wide = long.frame.pivot(index="subject", columns="row", values="chose_b").add_prefix("line_").reset_index()
    others = [
        bw.read_trials(CASES / "list_first_b.csv", problems=ROWS, switch="first_b"),
        bw.read_trials(CASES / "list_n_safe.csv", problems=ROWS, switch="n_safe + 1"),
        bw.read_trials(wide, problems=ROWS, wide="line_{row}", columns={"switch_list": 1}),
    ]
    assert (len(long), long.frame["chose_b"].sum()) == (60, 32)
    assert "look like price lists" in " ".join(long.notes)
    for own in others:
        columns = ["subject", "row", *GAMBLES, "chose_b"]
        assert own.frame[columns].equals(long.frame[columns]) and "Price lists: 6" in " ".join(own.notes)


@pytest.mark.parametrize("file_each", [False, True])
def test_an_absent_row_gets_a_warning_where_rows_are_joined_by_position(tmp_path, file_each):
    def doubts(frame):
        for label, own in frame.groupby("subject") if file_each else [("all", frame)]:
            own.drop(columns=["subject"] * file_each).to_csv(tmp_path / f"{label}.csv", index=False)
        notes = bw.read_trials(tmp_path, problems=ROWS, columns={"row": "#row"}).notes
        return [note for note in notes if "by their position" in note]

    whole = pd.read_csv(CASES / "list_long.csv").assign(rt=1.0)
    assert doubts(whole) == [] == doubts(whole.assign(choice=whole["choice"].mask(whole.index == 13)))
    with pytest.warns(bw.BayesweightWarning, match=r"not everyone has 10 rows: s02(\.csv)? \(9\)\."):
        assert len(doubts(whole.drop(index=13))) == 1


def test_a_list_in_which_b_gets_worse_is_named_and_one_person_who_goes_the_wrong_way_is_not():
    lines = pd.read_csv(CASES / "three_lists_rows.csv")
    falling = lines.assign(row=lines["row"].mask(lines["list"] == "even", 8 - lines["row"]))
    with pytest.warns(bw.BayesweightWarning, match="gets worse, in these price lists: even. Are"):
        bw.read_trials(CASES / "three_lists.csv", problems=falling, switch="first_b")
    frame = bw.read_trials(CASES / "list_first_b.csv", problems=ROWS, switch="first_b").frame
    notes = bw.read_trials(frame.assign(chose_b=frame["chose_b"] ^ (frame["subject"] == "s01"))).notes
    assert "1 person switches back" in " ".join(notes) and "gets worse" not in " ".join(notes)


def test_lists_of_several_lengths():
    frame = bw.read_trials(CASES / "three_lists.csv", problems=CASES / "three_lists_rows.csv", switch="first_b").frame
    by_list = frame.groupby("list", sort=False)["chose_b"]
    assert (list(by_list.size()), list(by_list.sum())) == ([20, 28, 36], [12, 11, 9])


@given(st.lists(st.integers(0, 13) | st.none(), min_size=1, max_size=12))
@settings(max_examples=25)
def test_every_switch_point_is_kept_or_counted(points):
    frame = pd.DataFrame({"subject": [f"s{n % 3}" for n in range(len(points) + 1)], "first_b": [5, *points]})
    trials = bw.read_trials(frame, problems=ROWS, switch="first_b", on_invalid="drop")
    valid = [point for point in [5, *points] if point and point <= 11]
    assert list(trials.frame["chose_b"]) == [int(row >= point) for point in valid for row in range(1, 11)]
    assert len(trials.dropped) == sum(point in (0, 12, 13) for point in points)
    unanswered = [int(note.split()[2]) for note in trials.notes if note.endswith("unanswered.")]
    assert sum(unanswered) == points.count(None)
    assert trials.frame.groupby(["subject", "switch_list"]).size().eq(10).all()


def test_a_switch_point_has_the_probability_that_the_noise_falls_between_two_lines():
    points = pd.DataFrame({"subject": "a", "first_b": range(1, 12)})
    trials = bw.read_trials(points, problems=ROWS, switch="first_b")
    model = bw.model("Linear", choice_rule="plain", parameters={"alpha": 1, "sensitivity": 1.5, "lapse": 0.1})
    lines = pd.read_csv(ROWS)
    a, b = (lines.eval(f"{own}_high * {own}_p + {own}_low * (1 - {own}_p)") for own in "ab")
    expected = 0.9 * np.diff([0, *expit(1.5 * (b - a)), 1]) + 0.1 / 11
    study = bind(model, trials)
    found = predictions.observation_log_probability(study.spec, np.zeros((1, 0)), study.pack(trials.frame))[0]
    assert np.exp(found) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", ["LILO", "FreeP+FreeE"])
def test_all_answers_to_a_list_sum_to_one_and_are_simulated_so(name):
    lines = pd.read_csv(ROWS).iloc[[2, 4, 7]]
    every = list(product([0, 1], repeat=3))
    frame = pd.concat(lines.assign(subject="a", chose_b=own, switch_list=str(own)) for own in every)
    trials = bw.read_trials(frame)
    assert "1 person switches back, or the wrong way, in 4 of 8 lists" in " ".join(trials.notes)
    found, study, z = scored(name, trials, [0.3, -0.2, 0.1])
    assert np.exp(found).sum() == pytest.approx(1, abs=1e-6)
    drawn = predictions.simulate_responses(study, np.tile(z, (500, 1)), trials.frame, np.random.default_rng(0))
    assert np.bincount(drawn.reshape(-1, 3) @ [4, 2, 1]) / 4000 == pytest.approx(np.exp(found), abs=0.025)


def test_lists_are_fitted_stored_compared_and_held_out_whole(tmp_path):
    trials = bw.read_trials(CASES / "three_lists.csv", problems=CASES / "three_lists_rows.csv", switch="first_b")
    fit = bw.fit(trials, "LILO", pooling="partial", method="map", draws=50)
    assert fit.idata["log_likelihood"].sizes["list"] == 12 and "problem_sd" not in fit.summary(level="group")
    fit.save(tmp_path / "fit.nc")
    assert bw.load(tmp_path / "fit.nc").summary().equals(fit.summary())
    assert np.isfinite(bw.compare({"LILO": fit}, criteria=["waic"]).select_dtypes("number").iloc[0]).any()
    assert trials.frame.assign(fold=deal(trials, 3, None, 0)).groupby(["subject", "list"])["fold"].nunique().eq(1).all()


def test_counts_and_rates_are_read():
    counts, rates = (bw.read_trials(CASES / name) for name in ("counts.csv", "rates.csv"))
    assert (len(counts.subjects), *counts.frame[["n", "n_b"]].sum()) == (3, 174, 87)
    assert (len(rates.subjects), *rates.frame[["n", "n_b"]].sum()) == (1, 340, 178)
    frame = pd.read_csv(CASES / "rates.csv")
    with pytest.warns(bw.BayesweightWarning, match="not a whole number in .* taken as the nearest"):
        bw.read_trials(frame.assign(n=7))
    with pytest.raises(bw.BayesweightError, match="row 1, column 'n_b': '9' is not a count from 0 to n"):
        bw.read_trials(pd.read_csv(CASES / "counts.csv").assign(n_b=9))


@given(st.lists(st.tuples(st.integers(1, 50), st.floats(0, 1)), min_size=1, max_size=10))
@settings(max_examples=25)
def test_counts_survive_writing_and_reading(tmp_path_factory, rows):
    frame = pd.read_csv(ROWS)[: len(rows)].assign(n=[n for n, _ in rows], n_b=[round(n * own) for n, own in rows])
    path = tmp_path_factory.mktemp("counts") / "study.csv"
    bw.read_trials(frame.assign(rate_b=frame["n_b"] / frame["n"]).drop(columns="n_b")).frame.to_csv(path, index=False)
    assert bw.read_trials(path).frame[["n", "n_b"]].equals(frame[["n", "n_b"]])


@pytest.mark.parametrize(
    "options", [{}, {"repeats": "independent", "choice_rule": "plain"}, {"formulas": {"gamma": "~ block"}}]
)
def test_counts_have_the_likelihood_and_the_priors_of_their_rows(options):
    rng = np.random.default_rng(1)
    design = bw.simulate("LILO", task="choice", subjects=1, trials=12).frame[["subject", *GAMBLES]]
    design = pd.concat([design.assign(block="early"), design.assign(block="late")], ignore_index=True)
    rows = bw.simulate("LILO", design.loc[design.index.repeat(rng.integers(1, 9, len(design)))], seed=2)
    tally = rows.frame.groupby(list(design), sort=False)["chose_b"].agg(n="size", n_b="sum").reset_index()
    model, counts = bw.model("LILO", **options), bw.read_trials(tally)
    (long, study, z), (short, other, _) = (scored(model, own, np.arange(5) / 9) for own in (rows, counts))
    assert short.sum() == pytest.approx(long.sum(), abs=1e-9) and other.spec == study.spec
    each = [predictions.row_log_probability(study.spec, z[None], study.pack(own.frame)).sum() for own in (rows, counts)]
    assert each[0] == pytest.approx(each[1], abs=1e-9)


def test_counts_score_as_their_rows_do_under_a_posterior_and_held_out():
    counts = pd.read_csv(ROWS)[GAMBLES].assign(subject="a", n=30, n_b=np.random.default_rng(1).integers(0, 31, 10))
    fit = bw.fit(counts, "Prelec", method="map", draws=50)
    assert fit.log_likelihood(counts).sum() == pytest.approx(fit.log_likelihood(as_rows(counts)).sum(), rel=1e-9)
    options = {"folds": 2, "method": "map", "draws": 50}
    short, long = (bw.cross_validate(own, "Prelec", **options) for own in (counts, as_rows(counts)))
    assert short["nll_per_trial"].item() == pytest.approx(long["nll_per_trial"].item(), rel=1e-4)


def test_columns_named_as_counts_are_the_users_own_in_estimates():
    dots = pd.DataFrame({"subject": "a", "n": 200, "n_b": [20, 100], "p": [0.1, 0.5], "response": [0.2, 0.5]})
    assert repr(bw.read_trials(dots)).startswith("<Trials: 2 ")


def test_counts_are_fitted_simulated_and_checked():
    counts = bw.read_trials(CASES / "counts.csv")
    fit = bw.fit(counts, "Prelec", method="map", draws=50)
    assert list(fit.summary()["n_trials"]) == list(counts.frame.groupby("subject")["n"].sum())
    again = bw.simulate(fit).frame
    assert again["n"].equals(counts.frame["n"]) and np.allclose(again["chose_b"] * again["n"], again["n_b"])
    assert 0.3 < float(fit.idata["posterior_predictive"]["chose_b"].mean()) < 0.7
    assert len(bw.plot.ppc(fit)) == 3 and len(fit.predict()) == len(counts)


def intervals(edges):
    return pd.DataFrame(
        {"subject": "a", "p": 0.4, "high": 100, "low": 0, "ce_lower": edges[:-1], "ce_upper": edges[1:]}
    )


def interval_chances(edges, **fixed):
    trials = bw.read_trials(intervals(edges))
    study = bind(bw.model("Linear", parameters={"alpha": 1, "ce_noise": 0.3} | fixed), trials)
    return np.exp(predictions.row_log_probability(study.spec, np.zeros((1, 0)), study.pack(trials.frame))[0])


@pytest.mark.parametrize("edges", [[None, 10, 35, 37, 62, None], [0, 25, 50, 100]])
def test_intervals_have_the_mass_between_their_ends(edges):
    inner = np.array(edges[1:-1], float)
    expected = np.diff([0, *(0.95 * norm.cdf(inner, 40, 30) + 0.05 * inner / 100), 1])
    assert interval_chances(edges, guess=0.05) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("edges", [[None, 0, 30, 100, None], [None, -10, 0, 30, 100, 110, None]])
def test_intervals_beyond_the_outcomes_have_the_prices_that_overshoot(edges):
    inner = np.array(edges[1:-1], float)
    held = np.select([inner <= 0, inner >= 100], [0, 1], norm.cdf(inner, 40, 30))
    expected = np.diff([0, *(0.3 * held + 0.7 * norm.cdf(inner, 40, 30)), 1])
    assert interval_chances(edges, guess=0, overshoot=0.7) == pytest.approx(expected, abs=1e-5)


def test_open_intervals_sum_to_one_under_a_fit_that_saw_none():
    fit = bw.fit(intervals([0, 10, 50, 100]), "Linear", method="map", draws=25)
    assert np.exp(fit.log_likelihood(intervals([None, 0, 10, 50, 100, None]))).sum() == pytest.approx(1, abs=1e-6)


def test_intervals_are_checked_and_mix_with_exact_prices():
    with pytest.raises(bw.BayesweightError, match="row 2, column 'ce_lower': '50' is above ce_upper"):
        bw.read_trials(intervals([10, 50, 20, 30]))
    exact = bw.simulate("LILO", task="pricing", subjects=1, trials=40)
    bounded = bw.read_trials(exact.frame.assign(ce_lower=exact.frame["ce"], ce_upper=exact.frame["ce"]))
    assert scored("LILO", bounded, [0.2])[0] == pytest.approx(scored("LILO", exact, [0.2])[0])


@pytest.mark.parametrize("listed", [False, True])
def test_the_scale_of_rates_is_settled_over_the_study_and_can_be_stated(tmp_path, listed):
    gambles = pd.read_csv(ROWS)[:4]
    if listed:
        gambles = pd.DataFrame({"a_x1": 5, "a_p1": 1, "b_x1": [8, 9, 10, 11], "b_p1": 0.5, "b_x2": 0, "b_p2": 0.5})

    def counted(first, second, **options):
        for name, rates in {"a": first, "b": second}.items():
            gambles.assign(n=100, rate_b=rates).to_csv(tmp_path / f"{name}.csv", index=False)
        return bw.read_trials(tmp_path, **options)

    trials = counted([10, 30, 60, 90], [0, 1, 0, 1])
    assert list(trials.frame["n_b"]) == [10, 30, 60, 90, 0, 1, 0, 1] and "Scale of rate_b: percent." in trials.notes
    assert list(counted([0, 1, 1, 0], [1] * 4, scale={"rate_b": "percent"}).frame["n_b"]) == [0, 1, 1, 0, 1, 1, 1, 1]
    with pytest.raises(bw.BayesweightError, match="in percent, but looks like proportions for b"):
        counted([10, 30, 60, 90], [0, 0.2, 0.5, 1])
    with pytest.raises(bw.BayesweightError, match="'130' is outside 0 to 100"):
        counted([10, 30, 60, 90], [5, 20, 50, 130])


def test_half_of_a_pair_of_answer_columns_is_named():
    prices = pd.DataFrame({"subject": "a", "high": 100, "p": [0.2, 0.5, 0.8], "low": 0, "ce_lower": [10, 40, 70]})
    with pytest.raises(bw.BayesweightError, match="'ce_lower' with 'ce_upper'"):
        bw.read_trials(prices)
    with pytest.raises(bw.BayesweightError, match="'n' with 'n_b', or 'n' with 'rate_b'"):
        bw.read_trials(pd.read_csv(CASES / "counts.csv").drop(columns="n_b"))
    with pytest.warns(bw.BayesweightWarning, match="ce_upper is blank in every row"):
        assert np.isinf(bw.read_trials(prices.assign(ce_upper=np.nan)).frame["ce_upper"]).all()


def test_interval_prices_are_fitted_and_stored(tmp_path):
    frame = bw.simulate("LILO", task="pricing", subjects=2, trials=60).frame
    lower = frame.pop("ce") // 20 * 20 - 0.5
    bw.read_trials(frame.assign(ce_lower=lower.where(lower > 0), ce_upper=lower + 20)).frame.to_csv(tmp_path / "a.csv")
    trials = bw.read_trials(tmp_path / "a.csv")
    assert list(trials.frame["ce_lower"]) == list(lower.where(lower > 0, -np.inf))
    fit = bw.fit(trials, "LILO", method="map", draws=50)
    fit.save(tmp_path / "fit.nc")
    assert np.array_equal(bw.load(tmp_path / "fit.nc").log_likelihood(), fit.log_likelihood())
    assert "ce_lower" not in bw.simulate(fit).frame
    with pytest.raises(bw.BayesweightError, match="exact prices"):
        bw.fit(trials, "LILO", recipe="paper")
