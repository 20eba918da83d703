"""Choosing stimuli, adaptive trials and power. All people are simulated."""

import json

import jax.monitoring
import numpy as np
import pandas as pd
import pytest
from helpers import gambles_against_sure, prelec_chance
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import bayesweight as bw
from bayesweight.cli.commands import app
from bayesweight.execution import runtime
from bayesweight.planning.information import conditioned

CANDIDATES = gambles_against_sure(120)
FIXED = {"delta": 1.0, "alpha": 1.0, "sensitivity": 12.0}
GAMMA_ALONE = bw.model("Prelec", choice_rule="relative", lapses=False, parameters=FIXED)
GRID = pd.DataFrame({"p": np.arange(1, 20) / 20})


def played(live, trials, seed=0):
    rng = np.random.default_rng(seed)
    for _ in range(trials):
        live.update(row := live.next(), rng.random() < prelec_chance(row, 0.5))
    return live


def test_conditioning_is_that_of_a_normal():
    rows, taken = np.random.default_rng(0).standard_normal((2, 3, 5))
    after = conditioned(rows, taken)
    assert_allclose(after @ after.T, rows @ np.linalg.inv(np.eye(5) + taken.T @ taken) @ rows.T)


def test_the_best_stimulus_is_that_of_the_closed_form():
    """Under constant noise, an estimate's information about gamma is the squared slope of its weight."""
    truths = {"gamma": "LogNormal(-0.5, 0.01)", "intercept": 0, "motor": 0.02, "guess": 1e-6}
    chosen = bw.choose_stimuli(GRID, bw.model("LILO", rounding=False, parameters=truths), trials=2, repeat=False)
    odds = np.log(GRID["p"] / (1 - GRID["p"]))
    information = (odds / np.cosh(np.exp(-0.5) * odds / 2) ** 2) ** 2
    assert information[chosen.index].min() > 0.9 * information.max()


def test_choices_are_not_repeated_while_others_are_left():
    chosen = bw.choose_stimuli(CANDIDATES[:10].assign(picture="a.png"), "Prelec", trials=15)
    assert chosen[:10].index.is_unique and chosen[10:].index.is_unique and set(chosen["picture"]) == {"a.png"}


def test_models_are_told_apart_where_they_differ():
    sharp = {"motor": 0.02, "guess": 1e-6}
    models = [bw.model("LILO", parameters=sharp | {"gamma": 1, "intercept": own}) for own in (0, 0.2)]
    assert abs(bw.choose_stimuli(GRID, models, trials=3)["p"] - 0.5).max() < 0.16


def test_prices_tell_about_the_utility_through_unequal_outcomes():
    prices = pd.DataFrame({"p": [0.2, 0.5, 0.8] * 2, "high": 100, "low": [0] * 3 + [99] * 3})
    known_weights = bw.model("LILO", parameters={"gamma": 0.7, "intercept": 0})
    assert set(bw.choose_stimuli(prices, known_weights, trials=3, about="alpha")["low"]) == {0}


@pytest.mark.parametrize(
    ("candidates", "model", "about", "advice"),
    [
        (CANDIDATES.drop(columns="b_p"), "Prelec", None, "Add b_p"),
        (pd.DataFrame({"p": [0.2, 0.8], "high": 10}), "Prelec", None, "Add low"),
        (CANDIDATES, "Prelec", "gamma_loss", "Add some with losses"),
        (CANDIDATES, "Prelec", "loss_aversion", "Add some with a gain and a loss"),
        (CANDIDATES, "Prelec", "gama", "Valid: gamma_gain"),
        (CANDIDATES.assign(a_high=500, a_low=500), "Prelec", None, "dominates"),
        (GRID[3:-3], "FreeP+FreeE", "u_index", "0.05 or less"),
        (GRID[:1], "LILO", "gamma", "other probabilities"),
    ],
)
def test_candidates_that_cannot_show_it_say_what_to_add(candidates, model, about, advice):
    with pytest.raises(bw.BayesweightError, match=advice):
        bw.choose_stimuli(candidates, model, trials=5, about=about)


def test_an_adaptive_posterior_is_that_on_a_grid_even_after_it_collapses():
    live, compiled = bw.Adaptive(CANDIDATES, GAMMA_ALONE), []
    played(live, 1)
    jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: compiled.append(event))
    played(live, 3)
    jax.monitoring.clear_event_listeners()
    assert compiled == []
    with pytest.warns(bw.BayesweightWarning, match="collapsed"):  # Answers that the prior hardly allows.
        for _ in range(150):
            live.update(row := live.next(), prelec_chance(row, 8.0) > 0.5)
    frame, gamma = live.trials.frame, np.exp(np.linspace(-2, 3, 3000))[:, None]
    chances = prelec_chance({name: frame[name].to_numpy() for name in CANDIDATES}, gamma)
    prior = GAMMA_ALONE.priors(live.trials).loc["gamma_gain"]
    score = 1.645 * np.log(gamma[:, 0] / prior["median"]) / np.log(prior["upper"] / prior["median"])
    density = np.exp(np.log(np.where(frame["chose_b"], chances, 1 - chances)).sum(axis=1) - score**2 / 2)
    expected = np.interp([0.5, 0.05, 0.95], np.cumsum(density) / density.sum(), gamma[:, 0])
    found = live.summary().iloc[0][["gamma_gain", "gamma_gain_lower", "gamma_gain_upper"]].astype(float)
    assert_allclose(found, expected, rtol=0.06)


def test_a_run_survives_a_missed_answer_and_a_crash(tmp_path):
    live, path = played(bw.Adaptive(CANDIDATES, GAMMA_ALONE), 5), tmp_path / "run.json"
    live.update(live.next(), None)
    played(live, 2).save(path)
    again = bw.Adaptive(CANDIDATES, GAMMA_ALONE).resume(path)
    assert again.next().equals(live.next()) and again.summary().equals(live.summary())
    assert list(again.trials.frame["trial"]) == [1, 2, 3, 4, 5, 7, 8] and again.summary()["n_missed"].item() == 1
    for other, reason in [
        ({"subject": "b"}, "subject 'participant'"),
        ({"candidates": CANDIDATES[::-1]}, "other cand"),
    ]:
        with pytest.raises(bw.BayesweightError, match=reason):
            bw.Adaptive(**{"candidates": CANDIDATES, "model": GAMMA_ALONE} | other).resume(path)
    with pytest.raises(bw.BayesweightError, match="holds other answers"):
        bw.Adaptive(CANDIDATES, GAMMA_ALONE).save(path)
    with pytest.raises(bw.BayesweightError, match="1 for option B"):
        live.update(live.next(), 2)


def test_estimates_are_followed_too():
    live, rng = bw.Adaptive(GRID, bw.model("LILO", rounding=False)), np.random.default_rng(0)
    for _ in range(30):
        weight = 1 / (1 + (1 / (row := live.next())["p"] - 1) ** 0.6)
        live.update(row, round(weight + rng.normal(0, 0.02), 2))
    found = live.summary().iloc[0]
    assert 0.5 < found["gamma_lower"] < 0.6 < found["gamma_upper"] < 0.7 and live.trials.resolution == 0.01
    with pytest.raises(bw.BayesweightError, match="proportion"):
        live.update(live.next(), 35)


def test_the_command_writes_conditions(tmp_path):
    CANDIDATES.to_csv(tmp_path / "candidates.csv", index=False)
    command = ["plan", str(tmp_path / "candidates.csv"), "--trials=6", "--model=Prelec", f"--out={tmp_path}/chosen"]
    assert CliRunner().invoke(app, command).exit_code == 0
    expected = bw.choose_stimuli(CANDIDATES, "Prelec", trials=6)
    assert_allclose(pd.read_csv(tmp_path / "chosen.csv"), expected)
    assert_allclose(pd.DataFrame(json.loads((tmp_path / "chosen.json").read_text())), expected)
    assert "already exists" in str(CliRunner().invoke(app, command).exception)


@pytest.mark.slow
def test_power_sees_a_large_effect_and_compiles_once():
    design = pd.concat([GRID.assign(cond=own) for own in "ab"])
    model, contrast = bw.model("LILO", formulas={"gamma": "~ cond"}), ("gamma", {"cond": "b"}, {"cond": "a"})
    options = {"subjects": 6, "parameters": {"gamma:cond[T.b]": 0.8, "gamma:cond[T.b]_spread": 0}, "method": "map"}
    bw.power(design, model, contrast, studies=1, **options)
    before = set(runtime._programs)
    table = bw.power(design, model, contrast, studies=4, **options)
    assert table.loc[6, "power"] == 1 and table.loc[6, "power_lower"] == pytest.approx(4 / (4 + 1.96**2), abs=1e-3)
    assert set(runtime._programs) <= before
    assert "Simulated" in bw.plot.power(table).get_title()
