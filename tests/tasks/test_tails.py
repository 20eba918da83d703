"""A slip on a plain choice costs what the link says, however large that is."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import log_expit, log_ndtr

import bayesweight as bw
from bayesweight.models import predictions
from bayesweight.models.study import bind

SLIP = pd.DataFrame({"subject": ["a"], "a_high": 1, "a_p": 1, "a_low": 1, "b_high": 100, "b_p": 0.5, "b_low": 0})
SLIP["chose_b"] = 0
LEAD = 49


def scored(frame, name="Linear", parameters=None, **options):
    options = {"choice_rule": "plain", "utility": "linear", "lapses": False} | options
    model = bw.model(name, parameters={"sensitivity": 4} | (parameters or {}), **options)
    study = bind(model, trials := bw.read_trials(frame))
    centre = np.zeros((1, study.spec.size))
    return predictions.observation_log_probability(study.spec, centre, study.pack(trials.frame))[0]


@pytest.mark.parametrize("no_lapses", [{}, {"lapses": True, "parameters": {"lapse": 0}}])
@pytest.mark.parametrize(("link", "log_chance"), [("logit", log_expit), ("probit", log_ndtr)])
def test_a_single_slip(link, log_chance, no_lapses):
    assert scored(SLIP, choice_link=link, **no_lapses) == pytest.approx([log_chance(-4 * LEAD)], rel=1e-9)


@pytest.mark.parametrize("formulas", [None, {"repeat_correlation": "~ block"}])
def test_a_slip_among_correlated_repeats(formulas):
    """Beta-binomial with a concentration of 4: the slip has the bare chance, and the next choice has 4 in 5."""
    repeats = pd.concat([SLIP.assign(block="x"), SLIP.assign(block="y", chose_b=1)])
    size = 1 / 0.2 - 1
    assert scored(repeats, formulas=formulas) == pytest.approx([-4 * LEAD + np.log(size / (size + 1))], abs=1e-4)


def test_a_switch_far_too_late():
    lines = pd.concat([SLIP] * 3).assign(b_high=[100, 110, 120], chose_b=[0, 0, 1], switch_list=1)
    between_two_lines = np.log(np.exp(-4 * 54) - np.exp(-4 * 59))
    assert scored(lines) == pytest.approx([between_two_lines], rel=1e-9)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_an_observer_who_refuses_a_gamble_that_cannot_lose(link):
    """Whatever its weight, the gamble leads by 49 to 50."""
    dominated = SLIP.assign(b_high=51, b_low=50)
    log_chance = {"logit": log_expit, "probit": log_ndtr}[link]
    assert (
        log_chance(-4 * 50) < scored(dominated, "UniformP+UniformE", choice_link=link)[0] < log_chance(-4 * 49 * 0.99)
    )


@pytest.mark.parametrize(("link", "log_chance"), [("logit", log_expit), ("probit", log_ndtr)])
@pytest.mark.parametrize("sensitivity", [0.1, 0.6, 4, 40])
def test_an_observers_slip_costs_what_its_lead_says_far_into_the_tail(link, log_chance, sensitivity):
    """The weight matters little to this gamble, which leads by 49 to 49.01."""
    dominated = SLIP.assign(b_high=50.01, b_low=50)
    found = scored(dominated, "UniformP+UniformE", {"sensitivity": sensitivity}, choice_link=link)
    assert found == pytest.approx([log_chance(-sensitivity * 49.005)], rel=2e-3)
