"""Whether plans deliver, over many simulated people and studies."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from helpers import gambles_against_sure, study_count
from scipy import stats

import bayesweight as bw
from bayesweight.planning.candidates import Candidates

pytestmark = pytest.mark.slow
CANDIDATES = gambles_against_sure(500)


def errors_in_gamma(model, about):
    """People are drawn from the priors, and each has an answer ready for every candidate."""
    people, rng = bw.simulate(model, CANDIDATES, subjects=200, spread=1), np.random.default_rng(0)
    answers, truth = people.frame["chose_b"].to_numpy().reshape(200, -1), people.truth.summary()["gamma_gain"]
    fresh = bw.Adaptive(CANDIDATES, model, about=about)
    chosen, errors, held = bw.choose_stimuli(CANDIDATES, model, trials=25, about=about).index, {}, {}
    for kind in ("adaptive", "chosen", "random"):
        frames = []
        for label, ready in zip(people.subjects, answers):
            rows = chosen if kind == "chosen" else rng.permutation(500)[:25]
            if kind == "adaptive":
                live, rows = deepcopy(fresh), []
                for _ in range(25):
                    row = live.next()
                    live.update(row, ready[row.name])
                    rows.append(row.name)
            frames.append(CANDIDATES.loc[rows].assign(subject=label, chose_b=ready[rows]))
        summary = bw.fit(pd.concat(frames), model, draws=250).summary()
        middle, lower, upper = summary[["gamma_gain", "gamma_gain_lower", "gamma_gain_upper"]].to_numpy().T
        errors[kind], held[kind] = np.sqrt(np.mean(np.log(middle / truth) ** 2)), np.mean(truth.between(lower, upper))
    print(model, about, "rms error in log gamma", errors, "held", held)
    assert 0.85 <= held["adaptive"] <= 0.95 and errors["chosen"] < errors["random"]
    return errors["adaptive"] / errors["random"]


def test_adaptive_trials_nearly_halve_the_error_for_consistent_choosers():
    assert errors_in_gamma(bw.model("Prelec", parameters={"sensitivity": 20, "lapse": 0.02}), "gamma") <= 0.55


def test_adaptive_trials_help_the_noisy_choosers_that_the_priors_allow():
    assert errors_in_gamma(bw.model("Prelec"), None) < 1


def test_chosen_stimuli_narrow_the_u_index():
    even = pd.DataFrame({"p": np.arange(1, 100) / 100})
    chosen, widths = bw.choose_stimuli(even, "FreeP+FreeE", trials=198, about="u_index"), []
    for design in (chosen, pd.concat([even, even])):
        found = bw.fit(bw.simulate("FreeP+FreeE", design, subjects=24, spread=1), "FreeP+FreeE").summary()
        widths.append(np.log(found["u_index_upper"] / found["u_index_lower"]).mean())
    print("widths in logs", widths, np.histogram(chosen["p"], [0, 0.055, 0.105, 0.295, 0.705, 0.895, 0.945, 1])[0])
    assert widths[0] < widths[1]


@pytest.mark.parametrize("rival", ["Linear", "LILO"])
def test_chosen_stimuli_tell_models_apart(rival):
    models, rng = ["Prelec", rival], np.random.default_rng(0)
    chances = []
    for name in models:
        candidates = Candidates.of(CANDIDATES, name, None, None)
        chances.append(candidates.chances(candidates.draws(20_000, rng)).T)

    def share_won(rows):
        """By the true model's marginal likelihood, over draws from the priors other than the simulated people."""
        wins = []
        for true, own in enumerate(chances):
            answers = rng.random((2000, len(rows))) < own[rows, :2000].T
            others = [each[rows, 2000:] for each in chances]
            evidence = [np.exp(answers @ np.log(each) + ~answers @ np.log1p(-each)).mean(axis=1) for each in others]
            wins.append(np.argmax(evidence, axis=0) == true)
        return np.mean(wins)

    chosen = share_won(bw.choose_stimuli(CANDIDATES, models, trials=40).index)
    random = np.mean([share_won(rng.permutation(500)[:40]) for _ in range(5)])
    print(rival, "share of people whose model wins: chosen", chosen, "random", random)
    assert chosen > random


@pytest.mark.parametrize("effect", [0.0, 0.1])
def test_power_is_that_of_a_t_test_where_people_are_measured_well(effect):
    design = pd.DataFrame({"p": [0.1, 0.2, 0.8, 0.9] * 10, "cond": np.repeat(["a", "b"], 20)})
    fixed = {"intercept": 0, "guess": 0.001}
    model = bw.model("LILO", formulas={"gamma": "~ cond"}, rounding=False, parameters=fixed)
    truths = {"gamma:cond[T.b]": effect, "gamma:cond[T.b]_spread": 0.2, "motor": 0.01, "motor_spread": 0.3}
    found = bw.power(
        design, model, ("gamma", {"cond": "b"}, {"cond": "a"}), subjects=20, studies=study_count(100), parameters=truths
    )
    critical, shifted = stats.t.ppf(0.95, 19), stats.nct(19, effect / 0.2 * np.sqrt(20))
    print(found, expected := shifted.sf(critical) + shifted.cdf(-critical))
    assert found["power_lower"].item() < expected < found["power_upper"].item()
