"""Reliabilities and correlations over many simulated studies, and against plain NumPyro."""

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import LEVELS
from numpyro.infer import MCMC, NUTS, init_to_median

import bayesweight as bw

pytestmark = pytest.mark.slow
PLAIN = {"rounding": False, "parameters": {"guess": 0.001}}
MODEL = bw.model("LILO", visits="session", correlated=["gamma", "age", "intercept"], **PLAIN)
DESIGN = pd.DataFrame({"p": np.tile(LEVELS[1:-1], 2), "session": np.repeat([1, 2], 9)})
TRUTHS = {"gamma": 0.7, "gamma_spread": 0.3, "intercept_spread": 0.25, "motor": 0.08, "motor_spread": 0.3}
TRUTHS |= {"gamma_reliability": 0.8, "intercept_reliability": 0.3, ("gamma", "age"): 0.6}


def measured(fit):
    pairs = [("gamma", "age"), ("gamma", "intercept")]
    return np.vstack([fit.reliability().loc[["gamma", "intercept"]], fit.correlations().loc[pairs]])


def from_separate_fits(trials):
    frame = trials.frame
    first, second, both = (
        bw.fit(own, "LILO", method="map", **PLAIN).summary().eval("gamma = log(gamma)")
        for own in (frame.query("session == 1"), frame.query("session == 2"), frame)
    )
    age = frame.groupby("subject")["age"].first()
    retest = [first[name].corr(second[name]) for name in ("gamma", "intercept")]
    return [*retest, both["gamma"].corr(age), both["gamma"].corr(both["intercept"])]


def test_intervals_hold_the_truth_and_estimates_beat_those_of_separate_fits():
    truth, found, separate = np.array([0.8, 0.3, 0.6, 0.0]), [], []
    for seed in range(20):
        trials = bw.simulate(MODEL, DESIGN, subjects=100, parameters=TRUTHS, seed=seed)
        found.append(measured(bw.fit(trials, MODEL, pooling="partial", draws=250)))
        separate.append(from_separate_fits(trials))
    middle, lower, upper = np.moveaxis(found, -1, 0)
    held = np.mean((lower < truth) & (truth < upper), axis=0)
    ours, theirs = (np.sqrt(np.mean((own - truth) ** 2, axis=0)) for own in (middle, np.array(separate)))
    print("held", held, "rms error", ours.round(3), "of separate fits", theirs.round(3))
    assert held.min() >= 0.8
    assert np.mean(ours**2) < np.mean(theirs**2)


def test_plain_numpyro_agrees():
    trials = bw.simulate(MODEL, DESIGN, subjects=20, parameters=TRUTHS, seed=0)
    ours = bw.fit(trials, MODEL, pooling="partial", draws=2000).idata.posterior
    with jax.enable_x64(True):
        kernel = NUTS(bw.numpyro_model(trials, MODEL, pooling="partial"), init_strategy=init_to_median)
        (chain := MCMC(kernel, num_warmup=500, num_samples=1500, progress_bar=False)).run(jax.random.key(0))
        theirs = {name: np.asarray(own) for name, own in chain.get_samples().items()}
    theirs["gamma_with_age_correlation"] = theirs["correlations"][:, 0, 1]
    for name in ("gamma_spread", "gamma_visit_spread", "intercept_visit_spread", "gamma_with_age_correlation"):
        one, other = ours[name].to_numpy(), theirs[name]
        print(name, np.round([one.mean(), other.mean(), one.std(), other.std()], 3))
        assert abs(one.mean() - other.mean()) < 0.3 * other.std() and one.std() == pytest.approx(other.std(), rel=0.2)
