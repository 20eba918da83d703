"""Every example of the manual runs as it is printed, and what it gives is checked.

A page's examples run in order, in one namespace. The truths are those that the pages state.
"""

import re
import shlex
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesweight as bw
from bayesweight.cli.commands import app

ROOT = Path(__file__).parent.parent
EXAMPLE = re.compile(r'^```(python|sh|toml)(?: title="(.+?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
PAGES = {page.stem: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
CHECKS = {}


def check(page):
    return lambda function: CHECKS.setdefault(page, function)


def run_commands(script):
    printed = ""
    for line in script.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "bayesweight":  # CI runs the README's `make`.
            printed += CliRunner().invoke(app, arguments, catch_exceptions=False).output
    return printed


def run_examples(page):
    names = {"printed": ""}
    for language, title, text in EXAMPLE.findall(page.read_text()):
        if language == "python":
            exec(text, names)
        elif language == "sh":
            names["printed"] += run_commands(text)
        else:
            Path(title).write_text(text)
    return SimpleNamespace(**names)


def best_model(folder):
    return pd.read_csv(f"{folder}/comparison.csv").iloc[0, 0]


def holds(table, name, truth):
    return ((table[f"{name}_lower"] < truth) & (truth < table[f"{name}_upper"])).all()


@check("README")
def _(page):
    assert (page.observer.summary()["u_index_lower"] > 1).all()
    written = pd.read_csv("results/comparison.csv", index_col=0).loc["FreeP+FreeE", "aicc"]
    assert written == pytest.approx(bw.compare([page.observer], criteria=["aicc"])["aicc"].item())


@check("tutorial")
def _(page):
    assert page.trials.task == "estimation"
    assert page.curve.summary()["gamma"].median() < 1
    assert (page.observer.summary()["u_index_lower"] > 1).all()
    assert page.comparison.index[0] == "observer"
    assert page.verdicts.loc["u_shaped_encoding", "verdict"] == "undecided"
    pd.testing.assert_frame_equal(page.stored.summary(), page.observer.summary())
    assert best_model("results").startswith("FreeP+FreeE")


@check("data")
def _(page):
    assert page.trials.frame["b_p"].tolist() == [0.54, 0.9, 0.25]
    assert "People: 4" in page.printed and "People: 20" in page.printed


@check("price-lists")
def _(page):
    assert len(page.trials.frame.groupby(["subject", "switch_list"])) == 40 * 12
    assert page.fit.summary(level="group")["status"].item() == "ok"
    assert 0 < page.effect.lower < 0.1 < page.effect.upper
    assert page.change.differs.all() and page.effect.bayes_factor > 1
    published = [-0.95, -0.49, -0.15, 0.15, 0.41, 0.68, 0.97, 1.37]
    assert page.ranges["risk_aversion_lower"].tolist() == pytest.approx(published[:-1], abs=0.03)
    assert page.ranges["risk_aversion_upper"].tolist() == pytest.approx(published[1:], abs=0.03)
    stored = bw.load(next(Path("results/fits").glob("*.nc")))
    pd.testing.assert_frame_equal(stored.summary(), page.fit.summary())


@check("groups")
def _(page):
    assert page.change.lower < 0 < page.change.upper and page.change.bayes_factor < 1
    assert page.both["dots"].summary()["gamma"].equals(page.both["gambles"].summary()["gamma"])


@check("differences")
def _(page):
    assert holds(page.fit.reliability().loc[["gamma"]], "reliability", 0.8)
    assert holds(page.fit.correlations(), "correlation", 0.6)


@check("comparison")
def _(page):
    assert page.comparison.index[0] == page.scores.index[0] == page.resampled.index[0] == "LILO"
    assert np.diag(page.recovery.confusion).min() > 0.5


@check("types")
def _(page):
    assert holds(page.mixture.shares.loc[["EU"]], "share", 0.3)
    assert page.evidence.index[0] == "PT"


@check("predicting")
def _(page):
    assert np.corrcoef(page.fitted["prediction"], page.fit.trials.frame["chose_b"])[0, 1] > 0.4
    assert page.forecast["prediction_lower"].item() < page.forecast["prediction"].item() < 1


@check("planning")
def _(page):
    assert page.table["power"].iloc[-1] > 0.5
    assert set(page.chosen["cond"]) == {"a", "b"}
    assert len(pd.read_csv("stimuli.csv")) == 40
    assert len(bw.read_trials("p01.csv")) == 25
    assert page.live.summary()["gamma_gain"].item() == pytest.approx(1, abs=0.3)


@check("priors")
def _(page):
    assert (page.fit.summary()["alpha"] == 1).all()
    assert (page.power_fit.summary()["status"] == "ok").all()
    assert page.sensitivity.loc["ce_noise", "diagnosis"] == "✓"
    assert page.draws["gamma"].mean() == pytest.approx(0.85, abs=0.02)


@check("published")
def _(page):
    assert page.group["alpha_loss"].item() == page.group["alpha_gain"].item()
    assert page.hbayesdm.priors("data/simulated_choice.csv").loc["sensitivity", "median"] == pytest.approx(15)


@check("command-line")
def _(page):
    assert best_model("results") == "Prelec"
    assert "one parameter" in Path("lineup/comparison.csv").read_text()
    assert len(list(Path("joint").glob("*/fits/*.nc"))) == 4


@check("models")
def _(page):
    first, last = (page.fit.summary(at={"trial": trial})["sigma"] for trial in (1, 200))
    assert (last / first).median() == pytest.approx(1, abs=0.3)  # These people do not drift.


@check("pricing")
def _(page):
    assert page.fit.summary()["alpha"].between(0.4, 1.6).all()


@check("choice")
def _(page):
    assert (page.fit.summary()["status"] == "ok").all()


@check("findings")
def _(page):
    assert page.verdicts.loc["distortion", "verdict"] == "supported"


@check("inference")
def _(page):
    assert (page.diagnostics["r_hat"].astype(float) <= 1.01).all()


@check("performance")
def _(page):
    local = bw.fit("data/simulated_estimation.csv", "LILO", method="map")
    pd.testing.assert_frame_equal(page.fit.summary(), local.summary())


def test_every_page_with_an_example_has_its_check():
    assert set(CHECKS) == {name for name, page in PAGES.items() if EXAMPLE.search(page.read_text())}


@pytest.mark.slow
@pytest.mark.parametrize("name", CHECKS)
def test_the_examples_give_what_the_page_says(name, monkeypatch, tmp_path):
    (tmp_path / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path)
    CHECKS[name](run_examples(PAGES[name]))
