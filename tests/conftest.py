import os
from pathlib import Path

import matplotlib
import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import LEVELS
from hypothesis import settings

import bayesweight as bw
from bayesweight.execution import runtime

if (worker := os.environ.get("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_setaffinity"):
    # A core each: XLA's threads would otherwise spend a third of the time waking one another.
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, [cores[int(worker.removeprefix("gw")) % len(cores)]])

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")

UNOPTIMISED = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_use_fusion_emitters": False,
}


def pytest_xdist_setupnodes(config):
    """The quick tests compile hundreds of programs and run each briefly, so optimising costs more than it saves.

    The slow tests run the programs as users get them.
    """
    if config.option.markexpr != "not slow":
        return
    flags = [f"--{name}={str(value).lower()}" for name, value in UNOPTIMISED.items() if runtime._known(name, value)]
    os.environ.setdefault("XLA_FLAGS", " ".join(flags))


@pytest.fixture(scope="session")
def u_shaped():
    return oracle.Observer(oracle.central, oracle.log_odds_resources(0.05), 0.06)


@pytest.fixture(scope="session")
def estimates(u_shaped):
    """Four people simulated by the oracle."""
    rng, p = np.random.default_rng(1), np.tile(LEVELS, 30)
    people = [
        pd.DataFrame({"subject": s, "p": p, "response": u_shaped.respond(p, rng)}) for s in ("007", "NA", "c", "d")
    ]
    return bw.read_trials(pd.concat(people))


@pytest.fixture(scope="session")
def free(estimates):
    return bw.fit(estimates, "FreeP+FreeE", method="map")


@pytest.fixture(scope="session")
def lilo(estimates):
    return bw.fit(estimates, "LILO", method="map")


@pytest.fixture(scope="session")
def real_data():
    if "BAYESWEIGHT_DATA" not in os.environ:
        pytest.skip("BAYESWEIGHT_DATA does not name the folder of real data")
    return Path(os.environ["BAYESWEIGHT_DATA"])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
