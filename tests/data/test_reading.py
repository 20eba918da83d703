import numpy as np
import pandas as pd
import pytest

import bayesweight as bw

CLEAN = pd.DataFrame(
    {"subject": ["007", "007", "NA", "Zoë"], "p": [0.1, 0.5, 0.25, 1.0], "response": [0.15, 0.5, 0.0, 0.97]}
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
ORDINARY = {
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-le"),
    "windows": TEXT.replace("\n", "\r\n").encode("cp1252"),
    "old mac": TEXT.replace("\n", "\r"),
    "european": "sep=;\n" + TEXT.replace(",", ";").replace(".", ","),
    "titles and blanks": "My study, run 2\n\n" + TEXT.replace("\n", ",\n,,\n"),
    "synonyms": TEXT.replace("subject,p,response", " Participant ID ,PROB,Estimate (0-1)"),
    "rarer synonyms": TEXT.replace("subject,", "Subject Name,"),
    "r": '"subjID" "p" "response"\n"1" "007" 0.1 0.15\n"2" "007" 0.5 0.5\n"3" "NA" 0.25 0\n"4" "Zoë" 1 0.97\n',
    "percents": "subject,p,response\n007,10%,15\n007,50 %,50\nNA,25%,0\nZoë,100%,97\n",
    "qualtrics": TEXT.replace("\n", '\nWho?,Shown,Your guess\n"{""ImportId"":""a""}",b,c\n', 1),
    "joined files": TEXT.replace("NA,", "subject,p,response\nNA,"),
}


@pytest.fixture
def read(tmp_path):
    def call(content, **options):
        path = tmp_path / "study.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return bw.read_trials(path, **options)

    return call


def assert_clean(trials):
    assert trials.frame[list(CLEAN)].to_dict("list") == CLEAN.to_dict("list")


@pytest.mark.parametrize("form", ORDINARY)
def test_ordinary_files_give_the_clean_trials(read, form):
    assert_clean(read(ORDINARY[form]))


def test_workbooks_parquet_and_indexed_frames(tmp_path):
    CLEAN.to_excel(tmp_path / "a.xlsx", index=False, startrow=2)
    CLEAN.to_parquet(tmp_path / "a.parquet")
    narrow = CLEAN.astype({"p": "float32", "response": "float32", "subject": "category"})
    for source in (tmp_path / "a.xlsx", tmp_path / "a.parquet", CLEAN.set_index("subject"), narrow):
        assert_clean(bw.read_trials(source))
    with pd.ExcelWriter(tmp_path / "two.xlsx") as book:
        CLEAN[:2].to_excel(book, sheet_name="pilot", index=False)
        CLEAN.to_excel(book, sheet_name="main", index=False)
    with pytest.raises(bw.BayesweightError, match="sheet="):
        bw.read_trials(tmp_path / "two.xlsx")
    assert_clean(bw.read_trials(tmp_path / "two.xlsx", sheet="main"))


@pytest.mark.parametrize("label", ["Hélène", "Niño", "£5"])
def test_western_windows_is_never_taken_for_another_code_page(read, label):
    trials = read(("subject,p,response\n" + f"{label},0.1,0.2\n" * 20).encode("cp1252"))
    assert trials.subjects == [label]
    assert any("not Unicode" in note for note in trials.notes)


def test_another_code_page_must_be_named(read):
    content = ("subject,p,response\n" + "Наталья Петрова,0.1,0.2\nЛюдмила,0.3,0.4\n" * 5).encode("cp1251")  # noqa: RUF001
    with pytest.raises(bw.BayesweightError, match="encoding='cp1251'"):
        read(content)
    assert read(content, encoding="cp1251").subjects[0] == "Наталья Петрова"


def test_response_ids_are_people_only_in_qualtrics(read):
    rows = "ResponseId,p,estimate\n{0}1,0.1,0.2\n{0}1,0.3,0.4\n{0}2,0.3,0.4\n"
    assert read(rows.format("R_")).subjects == ["R_1", "R_2"]
    assert read(rows.format("")).subjects == ["study"]


def test_named_columns_win_and_other_columns_are_kept(read):
    frame = read(
        "who,p,response,slider,block,code\na,0.1,space,0.2,1,01\n",
        columns={"subject": "who", "response": "Slider"},
    ).frame
    assert frame.iloc[0].to_dict() == {
        "subject": "a",
        "p": 0.1,
        "response": 0.2,
        "response_in_file": "space",
        "block": 1,
        "code": "01",
    }


def test_amounts_as_people_write_them(read):
    frame = read('p,high,low,ce\n0.5,"$1,200",(30),"$1,000.50"\n0.5,1 200,\u221230,€15\n').frame
    assert frame[["high", "low", "ce"]].to_numpy().tolist() == [[1200, -30, 1000.5], [1200, -30, 15]]
    assert read("p;high;low;ce\n0,5;1.200;0;600\n").frame["high"].item() == 1200
    assert read("p;high;low;ce\n50%;1.200;0;600\n", decimal=",").frame["high"].item() == 1200


def test_scales(read):
    assert read("p,response\n0.1,1\n0.5,4\n0.9,7\n", scale={"response": (1, 7)}).frame["response"].tolist() == [
        0,
        0.5,
        1,
    ]
    assert read("p,response\n0.1,0.5\n0.2,1\n", scale="percent").frame["response"].tolist() == [0.005, 0.01]


GAMBLES = "a_high,a_p,a_low,b_high,b_p,b_low,choice\n3,1,3,4,0.8,0,{}\n3,1,3,4,0.8,0,{}\n"


@pytest.mark.parametrize(
    ("a", "b", "label"),
    [(0, 1, None), ("A", "b", None), ("FALSE", "True", None), (1, 2, 2), ("right", "left", "left")],
)
def test_choice_codings(read, a, b, label):
    assert read(GAMBLES.format(a, b), b_label=label).frame["chose_b"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("subject,p\na,0.1\n", r"study\.csv: no column 'response'.*columns="),
        ("p,response,estimate\n0.1,0.2,0.3\n", "could each be 'response'"),
        ("p,p,response\n0.1,0.2,0.3\n", "could each be 'p'"),
        ("p,high,low,response\n0.1,9,0,3\n", "task="),
        ("id,p,response\n1,0.1,0.2\n2,0.3,0.4\n", "may number trials"),
        (GAMBLES.format(1, 2), "b_label="),
        ("p;high;low;ce\n50%;1.200;0;600\n", "decimal="),
        ("p,response\n" + "0.1,0.2\n0.5,50\n" * 3, "percents or proportions"),
        ("p,response\n0.1,1\n0.3,2\n0.5,4\n0.7,6\n0.9,7\n", "response=1:7"),
        ("subject,p,response\n" + "a,0.1,12\n" * 9 + "b,0.1,0.12\n" * 3, "looks like proportions for b"),
        (
            "p,response\n0.1,0.2\n0.3,0.4\n0.5,-0.1\n",
            r"study\.csv, row 4, column 'response': '-0.1' is outside",
        ),
        ("p,response\n0.1,0.2\n0,3,0,4\n", "row 3: has 4 fields"),
        ('p,response,note\n0.1,0.2,"oops\n0.3,0.4,x\n', "row 2: unbalanced quotes"),
        ("p,response\n0.1,inf\n0.1,0.2\n", "'inf' is not a number"),
        ("p,response\n", "No trials"),
        ("", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "study.csv"),
    ],
)
def test_ambiguous_and_bad_files_name_the_cause(read, content, message):
    with pytest.raises(bw.BayesweightError, match=message):
        read(content)


def test_bad_rows_raise_together_or_are_kept_for_inspection(read):
    content = "subject,p,response\n" + "a,10,12\na,90,85\n" * 3 + "a,50,450\na,x,40\n,50,40\na,50,\na,50,NA\n"
    with pytest.raises(
        bw.BayesweightError, match=r"(?s)3 invalid rows.*row 8, column 'response'.*row 9, column 'p'.*row 10"
    ):
        read(content)
    with pytest.warns(bw.BayesweightWarning, match="Left out 2 rows: unanswered"):
        trials = read(content, on_invalid="drop")
    assert trials.frame["response"].tolist() == [0.12, 0.85] * 3
    assert trials.dropped["row"].tolist() == [8, 9, 10]
    assert "response=450" in trials.dropped["cells"][0]


def test_a_stray_percent_among_proportions_is_one_bad_row(read):
    assert len(read("p,response\n0.1,0.2\n0.3,0.4\n0.4,45\n", on_invalid="drop")) == 2


def test_a_folder_has_a_person_a_file_and_equal_labels_need_a_decision(tmp_path):
    for name in ("007", "b"):
        CLEAN[["p", "response"]].to_csv(tmp_path / f"{name}.csv", index=False)
    assert bw.read_trials(tmp_path).subjects == bw.read_trials(tmp_path / "*.csv").subjects == ["007", "b"]
    for name in ("007", "b"):
        CLEAN.assign(subject=1).to_csv(tmp_path / f"{name}.csv", index=False)
    with pytest.raises(bw.BayesweightError, match="same_label="):
        bw.read_trials(tmp_path)
    assert bw.read_trials(tmp_path, same_label="merge").subjects == ["1"]
    assert bw.read_trials(tmp_path, same_label="separate").subjects == ["007:1", "b:1"]


@pytest.mark.parametrize("step", [0.1, 0.05, 0.01, 0.001])
def test_one_resolution_is_inferred(step):
    responses = np.round(np.random.default_rng(0).random(200) / step) * step
    assert bw.read_trials(pd.DataFrame({"p": 0.5, "response": responses})).resolution == step
    assert bw.read_trials(pd.DataFrame({"p": 0.5, "response": np.full(50, 0.5)})).resolution == 0.01


PAST_THE_LIMIT = {
    "bytes": lambda: " " * 200_000_001,
    "rows": lambda: "p,response\n" + "0,0\n" * 2_000_001,
    "cells": lambda: "p,response\n" + "," * 40_000_001,
    "subjects": lambda: "subject,p,response\n" + "".join(f"s{number},0.5,0.5\n" for number in range(20_001)),
}


@pytest.mark.parametrize("kind", PAST_THE_LIMIT)
def test_limits_are_enforced(read, kind):
    with pytest.raises(bw.BayesweightError, match=f"{kind}; the limit is"):
        read(PAST_THE_LIMIT[kind]())
