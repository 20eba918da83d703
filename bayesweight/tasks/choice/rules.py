"""What a choice weighs: the scale on which values are compared, and heuristics besides value."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from bayesweight.arrays import Array, Params, namespace
from bayesweight.parts.parameters import Parameter
from bayesweight.tasks.choice.problems import Problems
from bayesweight.tasks.prospects.gambles import Gambles
from bayesweight.tasks.prospects.utility import Utility

# Choice rules: the scale on which a difference in value is judged. `RULES` makes each a value of
# ``choice_rule=``.

SENSITIVITY = "sensitivity"


class ChoiceRule:
    """The log odds of an option are its advantage in value, times the sensitivity, over the rule's
    `scale`.
    """

    phrase: ClassVar[str]  # For the methods paragraph.
    per_utility: ClassVar[bool] = False  # Whether its sensitivity depends on the unit of money.
    # Whether it sets each problem's utilities against the typical stake's.
    in_typical_stakes: ClassVar[bool] = False

    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter(SENSITIVITY, 8.0, 1.0, "log"),)

    def arrays(self, problems: Problems) -> dict[str, np.ndarray]:
        """What `scale` needs to know, with a row for each problem."""
        return {}

    def scale(self, params: Params, utility: Utility, problems: Params) -> Array | float:
        """For each packed problem.

        Beside its `arrays`, `problems` holds ``stake_utility``, the typical stake's.
        """
        raise NotImplementedError


class Relative(ChoiceRule):
    phrase = "differences in value relative to each problem's span of utilities"

    def arrays(self, problems: Problems) -> dict[str, np.ndarray]:
        return {"ends": problems.amounts()[:, [-1, 0]]}

    def scale(self, params: Params, utility: Utility, problems: Params) -> Array:
        ends = utility(problems["ends"])
        span = ends[:, 0] - ends[:, 1]
        return namespace(span).where(span > 0, span, 1.0)


class Contrast(ChoiceRule):
    """Two gambles that differ little are easy to rank, and dominance is the limit of that.

    Their distance is the area between their distribution functions, in utility. With linear
    weights, the advantage over the distance is 1 exactly where an option dominates. The scale runs
    from the span, at a ``contrast`` of 0, to the distance, at 1.
    """

    phrase = (
        "differences in value relative to a learned blend of each problem's span of utilities "
        "and the distance between its two distributions"
    )

    def parameters(self) -> tuple[Parameter, ...]:
        return Parameter(SENSITIVITY, 5.0, 1.0, "log"), Parameter("contrast", 0.5, 0.4)

    def arrays(self, problems: Problems) -> dict[str, np.ndarray]:
        amounts = problems.amounts()
        lead = problems.lead_of_second(amounts[:, 1:])
        doubt = problems.doubt_about_lead(amounts[:, 1:])
        # The root mean square of the lead, over an ambiguous chance's range.
        return {"amounts": amounts, "apart": np.hypot(lead, doubt / np.sqrt(3))}

    def scale(self, params: Params, utility: Utility, problems: Params) -> Array:
        logarithm = self.log_scale(params, utility, problems)
        return namespace(logarithm).exp(logarithm)

    def log_scale(self, params: Params, utility: Utility, problems: Params) -> Array:
        utilities = utility(problems["amounts"].T)
        xp = namespace(problems["amounts"])
        span = utilities[-1] - utilities[0]
        distance = xp.sum(xp.diff(utilities, axis=0) * problems["apart"].T, axis=0)
        # Else the two are the same.
        span = xp.where(distance > 0, span, 1.0)
        distance = xp.where(distance > 0, distance, 1.0)
        return (1 - params["contrast"]) * xp.log(span) + params["contrast"] * xp.log(distance)


class Learned(Contrast):
    """The contrast rule's scale to the power ``scaling``: 0 gives the plain rule, and 1 the
    contrast rule.

    Where gambles pay one amount or nothing, only the way in which noise grows with the stakes tells
    the utility's exponent from the weights. A rule that fixed that growth would fix the exponent
    with it.
    """

    phrase = (
        "differences in value relative to a learned power of a learned blend of each problem's "
        "span of utilities and the distance between its two distributions"
    )
    in_typical_stakes = True

    def parameters(self) -> tuple[Parameter, ...]:
        # The plain and the contrast rule are equally likely, at one sd on either side.
        return *super().parameters(), Parameter("scaling", 0.5, 0.5)

    def log_scale(self, params: Params, utility: Utility, problems: Params) -> Array:
        blend = super().log_scale(params, utility, problems)
        typical = namespace(blend).log(problems["stake_utility"])
        return typical + params["scaling"] * (blend - typical)


class Plain(ChoiceRule):
    phrase = "differences in value taken as they are"
    per_utility = True

    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter(SENSITIVITY, 8.0, 2.0, "log"),)

    def scale(self, params: Params, utility: Utility, problems: Params) -> float:
        return 1.0


RULES: dict[str, ChoiceRule] = {
    "learned": Learned(),
    "contrast": Contrast(),
    "relative": Relative(),
    "plain": Plain(),
}


# Simple comparisons that may sway a choice besides value. `HEURISTICS` makes each an item of
# ``heuristics=``.
#
# They follow the tendencies of Erev, Ert, Plonsky, Cohen & Cohen (2017). Each compares the second
# option with the first, from -1 to 1, and has a weight of its own name.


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
