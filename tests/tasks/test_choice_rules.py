"""The default choice rule, on simulated people who follow the other rules. Run with -s to see the figures."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from common import GAMBLES, kable, vives
from scipy.special import expit, logit

import bayesweight as bw

pytestmark = pytest.mark.slow

PEOPLE, STUDIES = 30, 4
ALPHA, GAMMA, LOSS_AVERSION, LAPSE = 0.75, 0.7, 1.5, 0.03
SENSITIVITY = {"plain": 15.0, "relative": 12.0, "contrast": 6.0}


def weight(p, gamma):
    return expit(gamma * logit(p))


def value(high, p, low, utility, gamma):
    """By cumulative prospect theory. Either outcome may be the better one."""
    better, worse = np.maximum(high, low), np.minimum(high, low)
    chance = np.where(high >= low, p, 1 - p)
    of_better = np.where(better > 0, weight(chance, gamma), 1 - weight(1 - chance, gamma))
    of_worse = np.where(worse < 0, weight(1 - chance, gamma), 1 - weight(chance, gamma))
    return of_better * utility(better) + of_worse * utility(worse)


def scale(rule, a, b, utility):
    amounts = np.sort([a[0], a[2], b[0], b[2]], axis=0)
    if rule == "plain":
        return utility(np.median(np.ptp(amounts, axis=0)))
    span = np.ptp(utility(amounts), axis=0)
    below = [p * (high <= amounts[:-1]) + (1 - p) * (low <= amounts[:-1]) for high, p, low in (a, b)]
    distance = np.sum(np.abs(below[0] - below[1]) * np.diff(utility(amounts), axis=0), axis=0)
    return span if rule == "relative" else np.sqrt(span * distance)


def one_chooser(problems, rule, rng):
    alpha, gamma = ALPHA * rng.lognormal(0, 0.2), GAMMA * rng.lognormal(0, 0.3)
    sensitivity = SENSITIVITY[rule] * rng.lognormal(0, 0.4)

    def utility(x):
        return np.where(x < 0, -LOSS_AVERSION, 1) * np.abs(x) ** alpha

    a, b = np.split(problems[GAMBLES].to_numpy(float).T, 2)
    lead = value(*b, utility, gamma) - value(*a, utility, gamma)
    chance = LAPSE / 2 + (1 - LAPSE) * expit(sensitivity * lead / scale(rule, a, b, utility))
    return problems.assign(chose_b=(rng.random(len(chance)) < chance).astype(int))


def study(design, rule, seed):
    rng = np.random.default_rng(seed)
    people = design.subset(subjects=design.subjects[:PEOPLE]).frame.groupby("subject")
    return pd.concat(one_chooser(problems, rule, rng) for _, problems in people)


def test_the_groups_intervals_hold_alpha_and_gamma_under_every_rule(real_data):
    held = []
    for seed, (design, rule, _) in enumerate(product([kable, vives], SENSITIVITY, range(STUDIES))):
        fit = bw.fit(study(design(), rule, seed), "LILO", pooling="partial", seed=seed)
        group = fit.summary(level="group", tidy=True).set_index("parameter")[["lower", "estimate", "upper"]]
        alpha, gamma = group.loc["alpha_gain"], group.loc["gamma_gain"]
        held.append([alpha.lower < ALPHA < alpha.upper, gamma.lower < GAMMA < gamma.upper])
        shown = group.loc[["alpha_gain", "gamma_gain", "scaling"]].round(2).to_numpy().tolist()
        print(design.__name__, rule, shown, fit.summary(level="group")["status"].item(), flush=True)
    counts = np.sum(held, axis=0)
    print("of", len(held), "studies, alpha and gamma are held in", counts)
    assert counts.min() >= 19
