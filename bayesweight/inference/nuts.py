"""One chain of NumPyro's NUTS on a preconditioned target."""

from typing import Any

import jax
import numpy as np
from numpyro.infer import NUTS

from bayesweight import runtime
from bayesweight.inference.targets import Target
from bayesweight.inference.workers import Result, advance
from bayesweight.parameters import Array

_STRETCH = 10  # Draws between returns to Python, for progress and Ctrl-C.
Settings = tuple[Target, int, float]


def _started(settings: Settings, key: Array, x: Array, inputs: Any) -> tuple[NUTS, Any]:
    target, warmup, target_accept = settings
    kernel = NUTS(
        potential_fn=lambda at: target.energy(at, inputs),
        step_size=0.2,
        target_accept_prob=target_accept,
        max_tree_depth=8,
    )
    return kernel, kernel.init(key, warmup, x, (), {})


def _first_state(settings: Settings, key: Array, x: Array, inputs: Any) -> Any:
    return _started(settings, key, x, inputs)[1]


def _stretch(settings: Settings, state: Any, inputs: Any) -> tuple[Any, dict[str, Array]]:
    # The kernel is rebuilt inside the program so that the data are arguments, not constants.
    kernel, _ = _started(settings, state.rng_key, state.z, inputs)

    def step(before: Any, _: None) -> tuple[Any, dict[str, Array]]:
        after = kernel.sample(before, (), {})
        stats = {"diverging": after.diverging, "n_steps": after.num_steps, "energy": after.energy}
        return after, settings[0].values(after.z, inputs) | stats

    return jax.lax.scan(step, state, length=_STRETCH)


def sample_chain(target: Target, inputs: Any, key: np.ndarray, warmup: int, draws: int, target_accept: float) -> Result:
    """A job."""
    settings = (target, warmup, target_accept)
    start = 0.5 * np.random.default_rng(key).standard_normal(inputs.size)
    state = runtime.run(_first_state, settings, key, start, inputs)
    inputs = jax.device_put(inputs)
    program = runtime.compiled(_stretch, settings, state, inputs)
    stretches, parts = -(-(warmup + draws) // _STRETCH), []
    for index in range(stretches):
        state, part = program(state, inputs)
        parts.append(jax.tree.map(np.asarray, part))
        advance((index + 1) / stretches)
    return {name: np.concatenate([part[name] for part in parts])[warmup : warmup + draws] for name in parts[0]}
