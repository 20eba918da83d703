"""The kinds of file that labs keep, each read rightly or refused with the remedy."""

import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest

import bayesweight as bw

CASES = Path(__file__).parent / "cases"
EVEN = {
    "a_high": "cert",
    "a_low": "cert",
    "a_p": 1,
    "b_high": "gain",
    "b_p": 0.5,
    "b_low": "-loss",
    "chose_b": "gamble",
}
SIDES = {"a_high": "sure", "a_low": "sure", "a_p": 1, "b_high": "prize", "b_low": 0}
SIDES |= {"b_p": "red / (red + blue)", "chose_b": "clicked == lottery_side"}
RISK = {"a_high": 20, "a_low": 20, "a_p": 1, "b_high": "amount", "b_p": "probability", "b_low": 0, "chose_b": "accept"}


def read(name, **options):
    """The trials, and the warnings as one text."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        return bw.read_trials(name if isinstance(name, pd.DataFrame) else CASES / name, **options), " ".join(
            str(w.message) for w in raised
        )


@pytest.mark.parametrize(
    ("name", "options", "people", "count", "warning"),
    [
        ("id_numbers_problems.csv", {"columns": {"subject": 1}}, 1, 60, ""),
        ("unknown_subject_header.csv", {}, 3, 72, ""),
        ("miss_code.csv", {"b_label": 2, "missing": [0]}, 3, 85, "35 rows: unanswered"),
        ("miss_code.csv", {"b_label": 2, "a_label": 1, "on_invalid": "drop"}, 3, 85, "35 rows: invalid"),
        ("miss_code.csv", {"columns": {"chose_b": "choice == 2"}, "missing": 0}, 3, 85, "35 rows: unanswered"),
        ("nobody_home.csv", {}, 2, 48, "left of s2"),
        ("same_options.csv", {}, 3, 120, "A and B are the same gamble"),
        ("fifty_fifty.txt", {"columns": EVEN}, 3, 120, "one probability cannot show"),
        ("fifty_fifty.txt", {"columns": EVEN | {"b_low": "loss"}}, 3, 120, "'loss', which is never negative"),
        ("sides_and_counts.csv", {"columns": SIDES}, 3, 120, ""),
        ("key_names.csv", {"b_label": "j"}, 3, 120, ""),
        ("minus_one_one.csv", {"a_label": -1}, 3, 120, ""),
        ("browser_log.csv", {"where": {"trial_type": "slider"}}, 2, 48, ""),
        ("browser_log.json", {"where": {"trial_type": ["slider"]}}, 2, 48, ""),
        ("wide.csv", {"wide": "est_{p}"}, 6, 54, ""),
        ("no_header.csv", {"columns": {"p": "#1", "response": "#2"}}, 1, 24, ""),
        ("bids", {"columns": RISK}, 2, 44, "4 rows: unanswered"),
    ],
)
def test_read_rightly(name, options, people, count, warning):
    trials, warned = read(name, **options)
    assert (len(trials.subjects), len(trials)) == (people, count)
    assert warning in warned if warning else not warned
    assert name != "miss_code.csv" or trials.frame["chose_b"].sum() == 73


@pytest.mark.parametrize("on_invalid", ["raise", "drop"])
@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("id_numbers_problems.csv", {}, "may number trials or problems"),
        ("miss_code.csv", {"b_label": 2}, r"0 \(35 rows\), 1 \(12 rows\), 2 \(73 rows\).*missing="),
        ("miss_code.csv", {"columns": {"chose_b": "choice == 2"}}, "all of 0, 1, 2.*missing="),
        ("accept_reject.csv", {}, "look like choices.*columns="),
        ("key_names.csv", {}, "b_label="),
        ("minus_one_one.csv", {}, "b_label="),
        ("wide.csv", {}, r"wide='est_\{p\}'"),
        ("no_header.csv", {}, "no header.*by position"),
        ("browser_log.csv", {"where": {"trial_type": "slide"}}, "never 'slide'.*'slider'"),
    ],
)
def test_refused_with_the_remedy(name, options, message, on_invalid):
    with pytest.raises(bw.BayesweightError, match=message) as error:
        read(name, on_invalid=on_invalid, **options)
    assert "drop" not in str(error.value)


@pytest.mark.parametrize("suffix", ["dta", "sav", "rds", "RData", "mat", "csv.gz"])
def test_formats_are_known_by_their_content(suffix, tmp_path):
    shutil.copy(CASES / f"formats.{suffix}", tmp_path / "study.txt")
    pd.testing.assert_frame_equal(read(tmp_path / "study.txt")[0].frame, read("formats.csv")[0].frame)
    (tmp_path / "cut").write_bytes((CASES / f"formats.{suffix}").read_bytes()[:200])
    with pytest.raises(bw.BayesweightError, match="damaged"):
        read(tmp_path / "cut")


def test_computed_columns_have_the_values_that_pandas_gives():
    file, frame = pd.read_csv(CASES / "sides_and_counts.csv"), read("sides_and_counts.csv", columns=SIDES)[0].frame
    assert list(frame["b_p"]) == pytest.approx(list(file.red / (file.red + file.blue)))
    assert list(frame["chose_b"]) == list(file.clicked == file.lottery_side)
    file, frame = pd.read_table(CASES / "fifty_fifty.txt"), read("fifty_fifty.txt")[0].frame  # hBayesDM's layout.
    assert frame.equals(read("fifty_fifty.txt", columns=EVEN)[0].frame)
    assert list(frame["b_low"]) == list(-file.loss)


def test_a_column_that_may_hold_people_is_named_and_one_that_cannot_is_not():
    frame = pd.read_csv(CASES / "formats.csv").rename(columns={"subject": "animal"})
    warned = read(frame.assign(trial=range(72), large=frame.p > 0.5, rt=0.5))[1]
    assert "'animal' (3 blocks)" in warned
    assert not any(header in warned for header in ("'trial'", "'large'", "'rt'"))


def test_bids_names_and_participants_become_columns_and_other_tasks_are_passed_over(tmp_path):
    folder = shutil.copytree(CASES / "bids", tmp_path / "bids")
    (folder / "sub-01/ses-1/func/sub-01_ses-1_task-nback_run-01_events.tsv").write_text("onset\tletter\n0\tA\n2\tB\n")
    trials = read(folder, columns=RISK)[0]
    assert len(trials) == 44 and "Left out 2 rows: the other task." in trials.notes
    assert trials.frame.groupby("subject")["group"].unique().str[0].to_dict() == {"01": "patient", "02": "control"}
    late = read(folder, columns=RISK, where={"session": 2, "group": "control", "task": "risk"})[0].frame
    assert set(zip(late["subject"], late["session"])) == {("02", 2)}
    (folder / "sub-01/ses-1/func/sub-01_ses-1_task-risk_events.tsv").write_text("onset\tamount\n0\t5\n")
    with pytest.raises(bw.BayesweightError, match="sub-01_ses-1_task-risk_events.tsv: no column"):
        read(folder, columns=RISK)
