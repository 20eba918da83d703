import os
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import bayesweight as bw
from bayesweight.execution import runtime
from bayesweight.inference import laplace
from bayesweight.models import predictions

LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.95, 0.99])
OBSERVERS = [
    f"{prior}+{encoding}"
    for prior in ("UniformP", "GaussianP", "BimodalP", "FreeP")
    for encoding in ("UniformE", "UnboundedLOE", "BoundedLOE", "PriorMatchedE", "FreeE")
]
RIVALS = ["BLO", "BLO-constV", "LLO-Vp", "LLO", "LILO", "Prelec", "Tversky-Kahneman", "Linear", "FreeW"]


def estimation_design(repeats=20):
    return pd.DataFrame({"p": np.tile(LEVELS, repeats)})


def true_probabilities(simulated, frame):
    """Each row's probability under the first simulated subject's true parameters."""
    study, coefficients = simulated.truth._study, simulated.truth._coefficients[:1]
    data = study.pack(frame.assign(subject="x").reset_index(drop=True))
    return np.exp(predictions.row_log_probability(study.spec, coefficients, data)[0])


def one_subject(model, design, **options):
    return bw.simulate(model, design, subjects=1, **options)


def and_slow(*values):
    """Cases of a quick test that run with the slow ones."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def two_people(gamma=lambda trials: 0.6, count=120):
    """Simulated estimates, by NumPy alone, with a `cond`, a `trial` and a `visit` of 1 to 3."""
    rng, trial = np.random.default_rng(0), np.tile(np.arange(count), 2)
    frame = pd.DataFrame({"subject": np.repeat(["s0", "s1"], count), "p": rng.choice(LEVELS[1:-1], 2 * count)})
    frame = frame.assign(cond=np.tile(["a", "b"], count), trial=trial, visit=trial * 3 // count + 1)
    weight = 1 / (1 + np.exp(-gamma(frame) * np.log(frame["p"] / (1 - frame["p"]))))
    return frame.assign(response=np.clip(np.round(weight + rng.normal(0, 0.04, len(frame)), 2), 0.01, 0.99))


def quick_lilo(frame, formula=None, pooling="none", **options):
    model = bw.model("LILO", rounding=False, formulas=formula and {"gamma": formula}, **options)
    return bw.fit(frame, model, method="map", pooling=pooling)


def in_unit(frame, factor):
    amounts = [name for name in ("a_high", "a_low", "b_high", "b_low", "high", "low", "ce") if name in frame]
    return frame.assign(**{name: frame[name] * factor for name in amounts})


def said(fit, phrase):
    return [text for text in fit.warnings if phrase in text]


def gambles_against_sure(count):
    rng = np.random.default_rng(0)
    p, prize = rng.choice(LEVELS, count), rng.choice([20, 50, 100], count)
    sure = np.round(prize * rng.uniform(0.02, 0.98, count), 1)
    return pd.DataFrame({"a_high": sure, "a_p": 1.0, "a_low": sure, "b_high": prize, "b_p": p, "b_low": 0.0})


def prelec_chance(row, gamma):
    """Of choosing the gamble, under the relative rule with a sensitivity of 12 and a linear utility."""
    advantage = np.exp(-((-np.log(row["b_p"])) ** gamma)) - row["a_high"] / row["b_high"]
    return 1 / (1 + np.exp(-12 * advantage))


def as_rows(counts):
    rows = counts.loc[counts.index.repeat(counts["n"])]
    chose_b = rows.groupby(level=0).cumcount() < rows["n_b"]
    return rows.drop(columns=["n", "n_b"]).assign(chose_b=chose_b.astype(int)).reset_index(drop=True)


@contextmanager
def optimised():
    """For chains that run long enough to repay compiling them as users get them; see conftest.py."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("XLA_FLAGS", raising=False)
        patch.setitem(runtime._OPTIONS, "xla_backend_optimization_level", 3)
        yield


def lose_every_mode(monkeypatch):
    """As if the optimiser had stopped short."""
    polished = laplace._polished
    monkeypatch.setattr(laplace, "_polished", lambda *arguments: (*polished(*arguments)[:2], False))


def study_count(usual):
    """How many studies to simulate, where each takes long. BAYESWEIGHT_STUDIES asks for more."""
    return int(os.environ.get("BAYESWEIGHT_STUDIES", usual))
