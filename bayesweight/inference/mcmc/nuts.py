"""One chain of NumPyro's NUTS on a preconditioned target."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import NUTS
from numpyro.infer.util import ParamInfo

from bayesweight.arrays import Array
from bayesweight.execution import runtime
from bayesweight.execution.workers import Result, advance
from bayesweight.inference.mcmc.hmc import Run, mode_pairs, tuning_gains, walker_at
from bayesweight.inference.mcmc.metric import Metric
from bayesweight.inference.targets import Target

_STRETCH = 10  # Draws between returns to Python, for progress and Ctrl-C.


class Scene(NamedTuple):
    """NUTS moves y, where x = metric y."""

    inputs: Any
    metric: Metric
    inverse: Metric
    accept: Array


def _started(target: Target, key: Array, at: ParamInfo, scene: Scene) -> tuple[NUTS, Any]:
    kernel = NUTS(
        potential_fn=lambda y: target.steering_energy(scene.metric.forth(y), scene.inputs),
        adapt_step_size=False,  # NumPyro settles on a step from the last tenth of a warm-up, and can miss by half.
        adapt_mass_matrix=False,
        max_tree_depth=target.tree_depth,
    )
    return kernel, kernel.init(key, 0, at, (), {})


def _first_state(target: Target, key: Array, at: ParamInfo, scene: Scene) -> Any:
    return _started(target, key, at, scene)[1]


def _with_step(state: Any, step: Array) -> Any:
    return state._replace(adapt_state=state.adapt_state._replace(step_size=step))


def _jumped(target: Target, state: Any, scene: Scene, pair: Array, log_uniform: Array) -> Any:
    landing, log_volume = target.jump(scene.metric.forth(state.z), scene.inputs, pair)
    energy, gradient = jax.value_and_grad(target.energy)(landing, scene.inputs)
    there = state._replace(z=scene.inverse.forth(landing), potential_energy=energy, z_grad=scene.metric.back(gradient))
    return jax.lax.cond(log_uniform < state.potential_energy - energy + log_volume, lambda: there, lambda: state)


def _vetted(target: Target, before: Any, after: Any, mismatch: Array, scene: Scene, log_uniform: Array) -> Any:
    """NUTS is reversible under the steering density, so one more Metropolis step makes its draw exact."""
    new = target.energy(scene.metric.forth(after.z), scene.inputs) - after.potential_energy
    stayed = after._replace(z=before.z, potential_energy=before.potential_energy, z_grad=before.z_grad)
    return jax.lax.cond(log_uniform < mismatch - new, lambda: (after, new), lambda: (stayed, mismatch))


def _stretch(chain: tuple[Target, bool], state: Any, moves: tuple[Array, ...], scene: Scene) -> Any:
    target, jumps = chain
    # The kernel is rebuilt inside the program so that the data are arguments, not constants.
    first = state[0]
    kernel, _ = _started(target, first.rng_key, ParamInfo(first.z, first.potential_energy, first.z_grad), scene)

    def draw(carried: Any, move: tuple[Array, ...]) -> tuple[Any, dict[str, Array]]:
        (before, mismatch), (gain, pair, log_uniform) = carried, move
        after = kernel.sample(_jumped(target, before, scene, pair, log_uniform) if jumps else before, (), {})
        if target.steering:
            after, mismatch = _vetted(target, before, after, mismatch, scene, log_uniform)
        step = before.adapt_state.step_size * jnp.exp(gain * (after.accept_prob - scene.accept))
        x = scene.metric.forth(after.z)
        stats = {"diverging": after.diverging, "n_steps": after.num_steps, "energy": after.energy}
        stats |= {"chance": after.accept_prob, "mismatch": mismatch}
        path = {"x": x, "gradient": scene.inverse.back(after.z_grad)}
        return (_with_step(after, step), mismatch), target.values(x, scene.inputs) | stats | path

    return jax.lax.scan(draw, state, moves)


def run_nuts(target: Target, inputs: Any, metric: Metric, start: np.ndarray, key: np.ndarray, run: Run) -> Result:
    """A job, like `run_chain`. Of the path, from which a metric is learned, it keeps a few hundred points."""
    rng, modes = np.random.default_rng(key), target.mode_count(inputs)
    count = -(-(run.tuning + run.draws) // _STRETCH) * _STRETCH
    schedule = (tuning_gains(np.arange(count), run), mode_pairs(modes, count, rng), np.log(rng.random(count)))
    inverse = metric.inverse()
    scene = Scene(inputs, metric, inverse, np.array(run.accept))
    assert modes == 1 or not target.steering, "Jumps are judged by the density on which NUTS runs."
    walker = jax.tree.map(np.asarray, walker_at(target, inputs, metric, start))
    at = ParamInfo(inverse.forth(start), walker.rough_energy, metric.back(walker.gradient))
    mismatch = np.asarray(walker.energy - walker.rough_energy)
    state = _with_step(runtime.run(_first_state, target, key, at, scene), np.array(run.step)), mismatch
    scene, parts, program = jax.device_put(scene), [], None
    for first in range(0, count, _STRETCH):
        moves = tuple(column[first : first + _STRETCH] for column in schedule)
        program = program or runtime.compiled(
            _stretch, (target, modes > 1), state, moves, scene, long_running=target.long_running
        )
        state, part = program(state, moves, scene)
        parts.append(jax.tree.map(np.asarray, part))
        advance((first + _STRETCH) / count)
    found = {name: np.concatenate([part[name] for part in parts])[-run.draws :] for name in parts[0]}
    every = max(run.draws // 300, 1)
    path = {name: found[name][::-every][::-1].copy() for name in ("x", "gradient")}
    return found | path | {"step": state[0].adapt_state.step_size}
