"""What a model says, given draws of its coefficients: probabilities, curves and simulated
responses.
"""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesweight.arrays import Array, Params, log_mean_exp
from bayesweight.execution import runtime
from bayesweight.models.density import (
    by_condition,
    log_likelihood,
    observation_log_probabilities,
    row_log_probabilities,
)
from bayesweight.models.packed import PackedTrials, UnitTrials
from bayesweight.models.random_effects import Offsets
from bayesweight.models.spec import Spec
from bayesweight.models.study import Data, Study
from bayesweight.parts.grid import U_ENDS, U_MIDDLE
from bayesweight.tasks.likelihood import Percepts
from bayesweight.tasks.packing import padded

_CHUNK = 50


def _chunk(static: tuple[Callable[..., Any], Spec], draws: Any, count: Array, *args: Any) -> Any:
    """A loop whose length is data, so that one program serves any number of draws."""
    function, spec = static
    evaluate = jax.jit(
        lambda index: function(spec, jax.tree.map(lambda leaf: leaf[index], draws), *args)
    )
    shapes = jax.eval_shape(evaluate, count)
    empty = jax.tree.map(lambda leaf: jnp.zeros((_CHUNK, *leaf.shape), leaf.dtype), shapes)

    def step(index: Array, results: Any) -> Any:
        return jax.tree.map(lambda rows, row: rows.at[index].set(row), results, evaluate(index))

    return jax.lax.fori_loop(jnp.zeros_like(count), count, step, empty)


def _over_draws(function: Callable[..., Any], spec: Spec, draws: Any, *args: Any) -> Any:
    total = len(jax.tree.leaves(draws)[0])
    parts = []
    with jax.enable_x64(True):
        args = jax.device_put(args)
        program = None
        for start in range(0, total, _CHUNK):
            count = min(_CHUNK, total - start)
            rows = np.minimum(np.arange(start, start + _CHUNK), total - 1)
            call = (
                jax.tree.map(partial(np.take, indices=rows, axis=0), draws),
                np.array(count),
                *args,
            )
            program = program or runtime.compiled(_chunk, (function, spec), *call)
            parts.append(jax.tree.map(lambda leaf, n=count: np.asarray(leaf)[:n], program(*call)))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


@dataclass(frozen=True)
class _Offset:
    """A function of a draw and some trials, for draws that bring the values of `Offsets` along."""

    function: Callable[..., Any]

    def __call__(
        self, spec: Spec, draw: tuple[Any, Array], data: PackedTrials, column: Array
    ) -> Any:
        return self.function(spec, draw[0], data.with_offsets(draw[1][column]))


def _on_trials(
    function: Callable[..., Any], spec: Spec, draws: Any, data: Data, offsets: Offsets | None
) -> Any:
    if offsets is None:
        return _over_draws(function, spec, draws, data.arrays)
    values = padded("gambles", 32, values=offsets.values.T)["values"].T
    return _over_draws(
        _Offset(function), spec, (draws, values), data.arrays, data.by_observation(offsets.column)
    )


def row_log_probability(
    spec: Spec, draws: np.ndarray, data: Data, offsets: Offsets | None = None
) -> np.ndarray:
    """(draw, row): each response's log probability, taken on its own."""
    return data.of_rows(_on_trials(row_log_probabilities, spec, draws, data, offsets))


def row_log_predictive(
    spec: Spec, draws: np.ndarray, data: Data, offsets: Offsets | None = None
) -> np.ndarray:
    """By row, averaged over the draws.

    Each choice of a counted row is averaged on its own, as its own row would be.
    """
    return data.of_rows(log_mean_exp(_on_trials(row_log_probabilities, spec, draws, data, offsets)))


def observation_rows(spec: Spec, data: Data) -> np.ndarray:
    """The first row of each independent observation."""
    if spec.likelihood.observation == "trial":
        return np.arange(len(data.observation))
    return np.sort(
        np.unique(np.stack([data.condition, data.observation]), axis=1, return_index=True)[1]
    )


def observation_log_probability(
    spec: Spec, draws: np.ndarray, data: Data, offsets: Offsets | None = None
) -> np.ndarray:
    """(draw, observation): the log probability of each trial or, where choices repeat, of each
    problem.
    """
    if spec.likelihood.observation == "trial":
        return row_log_probability(spec, draws, data, offsets)
    by_place = _on_trials(observation_log_probabilities, spec, draws, data, offsets)
    rows = observation_rows(spec, data)
    return np.asarray(by_place[:, data.condition[rows], data.observation[rows]])


def packed_log_probability(spec: Spec, draws: np.ndarray, arrays: UnitTrials) -> np.ndarray:
    """(draw, condition, place): the same, in the order of the packed counts."""
    return _over_draws(observation_log_probabilities, spec, draws, arrays)


def log_likelihoods(spec: Spec, draws: np.ndarray, arrays: UnitTrials) -> np.ndarray:
    """Of all of a unit's trials, at each draw."""
    return _over_draws(log_likelihood, spec, draws, arrays)


def _by_domain(
    spec: Spec,
    draw: tuple[Array, Array],
    n_items: Array,
    describe: Callable[[Params], dict[str, Array]],
) -> dict[str, Array]:
    params = spec.parameters(*draw)
    curves = [
        describe(spec.in_domain(params, domain) | {"n_items": n_items})
        for domain in spec.likelihood.domains
    ]
    return jax.tree.map(lambda *domains: jnp.stack(domains), *curves) if curves else {}


def _curves(spec: Spec, draw: tuple[Array, Array], p: Array, n_items: Array) -> dict[str, Array]:
    def describe(params: Params) -> dict[str, Array]:
        percept = spec.weighting.percept(params, {"p": p, "n_items": n_items})
        weight = percept.mean()
        sd = percept.sd()
        if not spec.likelihood.encodes_certainty:  # A sure outcome is not encoded.
            risky = (p > 0) & (p < 1)
            weight = jnp.where(risky, weight, p)
            sd = jnp.where(risky, sd, 0.0)
        moments = {"weight": weight, "bias": weight - p, "sd": sd, "mse": (weight - p) ** 2 + sd**2}
        return moments | spec.weighting.shapes(params, p)

    return _by_domain(spec, draw, n_items, describe)


def _explained_curves(
    spec: Spec, draw: tuple[Array, Array], p: Array, n_items: Array
) -> dict[str, Array]:
    """In one program, which then decodes once for both."""
    encoded = ((p > 0) & (p < 1)) | spec.likelihood.encodes_certainty
    components = _by_domain(
        spec, draw, n_items, lambda params: spec.weighting.explanation(params, p)
    )
    explanation = {name: jnp.where(encoded, curve, 0.0) for name, curve in components.items()}
    # JAX would sort a plain dict.
    return OrderedDict(_curves(spec, draw, p, n_items) | explanation)


def _u_index(spec: Spec, draw: tuple[Array, Array], n_items: Array) -> dict[str, Array]:
    def describe(params: Params) -> dict[str, Array]:
        shapes = spec.weighting.shapes(params, np.concatenate([U_ENDS, U_MIDDLE]))
        ends, middle = jnp.split(jnp.log(shapes["resources"]), [len(U_ENDS)])
        return {"u_index": jnp.exp(ends.mean() - middle.mean())}

    return _by_domain(spec, draw, n_items, describe)


def _described(
    function: Callable[..., Any],
    study: Study,
    coefficients: np.ndarray,
    design: np.ndarray,
    *args: np.ndarray,
) -> dict[str, np.ndarray]:
    leading = coefficients.shape[:-1]
    count = int(np.prod(leading))
    columns = design.shape[-1]
    rows = np.broadcast_to(design, (*leading, columns)).reshape(count, columns)
    curves_by_draw = _over_draws(
        function, study.spec, (coefficients.reshape(count, -1), rows), *args, study.typical_items
    )
    return {
        name: values.reshape(*leading, *values.shape[1:]) for name, values in curves_by_draw.items()
    }


def curves(
    study: Study,
    coefficients: np.ndarray,
    design: np.ndarray,
    p: np.ndarray,
    *,
    explain: bool = False,
) -> dict[str, np.ndarray]:
    """Arrays over (*leading axes of the coefficients, domain, p)."""
    return _described(_explained_curves if explain else _curves, study, coefficients, design, p)


def u_index(study: Study, coefficients: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Resources near 0 and 1 over resources in the middle, for an observer, over (*leading axes,
    domain).
    """
    return _described(_u_index, study, coefficients, design)["u_index"]


def intents(spec: Spec, draw: tuple[Array, Array], data: PackedTrials) -> dict[str, Array]:
    """For (coefficients, uniform numbers): what each (condition, row)'s response is drawn around."""

    def intend(params: Params, percepts: Percepts, part: Params) -> dict[str, Array]:
        intent = spec.likelihood.intend(params, percepts, part, part["uniform"])
        intent |= {item.name: params[item.name] for item in spec.likelihood.parameters()}
        return {
            name: jnp.broadcast_to(value, part["uniform"].shape) for name, value in intent.items()
        }

    return by_condition(
        spec, draw[0], data._replace(conditions={**data.conditions, "uniform": draw[1]}), intend
    )


def simulate_responses(
    study: Study,
    draws: np.ndarray,
    frame: pd.DataFrame,
    rng: np.random.Generator,
    offsets: Offsets | None = None,
) -> np.ndarray:
    """(draw, row): one subject's responses to these stimuli."""
    spec = study.spec
    data = study.pack_stimuli(frame)
    uniform = rng.uniform(1e-12, 1, (len(draws), *data.arrays.counts.shape))
    by_place = _on_trials(intents, spec, (draws, uniform), data, offsets)
    intent = {name: values[:, data.condition, data.pattern] for name, values in by_place.items()}
    return spec.likelihood.respond(rng, frame, intent | {"condition": data.condition[None]})


def _expectations(spec: Spec, coefficients: Array, data: PackedTrials) -> dict[str, Array]:
    return dict(by_condition(spec, coefficients, data, spec.likelihood.predict))


def expected_responses(
    study: Study, draws: np.ndarray, frame: pd.DataFrame, offsets: Offsets | None
) -> dict[str, np.ndarray]:
    """(draw, row): one subject's expected answers to these stimuli, and what lies behind them."""
    total: dict[str, Any] = {}
    for data, weight in study.pack_corners(frame):
        for name, values in _on_trials(_expectations, study.spec, draws, data, offsets).items():
            total[name] = total.get(name, 0.0) + weight * values[:, data.condition, data.pattern]
    return total
