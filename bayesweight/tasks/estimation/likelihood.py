"""Estimation: the response is the weight, after motor noise, guessing and rounding."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import ndtri as traced_ndtri
from scipy.special import logit, ndtr, ndtri

from bayesweight.arrays import Array, Params, like
from bayesweight.parts import grid
from bayesweight.parts.decoder import Decoded
from bayesweight.parts.parameters import Parameter
from bayesweight.parts.weighting import Fixed, Percept
from bayesweight.tasks import normal
from bayesweight.tasks.likelihood import GUESS, Likelihood, Percepts, draw_nodes
from bayesweight.tasks.packing import Packed, distinct, padded
from bayesweight.tasks.reports import (
    REPORT_NOISES,
    Entries,
    ReportScale,
    habit_parameter,
    habit_shares,
    log_probability_of_entries,
    most_entries,
    nearest_step,
    noise_parameters,
    pack_entries,
    recordable,
    round_by_habit,
    rounding_entries,
    rounding_phrase,
)

# Where an observer's response distribution is evaluated, and how an interval's mass follows from
# that.
#
# A coarse scale has few bin edges, and they are all used. A fine one has a thousand, far more than
# a distribution this smooth needs. Its distribution function is then a quadratic B-spline over
# fewer knots: still monotone from 0 to 1, and wider by a known variance, which is taken off
# beforehand.

# Knots crowd where responses do: a mixture of an arcsine, a uniform and a Cauchy at one half.
_AT_ENDS = 0.85
_EVEN = 0.1
_AT_HALF = 0.05
_HALF_WIDTH = 0.04
_HALF_TOTAL = 2 * float(np.arctan(0.5 / _HALF_WIDTH))


def _position(p: np.ndarray) -> np.ndarray:
    near_half = 0.5 + np.arctan((p - 0.5) / _HALF_WIDTH) / _HALF_TOTAL
    return _AT_ENDS * grid.position(p) + _EVEN * p + _AT_HALF * near_half


def _density(p: Array) -> Array:
    near_half = _HALF_WIDTH / (_HALF_WIDTH**2 + (p - 0.5) ** 2) / _HALF_TOTAL
    return _AT_ENDS / (np.pi * jnp.sqrt(p * (1 - p) + 1e-9)) + _EVEN + _AT_HALF * near_half


class ResponseSpline(NamedTuple):
    points: np.ndarray
    spline: bool

    def stencil(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(interval, term) indices and factors: mass = sum of factor x CDF[index]."""
        (below, take) = self._cdf_stencil(lower)
        (above, give) = self._cdf_stencil(upper)
        return np.hstack([below, above]), np.hstack([-take, give])

    def _cdf_stencil(self, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not self.spline:
            return np.searchsorted(self.points, at - 1e-10)[:, None], np.ones((len(at), 1))
        last = len(self.points) - 1
        position = _position(at) * last
        nearest = np.round(position).astype(int)
        offset = position - nearest
        factors = np.column_stack(
            [(0.5 - offset) ** 2 / 2, 0.75 - offset**2, (0.5 + offset) ** 2 / 2]
        )
        factors[(at == 0) | (at == 1)] = (0, 1, 0)
        return np.clip(nearest[:, None] + (-1, 0, 1), 0, last), factors

    def narrowed(self, centres: Array, variances: Array) -> Array:
        """The variances that the spline will widen to these, as far as that is possible."""
        if not self.spline:
            return variances
        added = (_density(centres) * (len(self.points) - 1)) ** -2 / 4
        # This is variances - added while that is large, and levels off smoothly where it would
        # reach 0.
        rest = variances - added
        return (rest + jnp.sqrt(rest**2 + added**2 / 2)) / 2


def knots_for(edges: np.ndarray, most: int) -> ResponseSpline:
    if len(edges) <= most:
        return ResponseSpline(edges, False)
    fine = grid.edges(20_000)
    return ResponseSpline(np.interp(np.linspace(0, 1, most), _position(fine), fine), True)


_ROUND_STEPS = (0.1, 0.05, 0.01)
_NEAR_HALF = (0.45, 0.55)
_QUANTILES = (np.arange(32) + 0.5) / 32
_MOTOR = Parameter("motor", 0.02, 1.1, "log", 1e-4)
_REVERSAL = Parameter("reversal", 0.003, 1.5, "logit")
_TO_HALF = Parameter("round_to_half", 0.08, 2.0, "logit")


@dataclass(frozen=True)
class EstimationLikelihood(Likelihood):
    resolution: float
    rounding: bool
    motor_noise: bool
    uses_n_items: bool
    most_knots: int
    report_noise: str
    reversals: bool  # Whether an answer may be that of 1 - p.

    stored_as = "estimation"
    encodes_certainty = True

    @property
    def round_steps(self) -> list[float]:
        return recordable(_ROUND_STEPS, self.resolution) if self.rounding else []

    @property
    def rounds_to_half(self) -> bool:
        return _ROUND_STEPS[0] in self.round_steps

    def parameters(self) -> tuple[Parameter, ...]:
        return (
            *(noise_parameters(_MOTOR, self.report_noise) if self.motor_noise else []),
            GUESS,
            *([_REVERSAL] if self.reversals else []),
            *([_TO_HALF] if self.rounds_to_half else []),
            *map(habit_parameter, self.round_steps),
        )

    def phrases(self, noisy_weights: bool) -> list[str]:
        noise = [REPORT_NOISES[self.report_noise]] if self.motor_noise else []
        reversals = ["occasional answers of 1 - p"] if self.reversals else []
        return [rounding_phrase(self.round_steps), *noise, *reversals]

    def pack_stimuli(
        self, frame: pd.DataFrame
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        names = ["p", "n_items"] if self.uses_n_items else ["p"]
        columns = {name: frame[name].to_numpy(float) for name in names}
        first, stimulus = distinct(*columns.values())
        return padded("stimuli", 0, **{n: column[first] for n, column in columns.items()}), {
            "stimulus": stimulus
        }

    def pack(self, frame: pd.DataFrame) -> Packed:
        arrays, rows = self.pack_stimuli(frame)
        bins = np.minimum(
            nearest_step(frame["response"].to_numpy(), self.resolution), self._last_bin
        )
        first, pattern = distinct(rows["stimulus"], bins)
        entries = self._entries(bins[first] * self.resolution)
        lower, upper = _on_scale(entries)
        knot, factor = self._knots.stencil(lower, upper)
        odds = (
            {}
            if self.motor_noise
            else {"entry_lower_odds": _end_odds(lower), "entry_upper_odds": _end_odds(upper)}
        )
        arrays |= pack_entries(
            entries,
            np.bincount(pattern),
            len(arrays["p"]),
            cheap=not self.motor_noise,  # Only the log-odds models lack it.
            entry_stimulus=rows["stimulus"][first][entries.pattern],
            entry_lower=lower,
            entry_upper=upper,
            entry_knot=knot,
            entry_factor=factor,
            **odds,
        )
        return Packed(arrays, pattern, pattern)

    def most_entries(self, name: str, trials: int) -> int:
        # Each way of rounding is cut in three around one half, and going to one half is another.
        return most_entries(name, trials * (3 * len(self.round_steps) + 4) * (1 + self.reversals))

    @property
    def _last_bin(self) -> int:
        """The last bin that has any width."""
        return int(np.ceil(1 / self.resolution - 0.5 - 1e-9))

    @cached_property
    def _knots(self) -> ResponseSpline:
        every_response = np.arange(self._last_bin + 1) * self.resolution
        return knots_for(np.unique(_on_scale(self._entries(every_response))), self.most_knots)

    def _entries(self, responses: np.ndarray) -> Entries:
        meant = self._rounded(responses)
        if not self.reversals:
            return meant
        kinds = (len(self.round_steps) + 1) * (1 + self.rounds_to_half) + self.rounds_to_half
        return Entries.joined(
            [meant, Entries(meant.pattern, meant.kind + kinds, 1 - meant.upper, 1 - meant.lower)]
        )

    def _rounded(self, responses: np.ndarray) -> Entries:
        plain = rounding_entries(responses, self.resolution, self.round_steps)
        if not self.rounds_to_half:
            return plain
        # An answer near one half becomes one half, or else is rounded like any other.
        (start, stop) = _NEAR_HALF
        kinds = len(self.round_steps) + 1
        halves = np.flatnonzero(np.abs(responses - 0.5) < 1e-9)
        under = plain._replace(upper=np.minimum(plain.upper, start))
        over = plain._replace(lower=np.maximum(plain.lower, stop))
        near = Entries(
            plain.pattern,
            plain.kind + kinds,
            plain.lower.clip(min=start),
            plain.upper.clip(max=stop),
        )
        ones = np.ones(len(halves), int)
        to_half = Entries(halves, 2 * kinds * ones, start * ones, stop * ones)
        return Entries.joined([under, over, near, to_half])

    def pattern_log_probability(self, params: Params, percepts: Percepts, data: Params) -> Array:
        widths = data["entry_upper"] - data["entry_lower"]
        # A difference of rounded probabilities can fall below 0, and cancel the chance of a guess.
        masses = _interval_masses(params, percepts[""], data, self._knots)
        masses = jnp.where(masses < 0, 0.0, masses)
        masses = (1 - params["guess"]) * masses + params["guess"] * widths
        shares = habit_shares(params, self.round_steps)
        if self.rounds_to_half:
            half = params[_TO_HALF.name]
            shares = jnp.concatenate([shares, (1 - half) * shares, half[None]])
        if self.reversals:
            shares = jnp.concatenate(
                [(1 - params[_REVERSAL.name]) * shares, params[_REVERSAL.name] * shares]
            )
        return log_probability_of_entries(masses, shares, data)

    def predict(self, params: Params, percepts: Percepts, data: Params) -> dict[str, Array]:
        percept = percepts[""]
        scale = ReportScale.of(params)
        weight = meant = percept.mean()
        if isinstance(percept, Decoded):
            meant = percept.weights(smoothed=False) @ _mean_report(scale, percept.estimates)
        elif isinstance(percept, Fixed):
            meant = _mean_report(scale, weight)
        kept = (1 - params.get("guess", 0.0)) * (1 - 2 * params.get(_REVERSAL.name, 0.0))
        return {
            "prediction": 0.5 + kept * (meant[data["stimulus"]] - 0.5),
            "weight": weight[data["stimulus"]],
        }

    def intend(
        self, params: Params, percepts: Percepts, data: Params, uniform: Array
    ) -> dict[str, Array]:
        percept = percepts[""]
        stimulus = data["stimulus"]
        scale = ReportScale.of(params)
        if isinstance(percept, Decoded):
            node = draw_nodes(percept.weights(smoothed=True), stimulus, uniform)
            return {
                "centre": scale(percept.estimates)[node],
                "sd": jnp.sqrt(_node_variances(scale, percept))[node],
            }
        if isinstance(percept, Fixed):
            return {"centre": scale(percept.values[stimulus]), "sd": scale.sd}
        noisy = percept.log_odds[stimulus] + percept.sigma * traced_ndtri(uniform)
        return {"centre": jax.nn.sigmoid(noisy), "sd": jnp.asarray(1e-12)}

    def respond(self, rng: np.random.Generator, frame: pd.DataFrame, intent: Params) -> np.ndarray:
        centre = intent["centre"]
        sd = intent["sd"]
        scale = ReportScale.of(intent)
        lowest = ndtr((scale(0.0) - centre) / sd)
        highest = ndtr((scale(1.0) - centre) / sd)
        answers = scale.share(centre + sd * ndtri(rng.uniform(lowest, highest)))
        if self.reversals:
            answers = np.where(
                rng.random(centre.shape) < intent[_REVERSAL.name], 1 - answers, answers
            )
        guesses = rng.random(centre.shape) < intent["guess"]
        answers = np.where(guesses, rng.random(centre.shape), answers).clip(0, 1)
        responses = round_by_habit(rng, answers, intent, self.resolution, self.round_steps)
        if self.rounds_to_half:
            near = (answers >= _NEAR_HALF[0]) & (answers < _NEAR_HALF[1])
            responses[near & (rng.random(centre.shape) < intent[_TO_HALF.name])] = 0.5
        return responses.clip(0, 1)


def _mean_report(scale: ReportScale, meant: Array) -> Array:
    """Over even quantiles of motor noise, which is cut to the response scale."""
    centres = scale(meant)[:, None]
    low = normal.cdf((scale(0.0) - centres) / scale.sd)
    high = normal.cdf((scale(1.0) - centres) / scale.sd)
    return scale.share(centres + scale.sd * traced_ndtri(low + (high - low) * _QUANTILES)).mean(
        axis=1
    )


def _node_variances(scale: ReportScale, percept: Decoded) -> Array:
    return scale.sd**2 + percept.node_variance(scale(percept.estimates))


def mass_on_scale(centre: Array, sd: Array, scale: ReportScale) -> Array:
    """Motor noise is a normal cut to the response scale."""
    return normal.cdf((scale(1.0) - centre) / sd) - normal.cdf((scale(0.0) - centre) / sd)


def _on_scale(entries: Entries) -> np.ndarray:
    return np.clip(np.round([entries.lower, entries.upper], 12), 0, 1)


def _end_odds(ends: np.ndarray) -> np.ndarray:
    return np.asarray(logit(np.clip(ends, 1e-12, 1 - 1e-12)))


def _interval_masses(
    params: Params, percept: Percept, data: Params, knots: ResponseSpline
) -> Array:
    """The probability that the continuous answer falls in each entry's interval."""
    stimulus = data["entry_stimulus"]
    scale = ReportScale.of(params)
    if isinstance(percept, Decoded):
        centres = scale(percept.estimates)
        slopes = scale.slope(percept.estimates)
        sds = slopes * jnp.sqrt(
            knots.narrowed(percept.estimates, _node_variances(scale, percept) / slopes**2)
        )
        weights = percept.weights(smoothed=True) / mass_on_scale(centres, sds, scale)
        below = normal.mixture_cdf(
            scale.offset is not None, weights, centres, 1 / sds, scale(like(knots.points, centres))
        ).ravel()
        terms = (
            below[stimulus[:, None] * len(knots.points) + data["entry_knot"]] * data["entry_factor"]
        )
        return terms.sum(axis=1)

    ends = data["entry_lower"], data["entry_upper"]
    if isinstance(percept, Fixed):
        centres = scale(percept.values)
        lower, upper = (normal.cdf((scale(end) - centres[stimulus]) / scale.sd) for end in ends)
        return (upper - lower) / mass_on_scale(centres, scale.sd, scale)[stimulus]

    centres = percept.log_odds[stimulus]

    def share_below(end: Array, log_odds: Array) -> Array:
        return jnp.where(
            (end > 0) & (end < 1), normal.cdf((log_odds - centres) / percept.sigma), end
        )

    lower = share_below(ends[0], data["entry_lower_odds"])
    upper = share_below(ends[1], data["entry_upper_odds"])
    return upper - lower
