"""Pooled sampling against other samplers: python benchmarks/peers.py [prelec] [observer]

It needs `pip install ".[peers]"`. Each contender has two chains, and its time includes set-up and compiling.
"""

import json
import os
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import jdb, kable

import bayesweight as bw
from bayesweight.inference.diagnostics import mixing
from bayesweight.inference.targets import leading_coefficients
from bayesweight.modeling.hierarchy import batches, hyperparameters, pooled_energy
from bayesweight.modeling.study import bind
from bayesweight.results.fits import estimate_of

PRELEC = bw.model("Prelec", problem_effects=False, repeats="independent")


def scored(name: str, began: float, draws: np.ndarray, **more: Any) -> float:
    """`draws` is (chain, draw, group parameter)."""
    seconds, found = time.perf_counter() - began, mixing(draws)
    rate = found["ess_bulk"] / seconds
    print(json.dumps({name: {"seconds": seconds, **found, "ess a second": rate, **more}}, default=float), flush=True)
    return float(rate)


def ours(trials: bw.Trials, model: bw.Model, method: str) -> float:
    began = time.perf_counter()
    result = estimate_of(bw.fit(trials, model, pooling="partial", method=method))
    group, leading = result.posterior.group, leading_coefficients(result.study.spec)
    draws = np.concatenate([group.draws[..., leading], group.hyper_draws], axis=-1)
    # "auto" keeps its chains end to end, and records their ESS before that.
    more = {"means": draws.mean(axis=(0, 1))[:10].round(2).tolist(), "own least ESS": group.mixing.ess_bulk.min()}
    return scored(method, began, draws, **more)


def prelec_in_pymc(trials: bw.Trials) -> float:
    """Not centred, with our priors, and nutpie at its defaults."""
    began = time.perf_counter()
    import nutpie
    import pymc as pm

    spec, frame = bind(PRELEC, trials).spec, trials.frame
    person, people = pd.factorize(frame["subject"])
    spreads = list(hyperparameters(spec).values())
    with pm.Model() as model:
        group, hyper = (pm.Normal(name, shape=spec.size) for name in ("group", "hyper"))
        spread = np.array([law.median for law in spreads]) * pm.math.exp([law.scale for law in spreads] * hyper)
        standard, own = group + spread * pm.Normal("deviation", shape=(len(people), spec.size)), {}
        for index, block in enumerate(spec.blocks):
            law = block.law
            linked = float(block.link.apply(law.median)) + law.scale * standard[:, index]
            own[block.label] = (law.floor + pm.math.exp(linked) if law.link == "log" else pm.math.sigmoid(linked))[
                person
            ]
        weight = pm.math.exp(-own["delta"] * pm.math.exp(own["gamma"] * np.log(-np.log(frame["b_p"].to_numpy()))))
        amounts = np.log(frame[["b_high", "a_high"]].to_numpy(float))
        risky, sure = (pm.math.exp(own["alpha_gain"] * (side - amounts.max(axis=1))) for side in amounts.T)
        rate = pm.math.sigmoid(own["sensitivity"] * (weight * risky - sure))
        pm.Bernoulli("chose", own["lapse"] / 2 + (1 - own["lapse"]) * rate, observed=frame["chose_b"].to_numpy())
    trace = nutpie.sample(nutpie.compile_pymc_model(model), chains=2, draws=1500, seed=0, progress_bar=False)
    draws = np.concatenate([trace.posterior[name] for name in ("group", "hyper")], axis=-1)
    means, divergences = draws.mean(axis=(0, 1)).round(2).tolist(), float(trace.sample_stats["diverging"].mean())
    return scored("PyMC with nutpie", began, draws, means=means, divergences=divergences)


def nutpie_on_our_density(trials: bw.Trials, model: bw.Model, draws: int) -> float:
    began = time.perf_counter()
    import jax
    import nutpie
    from jax.flatten_util import ravel_pytree
    from nutpie.compiled_pyfunc import from_pyfunc

    jax.config.update("jax_enable_x64", True)
    study = bind(model, trials)
    spec, subjects = study.spec, batches([study.pack_pooled(study.frame_of(label)) for label in trials.subjects])
    shapes = {"deviation": (len(trials.subjects), spec.size), "group": spec.size, "hyper": len(hyperparameters(spec))}
    start, unravel = ravel_pytree({name: np.zeros(shape) for name, shape in shapes.items()})
    both = jax.jit(jax.value_and_grad(lambda x: -pooled_energy(spec, unravel(x), subjects)))
    first = start.size - spec.size - shapes["hyper"]
    kept = np.r_[first + leading_coefficients(spec), first + spec.size : start.size]

    def density(x: np.ndarray, **_: Any) -> tuple[float, np.ndarray]:
        value, gradient = both(x)
        return float(value), np.asarray(gradient)

    compiled = from_pyfunc(
        start.size,
        lambda: density,
        lambda *_: lambda x, **_: {"kept": x[kept]},
        [np.dtype("float64")],
        [kept.shape],
        ["kept"],
        make_initial_point_fn=lambda seed: 0.1 * np.random.default_rng(seed).standard_normal(start.size),
    )
    trace = nutpie.sample(compiled, chains=2, tune=min(draws, 400), draws=draws, seed=0, progress_bar=False)
    stats = {name: float(trace.sample_stats[name].mean()) for name in ("diverging", "n_steps")}
    return scored("nutpie", began, np.asarray(trace.posterior["kept"]), **stats)


def prelec() -> dict[str, float]:
    trials = kable(40)
    rates = {method: ours(trials, PRELEC, method) for method in ("nuts", "auto")}
    peer = prelec_in_pymc(trials)
    return {f"{method} over the peer": rate / peer for method, rate in rates.items()}


def observer() -> dict[str, float]:
    """At 1,000 draws the peer takes hours. BAYESWEIGHT_PEER_DRAWS shortens it."""
    trials, model = jdb(), bw.model("FreeP+FreeE")
    rate = ours(trials, model, "auto")
    peer = nutpie_on_our_density(trials, model, int(os.environ.get("BAYESWEIGHT_PEER_DRAWS", 1000)))
    return {"auto over the peer": rate / peer}


if __name__ == "__main__":
    os.environ["BAYESWEIGHT_CACHE"] = "off"
    warnings.simplefilter("ignore", bw.BayesweightWarning)
    for section in sys.argv[1:] or ["prelec", "observer"]:
        print(json.dumps({section: {"prelec": prelec, "observer": observer}[section]()}), flush=True)
