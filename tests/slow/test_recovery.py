"""Recovery from known truth. Each test prints what it measured: run with -s to see it."""

import numpy as np
import oracle
import pandas as pd
import pytest

import bayesweight as bw

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("task", "names"), [("pricing", ["alpha"]), ("choice", ["alpha_gain", "alpha_loss", "loss_aversion"])]
)
def test_utility_parameters(task, names):
    found = bw.recover(
        None, "FreeP+FreeE", task=task, subjects=40, trials=300 if task == "pricing" else 600, spread=0.6
    )
    correlations = found.parameters.loc["FreeP+FreeE"].loc[names, "correlation"]
    print(task, correlations.round(2).to_dict())
    assert (correlations >= 0.8).all()


@pytest.mark.parametrize(
    ("encoding", "least", "most"), [(bw.UniformE(), 0.8, 1.3), (bw.BoundedLOE(), 2.8, 4.5)], ids=str
)
def test_the_encoding_is_told_from_a_bimodal_prior(encoding, least, most):
    trials = bw.simulate_adaptation(20, encoding=encoding)
    fit, p = bw.fit(trials, "FreeP+FreeE"), (np.arange(200) + 0.5) / 200
    overlap = np.minimum(fit.curves(p).prior, trials.truth.curves(p).prior).mean("p")
    index = fit.summary()["u_index"].median()
    print(
        f"{encoding}: median U index {index:.2f}; "
        f"overlap median {float(overlap.median()):.3f}, least {float(overlap.min()):.3f}"
    )
    assert least <= index <= most
    assert overlap.median() >= 0.85


@pytest.mark.parametrize("changed", ["prior", "resources"])
def test_a_contrast_finds_what_changed_and_nothing_else(changed):
    rng, frames, u_shape = np.random.default_rng(0), [], oracle.log_odds_resources(0.05)
    after = (oracle.bimodal, u_shape) if changed == "prior" else (oracle.central, oracle.log_odds_resources(0.5))
    for subject, sigma in enumerate(rng.uniform(0.05, 0.07, 12)):
        for block, parts in {"before": (oracle.central, u_shape), "after": after}.items():
            p = np.tile(np.arange(2, 99, 4) / 100, 10)
            responses = oracle.Observer(*parts, sigma).respond(p, rng)
            frames.append(pd.DataFrame({"subject": subject, "block": block, "p": p, "response": responses}))
    formulas = {"prior": "~ block", "encoding": "~ block"}
    fit = bw.fit(bw.read_trials(pd.concat(frames)), "FreeP+FreeE", pooling="partial", formulas=formulas)
    found = {
        name: fit.contrast(name, {"block": "after"}, {"block": "before"}) for name in ("prior", "resources", "u_index")
    }
    index = found["u_index"]
    print(
        f"{changed} changed:",
        {name: bool(c.differs) for name, c in found.items()},
        [round(float(index[k]), 2) for k in ("difference", "lower", "upper")],
    )
    assert {name for name in ("prior", "resources") if found[name].differs} == {changed}
    assert bool(index.differs) == (changed == "resources")
