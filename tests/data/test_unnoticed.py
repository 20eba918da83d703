"""What a file would lose or misread without a word, beside a like file that has no such fault. All are simulated."""

import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat
from test_cases import read

import bayesweight as bw

SURE = {"a_high": 6, "a_low": 6, "a_p": 1, "b_low": 0}
OFFER = SURE | {"b_high": "prize", "b_p": "odds"}


def offers():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"subject": np.repeat([1, 2, 3], 8), "prize": rng.choice([9, 22, 40], 24)})
    return frame.assign(odds=rng.choice([0.2, 0.5, 0.8], 24), choice=rng.integers(2, size=24))


def estimates(gamma=0.7):
    rng, p = np.random.default_rng(0), np.tile([0.05, 0.2, 0.4, 0.6, 0.8, 0.95], 10)
    answers = 1 / (1 + ((1 - p) / p) ** gamma) + rng.normal(0, 0.03, len(p))
    return pd.DataFrame({"subject": "a", "p": p, "response": answers.clip(0, 1).round(2)})


@pytest.mark.parametrize(
    ("header", "named"),
    [("est_45 ", False), ("est45", True), ("Est-45", True), ("etS_45", True), ("est_45_b", True)]
    + [("est_10_rt", False), ("rt_10", False), ("mood45", False)],
)
def test_answer_columns_that_nearly_fit_are_named(header, named):
    frame = pd.DataFrame({"subject": ["a", "b"], "est_10": [15, 20], "est_50": [50, 45], "est_90": 80, header: 40})
    assert ("nearly fit" in read(frame, wide="est_{p}")[1]) == named


def test_a_survey_with_many_other_columns_gets_no_warning():
    frame = pd.DataFrame({"subject": ["a", "b"], "est_10": 15, "est_90": 80} | {f"mood{n}": n for n in range(150)})
    assert not read(frame, wide="est_{p}")[1]


@pytest.mark.parametrize(
    ("header", "values", "marked"),
    [
        ("ambiguity", [20, 40, 60], 24),
        ("AmbLevel", [0, 0.24, 0], 8),
        ("lottery_ambiguity", [np.nan, 0.5, 0.5], 16),
        ("isAmbiguous", [True, False, False], 8),
        ("ambig_pct", ["0%", "24%", "0%"], 8),
        ("trial_type", ["risk", "Ambiguous", "unambiguous"], 8),
        ("ambiguity", [0, 0, 0], 0),
        ("ambiguous", ["no", "N", "False"], 0),
        ("ambiguity_tolerance", [3, 4, 5], 0),
        ("gamble", [1, 2, 3], 0),
    ],
)
def test_marks_of_ambiguity_are_named(header, values, marked):
    warned = read(offers().assign(**{header: values * 8}), columns=OFFER)[1]
    assert f"marks {marked} trials as ambiguous" in warned if marked else not warned


def test_answers_that_hardly_follow_p_are_named_with_the_column_that_they_do():
    frame = estimates()
    prior = np.random.default_rng(1).choice([0.15, 0.3, 0.45], len(frame))
    assert "with column 'posterior'" in read(frame.assign(posterior=frame["p"], p=prior))[1]
    assert "hardly follow p" in read(frame.assign(p=prior))[1]
    assert not read(frame.assign(percent=100 * frame["response"], prior=prior))[1]


@pytest.mark.parametrize("top", [30, 50])
def test_a_rating_does_not_pass_for_percents(top):
    rated = estimates().assign(response=lambda frame: (top * frame["response"]).round())
    with pytest.raises(bw.BayesweightError, match="may not be in percent"):
        bw.read_trials(rated)
    assert bw.read_trials(rated, scale={"response": (0, top)}).frame["response"].max() > 0.85


def test_percents_of_someone_who_distorts_a_great_deal_are_percents():
    frame = estimates(gamma=0.2)
    assert bw.read_trials(frame.assign(response=100 * frame["response"])).frame["response"].equals(frame["response"])


def workbook(path, stored):
    """As a program writes it that cannot work out formulas, and stores a value that it is given."""
    book = openpyxl.Workbook()
    book.active.append(["subject", "high", "p", "low", "ce"])
    for row in range(2, 6):
        book.active.append([1, 40, row / 10, f"=B{row}/4", 10 + row])
    book.save(path.with_name("blank.xlsx"))
    with zipfile.ZipFile(path.with_name("blank.xlsx")) as blank, zipfile.ZipFile(path, "w") as filled:
        for name in blank.namelist():
            filled.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>%d</v>" % stored, blank.read(name)))
    return path


def test_formulas_that_were_stored_as_zero_are_refused(tmp_path):
    with pytest.raises(bw.BayesweightError, match="'low': a formula whose value was never worked out"):
        bw.read_trials(workbook(tmp_path / "zeros.xlsx", 0))
    assert set(bw.read_trials(workbook(tmp_path / "tens.xlsx", 10)).frame["low"]) == {10}


@pytest.mark.parametrize(
    ("other", "twice"),
    [
        ("eeg/sub-01_task-dots_run-1_events.tsv", True),
        ("meg/sub-01_task-dots_acq-fast_run-01_events.tsv", True),
        ("func/sub-01_task-dots_run-1_events.tsv.gz", True),
        ("eeg/sub-01_task-dots_run-2_events.tsv", False),
        ("func/sub-01_task-dots_acq-fast_run-1_events.tsv", False),
    ],
)
def test_a_bids_run_counts_once(tmp_path, other, twice):
    for name in ("func/sub-01_task-dots_run-1_events.tsv", other):
        (path := tmp_path / "sub-01" / name).parent.mkdir(parents=True, exist_ok=True)
        estimates().drop(columns="subject").to_csv(path, sep="\t", index=False)
    if twice:
        with pytest.raises(bw.BayesweightError, match="the same run"):
            bw.read_trials(tmp_path)
    else:
        assert len(bw.read_trials(tmp_path)) == 2 * len(estimates())


def test_true_and_false_are_marks():
    gambles = {"Ha": 5, "pHa": 1, "La": 5, "Hb": [9, 12, 20], "pHb": [0.2, 0.5, 0.8], "Lb": 0, "choice": [0, 1, 1]}
    frame = pd.DataFrame(gambles | {"Amb": [False, True, False], "Corr": "FALSE"})
    assert bw.read_trials(frame).frame["b_high"].tolist() == [9, 20]
    assert len(bw.read_trials(offers().assign(practice=[True, False] * 12), columns=OFFER, where={"practice": 0})) == 12


@pytest.mark.parametrize("options", [{}, {"b_label": 1}, {"where": {"subject": [1, 2, 3]}, "missing": [-1]}])
def test_a_table_in_scientific_notation_is_the_same_table(tmp_path, options):
    np.savetxt(tmp_path / "study.csv", offers(), delimiter=",", header=",".join(offers()))
    expected = bw.read_trials(offers(), columns=OFFER).frame
    assert bw.read_trials(tmp_path / "study.csv", columns=OFFER, **options).frame.equals(expected)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize("labels", [np.repeat([1, 2, 3], 8).reshape(3, 8), np.array([1, 2, 3])])
@pytest.mark.parametrize("in_struct", [False, True])
def test_matrices_that_name_their_people(tmp_path, turn, labels, in_struct):
    members = {name: turn(column.to_numpy().reshape(3, 8)) for name, column in offers().items()}
    members["subject"] = turn(labels)
    savemat(tmp_path / "study.mat", {"data": members} if in_struct else members)
    expected = bw.read_trials(offers(), columns=OFFER).frame
    assert bw.read_trials(tmp_path / "study.mat", columns=OFFER).frame.equals(expected)


@pytest.mark.parametrize(
    "counts",
    [{"n": 10, "n_b": np.inf}, {"n": 1e19, "n_b": 1}, {"n": np.inf, "n_b": 1}, {"n": 10, "rate_b": -np.inf}]
    + [{"n": 0, "n_b": 0}, {"n": 1e19, "rate_b": 0.5}],
)
def test_impossible_counts_are_invalid(counts):
    frame = offers().drop(columns="choice").assign(**{name: 0.5 if name == "rate_b" else 2.0 for name in counts})
    frame.loc[0, list(counts)] = list(counts.values())
    assert bw.read_trials(frame, columns=OFFER, on_invalid="drop").dropped["row"].tolist() == [1]


def test_an_infinite_end_on_the_wrong_side_is_invalid():
    frame = pd.DataFrame({"p": 0.5, "high": 100, "low": 0, "ce_lower": [np.inf, -np.inf], "ce_upper": 50})
    assert bw.read_trials(frame, on_invalid="drop").dropped["row"].tolist() == [1]
