"""Pooled choices by the default method, on real studies and on simulated ones. Run with -s to see the figures."""

import numpy as np
import pandas as pd
import pytest
from common import fold_of_problems, group_study, kable, vives

import bayesweight as bw
from bayesweight.evaluation.findings import rule
from bayesweight.inference.targets import PooledTarget

pytestmark = pytest.mark.slow
FREE = "FreeP+FreeE"
STUDIES = 20
LINEAR = {"gamma": 1.0, "intercept": 0.0}
NULLS = {
    "contrast": ({"choice_rule": "contrast"}, {}),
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


def test_cpc15s_five_folds_agree_on_the_u_index_and_beat_a_coin(real_data, monkeypatch):
    """To converge would take hours. Chains that are cut short cover less ground, which makes agreement harder."""
    monkeypatch.setattr(PooledTarget, "budget", lambda target, passed: 80)
    trials, found = group_study("cpc15"), []
    for fold in range(5):
        held = fold_of_problems(trials) == fold
        fit = bw.fit(trials.subset(~held), FREE, pooling="partial")
        group = fit.summary(level="group").iloc[0].filter(regex="^(u_index|r_hat)").to_dict()
        found.append(group | {"nats": -fit.log_likelihood(trials.subset(held)).mean()})
        print(fold, found[-1], flush=True)
    table = pd.DataFrame(found)
    assert table["nats"].max() < np.log(2)
    assert table["u_index_lower"].max() < table["u_index_upper"].min()


def simulated(design, seed, truth, **options):
    parameters = truth | {"problem_sd": 0.3}
    return bw.simulate(bw.model("LILO", **options), design, parameters=parameters, spread=0.4, seed=seed)


def is_supported(fit, claim):
    found = bw.findings(fit, claims=[claim]).iloc[0]
    print(claim, *found[["verdict", "failed", "evidence"]], sep=" | ", flush=True)
    return found["verdict"] == "supported"


@pytest.mark.parametrize(("model", "claim"), [("LILO", "distortion"), (FREE, "u_shaped_encoding")])
@pytest.mark.parametrize("null", NULLS)
def test_nothing_is_found_in_linear_choosers(real_data, monkeypatch, null, model, claim):
    """By MAP with its checks waived, for speed. Its intervals are narrower than the default's, so more gets through."""
    monkeypatch.setattr(rule, "failed_checks", lambda result: None)
    (options, truth), design = NULLS[null], vives()
    design = design.subset(subjects=design.subjects[::3])
    studies = (simulated(design, seed, LINEAR | truth, **options) for seed in range(STUDIES))
    supported = sum(is_supported(bw.fit(own, model, pooling="partial", method="map"), claim) for own in studies)
    print(null, claim, "is supported in", supported)
    assert supported <= 2


@pytest.fixture(scope="module")
def inverse_s(real_data):
    """For each study, whether a distortion is supported, and whether the group's intervals hold the truth."""
    truth, supported, held = LINEAR | {"gamma": 0.6}, [], []
    names = {f"{name}_{domain}": truth[name] for name in LINEAR for domain in ("gain", "loss")}
    for seed in range(STUDIES):
        fit = bw.fit(simulated(vives(), seed, truth), "LILO", pooling="partial", draws=250, seed=seed)
        group = fit.summary(level="group").iloc[0]
        held.append([group[f"{name}_lower"] <= value <= group[f"{name}_upper"] for name, value in names.items()])
        print(seed, "holds the truth", held[-1])
        supported.append(is_supported(fit, "distortion"))
    print("supported in", sum(supported), "; coverage", np.mean(held, axis=0), np.mean(held))
    return supported, held


@pytest.mark.xfail(reason="On Vives's problems, linear weights with heuristics predict nearly as well as an inverse S.")
def test_an_inverse_s_is_found(inverse_s):
    supported, _ = inverse_s
    assert sum(supported) >= 18


def test_intervals_on_an_inverse_s_hold_the_truth(inverse_s):
    _, held = inverse_s
    assert np.mean(held) >= 0.8
