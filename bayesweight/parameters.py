"""The one declaration of a parameter, from which priors, pooling, summaries and counts derive."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesweight.arrays import Array, namespace
from bayesweight.errors import BayesweightError, require_choice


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
        require_choice("link", self.link, ("identity", "log", "logit"))
        lowest = -np.inf if self.link == "identity" else self.floor
        if not (lowest < self.median < (1 if self.link == "logit" else np.inf) and self.scale > 0):
            raise BayesweightError(f"{self.name}: the median must obey the link, and the scale be positive.")

    def _linked(self, value: Any) -> Array:
        if self.link == "identity":
            return np.asarray(value, float)
        if self.link == "log":
            return np.log(np.maximum(value - self.floor, 1e-12))
        share = np.clip((value - self.floor) / (1 - self.floor), 1e-12, 1 - 1e-12)
        return np.log(share / (1 - share))

    def _natural(self, standard: Array) -> Array:
        """From standard units, in which the prior is N(0, 1), to natural units."""
        xp = namespace(standard)
        linked = float(self._linked(self.median)) + self.scale * standard
        if self.link == "identity":
            return linked
        linked = xp.clip(linked, -30, 30)
        if self.link == "log":
            return self.floor + xp.exp(linked)
        return self.floor + (1 - self.floor) / (1 + xp.exp(-linked))

    def _standard(self, value: Array) -> Array:
        value = np.asarray(value, float)
        too_low = self.link != "identity" and (value < self.floor).any() and (value != 0).any()
        if too_low or not np.isfinite(value).all() or (self.link == "logit" and (value > 1).any()):
            limits = {"identity": "finite", "log": f"{self.floor:g} or more", "logit": f"{self.floor:g} to 1"}
            raise BayesweightError(f"{self.name} must be {limits[self.link]}, not {value}.")
        return (self._linked(value) - self._linked(self.median)) / self.scale
