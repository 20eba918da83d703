"""The observer exactly as the paper discretises it: 200 points, on which the measurement lives too."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array, Params
from bayesweight.observer.decoder import Decoded
from bayesweight.observer.gp import GaussianProcess
from bayesweight.parameters import Parameter
from bayesweight.weighting.bayesian import Observer
from bayesweight.weighting.demands import Demands

POINTS = 200
GRID = np.arange(POINTS) / POINTS


def nearest_point(p: Array) -> Array:
    return jnp.clip(jnp.floor(p * POINTS + 0.5 + 1e-9).astype(int), 0, POINTS - 1)


def _walk(steps: Array, p: Array) -> Array:
    return jnp.concatenate([jnp.zeros(1), jnp.cumsum(steps)])[nearest_point(p)]


@dataclass(frozen=True)
class PublishedObserver(Observer):
    """Free curves are 200 logits, parameterised by their 199 neighbour differences.

    The loss, mean NLL + (summed squared differences) / 200, is that of a normal prior
    on each difference with sd 10 / sqrt(trials).
    """

    def for_task(self, demands: Demands, has_n_items: bool) -> Self:
        return super().for_task(demands.finer or demands, has_n_items)

    def parts(self) -> dict[str, tuple[Parameter, ...]]:
        parts = {}
        for name, declared in super().parts().items():
            parts[name] = tuple(
                Parameter(item.name, scale=10.0, terms=POINTS - 1, shrinks_with_trials=True)
                if item.process
                else item
                for item in declared
            )
        return parts

    def _log_curves(
        self, params: Params
    ) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        log_prior, log_resources = super()._log_curves(params)
        if isinstance(self.prior, GaussianProcess):
            log_prior = partial(_walk, params["prior"])
        if isinstance(self.encoding, GaussianProcess):
            log_resources = partial(_walk, params["encoding"])
        return log_prior, log_prior if self.matched else log_resources

    def _log_masses(self, params: Params) -> list[Array]:
        return [jax.nn.log_softmax(curve(GRID)) for curve in self._log_curves(params)]

    def percept(self, params: Params, stimuli: Params) -> Decoded:
        log_prior, log_widths = self._log_masses(params)
        encoded = jnp.cumsum(jnp.exp(log_widths))
        distance = (encoded - encoded[:, None]) / params["sigma"]
        log_likelihood = jax.nn.log_softmax(log_widths - 0.5 * distance**2, axis=1)
        estimates = GRID @ jax.nn.softmax(log_prior[:, None] + log_likelihood, axis=0)
        stimulus = encoded[nearest_point(stimuli["p"])]
        return Decoded(stimulus, params["sigma"], encoded, estimates, log_widths, comb_share=0.0)

    def shapes(self, params: Params, p: Array) -> dict[str, Array]:
        prior, slope = (
            POINTS * jnp.exp(masses)[nearest_point(p)] for masses in self._log_masses(params)
        )
        return {"resources": slope / params["sigma"], "prior": prior}

    def explanation(self, params: Params, p: Array) -> dict[str, Array]:
        exact = super().explanation(
            params, p
        )  # Its small-noise terms would differentiate a step function.
        unbounded = exact["repulsion"] + exact["attraction"]
        regression = self.percept(params, {"p": p}).mean() - p - unbounded
        return {
            "repulsion": exact["repulsion"],
            "attraction": exact["attraction"],
            "regression": regression,
        }
