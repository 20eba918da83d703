"""Pooled sampling against other samplers: python benchmarks/peers.py

It needs `pip install ".[peers]"`. Each contender has two chains and a process of its own, and its
time includes set-up and compiling.
"""

import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from common import kable

import bayesweight as bw
from bayesweight.inference.mcmc.diagnostics import mixing
from bayesweight.inference.targets import leading_coefficients
from bayesweight.models.study import bind
from bayesweight.results.fits import estimate_of

PRELEC = bw.model("Prelec", choice_rule="relative", problem_effects=False, repeats="independent")
Score = dict[str, Any]


def scored(seconds: float, draws: np.ndarray, **more: Any) -> Score:
    """`draws` is (chain, draw, group parameter)."""
    found = {
        "seconds": seconds,
        **mixing(draws)._asdict(),
        "means": draws.mean(axis=(0, 1))[:10].round(2).tolist(),
        **more,
    }
    return found | {"ess a second": found["ess_bulk"] / seconds}


def group_draws(fit: bw.Fit) -> np.ndarray:
    result = estimate_of(fit)
    group = result.posterior.group
    return np.concatenate(
        [group.draws[..., leading_coefficients(result.study.spec)], group.hyper_draws], axis=-1
    )


def ours(trials: bw.Trials, model: bw.Model, **options: Any) -> Score:
    fit, began = bw.fit, time.perf_counter()  # Naming it imports it, which nobody's time includes.
    result = fit(trials, model, pooling="partial", **options)
    return scored(time.perf_counter() - began, group_draws(result))


def prelec_in_pymc(trials: bw.Trials) -> Score:
    """Not centred, with our priors, and nutpie at its defaults."""
    import nutpie
    import pymc as pm

    began = time.perf_counter()
    spec, frame = bind(PRELEC, trials).spec, trials.frame
    person, people = pd.factorize(frame["subject"])
    spreads = list(spec.hyperparameters.values())
    with pm.Model() as model:
        group, hyper = (pm.Normal(name, shape=spec.size) for name in ("group", "hyper"))
        spread = np.array([prior.median for prior in spreads]) * pm.math.exp(
            [prior.scale for prior in spreads] * hyper
        )
        standard, own = group + spread * pm.Normal("deviation", shape=(len(people), spec.size)), {}
        for index, block in enumerate(spec.blocks):
            prior = block.prior
            linked = float(block.link.apply(prior.median)) + prior.scale * standard[:, index]
            natural = (
                prior.floor + pm.math.exp(linked)
                if prior.link == "log"
                else pm.math.sigmoid(linked)
            )
            own[block.declared_name] = natural[person]
        weight = pm.math.exp(
            -own["delta"] * pm.math.exp(own["gamma"] * np.log(-np.log(frame["b_p"].to_numpy())))
        )
        amounts = np.log(frame[["b_high", "a_high"]].to_numpy(float))
        risky, sure = (
            pm.math.exp(own["alpha"] * (side - amounts.max(axis=1))) for side in amounts.T
        )
        rate = pm.math.sigmoid(own["sensitivity"] * (weight * risky - sure))
        pm.Bernoulli(
            "chose",
            own["lapse"] / 2 + (1 - own["lapse"]) * rate,
            observed=frame["chose_b"].to_numpy(),
        )

    trace = nutpie.sample(
        nutpie.compile_pymc_model(model), chains=2, draws=1500, seed=0, progress_bar=False
    )
    draws = np.concatenate([trace.posterior[name] for name in ("group", "hyper")], axis=-1)
    return scored(
        time.perf_counter() - began,
        draws,
        divergences=float(trace.sample_stats["diverging"].mean()),
    )


# It then wants 400 effective draws, as NUTS does.
CONTENDERS: dict[str, dict[str, Callable[[], Score]]] = {
    "prelec": {
        "default": lambda: ours(kable(40), PRELEC),
        "longer": lambda: ours(kable(40), PRELEC, draws=2000),
        "nuts": lambda: ours(kable(40), PRELEC, method="nuts"),
        "peer": lambda: prelec_in_pymc(kable(40)),
    },
}

if __name__ == "__main__":
    os.environ["BAYESWEIGHT_CACHE"] = "off"
    warnings.simplefilter("ignore", bw.BayesweightWarning)
    for request in sys.argv[1:] or CONTENDERS:
        section, _, contender = request.partition(":")
        if contender:
            print(
                json.dumps({request: CONTENDERS[section][contender]()}, default=float), flush=True
            )
        for name in () if contender else CONTENDERS[section]:
            subprocess.run([sys.executable, __file__, f"{section}:{name}"], check=True)
