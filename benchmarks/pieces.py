"""What the sampler's own pieces gain, each against the same fit without it: python
benchmarks/pieces.py

It counts steps after warm-up, which cost the same with and without, for each 100 effective draws.
"""

import json
import warnings
from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest import mock

import numpy as np
from common import jdb

import bayesweight as bw
from bayesweight.inference import pooled, separate
from bayesweight.inference.coordinates import Coordinates, details_of
from bayesweight.inference.mcmc import driver


def steps_for_100(
    without: AbstractContextManager[Any], trials: bw.Trials, model: str, pooling: str
) -> float:
    steps, one_round = [], driver._round

    def counted(chains: driver.Chains, effort: driver.Effort, run: driver.Run) -> Any:
        steps.append(len(chains.positions) * run.draws * run.thinning * (run.tuned_for > 0))
        return one_round(chains, effort, run)

    with without, mock.patch.object(driver, "_round", counted):
        fit = bw.fit(trials, model, pooling=pooling)
    effective = fit.summary(level="group" if pooling == "partial" else "subject")["ess_bulk"]
    return 100 * sum(steps) / effective.sum()


def unrotated(unit: Any, optimum: Any) -> Coordinates:
    """Not centred, and with a scale for each coefficient."""
    sds = np.diag(np.linalg.inv(optimum.root @ optimum.root.T)) ** -0.5
    laplace = Coordinates.of(optimum.z, optimum.root, unit.fine, optimum.roughness)
    return laplace._replace(
        root=np.diag(sds), details=tuple(details_of(np.eye(len(sds)), unit.fine))
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bw.BayesweightWarning)
    people = jdb()
    pieces = {
        "partial centring": (
            mock.patch.object(pooled, "_CENTRING_POWER", 1e6),
            people,
            "LILO",
            "partial",
        ),
        "Laplace coordinates": (
            mock.patch.object(separate, "_coordinates", unrotated),
            people.subset(subjects=people.subjects[::4]),
            "FreeP+FreeE",
            "none",
        ),
    }
    for name, (without, *study) in pieces.items():
        found = {
            "with": steps_for_100(nullcontext(), *study),
            "without": steps_for_100(without, *study),
        }
        print(name, json.dumps(found), flush=True)
