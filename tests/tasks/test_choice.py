import numpy as np
import pandas as pd
import pytest
from helpers import gambles_against_sure, one_subject, said, true_probabilities
from numpy.testing import assert_allclose
from scipy.special import comb, logit
from scipy.stats import betabinom

import bayesweight as bw
from bayesweight.models import predictions

TK = {"alpha_gain": 0.88, "alpha_loss": 0.88, "loss_aversion": 2.25, "gamma_gain": 0.61, "gamma_loss": 0.69}
COLUMNS = ["a_high", "a_p", "a_low", "b_high", "b_p", "b_low"]
PLAIN = bw.model("Tversky-Kahneman", choice_rule="plain", lapses=False)


def w(p, gamma):
    return p**gamma / (p**gamma + (1 - p) ** gamma) ** (1 / gamma)


def chance_of_b(model, rows, **parameters):
    design = pd.DataFrame(rows, columns=COLUMNS)
    simulated = one_subject(
        model,
        pd.concat([design, pd.DataFrame([(0, 1, 0, 7, 0.5, -7)], columns=COLUMNS)]),
        parameters=parameters,
    )
    return true_probabilities(simulated, design.assign(chose_b=1))


def test_utilities_in_all_three_sign_regions_for_sure_things_and_ties():
    gain, loss = (lambda x: x**0.88), (lambda x: -2.25 * x**0.88)
    cases = {
        (50, 0.3, 10): w(0.3, 0.61) * gain(50) + (1 - w(0.3, 0.61)) * gain(10),
        (10, 0.7, 50): w(0.3, 0.61) * gain(50) + (1 - w(0.3, 0.61)) * gain(10),
        (-10, 0.3, -50): (1 - w(0.7, 0.69)) * loss(10) + w(0.7, 0.69) * loss(50),
        (0, 0.9, -50): w(0.1, 0.69) * loss(50),
        (50, 0.3, -10): w(0.3, 0.61) * gain(50) + w(0.7, 0.69) * loss(10),
        (50, 1, -10): gain(50),
        (50, 0, -10): loss(10),
        (20, 0.4, 20): gain(20),
        (0, 0.4, 0): 0,
    }
    chances = chance_of_b(PLAIN, [(0, 1, 0, *gamble) for gamble in cases], sensitivity=0.05, **TK)
    assert_allclose(logit(chances) / 0.05, list(cases.values()), atol=1e-7)


def test_the_fourfold_pattern():
    rows = [(x * p, 1, x * p, x, p, 0) for x in (100, -100) for p in (0.05, 0.95)]
    assert list(chance_of_b("Tversky-Kahneman", rows, **TK) > 0.5) == [True, False, False, True]


def test_the_relative_rule_ignores_the_size_of_the_stakes():
    small, large = chance_of_b(
        bw.model("Tversky-Kahneman", choice_rule="relative"),
        [(0.4, 1, 0.4, 1, 0.6, 0), (400, 1, 400, 1000, 0.6, 0)],
        **TK,
    )
    assert small == pytest.approx(large)
    assert 0.52 < small < 0.95


def test_an_observer_does_not_encode_a_sure_outcome():
    assert_allclose(chance_of_b("FreeP+FreeE", [(10, 1, -90, 90, 0, 10)]), 0.5)
    weights = one_subject("FreeP+FreeE", None, task="choice", trials=9).truth.curves([0, 1]).weight
    assert_allclose(weights.squeeze(), [[0, 1], [0, 1]])


def test_repeats_are_beta_binomial_whichever_side_the_options_are_on():
    frame = pd.DataFrame([(4, 1, 4, 10, 0.5, 0, 1)] * 5 + [(0, 0.5, 10, 4, 1, 4, 1)] * 2, columns=[*COLUMNS, "chose_b"])
    simulated = one_subject("Linear", frame, parameters={"repeat_correlation": 0.25})
    study, mean = simulated.truth._study, true_probabilities(simulated, frame)[0]
    found = predictions.observation_log_probability(
        study.spec, simulated.truth._coefficients, study.pack(frame.assign(subject="x"))
    )
    assert np.exp(found.item()) == pytest.approx(betabinom.pmf(5, 7, 3 * mean, 3 * (1 - mean)) / comb(7, 5))


def test_domains_that_a_subject_never_visits_are_not_reported_or_counted():
    trials = bw.simulate("LILO", task="choice", subjects=2, trials=30)
    frame = trials.frame
    fit = bw.fit(
        trials.subset((frame.subject == "sim1") | (frame.b_low >= 0)), "LILO", repeats="independent", method="map"
    )
    summary, names = fit.summary(), ["alpha_loss", "loss_aversion", "gamma_loss", "gamma_loss_upper"]
    assert summary.loc["sim1", names].notna().all()
    assert summary.loc["sim2", names].isna().all()
    assert fit.curves().weight.sel(subject="sim2", domain="loss").isnull().all()
    assert bw.compare([fit], criteria=["aicc"], count="paper")["k"].item() == (11 + 7) / 2
    gains = bw.fit(trials.subset(frame.b_low >= 0), "LILO", method="map")
    assert not [name for name in gains.summary() if "loss" in name]
    with pytest.raises(bw.BayesweightError, match="had no bearing"):
        gains.log_likelihood(trials)


@pytest.mark.parametrize(
    ("name", "count"), [("FreeP+FreeE", 605), ("FreeP+BoundedLOE", 407), ("FreeP+PriorMatchedE", 406)]
)
def test_the_papers_parameter_counts(name, count):
    from bayesweight.evaluation.aicc import _paper_count

    simulated = one_subject(bw.model(name, recipe="paper"), None, task="choice", trials=30)
    assert _paper_count(simulated.truth._study, simulated.frame) == count


def test_guessing_and_perfect_choosers_are_named():
    frame = bw.simulate("LILO", task="choice", subjects=3, trials=200, parameters={"lapse": [1, 0, 0]}).frame
    perfect = frame.b_p * frame.b_high + (1 - frame.b_p) * frame.b_low > frame.a_high
    fit = bw.fit(
        frame.assign(chose_b=frame.chose_b.where(frame.subject != "sim2", perfect.astype(int))), "LILO", method="map"
    )
    assert np.isfinite(fit.log_likelihood()).all()
    assert [text.split(": ")[-1] for text in fit.warnings if "higher expected" in text or "coin" in text] == [
        "sim2.",
        "sim1.",
    ]


@pytest.mark.parametrize(
    ("low", "model", "warned"),
    [
        (0, bw.model("Prelec"), True),
        (1, bw.model("Prelec"), False),
        (0, bw.model("Prelec", parameters={"alpha": 1}), False),
        (0, bw.model("Linear"), False),
    ],
)
def test_a_design_that_fixes_the_weights_only_up_to_a_power_gets_a_warning(low, model, warned):
    trials = one_subject(model, gambles_against_sure(30).assign(b_low=low))
    assert bool(said(bw.fit(trials, model, method="map", draws=25), "only up to a power")) == warned
