"""From packed subjects to posterior draws, by any method and with or without a hierarchy."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bayesweight import seeds
from bayesweight.errors import BayesweightError, require_choice, require_count
from bayesweight.inference import laplace, nuts, svi
from bayesweight.inference.diagnostics import mixing
from bayesweight.inference.optimiser import Information
from bayesweight.inference.pooled_laplace import PooledMode, find_pooled_mode, pooled_draws
from bayesweight.inference.targets import PooledInputs, PooledTarget, SubjectInputs, SubjectTarget, Target
from bayesweight.inference.whitening import whiten
from bayesweight.inference.workers import Result, Runner
from bayesweight.modeling.hierarchy import batches
from bayesweight.modeling.spec import Spec

MOST_DRAW_BYTES = 8e9
_SAMPLER_STATS = ("diverging", "n_steps", "energy")


@dataclass(frozen=True)
class Plan:
    method: str = "map"
    pooling: str = "none"
    seed: int = 0
    draws: int = 500
    chains: int = 1
    warmup: int = 200
    target_accept: float = 0.85
    steps: int = 2000
    starts: int | None = None

    def __post_init__(self) -> None:
        require_choice("method", self.method, ("map", "svi", "nuts"))
        require_choice("pooling", self.pooling, ("none", "partial", "complete"))
        for name, least in {"seed": 0, "draws": 25, "chains": 1, "warmup": 10, "steps": 50}.items():
            require_count(name, getattr(self, name), least)
        if self.starts is not None:
            require_count("starts", self.starts)
        if not 0 < self.target_accept < 1:
            raise BayesweightError("target_accept must lie between 0 and 1.")


class Owner(NamedTuple):
    """Trials that share one coefficient vector: a subject or, under complete pooling, everyone."""

    label: str
    data: dict[str, np.ndarray]
    trials: int
    mean: np.ndarray
    scale: np.ndarray


@dataclass
class Posterior:
    """`arrays` is what a stored fit keeps. An owner that failed has NaN throughout, and a `failures` entry.

    mode (owner, coefficient); draws (chain, draw, owner, coefficient); converged, edf, log_likelihood (owner).
    Laplace and SVI without a hierarchy: log_prior_over_q (chain, draw, owner).
    NUTS: r_hat, ess_bulk (owner); diverging, n_steps, energy (chain, draw, sampler).
    Partial pooling: group_mode, hyper_mode, group_draws, hyper_draws, group_converged; and under NUTS
    group_r_hat and group_ess_bulk.
    """

    arrays: dict[str, np.ndarray]
    failures: dict[str, str]
    optima: list[Result] = field(default_factory=list)  # For warm starts; not stored.


def infer(
    spec: Spec, owners: Sequence[Owner], plan: Plan, runner: Runner, warm: Sequence[Result | None] = ()
) -> Posterior:
    shape = (plan.chains, plan.draws, len(owners), spec.size)
    if 8 * np.prod(shape, dtype=float) > MOST_DRAW_BYTES:
        raise BayesweightError(
            f"The draws would take {8e-9 * np.prod(shape, dtype=float):.0f} GB; the limit is "
            f"{MOST_DRAW_BYTES / 1e9:.0f}. Lower draws=, or fit fewer subjects at once."
        )
    starts = plan.starts or spec.weighting.starts
    jobs = [
        (spec, owner.data, owner.mean, owner.scale, owner.trials, starts, start)
        for owner, start in zip(owners, warm or [None] * len(owners))
    ]
    optima = runner.map(laplace.fit_subject, jobs, f"Fitting {spec.weighting.name}")
    failures = {owner.label: str(found["failure"]) for owner, found in zip(owners, optima) if "failure" in found}
    if len(failures) == len(owners):
        raise BayesweightError(f"No subject could be fitted. {owners[0].label}: {failures[owners[0].label]}")
    fitted = [index for index, owner in enumerate(owners) if owner.label not in failures]
    pick = _pooled if plan.pooling == "partial" else _separate
    arrays = pick(spec, [owners[i] for i in fitted], [optima[i] for i in fitted], plan, runner)
    if plan.method == "nuts":
        arrays |= _judged(arrays, runner)
    if failures:
        for name, values in arrays.items():
            shared = plan.pooling == "partial" and name in _SAMPLER_STATS
            if not (shared or name.startswith(("group", "hyper"))):
                arrays[name] = _with_gaps(values, 2 if values.ndim > 2 else 0, fitted, len(owners))
    return Posterior(arrays, failures, optima)


def _with_gaps(values: np.ndarray, axis: int, present: list[int], size: int) -> np.ndarray:
    shape = (*values.shape[:axis], size, *values.shape[axis + 1 :])
    full = np.full(shape, np.nan if values.dtype.kind == "f" else 0, values.dtype)
    np.moveaxis(full, axis, 0)[present] = np.moveaxis(values, axis, 0)
    return full


def _column(results: Sequence[Result], name: str) -> np.ndarray:
    return np.array([result[name] for result in results])


def _explore(target: Target, inputs: dict[str, Any], plan: Plan, runner: Runner) -> list[dict[str, np.ndarray]]:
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
        {name: _column(results[start : start + chains], name) for name in results[0]}
        for start in range(0, len(results), chains)
    ]


def _separate(
    spec: Spec, owners: list[Owner], optima: list[Result], plan: Plan, runner: Runner
) -> dict[str, np.ndarray]:
    curvatures = [Information(found["values"], found["vectors"]) for found in optima]
    arrays = {
        "mode": np.array([owner.mean + owner.scale * found["z"] for owner, found in zip(owners, optima)]),
        "converged": _column(optima, "converged"),
        "edf": np.array([curvature.degrees_of_freedom for curvature in curvatures]),
        "log_likelihood": _column(optima, "log_likelihood"),
        "draws": np.empty((plan.chains, plan.draws, len(owners), spec.size)),
    }
    inputs = {
        owner.label: SubjectInputs(owner.data, owner.mean, owner.scale, found["z"], laplace.symmetric_root(curvature))
        for owner, found, curvature in zip(owners, optima, curvatures)
    }
    explored = [] if plan.method == "map" else _explore(SubjectTarget(spec), inputs, plan, runner)
    log_ratios = []
    for index, (label, item) in enumerate(inputs.items()):
        if explored:
            z, log_q = explored[index].pop("z"), explored[index].get("log_q")
        else:
            z, log_q = laplace.normal_draws(item.mode, item.root, plan.draws, seeds.stream(plan.seed, label))
        arrays["draws"][:, :, index] = item.mean + item.scale * z
        if log_q is not None:
            log_ratios.append(np.reshape(-0.5 * np.sum(z**2, axis=-1) - log_q, (1, -1)))
    if log_ratios:
        arrays["log_prior_over_q"] = np.stack(log_ratios, axis=-1)
    if plan.method == "svi":
        arrays["converged"] = _column(explored, "settled")[:, 0]
    if plan.method == "nuts":
        arrays |= {name: np.stack([found[name] for found in explored], axis=-1) for name in _SAMPLER_STATS}
    return arrays


def _pooled(spec: Spec, owners: list[Owner], optima: list[Result], plan: Plan, runner: Runner) -> dict[str, np.ndarray]:
    data = [owner.data for owner in owners]
    mode: PooledMode = find_pooled_mode(spec, data, optima, runner)
    arrays = {name: _column(mode.subjects, name) for name in ("converged", "edf", "log_likelihood")}
    arrays |= {"mode": _column(mode.subjects, "z"), "group_mode": mode.group, "hyper_mode": mode.hyper}
    if plan.method == "map":
        drawn = pooled_draws(spec, mode, plan.draws, seeds.stream(plan.seed, "group"))
        found = {name: values[None] for name, values in drawn.items()} | {"settled": np.array([mode.settled])}
    else:
        inputs = PooledInputs(batches(data), whiten(spec, mode.hyper, mode.hyper_root, mode.quadratics))
        (found,) = _explore(PooledTarget(spec), {"group": inputs}, plan, runner)
    arrays |= {"draws": found["subjects"], "group_draws": found["group"], "hyper_draws": found["hyper"]}
    if plan.method == "nuts":
        return arrays | {name: found[name][..., None] for name in _SAMPLER_STATS}
    return arrays | {"group_converged": np.array(found["settled"][0])}


def _judged(arrays: dict[str, np.ndarray], runner: Runner) -> dict[str, np.ndarray]:
    pooled = "group_draws" in arrays
    chains = list(np.moveaxis(arrays["draws"], 2, 0))
    if pooled:
        chains.append(np.concatenate([arrays["group_draws"], arrays["hyper_draws"]], axis=-1))
    results = runner.map(mixing, [(draws,) for draws in chains], "Checking chains")
    r_hat, ess = _column(results, "r_hat"), _column(results, "ess_bulk")
    # Among a group's thousands of variables, a few pass 1.01 by chance.
    good = (r_hat <= (1.05 if pooled else 1.01)) & (ess >= 100) & (arrays["diverging"].mean(axis=(0, 1)) < 0.01)
    if not pooled:
        return {"r_hat": r_hat, "ess_bulk": ess, "converged": good}
    judged = {"r_hat": r_hat, "ess_bulk": ess, "converged": good}
    return {name: values[:-1] for name, values in judged.items()} | {
        f"group_{name}": np.array(values[-1]) for name, values in judged.items()
    }
