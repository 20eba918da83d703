"""Comparisons say how far they can be trusted."""

import numpy as np
import pandas as pd
import pytest
from helpers import quick_lilo, two_people

import bayesweight as bw
from bayesweight.evaluation.resampling import crossed_bootstrap
from bayesweight.report.tables import winner_sentence


def interval_and_support(losses, people, problems):
    row = crossed_bootstrap(pd.DataFrame({"a": 0.0, "b": losses}), people, problems, 0).dropna().iloc[0]
    return row["upper"] - row["lower"], row["support"]


@pytest.mark.parametrize(("of_people", "of_problems"), [(0, 0), (0.3, 0), (0, 0.3), (0.3, 0.3)])
def test_the_crossed_interval_has_the_width_that_the_variances_imply(of_people, of_problems):
    rng, (people, problems) = np.random.default_rng(0), np.divmod(np.arange(300 * 200), 200)
    losses = (
        rng.normal(0, of_people, 300)[people] + rng.normal(0, of_problems, 200)[problems] + rng.normal(0.5, 1, 60_000)
    )
    sd = np.sqrt(300 * (200 * of_people) ** 2 + 200 * (300 * of_problems) ** 2 + 60_000)
    assert interval_and_support(losses, people, problems)[0] == pytest.approx(2 * 1.96 * sd, rel=0.12)


def test_new_problems_are_resampled_where_people_are_all_alike():
    one = two_people().query("subject == 's0'")
    alike = pd.concat([one, one.assign(subject="s1")])
    models = [bw.model("LILO", rounding=False, parameters=own) for own in ({}, {"gamma": 0.7})]
    options = {"folds": 2, "hold_out": "new_problems", "method": "map"}
    row = bw.cross_validate(alike, models, **options).iloc[1]
    with pytest.warns(bw.BayesweightWarning, match="resamples people alone"):
        of_people = bw.bootstrap(bw.cross_validate(alike, models, by_subject=True, **options)).iloc[1]
    assert row["upper"] - row["lower"] > 10 * (of_people["upper"] - of_people["lower"])


def table(loo, loo_error):
    columns = {
        "delta_aicc": [0, 38.8],
        "delta_aicc_se": [0, 14.8],
        "delta_elpd_loo": loo,
        "delta_elpd_loo_se": loo_error,
    }
    found = pd.DataFrame(columns | {"aicc": [100, 138.8], "k": 4}, ["free", "blo"])
    found.attrs["ranked_by"] = "aicc"
    return found


def test_a_margin_is_clear_only_if_the_criteria_agree():
    lead = "38.8 ± 14.8 (standard error over people)"
    assert winner_sentence(table([0, 20], [0, 6.5])).endswith(f"{lead}, which is a clear margin.")
    assert winner_sentence(table([0, 1.7], [0, 6.5])).endswith(
        f"{lead}. The margin depends on the criterion: by LOO, free leads blo by 1.7 ± 6.5 "
        "(standard error over these people's trials), which is within its error."
    )
    assert "disagree: by LOO, blo leads free by 30.0 ± 6.5" in winner_sentence(table([30, 0], [6.5, 0]))
    unclear_over_people = table([0, 84], [0, 19]).assign(delta_aicc_se=[0, 30])
    sentence = winner_sentence(unclear_over_people)
    assert "over people), which is no clear margin" in sentence
    assert "84.0 ± 19.0 (standard error over these people's trials), which is a clear margin" in sentence


def test_waic_has_a_caveat_where_one_observation_weighs_much():
    frame = two_people(count=1200)
    assert "WAIC is unreliable" not in bw.compare([quick_lilo(frame, parameters={"guess": 0})])["note"].item()
    frame = frame[:40].copy()
    frame.loc[0, ["p", "response"]] = 0.5, 0.8
    assert "exceeds 0.4 in 1 of 40" in bw.compare([quick_lilo(frame, parameters={"guess": 0})])["note"].item()
