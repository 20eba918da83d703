"""Recovery from known truth. Each test prints what it measured: run with -s to see it."""

import numpy as np
import oracle
import pandas as pd
import pytest

import bayesweight as bw

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("task", "model", "least"),
    [
        ("pricing", "FreeP+FreeE", {"alpha": 0.8}),
        ("choice", "Tversky-Kahneman", {"alpha_gain": 0.8, "alpha_loss": 0.8, "loss_aversion": 0.8}),
        # Free weighting functions for gains and losses absorb some of the loss aversion.
        ("choice", "FreeP+FreeE", {"alpha_gain": 0.8, "alpha_loss": 0.8, "loss_aversion": 0.7}),
    ],
)
def test_utility_parameters(task, model, least):
    found = bw.recover(
        None, model, task=task, subjects=40, trials=300 if task == "pricing" else 600, spread=0.6, method="map"
    )
    correlations = found.parameters.loc[model].loc[list(least), "correlation"]
    print(task, model, correlations.round(2).to_dict())
    assert (correlations >= pd.Series(least)).all()


@pytest.mark.parametrize(
    ("encoding", "least", "most"), [(bw.UniformE(), 0.8, 1.3), (bw.BoundedLOE(), 2.8, 4.5)], ids=str
)
def test_the_encoding_is_told_from_a_bimodal_prior(encoding, least, most):
    # The stimuli cover the scale. Bimodal ones alone leave its ends, and so the U index, undetermined.
    modes = {"prior_mean_1": 0.27, "prior_mean_2": 0.73, "prior_sd_1": 0.1, "prior_sd_2": 0.1, "sigma": 0.06}
    observer = bw.model(prior=bw.BimodalP(), encoding=encoding)
    trials = bw.simulate(observer, subjects=20, trials=740, parameters=modes, spread=0)
    fit, p = bw.fit(trials, "FreeP+FreeE", method="map"), (np.arange(200) + 0.5) / 200
    overlap = np.minimum(fit.curves(p).prior, trials.truth.curves(p).prior).mean("p")
    index = fit.summary()["u_index"].median()
    print(
        f"{encoding}: median U index {index:.2f}; "
        f"overlap median {float(overlap.median()):.3f}, least {float(overlap.min()):.3f}"
    )
    assert least <= index <= most
    assert overlap.median() >= 0.85


def test_bimodal_stimuli_give_the_prior_and_understate_the_u_index():
    trials, p = bw.simulate_adaptation(20), (np.arange(200) + 0.5) / 200
    fit = bw.fit(trials, "FreeP+FreeE", method="map")
    overlap = float(np.minimum(fit.curves(p).prior, trials.truth.curves(p).prior).mean("p").median())
    index, truth = fit.summary()["u_index"].median(), trials.truth.summary()["u_index"].median()
    print(f"median U index {index:.2f} (truth {truth:.2f}); overlap median {overlap:.3f}")
    assert overlap >= 0.85
    assert 1 < index < truth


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
    fit = bw.fit(bw.read_trials(pd.concat(frames)), "FreeP+FreeE", pooling="partial", formulas=formulas, method="map")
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
