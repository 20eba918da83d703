"""The step on which answers were recorded."""

from dataclasses import dataclass

import numpy as np

FINEST = 0.001
ENOUGH_FOR_COARSE = 20


@dataclass(frozen=True)
class Resolution:
    """A response step: of the 0 to 1 "scale", an "amount", or a fraction of each gamble's "range"."""

    step: float
    unit: str = "scale"
    midpoints: bool = False  # Answers name the middles of the steps, not their multiples.

    def __str__(self) -> str:
        if self.unit == "range":
            return f"{self.step:g} of each gamble's range" + (
                " (midpoints)" if self.midpoints else ""
            )
        return f"{self.step:g}" + (" (an amount)" if self.unit == "amount" else "")


def on_lattice(values: np.ndarray, step: float, tolerance: float = 1e-4) -> bool:
    steps = values / step
    return bool(np.all(np.abs(steps - np.round(steps)) < tolerance))
