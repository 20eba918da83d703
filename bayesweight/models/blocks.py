"""A block: a run of coefficients, with everything that says what they mean."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from bayesweight.arrays import Coefficients
from bayesweight.parts.distributions import Constant, Link, PriorDistribution, Tied
from bayesweight.parts.parameters import TYPICAL, Parameter


class Hyperprior(NamedTuple):
    """The prior of a roughness; or of a spread, an amplitude or a length, as a multiple of the
    unpooled prior's own.
    """

    role: str
    prior: PriorDistribution


@dataclass(frozen=True)
class Block:
    """A parameter's base value, or the effect of one design column on it."""

    parameter: Parameter
    declared_name: str
    domain: str
    of_task: bool
    # For an effect, on the parameter's link scale and in units of its declared scale.
    prior: PriorDistribution
    widening: float = 1.0
    hyperpriors: tuple[Hyperprior, ...] = ()
    start: int = 0
    column: int | None = None
    column_name: str = ""
    between: bool = False
    # The label of the effect whose hyperparameters this one shares, if not its own.
    elder: str = ""
    # The typical stake that its prior describes, if the parameter depends on the unit of money.
    stake: float = 0.0
    # Its column marks one of a person's visits, and it is that visit's deviation.
    of_visit: bool = False
    # It stands for a column that describes the person, and enters no likelihood.
    is_trait: bool = False

    @property
    def is_effect(self) -> bool:
        return self.column is not None and not self.of_visit

    @property
    def fixed(self) -> bool:
        return isinstance(self.prior, Constant)

    @property
    def tied_to(self) -> str:
        return self.prior.to if isinstance(self.prior, Tied) else ""

    @property
    def link(self) -> Link:
        if self.column is not None:
            return Link("identity")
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
    def names(self) -> tuple[str, str]:
        """By which a user may mean it: its label, and the same without its domain."""
        label = self.family if self.of_visit else self.label
        return label, self.declared_name + label.removeprefix(self.parameter.name)

    @property
    def prior_label(self) -> str:
        """The name of what its prior describes."""
        return self.label + TYPICAL * bool(self.stake and self.column is None)

    @property
    def family(self) -> str:
        return f"{self.parameter.name}_visit" if self.of_visit else self.elder or self.label

    def of(self, coefficients: Coefficients) -> Any:
        if self.fixed:
            return 0 * coefficients.sum(axis=-1)
        return coefficients[..., self.span if self.parameter.terms else self.start]

    def value(self, coefficients: Coefficients) -> Any:
        return self.prior.natural(self.of(coefficients))
