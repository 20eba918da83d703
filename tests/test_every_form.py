"""Every form of trials goes through check, fit, predict, simulate, a save and a report. All are simulated."""

import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import bayesweight as bw
from bayesweight.cli import main

OUR_WORDS = ["row", "index", "prediction", "weight", "value", "fold", "problem", "trial", "condition", "draw", "n"]
LINES = pd.DataFrame({"row": range(1, 7), "a_high": 90, "a_p": 0.5, "a_low": 10, "b_high": range(20, 80, 10), "b_p": 1})
LINES["b_low"] = LINES["b_high"]


def simulated(task, seed):
    return bw.simulate("LILO", task=task, subjects=2, trials=24, seed=seed).frame


def listed(frame, prefixes):
    for prefix in prefixes:
        high, p, low = (frame.pop(prefix + name) for name in ("high", "p", "low"))
        outcomes = {"x1": high, "p1": p, "x2": low, "p2": (1 - p) / 2, "x3": (high + low) / 2, "p3": (1 - p) / 2}
        frame = frame.assign(**{prefix + name: values for name, values in outcomes.items()})
    return frame


def intervals(seed):
    frame = simulated("pricing", seed)
    lower = frame.pop("ce") // 20 * 20
    return frame.assign(ce_lower=lower.where(lower > frame["low"]), ce_upper=lower + 20)


def counts(seed):
    frame = simulated("choice", seed).drop(columns="chose_b")
    return frame.assign(n=8, n_b=np.random.default_rng(seed).integers(9, size=len(frame)))


def rates(seed):
    frame = counts(seed)
    return frame.assign(rate_b=100 * frame.pop("n_b") / 8)


def switch_points(seed):
    return pd.DataFrame({"subject": list("abc"), "first_b": np.random.default_rng(seed).integers(2, 7, 3)})


def lines(seed):
    frame = switch_points(seed).merge(LINES[["row"]], how="cross")
    return frame.assign(chose_b=frame["row"] >= frame.pop("first_b"))


def wide_estimates(seed):
    answers = {f"est_{p}": np.random.default_rng([seed, p]).integers(p - 5, p + 5, 2) for p in range(10, 100, 10)}
    return pd.DataFrame({"subject": ["a", "b"]} | answers)


PROBLEMS = ("--problems", "lines.csv")
FORMS = {
    "estimates": (lambda seed: simulated("estimation", seed), ()),
    "wide estimates in percent": (wide_estimates, ("--wide", "est_{p}")),
    "prices": (lambda seed: simulated("pricing", seed), ()),
    "prices of many outcomes": (lambda seed: listed(simulated("pricing", seed), [""]), ()),
    "interval prices": (intervals, ()),
    "choices": (lambda seed: simulated("choice", seed), ()),
    "choices of many outcomes": (lambda seed: listed(simulated("choice", seed), ["a_", "b_"]), ()),
    "counts": (counts, ()),
    "rates": (rates, ()),
    "switch points": (switch_points, (*PROBLEMS, "--switch", "first_b")),
    "a row a line": (lines, PROBLEMS),
}


def command(*arguments):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as stop:
        patch.setattr(sys, "argv", ["bayesweight", *arguments])
        main()
    assert not stop.value.code


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=2, phases=[Phase.generate])
@given(st.integers(0, 1000), st.sets(st.sampled_from(OUR_WORDS), min_size=3))
def test_a_study_goes_all_the_way(tmp_path_factory, form, seed, headers):
    make, flags = FORMS[form]
    frame = make(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("form"))
        frame.assign(**dict.fromkeys(sorted(headers - set(frame)), "=own")).to_csv("study.csv", index=False)
        LINES.to_csv("lines.csv", index=False)
        command("check", "study.csv", *flags)
        command("fit", "study.csv", *flags, "--model=LILO", "--method=map", "--draws=50", "--no-findings")
    assert "LILO" in (folder / "out/report.html").read_text()

    fit = bw.load(folder / "out/fits/LILO.nc")
    trials, written = fit.trials.frame, pd.read_csv(folder / "out/tables/LILO_predictions.csv")
    assert fit.predict(trials)["prediction"].to_numpy() == pytest.approx(written["prediction"], rel=1e-8)
    assert (written == "'=own").all().sum() == len(headers - set(frame))
    assert np.all(fit.log_likelihood() < 0)

    again = bw.simulate(fit, trials, seed=seed)
    assert len(again) == len(trials) and again.resolution == fit.trials.resolution
    assert repr(again).replace("simulated ", "") == repr(fit.trials)
    assert ("switch_list" in again.frame) == (flags[:1] == PROBLEMS[:1])
    assert np.isfinite(fit.log_likelihood(again)).all()


@pytest.mark.slow
def test_prices_with_visits_a_formula_and_a_trait_reach_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = bw.simulate("LILO", task="pricing", subjects=5, trials=24).frame
    frame = frame.assign(draw=frame.index // 12 % 2, chain=frame.index % 2, n_items=frame.index // 24)
    frame.to_csv("study.csv", index=False)
    options = ["--visits=draw", "--formula=steepness ~ chain", "--correlated=guess,n_items", "--pooling=partial"]
    command("fit", "study.csv", "--model=FreeW", *options, "--method=map", "--draws=50", "--no-findings")
    assert "Reliability" in (tmp_path / "out/report.html").read_text()
