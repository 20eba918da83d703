"""Utility functions.

Each declares its parameters, and `UTILITIES` makes it a value of ``utility=``.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from bayesweight.arrays import Array, Params, at_least, namespace
from bayesweight.errors import BayesweightError
from bayesweight.parts.parameters import Parameter

ALPHA = Parameter("alpha", 0.85, 0.5, "log", 0.05)
_CURVATURE = Parameter("curvature", 0.3, 1.5)
_RISK_AVERSION = Parameter("risk_aversion", 0.3, 0.7)
LOSS_AVERSION = Parameter("loss_aversion", 1.3, 0.6, "log")


class Utility:
    """One person's utility of money.

    It is 0 at 0, and ``loss_aversion``, where given, multiplies that of losses.
    """

    phrase: ClassVar[str]  # For the methods paragraph.

    @classmethod
    def parameters(cls, needs: Collection[str]) -> tuple[Parameter, ...]:
        """Those of its shape.

        `needs` has ``alpha_gain`` and ``alpha_loss`` where a study has such outcomes, or else
        ``alpha`` where it does not tell them apart.
        """
        raise NotImplementedError

    @classmethod
    def of(cls, params: Params) -> Self:
        raise NotImplementedError

    @classmethod
    def require_defined(cls, outcomes: np.ndarray) -> None:
        """Refuse outcomes that have no utility."""

    @property
    def constant(self) -> Any:
        """What a value lacks, where this leaves out a constant that changes no preference."""
        return 0.0

    def size(self, stake: Any) -> Array:
        """How much utility rides on a stake."""
        return namespace(stake).abs(self(stake))

    def in_study(self, largest: float) -> Self:
        """For a utility whose parameters are relative to the size of the study's largest outcome."""
        return self

    def derived(self, params: Params) -> dict[str, Array]:
        """Further scalars for summaries."""
        return {}

    def per(self, unit: float) -> Self:
        """The same preferences, up to scale, over amounts counted in this unit."""
        raise NotImplementedError

    def __call__(self, x: Any) -> Array:
        raise NotImplementedError

    def money(self, value: Array) -> Array:
        """The amount whose utility this is."""
        raise NotImplementedError


@dataclass(frozen=True)
class Power(Utility):
    """Tversky & Kahneman (1992): an exponent for gains, and one for losses."""

    gain: Any = 1.0
    loss: Any = 1.0
    aversion: Any = 1.0

    phrase = "power utility"

    @classmethod
    def parameters(cls, needs: Collection[str]) -> tuple[Parameter, ...]:
        return tuple(
            replace(ALPHA, name=name)
            for name in ("alpha", "alpha_gain", "alpha_loss")
            if name in needs
        )

    @classmethod
    def of(cls, params: Params) -> Self:
        both = params.get("alpha", 1.0)
        return cls(
            params.get("alpha_gain", both),
            params.get("alpha_loss", both),
            params.get("loss_aversion", 1.0),
        )

    def per(self, unit: float) -> Self:
        return replace(self, aversion=self.aversion * unit ** (self.loss - self.gain))

    def __call__(self, x: Any) -> Array:
        xp = namespace(x)
        log_size = xp.log(xp.where(x == 0, 1.0, xp.abs(x)))
        return xp.where(x < 0, -self.aversion, xp.sign(x)) * xp.exp(
            log_size * xp.where(x < 0, self.loss, self.gain)
        )

    def money(self, value: Array) -> Array:
        xp = namespace(value)
        log_size = xp.log(at_least(xp.where(value < 0, -value / self.aversion, value), 1e-100))
        return xp.sign(value) * xp.exp(log_size * xp.where(value < 0, 1 / self.loss, 1 / self.gain))


class Linear(Power):
    phrase = "linear utility"

    @classmethod
    def parameters(cls, needs: Collection[str]) -> tuple[Parameter, ...]:
        return ()


def _bent(function: Callable[[Any], Array], bend: Array) -> Array:
    """function(bend) / bend, for `expm1` or `log1p`. It is smooth through 0."""
    xp = namespace(bend)
    safe = xp.where(xp.abs(bend) < 1e-4, 1.0, bend)
    return xp.where(
        xp.abs(bend) < 1e-4, 1 + bend / (2 if function is xp.expm1 else -2), function(safe) / safe
    )


@dataclass(frozen=True)
class Exponential(Utility):
    """Constant absolute risk aversion a, as (1 - exp(-a x)) / a on each side of 0 (Köbberling &
    Wakker, 2005).

    Its ``curvature`` is a times the study's largest outcome, and so is free of the unit of money.
    """

    gain: Any
    loss: Any
    aversion: Any

    phrase = "exponential utility"

    @classmethod
    def parameters(cls, needs: Collection[str]) -> tuple[Parameter, ...]:
        return tuple(
            replace(_CURVATURE, name=exponent.name.replace("alpha", "curvature"))
            for exponent in Power.parameters(needs)
        )

    @classmethod
    def of(cls, params: Params) -> Self:
        gain = params.get("curvature_gain", params.get("curvature", 0.0))
        loss = params.get("curvature_loss", params.get("curvature", 0.0))
        return cls(gain, loss, params.get("loss_aversion", 1.0))

    def in_study(self, largest: float) -> Self:
        return self.per(1 / largest)

    def derived(self, params: Params) -> dict[str, Array]:
        sides = {"curvature": self.gain, "curvature_gain": self.gain, "curvature_loss": self.loss}
        return {
            f"{name}_per_unit": curvature for name, curvature in sides.items() if name in params
        }

    def per(self, unit: float) -> Self:
        return replace(self, gain=self.gain * unit, loss=self.loss * unit)

    def __call__(self, x: Any) -> Array:
        xp = namespace(x)
        bend = xp.minimum(xp.where(x < 0, self.loss, -self.gain) * x, 30)
        return xp.where(x < 0, self.aversion, 1.0) * x * _bent(xp.expm1, bend)

    def money(self, value: Array) -> Array:
        xp = namespace(value)
        size = xp.where(value < 0, value / self.aversion, value)
        # Noise may pass the bound.
        bend = xp.maximum(xp.where(value < 0, self.loss, -self.gain) * size, 1e-6 - 1)
        return size * _bent(xp.log1p, bend)


@dataclass(frozen=True)
class CRRA(Utility):
    """Constant relative risk aversion r, as (x^(1 - r) - 1) / (1 - r), and log x at r = 1.

    It is measured from the utility of a `reference` amount. Measured from that of 1, large amounts
    would all have nearly the same utility wherever r is above 1, and their differences no digits.
    """

    risk_aversion: Any
    reference: float = 1.0

    phrase = "constant relative risk aversion"

    @classmethod
    def parameters(cls, needs: Collection[str]) -> tuple[Parameter, ...]:
        return (_RISK_AVERSION,)

    @classmethod
    def of(cls, params: Params) -> Self:
        return cls(params.get(_RISK_AVERSION.name, 0.0))

    @classmethod
    def require_defined(cls, outcomes: np.ndarray) -> None:
        if outcomes.min() <= 0:
            raise BayesweightError(
                f"utility='crra' needs outcomes above 0, but a gamble can pay {outcomes.min():g}. "
                "A loss has no such utility, and nor has 0 once risk_aversion reaches 1. Add the "
                "endowment or show-up fee to every outcome; or use utility='power', whose alpha "
                "is 1 - risk_aversion."
            )

    @property
    def _power(self) -> Any:
        return 1 - self.risk_aversion

    @property
    def constant(self) -> Any:
        log_reference = float(np.log(self.reference))
        return log_reference * _bent(namespace(self._power).expm1, self._power * log_reference)

    def size(self, stake: Any) -> Array:
        """The stake times the marginal utility there, which does not depend on where 0 is put."""
        return namespace(stake).abs(stake) ** self._power

    def in_study(self, largest: float) -> Self:
        return replace(self, reference=largest)

    def per(self, unit: float) -> Self:
        return replace(self, reference=self.reference / unit)

    def __call__(self, x: Any) -> Array:
        xp = namespace(x)
        log_ratio = xp.log(xp.where(x > 0, x / self.reference, 1.0))  # Padding is 0.
        return self.reference**self._power * log_ratio * _bent(xp.expm1, self._power * log_ratio)

    def money(self, value: Array) -> Array:
        xp = namespace(value)
        relative = value / self.reference**self._power
        bend = xp.maximum(self._power * relative, 1e-6 - 1)  # Noise may pass the bound.
        return self.reference * xp.exp(relative * _bent(xp.log1p, bend))


UTILITIES: dict[str, type[Utility]] = {
    "power": Power,
    "exponential": Exponential,
    "linear": Linear,
    "crra": CRRA,
}
