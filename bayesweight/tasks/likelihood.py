"""From percepts to the probability of an answer: the traced half of a task."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesweight.arrays import Array, Params
from bayesweight.parameters import Parameter
from bayesweight.tasks.packing import Packed
from bayesweight.weighting.base import Percept

# A percept of the packed stimuli for each domain. Where gains and losses are not told apart, it is "".
Percepts: TypeAlias = dict[str, Percept]
_NOISES = ("motor", "motor_log_odds", "ce_noise", "ce_noise_log_odds")
GUESS = Parameter("guess", 0.02, 1.5, "logit")


@dataclass(frozen=True)
class Likelihood:
    """Its fields are what a study fixes, such as the resolution. They are plain JSON, and are stored with a fit."""

    encodes_certainty: ClassVar[bool] = False  # Whether 0 and 1 are encoded like any other probability.
    has_problems: ClassVar[bool] = False
    takes_offsets: ClassVar[bool] = True  # If it has problems: whether crossed effects may give each an ``offset``.

    def spread_prior(self, parameter: Parameter) -> tuple[float, float]:
        """Of its spread between people: the median, as a share of the parameter's prior sd, and the sd of its log."""
        return 0.4, 0.7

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

    @property
    def spans_conditions(self) -> bool:
        """Whether one observation can hold trials of several conditions."""
        return False

    def parameters(self) -> tuple[Parameter, ...]:
        raise NotImplementedError

    def drifting(self) -> set[str]:
        """The parameters that may change over a person's trials: noise and habits, but not tastes."""
        return {item.name for item in self.parameters()}

    def retry(self, optimum: Mapping[str, float]) -> dict[str, float]:
        """Where to start again, if this optimum may be a false one. Both are in prior sd, by declared name.

        From a start whose noise is narrow, every answer that is far from its prediction passes for a guess.
        """
        return dict.fromkeys(_NOISES, 2.0) | {GUESS.name: -1.0} if optimum.get(GUESS.name, 0.0) > 2 else {}

    def stakes(self) -> dict[str, float]:
        """For each parameter that depends on the unit of money: the stake at which its prior is stated, unless 1."""
        return {}

    def stake_factors(self, params: Params) -> dict[str, Array]:
        """What turns each of those into its value at a stake of 1, which is what the likelihood takes."""
        return {}

    def derived(self, params: Params) -> dict[str, Array]:
        """Further scalars for summaries, from the parameters."""
        return {}

    def phrases(self, noisy_weights: bool) -> list[str]:
        """What it assumes, for the methods paragraph. Each is something that the model had."""
        return []

    def probabilities(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """The probabilities that these trials put to each domain's weighting function."""
        return dict.fromkeys(self.domains, self.pack_stimuli(frame)[0]["p"])

    def uninformed(self, frame: pd.DataFrame) -> set[str]:
        """The domains and parameters on which these trials have no bearing."""
        return set()

    def uncovered(self, frame: pd.DataFrame) -> list[str]:
        """What these trials call on that the task, as the study settled it, lacks."""
        return []

    def pack_stimuli(self, frame: pd.DataFrame) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Arrays of the distinct stimuli, and for each row its indices into them."""
        raise NotImplementedError

    def pack(self, frame: pd.DataFrame) -> Packed:
        raise NotImplementedError

    def trimmed(self, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Packed trials with less padding, for a hierarchy that compiles its subjects together."""
        return arrays

    def problems(self, frame: pd.DataFrame) -> tuple[list[str], np.ndarray]:
        """If it `has_problems`: a key for each distinct one, and each row's place among them."""
        raise NotImplementedError

    def repeats_of(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """If it `spans_conditions`: each row's observation, and what `together` needs to know of its answer."""
        raise NotImplementedError

    def together(self, params: Params, rows: Array, times: Array, observation: Array, side: Array, size: int) -> Array:
        """If it `spans_conditions`: the log probabilities of `size` observations, from those of their rows."""
        raise NotImplementedError

    def most_entries(self, name: str, trials: int) -> int:
        """The most that a packed array's length can be, whatever the answers; 0 if they do not affect it."""
        return 0

    def pattern_log_probability(self, params: Params, percepts: Percepts, data: Params) -> Array:
        """The log probability of each distinct (stimulus, response), taken on its own."""
        raise NotImplementedError

    def observation_log_probability(self, params: Params, percepts: Percepts, data: Params) -> Array:
        return self.pattern_log_probability(params, percepts, data)

    def log_likelihood(self, params: Params, percepts: Percepts, data: Params) -> Array:
        """What fitting maximises."""
        return data["count"] @ self.observation_log_probability(params, percepts, data)

    def predict(self, params: Params, percepts: Percepts, data: Params) -> dict[str, Array]:
        """For each row of packed stimuli: the expected answer as ``prediction``, and what lies behind it."""
        raise NotImplementedError

    def intend(self, params: Params, percepts: Percepts, data: Params, uniform: Array) -> dict[str, Array]:
        """The traced half of a simulation: what each row's response is drawn around."""
        raise NotImplementedError

    def respond(self, rng: np.random.Generator, frame: pd.DataFrame, intent: Params) -> np.ndarray:
        """The rest of a simulation. `intent` holds (draw, row) arrays, with the task's parameters."""
        raise NotImplementedError


def draw_nodes(weights: Array, row: Array, uniform: Array) -> Array:
    """A node for each uniform number, from its `row` of the weights."""
    below, nodes = jnp.cumsum(weights, axis=1), weights.shape[1]

    def bisect(index: Array, node: Array) -> Array:
        further = jnp.minimum(node + (1 << (nodes.bit_length() - 1 - index)), nodes - 1)
        return jnp.where(below[row, further - 1] < uniform, further, node)

    return jax.lax.fori_loop(0, nodes.bit_length(), bisect, jnp.zeros(uniform.shape, int))
