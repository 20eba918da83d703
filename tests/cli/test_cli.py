import inspect
import json
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesweight as bw
from bayesweight.cli import analysis, commands, main
from bayesweight.cli.lineups import chosen_models, model_flags, read_lineup
from bayesweight.models.model import OPTION_NAMES
from bayesweight.report import folder
from bayesweight.report.folder import read_analysis

ROOT = Path(__file__).parents[2]
HOSTILE = ["=1+1", "<script>alert(1)</script>", "$x^$", "../up"]


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def call(*arguments, findings=False):
        arguments += ("--no-findings",) * (arguments[0] == "fit" and not findings)
        monkeypatch.setattr(sys, "argv", ["bayesweight", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, capsys.readouterr().out

    return call


def test_fit_writes_everything_and_keeps_users_text_as_text(run, estimates, tmp_path):
    frame = estimates.frame
    frame.assign(subject=frame.subject.map(dict(zip(estimates.subjects, HOSTILE)))).to_csv("<b>.csv", index=False)
    Path("lineup.toml").write_text('[[model]]\nname = "FreeP+FreeE"\nlabel = "../<i>$free^$"\n')
    command = (
        "fit",
        "<b>.csv",
        "--models",
        "lineup.toml",
        "--model",
        "LILO",
        "--method",
        "map",
        "--draws",
        50,
        "--folds",
        2,
        "--out",
        "a/out",
    )
    code, printed = run(*command)
    assert not code
    assert "ΔAICc" in printed and "Δheld-out NLL" in printed
    out = tmp_path / "a" / "out"
    assert [path.name for path in out.parent.iterdir()] == ["out"]
    assert bw.load(out / "fits" / "i_free.nc").trials.subjects == HOSTILE
    assert pd.read_csv(out / "tables" / "LILO_summary.csv")["subject"][0] == "'=1+1"
    page = (out / "report.html").read_text()
    assert "&lt;script&gt;" in page and "&lt;b&gt;.csv" in page and "seed 0" in page
    assert not any(text in page for text in ("<script>alert", "<b>", "<i>", "://"))
    assert page.index("Findings</h2>") < page.index("What to distrust</h2>") < page.index("<table")
    assert r"../\textless{}i\textgreater{}\$free\textasciicircum{}\$ & " in (out / "comparison.tex").read_text()
    assert (out / "figures" / "i_free_observer.pdf").read_bytes().startswith(b"%PDF")
    assert "<svg" in (out / "figures" / "comparison.svg").read_text()
    assert "--overwrite" in run(*command)[0]
    (out / "report.html").unlink()
    assert not run("report", out)[0]
    assert (out / "report.html").read_text() == page
    (out / "figures" / "mine.txt").write_text("kept")
    again = ("fit", "<b>.csv", "--model", "LILO", "--method", "map", "--criterion", "aicc", "--no-findings")
    assert not run(*again, "--out", out, "--overwrite")[0]
    assert [path.name for path in (out / "fits").iterdir()] == ["LILO.nc"]
    assert (out / "figures" / "mine.txt").exists()


@pytest.mark.slow
def test_demo_says_that_it_is_simulated(run, tmp_path):
    code, printed = run("demo")
    assert not code
    assert "simulated" in printed
    assert pd.read_csv("demo-output/comparison.csv")["model"][0] == "FreeP+FreeE"
    assert "These data are simulated" in Path("demo-output/report.html").read_text()
    assert pd.read_csv("demo-output/findings.csv", index_col=0).loc["u_shaped_encoding", "verdict"] == "supported"


@pytest.mark.slow
def test_a_report_comes_before_the_findings_and_then_shows_the_model_that_they_rest_on(run, monkeypatch):
    design = pd.DataFrame({"p": [0.1, 0.3, 0.5, 0.7, 0.9] * 60, "late": [0] * 150 + [1] * 150})
    tiring = bw.model("LILO", formulas={"motor": "~ late"}, rounding=False)
    truth = {"gamma": 0.6, "motor": 0.04, "motor:late": 1.5}
    bw.simulate(tiring, design, subjects=5, parameters=truth).frame.to_csv("study.csv", index=False)
    pages = []

    def judged(*arguments, judge=analysis.findings_on_best_setting):
        pages.append(Path("out/report.html").read_text())
        return judge(*arguments)

    monkeypatch.setattr(analysis, "findings_on_best_setting", judged)
    printed = run("fit", "study.csv", "--model", "LILO", "--no-rounding", "--criterion", "aicc", findings=True)[1]
    assert "People distort probabilities: supported" in printed
    assert "They have not faced their rivals" in pages[0] and "People change" not in pages[0]
    page = Path("out/report.html").read_text()
    assert page.index("People change over their trials") < page.index("<article")
    assert "The claims are judged on LILO with drift" in page and "drift along" in page
    assert "trend of motor over the trials, on the log scale" in page and "trend(" not in page
    fits, tables = read_analysis(Path("out"))
    assert list(tables["comparison"].index) == ["LILO with drift", "LILO"]
    assert fits["LILO with drift"].model.structure.drift
    assert not Path("out/.progress").exists()


def test_check_says_what_it_understood_and_what_looks_wrong(run, estimates):
    frame = estimates.frame
    frame.loc[frame.subject == "c", "response"] = 1 - frame.response
    frame.assign(response=(frame.response * 100).round().where(frame.index > 1)).to_csv("study.csv", index=False)
    _, printed = run("check", "study.csv")
    for part in (
        "Task: estimation",
        "People: 4",
        "response: percent",
        "Resolution: 0.01",
        "Left out 2 rows",
        "opposite",
    ):
        assert part in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["check", "nowhere.csv"], "nowhere.csv was not found"),
        (["fit", ROOT / "data/simulated_estimation.csv", "--model", "Nope"], "Valid: BLO"),
        (["fit", ROOT / "data/simulated_estimation.csv", "--pooling", "some"], "none, partial, complete"),
        (["fit", ROOT / "data/simulated_estimation.csv", "--models", ROOT / "LICENSE"], "not valid TOML"),
        (["check", ROOT / "data/simulated_estimation.csv", "--column", "p"], "NAME=VALUE"),
        (["report", "."], "no stored fits"),
        (["fit"], "Name the data"),
        (["fit", ROOT / "data/simulated_estimation.csv", "--shared", "encoding"], "--joint"),
        (["fit", ROOT / "data/simulated_estimation.csv", "--hold-out", "subjects"], "goes with --folds"),
        (["fit", ROOT / "data/simulated_estimation.csv", "--model", "LILO", "--decoder", "median"], "no decoder"),
    ],
)
def test_errors_are_one_message(run, tmp_path, arguments, message):
    code, _ = run(*arguments)
    assert code.startswith("Error: ") and message in code and "unexpected" not in code
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("task", ["estimation", "pricing", "choice"])
def test_shipped_templates_and_lineups_read(task):
    assert bw.read_trials(ROOT / "data" / f"simulated_{task}.csv").task == task
    assert "FreeP+FreeE" in dict(read_lineup(ROOT / "models" / f"{task}.toml"))


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_resumes(run, estimates, tmp_path, stop):
    estimates.frame.to_csv("study.csv", index=False)
    command = ["fit", "study.csv", "--model", "LILO", "--criterion", "aicc", "--draws", "50", "--no-findings"]
    # A test runner started in the background passes on an ignored SIGINT.
    start = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    start += "from bayesweight.cli import main; main()"
    with subprocess.Popen([sys.executable, "-c", start, *command], stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not list(tmp_path.glob("out/.progress/*.npz")):
            time.sleep(0.02)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode != 0
    code, printed = run(*command)
    assert not code
    assert "Resumed" in printed
    assert json.loads(Path("out/analysis.json").read_text())["fits"] == {"LILO": "LILO"}
    assert not Path("out/.progress").exists()


def test_check_suggests_a_command_that_works_and_spells_out_the_trials(run):
    code, printed = run("check", ROOT / "tests/data/cases/accept_reject.csv")
    assert "look like choices" in code and "0.39, 0.77" in printed
    command = shlex.split(printed.strip().splitlines()[-1].replace("SURE_AMOUNT", "20"))
    code, printed = run(*command[1:])
    assert not code
    assert "20 for sure, or 25 with chance 0.39: chose the sure 20" in printed


def test_reading_options_come_from_a_file_and_flags_win(run):
    Path("reading.toml").write_text('b_label = 1\nmissing = [0]\nwhere = { subject = ["s1", "s2"] }\n')
    arguments = ("check", ROOT / "tests/data/cases/miss_code.csv", "--reading", "reading.toml")
    printed = run(*arguments, "--b-label", 2)[1]
    assert "People: 2" in printed and "2 means B" in printed and "missing=[0]" in printed
    Path("reading.toml").write_text("misssing = [0]")
    assert "Did you mean 'missing'" in run(*arguments)[0]


def test_every_model_option_has_its_flag():
    flags = inspect.signature(commands.fit).parameters
    assert set(OPTION_NAMES) - set(flags) == {"formulas", "parameters"}
    given = dict.fromkeys(flags) | {"decoder": "1", "rounding": False, "report_noise": "both"}
    chosen = chosen_models(["FreeP+FreeE", "LILO"], None, model_flags(given), [])
    assert chosen["FreeP+FreeE"].model == bw.model("FreeP+FreeE", decoder="median", rounding=False, report_noise="both")
    assert chosen["LILO"].model == bw.model("LILO", rounding=False, report_noise="both")


@pytest.mark.slow
@pytest.mark.parametrize("by_flags", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_joint_fit_gets_a_folder_for_each_study(run, estimates, by_flags):
    for name, rows in (("one", slice(0, None, 2)), ("two", slice(1, None, 2))):
        estimates.frame[rows].to_csv(f"{name}.csv", index=False)
    Path("lineup.toml").write_text(
        '[[study]]\nname = "estimation"\nfiles = "one.csv"\n[[study]]\nname = "again"\nfiles = ["two.csv"]\n'
        '[[model]]\nname = "LILO"\nlabel = "LILO"\nshared = ["gamma"]\n[[model]]\nname = "LILO"\nlabel = "apart"\n'
    )
    flags = ["one.csv", "--joint", "again=two.csv", "--shared", "gamma", "--model", "LILO"]
    quick = ["--method", "map", "--criterion", "aicc", "--draws", 50]
    assert not run("fit", *(flags if by_flags else ["--models", "lineup.toml"]), *quick)[0]
    one, two = (pd.read_csv(f"out/{name}/tables/LILO_summary.csv") for name in ("estimation", "again"))
    assert one["gamma"].equals(two["gamma"]) and not one["motor"].equals(two["motor"])
    assert "gamma shared with again" in Path("out/estimation/report.html").read_text()


@pytest.mark.slow
def test_findings_are_checked_on_request_and_kept(run, estimates):
    estimates.frame.to_csv("study.csv", index=False)
    assert "--findings" in run("fit", "study.csv", "--model", "LILO", "--criterion", "aicc")[1]
    assert "They have not faced their rivals" in Path("out/report.html").read_text()
    assert not run("report", "out", "--findings")[0]
    assert pd.read_csv("out/findings.csv", index_col=0).loc["distortion", "verdict"] == "supported"
    assert read_analysis(Path("out"))[1]["findings"].attrs["faced_rivals"]
    page = Path("out/report.html").read_text()
    assert 'class="supported"' in page and "have not faced" not in page


@pytest.mark.slow
def test_the_home_folder_works_in_every_path_and_a_folder_in_use_is_refused(run, estimates, monkeypatch, tmp_path):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(home))
    estimates.frame.to_csv(home / "dots.csv", index=False)
    (home / "lineup.toml").write_text('[[model]]\nname = "LILO"\n[[study]]\nname = "dots"\nfiles = "~/dots.csv"\n')
    (home / "reading.toml").write_text('task = "estimation"\n')
    assert not run("check", "~/dots.csv", "--reading=~/reading.toml")[0]
    command = ("fit", "--models=~/lineup.toml", "--out=~/out", "--method=map", "--criterion=aicc", "--overwrite")
    with folder.in_use(home / "out"):
        assert all("in use by another run" in run(*own)[0] for own in (command, ("report", "~/out")))
    assert not run(*command)[0]
    assert (home / "out" / "report.html").exists() and [path.name for path in tmp_path.iterdir()] == ["home"]


def suggested(run, path):
    lines = [line for line in run("check", path)[1].splitlines() if line.startswith("  bayesweight check")]
    return shlex.split(lines[0])[1:] if lines else None


def test_check_suggests_two_gambles_where_the_columns_spell_them_out(run):
    frame = bw.simulate("LILO", task="choice", subjects=1, trials=30).frame
    columns = {
        "gamble": range(1, 31),
        "choice": frame["chose_b"] + 1,
        "choice_fct": frame["chose_b"].map(["A", "B"].__getitem__),
    }
    for side in "ab":
        columns |= {f"{side.upper()}_p1": frame[f"{side}_p"], f"{side.upper()}_o1": 100 * frame[f"{side}_high"]}
        columns |= {f"{side.upper()}_p2": 1 - frame[f"{side}_p"], f"{side.upper()}_o2": 100 * frame[f"{side}_low"]}
    one = pd.DataFrame(columns)
    one.loc[4, "B_p2"] += 0.3
    pd.concat(one.assign(sub=number) for number in range(3)).to_csv("pairs.csv", index=False)
    command = suggested(run, "pairs.csv")
    assert {"b_x2=B_o2", "a_p1=A_p1", "chose_b=choice_fct"} <= set(command)
    code, printed = run(*command)
    assert code == 0 and "Trials: 87" in printed and "whose 'gamble' is 5." in printed


def test_check_says_so_where_it_cannot_tell(run):
    rng = np.random.default_rng(0)
    columns = {name: rng.random(30).round(2) for name in ("blue", "red")} | {"prize": rng.integers(10, 99, 30)}
    pd.DataFrame(columns | {"choice": rng.integers(2, size=30)}).to_csv("unclear.csv", index=False)
    assert suggested(run, "unclear.csv") is None and "do not tell" in run("check", "unclear.csv")[1]
    cases = ROOT / "tests/data/cases"
    assert suggested(run, cases / "question_numbers.csv")[2:] == ["--wide", "Q{item}", "--problems", "ITEMS_FILE"]
    assert "chose_b=respcat" in suggested(run, cases / "four_levels.csv")


AMOUNTS, CHANCES = np.arange(20, 80, 2), np.tile([0.2, 0.5, 0.8], 10)
SIDES = {"mag_left": AMOUNTS + 1, "prob_left": CHANCES, "mag_right": AMOUNTS + 100, "prob_right": CHANCES / 2}
NUMBERED = dict(zip(["opt1_amount", "opt1_prob", "opt2_amount", "opt2_prob"], SIDES.values()))
OFFER = {"sure": AMOUNTS + 1, "prize": AMOUNTS + 100, "prob": CHANCES}


@pytest.mark.parametrize(
    ("columns", "header", "named"),
    [
        (SIDES, "chose_left", "mag_left"),
        (SIDES, "choseRight", "mag_right"),
        (NUMBERED, "chose_opt1", "opt1_amount"),
        (OFFER, "chose_safe", "sure"),
        (OFFER, "rejected", "sure"),
        (OFFER, "accept", "prize"),
    ],
)
def test_check_makes_b_the_option_that_the_choice_column_names(run, columns, header, named):
    pd.DataFrame(columns | {header: np.arange(30) % 2}).to_csv("study.csv", index=False)
    assert {f"b_high={named}", f"chose_b={header}"} <= set(suggested(run, "study.csv"))


def test_check_takes_neither_bounds_nor_counts_nor_a_prize_for_a_price(run):
    def command(**columns):
        pd.DataFrame({"prob": CHANCES} | columns).to_csv("study.csv", index=False)
        return suggested(run, "study.csv")

    bounded = command(prize=AMOUNTS + 100, lower=AMOUNTS, upper=AMOUNTS + 10)
    assert {"high=prize", "low=0", "ce_lower=lower", "ce_upper=upper"} <= set(bounded) and run(*bounded)[0] == 0
    assert {"high=prize", "ce=my_bid"} <= set(command(my_bid=AMOUNTS, prize=AMOUNTS + 100))
    assert command(safe=AMOUNTS, risky=AMOUNTS + 100, n_risky=AMOUNTS // 2) is None


def test_check_pairs_a_chance_with_its_outcome_and_a_truth_with_its_estimate(run):
    def command(**columns):
        pd.DataFrame(columns).to_csv("study.csv", index=False)
        found = suggested(run, "study.csv")
        assert run(*found)[0] == 0
        return set(found)

    choice = {"choice": np.arange(30) % 2}
    for chance, outcome in {"pwin": "win", "ploss": "loss"}.items():
        sides = {f"{side}_{key}": own for side in "AB" for key, own in {"win": AMOUNTS, "loss": -AMOUNTS}.items()}
        found = command(**sides, **{f"A_{chance}": CHANCES, f"B_{chance}": CHANCES / 2}, **choice)
        assert {f"a_high=A_{outcome}", f"b_high=B_{outcome}"} <= found
    assert "b_low=gain" in command(gain=AMOUNTS, loss=AMOUNTS + 1, prob_loss=CHANCES, sure=AMOUNTS // 9, **choice)
    assert {"p=truth", "response=answer"} <= command(answer=CHANCES / 2, truth=CHANCES)
    assert {"p=true_prop", "response=estimate"} <= command(estimate=AMOUNTS, true_prop=CHANCES, confidence=AMOUNTS)


def test_check_suggests_nothing_that_the_file_does_not_bear_out(run):
    def printed(**columns):
        pd.DataFrame({"subject": np.repeat([1, 2, 3], 10)} | columns).to_csv("study.csv", index=False)
        return "".join(map(str, run("check", "study.csv")))

    dummies = {f"d{number}": (20 * number <= AMOUNTS).astype(int) for number in range(1, 5)}
    with_dummies = printed(value=AMOUNTS, risk=CHANCES, choice=np.arange(30) % 2, **dummies)
    assert "b_high=value" in with_dummies and "wide" not in with_dummies
    assert "do not tell" in printed(left=CHANCES, right=CHANCES / 2)
    assert "do not tell" in printed(prob=CHANCES, prize=AMOUNTS, bonus=AMOUNTS / 2)
    assert "do not tell" in printed(prob=CHANCES, prize=AMOUNTS + 50, sure=AMOUNTS, y=np.arange(30) % 2)
    assert "do not tell" in printed(truth=CHANCES, rating=30 * AMOUNTS)


def test_no_column_of_the_users_collides_with_ours(run):
    names = "row row_of_trials index level_0 prediction prediction_as_read value_a fold problem trial draw chain domain"
    answers = pd.DataFrame({"subject": list("abcd"), "first_b": [5, 7, 6, 8]})
    answers.assign(**dict.fromkeys(names.split()[1:], "mine")).to_csv("answers.csv", index=False)
    lines = ("--problems", ROOT / "tests/data/cases/holt_laury_rows.csv", "--switch", "first_b")
    assert not run("fit", "answers.csv", *lines, "--model", "Linear", "--method", "map", "--draws", 50)[0]
    written = pd.read_csv("out/tables/Linear_predictions.csv")
    assert list(written["row"]) == list(range(1, 11)) * 4 and written["prediction"].between(0, 1).all()
    assert (written == "mine").all().sum() == len(names.split()) - 1


def test_fits_outlive_a_failure_of_the_report_and_only_the_same_command_replaces_them(run, estimates, monkeypatch):
    estimates.frame.to_csv("study.csv", index=False)
    command = ("fit", "study.csv", "--model", "LILO", "--method", "map", "--criterion", "aicc", "--draws", 50)
    with monkeypatch.context() as broken:
        broken.setattr("bayesweight.cli.analysis.compare", None)
        assert "unexpected" in run(*command)[0]
    assert bw.load("out/fits/LILO.nc").trials.subjects == estimates.subjects
    assert "--overwrite" in run(*command, "--seed", 1)[0]
    code, printed = run(*command)
    assert not code and "Resumed" in printed and Path("out/report.html").exists()
