"""Pricing: the response is the certainty equivalent of a two-outcome gamble."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesweight.arrays import Array, Params
from bayesweight.observer.decoder import Decoded
from bayesweight.parameters import Parameter
from bayesweight.tasks import intervals, normal
from bayesweight.tasks.intervals import Entries
from bayesweight.tasks.likelihood import GUESS, Likelihood, Percepts, draw_nodes
from bayesweight.tasks.packing import Packed, bucket, distinct, padded
from bayesweight.tasks.pricing.gambles import has_mixed_gambles, spans_of
from bayesweight.tasks.utility import ALPHA, LOSS_AVERSION, money, ordered, possible_outcomes, utility

_ROUND_AMOUNTS = (1000.0, 500.0, 100.0, 50.0, 10.0, 5.0, 1.0, 0.5, 0.1)
_OVERSHOOT = Parameter("overshoot", 0.3, 2.0, "logit")
# Where no price in the study left its range, one that does is all but impossible, yet still finite.
_UNSEEN_OVERSHOOT = 1e-12


@dataclass(frozen=True)
class PricingLikelihood(Likelihood):
    """An answer beyond the gamble's range is held at its end, except with probability `overshoot`."""

    resolution: float
    step_unit: str
    midpoints: bool
    rounding: bool
    scaled_noise: bool
    span: float
    mixed: bool
    overshoots: bool

    @property
    def round_steps(self) -> list[float]:
        """The three coarsest round amounts that still leave a typical gamble several answers."""
        if not self.rounding or self.step_unit == "range":
            return []
        return intervals.recordable([step for step in _ROUND_AMOUNTS if step <= self.span / 4], self.resolution)[:3]

    def parameters(self) -> tuple[Parameter, ...]:
        size = 1.0 if self.scaled_noise else self.span
        return (
            ALPHA,
            *([LOSS_AVERSION] if self.mixed else []),
            Parameter("ce_noise", 0.06 * size, 1.0, "log", 1e-4 * size),
            GUESS,
            *([_OVERSHOOT] if self.overshoots else []),
            *map(intervals.habit_parameter, self.round_steps),
        )

    def unvisited(self, frame: pd.DataFrame) -> set[str]:
        return set() if has_mixed_gambles(frame) else {LOSS_AVERSION.name}

    def uncovered(self, frame: pd.DataFrame) -> list[str]:
        return [LOSS_AVERSION.name] if has_mixed_gambles(frame) and not self.mixed else []

    def pack_stimuli(self, frame: pd.DataFrame) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        high, p, low = ordered(frame)
        best, worst = possible_outcomes(high, p, low)
        first_p, stimulus = distinct(p)
        first, pair = distinct(high, low, best, worst)
        pairs = padded("gambles", best=best[first], worst=worst[first], span=spans_of(high, low)[first])
        return padded("stimuli", p=p[first_p]) | pairs, {"stimulus": stimulus, "pair": pair}

    def _units(self, high: np.ndarray, low: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's origin and unit, such that answers are multiples of the resolution."""
        if self.step_unit == "amount":
            return np.zeros_like(low), np.ones_like(low)
        spans = spans_of(high, low)
        return low + self.midpoints * self.resolution / 2 * spans, spans

    def pack(self, frame: pd.DataFrame) -> Packed:
        arrays, rows = self.pack_stimuli(frame)
        high, _, low = ordered(frame)
        origin, unit = self._units(high, low)
        prices, spans = frame["ce"].to_numpy(float), spans_of(high, low)
        bins = intervals.nearest_step((prices - origin) / unit, self.resolution)
        starts_at_top = origin + (bins - 0.5) * self.resolution * unit >= high - 1e-9 * spans
        bins -= starts_at_top & (prices <= high) & (high > low)
        first, pattern = distinct(rows["stimulus"], rows["pair"], bins)
        entries: Entries = intervals.rounding_entries(bins[first] * self.resolution, self.resolution, self.round_steps)
        row = np.tile(first[entries.pattern], 2)
        edge = origin[row] + np.concatenate([entries.lower, entries.upper]) * unit[row]
        share = np.round((edge - low[row]) / spans[row], 10)
        # The clipped answer: none lies at or below the worse outcome, all of it up to the better one.
        side = np.where(share <= 0, -1, (share >= 1) | (high[row] == low[row]))
        kept, point = distinct(rows["stimulus"][row], rows["pair"][row], share)
        lower, upper = point.reshape(2, -1)
        points = {"edge": edge, "share": share, "side": side} | {n: index[row] for n, index in rows.items()}
        arrays |= padded("edges", 0, **{f"point_{name}": array[kept] for name, array in points.items()})
        arrays |= intervals.pack_entries(
            entries, np.bincount(pattern), len(arrays["p"]), entry_lower=lower, entry_upper=upper
        )
        return Packed(arrays, pattern, pattern)

    def most_entries(self, name: str, trials: int) -> int:
        entries = trials * (len(self.round_steps) + 1)
        return bucket(2 * entries, "edges") if name.startswith("point_") else intervals.most_entries(name, entries)

    def _prices(self, params: Params, data: Params, weights: Array, pair: Array) -> Array:
        alpha, aversion = params["alpha"], params.get("loss_aversion", 1.0)
        best, worst = (utility(data[name] / self.span, alpha, alpha, aversion) for name in ("best", "worst"))
        return self.span * money(worst[pair] + weights * (best - worst)[pair], alpha, aversion)

    def _noise(self, params: Params, data: Params) -> Array:
        return params["ce_noise"] * (data["span"] if self.scaled_noise else jnp.ones_like(data["span"]))

    def _nodes(self, params: Params, percept: Decoded, data: Params) -> tuple[Array, Array]:
        """The price and its sd at each (pair of outcomes, measurement node)."""
        prices = self._prices(params, data, percept.estimates, np.arange(len(data["span"]))[:, None])
        return prices, jnp.sqrt(self._noise(params, data)[:, None] ** 2 + percept.node_variance(prices))

    def pattern_log_probability(self, params: Params, percepts: Percepts, data: Params) -> Array:
        percept = percepts[""]
        edge, share, side, stimulus, pair = (
            data[f"point_{name}"] for name in ("edge", "share", "side", "stimulus", "pair")
        )
        if isinstance(percept, Decoded):
            prices, sds = self._nodes(params, percept, data)
            by_node = normal.cdf((edge[:, None] - prices[pair]) * (1 / sds)[pair])
            below: Array = jnp.sum(percept.weights(smoothed=True)[stimulus] * by_node, axis=1)
        else:
            prices = self._prices(params, data, percept.mean()[stimulus], pair)
            below = normal.cdf((edge - prices) / self._noise(params, data)[pair])
        guess = params["guess"]
        clipped = jnp.where(side == 0, (1 - guess) * below + guess * share, side > 0)
        # Half of the guesses that ignore the range have heavy tails, so that no price is impossible.
        wild = (jnp.clip(share, 0, 1) + 0.5 + jnp.arctan(2 * share - 1) / np.pi) / 2
        free = (1 - guess) * below + guess * wild
        inside, anywhere = (cdf[data["entry_upper"]] - cdf[data["entry_lower"]] for cdf in (clipped, free))
        overshoot = params.get("overshoot", _UNSEEN_OVERSHOOT)
        masses = (1 - overshoot) * inside + overshoot * anywhere
        return intervals.pattern_log_probability(masses, intervals.habit_shares(params, self.round_steps), data)

    def intend(self, params: Params, percepts: Percepts, data: Params, uniform: Array) -> dict[str, Array]:
        percept, stimulus, pair = percepts[""], data["stimulus"], data["pair"]
        if isinstance(percept, Decoded):
            node = draw_nodes(percept, stimulus, uniform)
            prices, sds = self._nodes(params, percept, data)
            return {"centre": prices[pair, node], "sd": sds[pair, node]}
        centre = self._prices(params, data, percept.mean()[stimulus], pair)
        return {"centre": centre, "sd": self._noise(params, data)[pair]}

    def respond(self, rng: np.random.Generator, frame: pd.DataFrame, intent: Params) -> np.ndarray:
        high, _, low = ordered(frame)
        shape, spans = intent["centre"].shape, spans_of(high, low)
        free = rng.random(shape) < intent.get("overshoot", 0.0)
        wild = free & (rng.random(shape) < 0.5)
        guesses = low + spans * np.where(wild, 0.5 + 0.5 * rng.standard_cauchy(shape), rng.random(shape))
        answers = np.where(rng.random(shape) < intent["guess"], guesses, rng.normal(intent["centre"], intent["sd"]))
        inset = 1e-9 * (high - low)
        answers = np.where(free, answers, answers.clip(low + inset, high - inset))
        origin, unit = self._units(high, low)
        steps = intervals.round_by_habit(rng, (answers - origin) / unit, intent, self.resolution, self.round_steps)
        return np.round(origin + steps * unit, 10)
