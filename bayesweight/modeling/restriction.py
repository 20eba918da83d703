"""Keeping crossed effects from taking over the average answer: restricted regression (Reich, Hodges & Zadnik, 2006).

Some patterns over problems are just what a change in the group's parameters would make. Free effects could undo such
a change, and the group would then be fitted to how people differ. So that part of the effects acts as a shift of
everyone's parameters instead. To first order the model is the same, and the group is as uncertain as it should be.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayesweight.arrays import Array


class Restriction(NamedTuple):
    patterns: Float[
        Array, "level pattern"
    ]  # Orthonormal, or 0 where there are fewer patterns than columns.
    shifts: Float[Array, "coefficient pattern"]  # What makes each.

    @classmethod
    def none(cls, coefficients: int) -> "Restriction":
        return cls(np.zeros((0, 0)), np.zeros((coefficients, 0)))

    def split(self, crossed: Float[Array, " level"]) -> tuple[Array, Array]:
        """The shift of everyone's coefficients, and what is left to add to each level's log odds."""
        amounts = crossed @ self.patterns
        return self.shifts @ amounts, crossed - self.patterns @ amounts
