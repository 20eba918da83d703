"""From percepts to the probability of an answer: the traced half of a task."""

from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesweight.arrays import Array, Params
from bayesweight.parts.parameters import Parameter
from bayesweight.parts.weighting import Percept
from bayesweight.tasks.packing import Packed

# A percept of the packed stimuli for each domain. Where gains and losses are not told apart, it is
# "".
Percepts: TypeAlias = dict[str, Percept]
GUESS = Parameter("guess", 0.02, 1.5, "logit")


class Scoring:
    """How probable some answers are.

    Trials are packed once, in NumPy, and then scored many times, in JAX.
    """

    def pack_stimuli(
        self, frame: pd.DataFrame
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Arrays of the distinct stimuli, and for each row its indices into them."""
        raise NotImplementedError

    def pack(self, frame: pd.DataFrame) -> Packed:
        """The stimuli with their answers."""
        raise NotImplementedError

    def most_entries(self, name: str, trials: int) -> int:
        """The most that a packed array's length can be, whatever the answers; 0 if they do not
        affect it.
        """
        return 0

    def pattern_log_probability(self, params: Params, percepts: Percepts, data: Params) -> Array:
        """The log probability of each distinct (stimulus, response), taken on its own."""
        raise NotImplementedError

    def observation_log_probability(
        self, params: Params, percepts: Percepts, data: Params
    ) -> Array:
        return self.pattern_log_probability(params, percepts, data)

    def log_likelihood(self, params: Params, percepts: Percepts, data: Params) -> Array:
        """What fitting maximises."""
        return data["count"] @ self.observation_log_probability(params, percepts, data)


class Simulation:
    """Which answers to expect, and how to draw them."""

    def predict(self, params: Params, percepts: Percepts, data: Params) -> dict[str, Array]:
        """For each row of packed stimuli: the expected answer as ``prediction``, and what lies
        behind it.
        """
        raise NotImplementedError

    def intend(
        self, params: Params, percepts: Percepts, data: Params, uniform: Array
    ) -> dict[str, Array]:
        """The traced half of a simulation: what each row's response is drawn around."""
        raise NotImplementedError

    def respond(self, rng: np.random.Generator, frame: pd.DataFrame, intent: Params) -> np.ndarray:
        """The rest of a simulation.

        `intent` holds (draw, row) arrays, with the task's parameters.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class Likelihood(Scoring, Simulation):
    """Its fields are what a study fixes, such as the resolution.

    They are plain JSON, and are stored with a fit.

    A task on gambles starts from `ProspectLikelihood`. One whose problems recur adds
    `RecurringProblems`.
    """

    # Its name in stored fits. That of its class, unless it states one.
    stored_as: ClassVar[str] = ""
    # Whether 0 and 1 are encoded like any other probability.
    encodes_certainty: ClassVar[bool] = False

    @property
    def sees_noise(self) -> bool:
        """Whether answers vary with an observer's noise, and not just with its mean."""
        return True

    @property
    def domains(self) -> tuple[str, ...]:
        return ("",)

    @property
    def observation(self) -> str:
        """What counts as one independent observation."""
        return "trial"

    @property
    def independent_trials(self) -> bool:
        return True

    def parameters(self) -> tuple[Parameter, ...]:
        raise NotImplementedError

    def spread_prior(self, parameter: Parameter) -> tuple[float, float]:
        """Of its spread between people: the median, as a share of the parameter's prior sd, and the
        sd of its log.
        """
        return 0.4, 0.7

    def drifting(self) -> set[str]:
        """The parameters that may change over a person's trials: noise and habits, but not tastes."""
        return {parameter.name for parameter in self.parameters()}

    def phrases(self, noisy_weights: bool) -> list[str]:
        """What it assumes, for the methods paragraph. Each is something that the model had."""
        return []


class RecurringProblems:
    """For a likelihood whose problems people share, and may each meet several times."""

    # Whether crossed effects may give each problem an ``offset``.
    takes_offsets: ClassVar[bool] = True

    @property
    def spans_conditions(self) -> bool:
        """Whether one observation can hold trials of several conditions."""
        raise NotImplementedError

    def problems(self, frame: pd.DataFrame) -> tuple[list[str], np.ndarray]:
        """A key for each distinct one, and each row's place among them."""
        raise NotImplementedError

    def repeats_of(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Each row's observation, and what `together` needs to know of its answer."""
        raise NotImplementedError

    def together(
        self, params: Params, rows: Array, times: Array, observation: Array, side: Array, size: int
    ) -> Array:
        """The log probabilities of `size` observations that span conditions, from those of their
        rows.
        """
        raise NotImplementedError

    def trimmed(self, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Packed trials with less padding, for a hierarchy that compiles its subjects together."""
        raise NotImplementedError


def draw_nodes(weights: Array, row: Array, uniform: Array) -> Array:
    """A node for each uniform number, from its `row` of the weights."""
    below = jnp.cumsum(weights, axis=1)
    nodes = weights.shape[1]

    def bisect(index: Array, node: Array) -> Array:
        further = jnp.minimum(node + (1 << (nodes.bit_length() - 1 - index)), nodes - 1)
        return jnp.where(below[row, further - 1] < uniform, further, node)

    return jax.lax.fori_loop(0, nodes.bit_length(), bisect, jnp.zeros(uniform.shape, int))
