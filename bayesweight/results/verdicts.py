"""The summary's last columns: what each row got, and how its checks came out."""

from typing import Any

import numpy as np

from bayesweight.results.estimate import Estimate, View


def approximate_units(result: Estimate) -> np.ndarray:
    """Those whose draws are from a normal that failed its check."""
    holds = result.posterior.near_normal
    if not (holds is None or result.plan.samples):
        return ~holds
    return np.zeros(len(result.posterior.mode), bool)


def group_is_unchecked(result: Estimate) -> bool:
    """No cheap check can vouch for a normal over a whole hierarchy."""
    return (
        bool(result.posterior.group)
        and result.posterior.near_normal is not None
        and not result.plan.samples
    )


def verdicts(result: Estimate, view: View) -> dict[str, Any]:
    posterior = result.posterior
    pooling = result.plan.pooling
    units = [result.units[label] if view.level == "subject" else 0 for label in view.labels]
    columns: dict[str, Any] = {}
    group = posterior.group
    if view.level != "subject" and group:
        if group.mixing:
            columns |= {name: value.item() for name, value in group.mixing._asdict().items()}
        columns["converged"] = group.converged
        approximate = np.array([group_is_unchecked(result)])
    else:
        if (pooling == "complete") == (view.level != "subject"):
            columns |= {
                "edf": posterior.edf[units],
                "log_likelihood": posterior.log_likelihood[units],
            }
        if posterior.mixing:
            columns |= {name: values[units] for name, values in posterior.mixing._asdict().items()}
        columns["converged"] = posterior.converged[units]
        approximate = approximate_units(result)[units]
    samplers = units if pooling == "none" else 0
    if posterior.transitions and posterior.transitions.diverging is not None:
        columns["divergences"] = posterior.transitions.diverging.sum(axis=(0, 1))[samplers]
    if posterior.depth_hits is not None:
        columns["tree_depth_hits"] = posterior.depth_hits[samplers]
    failed = [posterior.failures.get(label) for label in view.labels]
    if result.plan.method == "auto" and posterior.near_normal is not None:
        normal = posterior.near_normal[units]
        columns["inference"] = [
            "" if why else "reweighted normal" if is_normal else "mcmc"
            for why, is_normal in zip(failed, normal)
        ]
    converged = np.broadcast_to(columns["converged"], len(units))
    columns["status"] = [
        f"failed: {why}"
        if why
        else "not converged"
        if not good
        else "approximate"
        if inexact
        else "ok"
        for why, good, inexact in zip(failed, converged, approximate)
    ]
    return columns
