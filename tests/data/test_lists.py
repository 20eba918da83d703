"""Which rows are taken for one price list. All choices are simulated."""

import numpy as np
import pandas as pd
import pytest

import bayesweight as bw

LISTS, LINES = 4, 8


def answered(people=8, sessions=1):
    """A gamble against a rising sure amount. Everyone switches once, and `truth` tells their lists apart."""
    grid = pd.MultiIndex.from_product([range(people), range(sessions), range(LISTS), range(1, LINES + 1)])
    frame = grid.to_frame(index=False, name=["subject", "session", "list", "row"])
    points = np.random.default_rng(0).integers(2, LINES, len(frame) // LINES).repeat(LINES)
    frame = frame.assign(a_high=100, a_p=(frame["list"] + 1) / 5, a_low=0, b_high=10 * frame["row"], b_p=1)
    return frame.assign(b_low=frame["b_high"], chose_b=1 * (frame["row"] >= points), truth=frame.index // LINES)


FORMS = {
    "labelled": lambda frame: frame,
    "shuffled": lambda frame: frame.query("session == 0").sample(frac=1, random_state=0),
    "other headers": lambda frame: frame.rename(columns={"list": "gamble", "row": "Line"}),
    "in order only": lambda frame: frame.drop(columns=["list", "row"]),
    "in falling order": lambda frame: frame.drop(columns=["list", "row"])[::-1],
    "with a running number": lambda frame: frame.assign(row=range(len(frame))).drop(columns="list"),
    "with a line unanswered": lambda frame: frame.assign(chose_b=frame["chose_b"].mask(frame.index == 3)),
    "under one label": lambda frame: frame.assign(switch_list=1),
}


@pytest.mark.parametrize("sessions", [1, 2])
@pytest.mark.parametrize("form", FORMS)
def test_lists_in_which_nobody_switches_back_are_one_answer_each(form, sessions):
    frame = bw.read_trials(FORMS[form](answered(sessions=sessions))).frame
    lists = frame.groupby(["subject", "switch_list"], dropna=False)
    assert (lists["truth"].nunique() == 1).all() and lists.ngroups == frame["truth"].nunique()


def test_lines_stay_choices_where_someone_switches_back_or_the_user_says_so():
    frame = answered()
    back = bw.read_trials(frame.assign(chose_b=frame["chose_b"].mask(frame.index == 0, 1)))
    assert "switch_list" not in back.frame and "1 person switches back" in back.notes[-1]
    for denial in (None, "none"):
        assert "switch_list" not in bw.read_trials(frame, columns={"switch_list": denial}).frame


def test_trials_that_are_few_or_in_no_order_are_no_lists():
    unnumbered = answered().drop(columns=["list", "row"])
    assert "switch_list" not in bw.read_trials(unnumbered.query("subject < 2")).frame
    assert "switch_list" not in bw.read_trials(unnumbered.sample(frac=1, random_state=0)).frame
    assert "switch_list" not in bw.read_trials(answered().assign(chose_b=0)).frame


def test_the_limit_on_rows_holds_for_the_expanded_lists():
    lines = pd.DataFrame({"a_high": 100, "a_p": 0.5, "a_low": 0, "b_high": range(101), "b_p": 1, "b_low": range(101)})
    with pytest.raises(bw.BayesweightError, match="2,020,000 rows; the limit"):
        bw.read_trials(pd.DataFrame({"subject": range(20_000), "first_b": 50}), problems=lines, switch="first_b")
