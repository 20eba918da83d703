"""The likelihood of single choices, and of price lists, by cumulative prospect theory."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bayesweight.arrays import Array, Params, at_least, log_of_rest
from bayesweight.data.table import trials_in
from bayesweight.parts.parameters import TYPICAL, Parameter
from bayesweight.tasks.choice import repeats
from bayesweight.tasks.choice.noise import LINKS, averaged_advantage
from bayesweight.tasks.choice.price_lists import Lists
from bayesweight.tasks.choice.problems import Problems
from bayesweight.tasks.choice.rules import HEURISTICS, RULES, SENSITIVITY, weight_of
from bayesweight.tasks.likelihood import Percepts, RecurringProblems
from bayesweight.tasks.packing import Packed, distinct, padded
from bayesweight.tasks.prospects.gambles import DOMAINS, needs_of
from bayesweight.tasks.prospects.likelihood import (
    ProspectLikelihood,
    Values,
    steps_of,
    stimulus_levels,
    term_arrays,
)

# Choice between two gambles, by cumulative prospect theory.

_LAPSE = Parameter("lapse", 0.05, 1.2, "logit")
_REPEAT_CORRELATION = Parameter("repeat_correlation", 0.2, 1.5, "logit", 1e-4)
# In a simulation, a rarer choice might as well have this chance, whose log odds are finite.
_RARE = 1e-12


@dataclass(frozen=True)
class ChoiceLikelihood(ProspectLikelihood, RecurringProblems):
    rule: str
    link: str
    heuristics: tuple[str, ...]
    lapses: bool
    repeats: bool
    correlated: bool
    stake: float  # The median span of a problem's outcomes.
    sampled: bool  # Whether each choice uses that trial's noisy weights, and not their means.
    spanning: bool  # False in stored fits, in which each condition had its own rates for a problem.

    stored_as = "choice"

    def spread_prior(self, parameter: Parameter) -> tuple[float, float]:
        """It reaches as high as the usual one, with less of the tail in which chains stall.

        Most people seldom lapse and a few choose at random, so that spread is wide. A prior that
        denied this would split the posterior in two, with a second mode in which those few are
        taken to be insensitive.
        """
        return 1.3 if parameter.name == _LAPSE.name else 0.6, 0.5

    @property
    def sees_noise(self) -> bool:
        return self.sampled

    @property
    def domains(self) -> tuple[str, ...]:
        return tuple(domain for domain in DOMAINS if domain in self.needs)

    @property
    def observation(self) -> str:
        return "problem" if self.repeats else "trial"

    @property
    def independent_trials(self) -> bool:
        return not self.correlated

    @property
    def spans_conditions(self) -> bool:
        return self.repeats and self.spanning

    def parameters(self) -> tuple[Parameter, ...]:
        return (
            *self.taste_parameters(),
            *RULES[self.rule].parameters(),
            *map(weight_of, self.heuristics),
            *([_LAPSE] if self.lapses else []),
            *([_REPEAT_CORRELATION] if self.correlated else []),
        )

    def drifting(self) -> set[str]:
        return super().drifting() - {_REPEAT_CORRELATION.name, *self.heuristics}

    def _utility_of_stake(self, params: Params) -> Array:
        return self.size_of(params, self.stake if "alpha_gain" in self.needs else -self.stake)

    def stake_factors(self, params: Params) -> dict[str, Array]:
        per_utility = (
            {SENSITIVITY: 1 / self._utility_of_stake(params)}
            if SENSITIVITY in self.stakes()
            else {}
        )
        return super().stake_factors(params) | per_utility

    def derived(self, params: Params) -> dict[str, Array]:
        if not RULES[self.rule].per_utility:
            return super().derived(params)
        return super().derived(params) | {
            SENSITIVITY + TYPICAL: params[SENSITIVITY] * self._utility_of_stake(params)
        }

    def phrases(self, noisy_weights: bool) -> list[str]:
        weights = (
            "choices by each trial's noisy weight" if self.sampled else "choices by the mean weight"
        )
        assumed = [
            RULES[self.rule].phrase,
            LINKS[self.link].phrase,
            *([weights] if noisy_weights else []),
            "lapses" if self.lapses else "no lapses",
        ]
        assumed += [HEURISTICS[name].phrase for name in self.heuristics]
        return (
            assumed
            + super().phrases(noisy_weights)
            + (["correlated repeats of a problem"] if self.correlated else [])
        )

    def _problems(self, frame: pd.DataFrame) -> Problems:
        return Problems.of(self.as_read(frame))

    def uninformed(self, frame: pd.DataFrame) -> set[str]:
        problems = self._problems(frame)
        unseen = self.unneeded(needs_of(problems.options))
        if problems.number.max() + 1 < trials_in(frame).sum():
            return unseen
        return unseen | {_REPEAT_CORRELATION.name}

    def uncovered(self, frame: pd.DataFrame) -> list[str]:
        return [name for name in needs_of(self._problems(frame).options) if name not in self.needs]

    def probabilities(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        return self._problems(frame).terms()[0].probabilities()

    def _pack_problems(
        self, frame: pd.DataFrame, problems: Problems
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        self.require_utilities(problems.options)
        # One person's repeats of a problem are alike, but two people's are not.
        first, place = distinct(pd.factorize(frame["subject"])[0], problems.number)
        terms, signs = problems.terms()
        levels = stimulus_levels(terms)
        (a, b) = problems.options
        rows = term_arrays(terms, signs, levels) | {
            "leading": np.searchsorted(levels, terms.stimuli[:, 0]).clip(max=len(levels) - 1),
            "sure": np.column_stack([a.sure, b.sure]),
            **RULES[self.rule].arrays(problems),
            **{name: HEURISTICS[name].comparison(problems) for name in self.heuristics},
        }
        arrays = padded(
            "gambles", 32, **{name: array[problems.number[first]] for name, array in rows.items()}
        )
        return padded("stimuli", 32, **self.stimulus_arrays(levels)) | arrays, place

    def pack_stimuli(
        self, frame: pd.DataFrame
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        problems = self._problems(frame)
        arrays, place = self._pack_problems(frame, problems)
        return arrays, {"problem": place, "swapped": problems.swapped}

    def pack(self, frame: pd.DataFrame) -> Packed:
        problems = self._problems(frame)
        arrays, place = self._pack_problems(frame, problems)
        second = frame["chose_b"].to_numpy(bool) ^ problems.swapped
        firsts = np.bincount(place, (~second) * trials_in(frame))
        seconds = np.bincount(place, second * trials_in(frame))
        arrays |= padded(
            "gambles", 32, count=np.ones(len(firsts)), chose_first=firsts, chose_second=seconds
        )
        return Packed(arrays, 2 * place + second, place)

    def trimmed(self, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        problems = -(-np.count_nonzero(arrays["count"]) // 8) * 8
        of_stimuli = [name for name in ("p", "p_shift") if name in arrays]
        stimuli = len(distinct(*(arrays[name] for name in of_stimuli))[0])
        levels = -(-stimuli // 8) * 8
        return {
            name: array[: levels if name in of_stimuli else problems]
            for name, array in arrays.items()
        }

    def problems(self, frame: pd.DataFrame) -> tuple[list[str], np.ndarray]:
        problems = self._problems(frame)
        return problems.keys(), problems.number

    def repeats_of(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        problems = self._problems(frame)
        second = frame["chose_b"].to_numpy(bool) ^ problems.swapped
        return distinct(pd.factorize(frame["subject"])[0], problems.number)[1], second.astype(float)

    def _advantage(self, params: Params, percepts: Percepts, data: Params) -> Array:
        """Of the second option in each problem, on the link's scale."""
        utility = self.utility_of(params)
        scale = RULES[self.rule].scale(
            params, utility, {**data, "stake_utility": self._utility_of_stake(params)}
        )
        # The gradient of a quotient would square the scale, which overflows in float32 where
        # utility is convex.
        gain = params[SENSITIVITY] * jnp.exp(-jnp.log(scale))
        sure = utility(data["sure"].T)
        steps = steps_of(utility, data)
        # A choice this plain is certain anyway, and the cube of a greater advantage would overflow.
        plainest = jnp.finfo(steps.dtype).max ** 0.2
        gain = jnp.minimum(gain, jax.lax.stop_gradient(plainest / jnp.abs(steps[0])))
        advantage = Values.of(gain * steps, percepts, data, gain * (sure[1] - sure[0]))
        if not (self.sampled and advantage.noisy):
            return advantage.mean(slice(None), data["leading"])
        return averaged_advantage(advantage, data["leading"], LINKS[self.link])

    def _deliberate(
        self, params: Params, percepts: Percepts, data: Params, row: Array | slice
    ) -> Array:
        """(problem, option): the log chances in some of the problems, of someone who does not
        lapse.
        """
        pulls = sum(params[name] * data[name] for name in self.heuristics)
        advantage = (self._advantage(params, percepts, data) + pulls)[row] + data.get("offset", 0.0)
        return jnp.stack(LINKS[self.link].log_chances(advantage), axis=1)

    def _with_lapses(self, params: Params, log_chances: Array) -> Array:
        if not self.lapses:
            return log_chances
        lapse = params[_LAPSE.name]
        return jnp.logaddexp(jnp.log(lapse / 2), log_of_rest(lapse) + log_chances)

    def _log_chances(
        self, params: Params, percepts: Percepts, data: Params, row: Array | slice
    ) -> Array:
        return self._with_lapses(params, self._deliberate(params, percepts, data, row))

    def pattern_log_probability(self, params: Params, percepts: Percepts, data: Params) -> Array:
        return self._log_chances(params, percepts, data, slice(None)).ravel()

    def observation_log_probability(
        self, params: Params, percepts: Percepts, data: Params
    ) -> Array:
        """The log probability of the sequence of choices made on each problem."""
        log_chances = self._log_chances(params, percepts, data, slice(None))
        counts = jnp.stack([data["chose_first"], data["chose_second"]], axis=1)
        if not self.correlated:
            return jnp.sum(counts * log_chances, axis=1)
        return repeats.sequence_log_probability(
            log_chances, params[_REPEAT_CORRELATION.name], counts
        )

    def together(
        self, params: Params, rows: Array, times: Array, observation: Array, side: Array, size: int
    ) -> Array:
        if not self.correlated:
            return jax.ops.segment_sum(times * rows, observation, size)
        odds_of_chosen = rows - jnp.log(at_least(-jnp.expm1(rows), 1e-300))
        log_odds = jnp.where(side > 0, odds_of_chosen, -odds_of_chosen)
        return repeats.across_conditions(
            log_odds, params[_REPEAT_CORRELATION.name], side, times, observation, size
        )

    def predict(self, params: Params, percepts: Percepts, data: Params) -> dict[str, Array]:
        utility = self.utility_of(params)
        row = data["problem"]
        swapped = data["swapped"]
        steps = steps_of(utility, data)
        sure = utility(data["sure"].T)
        values = []
        for sign, sure_value in zip((-1, 1), sure):
            its_steps = sign * steps * (sign == data["term_sign"].T)
            option = Values.of(its_steps, percepts, data, sure_value)
            values.append(option.mean(row, data["leading"][row]) + utility.constant)
        first, second = values
        chances = jnp.exp(self._log_chances(params, percepts, data, row))
        return {
            "prediction": jnp.where(swapped, chances[:, 0], chances[:, 1]),
            "value_a": jnp.where(swapped, second, first),
            "value_b": jnp.where(swapped, first, second),
        }

    def intend(
        self, params: Params, percepts: Percepts, data: Params, uniform: Array
    ) -> dict[str, Array]:
        return {"second": jnp.exp(self._log_chances(params, percepts, data, data["problem"])[:, 1])}

    def respond(self, rng: np.random.Generator, frame: pd.DataFrame, intent: Params) -> np.ndarray:
        rate = np.clip(intent["second"], _RARE, 1 - _RARE)
        problems = self._problems(frame)
        if self.correlated:
            problem = distinct(problems.number, intent["condition"][0] * (not self.spanning))[1]
            mean = pd.DataFrame(rate.T).groupby(problem).mean().to_numpy().T
            alike = (
                pd.DataFrame(intent["repeat_correlation"].T).groupby(problem).mean().to_numpy().T
            )
            personal_rate = rng.beta(
                repeats.concentration(alike) * mean, repeats.concentration(alike) * (1 - mean)
            )
            shift = repeats.condition_shift(logit(rate), logit(mean)[:, problem], alike[:, problem])
            rate = expit(logit(personal_rate)[:, problem] + shift)
        trials = trials_in(frame)
        if trials.max() > 1:
            return rng.binomial(trials, np.where(problems.swapped, 1 - rate, rate)) / trials
        return ((rng.random(rate.shape) < rate) ^ problems.swapped).astype(int)


# The likelihood of price lists that allow one switch.
#
# The lines of a list share one draw of the noise, so a person switches where their advantage of B
# passes it. Each line alone has the chance that it would have as a single choice.

# The share of lists whose lines are answered apart.
_LINE_BY_LINE = Parameter("line_by_line", 0.1, 1.5, "logit")
_UNSEEN = 1e-12
_IMPOSSIBLE = -1e30  # A log chance. Unlike minus infinity, it leaves gradients finite.


def _log_chance_of_switch(chosen: Array, refused: Array, side: Array, lists: int) -> Array:
    """Of each list's answer, from the log chances of the option chosen and the option refused in
    each line.

    The noise must suit the least likely of the lines that went to A, and that of those that went to
    B. So the chance is what one side allows, less what the other side rules out.
    """
    allowed = jnp.zeros(2 * lists, chosen.dtype).at[side].min(chosen).reshape(lists, 2)
    ruled_out = (
        jnp.full(2 * lists, _IMPOSSIBLE, chosen.dtype).at[side].max(refused).reshape(lists, 2)
    )
    a_is_rarer = allowed[:, 0] < allowed[:, 1]  # The smaller chances keep their digits.
    whole = jnp.where(a_is_rarer, allowed[:, 0], allowed[:, 1])
    excluded = jnp.where(a_is_rarer, ruled_out[:, 1], ruled_out[:, 0])
    possible = excluded < whole
    rest = -jnp.expm1(jnp.where(possible, excluded - whole, -1.0))
    return jnp.where(possible, whole + jnp.log(rest), _IMPOSSIBLE)


@dataclass(frozen=True)
class SwitchLikelihood(ChoiceLikelihood):
    """A lapse is a switch at a random line."""

    switches_back: bool  # Whether anyone in the study did.

    stored_as = "price lists"
    # A problem's effect belongs to one line, and the observations are whole lists.
    takes_offsets = False

    @property
    def observation(self) -> str:
        return "list"

    @property
    def independent_trials(self) -> bool:
        return False

    def parameters(self) -> tuple[Parameter, ...]:
        return super().parameters() + ((_LINE_BY_LINE,) if self.switches_back else ())

    def phrases(self, noisy_weights: bool) -> list[str]:
        back = ", unless it was answered line by line" if self.switches_back else ""
        return [
            *super().phrases(noisy_weights),
            f"one draw of the noise for all the lines of a price list{back}",
        ]

    def pack(self, frame: pd.DataFrame) -> Packed:
        (arrays, pattern, _) = super().pack(frame)
        lists = Lists.of(frame)
        lines = {
            "pattern": pattern,
            "side": 2 * lists.of_row + frame["chose_b"].to_numpy(int),
            "used": np.ones(len(frame)),
        }
        arrays |= padded("gambles", 32, **{f"entry_{name}": array for name, array in lines.items()})
        at_random = lists.switches_once / (lists.lines + 1)
        arrays |= padded("gambles", 0, count=np.ones(len(at_random)), at_random=at_random)
        return Packed(arrays, pattern, lists.of_row)

    def trimmed(self, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return arrays

    def _of_lines(
        self, params: Params, percepts: Percepts, data: Params, row: Array | slice
    ) -> Array:
        lines = {name: array for name, array in data.items() if name != "offset"}
        return self._deliberate(params, percepts, lines, row)

    def observation_log_probability(
        self, params: Params, percepts: Percepts, data: Params
    ) -> Array:
        log_chances = self._of_lines(params, percepts, data, slice(None))
        chosen = log_chances.ravel()[data["entry_pattern"]]
        refused = log_chances[:, ::-1].ravel()[data["entry_pattern"]]
        count = len(data["count"])

        together = _log_chance_of_switch(chosen, refused, data["entry_side"], count)
        if self.lapses:
            lapse = params["lapse"]
            at_random = jnp.where(
                data["at_random"] > 0, jnp.log(at_least(data["at_random"], _UNSEEN)), _IMPOSSIBLE
            )
            together = jnp.logaddexp(log_of_rest(lapse) + together, jnp.log(lapse) + at_random)

        by_line = data["entry_used"] * self._with_lapses(params, chosen)
        singly = jax.ops.segment_sum(by_line, data["entry_side"] // 2, count)
        apart = jnp.asarray(params.get(_LINE_BY_LINE.name, _UNSEEN))
        return jnp.logaddexp(log_of_rest(apart) + together, jnp.log(apart) + singly)

    def intend(
        self, params: Params, percepts: Percepts, data: Params, uniform: Array
    ) -> dict[str, Array]:
        chances = jnp.exp(self._of_lines(params, percepts, data, data["problem"]))
        return {"b": jnp.where(data["swapped"], chances[:, 0], chances[:, 1])}

    def respond(self, rng: np.random.Generator, frame: pd.DataFrame, intent: Params) -> np.ndarray:
        chance = intent["b"]
        lists = Lists.of(frame)
        lapse = intent.get("lapse", 0.0)
        noise, lapsing, apart = rng.random((3, len(chance), len(lists.lines)))[..., lists.of_row]
        at_random = pd.DataFrame(chance.T).groupby(lists.of_row).rank(method="first").to_numpy().T
        together = noise < np.where(
            lapsing < lapse, at_random / (lists.lines[lists.of_row] + 1), chance
        )
        singly = rng.random(chance.shape) < lapse / 2 + (1 - lapse) * chance
        return np.where(apart < intent.get(_LINE_BY_LINE.name, 0.0), singly, together).astype(int)
