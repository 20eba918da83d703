"""Truths drawn from the prior: are posterior ranks uniform, and do 90% bands cover 90%?"""

import numpy as np
import pytest
from helpers import estimation_design
from scipy.stats import chisquare

import bayesweight as bw

pytestmark = pytest.mark.slow
SHORT_CHAIN = {"method": "nuts", "chains": 1, "warmup": 100, "draws": 300}


@pytest.mark.parametrize("task", ["estimation", "pricing", "choice"])
def test_simulation_based_calibration(task):
    design = (
        estimation_design(6)
        if task == "estimation"
        else bw.simulate("Linear", task=task, subjects=1, trials=30).frame.drop(columns="subject")
    )
    trials = bw.simulate("GaussianP+BoundedLOE", design, subjects=100 if task == "estimation" else 50, spread=1)
    draws = bw.fit(trials, "GaussianP+BoundedLOE", **SHORT_CHAIN)._estimate.draws(49)
    ranks = np.sum(draws < trials.truth._coefficients, axis=0)
    p_values = [chisquare(np.bincount(column // 10, minlength=5)).pvalue for column in ranks.T]
    central = np.mean((ranks >= 5) & (ranks < 45))
    print(
        f"{task}: {len(p_values)} parameters, smallest p {min(p_values):.3f}; central 80% of ranks holds {central:.1%}"
    )
    assert min(p_values) > 0.01 / len(p_values)
    assert 0.75 < central < 0.85


@pytest.mark.parametrize(
    ("options", "least"),
    [({"method": "map"}, 0.75), ({"method": "svi", "steps": 1000}, 0.75), (SHORT_CHAIN, 0.85)],
    ids=["map", "svi", "nuts"],
)
def test_coverage_of_curve_bands(options, least):
    trials = bw.simulate("FreeP+FreeE", estimation_design(20), subjects=50, spread=1)
    truth, found = trials.truth.curves(), bw.fit(trials, "FreeP+FreeE", **options).curves(interval=0.9, decompose=False)
    coverage = {
        name: round(
            float(((found[f"{name}_lower"] <= truth[name]) & (truth[name] <= found[f"{name}_upper"])).mean()),
            3,
        )
        for name in ("resources", "prior", "weight")
    }
    print(options["method"], coverage)
    assert all(least <= share <= 0.95 for share in coverage.values())
