"""One chain of NumPyro's NUTS on a preconditioned target."""

from typing import Any

import jax
import numpy as np
from numpyro.infer import NUTS

from bayesweight import runtime
from bayesweight.arrays import Array
from bayesweight.inference.targets import Target
from bayesweight.inference.workers import Result, advance

_STRETCH = 10  # Draws between returns to Python, for progress and Ctrl-C.
Chain = tuple[Target, int, float]


def _started(chain: Chain, key: Array, x: Array, inputs: Any) -> tuple[NUTS, Any]:
    target, warmup, target_accept = chain
    inverse_mass = target.inverse_mass(inputs)
    kernel = NUTS(
        potential_fn=lambda at: target.energy(at, inputs),
        step_size=0.2,
        inverse_mass_matrix=inverse_mass,
        adapt_mass_matrix=inverse_mass is None,
        target_accept_prob=target_accept,
        max_tree_depth=target.tree_depth,
    )
    return kernel, kernel.init(key, warmup, x, (), {})


def _first_state(chain: Chain, key: Array, x: Array, inputs: Any) -> Any:
    return _started(chain, key, x, inputs)[1]


def _stretch(chain: Chain, state: Any, inputs: Any) -> tuple[Any, tuple[dict[str, Array], Array]]:
    # The kernel is rebuilt inside the program so that the data are arguments, not constants.
    kernel, _ = _started(chain, state.rng_key, state.z, inputs)

    def step(before: Any, _: None) -> tuple[Any, tuple[dict[str, Array], Array]]:
        after = kernel.sample(before, (), {})
        stats = {"diverging": after.diverging, "n_steps": after.num_steps, "energy": after.energy}
        return after, (chain[0].values(after.z, inputs) | stats, before.adapt_state.step_size)

    return jax.lax.scan(step, state, length=_STRETCH)


def _with_mean_step(state: Any, tried: np.ndarray) -> Any:
    """NumPyro settles on a step from the last tenth of a short warm-up, and can miss by a factor of two."""
    step = np.exp(np.log(tried[len(tried) // 4 :]).mean())
    return state._replace(adapt_state=state.adapt_state._replace(step_size=np.array(step)))


def sample_chain(target: Target, inputs: Any, key: np.ndarray, warmup: int, draws: int, target_accept: float) -> Result:
    """A job."""
    warming, keeping = (-(-count // _STRETCH) for count in (warmup, draws))
    chain = (target, warming * _STRETCH, target_accept)
    start = 0.5 * np.random.default_rng(key).standard_normal(inputs.size)
    state = runtime.run(_first_state, chain, key, start, inputs)
    inputs = jax.device_put(inputs)
    program = runtime.compiled(_stretch, chain, state, inputs)
    parts = []
    steps: list[Array] = []
    for index in range(warming + keeping):
        if index == warming and target.inverse_mass(inputs) is not None:
            state = _with_mean_step(state, np.concatenate(steps))
        state, (part, tried) = program(state, inputs)
        parts.append(jax.tree.map(np.asarray, part))
        steps.append(tried)
        advance((index + 1) / (warming + keeping))
    return {name: np.concatenate([part[name] for part in parts[warming:]])[:draws] for name in parts[0]}
