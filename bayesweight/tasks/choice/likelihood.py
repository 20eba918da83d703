"""Choice between two gambles, by cumulative prospect theory and a logit rule."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import gammaln

from bayesweight.arrays import Array, Params
from bayesweight.parameters import Parameter
from bayesweight.tasks.choice.problems import problem_numbers, problems, visited
from bayesweight.tasks.likelihood import Likelihood, Percepts
from bayesweight.tasks.packing import Packed, distinct, padded
from bayesweight.tasks.utility import ALPHA, LOSS_AVERSION, utility

_LAPSE = Parameter("lapse", 0.05, 1.2, "logit")
_REPEAT_CORRELATION = Parameter("repeat_correlation", 0.2, 1.5, "logit", 1e-4)
_SURE = 1e-12


@dataclass(frozen=True)
class ChoiceLikelihood(Likelihood):
    visits: tuple[str, ...]
    relative: bool
    lapses: bool
    repeats: bool
    correlated: bool
    stake: float

    sees_noise = False

    @property
    def domains(self) -> tuple[str, ...]:
        return tuple(domain for domain in ("gain", "loss") if domain in self.visits)

    @property
    def observation(self) -> str:
        return "problem" if self.repeats else "trial"

    @property
    def independent_trials(self) -> bool:
        return not self.correlated

    def parameters(self) -> tuple[Parameter, ...]:
        value = [replace(ALPHA, name="alpha_gain"), replace(ALPHA, name="alpha_loss"), LOSS_AVERSION]
        # The plain rule's sensitivity is per unit of utility, so its prior follows the stakes.
        median, scale = (8.0, 1.0) if self.relative else (8.0 / self.stake**ALPHA.median, 2.0)
        return (
            *(item for item in value if item.name in self.visits),
            Parameter("sensitivity", median, scale, "log"),
            *([_LAPSE] if self.lapses else []),
            *([_REPEAT_CORRELATION] if self.correlated else []),
        )

    def unvisited(self, frame: pd.DataFrame) -> set[str]:
        unseen = set(self.visits) - set(visited(frame))
        repeated = problem_numbers(frame).max() + 1 < len(frame)
        return unseen if repeated else unseen | {_REPEAT_CORRELATION.name}

    def uncovered(self, frame: pd.DataFrame) -> list[str]:
        return [name for name in visited(frame) if name not in self.visits]

    def pack_stimuli(self, frame: pd.DataFrame) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        rows, _ = problems(frame)
        # One person's repeats of a problem are alike, but two people's are not.
        first, problem = distinct(pd.factorize(frame["subject"])[0], *rows.reshape(len(frame), -1).T)
        best, p, worst = np.moveaxis(rows[first], -1, 0)
        levels, index = np.unique(np.round([p, 1 - p], 14).ravel(), return_inverse=True)
        gain, loss = index.reshape(2, *p.shape)
        arrays = padded("gambles", 32, best=best, worst=worst, gain_stimulus=gain, loss_stimulus=loss)
        return padded("stimuli", 32, p=levels) | arrays, {"problem": problem}

    def pack(self, frame: pd.DataFrame) -> Packed:
        arrays, rows = self.pack_stimuli(frame)
        problem = rows["problem"]
        second = frame["chose_b"].to_numpy(bool) ^ problems(frame)[1]
        first_counts, second_counts = (np.bincount(problem, picked) for picked in (~second, second))
        arrays |= padded(
            "gambles",
            32,
            count=np.ones(len(first_counts)),
            chose_first=first_counts,
            chose_second=second_counts,
        )
        return Packed(arrays, 2 * problem + second, problem)

    def utilities(self, params: Params, percepts: Percepts, data: Params) -> tuple[Array, Array]:
        """Each (problem, option)'s utility, and each problem's span from worst to best outcome."""
        exponents = params.get("alpha_gain", 1.0), params.get("alpha_loss", 1.0)
        best, worst = (utility(data[n], *exponents, params.get("loss_aversion", 1.0)) for n in ("best", "worst"))
        gain, loss = (
            (percepts[domain].mean() if domain in percepts else data["p"])[data[f"{domain}_stimulus"]]
            for domain in ("gain", "loss")
        )
        on_best = jnp.where(data["best"] <= 0, 1 - loss, gain)
        on_worst = jnp.where(data["worst"] >= 0, 1 - gain, loss)
        return on_best * best + on_worst * worst, best.max(axis=1) - worst.min(axis=1)

    def _probabilities(self, params: Params, percepts: Percepts, data: Params) -> Array:
        """P(each option) by problem."""
        values, span = self.utilities(params, percepts, data)
        advantage = values[:, 1] - values[:, 0]
        if self.relative:
            advantage = advantage / jnp.where(span > 0, span, 1.0)
        lapse = jnp.maximum(params.get("lapse", 0.0), _SURE)
        return lapse / 2 + (1 - lapse) * jax.nn.sigmoid(params["sensitivity"] * advantage[:, None] * np.array([-1, 1]))

    def pattern_log_probability(self, params: Params, percepts: Percepts, data: Params) -> Array:
        return jnp.log(self._probabilities(params, percepts, data)).ravel()

    def observation_log_probability(self, params: Params, percepts: Percepts, data: Params) -> Array:
        """The log probability of the sequence of choices made on each problem."""
        probabilities = self._probabilities(params, percepts, data)
        counts = jnp.stack([data["chose_first"], data["chose_second"]], axis=1)
        if not self.correlated:
            return jnp.sum(counts * jnp.log(probabilities), axis=1)
        concentration = _concentration(params)
        shapes = concentration * probabilities
        rising = jnp.sum(gammaln(shapes + counts) - gammaln(shapes), axis=1)
        return rising - gammaln(concentration + counts.sum(axis=1)) + gammaln(concentration)

    def intend(self, params: Params, percepts: Percepts, data: Params, uniform: Array) -> dict[str, Array]:
        problem = data["problem"]
        return {"second": self._probabilities(params, percepts, data)[problem, 1]}

    def respond(self, rng: np.random.Generator, frame: pd.DataFrame, intent: Params) -> np.ndarray:
        rate = intent["second"]
        if self.correlated:
            first, problem = distinct(problem_numbers(frame), intent["condition"][0])
            concentration, mean = _concentration(intent)[:, first], rate[:, first]
            rate = rng.beta(concentration * mean, concentration * (1 - mean))[:, problem]
        return ((rng.random(rate.shape) < rate) ^ problems(frame)[1]).astype(int)


def _concentration(params: Params) -> Array:
    """Of the beta distribution from which a person's own rate for a problem is drawn."""
    return 1 / params[_REPEAT_CORRELATION.name] - 1 + _SURE
