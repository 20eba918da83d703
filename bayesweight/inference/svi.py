"""Stochastic variational inference for ``method="svi"``, by a normal guide.

It is NumPyro's, and follows Kucukelbir et al. (2017).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import SVI, Trace_ELBO

from bayesweight.arrays import Array
from bayesweight.execution import runtime
from bayesweight.execution.workers import advance
from bayesweight.inference.mcmc.kernels import Target

_BATCH = 50  # Steps between returns to Python, for progress and Ctrl-C.
_RATE = 0.03
_FULL_RANK_UP_TO = 400
Descent = tuple[Target, int]


class Start(NamedTuple):
    """The guide is over x, which is standard normal at first."""

    centre: Array
    scale: Array
    inputs: Any
    data: Any

    def position(self, x: Array) -> Array:
        return self.centre + self.scale * x


class Guide(NamedTuple):
    """The fitted normal over x, and the target's values at draws from it."""

    loc: np.ndarray
    root: np.ndarray
    converged: bool
    values: dict[str, np.ndarray]
    log_q: np.ndarray  # Of each draw, up to a constant.


def _root(params: Any) -> Array:
    """The guide's scale: triangular for a subject, diagonal for a whole group."""
    sds = jnp.exp(params["log_sd"])
    if "shear" not in params:
        return sds
    # Adam moves every entry equally fast, and the noise of so many would swamp the rest.
    return jnp.diag(sds) + jnp.tril(params["shear"], -1) / np.sqrt(len(sds))


def _built(descent: Descent, key: Array, start: Start) -> tuple[SVI, Any]:
    (target, steps) = descent
    size = len(start.centre)

    def model() -> None:
        x = numpyro.sample("x", dist.Normal(jnp.zeros(size)).to_event(1).mask(False))
        # Or the sites of the model within would be counted a second time.
        with numpyro.handlers.block():
            log_density = target.log_density(start.position(x), start.inputs, start.data)
        numpyro.factor("posterior", log_density)

    def guide() -> None:
        loc = numpyro.param("loc", jnp.zeros(size))
        params = {"log_sd": numpyro.param("log_sd", jnp.full(size, -0.2))}
        if size > _FULL_RANK_UP_TO:
            numpyro.sample("x", dist.Normal(loc, _root(params)).to_event(1))
        else:
            params["shear"] = numpyro.param("shear", jnp.zeros((size, size)))
            numpyro.sample(
                "x", dist.MultivariateNormal(loc, scale_tril=_root(params), validate_args=False)
            )

    optimiser = numpyro.optim.ClippedAdam(
        lambda step: _RATE * jnp.maximum(1 - step / steps, 0.0) ** 2, clip_norm=20.0
    )
    svi = SVI(model, guide, optimiser, Trace_ELBO())
    return svi, svi.init(key)


def _first_state(descent: Descent, key: Array, start: Start) -> Any:
    return _built(descent, key, start)[1]


def _batch(descent: Descent, state: Any, start: Start) -> tuple[Any, Array, Array, Array]:
    svi, _ = _built(descent, state.rng_key, start)
    state, losses = jax.lax.scan(lambda before, _: svi.stable_update(before), state, length=_BATCH)
    params = svi.get_params(state)
    return state, losses, params["loc"], _root(params)


def _values(target: Target, draws: Array, start: Start) -> dict[str, Array]:
    return jax.lax.map(lambda x: target.values(start.position(x), start.inputs), draws)


def fit_guide(target: Target, start: Start, key: np.ndarray, steps: int, draws: int) -> Guide:
    descent = (target, steps)
    state = runtime.run(_first_state, descent, key, start)
    start = jax.device_put(start)
    program = runtime.compiled(_batch, descent, state, start)
    batches = -(-steps // _BATCH)
    history = []
    for index in range(batches):
        state, losses, loc, root = program(state, start)
        history.append(np.asarray(losses))
        advance((index + 1) / batches)

    noise = np.random.default_rng(key).standard_normal((draws, len(start.centre)))
    x = np.asarray(loc) + (
        noise @ np.asarray(root).T if root.ndim == 2 else noise * np.asarray(root)
    )
    earlier, later = np.array_split(np.concatenate(history), 5)[-2:]
    error = np.sqrt((np.var(earlier) + np.var(later)) / len(later))
    converged = bool(
        np.mean(earlier) - np.mean(later) < max(4 * error, 0.5, 0.002 * len(start.centre))
    )
    values = runtime.run(_values, target, x, start)
    return Guide(
        np.asarray(loc), np.asarray(root), converged, values, -0.5 * np.sum(noise**2, axis=1)
    )
