"""Choice rules: the scale on which a difference in value is judged. `RULES` makes each a value of ``choice_rule=``."""

from typing import ClassVar

from bayesweight.arrays import Array, Params, namespace
from bayesweight.parameters import Parameter
from bayesweight.tasks.prospects.utility import Utility

SENSITIVITY = "sensitivity"


class ChoiceRule:
    """The log odds of an option are its advantage in value, times the sensitivity, over the rule's `scale`."""

    phrase: ClassVar[str]  # For the methods paragraph.
    per_utility: ClassVar[bool] = False  # Whether its sensitivity depends on the unit of money.

    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter(SENSITIVITY, 8.0, 1.0, "log"),)

    def scale(self, params: Params, utility: Utility, problems: Params) -> Array | float:
        """For each packed problem. Its ``ends`` are the best and the worst of its outcomes."""
        raise NotImplementedError


class Relative(ChoiceRule):
    phrase = "a logistic choice rule relative to each problem's span of utilities"

    def scale(self, params: Params, utility: Utility, problems: Params) -> Array:
        ends = utility(problems["ends"])
        span = ends[:, 0] - ends[:, 1]
        return namespace(span).where(span > 0, span, 1.0)


class Plain(ChoiceRule):
    phrase = "a logistic choice rule on utilities"
    per_utility = True

    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter(SENSITIVITY, 8.0, 2.0, "log"),)

    def scale(self, params: Params, utility: Utility, problems: Params) -> float:
        return 1.0


RULES: dict[str, ChoiceRule] = {"relative": Relative(), "plain": Plain()}
