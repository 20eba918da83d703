"""A block: a run of coefficients, with everything that says what they mean."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from bayesweight.arrays import Coefficients
from bayesweight.laws.families import Constant, Law
from bayesweight.laws.links import Link
from bayesweight.parameters import Parameter


class Hyperprior(NamedTuple):
    """A lognormal prior on a multiple of the unpooled prior's own sd or length."""

    role: str
    median: float
    scale: float


@dataclass(frozen=True)
class Block:
    """A parameter's base value, or the effect of one design column on it."""

    parameter: Parameter
    declared_name: str
    domain: str
    of_task: bool
    law: Law  # Of the base value. Effects are added on the link scale, in units of the declared scale.
    widening: float = 1.0
    hyperpriors: tuple[Hyperprior, ...] = ()
    start: int = 0
    column: int | None = None
    column_name: str = ""
    between: bool = False
    elder: str = ""  # The label of the effect whose hyperparameters this one shares, if not its own.

    @property
    def fixed(self) -> bool:
        return isinstance(self.law, Constant)

    @property
    def link(self) -> Link:
        return Link(self.parameter.link, self.parameter.floor)

    @property
    def size(self) -> int:
        return 0 if self.fixed else self.parameter.terms or 1

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def label(self) -> str:
        return self.parameter.name + (f":{self.column_name}" if self.column is not None else "")

    @property
    def family(self) -> str:
        return self.elder or self.label

    def of(self, coefficients: Coefficients) -> Any:
        if self.fixed:
            return 0 * coefficients.sum(axis=-1)
        return coefficients[..., self.span if self.parameter.terms else self.start]
