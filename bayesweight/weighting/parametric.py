"""The classical weighting functions, which describe the distortion without explaining it."""

import jax
import jax.numpy as jnp

from bayesweight.arrays import Array, Params
from bayesweight.parameters import Parameter
from bayesweight.weighting.base import Fixed, WeightingModel, log_odds

_GAMMA = Parameter("gamma", 0.75, 0.6, "log")


class Deterministic(WeightingModel):
    def _weight(self, params: Params, p: Array) -> Array:
        raise NotImplementedError

    def percept(self, params: Params, stimuli: Params) -> Fixed:
        p = stimuli["p"]
        inside = (p > 0) & (p < 1)
        return Fixed(jnp.where(inside, self._weight(params, jnp.where(inside, p, 0.5)), p))


class LILO(Deterministic):
    def parameters(self) -> tuple[Parameter, ...]:
        return _GAMMA, Parameter("intercept", 0.0, 1.0)

    def _weight(self, params: Params, p: Array) -> Array:
        return jax.nn.sigmoid(params["gamma"] * log_odds(p, 1e-15) + params["intercept"])


class Prelec(Deterministic):
    def parameters(self) -> tuple[Parameter, ...]:
        return _GAMMA, Parameter("delta", 1.0, 0.6, "log")

    def _weight(self, params: Params, p: Array) -> Array:
        return jnp.exp(-params["delta"] * jnp.exp(params["gamma"] * jnp.log(-jnp.log(p))))


class TverskyKahneman(Deterministic):
    @property
    def name(self) -> str:
        return "Tversky-Kahneman"

    def parameters(self) -> tuple[Parameter, ...]:
        # Below 0.28 the function is not monotone.
        return (Parameter("gamma", 0.75, 0.8, "log", 0.28),)

    def _weight(self, params: Params, p: Array) -> Array:
        gamma = params["gamma"]
        rising = gamma * jnp.log(p)
        falling = gamma * jnp.log1p(-p)
        return jnp.exp(rising - jnp.logaddexp(rising, falling) / gamma)


class Linear(Deterministic):
    def parameters(self) -> tuple[Parameter, ...]:
        return ()

    def _weight(self, params: Params, p: Array) -> Array:
        return p
