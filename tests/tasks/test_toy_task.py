"""A fourth task, written here alone: which of two events is more likely?"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesweight as bw
from bayesweight.data.form import Accuracy
from bayesweight.parts.demands import Demands
from bayesweight.tasks.base import LEVELS, Task
from bayesweight.tasks.catalogue import TASKS
from bayesweight.tasks.likelihood import Likelihood
from bayesweight.tasks.packing import Packed, padded


@dataclass(frozen=True)
class LikelierLikelihood(Likelihood):
    def parameters(self):
        return (bw.Parameter("acuity", 10.0, 0.7, "log"),)

    def pack_stimuli(self, frame):
        levels, index = np.unique(frame[["left", "right"]].to_numpy().ravel(), return_inverse=True)
        return padded("stimuli", p=levels), {"left": index[::2], "right": index[1::2]}

    def pack(self, frame):
        arrays, sides = self.pack_stimuli(frame)
        arrays |= padded("patterns", count=np.ones(len(frame)), sign=2.0 * frame["said_right"].to_numpy() - 1, **sides)
        return Packed(arrays, np.arange(len(frame)), np.arange(len(frame)))

    def _log_odds(self, params, percepts, data):
        weights = percepts[""].mean()
        return params["acuity"] * (weights[data["right"]] - weights[data["left"]])

    def pattern_log_probability(self, params, percepts, data):
        return -jnp.logaddexp(0, -data["sign"] * self._log_odds(params, percepts, data))

    def intend(self, params, percepts, data, uniform):
        return {"right": jax.nn.sigmoid(self._log_odds(params, percepts, data))}

    def respond(self, rng, frame, intent):
        return (rng.random(intent["right"].shape) < intent["right"]).astype(int)


class Likelier(Task):
    name = "likelier"
    stimulus_columns = probability_columns = ("left", "right")
    answer_column = "said_right"
    binary = True
    demands = Demands(nodes=64, least_sigma=0.012)

    def accuracy(self, table):
        better = np.sign(table.frame["right"] - table.frame["left"]).to_numpy()
        return Accuracy(better, 2 * table.frame["said_right"].to_numpy() - 1, 1.0 * (better == 0))

    def likelihood(self, table, weighting, options):
        return LikelierLikelihood()

    def standard_design(self, count, rng):
        return pd.DataFrame(rng.choice(LEVELS, (count, 2)), columns=["left", "right"])


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(TASKS, Likelier.name, Likelier())


@pytest.mark.slow
def test_it_is_simulated_read_fitted_pooled_compared_and_stored(tmp_path):
    truth = {"gamma": 0.4, "intercept": 0.0}
    simulated = bw.simulate("LILO", task="likelier", subjects=6, trials=1000, parameters=truth)
    simulated.frame.to_csv(tmp_path / "study.csv", index=False)
    trials = bw.read_trials(tmp_path / "study.csv")
    assert trials.task == "likelier"
    fits = {name: bw.fit(trials, name, pooling="partial") for name in ("LILO", "Linear")}
    group = fits["LILO"].summary(level="group", interval=0.99).iloc[0]
    assert group["gamma_lower"] < 0.4 < group["gamma_upper"] < 1
    assert bw.compare(fits).index[0] == "LILO"
    frame, alone = trials.frame, bw.fit(trials, "Linear", method="map")
    acuity = alone.summary()["acuity"][frame["subject"]].to_numpy()
    by_hand = -np.logaddexp(0, (1 - 2 * frame["said_right"]) * acuity * (frame["right"] - frame["left"]))
    assert_allclose(by_hand.groupby(frame["subject"]).sum(), alone.summary()["log_likelihood"])
    fits["LILO"].save(tmp_path / "fit.nc")
    again = bw.simulate(bw.load(tmp_path / "fit.nc")).frame
    assert again["said_right"].corr(frame["said_right"]) > 0.3
