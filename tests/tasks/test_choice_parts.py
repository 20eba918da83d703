"""Choice rules, links, heuristics, utilities and ties, against sums written out by hand."""

import numpy as np
import pandas as pd
import pytest
from helpers import gambles_against_sure, in_unit, one_subject, true_probabilities
from numpy.testing import assert_allclose
from scipy.special import expit, logit, ndtr, ndtri

import bayesweight as bw
from bayesweight.models import predictions
from bayesweight.models.study import bind

A = [[(10, 1.0)], [(30, 0.2), (5, 0.5), (-10, 0.3)], [(8, 0.5), (0, 0.5)], [(-4, 0.9), (-20, 0.1)], [(3, 1.0)]]
B = [[(40, 0.3), (0, 0.7)], [(12, 0.6), (-2, 0.4)], [(8, 0.5), (2, 0.5)], [(-6, 1.0)], [(3, 1.0)]]
POWER = {"alpha_gain": 0.8, "alpha_loss": 0.9, "loss_aversion": 1.5}


def design(first=A, second=B):
    def columns(gambles, side):
        return pd.DataFrame(
            {f"{side}_{k}{i}": v for i, pair in enumerate(own, 1) for k, v in zip("xp", pair)} for own in gambles
        )

    return pd.concat([columns(first, "a"), columns(second, "b")], axis=1)


def power(x):
    return np.where(x < 0, -1.5 * np.abs(x) ** 0.9, np.abs(x) ** 0.8)


def lead(utility=power):
    return np.array([sum(p * utility(x) for x, p in b) - sum(p * utility(x) for x, p in a) for a, b in zip(A, B)])


def chances(truth, **options):
    simulated = one_subject(bw.model("Linear", lapses=False, **options), design(), parameters=truth)
    straight, swapped = (true_probabilities(simulated, own.assign(chose_b=1)) for own in (design(), design(B, A)))
    assert_allclose(straight + swapped, 1)
    return straight


def blends(contrast):
    grid, scales = np.arange(-20, 40.5, 0.5), []
    for a, b in zip(A[:-1], B):
        below = [sum(p * (x <= grid[:-1]) for x, p in own) for own in (a, b)]
        distance = np.abs(below[0] - below[1]) @ np.diff(power(grid))
        scales.append(np.ptp([power(x) for x, _ in a + b]) ** (1 - contrast) * distance**contrast)
    return np.array([*scales, 1])


@pytest.mark.parametrize("scaling", [0.0, 0.6, 1.0, 1.3])
def test_the_learned_rule_raises_that_blend_to_a_power_in_units_of_the_typical_stake(scaling):
    stake = power(np.median([40, 40, 8, 16, 0]))
    found = logit(chances(POWER | {"sensitivity": 2.0, "contrast": 0.4, "scaling": scaling}))
    assert_allclose(found, 2 * lead() / stake / (blends(0.4) / stake) ** scaling, atol=1e-9)


@pytest.mark.parametrize("contrast", [0.0, 0.4, 1.0])
def test_the_contrast_rule_blends_the_span_with_the_area_between_the_distributions(contrast):
    found = logit(chances(POWER | {"sensitivity": 2.0, "contrast": contrast}, choice_rule="contrast"))
    assert_allclose(found, 2 * lead() / blends(contrast), atol=1e-9)
    assert (found[2] == pytest.approx(2)) == (contrast == 1)  # B dominates there.


def test_a_probit_link():
    found = chances(POWER | {"sensitivity": 0.3}, choice_rule="plain", choice_link="probit")
    assert_allclose(ndtri(found), 0.3 * lead(), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("regret", [-0.4, 0.6 * 0.6 - 0.4 * 0.4, 0.25, -0.8, 0]),
        ("equal_weights", [10 / 40, (5 - 25 / 3) / 40, 1 / 8, 6 / 16, 0]),
        ("worst_outcome", [-10 / 40, 8 / 40, 2 / 8, 14 / 16, 0]),
        ("sign", [-0.7, 0.2 - 0.4, 0.5, 0, 0]),
    ],
)
def test_a_heuristic_adds_its_comparison_to_the_log_odds(name, expected):
    found = chances(POWER | {"sensitivity": 0.1, name: 1.3}, choice_rule="plain", heuristics=[name])
    assert_allclose(logit(found) - 0.1 * lead(), 1.3 * np.array(expected), atol=1e-9)


@pytest.mark.parametrize("gain", [2.0, 0.0, -1.0])
def test_exponential_utility_has_constant_absolute_risk_aversion(gain):
    def utility(x):
        a = (gain if x > 0 else 0.8) / 40
        return (1 if x > 0 else -1.5) * (-np.expm1(-a * abs(x)) / a if a else abs(x))

    truth = {"curvature_gain": gain, "curvature_loss": 0.8, "loss_aversion": 1.5, "sensitivity": 0.1}
    assert_allclose(logit(chances(truth, choice_rule="plain", utility="exponential")), 0.1 * lead(utility), atol=1e-9)


def test_exponential_utility_comes_back_from_prices_in_any_unit():
    model = bw.model("Linear", utility="exponential", rounding=False)
    truth = {"curvature": 1.6, "ce_noise": 0.01, "guess": 0}
    frame = bw.simulate(model, task="pricing", subjects=1, trials=99, parameters=truth).frame
    kept = frame["p"] * np.exp(-0.004 * frame["high"]) + (1 - frame["p"]) * np.exp(-0.004 * frame["low"])
    assert np.abs((frame["ce"] + np.log(kept) / 0.004) / (frame["high"] - frame["low"])).max() < 0.05
    for unit in (1, 1000):
        found = bw.fit(in_unit(frame, unit), model, method="map").summary().iloc[0]
        assert [found["curvature"], unit * found["curvature_per_unit"]] == pytest.approx([1.6, 0.004], rel=0.03)


@pytest.mark.parametrize(("link", "function"), [("logit", expit), ("probit", ndtr)])
@pytest.mark.parametrize("sigma", [0.02, 0.026, 0.06, 0.2])
def test_the_choosers_small_grid_follows_choices_simulated_on_a_fine_one(link, function, sigma):
    """Trial by trial: a noisy measurement, the posterior mean on 2,000 points, and a choice by that weight."""
    points, rng = (np.arange(2000) + 0.5) / 2000, np.random.default_rng(0)
    p = np.array([0.01, 0.05, 0.25, 0.5, 0.8, 0.95])
    encode = lambda x: np.log((x + 0.05) / (1.05 - x)) / (2 * np.log(21)) + 0.5  # noqa: E731
    measurements = np.linspace(-1, 2, 1500)
    posterior = np.exp(
        -((points - 0.45) ** 2) / (2 * 0.25**2) - (measurements[:, None] - encode(points)) ** 2 / (2 * sigma**2)
    )
    estimates = (posterior + 1e-300) @ points / (posterior + 1e-300).sum(axis=1)
    weights = np.interp(encode(p) + sigma * rng.standard_normal((100_000, 1)), measurements, estimates)
    sure = np.round(100 * np.quantile(weights, 0.3, axis=0), 1)
    frame = pd.DataFrame({"a_high": sure, "a_p": 1, "a_low": sure, "b_high": 100, "b_p": p, "b_low": 0})
    model = bw.model("GaussianP+BoundedLOE", choice_rule="relative", choice_link=link, utility="linear", lapses=False)
    truth = {"prior_mean": 0.45, "prior_sd": 0.25, "beta_1": 0.05, "beta_2": 0.05, "sigma": sigma, "sensitivity": 10}
    found = true_probabilities(one_subject(model, frame, parameters=truth), frame.assign(chose_b=1))
    assert_allclose(found, function(10 * (weights - sure / 100)).mean(axis=0), atol=0.015)


def test_a_chooser_has_few_terms_unless_more_are_asked_for():
    def terms(task, **parts):
        trials = one_subject(bw.model("FreeP+FreeE", **parts), None, task=task, trials=30)
        return {block.size for block in trials.truth._study.spec.blocks if block.parameter.terms}

    assert [terms("choice"), terms("choice", prior={"terms": 64}), terms("pricing")] == [{8}, {8, 64}, {32, 64}]


def test_a_tied_parameter_takes_the_others_value_everywhere(tmp_path):
    tied = bw.model("Prelec", parameters={"alpha_loss": "alpha_gain", "delta": "gamma"}, formulas={"alpha": "~ block"})
    blocks = bw.simulate("Linear", task="choice", subjects=1, trials=150).frame.assign(block=np.arange(150) % 2)
    trials = bw.simulate(tied, blocks, parameters={"alpha": 0.7})
    bw.fit(trials, tied, method="map").save(tmp_path / "fit.nc")
    fit = bw.load(tmp_path / "fit.nc")
    for found in (trials.truth.summary(), fit.summary(at={"block": 1})):
        assert_allclose(
            found[["alpha_loss", "delta_gain", "delta_loss"]], found[["alpha_gain", "gamma_gain", "gamma_loss"]]
        )
    assert fit.priors().loc["delta_loss", "prior"] == "equal to gamma_loss"
    assert fit.model == tied and "alpha_loss:block" not in fit.summary()
    assert_allclose(
        chances(
            {"alpha_gain": 0.8, "loss_aversion_typical": 2, "sensitivity": 3, "contrast": 1, "scaling": 1},
            parameters={"alpha_loss": "alpha_gain"},
        ),
        chances({"alpha": 0.8, "loss_aversion": 2, "sensitivity": 3, "contrast": 1, "scaling": 1}),
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": {"alpha_loss": "alpha_gian"}}, "Did you mean 'alpha_gain'"),
        ({"parameters": {"alpha_loss": "alpha_gain", "alpha_gain": "alpha_loss"}}, "tied in turn"),
        ({"parameters": {"gamma": "intercept"}}, "may be finite, and not only 0 or more"),
        ({"parameters": {"gamma": "loss_aversion"}}, "depends on the unit of money"),
        ({"parameters": {"gamma_spread": "lapse"}}, "no effect or spread"),
        ({"heuristics": ["regrets"]}, "Did you mean 'regret'"),
        ({"choice_link": "cloglog"}, "Valid: logit, probit"),
        ({"heuristics": ["sign"], "recipe": "paper"}, "fixes heuristics"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(bw.BayesweightError, match=message):
        bw.model("LILO", **options).priors(task="choice")


def test_an_observer_with_next_to_no_noise_chooses_as_a_linear_person_does():
    """Whatever their encoding and prior, so linear people need no U shape to be fitted."""
    frame = gambles_against_sure(30).assign(chose_b=1, subject="a")
    scores = {}
    for name in ("Linear", "FreeP+FreeE"):
        study = bind(bw.model(name), bw.read_trials(frame))
        coefficients = np.random.default_rng(0).normal(size=study.spec.size)
        coefficients *= study.spec.coefficients_of(lambda block: not block.of_task)
        coefficients[study.spec.coefficients_of(lambda block: block.label == "sigma")] = -8
        scores[name] = np.exp(predictions.row_log_probability(study.spec, coefficients[None], study.pack(frame)))
    assert_allclose(scores["FreeP+FreeE"], scores["Linear"], atol=0.003)
