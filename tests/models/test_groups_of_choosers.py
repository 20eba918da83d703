"""Pooled choices by the default method, on real studies and on simulated ones. Run with -s to see the figures."""

from itertools import cycle

import numpy as np
import pandas as pd
import pytest
from common import fold_of_problems, group_study, kable, vives
from helpers import study_count

import bayesweight as bw
from bayesweight.evaluation.findings.claims import UShape
from bayesweight.results.fits import estimate_of

pytestmark = pytest.mark.slow
FREE = "FreeP+FreeE"
GROUPS = 20
STUDIES = study_count(4)
LINEAR = {"gamma": 1.0, "intercept": 0.0}
NULLS = {
    "contrast": ({"choice_rule": "contrast"}, {}),
    "relative": ({"choice_rule": "relative"}, {}),
    "plain": ({"choice_rule": "plain"}, {}),
    "equal_weights": ({"heuristics": ["equal_weights"]}, {"equal_weights": 2.0}),
}


@pytest.mark.parametrize("study", ["vives", "cpc18"])
def test_the_free_observer_converges(real_data, study):
    """benchmarks/choices.py fits the two slower studies in the same way."""
    trials = group_study(study)
    fit = bw.fit(trials.subset(fold_of_problems(trials) > 0), FREE, pooling="partial")
    assert fit.summary(level="group")["status"].item() == "ok"


def test_problem_effects_leave_kables_gamma_where_it_is(real_data):
    fits = [bw.fit(kable(), "LILO", pooling="partial", problem_effects=effects) for effects in (True, False)]
    with_effects, without = (fit.summary(level="group")["gamma_gain"].item() for fit in fits)
    print(f"gamma {with_effects:.2f} with problem effects, {without:.2f} without")
    assert with_effects == pytest.approx(without, rel=0.25)


def u_interval_is_above_1(trials, pooling):
    size = UShape().size(estimate_of(bw.fit(trials, FREE, pooling=pooling, draws=250)))
    print(size.words, flush=True)
    return size.sure and size.sign > 0


@pytest.mark.parametrize("pooling", ["none", "partial"])
def test_linear_choosers_show_no_u_shape(pooling):
    design = bw.simulate("Linear", task="choice", subjects=1, trials=128).frame.drop(columns="subject")
    groups = (bw.simulate("Linear", design, subjects=8, seed=seed) for seed in range(GROUPS))
    assert sum(u_interval_is_above_1(trials, pooling) for trials in groups) <= 3


@pytest.mark.parametrize("pooling", ["none", "partial"])
def test_sharp_choosers_with_a_u_shaped_encoding_show_it(pooling):
    truth = {"sensitivity": 100, "sigma": 0.08, "beta_1": 0.02, "beta_2": 0.02}
    trials = bw.simulate("GaussianP+BoundedLOE", task="choice", subjects=8, trials=1000, parameters=truth, spread=0.2)
    assert u_interval_is_above_1(trials, pooling)


def test_cpc15s_folds_agree_on_the_u_index_and_beat_a_coin(real_data):
    """By the quick approximation, whose narrower intervals make agreement harder."""
    trials, found = group_study("cpc15"), []
    for fold in range(3):
        held = fold_of_problems(trials) == fold
        fit = bw.fit(trials.subset(~held), FREE, pooling="partial", method="map")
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
def test_nothing_is_found_in_linear_choosers(real_data, model, claim):
    """The studies take turns at each way of choosing."""
    design = vives()
    design = design.subset(subjects=design.subjects[::3])
    supported = 0
    for seed, (options, truth) in zip(range(STUDIES), cycle(NULLS.values())):
        trials = simulated(design, seed, LINEAR | truth, **options)
        supported += is_supported(bw.fit(trials, model, pooling="partial", draws=250), claim)
    print(claim, "is supported in", supported)
    assert supported <= 0.1 * STUDIES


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
    assert np.mean(supported) >= 0.9


def test_intervals_on_an_inverse_s_hold_the_truth(inverse_s):
    _, held = inverse_s
    assert np.mean(held) >= 0.8
