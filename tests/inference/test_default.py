"""The default method on simulated studies whose truth is known. Run with -s to see the figures."""

import numpy as np
import pandas as pd
import pytest
from helpers import estimation_design

import bayesweight as bw

pytestmark = pytest.mark.slow
MODEL = "FreeP+FreeE"
NOISY = {"motor": 0.07, "sigma": 0.03}
CORNERS = {
    "motor noise": (400, NOISY),
    "few trials": (40, NOISY),
    "much guessing": (400, {"guess": 0.3}),
    "heavy rounding": (400, {"round_to_0.1": 0.7, "round_to_0.05": 0.7, "round_to_half": 0.5}),
    "little noise": (400, {"motor": 0.005, "sigma": 0.015}),
}


@pytest.mark.parametrize("corner", CORNERS)
def test_intervals_hold_the_truth(corner, request):
    if corner == "few trials":
        request.applymarker(pytest.mark.xfail(reason="40 trials leave the U index near its prior's centre of 1."))
    count, truth = CORNERS[corner]
    trials = bw.simulate("GaussianP+BoundedLOE", subjects=20, trials=count, spread=0, parameters=truth, seed=1)
    true, held = trials.truth.summary(), {}
    for method in ("map", "auto"):
        found = bw.fit(trials, MODEL, method=method).summary()
        names = ("u_index", "sigma", "motor")
        held = {name: int(true[name].between(found[f"{name}_lower"], found[f"{name}_upper"]).sum()) for name in names}
        print(
            corner, method, held, f"U index {found['u_index'].median():.2f}", found["status"].value_counts().to_dict()
        )
    assert min(held.values()) >= 14


@pytest.mark.parametrize("corner", ["motor noise", "much guessing", "little noise"])
def test_a_hierarchys_intervals_hold_the_truth(corner):
    count, truth = CORNERS[corner]
    truth = truth | {f"{name}_spread": 0.3 for name in truth}
    trials = bw.simulate("GaussianP+BoundedLOE", subjects=12, trials=count, spread=0.4, parameters=truth, seed=1)
    true, found = trials.truth.summary(), bw.fit(trials, MODEL, pooling="partial").summary()
    names = ("u_index", "sigma", "motor")
    held = {name: int(true[name].between(found[f"{name}_lower"], found[f"{name}_upper"]).sum()) for name in names}
    print(corner, held, found["status"].value_counts().to_dict())
    assert min(held.values()) >= 9


@pytest.mark.parametrize("task", ["estimation", "pricing", "choice"])
def test_bands_cover_truths_from_the_prior(task):
    standard = bw.simulate("Linear", task=task, subjects=1, trials=60).frame.drop(columns="subject")
    trials = bw.simulate(MODEL, estimation_design(20) if task == "estimation" else standard, subjects=100, spread=1)
    fit = bw.fit(trials, MODEL)
    truth, found = trials.truth.curves(decompose=False), fit.curves(interval=0.9, decompose=False)
    coverage = {
        name: round(
            float(((found[f"{name}_lower"] <= truth[name]) & (truth[name] <= found[f"{name}_upper"])).mean()), 3
        )
        for name in ("resources", "prior", "weight")
    }
    print(task, coverage, fit.summary()["status"].value_counts().to_dict())
    true, summary = trials.truth.summary(), fit.summary()
    ends = {name: (true[name] < summary[f"{name}_lower"], true[name] > summary[f"{name}_upper"]) for name in true}
    print("truths below and above the interval:", {name: (int(a.sum()), int(b.sum())) for name, (a, b) in ends.items()})
    assert all(0.86 <= share <= 0.94 for share in coverage.values())


@pytest.mark.parametrize("between", [False, True], ids=["within", "between"])
def test_null_studies_seldom_show_a_contrast(between):
    """People differ, and the conditions do not."""
    model, found = bw.model("LILO", rounding=False, formulas={"gamma": "~ block", "intercept": "~ block"}), []
    for seed in range(40):
        frame = bw.simulate(bw.model("LILO", rounding=False), estimation_design(6), subjects=10, seed=seed).frame
        frame["block"] = np.where((pd.factorize(frame["subject"])[0] if between else frame.index // 33) % 2, "b", "a")
        fit = bw.fit(frame, model, pooling="partial", seed=seed)
        found.append([bool(fit.contrast(name, {"block": "b"}, {"block": "a"}).differs) for name in ("gamma", "weight")])
    print("between" if between else "within", "gamma and weight differ in", np.sum(found, axis=0), "of 40")
    assert np.sum(found, axis=0).max() <= 8


def test_svi_does_not_call_a_wrong_answer_ok():
    trials = bw.simulate("GaussianP+BoundedLOE", subjects=20, trials=400, spread=0, parameters=NOISY, seed=1)
    found = bw.fit(trials.subset(subjects=["sim01", "sim04"]), MODEL, method="svi").summary()
    assert (found["sigma_lower"] > NOISY["sigma"]).all()
    assert (found["status"] == "approximate").all()
