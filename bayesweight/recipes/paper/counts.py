"""The paper's count of parameters, for its AICc."""

from collections.abc import Iterable

from bayesweight.parameters import Parameter
from bayesweight.recipes.paper.observer import POINTS


def paper_count(free: Iterable[Parameter], staged: bool) -> int:
    """Every free curve counts as 200, and every scalar as one. A first stage has motor noise and guessing too."""
    return sum(POINTS if item.terms else 1 for item in free) + 2 * staged
