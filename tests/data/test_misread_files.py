"""Files that would give other trials than they hold, were they read naively. All are simulated."""

import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
from test_cases import CASES, read

import bayesweight as bw

OFFER = {"a_high": 20, "a_p": 1, "a_low": 20, "b_high": "amount", "b_p": "prob", "b_low": 0}
YES, NO = ["sure_yes", "lean_yes"], ["sure_no", "lean_no"]
SITES = [CASES / "site_a", CASES / "site_b"]


def offer(chose_b, **options):
    return {"columns": OFFER | {"chose_b": chose_b}, **options}


@pytest.mark.parametrize(
    ("name", "options", "people", "count", "chosen"),
    [
        ("four_levels.csv", offer("respcat", missing=[-1], b_label=[1, 2], a_label=[3, 4]), 3, 54, 25),
        ("four_levels.csv", offer("respcat", missing=[-1], b_label="1,2", a_label="3,4"), 3, 54, 25),
        ("four_levels.csv", offer("respcat <= 2", missing=[-1]), 3, 54, 25),
        ("four_levels_text.csv", offer("resp", missing=["NoResp"], b_label=YES, a_label=NO), 3, 54, 25),
        ("four_levels_text.csv", offer("resp == 'sure_yes' or resp == 'lean_yes'", missing=["NoResp"]), 3, 54, 25),
        ("competition_renamed.csv", {"columns": {"chose_b": "B"}}, 3, 21, 13),
        ("competition_no_lotnum.csv", {}, 3, 21, 13),
        ("restarting_numbers.csv", {"columns": {"subject": ["session", "subject"]}}, 6, 60, None),
        ("user_missing.rds", {}, 3, 27, None),
        ("question_numbers.csv", {"wide": "Q{item}", "problems": CASES / "question_numbers_items.csv"}, 5, 60, None),
        ("stacked_exports.csv", {}, 4, 40, None),
        ("float_date.dta", {}, 3, 30, None),
        ("matrix_column.rds", {}, 3, 30, None),
        ("json_cells.csv", {"columns": {"response": "response.Q0"}}, 3, 30, None),
        ("wide_neighbours.csv", {"wide": "est_{item}", "problems": CASES / "wide_neighbours_items.csv"}, 4, 20, None),
        ("na_text.csv", {}, 5, 50, None),
        ("merged_subject.xlsx", {}, 3, 30, None),
        ("sibling_structs.mat", {"sheet": "*"}, 4, 120, None),
        ("otree_wide.csv", {"columns": {"response": "guess"}, "wide": "risk.{round}.player.{}"}, 4, 32, None),
    ],
)
def test_people_and_trials(name, options, people, count, chosen):
    trials, warned = read(name, **options)
    assert (len(trials.subjects), len(trials)) == (people, count)
    assert chosen is None or trials.frame["chose_b"].sum() == chosen
    assert "may stand for several" not in warned


@pytest.mark.parametrize(
    ("name", "options", "warning"),
    [
        ("four_levels.csv", offer("respcat <= 2"), "If -1 marks missed trials"),
        ("four_levels_text.csv", offer("resp == 'sure_yes' or resp == 'lean_yes'"), "If NoResp marks missed trials"),
        ("restarting_numbers.csv", {}, "'age' has several values"),
        ("unmoved_slider.csv", {}, "say nothing about weighting: s02."),
    ],
)
def test_doubts(name, options, warning):
    assert warning in read(name, **options)[1]


@pytest.mark.parametrize(
    ("name", "options", "error"),
    [
        ("restarting_numbers.csv", {"columns": {"subject": "session + subject"}}, r"\['session', 'subject'\]"),
        ("question_numbers.csv", {}, r"wide='Q\{item\}'.*problems="),
        ("otree_wide.csv", {}, r"wide='risk\.\{round\}\.player\.\{\}'"),
        ("bids_twice", offer("accept"), "_beh.tsv and .*_events.tsv are of the same run"),
        ("uncached_formulas.xlsx", {"on_invalid": "drop"}, "row 22, column 'response'.*Open the workbook.*save it"),
        ("amount_as_date.xls", offer("accept"), "row 8, column 'amount'"),
        ("people_by_trials.mat", {}, "a row a trial"),
        ("people_by_trials.mat", {"columns": {"p": "p", "response": "response"}}, "a row a trial"),
        ("sibling_structs.mat", {}, r"sheet='\*'"),
        ("competition_no_lotnum.csv", {"outcomes": "all"}, "LotShapeB, but no LotNumB"),
    ],
)
def test_refusals(name, options, error):
    with pytest.raises(bw.BayesweightError, match=error):
        read(name, **options)


@pytest.mark.parametrize(("name", "at_top"), [("labelled_ends.sav", 3), ("labelled_ends.dta", 0)])
def test_labels_on_the_ends_of_a_scale_leave_it_numbers(name, at_top):
    answers = read(name)[0].frame["response"]
    assert (len(answers), sum(answers == 0), sum(answers == 1)) == (30, 3, at_top)


def test_a_labelled_code_for_no_answer_never_becomes_a_number(tmp_path):
    frame = pd.DataFrame({"subject": "a", "p": [10, 30, 50, 70, 90], "response": [12, 99, 45, 80, 100]})
    frame.to_stata(tmp_path / "a.dta", write_index=False, value_labels={"response": {99: "Don't know", 100: "All"}})
    assert list(read(tmp_path / "a.dta", missing=["Don't know"])[0].frame["response"]) == [0.12, 0.45, 0.8, 1]


def test_values_are_those_in_the_file():
    stacked = read("stacked_exports.csv")[0].frame
    assert list(stacked.loc[20, ["p", "response"]]) == [0.45, 0.42]
    assert read("decimal_commas.csv", decimal=",")[0].frame["rt"][0] == 1.25
    assert read("decimal_commas.csv")[0].frame["rt"][0] == 1.25
    levels = read("na_text.csv")[0]
    assert levels.frame["group"].isna().sum() == 20 and "NA" in levels.subjects
    assert read("matrix_column.rds")[0].frame["age_z"].dtype == float
    rounds = read("otree_wide.csv", columns={"response": "guess"}, wide="risk.{round}.player.{}")[0].frame
    assert rounds[["p", "response"]].sum().to_numpy() == pytest.approx([16.60, 16.23])


def test_a_second_header_with_other_columns_is_refused_under_any_setting(tmp_path):
    (tmp_path / "a.csv").write_text("subject,p,response\na,10,12\na,50,44\nsubject,rt,response,p\nb,3,40,50\n")
    with pytest.raises(bw.BayesweightError, match="row 4: a second header"):
        read(tmp_path / "a.csv", on_invalid="drop")


def test_a_missing_item_is_an_error_though_its_neighbours_are_not():
    items = pd.read_csv(CASES / "wide_neighbours_items.csv")
    with pytest.raises(bw.BayesweightError, match="not in the DataFrame: '5'"):
        read("wide_neighbours.csv", wide="est_{item}", problems=items[:-1])


def test_labels_belong_to_their_bids_data_set():
    with pytest.raises(bw.BayesweightError, match="same_label"):
        bw.read_trials(SITES, **offer("accept"))
    apart = bw.read_trials(SITES, **offer("accept", same_label="separate"))
    assert apart.subjects == ["site_a:01", "site_a:02", "site_b:01", "site_b:02"]
    assert (len(apart), apart.frame["chose_b"].sum()) == (80, 39)
    assert len(bw.read_trials(SITES, **offer("accept", same_label="merge")).subjects) == 2
    once = bw.read_trials(CASES / "bids_twice" / "sub-*" / "**" / "*_events.tsv", **offer("accept"))
    assert (len(once), once.frame["chose_b"].sum()) == (40, 20)


def test_a_fault_in_one_of_many_files_is_named_by_its_own_file_and_row(tmp_path):
    shutil.copytree(CASES / "site_a", tmp_path / "study")
    path = next((tmp_path / "study").glob("sub-02/func/*run-2*"))
    events = pd.read_csv(path, sep="\t").astype({"amount": str})
    events.loc[3, "amount"] = "lots"
    events.to_csv(path, sep="\t", index=False)
    dropped = read(tmp_path / "study", **offer("accept", on_invalid="drop"))[0].dropped
    assert list(dropped.loc[0, ["file", "row", "column"]]) == [path.name, 5, "amount"]


def test_restarting_trial_numbers_are_doubted_only_where_nothing_explains_them():
    frame = pd.read_csv(CASES / "restarting_numbers.csv").drop(columns="age")
    assert "'trial' restarts" in read(frame.drop(columns="session"))[1]
    assert read(frame)[1] == ""
    assert read(frame.assign(age=20 + frame["session"]))[1] == ""


def test_ambiguous_gambles_are_named_in_any_file():
    frame = pd.read_csv(CASES / "four_levels.csv").assign(ambig=lambda own: np.resize([0, 0, 0.24], len(own)))
    assert "'ambig' marks" in read(frame, **offer("respcat <= 2", missing=[-1]))[1]
    assert "ambig" not in read(frame, **offer("respcat <= 2", missing=[-1], where={"ambig": 0}))[1]


def test_each_sheet_may_be_a_person(tmp_path):
    book = openpyxl.Workbook()
    for name in ("ann", "bo"):
        sheet = book.create_sheet(name)
        for row in [("p", "response", "double"), (0.1, 0.2, "=2*B2"), (0.8, 0.7, "=2*B3")]:
            sheet.append(row)
    book.save(tmp_path / "people.xlsx")
    trials, warned = read(tmp_path / "people.xlsx", sheet="*")
    assert trials.subjects == ["ann", "bo"] and "'double' has formulas with no stored value" in warned


def test_a_competitions_lotteries_can_be_read_again_as_they_were_listed():
    frame = pd.read_csv(CASES / "competition_renamed.csv").rename(columns={"B": "chose_b"})
    listed = bw.read_trials(frame, outcomes="all").frame
    assert len(listed) == 27 and bw.read_trials(listed).frame.filter(regex="^[ab]_").equals(
        listed.filter(regex="^[ab]_")
    )
