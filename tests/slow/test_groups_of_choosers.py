"""Pooled choices by the default method, on real studies and on simulated ones. Run with -s to see the figures."""

import numpy as np
import pytest
from common import vives

import bayesweight as bw

pytestmark = pytest.mark.slow
FREE = "FreeP+FreeE"
STUDIES = 20
LINEAR = {"gamma": 1.0, "intercept": 0.0}
NULLS = {
    "contrast": ({}, {}),
    "relative": ({"choice_rule": "relative"}, {}),
    "plain": ({"choice_rule": "plain"}, {}),
    "equal_weights": ({"heuristics": ["equal_weights"]}, {"equal_weights": 2.0}),
}


def judged(seed, truth, **options):
    """A third of Vives's people, simulated on their problems and fitted by the default LILO."""
    design = vives()
    design = design.subset(subjects=design.subjects[::3])
    trials = bw.simulate(
        bw.model("LILO", **options), design, parameters=truth | {"problem_sd": 0.3}, spread=0.4, seed=seed
    )
    fit = bw.fit(trials, "LILO", pooling="partial", draws=250, seed=seed)
    group, found = fit.summary(level="group").iloc[0], bw.findings(fit, claims=["distortion"]).iloc[0]
    names = {f"{name}_{domain}": truth[name] for name in LINEAR for domain in ("gain", "loss")}
    held = [bool(group[f"{name}_lower"] <= value <= group[f"{name}_upper"]) for name, value in names.items()]
    print(seed, options, truth, held, group["status"], found["verdict"], found["evidence"], flush=True)
    return found["verdict"] == "supported", held


@pytest.mark.parametrize("null", NULLS)
def test_linear_choosers_are_not_said_to_distort(real_data, null):
    options, truth = NULLS[null]
    assert sum(judged(seed, LINEAR | truth, **options)[0] for seed in range(STUDIES)) <= 2


def test_an_inverse_s_is_found_and_its_intervals_hold_the_truth(real_data):
    supported, held = zip(*(judged(seed, LINEAR | {"gamma": 0.6}) for seed in range(STUDIES)))
    assert sum(supported) >= 18
    assert np.mean(held) >= 0.8
