"""The one declaration of a parameter, from which priors, pooling, summaries and counts derive."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesweight.errors import BayesweightError, require_choice
from bayesweight.parts.distributions import LINKS, Link

# After a name: its value at the study's typical stake, which is free of the unit of money.
TYPICAL = "_typical"


@dataclass(frozen=True)
class Parameter:
    """A parameter with a normal prior on its link scale.

    Parameters
    ----------
    name : str
        Its column in summaries, and its key in formulas.
    median : float
        The prior's median, in natural units.
    scale : float
        The prior's standard deviation, on the link scale.
    link : {"identity", "log", "logit"}
        The constraint: none, above `floor`, or between `floor` and 1.
    floor : float
        The lower limit under the log and logit links.

    Notes
    -----
    The remaining fields are set by the package, for curves.
    """

    name: str
    median: float = 0.0
    scale: float = 1.0
    link: str = "identity"
    floor: float = 0.0
    terms: int | None = None
    process: Any = None  # The CosineSeries whose coefficients these are.
    shrinks_with_trials: bool = False  # The paper's penalty is weighed against the mean loss.

    def __post_init__(self) -> None:
        require_choice("link", self.link, LINKS)
        link = Link(self.link, self.floor)
        if any(
            np.shape(number) or np.asarray(number).dtype.kind not in "iuf"
            for number in (self.median, self.scale, self.floor)
        ):
            raise BayesweightError(
                f"{self.name}: the median, the scale and the floor are each one number."
            )
        if not (link.low < self.median < link.high and self.scale > 0):
            raise BayesweightError(
                f"{self.name}: the median must obey the link, and the scale be positive."
            )


def slowest_terms(item: Parameter, terms: int) -> Parameter:
    """A curve with only its first terms. Any other parameter stays as it is."""
    if not item.process or terms >= item.process.terms:
        return item
    return replace(item, terms=terms, process=replace(item.process, terms=terms))
