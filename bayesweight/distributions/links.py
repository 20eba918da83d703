"""Links: from a parameter's range to the whole line, and back."""

from typing import Any, NamedTuple

import numpy as np

from bayesweight.arrays import namespace

LINKS = ("identity", "log", "logit")
_EDGE = 1e-12


class Link(NamedTuple):
    kind: str
    floor: float = 0.0

    @property
    def low(self) -> float:
        return -np.inf if self.kind == "identity" else self.floor

    @property
    def high(self) -> float:
        return 1.0 if self.kind == "logit" else np.inf

    def __str__(self) -> str:
        return {
            "identity": "finite",
            "log": f"{self.floor:g} or more",
            "logit": f"{self.floor:g} to 1",
        }[self.kind]

    def apply(self, value: Any) -> Any:
        xp = namespace(value)
        if self.kind == "identity":
            return value
        if self.kind == "log":
            return xp.log(xp.maximum(value - self.floor, _EDGE))
        share = xp.clip((value - self.floor) / (1 - self.floor), _EDGE, 1 - _EDGE)
        return xp.log(share / (1 - share))

    def invert(self, linked: Any) -> Any:
        xp = namespace(linked)
        if self.kind == "identity":
            return linked
        linked = xp.clip(linked, -30, 30)
        if self.kind == "log":
            return self.floor + xp.exp(linked)
        return self.floor + (1 - self.floor) / (1 + xp.exp(-linked))
