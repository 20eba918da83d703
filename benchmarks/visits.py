"""Kable's two visits, under Prelec and partial pooling: python benchmarks/visits.py SECTION
[METHOD]

reliability    each parameter's, from everyone who came twice
prediction     the second visit of half of those people, with and without visits=
cost           the time with visits=, with correlated=, and with neither
simulated      the same for simulated estimates, under LILO
"""

import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import kable

import bayesweight as bw


def timed(trials: bw.Trials, method: str, name: str = "Prelec", **options: Any) -> bw.Fit:
    began = time.process_time()
    fit = bw.fit(trials, name, pooling="partial", method=method, **options)
    group = fit.summary(level="group").iloc[0].filter(regex="^(r_hat|ess_bulk|status)$").to_dict()
    print(options, f"{time.process_time() - began:.0f} CPU seconds", group, flush=True)
    return fit


def reliability(method: str = "auto") -> None:
    print(timed(kable(both_visits=True), method, visits="session").reliability().round(2))


def prediction(method: str = "auto") -> None:
    frame = (trials := kable(both_visits=True)).frame
    held = (frame["subject"].isin(trials.subjects[::2]) & (frame["session"] == "scan2")).to_numpy()
    ours, plain = (
        timed(trials.subset(~held), method, **options).log_likelihood(trials.subset(held))
        for options in ({"visits": "session"}, {})
    )
    lead = frame[held].assign(lead=ours - plain).groupby("subject")["lead"].sum()
    print(f"Nats a trial: {-ours.mean():.4f} with visits and {-plain.mean():.4f} without.")
    print(
        f"The lead is {lead.sum():.0f} ± {lead.std() * np.sqrt(len(lead)):.0f} nats, over "
        f"{len(lead)} people."
    )


def cost(method: str = "auto") -> None:
    for options in ({}, {"visits": "session"}, {"correlated": True}):
        timed(kable(both_visits=True), method, **options)


def simulated(method: str = "auto") -> None:
    design = pd.DataFrame(
        {"p": np.tile(np.arange(1, 20, 2) / 20, 4), "session": np.repeat([1, 2], 20)}
    )
    trials = bw.simulate(bw.model("LILO", visits="session"), design, subjects=100)
    for options in ({}, {"visits": "session"}, {"correlated": True}):
        timed(trials, method, "LILO", **options)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bw.BayesweightWarning)
    sections = {own.__name__: own for own in (reliability, prediction, cost, simulated)}
    if len(sys.argv) < 2 or sys.argv[1] not in sections:
        sys.exit(__doc__)
    sections[sys.argv[1]](*sys.argv[2:])
