"""Reading options in pairs give what a clean table gives. One that cannot apply is an error. All is simulated."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_cases import read

import bayesweight as bw

GAMBLES = ["a_high", "a_p", "a_low", "b_high", "b_p", "b_low"]
LINES = pd.DataFrame({"row": range(1, 7), "a_high": 9, "a_p": 0.5, "a_low": 0, "b_high": range(2, 8), "b_p": 1})
LINES["b_low"] = LINES["b_high"]
OPTIONS = ["missing", "b_label", "switch", "counts", "files", "subject"]
CLASHES = [{"b_label", "switch"}, {"b_label", "counts"}, {"switch", "counts"}]
PEOPLE = [("x", 1), ("x", 2), ("y", 1)]


def clean_lists(points):
    """A row a line, for three people at two sessions. A point of None is a list that went unanswered."""
    people = pd.DataFrame([(*who, session) for session in (1, 2) for who in PEOPLE], columns=["lab", "seat", "session"])
    lines = people.assign(first_b=pd.Series(points, dtype=float)).merge(LINES, how="cross")
    chose_b = (lines["row"] >= lines["first_b"]).astype(float).where(lines["first_b"].notna())
    return lines.assign(subject=lines["lab"] + ":" + lines["seat"].astype(str), chose_b=chose_b)


def as_kept(lines, used, code, folder):
    """The source and the options of a lab that keeps them in the `used` ways."""
    table, answer, options = lines.drop(columns="first_b"), "chose_b", {"columns": {}}
    if "switch" in used:
        table, answer = lines[["subject", "lab", "seat", "session", "first_b"]].drop_duplicates(), "first_b"
        options |= {"problems": LINES, "switch": "first_b"}
    if "counts" in used and "switch" in used:
        options["columns"] |= {"n": 1, "n_b": "first_b"}
    elif "counts" in used:
        table, answer = table.rename(columns={"chose_b": "n_b"}).assign(n=1), "n_b"
    if "b_label" in used:
        options["b_label"] = 2
        table = table.assign(**{answer: table[answer] + (answer == "chose_b")})
    if "missing" in used:
        zero_is_an_answer = answer != "first_b" and "b_label" not in used
        options["missing"] = [code or -1 if zero_is_an_answer else code]
        table = table.fillna({answer: options["missing"][0]})
    if "subject" in used:
        table, options["columns"]["subject"] = table.drop(columns="subject"), ["lab", "seat"]
    paths = []
    for session, own in table.groupby("session") if "files" in used else [(0, table)]:
        paths.append(folder / f"{session}.csv")
        own.assign(**{f"comment_{session}": "ok"}).to_csv(paths[-1], index=False)
    return paths, options | ({"same_label": "merge"} if "files" in used else {})


@pytest.mark.parametrize(
    "used", [set(pair) for pair in combinations(OPTIONS, 2)], ids=lambda used: "+".join(sorted(used))
)
@settings(max_examples=4)
@given(st.lists(st.none() | st.integers(1, 7), min_size=5, max_size=5), st.sampled_from([0, -99]))
def test_a_pair_of_options_gives_the_clean_reading(tmp_path_factory, used, points, code):
    lines = clean_lists([3, *points])
    source, options = as_kept(lines, used, code, tmp_path_factory.mktemp("pairs"))
    if used in CLASHES:
        with pytest.raises(bw.BayesweightError, match="cannot apply|both give the answer"):
            bw.read_trials(source, **options)
        return
    frame, shown = bw.read_trials(source, **options).frame, ["subject", "session", "row", *GAMBLES, "chose_b"]
    assert frame[shown].to_numpy().tolist() == lines.dropna()[shown].to_numpy().tolist()
    if "counts" not in used:
        lists = frame.groupby(["subject", "switch_list"])
        assert (lists.size() == len(LINES)).all() and (lists["session"].nunique() == 1).all()


ANSWERS = pd.DataFrame({"subject": ["a", "b"], "first_b": [3, 5]})
CHOICES = LINES.assign(subject="a", chose_b=[0, 1, 0, 1, 1, 1])
COUNTS = LINES.assign(subject="a", n=10, n_b=[0, 2, 4, 6, 8, 10])
PRICES = pd.DataFrame({"subject": "a", "p": [0.2, 0.8], "high": 100, "low": 0, "ce_lower": [10, 60], "ce_upper": 70})
TWO_LISTS = pd.concat([LINES.assign(list="one"), LINES.assign(list="two")], ignore_index=True)
SWITCH = {"problems": LINES, "switch": "first_b"}


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (CHOICES, {"missing": [0]}, "every choice is of one option"),
        (CHOICES, {"missing": [1], "b_label": 1}, "both an option and a missing answer"),
        (CHOICES, {"columns": {"chose_b": "row > 3"}, "b_label": 0}, "itself says which is B"),
        (PRICES, {"b_label": 1}, "not choices"),
        (COUNTS, {"missing": [0]}, "A was always chosen"),
        (COUNTS.assign(rate_b=0.5), {}, "'rate_b' and 'n_b' both give the answer, and they disagree"),
        (COUNTS.assign(choice=1), {}, "'choice' and 'n_b' both give the answer"),
        (PRICES.assign(ce=[20, 90]), {}, "both give the answer, and they disagree, as in row 2"),
        (CHOICES.assign(first_b=2), SWITCH | {"problems": LINES[GAMBLES]}, "already has a row for each line"),
        (ANSWERS, {"problems": LINES.assign(row=range(6)), "switch": "first_b + 1"}, "number or its place"),
        (ANSWERS.assign(list=["one", "two"]), SWITCH, "match nothing"),
        (ANSWERS, SWITCH | {"problems": TWO_LISTS.drop(columns="row")}, "match nothing"),
        (ANSWERS.assign(list=["one", "too"]), SWITCH | {"problems": TWO_LISTS}, "is not in"),
        (
            ANSWERS.assign(list="one"),
            SWITCH | {"problems": TWO_LISTS.replace("two", "")},
            "matches no answer, and is blank",
        ),
    ],
)
def test_what_cannot_apply_is_refused(table, options, message):
    with pytest.raises(bw.BayesweightError, match=message):
        bw.read_trials(table, **options)


def test_columns_of_answers_may_agree_and_the_user_may_choose_among_them():
    agreeing = COUNTS.assign(rate_b=10 * COUNTS["n_b"], chose_b=COUNTS["n_b"] / 10)
    assert bw.read_trials(agreeing).frame["n_b"].equals(COUNTS["n_b"])
    assert set(bw.read_trials(COUNTS.assign(rate_b=0.5), columns={"rate_b": "rate_b"}).frame["n_b"]) == {5}
    assert bw.read_trials(PRICES.assign(ce=[20, 90]), columns={"ce": "ce"}).frame["ce"].tolist() == [20, 90]


def test_a_list_that_matches_no_answer_is_named():
    mistyped = TWO_LISTS.assign(list=TWO_LISTS["list"].mask(TWO_LISTS.index == 11, "tow"))
    answers = ANSWERS.assign(list=["one", "two"])
    with pytest.raises(bw.BayesweightError, match="row 12: the list 'tow' matches no answer"):
        read(answers, **SWITCH | {"problems": mistyped})
    assert "'two' matches no answer" in read(answers[:1], **SWITCH | {"problems": TWO_LISTS})[1]
    assert "matches no answer" not in read(answers, **SWITCH | {"problems": TWO_LISTS})[1]


@pytest.mark.parametrize(
    ("values", "code", "blank", "warning"),
    [
        ([21, 35, 48, -99], -99, True, "taken as blank"),
        ([21, 35, 48, 999], 999, True, "taken as blank"),
        ([21, 35, 48, -1], -1, True, "taken as blank"),
        ([0, 1, 1, -99], -99, True, "taken as blank"),
        ([21, 35, 48, "refused"], "refused", True, "taken as blank"),
        ([21, 35, 48, 0], 0, False, "could be a real value"),
        ([1, 1, 1, 0], 0, False, ""),
        ([1, 2, 3, 0], 0, False, ""),
        ([96, 97, 98, 99], 99, False, ""),
    ],
)
def test_a_code_in_another_column_is_blank_only_where_it_can_be_no_value(values, code, blank, warning):
    frame = pd.DataFrame({"subject": list("abcd"), "p": 0.5, "response": 0.4, "trait": values})
    trials, warned = read(frame, missing=[code])
    np.testing.assert_array_equal(trials.frame["trait"], [*values[:3], np.nan if blank else code])
    assert warning in warned if warning else not warned


def test_a_code_in_a_stimulus_is_named_and_kept():
    trials, warned = read(CHOICES.assign(b_low=[2, 3, 4, 5, 6, -99]), missing=[-99])
    assert "'b_low' holds -99" in warned and trials.frame["b_low"].min() == -99
