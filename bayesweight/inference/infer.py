"""From packed units to posterior draws, by any method and with or without a hierarchy."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import jax
import numpy as np

from bayesweight.errors import BayesweightError
from bayesweight.execution.workers import Failure, Runner
from bayesweight.inference import laplace
from bayesweight.inference.laplace import Optimum
from bayesweight.inference.plan import Plan
from bayesweight.inference.pooled import pooled_posterior, with_room_to_differ
from bayesweight.inference.posterior import Posterior, Unit
from bayesweight.inference.separate import UnitPosterior, separate_draws, separate_posterior
from bayesweight.models.density import as_batched
from bayesweight.models.spec import Spec

MOST_DRAW_BYTES = 8e9

Found = TypeVar("Found")


def separate_optima(
    spec: Spec,
    units: Sequence[Unit],
    plan: Plan,
    runner: Runner,
    warm: Sequence[Optimum | None] = (),
) -> list[Optimum | Failure]:
    starts = plan.starts or spec.weighting.starts
    jobs = [
        (spec, unit.data, unit.mean, unit.scale, unit.trials, starts, start, unit.fine)
        for unit, start in zip(units, warm or [None] * len(units))
    ]
    return runner.map(laplace.fit_subject, jobs, f"Fitting {spec.weighting.name}")


def infer(
    spec: Spec,
    units: Sequence[Unit],
    plan: Plan,
    runner: Runner,
    warm: Sequence[Optimum | None] = (),
) -> Posterior:
    shape = (plan.chains, plan.draws, len(units), spec.size)
    if 8 * np.prod(shape, dtype=float) > MOST_DRAW_BYTES:
        raise BayesweightError(
            f"The draws would take {8e-9 * np.prod(shape, dtype=float):.0f} GB; the limit is "
            f"{MOST_DRAW_BYTES / 1e9:.0f}. Lower draws=, or fit fewer subjects at once."
        )

    pooled = plan.pooling == "partial"
    if pooled:
        padded = as_batched(spec, [unit.data for unit in units])
        units = [unit._replace(data=data) for unit, data in zip(units, padded)]
        units = with_room_to_differ(spec, units)

    optima = separate_optima(spec, units, plan, runner, warm)
    failures: dict[str, str] = {}

    def surviving(results: Iterable[tuple[int, Found | Failure]]) -> dict[int, Found]:
        sound = {}
        for index, result in results:
            if isinstance(result, Failure):
                failures[units[index].label] = result.reason
            else:
                sound[index] = result
        if not sound:
            raise BayesweightError(
                f"No subject could be fitted. {units[0].label}: {failures[units[0].label]}"
            )
        return sound

    modes: dict[int, Optimum] = surviving(enumerate(optima))
    fitted = list(modes)
    if pooled:  # In the order of their labels, so that the order of the rows plays no part.
        fitted.sort(key=lambda index: units[index].label)

    at_modes = (
        spec,
        [units[index] for index in fitted],
        [modes[index] for index in fitted],
        plan,
        runner,
    )
    if pooled:
        posterior = pooled_posterior(*at_modes)
    else:
        parts: dict[int, UnitPosterior] = surviving(zip(fitted, separate_draws(*at_modes)))
        fitted = list(parts)
        posterior = separate_posterior(
            [units[index] for index in fitted], list(parts.values()), plan
        )
    if fitted != list(range(len(units))):
        posterior = _in_places(posterior, fitted, len(units))
    return replace(posterior, failures=failures, optima=optima)


def _in_places(posterior: Posterior, present: list[int], size: int) -> Posterior:
    """With each unit at its place among all of them, and gaps for those that failed."""

    def widened(values: np.ndarray) -> np.ndarray:
        axis = 2 if values.ndim > 2 else 0
        shape = (*values.shape[:axis], size, *values.shape[axis + 1 :])
        full = np.full(shape, np.nan if values.dtype.kind == "f" else 0, values.dtype)
        np.moveaxis(full, axis, 0)[present] = np.moveaxis(values, axis, 0)
        return full

    shared = {"group", "failures", "optima"} | (
        {"transitions", "depth_hits"} if posterior.group else set()
    )
    by_unit: dict[str, Any] = {
        name: value for name, value in vars(posterior).items() if name not in shared
    }
    return replace(posterior, **jax.tree.map(widened, by_unit))
