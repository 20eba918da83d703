"""Power utility, with an exponent for gains and one for losses."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from bayesweight.arrays import Array, Params, at_least, namespace
from bayesweight.errors import BayesweightError
from bayesweight.parameters import TYPICAL, Parameter

ALPHA = Parameter("alpha", 0.85, 0.5, "log", 0.05)
LOSS_AVERSION = Parameter("loss_aversion", 1.3, 0.6, "log")
SENSITIVITY = "sensitivity"  # Of choices to a difference in utility.


def utility_parameters(needs: Collection[str]) -> tuple[Parameter, ...]:
    every = (replace(ALPHA, name="alpha_gain"), replace(ALPHA, name="alpha_loss"), LOSS_AVERSION)
    return tuple(item for item in every if item.name in needs)


class Utility(NamedTuple):
    gain: Any = 1.0
    loss: Any = 1.0
    aversion: Any = 1.0

    @classmethod
    def of(cls, params: Params) -> "Utility":
        both = params.get("alpha", 1.0)
        return cls(params.get("alpha_gain", both), params.get("alpha_loss", both), params.get("loss_aversion", 1.0))

    def per(self, unit: float) -> "Utility":
        """The same preferences, over amounts counted in this unit."""
        return self._replace(aversion=self.aversion * unit ** (self.loss - self.gain))

    def __call__(self, x: Array) -> Array:
        xp = namespace(x)
        log_size = xp.log(xp.where(x == 0, 1.0, xp.abs(x)))
        return xp.where(x < 0, -self.aversion, xp.sign(x)) * xp.exp(log_size * xp.where(x < 0, self.loss, self.gain))

    def money(self, value: Array) -> Array:
        xp = namespace(value)
        log_size = xp.log(at_least(xp.where(value < 0, -value / self.aversion, value), 1e-100))
        return xp.sign(value) * xp.exp(log_size * xp.where(value < 0, 1 / self.loss, 1 / self.gain))


def at_typical_stake(params: Params, stake: float) -> dict[str, Array]:
    """Loss aversion is -u(-x) / u(x) at x = 1. Far from 1 that trades off with the exponents, and this does not."""
    known = stake and LOSS_AVERSION.name in params
    return {LOSS_AVERSION.name + TYPICAL: Utility.of(params).per(stake).aversion} if known else {}


def prior_stakes(stakes: Mapping[str, float], statements: Collection[str]) -> tuple[tuple[str, float], ...]:
    """The parameters whose prior is at a typical stake, with that stake. One stated by its plain name is at 1."""
    for name in stakes:
        if name in statements and name + TYPICAL in statements:
            raise BayesweightError(f"State {name}, which is at a stake of 1, or {name}{TYPICAL}, and not both.")
    return tuple((name, stake) for name, stake in stakes.items() if stake and name not in statements)


def aversion_factor(params: Params, stakes: Mapping[str, float]) -> dict[str, Array]:
    """What turns loss aversion at the stake of its prior into that at a stake of 1."""
    utility, stake = Utility.of(params), stakes.get(LOSS_AVERSION.name)
    return {LOSS_AVERSION.name: stake ** (utility.gain - utility.loss)} if stake else {}
