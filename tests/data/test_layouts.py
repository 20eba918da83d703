"""The published layouts, filled with invented rows."""

import pytest

import bayesweight as bw

CASES = pytest.mark.parametrize("case", [str, str.lower, str.upper])


@CASES
def test_zhang_people_are_files(tmp_path, case):
    header = case("Subject#\tTask\tNumerosity\tP_true\tP_reported\tx1\tx2\tCE\t\n")
    for name in ("A_S01", "B_S01"):
        (tmp_path / f"{name}.txt").write_text(
            header + "1\t1\t300\t0.1\t0.17\t0\t0\t0\t\n1\t2\t0\t0.4\t0\t80\t20\t41\t\n"
        )
    (tmp_path / "C_S01.txt").write_text(case("Subject#\tNumerosity\tP_true\tP_reported\t\n") + "1\t200\t0.3\t0.33\t\n")
    estimates, prices = (bw.read_trials(tmp_path, task=task) for task in ("estimation", "pricing"))
    assert estimates.subjects == ["A_S01", "B_S01", "C_S01"]
    assert estimates.frame[["response", "n_items", case("Numerosity")]].iloc[-1].tolist() == [0.33, 200, 200]
    assert prices.frame[["p", "high", "low", "ce"]].to_numpy().tolist() == [[0.4, 80, 20, 41]] * 2
    assert bw.read_trials(estimates.frame).frame.equals(estimates.frame)
    with pytest.raises(bw.BayesweightError, match="task="):
        bw.read_trials(tmp_path)


@CASES
def test_cpc15_joins_its_problems_and_keeps_experiments_apart(tmp_path, case):
    for number in (1, 2):
        header = case('"subject" "problem" "choice" "pHa" "La" "Hb" "pHb" "Lb"\n')
        (tmp_path / f"2outExp{number}.txt").write_text(header + '"1" 1 7 1 0.5 2 9 0.3 0\n"2" 1 8 0 1 2 9 0.3 0\n')
        problems = case('"problem" "Ha" "pHa" "Amb"\n') + f'"1" 8 2 1 1\n"2" 7 {5 + number} 0.5 0\n'
        (tmp_path / f"problemsExp{number}.txt").write_text(problems)
    trials = bw.read_trials(tmp_path)
    assert trials.subjects == ["2outExp1:1", "2outExp2:1"]
    assert trials.frame["a_high"].tolist() == [6, 7]
    (tmp_path / "problemsExp1.txt").unlink()
    with pytest.raises(bw.BayesweightError, match="no Ha column"):
        bw.read_trials(tmp_path)


@CASES
@pytest.mark.parametrize("lotteries", ["LotNumA,LotNumB", "Other,LotNum"])
def test_the_raw_layout_is_filtered_as_in_the_paper(tmp_path, case, lotteries):
    rows = "".join(f"5,3,1,3,9,0.3,0,{kind},1\n" for kind in ("1,1,0,0", "1,3,0,0", "1,1,1,0", "1,1,0,-1"))
    (tmp_path / "raw.csv").write_text(case(f"SubjID,Ha,pHa,La,Hb,pHb,Lb,{lotteries},Amb,Corr,B\n") + rows)
    with pytest.warns(bw.BayesweightWarning, match="Left out 3 rows: outside the paper's filter"):
        assert bw.read_trials(tmp_path / "raw.csv").frame["chose_b"].tolist() == [1]
