"""Pooled choices by the default method, on real studies and on simulated ones. Run with -s to see the figures."""

import numpy as np
import pandas as pd
import pytest
from common import kable, vives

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


def pooled_summaries(name, people, **options):
    fit = bw.fit(kable(people), name, pooling="partial", **options)
    print(options, fit.summary(level="group").iloc[0].filter(regex="^(r_hat|ess_bulk|status)$").to_dict())
    return pd.concat([fit.summary(level=level, tidy=True) for level in ("group", "subject")]).reset_index()


def assert_alike(ours, reference):
    sds = (reference["upper"] - reference["lower"]) / 3.29
    shifts, widths = (
        (ours["estimate"] - reference["estimate"]).abs() / sds,
        (ours["upper"] - ours["lower"]) / 3.29 / sds,
    )
    print("shifts in sd", shifts.quantile([0.5, 0.95, 1]).round(2).tolist())
    print("widths", widths.quantile([0.05, 0.5, 0.95]).round(2).tolist())
    assert shifts.quantile(0.95) < 0.15 and shifts.max() < 0.3
    assert widths.median() == pytest.approx(1, abs=0.04)


def test_langevin_dynamics_agree_with_nuts(real_data):
    """They reject nothing, so this bounds their bias, on choices whose posterior is far from normal."""
    assert_alike(pooled_summaries("Prelec", 30, draws=2500), pooled_summaries("Prelec", 30, method="nuts"))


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
