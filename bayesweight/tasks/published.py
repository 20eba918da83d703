"""The published method's observer, likelihoods and count of parameters."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesweight.arrays import Array, Params
from bayesweight.parts.components import GaussianProcess
from bayesweight.parts.decoder import Decoded
from bayesweight.parts.demands import Demands
from bayesweight.parts.observer import Observer
from bayesweight.parts.parameters import Parameter
from bayesweight.parts.weighting import LogitNormal, log_odds
from bayesweight.tasks.estimation.likelihood import EstimationLikelihood, mass_on_scale
from bayesweight.tasks.likelihood import Percepts
from bayesweight.tasks.packing import Packed, distinct, padded
from bayesweight.tasks.pricing.likelihood import PricingLikelihood
from bayesweight.tasks.reports import ReportScale

# The observer exactly as the paper discretises it: 200 points, on which the measurement lives too.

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
        # Its small-noise terms would differentiate a step function.
        exact = super().explanation(params, p)
        unbounded = exact["repulsion"] + exact["attraction"]
        regression = self.percept(params, {"p": p}).mean() - p - unbounded
        return {
            "repulsion": exact["repulsion"],
            "attraction": exact["attraction"],
            "regression": regression,
        }


# The paper's two likelihoods, which score a density at the response rather than an interval.
#
# Only what fitting maximises changes. Predictions and criteria still use interval probabilities.

_PRICE_POINTS = 1000


def _bell(answer: Array, centre: Array, sd: Array) -> Array:
    return jnp.exp(-0.5 * ((answer - centre) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))


def _log_grid_total(points: Array, centre: Array, sd: Array) -> Array:
    """The log normaliser that turns a softmax over even points into a density."""
    exponents = -0.5 * ((points - centre[..., None]) / sd) ** 2
    return jax.nn.logsumexp(exponents, axis=-1) + np.log(points[1] - points[0])


def _with_answers(packed: Packed, answers: np.ndarray, rows: dict[str, np.ndarray]) -> Packed:
    first, index = distinct(answers, *rows.values())
    exact = {f"exact_{name}": column[first] for name, column in {"answer": answers, **rows}.items()}
    counts = padded("patterns", count=np.bincount(index).astype(float))["count"]
    return packed._replace(
        arrays=packed.arrays | padded("patterns", 0, **exact) | {"exact_count": counts}
    )


@dataclass(frozen=True)
class PublishedEstimation(EstimationLikelihood):
    categorical: bool

    stored_as = "published estimation"

    def pack(self, frame: pd.DataFrame) -> Packed:
        return _with_answers(
            super().pack(frame), frame["response"].to_numpy(), self.pack_stimuli(frame)[1]
        )

    def log_likelihood(self, params: Params, percepts: Percepts, data: Params) -> Array:
        percept = percepts[""]
        stimulus = data["exact_stimulus"]
        answer = data["exact_answer"]
        if self.categorical:
            answer = nearest_point(answer) / POINTS
        if isinstance(percept, LogitNormal):
            inside = jnp.clip(answer, 0.5 / POINTS, 1 - 0.5 / POINTS)
            density = _bell(log_odds(inside, 0), percept.log_odds[stimulus], percept.sigma) / (
                inside * (1 - inside)
            )
        elif isinstance(percept, Decoded):
            by_node = self._motor_density(answer[:, None], percept.estimates, params["motor"])
            density = jnp.sum(percept.weights(smoothed=False)[stimulus] * by_node, axis=1)
        else:
            density = self._motor_density(answer, percept.values[stimulus], params["motor"])
        # The paper's categorical form adds the probability 1/J to a density; here both terms are
        # densities.
        return data["exact_count"] @ jnp.log((1 - params["guess"]) * density + params["guess"])

    def _motor_density(self, answer: Array, centre: Array, sd: Array) -> Array:
        if self.categorical:
            return jnp.exp(-0.5 * ((answer - centre) / sd) ** 2 - _log_grid_total(GRID, centre, sd))
        return _bell(answer, centre, sd) / mass_on_scale(centre, sd, ReportScale(sd))


@dataclass(frozen=True)
class PublishedPricing(PricingLikelihood):
    categorical: bool
    lowest: float
    highest: float

    stored_as = "published pricing"

    def pack(self, frame: pd.DataFrame) -> Packed:
        return _with_answers(
            super().pack(frame), frame["ce"].to_numpy(float), self.pack_stimuli(frame)[1]
        )

    def log_likelihood(self, params: Params, percepts: Percepts, data: Params) -> Array:
        (values, utility) = self._values(params, percepts, data)
        sd = params["ce_noise"]
        width = self.highest - self.lowest
        answer = data["exact_answer"]
        stimulus = data["exact_stimulus"]
        pair = data["exact_pair"]
        weights: Array | float
        if values.noisy:
            centres = self._nodes(values, utility)[0]
            row = pair
            weights = values.node_weights(pair, stimulus)
        else:
            centres = self.span * utility.money(values.mean(pair, stimulus))[:, None]
            row = np.arange(len(answer))
            weights = 1.0

        log_total: Array = jnp.full(centres.shape, jnp.log(sd * np.sqrt(2 * np.pi)))
        if self.categorical:
            step = width / (_PRICE_POINTS - 1)
            answer = self.lowest + step * jnp.round((answer - self.lowest) / step)
            log_total = _log_grid_total(
                np.linspace(self.lowest, self.highest, _PRICE_POINTS), centres, sd
            )

        by_node = jnp.exp(-0.5 * ((answer[:, None] - centres[row]) / sd) ** 2 - log_total[row])
        density = jnp.sum(weights * by_node, axis=1)
        return data["exact_count"] @ jnp.log(
            (1 - params["guess"]) * density + params["guess"] / width
        )


# The paper's count of parameters, for its AICc.


def paper_count(free: Iterable[Parameter], staged: bool) -> int:
    """Every free curve counts as 200, and every scalar as one.

    A first stage has motor noise and guessing too.
    """
    return sum(POINTS if item.terms else 1 for item in free) + 2 * staged
