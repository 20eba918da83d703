"""Findings, drift and joint fits on studies whose truth is known, and on real data. Run with -s for the figures."""

import time

import numpy as np
import pytest
from common import every_fifth, in_order, zhang
from helpers import estimation_design, study_count

import bayesweight as bw

pytestmark = pytest.mark.slow
FREE, U = "FreeP+FreeE", "u_shaped_encoding"
STUDIES = study_count(3)


def estimates(model, seed, subjects=8, **truth):
    design = estimation_design(46)[:500].assign(trial=np.arange(500))
    return bw.simulate(model, design, subjects=subjects, parameters=truth, spread=0.3, seed=seed)


UNIFORM = "GaussianP+UniformE"
KINDS = {
    "plain": lambda seed: estimates(UNIFORM, seed),
    "noisy in log odds": lambda seed: estimates(bw.model(UNIFORM, report_noise="log_odds"), seed, motor_log_odds=0.3),
    "median decoders": lambda seed: estimates(bw.model(UNIFORM, decoder="median"), seed),
    "drifting": lambda seed: estimates(
        bw.model(UNIFORM, drift="trial"), seed, **{"sigma:trend(trial)": -1.2, "prior_mean:trend(trial)": 2.0}
    ),
    "linear choosers": lambda seed: bw.simulate("Linear", task="choice", subjects=8, trials=300, spread=0.3, seed=seed),
    "bounded log odds": lambda seed: estimates("GaussianP+BoundedLOE", seed),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_u_shape_is_supported_where_it_is_there(kind):
    verdicts = []
    for seed in range(STUDIES):
        began = time.perf_counter()
        found = bw.findings(bw.fit(KINDS[kind](seed), FREE, seed=seed), claims=[U]).loc[U]
        verdicts.append(found["verdict"])
        print(
            kind,
            seed,
            *found[["verdict", "failed", "evidence"]],
            f"{time.perf_counter() - began:.0f} s",
            sep=" | ",
            flush=True,
        )
    share = verdicts.count("supported") / STUDIES
    assert share >= 0.9 if kind == "bounded log odds" else share <= 0.1


def test_uniform_and_unmatched_priors_are_not_found_otherwise():
    found = bw.findings(bw.fit(estimates("UniformP+BoundedLOE", 0), FREE))
    print(found[["verdict", "evidence"]].to_string())
    assert found["verdict"].eq("supported").tolist() == [True, True, False, False]


def test_drift_predicts_real_estimates_better(real_data):
    trials = in_order(zhang("estimation", 0.01))
    held = every_fifth(trials)
    nll = -bw.fit(trials.subset(~held), FREE, drift="trial", method="map").log_likelihood(trials.subset(held)).sum()
    print(f"with drift: {nll:.0f} nats")
    assert nll <= 28_600


def test_a_joint_fit_narrows_the_u_index_in_pricing(real_data):
    prices = zhang("pricing")
    people = prices.subjects[::10]
    studies = {"dots": zhang("estimation", 0.01).subset(subjects=people), "gambles": prices.subset(subjects=people)}
    fits = bw.fit_jointly(studies, FREE, shared=["encoding"])["gambles"], bw.fit(studies["gambles"], FREE)
    joint, alone = (np.log(own["u_index_upper"] / own["u_index_lower"]) for own in (fit.summary() for fit in fits))
    print(
        f"the joint interval is {(joint / alone).median():.2f} as wide",
        [fit.summary()["status"].value_counts().to_dict() for fit in fits],
    )
    assert (joint / alone).median() <= 0.8


@pytest.mark.parametrize("same", [True, False], ids=["shared", "separate"])
def test_compare_tells_a_shared_encoding_from_separate_ones(same):
    truth = {"subjects": 6, "spread": 0}
    dots = bw.simulate("GaussianP+BoundedLOE", estimation_design(40), **truth)
    prices = bw.simulate(
        "GaussianP+BoundedLOE" if same else UNIFORM, task="pricing", trials=200, parameters={"ce_noise": 0.02}, **truth
    )
    joint = bw.fit_jointly({"dots": dots, "gambles": prices}, FREE, shared=["encoding"])
    apart = {"dots": bw.fit(dots, FREE), "gambles": bw.fit(prices, FREE)}
    gain = sum(bw.compare({"joint": joint[name], "apart": apart[name]}, by_subject="loo") for name in joint).sum() / -2
    print("shared" if same else "separate", f"joint minus apart: {gain['joint'] - gain['apart']:+.1f} nats")
    assert (gain["joint"] > gain["apart"]) == same
