import re

import numpy as np
import pandas as pd
import pytest
from helpers import estimation_design
from numpy.testing import assert_allclose

import bayesweight as bw
from bayesweight.report.figures import claim_figures, model_figures
from bayesweight.report.folder import write_analysis, write_report
from bayesweight.report.methods import methods
from bayesweight.report.people import people_of
from bayesweight.report.tables import winner_sentence


def test_the_methods_say_each_thing_once_and_cite_what_was_used(free, lilo):
    fits = {"FreeP+FreeE": free, "LILO": lilo}
    text, references = methods(
        fits, {"comparison": bw.compare(fits, criteria=["aicc"]), "findings": pd.DataFrame()}, "LILO"
    )
    for fact in ("Laplace", "seed 0", "a habit of rounding", free.priors().loc["motor", "prior"], "gamma, LogNormal"):
        assert text.count(fact) == 1
    assert [reference.split()[0].strip(",") for reference in references] == ["Gonzalez", "Hurvich", "Phan", "Tong"]


def test_flagged_people_come_first_with_their_own_numbers(estimates):
    frame = estimates.frame
    frame.loc[frame.subject == "c", "response"] = 1 - frame.response
    fit = bw.fit(frame, "LILO", method="map")
    people, summary = people_of(fit, fit.summary()), fit.summary()
    flagged = [bool(row["flags"]) for row in people["rows"]]
    assert flagged == sorted(flagged, reverse=True) and not all(flagged)
    row = next(row for row in people["rows"] if row["label"] == "c")
    assert any("opposite" in flag for flag in row["flags"])
    assert_allclose(float(row["cells"][people["headings"].index("gamma")]["key"]), summary.loc["c", "gamma"], 1e-5)
    assert_allclose(people["panels"]["people"][row["index"]]["bias"][0][0], fit.curves().bias.sel(subject="c"), 5e-3)


def test_a_lead_within_its_error_is_not_called_clear():
    def sentence(error):
        table = pd.DataFrame({"delta_waic": [0, 10], "delta_waic_se": [np.nan, error]}, ["one", "other"])
        table.attrs["ranked_by"] = "waic"
        return winner_sentence(table)

    assert "a clear margin" in sentence(4) and "no clear margin" in sentence(6)


def test_trials_models_and_fits_display_in_a_notebook_as_text(lilo):
    trials = bw.read_trials(lilo.trials.frame.replace({"007": "<i>x"}))
    assert "&lt;i&gt;x" in trials._repr_html_() and "<i>" not in trials._repr_html_()
    assert all("<table" in item._repr_html_() for item in (trials, lilo.model, lilo))


@pytest.mark.slow
def test_an_effect_on_a_curve_gets_its_size_and_its_figure():
    model = bw.model("FreeP+UniformE", formulas={"prior": "~ block"}, rounding=False)
    design = estimation_design(8).assign(block=np.resize([0, 1], 88))
    fit = bw.fit(bw.simulate(model, design, subjects=2), model, method="map", draws=50)
    early, late = (fit.curves(at={"block": block}, decompose=False) for block in (0, 1))
    size = float(abs(late.weight - early.weight).max("p").median())
    assert f"up to {size:.3f}" in bw.findings(fit, refit=False).loc["prior:block", "evidence"]
    assert_allclose(claim_figures(fit)["prior:block"].axes[0].lines[1].get_ydata(), late.prior.median("subject"))


@pytest.mark.parametrize("times", [1, 2])
def test_repeats_are_mentioned_and_checked_only_where_problems_repeat(times):
    gambles = pd.DataFrame({"b_p": np.linspace(0.1, 0.9, 15)}).assign(a_high=4, a_low=4, a_p=1.0, b_high=10, b_low=0)
    trials = bw.simulate("LILO", pd.concat([gambles] * times, ignore_index=True), task="choice", subjects=1)
    fits = {"LILO": bw.fit(trials, "LILO", method="map", draws=50)}
    text = methods(fits, {"comparison": bw.compare(fits, criteria=["aicc"]), "findings": pd.DataFrame()}, "LILO")[0]
    titles = [ax.get_title() for figure in model_figures("LILO", fits["LILO"]).values() for ax in figure.axes]
    assert not any("Variability" in title for title in titles)
    assert ("correlated repeats" in text) == any("consistency" in title for title in titles) == (times > 1)


def test_cards_ask_and_every_model_has_its_parameters_and_people(free, lilo, tmp_path):
    fits = {"FreeP+FreeE": free, "LILO": lilo}
    write_report(tmp_path, fits, {"comparison": bw.compare(fits, criteria=["aicc"])})
    page = (tmp_path / "report.html").read_text()
    assert [heading[-1] for heading in re.findall("<h3>(.*?)</h3>", page)] == ["?"] * 4
    (shown,) = re.findall("<td>gamma</td><td>(.*?)</td>", page)
    assert float(shown) == pytest.approx(lilo.summary()["gamma"].median(), abs=0.005)
    assert all(f"Under {name}." in page for name in fits)
    assert "Types of people" in page
    assert "largely decides" not in page


def test_a_parameter_that_its_prior_decides_is_named(estimates, tmp_path):
    model = bw.model("LILO", parameters={"intercept": "Normal(0, 0.001)"})
    fits = {"LILO": bw.fit(estimates, model, method="map")}
    write_report(tmp_path, fits, {"comparison": bw.compare(fits, criteria=["aicc"])})
    page = (tmp_path / "report.html").read_text()
    assert "largely decides these estimates for the typical person: intercept." in page


def test_conditions_are_reported_in_natural_units_and_in_words(tmp_path):
    model = bw.model("LILO", formulas={"gamma": "~ treatment"}, rounding=False)
    design = estimation_design(12).assign(treatment=np.resize(["control", "treated"], 132))
    truth = {"gamma": 0.6, "intercept": 0.0, "motor": 0.02, "gamma:treatment[T.treated]": 0.4}
    fits = {"LILO": bw.fit(bw.simulate(model, design, subjects=3, parameters=truth), model, method="map")}
    write_analysis(tmp_path, fits, {"comparison": bw.compare(fits, criteria=["aicc"])})

    table = pd.read_csv(tmp_path / "tables/LILO_conditions.csv", index_col=["quantity", "level"])
    control, treated = 0.6 * np.exp([-0.2, 0.2])
    assert_allclose(table.loc["gamma", "estimate"], [control, treated], atol=0.04)
    assert_allclose(table.loc[("gamma", "treated"), "difference"], treated - control, atol=0.04)
    assert table.loc[("weight of 0.1", "treated"), "difference_upper"] < 0
    assert "motor" not in table.index
    assert "treatment = treated" in (tmp_path / "tables/LILO_conditions.tex").read_text()

    page = (tmp_path / "report.html").read_text()
    assert "[T." not in re.sub('src="data:.*?"', "", page)
    assert "effect of treatment = treated on gamma, on the log scale" in page
    assert "gamma is higher than with treatment = control, by 0.2" in page
    assert re.search(r"Small probabilities are overweighted, by 0.1\d at p = 0.1, and large ones underweighted", page)
    assert len(re.findall("<h3>(.*?)</h3>", page)) == 2  # LILO has no encoding or prior to ask about.
    assert "decoder" not in page
