"""Simple comparisons that may sway a choice besides value. `HEURISTICS` makes each an item of ``heuristics=``.

They follow the tendencies of Erev, Ert, Plonsky, Cohen & Cohen (2017). Each compares the second option with the first,
from -1 to 1, and has a weight of its own name.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesweight.parameters import Parameter
from bayesweight.tasks.choice.problems import Problems
from bayesweight.tasks.prospects.gambles import Gambles


class Heuristic(NamedTuple):
    phrase: str  # For the methods paragraph.
    comparison: Callable[[Problems], np.ndarray]


def weight_of(name: str) -> Parameter:
    return Parameter(name, 0.0, 1.5)


def _regret(problems: Problems) -> np.ndarray:
    """The chance that the second pays more, less the reverse, if the two are played independently."""
    first, second = problems.options
    ahead = np.sign(second.outcomes[:, None] - first.outcomes[..., None])
    return np.asarray(np.einsum("pi,pij,pj->p", first.chances, ahead, second.chances))


def _difference(
    of: Callable[[Gambles], np.ndarray], in_money: bool
) -> Callable[[Problems], np.ndarray]:
    def comparison(problems: Problems) -> np.ndarray:
        span = np.ptp(problems.amounts(), axis=1) if in_money else 1.0
        return np.asarray(
            (of(problems.second) - of(problems.first)) / np.where(span > 0, span, 1.0)
        )

    return comparison


HEURISTICS = {
    "regret": Heuristic("a pull towards the option that is likelier to pay more", _regret),
    "equal_weights": Heuristic(
        "a pull towards the higher unweighted mean of the outcomes",
        _difference(
            lambda gambles: np.mean(gambles.outcomes, axis=1, where=gambles.chances > 0),
            in_money=True,
        ),
    ),
    "worst_outcome": Heuristic(
        "a pull towards the better worst outcome",
        _difference(lambda gambles: gambles.worst, in_money=True),
    ),
    "sign": Heuristic(
        "a pull towards gains and away from losses, whatever their size",
        _difference(
            lambda gambles: np.sum(gambles.chances * np.sign(gambles.outcomes), axis=1),
            in_money=False,
        ),
    ),
}
