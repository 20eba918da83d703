"""Priors as maps from a standard normal to natural units.

Inference sees only the standard normal.
"""

from dataclasses import asdict, dataclass, replace
from math import log
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special

from bayesweight.arrays import namespace

# Links: from a parameter's range to the whole line, and back.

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


# The families of prior. Each maps a standard normal value to the same quantile of itself.

_FARTHEST = 25.0  # In sd. Further out, tail probabilities underflow.
_TINY = 1e-300
_INSET = 1e-12


def _special(value: Any) -> Any:
    if namespace(value) is np:
        return special
    from jax.scipy import special as traced

    return traced


@dataclass(frozen=True)
class PriorDistribution:
    stored_as: ClassVar[str]  # Its name in stored fits.

    def natural(self, standard: Any) -> Any:
        raise NotImplementedError

    def standard(self, value: Any) -> Any:
        raise NotImplementedError

    @property
    def support(self) -> tuple[float, float]:
        raise NotImplementedError

    def scaled(self, factor: float) -> "PriorDistribution":
        """The prior of a positive multiple of the value."""
        raise NotImplementedError

    def width(self, link: Link, centre: Any = 0.0, sd: Any = 1.0) -> Any:
        """What an sd in standard units comes to on a link's scale."""
        above = link.apply(self.natural(np.asarray(centre + sd)))
        below = link.apply(self.natural(np.asarray(centre + (-sd))))
        return (above - below) / 2

    def record(self) -> dict[str, Any]:
        return {"family": self.stored_as, **asdict(self)}


@dataclass(frozen=True)
class LinkNormal(PriorDistribution):
    """Normal on a link's scale, as a parameter is declared."""

    link: str
    floor: float
    median: float
    scale: float

    stored_as = "normal on link"

    @property
    def _link(self) -> Link:
        return Link(self.link, self.floor)

    @property
    def support(self) -> tuple[float, float]:
        return self._link.low, self._link.high

    def natural(self, standard: Any) -> Any:
        return self._link.invert(float(self._link.apply(self.median)) + self.scale * standard)

    def standard(self, value: Any) -> Any:
        return (self._link.apply(value) - float(self._link.apply(self.median))) / self.scale

    def scaled(self, factor: float) -> "LinkNormal":
        scale = self.scale * factor if self.link == "identity" else self.scale
        return LinkNormal(self.link, self.floor * factor, self.median * factor, scale)

    def width(self, link: Link, centre: Any = 0.0, sd: Any = 1.0) -> Any:
        return self.scale * sd

    def __str__(self) -> str:
        family = {"identity": "Normal", "log": "LogNormal", "logit": "LogitNormal"}[self.link]
        text = f"{family}({float(self._link.apply(self.median)):.3g}, {self.scale:.3g})"
        if self.link == "identity" or not self.floor:
            return text
        if self.link != "log":
            return f"{text} on {self._link}"
        return f"{self.floor:.3g} + {text}"


@dataclass(frozen=True)
class PartialCorrelation(PriorDistribution):
    """Beta(freedom / 2, freedom / 2) on -1 to 1, by Wallace's (1959) map from a normal to Student's
    t.

    Its distribution function is within 0.005 of the exact one.
    """

    freedom: int

    @property
    def support(self) -> tuple[float, float]:
        return -1.0, 1.0

    @property
    def _slope(self) -> float:
        return float((8 * self.freedom + 3) / (8 * self.freedom + 1) / self.freedom**0.5)

    def natural(self, standard: Any) -> Any:
        xp = namespace(standard)
        square = (self._slope * standard) ** 2 + _INSET
        return self._slope * standard * xp.sqrt(-xp.expm1(-square) / square) * (1 - _INSET)

    def standard(self, value: Any) -> Any:
        xp = namespace(value)
        square = value**2 + _INSET
        return value * xp.sqrt(-xp.log1p(-square) / square) / self._slope

    def __str__(self) -> str:
        return "LKJ(1)"


@dataclass(frozen=True)
class CutNormal(PriorDistribution):
    """A normal or lognormal, cut to the values from `low` to `high`."""

    loc: float
    scale: float
    low: float = -np.inf
    high: float = np.inf
    logarithmic: bool = False

    stored_as = "cut normal"

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def _score(self, value: Any) -> Any:
        xp = namespace(value)
        return (
            (xp.log(xp.maximum(value, _TINY)) if self.logarithmic else value) - self.loc
        ) / self.scale

    def _tails(self) -> tuple[float, float, float]:
        """The uncut probability below, between and above the ends."""
        low, high = self._score(np.array(self.support))
        inside = (
            special.ndtr(-low) - special.ndtr(-high)
            if low > 0
            else special.ndtr(high) - special.ndtr(low)
        )
        return float(special.ndtr(low)), float(inside), float(special.ndtr(-high))

    def share_within(self, low: float, high: float) -> float:
        return max(self.within(low, high)._tails()[1], 0.0) / max(self._tails()[1], _TINY)

    def within(self, low: float, high: float) -> "CutNormal":
        return replace(self, low=max(low, self.low), high=min(high, self.high))

    def scaled(self, factor: float) -> "CutNormal":
        loc, scale = (
            (self.loc + log(factor), self.scale)
            if self.logarithmic
            else (self.loc * factor, self.scale * factor)
        )
        return CutNormal(loc, scale, self.low * factor, self.high * factor, self.logarithmic)

    def natural(self, standard: Any) -> Any:
        if self.support == (-np.inf, np.inf):
            return self.loc + self.scale * standard
        xp = namespace(standard)
        ndtr = _special(standard).ndtr
        below, inside, above = self._tails()
        near = xp.clip(standard, -_FARTHEST, _FARTHEST)
        score = _from_tails(below + inside * ndtr(near), above + inside * ndtr(-near)) + (
            standard - near
        )
        value = self.loc + self.scale * score
        value = xp.exp(xp.clip(value, -60, 60)) if self.logarithmic else value
        return xp.clip(value, self.low + _INSET, self.high - _INSET)

    def standard(self, value: Any) -> Any:
        ndtr = _special(value).ndtr
        score = self._score(value)
        if self.support == (-np.inf, np.inf):
            return score
        (below, inside, above) = self._tails()
        (low, high) = self._score(np.array(self.support))
        # A difference of probabilities keeps its digits only in the tail where both are small.
        under = special.ndtr(-low) - ndtr(-score) if low > 0 else ndtr(score) - below
        over = special.ndtr(high) - ndtr(score) if high < 0 else ndtr(-score) - above
        return _from_tails(under / inside, over / inside)

    def __str__(self) -> str:
        text = f"{'LogNormal' if self.logarithmic else 'Normal'}({self.loc:g}, {self.scale:g})"
        uncut = self.high == np.inf and self.low == (0 if self.logarithmic else -np.inf)
        return text if uncut else f"{text} cut to [{self.low:g}, {self.high:g}]"


@dataclass(frozen=True)
class Softplus(PriorDistribution):
    """`scale` x log(1 + exp(`slope` x a standard normal)).

    It is like a half-normal, and far quicker to compile.
    """

    scale: float
    slope: float

    stored_as = "softplus"

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    def natural(self, standard: Any) -> Any:
        return self.scale * namespace(standard).logaddexp(0.0, self.slope * standard)

    def standard(self, value: Any) -> Any:
        return namespace(value).log(namespace(value).expm1(value / self.scale)) / self.slope

    def scaled(self, factor: float) -> "Softplus":
        return Softplus(self.scale * factor, self.slope)

    def __str__(self) -> str:
        return f"{self.scale:g} x softplus(Normal(0, {self.slope:g}))"


def _from_tails(below: Any, above: Any) -> Any:
    """The normal score with these probabilities on its two sides, from the smaller, which is more
    exact.
    """
    xp = namespace(below)
    lower = below < above
    score = _special(below).ndtri(xp.maximum(xp.where(lower, below, above), _TINY))
    return xp.where(lower, score, -score)


@dataclass(frozen=True)
class Flat(PriorDistribution):
    low: float
    high: float

    stored_as = "uniform"

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def share_within(self, low: float, high: float) -> float:
        return max(min(high, self.high) - max(low, self.low), 0.0) / (self.high - self.low)

    def within(self, low: float, high: float) -> "Flat":
        return Flat(max(low, self.low), min(high, self.high))

    def scaled(self, factor: float) -> "Flat":
        return Flat(self.low * factor, self.high * factor)

    def natural(self, standard: Any) -> Any:
        share = namespace(standard).clip(_special(standard).ndtr(standard), _INSET, 1 - _INSET)
        return self.low + (self.high - self.low) * share

    def standard(self, value: Any) -> Any:
        span = self.high - self.low
        return _from_tails((value - self.low) / span, (self.high - value) / span)

    def __str__(self) -> str:
        return f"Uniform({self.low:g}, {self.high:g})"


@dataclass(frozen=True)
class Constant(PriorDistribution):
    """A fixed parameter, which has no coefficient."""

    value: float

    stored_as = "fixed"

    @property
    def support(self) -> tuple[float, float]:
        return self.value, self.value

    def scaled(self, factor: float) -> "Constant":
        return Constant(self.value * factor)

    def natural(self, standard: Any) -> Any:
        return namespace(standard).full(np.shape(standard), self.value)

    def __str__(self) -> str:
        return f"fixed at {self.value:g}"


@dataclass(frozen=True)
class Tied(Constant):
    """A parameter that takes another's value.

    Like a fixed one it has no coefficient, and its own `value` is unused.
    """

    to: str

    stored_as = "tied"

    def scaled(self, factor: float) -> "Tied":
        return self

    def __str__(self) -> str:
        return f"equal to {self.to}"


STANDARD_NORMAL = LinkNormal("identity", 0.0, 0.0, 1.0)


def recorded_prior(record: dict[str, Any]) -> PriorDistribution:
    families = {
        family.stored_as: family
        for family in (LinkNormal, CutNormal, Softplus, Flat, Constant, Tied)
    }
    arguments = {name: value for name, value in record.items() if name != "family"}
    return families[record["family"]](**arguments)
