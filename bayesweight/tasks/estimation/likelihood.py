"""Estimation: the response is the weight, after motor noise, guessing and rounding."""

from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import ndtri as traced_ndtri
from scipy.special import logit, ndtr, ndtri

from bayesweight.arrays import Array, Params, like
from bayesweight.observer.decoder import Decoded
from bayesweight.parameters import Parameter
from bayesweight.tasks import intervals, normal
from bayesweight.tasks.estimation.spline import ResponseSpline, knots_for
from bayesweight.tasks.intervals import Entries
from bayesweight.tasks.likelihood import GUESS, Likelihood, Percepts, draw_nodes
from bayesweight.tasks.packing import Packed, distinct, padded
from bayesweight.tasks.report_noise import KINDS, ReportScale, noise_parameters
from bayesweight.weighting.base import Fixed, Percept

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
        return intervals.recordable(_ROUND_STEPS, self.resolution) if self.rounding else []

    @property
    def rounds_to_half(self) -> bool:
        return _ROUND_STEPS[0] in self.round_steps

    def parameters(self) -> tuple[Parameter, ...]:
        return (
            *(noise_parameters(_MOTOR, self.report_noise) if self.motor_noise else []),
            GUESS,
            *([_REVERSAL] if self.reversals else []),
            *([_TO_HALF] if self.rounds_to_half else []),
            *map(intervals.habit_parameter, self.round_steps),
        )

    def phrases(self, noisy_weights: bool) -> list[str]:
        noise = [KINDS[self.report_noise]] if self.motor_noise else []
        reversals = ["occasional answers of 1 - p"] if self.reversals else []
        return [intervals.phrase(self.round_steps), *noise, *reversals]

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
            intervals.nearest_step(frame["response"].to_numpy(), self.resolution), self._last_bin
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
        arrays |= intervals.pack_entries(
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
        return intervals.most_entries(
            name, trials * (3 * len(self.round_steps) + 4) * (1 + self.reversals)
        )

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
        plain = intervals.rounding_entries(responses, self.resolution, self.round_steps)
        if not self.rounds_to_half:
            return plain
        # An answer near one half becomes one half, or else is rounded like any other.
        (start, stop) = _NEAR_HALF
        kinds = len(self.round_steps) + 1
        halves = np.flatnonzero(np.abs(responses - 0.5) < 1e-9)
        return Entries.joined(
            [
                plain._replace(upper=np.minimum(plain.upper, start)),
                plain._replace(lower=np.maximum(plain.lower, stop)),
                Entries(
                    plain.pattern,
                    plain.kind + kinds,
                    plain.lower.clip(min=start),
                    plain.upper.clip(max=stop),
                ),
                Entries(
                    halves, *(np.full(len(halves), value) for value in (2 * kinds, start, stop))
                ),
            ]
        )

    def pattern_log_probability(self, params: Params, percepts: Percepts, data: Params) -> Array:
        widths = data["entry_upper"] - data["entry_lower"]
        # A difference of rounded probabilities can fall below 0, and cancel the chance of a guess.
        masses = _interval_masses(params, percepts[""], data, self._knots)
        masses = jnp.where(masses < 0, 0.0, masses)
        masses = (1 - params["guess"]) * masses + params["guess"] * widths
        shares = intervals.habit_shares(params, self.round_steps)
        if self.rounds_to_half:
            half = params[_TO_HALF.name]
            shares = jnp.concatenate([shares, (1 - half) * shares, half[None]])
        if self.reversals:
            shares = jnp.concatenate(
                [(1 - params[_REVERSAL.name]) * shares, params[_REVERSAL.name] * shares]
            )
        return intervals.pattern_log_probability(masses, shares, data)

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
        answers = scale.share(
            centre
            + sd * ndtri(rng.uniform(*(ndtr((scale(end) - centre) / sd) for end in (0.0, 1.0))))
        )
        if self.reversals:
            answers = np.where(
                rng.random(centre.shape) < intent[_REVERSAL.name], 1 - answers, answers
            )
        guesses = rng.random(centre.shape) < intent["guess"]
        answers = np.where(guesses, rng.random(centre.shape), answers).clip(0, 1)
        responses = intervals.round_by_habit(
            rng, answers, intent, self.resolution, self.round_steps
        )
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
    lower, upper = (
        jnp.where((end > 0) & (end < 1), normal.cdf((odds - centres) / percept.sigma), end)
        for end, odds in zip(ends, (data["entry_lower_odds"], data["entry_upper_odds"]))
    )
    return upper - lower
