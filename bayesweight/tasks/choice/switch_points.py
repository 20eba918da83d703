"""The likelihood of price lists that allow one switch.

The lines of a list share one draw of the noise, so a person switches where their advantage of B passes it. Each line
alone has the chance that it would have as a single choice.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesweight.arrays import Array, Params, at_least, log_of_rest
from bayesweight.parameters import Parameter
from bayesweight.tasks.choice.likelihood import ChoiceLikelihood
from bayesweight.tasks.choice.price_lists import Lists
from bayesweight.tasks.likelihood import Percepts
from bayesweight.tasks.packing import Packed, padded

_LINE_BY_LINE = Parameter(
    "line_by_line", 0.1, 1.5, "logit"
)  # The share of lists whose lines are answered apart.
_UNSEEN = 1e-12
_IMPOSSIBLE = -1e30  # A log chance. Unlike minus infinity, it leaves gradients finite.


def _log_chance_of_switch(chosen: Array, refused: Array, side: Array, lists: int) -> Array:
    """Of each list's answer, from the log chances of the option chosen and the option refused in each line.

    The noise must suit the least likely of the lines that went to A, and that of those that went to B. So the chance
    is what one side allows, less what the other side rules out.
    """
    allowed = jnp.zeros(2 * lists, chosen.dtype).at[side].min(chosen).reshape(lists, 2)
    ruled_out = (
        jnp.full(2 * lists, _IMPOSSIBLE, chosen.dtype).at[side].max(refused).reshape(lists, 2)
    )
    a_is_rarer = allowed[:, 0] < allowed[:, 1]  # The smaller chances keep their digits.
    whole = jnp.where(a_is_rarer, allowed[:, 0], allowed[:, 1])
    excluded = jnp.where(a_is_rarer, ruled_out[:, 1], ruled_out[:, 0])
    possible = excluded < whole
    rest = -jnp.expm1(jnp.where(possible, excluded - whole, -1.0))
    return jnp.where(possible, whole + jnp.log(rest), _IMPOSSIBLE)


@dataclass(frozen=True)
class SwitchLikelihood(ChoiceLikelihood):
    """A lapse is a switch at a random line."""

    switches_back: bool  # Whether anyone in the study did.

    stored_as = "price lists"
    takes_offsets = (
        False  # A problem's effect belongs to one line, and the observations are whole lists.
    )

    @property
    def observation(self) -> str:
        return "list"

    @property
    def independent_trials(self) -> bool:
        return False

    def parameters(self) -> tuple[Parameter, ...]:
        return super().parameters() + ((_LINE_BY_LINE,) if self.switches_back else ())

    def phrases(self, noisy_weights: bool) -> list[str]:
        back = ", unless it was answered line by line" if self.switches_back else ""
        return [
            *super().phrases(noisy_weights),
            f"one draw of the noise for all the lines of a price list{back}",
        ]

    def pack(self, frame: pd.DataFrame) -> Packed:
        (arrays, pattern, _) = super().pack(frame)
        lists = Lists.of(frame)
        lines = {
            "pattern": pattern,
            "side": 2 * lists.of_row + frame["chose_b"].to_numpy(int),
            "used": np.ones(len(frame)),
        }
        arrays |= padded("gambles", 32, **{f"entry_{name}": array for name, array in lines.items()})
        at_random = lists.switches_once / (lists.lines + 1)
        arrays |= padded("gambles", 0, count=np.ones(len(at_random)), at_random=at_random)
        return Packed(arrays, pattern, lists.of_row)

    def trimmed(self, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return arrays

    def _of_lines(
        self, params: Params, percepts: Percepts, data: Params, row: Array | slice
    ) -> Array:
        lines = {name: array for name, array in data.items() if name != "offset"}
        return self._deliberate(params, percepts, lines, row)

    def observation_log_probability(
        self, params: Params, percepts: Percepts, data: Params
    ) -> Array:
        log_chances = self._of_lines(params, percepts, data, slice(None))
        chosen = log_chances.ravel()[data["entry_pattern"]]
        refused = log_chances[:, ::-1].ravel()[data["entry_pattern"]]
        count = len(data["count"])

        together = _log_chance_of_switch(chosen, refused, data["entry_side"], count)
        if self.lapses:
            lapse = params["lapse"]
            at_random = jnp.where(
                data["at_random"] > 0, jnp.log(at_least(data["at_random"], _UNSEEN)), _IMPOSSIBLE
            )
            together = jnp.logaddexp(log_of_rest(lapse) + together, jnp.log(lapse) + at_random)

        by_line = data["entry_used"] * self._with_lapses(params, chosen)
        singly = jax.ops.segment_sum(by_line, data["entry_side"] // 2, count)
        apart = jnp.asarray(params.get(_LINE_BY_LINE.name, _UNSEEN))
        return jnp.logaddexp(log_of_rest(apart) + together, jnp.log(apart) + singly)

    def intend(
        self, params: Params, percepts: Percepts, data: Params, uniform: Array
    ) -> dict[str, Array]:
        chances = jnp.exp(self._of_lines(params, percepts, data, data["problem"]))
        return {"b": jnp.where(data["swapped"], chances[:, 0], chances[:, 1])}

    def respond(self, rng: np.random.Generator, frame: pd.DataFrame, intent: Params) -> np.ndarray:
        chance = intent["b"]
        lists = Lists.of(frame)
        lapse = intent.get("lapse", 0.0)
        noise, lapsing, apart = rng.random((3, len(chance), len(lists.lines)))[..., lists.of_row]
        at_random = pd.DataFrame(chance.T).groupby(lists.of_row).rank(method="first").to_numpy().T
        together = noise < np.where(
            lapsing < lapse, at_random / (lists.lines[lists.of_row] + 1), chance
        )
        singly = rng.random(chance.shape) < lapse / 2 + (1 - lapse) * chance
        return np.where(apart < intent.get(_LINE_BY_LINE.name, 0.0), singly, together).astype(int)
