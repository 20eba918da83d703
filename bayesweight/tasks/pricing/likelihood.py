"""Pricing: the response is the certainty equivalent of a gamble."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from bayesweight.arrays import Array, Params, like
from bayesweight.errors import BayesweightError
from bayesweight.parts.parameters import Parameter
from bayesweight.tasks import normal
from bayesweight.tasks.likelihood import GUESS, Percepts
from bayesweight.tasks.packing import Packed, bucket, distinct, padded
from bayesweight.tasks.pricing.prices import (
    decade,
    ends,
    finite_bounds,
    is_interval,
    priced,
    spans_of,
)
from bayesweight.tasks.prospects.gambles import DOMAINS, Gambles, Terms, needs_of
from bayesweight.tasks.prospects.likelihood import (
    ProspectLikelihood,
    Values,
    steps_of,
    stimulus_levels,
    term_arrays,
)
from bayesweight.tasks.prospects.utility import Utility
from bayesweight.tasks.reports import (
    REPORT_NOISES,
    Entries,
    habit_parameter,
    habit_shares,
    log_probability_of_entries,
    most_entries,
    nearest_step,
    noise_parameters,
    pack_entries,
    round_by_habit,
    rounding_entries,
    rounding_phrase,
)

# An observer's price is a mixture of normals, one for each node. This is its distribution function
# at many points.
#
# A point is a packed gamble, a stimulus and an edge. The normals depend only on the gamble, and
# their weights only on the stimulus, so where gambles come with many stimuli, each normal is worked
# out once at each of the gamble's edges.

ByNode = Float[Array, "gamble node"]
# Weighting a normal for this many stimuli costs about as much as working it out.
_STIMULI_PER_NORMAL = 32


def edge_columns(gamble: np.ndarray, edge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns of a table with each gamble's distinct edges in a row, and each point's column in
    it.
    """
    first, place = distinct(gamble, edge)
    column = np.arange(len(first)) - np.searchsorted(gamble[first], gamble[first])
    return np.arange(bucket(int(column.max()) + 1, "edges of a gamble")), column[place]


def distribution_function(
    values: Values, prices: ByNode, inverse_sds: ByNode, data: Params
) -> Array:
    gamble = data["point_pair"]
    stimulus = data["point_stimulus"]
    edge = data["point_edge"]
    column = data["point_column"]
    table = jnp.zeros((len(prices), len(data["edge_columns"])), edge.dtype)
    weights = jnp.concatenate([decoder.weights(smoothed=True) for decoder in values.decoders])
    stimulus = values.stacked_place(stimulus, values.is_loss[gamble], data)
    if table.size * (1 + len(weights) / _STIMULI_PER_NORMAL) > 2 * len(gamble):
        scores = (edge[:, None] - prices[gamble]) * inverse_sds[gamble]
        return jnp.sum(weights[stimulus] * normal.cdf(scores), axis=1)
    # Measured from the gamble's worst outcome, so that the product below loses no digits.
    edges = table.at[gamble, column].set(edge) - data["low"][:, None]
    centres = prices - data["low"][:, None]
    scores = jnp.stack([edges, -jnp.ones_like(edges)], axis=2) @ jnp.stack(
        [inverse_sds, centres * inverse_sds], axis=1
    )
    below = normal.cdf(scores).reshape(table.size, -1) @ weights.T
    return below.ravel()[(gamble * table.shape[1] + column) * len(weights) + stimulus]


_OVERSHOOT = Parameter("overshoot", 0.3, 2.0, "logit")
# Where no price in the study left its range, one that does is all but impossible, yet still finite.
_UNSEEN_OVERSHOOT = 1e-12
# Gauss and Hermite's three points.
_REACH = np.sqrt(3) * np.array([-1, 0, 1])
_SHARES = np.array([1, 4, 1]) / 6


@dataclass(frozen=True)
class PricingLikelihood(ProspectLikelihood):
    """An answer beyond the gamble's range is held at its end, except with probability `overshoot`."""

    resolution: float
    step_unit: str
    midpoints: bool
    round_steps: tuple[float, ...]  # The amounts to which people may round.
    scaled_noise: bool
    span: float
    least_span: float  # Of a sure amount.
    overshoots: bool
    ranked: (
        bool  # False in stored fits that weighted the better of two outcomes, whatever its sign.
    )
    report_noise: str
    # True in stored fits in which an interval beyond an outcome had the prices held there too.
    shares_ends: bool

    stored_as = "pricing"

    @property
    def domains(self) -> tuple[str, ...]:
        if not self._by_sign:
            return ("",)
        return tuple(domain for domain in DOMAINS if domain in self.needs)

    @property
    def _by_sign(self) -> bool:
        return "alpha_loss" in self.needs

    def parameters(self) -> tuple[Parameter, ...]:
        size = 1.0 if self.scaled_noise else self.span
        return (
            *self.taste_parameters(),
            *noise_parameters(
                Parameter("ce_noise", 0.06 * size, 1.0, "log", 1e-4 * size), self.report_noise
            ),
            GUESS,
            *([_OVERSHOOT] if self.overshoots else []),
            *map(habit_parameter, self.round_steps),
        )

    def phrases(self, noisy_weights: bool) -> list[str]:
        noise = (
            "noise in proportion to a gamble's range"
            if self.scaled_noise
            else "noise that ignores a gamble's range"
        )
        return [
            rounding_phrase(self.round_steps),
            REPORT_NOISES[self.report_noise],
            noise,
            *super().phrases(noisy_weights),
        ]

    def uninformed(self, frame: pd.DataFrame) -> set[str]:
        return self.unneeded(needs_of([priced(self.as_read(frame))]))

    def uncovered(self, frame: pd.DataFrame) -> list[str]:
        plain = ["gain", "alpha_gain"] + ([] if self.ranked else ["loss", "alpha_loss"])
        return [
            name
            for name in needs_of([priced(self.as_read(frame))])
            if name not in (*self.needs, *plain * (not self._by_sign))
        ]

    def _terms(self, gambles: Gambles) -> tuple[np.ndarray, Terms]:
        if self.ranked:
            return gambles.sure, gambles.terms.ranked()[0]
        if gambles.outcomes.shape[1] > 2:
            raise BayesweightError(
                "This stored fit knows gambles of two outcomes only. Fit the model again."
            )
        return gambles.worst, Terms(
            gambles.outcomes[:, :1],
            gambles.outcomes[:, 1:],
            gambles.chances[:, :1],
            gambles.shifts[:, :1],
        )

    def probabilities(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        terms = self._terms(priced(self.as_read(frame)))[1]
        return terms.probabilities() if self._by_sign else {"": stimulus_levels(terms).real}

    def pack_stimuli(
        self, frame: pd.DataFrame
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        gambles = priced(self.as_read(frame))
        self.require_utilities([gambles])
        sure, terms = self._terms(gambles)
        levels = stimulus_levels(terms)
        high, low = ends(frame)
        rows = term_arrays(terms, np.ones(terms.far.shape), levels) | {
            "sure": sure,
            "span": spans_of(high, low, self.least_span),
            "low": low,
            "high": high,
        }
        first, pair = distinct(*np.column_stack(list(rows.values())).T)
        pairs = padded("gambles", 0, **{name: array[first] for name, array in rows.items()})
        stimulus = np.searchsorted(levels, terms.stimuli[:, 0]).clip(max=len(levels) - 1)
        return padded("stimuli", 0, **self.stimulus_arrays(levels)) | pairs, {
            "stimulus": stimulus,
            "pair": pair,
        }

    def _units(self, high: np.ndarray, low: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's origin and unit, such that answers are multiples of the resolution."""
        if self.step_unit == "amount":
            return np.zeros_like(low), np.ones_like(low)
        spans = spans_of(high, low, self.least_span)
        return low + self.midpoints * self.resolution / 2 * spans, spans

    def pack(self, frame: pd.DataFrame) -> Packed:
        arrays, rows = self.pack_stimuli(frame)
        high, low = ends(frame)
        origin, unit = self._units(high, low)
        prices = frame["ce"].to_numpy(float)
        spans = spans_of(high, low, self.least_span)
        bins = nearest_step((prices - origin) / unit, self.resolution)
        starts_at_top = origin + (bins - 0.5) * self.resolution * unit >= high - 1e-9 * spans
        bins -= starts_at_top & (prices <= high) & (high > low)
        bounds = finite_bounds(frame, self.shares_ends)
        first, pattern = distinct(rows["stimulus"], rows["pair"], bins, *bounds)
        entries: Entries = rounding_entries(
            bins[first] * self.resolution, self.resolution, self.round_steps
        )
        lower, upper = ((bounds - origin) / unit)[:, first]
        entries = entries.where_given(
            is_interval(frame)[first], lower, upper, len(self.round_steps) + 1
        )
        row = np.tile(first[entries.pattern], 2)
        edge = origin[row] + np.concatenate([entries.lower, entries.upper]) * unit[row]
        share = np.round((edge - low[row]) / spans[row], 10)
        # The clipped answer: none lies at or below the worse outcome, all of it up to the better
        # one.
        side = np.where(share <= 0, -1, (share >= 1) | (high[row] == low[row]))
        kept, point = distinct(rows["stimulus"][row], rows["pair"][row], share)
        lower, upper = point.reshape(2, -1)
        points = {"edge": edge, "share": share, "side": side} | {
            n: index[row] for n, index in rows.items()
        }
        arrays["edge_columns"], points["column"] = edge_columns(points["pair"], share)
        arrays |= padded(
            "edges", 0, **{f"point_{name}": array[kept] for name, array in points.items()}
        )
        arrays |= pack_entries(
            entries,
            np.bincount(pattern),
            len(arrays["p"]),
            cheap=False,
            entry_lower=lower,
            entry_upper=upper,
        )
        return Packed(arrays, pattern, pattern)

    def most_entries(self, name: str, trials: int) -> int:
        entries = trials * (len(self.round_steps) + 1)
        if name == "edge_columns":
            return bucket(2 * entries, "edges of a gamble")
        if name.startswith("point_"):
            return bucket(2 * entries, "edges")
        return most_entries(name, entries)

    def _values(self, params: Params, percepts: Percepts, data: Params) -> tuple[Values, Utility]:
        utility = self.utility_of(params).per(self.span)
        return Values.of(
            steps_of(utility, data, self.span), percepts, data, utility(data["sure"] / self.span)
        ), utility

    def _noise(self, params: Params, data: Params, prices: Array, pair: Array) -> Array:
        """Noise in the log odds of the price's share of the range is taken to first order: it
        tapers at the ends.
        """
        span = data["span"][pair]
        constant = (
            params["ce_noise"] * (span if self.scaled_noise else 1.0)
            if "ce_noise" in params
            else 1e-3 * span
        )
        if "ce_noise_log_odds" not in params:
            return constant * jnp.ones_like(span)
        share = jnp.clip((prices - data["low"][pair]) / span, 0, 1)
        return constant + params["ce_noise_log_odds"] * span * share * (1 - share)

    def _nodes(self, values: Values, utility: Utility) -> tuple[Array, Array]:
        """The price at each (packed gamble, node of its leading term), and its variance before
        pricing noise.
        """
        at_nodes = values.at_nodes()
        if values.variance is None:
            prices = self.span * utility.money(at_nodes)
            return prices, values.decoders[0].node_variance(prices)
        reach = jnp.sqrt(values.variance + 1e-18)[:, None] * like(_REACH, at_nodes)[:, None, None]
        shares = like(_SHARES, at_nodes)
        around = self.span * utility.money(at_nodes + reach)
        prices = jnp.tensordot(shares, around, 1)
        return prices, values.decoders[0].node_variance(prices) + jnp.tensordot(
            shares, (around - prices) ** 2, 1
        )

    def pattern_log_probability(self, params: Params, percepts: Percepts, data: Params) -> Array:
        values, utility = self._values(params, percepts, data)
        edge = data["point_edge"]
        share = data["point_share"]
        side = data["point_side"]
        stimulus = data["point_stimulus"]
        pair = data["point_pair"]
        if values.noisy:
            prices, variances = self._nodes(values, utility)
            noise = self._noise(params, data, prices, np.arange(len(prices))[:, None])
            below = distribution_function(values, prices, jax.lax.rsqrt(noise**2 + variances), data)
        else:
            prices = self.span * utility.money(values.mean(pair, stimulus))
            below = normal.cdf((edge - prices) / self._noise(params, data, prices, pair))

        guess = params["guess"]
        clipped = jnp.where(side == 0, (1 - guess) * below + guess * share, side > 0)
        # Half of the guesses that ignore the range have heavy tails, so that no price is
        # impossible.
        wild = (jnp.clip(share, 0, 1) + 0.5 + jnp.arctan(2 * share - 1) / np.pi) / 2
        free = (1 - guess) * below + guess * wild
        inside = clipped[data["entry_upper"]] - clipped[data["entry_lower"]]
        anywhere = free[data["entry_upper"]] - free[data["entry_lower"]]
        overshoot = params.get("overshoot", _UNSEEN_OVERSHOOT)
        masses = (1 - overshoot) * inside + overshoot * anywhere
        return log_probability_of_entries(masses, habit_shares(params, self.round_steps), data)

    def predict(self, params: Params, percepts: Percepts, data: Params) -> dict[str, Array]:
        (values, utility) = self._values(params, percepts, data)
        stimulus = data["stimulus"]
        pair = data["pair"]
        if values.noisy:
            prices, variances = (table[pair] for table in self._nodes(values, utility))
            weights = values.node_weights(pair, stimulus)
        else:
            prices = self.span * utility.money(values.mean(pair, stimulus))[:, None]
            variances = jnp.zeros(())
            weights = jnp.ones(())

        low = data["low"][pair, None]
        high = data["high"][pair, None]
        sds = jnp.sqrt(self._noise(params, data, prices, pair[:, None]) ** 2 + variances)
        held = low + normal.mean_excess(prices - low, sds) - normal.mean_excess(prices - high, sds)
        meant = held + params.get("overshoot", 0.0) * (prices - held)
        answers = meant + params.get("guess", 0.0) * ((low + high) / 2 - meant)
        plain = self.utility_of(params)
        value = Values.of(steps_of(plain, data), percepts, data, plain(data["sure"])).mean(
            pair, stimulus
        )
        return {"prediction": jnp.sum(weights * answers, axis=1), "value": value + plain.constant}

    def intend(
        self, params: Params, percepts: Percepts, data: Params, uniform: Array
    ) -> dict[str, Array]:
        (values, utility) = self._values(params, percepts, data)
        stimulus = data["stimulus"]
        pair = data["pair"]
        if values.noisy:
            node = values.drawn_nodes(pair, stimulus, uniform)
            price, variance = (table[pair, node] for table in self._nodes(values, utility))
        else:
            price = self.span * utility.money(values.mean(pair, stimulus))
            variance = jnp.zeros(())
        return {
            "centre": price,
            "sd": jnp.sqrt(self._noise(params, data, price, pair) ** 2 + variance),
        }

    def respond(self, rng: np.random.Generator, frame: pd.DataFrame, intent: Params) -> np.ndarray:
        high, low = ends(frame)
        shape = intent["centre"].shape
        spans = spans_of(high, low, self.least_span)
        free = rng.random(shape) < intent.get("overshoot", 0.0)
        wild = free & (rng.random(shape) < 0.5)
        guesses = low + spans * np.where(
            wild, 0.5 + 0.5 * rng.standard_cauchy(shape), rng.random(shape)
        )
        answers = np.where(
            rng.random(shape) < intent["guess"], guesses, rng.normal(intent["centre"], intent["sd"])
        )
        inset = 1e-9 * (high - low)
        answers = np.where(free, answers, answers.clip(low + inset, high - inset))
        origin, unit = self._units(high, low)
        steps = round_by_habit(
            rng, (answers - origin) / unit, intent, self.resolution, self.round_steps
        )
        return np.round(origin + steps * unit, 12 - decade(self.span))
