"""Pricing and choice, on simulated studies and on real ones. Run with -s to see the figures."""

import time

import numpy as np
import pandas as pd
import pytest
from common import every_fifth, fifth_of_problems, kable

import bayesweight as bw
from bayesweight import seeds

pytestmark = pytest.mark.slow
FREE = "FreeP+FreeE"


def scored(trials, held, model, **options):
    began = time.perf_counter()
    fit = bw.fit(trials.subset(~held), model, pooling="partial", method="map", draws=200, **options)
    nll, group = -fit.log_likelihood(trials.subset(held)).mean(), fit.summary(level="group")
    shown = group.filter(regex="^u_index|problem_sd$|^sensitivity$|^sigma$|converged").iloc[0].to_dict()
    print(f"\n{fit.model}: {nll:.4f} nats a trial; {shown}; {time.perf_counter() - began:.0f} s", flush=True)
    return nll, fit


def held_out(trials, held, model, **options):
    return scored(trials, held, model, **options)[0]


@pytest.mark.parametrize("weight", ["sampled", "mean"])
def test_kable_held_out(real_data, weight):
    trials = kable()
    assert held_out(trials, every_fifth(trials), FREE, choice_weight=weight) <= (0.295 if weight == "sampled" else 0.31)


def test_cpc15_held_out(real_data):
    trials = bw.read_trials(real_data / "cpc15")
    assert held_out(trials, fifth_of_problems(trials), FREE) <= 0.62


def test_cpc15_prefers_the_sampled_weight(real_data):
    trials = bw.read_trials(real_data / "cpc15")
    trials = trials.subset(subjects=trials.subjects[::4])
    held = fifth_of_problems(trials)
    assert held_out(trials, held, FREE) < held_out(trials, held, FREE, choice_weight="mean")


def test_linear_choosers_with_problem_effects(real_data):
    design = bw.read_trials(real_data / "cpc15")
    design, truth, held = design.subset(subjects=design.subjects[::5]), {"gamma": 1.0, "intercept": 0.0}, []
    for seed in range(20):
        trials = bw.simulate("LILO", design, parameters=truth | {"problem_sd": 0.6}, spread=0.3, seed=seed)
        fit = bw.fit(trials, "LILO", pooling="partial", draws=250, seed=seed)
        group = fit.summary(level="group").iloc[0]
        names = {f"{name}_{domain}": value for name, value in truth.items() for domain in ("gain", "loss")}
        held.append([group[f"{name}_lower"] <= value <= group[f"{name}_upper"] for name, value in names.items()])
        print(seed, held[-1], group["status"], f"{group['problem_sd']:.2f}", flush=True)
    print("coverage", np.mean(held, axis=0), np.mean(held))
    assert np.mean(held) >= 0.8


def test_sampled_choices_tell_encoders_apart(real_data):
    design, found = kable(), {}
    for encoding in ("UniformE", "BoundedLOE"):
        trials = bw.simulate(
            f"GaussianP+{encoding}", design, parameters={"sensitivity": 200, "sigma": 0.08}, spread=0.3
        )
        found[encoding] = bw.fit(trials, FREE, pooling="partial", method="map").summary(level="group").iloc[0]
        print(encoding, trials.truth.summary()["u_index"].median(), found[encoding].filter(like="u_index").to_dict())
    assert found["UniformE"]["u_index_upper"] < found["BoundedLOE"]["u_index_lower"]
    assert found["UniformE"]["u_index_lower"] < 1 < found["UniformE"]["u_index_upper"]


@pytest.mark.parametrize("model", ["Tversky-Kahneman", FREE])
@pytest.mark.parametrize("scale", [np.log, np.positive], ids=["log", "plain"])
def test_loss_aversion_recovers_at_the_typical_stake(model, scale):
    rng, count = np.random.default_rng(0), 300
    gain, loss, kind = *rng.integers(20, 101, (2, count)), np.arange(count) % 3
    high, low = np.where(kind == 1, 0, gain), np.where(kind == 0, 0, -loss)
    p = rng.choice([0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9], count)
    sure = np.round(low + (high - low) * np.clip(p + rng.normal(0, 0.2, count), 0.05, 0.95))
    design = pd.DataFrame({"a_high": sure, "a_p": 1, "a_low": sure, "b_high": high, "b_p": p, "b_low": low})
    # People who differ at a stake of 1, and in their exponents, differ far more at these stakes than the prior expects.
    people = bw.model(model, parameters={"loss_aversion": f"LogNormal({np.log(1.3)}, 0.6)"})
    trials = bw.simulate(people, design, subjects=40, seed=int(seeds.stream(0, "recover", model).integers(2**31)))
    summaries = {"truth": trials.truth.summary(), "estimate": bw.fit(trials, model, method="map").summary()}
    values = pd.DataFrame({name: own["loss_aversion_typical"] for name, own in summaries.items()})
    found = scale(values[["truth", "estimate"]]).corr().iloc[0, 1]
    print(
        f"{model}, {scale.__name__}: {found:.2f}, with truths from {values.truth.min():.2g} to {values.truth.max():.2g}"
    )
    assert found >= 0.85
