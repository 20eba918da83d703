"""Expressions, wide tables, joined problems, and rows that are not trials."""

import pandas as pd
import pytest

import bayesweight as bw

PRICES = pd.DataFrame({"p": [0.1, 0.5, 0.9], "top prize": [10, 20, 40], "cost": [1, 0, 2], "ce": [2, 9, 30]})


@pytest.fixture
def read(tmp_path):
    def call(content, **options):
        (tmp_path / "study.csv").write_text(content, encoding="utf-8")
        return bw.read_trials(tmp_path / "study.csv", **options)

    return call


def lows(expression, frame=PRICES, **options):
    return list(bw.read_trials(frame, columns={"high": "top prize", "low": expression}, **options).frame["low"])


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-cost", [-1, 0, -2]),
        ("`top prize` / 4 - 2 * Cost", [0.5, 5, 6]),
        ("-#3 * (p > 0.5 or cost == 1)", [-1, 0, -2]),
        ("top prize", [10, 20, 40]),
        (-1.125, [-1.125] * 3),
    ],
)
def test_expressions(expression, expected):
    assert lows(expression) == expected


def test_a_real_header_wins_and_a_decimal_comma_is_not_in_the_way(read):
    assert lows("-cost", PRICES.assign(**{"-cost": 7})) == [7] * 3
    frame = read("p;high;ce\n0,5;1,125;1\n", columns={"low": "-high"}, decimal=",").frame
    assert frame["low"].item() == -1.125


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("open('ran', 'w')", "not a header, nor made of"),
        ("cost ** (2)", "not a header, nor made of"),
        ("cost # minus", "no column"),
        ("cost.__class__", "no column"),
        ("cost / (cost + fee)", "no column 'fee'"),
        ("1 + " * 100 + "1", "too long or too deep"),
        ("-" * 50 + "cost", "too long or too deep"),
        ("1 / cost", "row 2, column '1 / cost': gives a division by zero"),
        ("1 / (1 / cost) > 0", "gives a division by zero"),
    ],
)
def test_bad_expressions(expression, message):
    with pytest.raises(bw.BayesweightError, match=message):
        lows(expression)


def test_constants_are_not_scaled_with_the_file(read):
    columns = {"a_high": 5, "a_low": 5, "a_p": 1, "b_low": 0}
    frame = read("b_high,b_p,choice\n9,40,1\n9,1,0\n", columns=columns, scale="percent").frame
    assert frame[["a_p", "b_p"]].to_numpy().tolist() == [[1, 0.4], [1, 0.01]]


def test_a_qualtrics_export_with_a_row_a_person(read):
    content = (
        "StartDate,ResponseId,Finished,ce_10_50,ce_90_200\n"
        "Start Date,Response ID,Finished,Price,Probability\n"
        + ",".join(['"{""ImportId"":""x""}"'] * 5)
        + "\n2020,R_a,1,8,150\n2020,R_b,0,1,1\n2020,R_c,1,,170\n"
    )
    trials = read(content, wide="ce_{p}_{high}", columns={"low": 0}, where={"Finished": True})
    assert trials.frame[["subject", "p", "high", "ce"]].to_numpy().tolist() == [
        ["R_a", 0.1, 50, 8],
        ["R_a", 0.9, 200, 150],
        ["R_c", 0.9, 200, 170],
    ]
    with pytest.raises(bw.BayesweightError, match="row 6, column 'response': 'lots'"):
        read(content.replace("170", "lots"), wide="ce_{p}_{high}", columns={"low": 0})


def test_problems_are_joined_from_a_table_or_a_sheet(tmp_path):
    problems = pd.DataFrame({"Item": [1, 2], "p": [0.2, 0.7]})
    answers = pd.DataFrame({"subject": "a", "item": ["02", "01", "02"], "response": [0.6, 0.3, 0.8]})
    with pd.ExcelWriter(tmp_path / "study.xlsx") as book:
        problems.to_excel(book, sheet_name="items", index=False)
        answers.to_excel(book, sheet_name="answers", index=False)
    for source, given in ((answers, problems), (tmp_path / "study.xlsx", "items")):
        assert list(bw.read_trials(source, problems=given).frame["p"]) == [0.7, 0.2, 0.7]
    wide = pd.DataFrame({"Q1": [0.3, 0.1], "Q2": [0.6, 0.9]})
    assert list(bw.read_trials(wide, wide="Q{item}", problems=problems, where={"p": 0.7}).frame["response"]) == [
        0.6,
        0.9,
    ]
    for wrong, message in ((problems[:1], "not in the DataFrame: '02'"), (problems.iloc[[0, 1, 1]], "more than once")):
        with pytest.raises(bw.BayesweightError, match=message):
            bw.read_trials(answers, problems=wrong, on_invalid="drop")


def test_units_totals_wide_digits_and_trailing_minus_signs(read):
    trials = read(
        "subject,p,high,low,ce\n,%,USD,USD,(USD)\na,\uff15\uff10\uff05,30,20-,\uff11\uff0e\uff15\na,10,9,0,2\nTotal,,39,-20,3.5\n"
    )
    assert trials.frame[["p", "low", "ce"]].to_numpy().tolist() == [[0.5, -20, 1.5], [0.1, 0, 2]]
    assert {"Left out 1 row: units under the header.", "Left out 1 row: totals at the end."} <= set(trials.notes)
    with pytest.raises(bw.BayesweightError, match="row 2"):
        read("subject,p,response\na,oops,wrong\na,0.1,0.2\nMean,0.3,0.4\nMean,0.5,0.6\n")


def test_dropping_is_advised_only_where_little_is_lost(read):
    for bad, advised in ((2, True), (20, False)):
        with pytest.raises(bw.BayesweightError) as error:
            read("p,response\n" + "0.1,0.2\n" * 40 + "0.1,late\n" * bad)
        last = str(error.value).splitlines()[-1]
        assert "'late' is not a number" in last and ("drop" in last) == advised
