"""The NumPyro distribution of a study's responses, given everyone's coefficients."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from numpyro.distributions import constraints

from bayesweight.arrays import Array, Coefficients, Params
from bayesweight.errors import BayesweightError
from bayesweight.models import predictions
from bayesweight.models.density import observation_log_probabilities, row_log_probabilities
from bayesweight.models.packed import PackedTrials, by_name, stacked_trials, without_spare_entries
from bayesweight.models.spec import Spec
from bayesweight.models.study import Data, Study
from bayesweight.tasks.packing import bucket, distinct, extended

# Calling NumPy code from inside a traced function.


def _as_words(array: Any) -> Any:
    return jax.lax.bitcast_convert_type(array, np.uint32)


def on_host(function: Callable[..., Any], like: Any, *args: Any) -> Any:
    """`function(*args)`, whose result has the shapes of `like`. No gradient passes through it.

    Arrays travel as 32-bit words: the callback runs on a thread that may not have float64 enabled.
    """
    args = jax.tree.map(lambda leaf: jax.lax.stop_gradient(jax.numpy.asarray(leaf)), args)
    kinds = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), args)
    like = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct(leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype)),
        like,
    )
    sent = jax.eval_shape(lambda tree: jax.tree.map(_as_words, tree), like)

    def call(words: Any) -> Any:
        given = jax.tree.map(
            lambda leaf, kind: np.array(leaf).view(kind.dtype).reshape(kind.shape), words, kinds
        )
        return jax.tree.map(
            lambda leaf, kind, out: (
                np.ascontiguousarray(leaf, kind.dtype).view(np.uint32).reshape(out.shape)
            ),
            function(*given),
            like,
            sent,
        )

    words = jax.pure_callback(call, sent, jax.tree.map(_as_words, args), vmap_method="sequential")
    return jax.tree.map(
        lambda leaf, kind: jax.lax.bitcast_convert_type(leaf, kind.dtype), words, like
    )


# The distribution of a study's responses, given everyone's coefficients.


class Rows(NamedTuple):
    """All units' packed trials, and where each row of the study is found among their results."""

    arrays: PackedTrials
    unit: Array
    condition: Array
    place: Array
    share: Array  # Of its observation's log probability.


def _gathered(
    study: Study, groups: list[np.ndarray], packed: list[Data], by_observation: bool
) -> Rows:
    unit, condition, place = np.zeros((3, len(study.trials)), int)
    for index, (rows, data) in enumerate(zip(groups, packed)):
        unit[rows] = index
        condition[rows] = data.condition
        place[rows] = data.observation if by_observation else data.pattern
    same = distinct(unit, condition, place)[1]
    share = 1 / np.bincount(same)[same] if by_observation else np.ones(len(same))
    return Rows(
        stacked_trials(without_spare_entries([data.arrays for data in packed])),
        unit,
        condition,
        place,
        share,
    )


# Jitted because NumPyro runs a model several times outside any jit, and each loop would compile
# anew.
@partial(jax.jit, static_argnums=(0, 1))
def _log_probabilities(
    spec: Spec, by_observation: bool, coefficients: Coefficients, arrays: PackedTrials
) -> Array:
    score = observation_log_probabilities if by_observation else row_log_probabilities
    return jax.lax.map(lambda unit: score(spec, *unit), (coefficients, arrays))


@partial(jax.jit, static_argnums=0)
def _intents(
    spec: Spec, draws: tuple[Coefficients, Array], arrays: PackedTrials
) -> dict[str, Array]:
    return jax.lax.map(lambda unit: predictions.intents(spec, *unit), (draws, arrays))


class PackedStudy:
    """A study's stimuli, ready to be scored with any responses or to be given new ones."""

    def __init__(self, study: Study, pooling: str) -> None:
        self.study = study
        self.subjects = list(study.table.rows.values())
        self._pooled = pooling == "partial"
        self.units = [np.arange(len(study.trials))] if pooling == "complete" else self.subjects
        self.observed = study.table.frame[study.task.answer_column].to_numpy()
        self.counted = study.task.by_answer(study.table.frame) is not None
        self.by_observation = self.counted or not study.spec.likelihood.independent_trials
        self.observed_rows = self.pack(self.observed)

    def pack(self, responses: np.ndarray) -> Rows:
        study = self.study
        as_observed = np.array_equal(responses, self.observed)  # Only those can be intervals.
        frame = (
            study.table.frame
            if as_observed
            else study.task.with_answers(study.table.frame, responses)
        )
        packed = [self._packed(study.pack, frame.iloc[rows]) for rows in self.units]
        return _gathered(study, self.units, packed, self.by_observation)

    def _packed(self, pack: Callable[[pd.DataFrame], Data], frame: pd.DataFrame) -> Data:
        return self.study.with_levels(pack(frame), frame) if self._pooled else pack(frame)

    def pack_at_most(self, responses: np.ndarray) -> Rows:
        """Padded to shapes that do not depend on the responses."""
        rows = self.pack(responses)
        longest = max(map(len, self.units))

        def of_conditions(name: str, array: np.ndarray) -> np.ndarray:
            most = self.study.spec.likelihood.most_entries(name, longest)
            if not most:
                return array
            return extended(name, array, (*array.shape[:2], most, *array.shape[3:]))

        def of_rows(name: str, array: np.ndarray) -> np.ndarray:
            if name == "whole":  # It is shaped as the conditions' own counts.
                return extended(name, array, conditions["count"].shape)
            most = bucket(longest, "patterns")  # No other way of padding rows makes them longer.
            return extended(name, array, (len(array), most, *array.shape[2:]))

        conditions = by_name(of_conditions, rows.arrays.conditions)
        arrays = rows.arrays._replace(
            conditions=conditions, spanning=by_name(of_rows, rows.arrays.spanning)
        )
        levels = by_name(
            lambda name, array: extended(name, array, arrays.counts.shape), arrays.levels
        )
        return rows._replace(arrays=arrays._replace(levels=levels))

    @cached_property
    def stimuli(self) -> Rows:
        packed = [
            self._packed(self.study.pack_stimuli, self.study.table.frame.iloc[rows])
            for rows in self.subjects
        ]
        return _gathered(self.study, self.subjects, packed, False)

    def respond(self, key: np.ndarray, intent: Params) -> np.ndarray:
        rng = np.random.default_rng(key)
        responses = np.empty(len(self.observed))
        for rows in self.subjects:
            of_subject = {name: values[None, rows] for name, values in intent.items()}
            responses[rows] = self.study.spec.likelihood.respond(
                rng, self.study.table.frame.iloc[rows], of_subject
            )[0]
        return responses


class Responses(dist.Distribution):
    """A response a trial.

    Where repeats of a problem are correlated, they share its log probability equally.
    """

    pytree_data_fields: ClassVar = ("coefficients", "effects")
    pytree_aux_fields: ClassVar = ("design",)

    def __init__(self, design: PackedStudy, coefficients: Coefficients, effects: Params) -> None:
        self.design = design
        self.coefficients = coefficients
        self.effects = effects
        super().__init__(batch_shape=design.observed.shape, validate_args=False)

    @property
    def support(self) -> Any:
        if not (self.design.study.task.binary and not self.design.counted):
            return constraints.real
        return constraints.boolean

    def _possible(self, value: Any) -> Array:
        task = self.design.study.task
        if task.binary:
            if self.design.counted:
                return (value >= 0) & (value <= 1)
            return (value == 0) | (value == 1)
        if task.answer_column not in task.probability_columns:
            return abs(value) < np.inf
        return (value >= 0) & (value <= 1)

    def _rows(self, value: Array) -> Rows:
        design = self.design
        if value is design.observed:
            return design.observed_rows
        if isinstance(value, np.ndarray):
            return design.pack(np.where(self._possible(value), value, design.observed))
        safe = jnp.where(self._possible(value), value, design.observed)
        return on_host(design.pack_at_most, design.pack_at_most(design.observed), safe)

    def log_prob(self, value: Any) -> Any:
        if np.shape(value)[-1:] != self.batch_shape:
            raise BayesweightError(
                f"response needs a value for each of the {self.batch_shape[0]} trials."
            )
        if np.ndim(value) > 1:
            return jax.lax.map(self.log_prob, jnp.asarray(value))
        value = value if isinstance(value, jax.core.Tracer) else np.asarray(value)
        spec = self.design.study.spec
        rows = self._rows(value)
        possible = self._possible(value)
        by_place = _log_probabilities(
            spec, self.design.by_observation, self.coefficients, rows.arrays.under(self.effects)
        )
        return jnp.where(
            possible, by_place[rows.unit, rows.condition, rows.place] * rows.share, -jnp.inf
        )

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        if sample_shape:
            draws = jax.lax.map(self.sample, jax.random.split(key, int(np.prod(sample_shape))))
            return draws.reshape(*sample_shape, -1)
        design = self.design
        spec = self.design.study.spec
        rows = self.design.stimuli
        coefficients = jnp.broadcast_to(
            self.coefficients, (len(design.subjects), self.coefficients.shape[-1])
        )
        first, second = jax.random.split(key)
        uniform = jax.random.uniform(first, rows.arrays.counts.shape, minval=1e-12)
        by_place = _intents(spec, (coefficients, uniform), rows.arrays.under(self.effects))
        intent = {
            name: values[rows.unit, rows.condition, rows.place] for name, values in by_place.items()
        }
        intent["condition"] = rows.condition
        return on_host(
            design.respond, design.observed, jax.random.bits(second, (4,), np.uint32), intent
        )
