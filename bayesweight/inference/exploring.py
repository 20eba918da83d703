"""Running NUTS or SVI on some targets, and judging the chains."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesweight import seeds
from bayesweight.inference import nuts, svi
from bayesweight.inference.diagnostics import mixing
from bayesweight.inference.plan import Plan
from bayesweight.inference.posterior import Mixing
from bayesweight.inference.targets import Target
from bayesweight.inference.workers import Runner, column


def explore(target: Target, inputs: dict[str, Any], plan: Plan, runner: Runner) -> list[dict[str, np.ndarray]]:
    """Run NUTS or SVI on each labelled input. Every array gains a leading axis of chains."""
    is_nuts, chains = plan.method == "nuts", plan.chains
    effort = (plan.warmup, plan.draws, plan.target_accept) if is_nuts else (plan.steps, plan.draws)
    jobs = [
        (target, item, seeds.jax_key(plan.seed, plan.method, label, chain), *effort)
        for label, item in inputs.items()
        for chain in range(chains)
    ]
    results = runner.map(nuts.sample_chain if is_nuts else svi.fit_guide, jobs, plan.method.upper())
    return [
        {name: column(results[start : start + chains], name) for name in results[0]}
        for start in range(0, len(results), chains)
    ]


def judge(
    chains: Sequence[np.ndarray], diverging: np.ndarray, most_r_hat: float, runner: Runner
) -> tuple[Mixing, np.ndarray]:
    """The mixing of each (chain, draw, variable) array, and whether it has converged."""
    results = runner.map(mixing, [(draws,) for draws in chains], "Checking chains")
    found = Mixing(column(results, "r_hat"), column(results, "ess_bulk"))
    return found, (found.r_hat <= most_r_hat) & (found.ess_bulk >= 100) & (diverging.mean(axis=(0, 1)) < 0.01)
