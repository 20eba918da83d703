"""Noise in reporting a share from 0 to 1: constant, in log odds, or both."""

from typing import Any, NamedTuple

from bayesweight.arrays import Array, Params, namespace
from bayesweight.parameters import Parameter

# Each kind, with its words for the methods paragraph.
KINDS = {
    "constant": "report noise that is even along the scale",
    "log_odds": "report noise in log odds",
    "both": "report noise both even and in log odds",
}
_LEAST_OFFSET = 1e-4  # 0 and 1 can be meant and reported, and have no finite log odds.


def noise_parameters(constant: Parameter, kind: str) -> list[Parameter]:
    in_log_odds = Parameter(f"{constant.name}_log_odds", 0.2, 0.9, "log", 1e-3)
    return {"constant": [constant], "log_odds": [in_log_odds], "both": [constant, in_log_odds]}[
        kind
    ]


class ReportScale(NamedTuple):
    """The scale on which the noise is normal with one sd: the share itself, or log((x + offset) / (1 - x + offset)).

    The offset makes the sd of a report motor + motor_log_odds x (1 - x), where that is small.
    """

    sd: Any
    offset: Any = None

    @classmethod
    def of(cls, params: Params) -> "ReportScale":
        tapering = params.get("motor_log_odds")
        if tapering is None:
            return cls(params.get("motor"))
        offset = ((1 + 4 * params.get("motor", 0.0) / tapering) ** 0.5 - 1) / 2 + _LEAST_OFFSET
        return cls(tapering * (1 + 2 * offset), offset)

    def __call__(self, share: Any) -> Array:
        if self.offset is None:
            return share
        odds = (share + self.offset) / (1 - share + self.offset)
        return namespace(odds).log(odds)

    def slope(self, share: Array) -> Array | float:
        if self.offset is None:
            return 1.0
        return 1 / (share + self.offset) + 1 / (1 - share + self.offset)

    def share(self, value: Array) -> Array:
        if self.offset is None:
            return value
        return (1 + 2 * self.offset) / (1 + namespace(value).exp(-value)) - self.offset
