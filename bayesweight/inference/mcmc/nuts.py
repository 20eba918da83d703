"""One chain of NumPyro's No-U-Turn sampler (Hoffman & Gelman, 2014), for ``method="nuts"``."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import NUTS
from numpyro.infer.util import ParamInfo

from bayesweight.arrays import Array, concatenated, rows_of
from bayesweight.execution import runtime
from bayesweight.execution.workers import advance
from bayesweight.inference.mcmc.hmc import mode_pairs, state_at, tuning_gains
from bayesweight.inference.mcmc.metric import Metric
from bayesweight.inference.mcmc.target import Chain, HMCInfo, Run, Target

_BATCH = 10  # Draws between returns to Python, for progress and Ctrl-C.
_POINTS_FOR_METRIC = 300


class Constants(NamedTuple):
    """What stays the same along a chain. NUTS moves y, where x = metric y."""

    inputs: Any
    metric: Metric
    inverse: Metric
    accept: Array


def _kernel(target: Target, key: Array, at: ParamInfo, given: Constants) -> tuple[NUTS, Any]:
    kernel = NUTS(
        potential_fn=lambda y: target.surrogate_energy(given.metric.times(y), given.inputs),
        adapt_step_size=False,  # NumPyro takes its step from the last tenth of a warm-up, and can miss by half.
        adapt_mass_matrix=False,
        max_tree_depth=target.tree_depth,
    )
    return kernel, kernel.init(key, 0, at, (), {})


def _first_state(target: Target, key: Array, at: ParamInfo, given: Constants) -> Any:
    return _kernel(target, key, at, given)[1]


def _with_step(state: Any, step: Array) -> Any:
    return state._replace(adapt_state=state.adapt_state._replace(step_size=step))


def _jumped(target: Target, state: Any, given: Constants, pair: Array, log_uniform: Array) -> Any:
    landing, log_jacobian = target.jump(given.metric.times(state.z), given.inputs, pair)
    energy, gradient = jax.value_and_grad(target.energy)(landing, given.inputs)
    y, force = given.inverse.times(landing), given.metric.transposed_times(gradient)
    there = state._replace(z=y, potential_energy=energy, z_grad=force)
    return jax.lax.cond(log_uniform < state.potential_energy - energy + log_jacobian, lambda: there, lambda: state)


def _made_exact(target: Target, before: Any, after: Any, mismatch: Array, given: Constants, log_uniform: Array) -> Any:
    """NUTS is reversible under the surrogate, so one more Metropolis step makes it exact (Christen & Fox, 2005)."""
    new = target.energy(given.metric.times(after.z), given.inputs) - after.potential_energy
    stayed = after._replace(z=before.z, potential_energy=before.potential_energy, z_grad=before.z_grad)
    return jax.lax.cond(log_uniform < mismatch - new, lambda: (after, new), lambda: (stayed, mismatch))


def _batch(chain: tuple[Target, bool], state: Any, moves: tuple[Array, ...], given: Constants) -> Any:
    (target, jumps), first = chain, state[0]
    # The kernel is rebuilt inside the program so that the data are arguments, not constants.
    kernel, _ = _kernel(target, first.rng_key, ParamInfo(first.z, first.potential_energy, first.z_grad), given)

    def draw(carried: Any, move: tuple[Array, ...]) -> tuple[Any, Any]:
        (before, mismatch), (gain, pair, log_uniform) = carried, move
        after = kernel.sample(_jumped(target, before, given, pair, log_uniform) if jumps else before, (), {})
        if target.has_surrogate:
            after, mismatch = _made_exact(target, before, after, mismatch, given, log_uniform)
        step = before.adapt_state.step_size * jnp.exp(gain * (after.accept_prob - given.accept))
        x, gradient = given.metric.times(after.z), given.inverse.transposed_times(after.z_grad)
        info = HMCInfo(after.diverging, after.num_steps, after.energy, after.accept_prob, mismatch)
        return (_with_step(after, step), mismatch), (target.values(x, given.inputs), x, gradient, info)

    return jax.lax.scan(draw, state, moves)


def run_nuts(target: Target, inputs: Any, metric: Metric, start: np.ndarray, key: np.ndarray, run: Run) -> Chain:
    rng, modes = np.random.default_rng(key), target.mode_count(inputs)
    assert modes == 1 or not target.has_surrogate, "Jumps are judged by the density on which NUTS runs."
    count = -(-(run.tuning + run.draws) // _BATCH) * _BATCH
    schedule = (tuning_gains(np.arange(count), run), mode_pairs(modes, count, rng), np.log(rng.random(count)))
    given = Constants(inputs, metric, metric.inverse(), np.array(run.accept))
    here = jax.tree.map(np.asarray, state_at(target, inputs, metric, start))
    at = ParamInfo(given.inverse.times(start), here.surrogate_energy, metric.transposed_times(here.gradient))
    mismatch = np.asarray(here.energy - here.surrogate_energy)
    state = _with_step(runtime.run(_first_state, target, key, at, given), np.array(run.step)), mismatch
    given, parts, program = jax.device_put(given), [], None
    for first in range(0, count, _BATCH):
        moves = tuple(column[first : first + _BATCH] for column in schedule)
        program = program or runtime.compiled(
            _batch, (target, modes > 1), state, moves, given, long_running=target.long_running
        )
        state, records = program(state, moves, given)
        parts.append(rows_of(records, np.arange(first, first + _BATCH) >= count - run.draws))
        advance((first + _BATCH) / count)
    values, x, gradient, info = concatenated(parts)
    few = np.arange(run.draws)[:: -max(run.draws // _POINTS_FOR_METRIC, 1)][::-1]
    return Chain(values, x[few], gradient[few], info, np.asarray(state[0].adapt_state.step_size))
