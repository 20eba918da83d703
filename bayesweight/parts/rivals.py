"""The observer's rivals: classical weighting functions, a free curve and the log-odds models."""

from dataclasses import dataclass, replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit

from bayesweight.arrays import Array, Params
from bayesweight.parts.components import CosineSeries
from bayesweight.parts.demands import Demands
from bayesweight.parts.parameters import Parameter
from bayesweight.parts.weighting import Fixed, LogitNormal, Percept, WeightingModel, log_odds

# The classical weighting functions, which describe the distortion without explaining it.

_GAMMA = Parameter("gamma", 0.75, 0.6, "log")


class Deterministic(WeightingModel):
    def _weight(self, params: Params, p: Array) -> Array:
        raise NotImplementedError

    def percept(self, params: Params, stimuli: Params) -> Fixed:
        p = stimuli["p"]
        inside = (p > 0) & (p < 1)
        return Fixed(jnp.where(inside, self._weight(params, jnp.where(inside, p, 0.5)), p))


class LILO(Deterministic):
    def parameters(self) -> tuple[Parameter, ...]:
        return _GAMMA, Parameter("intercept", 0.0, 1.0)

    def _weight(self, params: Params, p: Array) -> Array:
        return jax.nn.sigmoid(params["gamma"] * log_odds(p, 1e-15) + params["intercept"])


class Prelec(Deterministic):
    def parameters(self) -> tuple[Parameter, ...]:
        return _GAMMA, Parameter("delta", 1.0, 0.6, "log")

    def _weight(self, params: Params, p: Array) -> Array:
        return jnp.exp(-params["delta"] * jnp.exp(params["gamma"] * jnp.log(-jnp.log(p))))


class TverskyKahneman(Deterministic):
    @property
    def name(self) -> str:
        return "Tversky-Kahneman"

    def parameters(self) -> tuple[Parameter, ...]:
        # Below 0.28 the function is not monotone.
        return (Parameter("gamma", 0.75, 0.8, "log", 0.28),)

    def _weight(self, params: Params, p: Array) -> Array:
        gamma = params["gamma"]
        rising = gamma * jnp.log(p)
        falling = gamma * jnp.log1p(-p)
        return jnp.exp(rising - jnp.logaddexp(rising, falling) / gamma)


class Linear(Deterministic):
    def parameters(self) -> tuple[Parameter, ...]:
        return ()

    def _weight(self, params: Params, p: Array) -> Array:
        return p


# Any smooth rising weighting function. It describes as much as an observer does, and explains
# nothing.

# The grid over log odds, beyond which the slope stays as it is.
_HALF_CELLS = 56
_STEP = 0.125


@dataclass(frozen=True)
class FreeW(LILO):
    """LILO, with a Gaussian process on the log of its slope."""

    amplitude: float = 0.6
    length: float = 0.3
    terms: int = 24

    @property
    def _series(self) -> CosineSeries:
        return CosineSeries(self.amplitude, self.length, self.terms)

    def parameters(self) -> tuple[Parameter, ...]:
        return *super().parameters(), Parameter("steepness", terms=self.terms, process=self._series)

    def parts(self) -> dict[str, tuple[Parameter, ...]]:
        return {"weighting": self.parameters()}

    def _weight(self, params: Params, p: Array) -> Array:
        centres = expit((np.arange(-_HALF_CELLS, _HALF_CELLS) + 0.5) * _STEP)
        rises = _STEP * params["gamma"] * jnp.exp(self._series.curve(params["steepness"], centres))
        heights = jnp.cumsum(rises) - rises
        position = log_odds(p, 1e-15) / _STEP + _HALF_CELLS
        cell = jnp.clip(jnp.floor(position).astype(int), 0, len(centres) - 1)
        return jax.nn.sigmoid(
            params["intercept"]
            + heights[cell]
            - heights[_HALF_CELLS]
            + (position - cell) * rises[cell]
        )


# The four log-odds models of Zhang, Ren & Maloney (2020).

LOG_ODDS_NAMES = {
    (True, True): "BLO",
    (True, False): "BLO-constV",
    (False, True): "LLO-Vp",
    (False, False): "LLO",
}
_END = 0.001  # Stimuli of 0 and 1 have no finite log odds.
_CORNER = 0.02  # Corners are rounded over this width, so that gradients and curvature exist.


def _ramp(x: Array, width: float) -> Array:
    return width * jax.nn.softplus(x / width)


@dataclass(frozen=True)
class LogOdds(WeightingModel):
    bounded: bool
    varying: bool
    noisy: bool = True  # As published, the weight is noisy in estimation only.
    finite_population: bool = False

    has_motor_noise = False

    @property
    def name(self) -> str:
        return LOG_ODDS_NAMES[self.bounded, self.varying]

    @property
    def starts(self) -> int:
        return 12 if self.bounded else 3

    @property
    def uses_n_items(self) -> bool:
        return self.finite_population

    def hints(self) -> list[dict[str, float]]:
        # With narrow bounds and a large kappa, V(p) alone can shape the ends of the curve.
        if not (self.bounded and self.varying):
            return []
        hints = []
        for centre in (-0.5, 0.0, 0.5):
            for width in (-0.7, -1.2, -2.0):
                hints.append(
                    {
                        "bound_centre": centre,
                        "bound_half_width": width,
                        "psi": 0.6,
                        "kappa": 1.6,
                        "n_sampled": -0.5,
                    }
                )
        return hints

    def for_task(self, demands: Demands, has_n_items: bool) -> Self:
        return replace(
            self, noisy=demands.reports_weight, finite_population=has_n_items and self.varying
        )

    def parameters(self) -> tuple[Parameter, ...]:
        declared = [Parameter("slope", 0.8, 0.7, "log")]
        if self.bounded:
            declared = [
                Parameter("bound_centre", 0.0, 1.0),
                Parameter("bound_half_width", 3.0, 0.6, "log"),
                Parameter("psi", 2.5, 0.7, "log"),
            ]
        if self.varying:
            declared += [Parameter("anchor", 0.0, 1.5), Parameter("kappa", 1.0, 1.5, "log")]
        else:
            declared += [Parameter("intercept", 0.0, 1.0)]
        if self.finite_population:
            declared += [Parameter("n_sampled", 30.0, 1.5, "log", 1.0)]
        if self.noisy:
            declared += [Parameter("sigma", 0.4, 0.8, "log", 0.005)]
        return tuple(declared)

    def _mapped(self, params: Params, p: Array) -> Array:
        """The paper's Lambda(p)."""
        odds = log_odds(p, _END)
        if not self.bounded:
            return params["slope"] * odds
        half = params["bound_half_width"]
        offset = odds - params["bound_centre"]
        return (
            params["psi"]
            / half
            * (_ramp(offset + half, _CORNER) - _ramp(offset - half, _CORNER) - half)
        )

    def _uncertainty(self, params: Params, stimuli: Params) -> Array:
        """kappa V(p). The 1 / n_sampled of the paper's V is part of kappa."""
        p = stimuli["p"]
        if not self.finite_population:
            return params["kappa"] * p * (1 - p)
        items = stimuli["n_items"]
        unseen = _ramp((items - params["n_sampled"]) / jnp.maximum(items - 1, 1), _CORNER)
        return params["kappa"] * p * (1 - p) * unseen

    def _compensated(self, params: Params, stimuli: Params) -> Array:
        mapped = self._mapped(params, stimuli["p"])
        if not self.varying:  # A constant V only rescales and shifts.
            return mapped + params["intercept"]
        return params["anchor"] + (mapped - params["anchor"]) / (
            1 + self._uncertainty(params, stimuli)
        )

    def percept(self, params: Params, stimuli: Params) -> Percept:
        centre = self._compensated(params, stimuli)
        if not self.noisy:
            return Fixed(jax.nn.sigmoid(centre))
        return LogitNormal(centre, params["sigma"])

    def _at(self, params: Params, p: Array) -> Params:
        """Curves are drawn for the typical display, which the caller passes among the parameters."""
        return {"p": p, "n_items": params.get("n_items")}

    def shapes(self, params: Params, p: Array) -> dict[str, Array]:
        if not self.noisy:
            return {}
        _, slope = jax.jvp(
            lambda at: self._compensated(params, self._at(params, at)), (p,), (jnp.ones_like(p),)
        )
        return {"resources": jnp.abs(slope) / params["sigma"]}

    def explanation(self, params: Params, p: Array) -> dict[str, Array]:
        if not self.noisy:
            return {}
        variance = params["sigma"] ** 2
        stimuli = self._at(params, p)
        centre = self._compensated(params, stimuli)
        start = self._mapped(params, p) if self.varying else centre
        pull = (
            self._uncertainty(params, stimuli) * (params["anchor"] - start) if self.varying else 0.0
        )
        base = jax.nn.sigmoid(start)
        weight = jax.nn.sigmoid(centre)
        bias = base - p + base * (1 - base) * (pull + variance / 2 * (1 - 2 * base))
        slope = weight * (1 - weight)
        # 1 - 6 slope comes from the third derivative, which the paper leaves out at this order.
        spread = slope**2 * variance * (1 + variance * ((1 - 2 * weight) ** 2 / 2 + 1 - 6 * slope))
        return {
            "bias_small_noise": bias,
            "variance_small_noise": spread,
            "mse_small_noise": spread + bias**2,
        }
