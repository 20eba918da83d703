"""Choice rules: the scale on which a difference in value is judged. `RULES` makes each a value of ``choice_rule=``."""

from typing import ClassVar

import numpy as np

from bayesweight.arrays import Array, Params, namespace
from bayesweight.parameters import Parameter
from bayesweight.tasks.choice.problems import Problems
from bayesweight.tasks.prospects.utility import Utility

SENSITIVITY = "sensitivity"


class ChoiceRule:
    """The log odds of an option are its advantage in value, times the sensitivity, over the rule's `scale`."""

    phrase: ClassVar[str]  # For the methods paragraph.
    per_utility: ClassVar[bool] = False  # Whether its sensitivity depends on the unit of money.

    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter(SENSITIVITY, 8.0, 1.0, "log"),)

    def arrays(self, problems: Problems) -> dict[str, np.ndarray]:
        """What `scale` needs to know, with a row for each problem."""
        return {}

    def scale(self, params: Params, utility: Utility, problems: Params) -> Array | float:
        """For each packed problem."""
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

    Their distance is the area between their distribution functions, in utility. With linear weights, the advantage
    over the distance is 1 exactly where an option dominates. The scale runs from the span, at a ``contrast`` of 0, to
    the distance, at 1.
    """

    phrase = (
        "differences in value relative to a learned blend of each problem's span of utilities and the distance "
        "between its two distributions"
    )

    def parameters(self) -> tuple[Parameter, ...]:
        return Parameter(SENSITIVITY, 5.0, 1.0, "log"), Parameter("contrast", 0.5, 0.4)

    def arrays(self, problems: Problems) -> dict[str, np.ndarray]:
        amounts = problems.amounts()
        return {"amounts": amounts, "apart": np.abs(problems.lead_of_second(amounts[:, 1:]))}

    def scale(self, params: Params, utility: Utility, problems: Params) -> Array:
        utilities, xp = utility(problems["amounts"].T), namespace(problems["amounts"])
        span, distance = utilities[-1] - utilities[0], xp.sum(xp.diff(utilities, axis=0) * problems["apart"].T, axis=0)
        span, distance = (xp.where(distance > 0, own, 1.0) for own in (span, distance))  # Else the two are the same.
        return xp.exp((1 - params["contrast"]) * xp.log(span) + params["contrast"] * xp.log(distance))


class Plain(ChoiceRule):
    phrase = "differences in value taken as they are"
    per_utility = True

    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter(SENSITIVITY, 8.0, 2.0, "log"),)

    def scale(self, params: Params, utility: Utility, problems: Params) -> float:
        return 1.0


RULES: dict[str, ChoiceRule] = {"contrast": Contrast(), "relative": Relative(), "plain": Plain()}
