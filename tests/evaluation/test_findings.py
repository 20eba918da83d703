import numpy as np
import pytest
from helpers import estimation_design

import bayesweight as bw
from bayesweight.evaluation.findings.claims import UShape
from bayesweight.evaluation.findings.contest import Margin
from bayesweight.evaluation.findings.settings import Settings
from bayesweight.results.fits import estimate_of

ROWS = ["distortion", "u_shaped_encoding", "non_uniform_prior", "prior_matches_encoding"]
MODEL = bw.model("LILO", rounding=False, formulas={"intercept": "~ block"})


def study(gamma, effect):
    design = estimation_design(12).assign(block=np.resize([0, 1], 132))
    truth = {"gamma": gamma, "intercept": 0.0, "intercept:block": effect}
    return bw.fit(bw.simulate(MODEL, design, subjects=6, parameters=truth, spread=0.2), MODEL)


@pytest.mark.slow
def test_a_distortion_and_an_effect_are_supported_where_they_are_there_and_nowhere_else():
    there, absent = bw.findings(study(0.6, 0.4)), bw.findings(study(1.0, 0.0))
    assert list(there.index) == [*ROWS, "intercept:block"]
    assert there["verdict"].tolist() == ["supported", *["undecided"] * 3, "supported"]
    assert "beats its best rival, Linear" in there.loc["distortion", "evidence"]
    assert "no encoding or prior" in there.loc["u_shaped_encoding", "evidence"]
    assert "supported" not in absent["verdict"].tolist()


def test_nothing_is_supported_without_rivals_checks_or_a_design(free):
    quick = bw.findings(free, refit=False)
    assert set(quick["verdict"]) == {"undecided"} and set(quick["failed"]) <= {"checks", "not run"}
    middling = bw.fit(
        free.trials.subset(free.trials.frame["p"].between(0.1, 0.9).to_numpy()), "FreeP+FreeE", method="map"
    )
    found = bw.findings(middling, claims=["u_shaped_encoding"]).iloc[0]
    assert found["failed"] == "design" and "0.05 or less" in found["evidence"]
    pooled = bw.fit(free.trials, "LILO", method="map", pooling="partial")
    assert bw.findings(pooled).loc["distortion", "failed"] == "checks"


def test_rivals_get_the_setting_that_argues_the_claim(free):
    class DriftWins:
        def margin(self, one, other, most_folds):
            return Margin(100.0 * bool(one.study.model.drift), 1.0, 100)

    rivals = UShape().rivals(Settings(estimate_of(free).study, DriftWins()))
    assert all(rival.study.model.drift for rival in rivals)
    assert {rival.study.model.report_noise for rival in rivals} == {"constant", "both"}
    assert {rival.study.model.decoder for rival in rivals} == {"mean", "median", "mode"}
