"""Whether plans deliver, over many simulated people and studies."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from helpers import gambles_against_sure
from scipy import stats

import bayesweight as bw

pytestmark = pytest.mark.slow
CANDIDATES = gambles_against_sure(500)


def test_adaptive_and_chosen_trials_beat_random_ones():
    """People are drawn from the priors, and each has an answer ready for every candidate."""
    people, rng = bw.simulate("Prelec", CANDIDATES, subjects=200, spread=1), np.random.default_rng(0)
    answers, truth = people.frame["chose_b"].to_numpy().reshape(200, -1), people.truth.summary()["gamma_gain"]
    fresh, chosen = bw.Adaptive(CANDIDATES, "Prelec"), bw.choose_stimuli(CANDIDATES, "Prelec", trials=25).index
    errors, held = {}, {}
    for kind in ("adaptive", "chosen", "random"):
        found = []
        for own in answers:
            live, fixed = deepcopy(fresh), chosen if kind == "chosen" else rng.permutation(500)
            for trial in range(25):
                row = live.next() if kind == "adaptive" else CANDIDATES.loc[fixed[trial]]
                live.update(row, own[row.name])
            found.append(live.summary().iloc[0][["gamma_gain", "gamma_gain_lower", "gamma_gain_upper"]])
        middle, lower, upper = np.array(found, float).T
        errors[kind], held[kind] = np.sqrt(np.mean(np.log(middle / truth) ** 2)), np.mean(truth.between(lower, upper))
    print("rms error in log gamma", errors, "held", held)
    assert errors["adaptive"] <= 0.55 * errors["random"] and errors["chosen"] < errors["random"]
    assert 0.85 <= held["adaptive"] <= 0.95


def test_chosen_stimuli_narrow_the_u_index():
    even = pd.DataFrame({"p": np.arange(1, 100) / 100})
    chosen, widths = bw.choose_stimuli(even, "FreeP+FreeE", trials=198, about="u_index"), []
    for design in (chosen, pd.concat([even, even])):
        found = bw.fit(bw.simulate("FreeP+FreeE", design, subjects=24, spread=1), "FreeP+FreeE").summary()
        widths.append(np.log(found["u_index_upper"] / found["u_index_lower"]).mean())
    print("widths in logs", widths, np.histogram(chosen["p"], [0, 0.055, 0.105, 0.295, 0.705, 0.895, 0.945, 1])[0])
    assert widths[0] < widths[1]


def test_chosen_stimuli_tell_models_apart():
    models, right = ["Prelec", "LILO"], []
    for design in (bw.choose_stimuli(CANDIDATES, models, trials=60), CANDIDATES[:60]):
        chances = [bw.Adaptive(design, own)._beliefs._batches[0].chances for own in models]
        rng, wins = np.random.default_rng(0), []
        for true, own in enumerate(chances):
            answers = rng.random((1000, 60)) < own[:, :1000].T
            evidence = [
                np.exp(answers @ np.log(each[:, 1000:], dtype=float) + ~answers @ np.log1p(-each[:, 1000:])).mean(
                    axis=1
                )
                for each in chances
            ]
            wins.append(np.argmax(evidence, axis=0) == true)
        right.append(np.mean(wins))
    print("share of people whose model wins: chosen, random", right)
    assert right[0] > right[1]


@pytest.mark.parametrize("effect", [0.0, 0.1])
def test_power_is_that_of_a_t_test_where_people_are_measured_well(effect):
    design = pd.DataFrame({"p": [0.1, 0.2, 0.8, 0.9] * 10, "cond": np.repeat(["a", "b"], 20)})
    fixed = {"intercept": 0, "motor": 0.01, "guess": 0.001}
    model = bw.model("LILO", formulas={"gamma": "~ cond"}, rounding=False, parameters=fixed)
    truths = {"gamma:cond[T.b]": effect, "gamma:cond[T.b]_spread": 0.2}
    found = bw.power(
        design, model, ("gamma", {"cond": "b"}, {"cond": "a"}), subjects=20, studies=200, parameters=truths
    )
    critical, shifted = stats.t.ppf(0.95, 19), stats.nct(19, effect / 0.2 * np.sqrt(20))
    print(found, expected := shifted.sf(critical) + shifted.cdf(-critical))
    assert found["power_lower"].item() < expected < found["power_upper"].item()
