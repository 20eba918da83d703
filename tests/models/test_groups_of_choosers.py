"""Pooled choices by the default method, on real studies and on simulated ones. Run with -s to see the figures."""

from itertools import cycle

import pytest
from common import fold_of_problems, group_study, kable, vives
from helpers import study_count

import bayesweight as bw
from bayesweight.evaluation.findings.claims import UShape
from bayesweight.results.fits import estimate_of

pytestmark = pytest.mark.slow
FREE = "FreeP+FreeE"
GROUPS = study_count(8)
STUDIES = study_count(1)
LINEAR = {"gamma": 1.0, "intercept": 0.0}
NULLS = {  # The first is the most like a distortion.
    "equal_weights": ({"heuristics": ["equal_weights"]}, {"equal_weights": 2.0}),
    "contrast": ({"choice_rule": "contrast"}, {}),
    "relative": ({"choice_rule": "relative"}, {}),
    "plain": ({"choice_rule": "plain"}, {}),
}


def test_the_free_observer_converges(real_data):
    """benchmarks/choices.py fits the three slower studies in the same way."""
    trials = group_study("vives")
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
    assert sum(u_interval_is_above_1(trials, pooling) for trials in groups) <= 0.15 * GROUPS


@pytest.mark.parametrize("pooling", ["none", "partial"])
def test_sharp_choosers_with_a_u_shaped_encoding_show_it(pooling):
    truth = {"sensitivity": 100, "sigma": 0.08, "beta_1": 0.02, "beta_2": 0.02}
    trials = bw.simulate("GaussianP+BoundedLOE", task="choice", subjects=8, trials=1000, parameters=truth, spread=0.2)
    assert u_interval_is_above_1(trials, pooling)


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
