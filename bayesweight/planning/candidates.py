"""Stimuli that could be shown, what is believed of a new person, and what was shown to them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesweight.data.reading import StimulusSource
from bayesweight.data.table import with_table
from bayesweight.errors import BayesweightError
from bayesweight.models import predictions
from bayesweight.models.hierarchy import FineTerms, curve_count, fine_terms, scaled
from bayesweight.models.model import Model, as_model
from bayesweight.models.study import Study, bind
from bayesweight.results.fits import Fit, estimate_of
from bayesweight.results.predictive import require_covered
from bayesweight.tasks.designs import Design, read_design

_NEW_PEOPLE = 8  # For each of a pilot's draws.


class Answer(NamedTuple):
    shown: pd.DataFrame  # One checked row.
    candidate: int | None  # Its place among the candidates, unless it was none of them.
    answer: float


def _read(
    table: StimulusSource, source: Model | str | Fit, task: str | None, resolution: float | None
) -> Design:
    if not isinstance(source, Fit):
        return read_design(table, task, resolution, single=True)
    if source.pooling == "none":
        raise BayesweightError(
            "A pilot describes a new person only if it was fitted with pooling='partial'."
        )
    if resolution or task not in (None, source.trials.task):
        raise BayesweightError("A pilot brings its own task and resolution.")
    return read_design(table, like=source.trials, single=True)


@dataclass(frozen=True, eq=False)
class Candidates:
    stimuli: Design
    study: Study  # Its trials are the candidates, with placeholders for answers.
    mean: np.ndarray  # Of the person's coefficients, whose prior is an independent normal.
    scale: np.ndarray
    fine: FineTerms = None  # Without a pilot, curves learn their roughness as in a separate fit.

    @classmethod
    def of(
        cls,
        table: StimulusSource,
        source: Model | str | Fit,
        task: str | None,
        resolution: float | None,
    ) -> "Candidates":
        stimuli = _read(table, source, task, resolution)
        blank = stimuli.of_one("participant")
        if isinstance(source, Fit):
            result = estimate_of(source)
            frame = stimuli.table.frame
            # Only a trait that all the rows share is this person's.
            frame = frame.loc[:, frame.nunique() == 1]
            study = replace(result.study, trials=blank)
            require_covered(study, blank)
            people = np.vstack(
                [result.new_subject(str(number), 500, frame) for number in range(_NEW_PEOPLE)]
            )
            candidates = cls(stimuli, study, people.mean(axis=0), people.std(axis=0) + 1e-9)
        else:
            study = bind(as_model(source), blank)
            candidates = cls(
                stimuli,
                study,
                np.zeros(study.spec.size),
                np.ones(study.spec.size),
                fine_terms(study.spec),
            )
        if (
            study.spec.likelihood.observation == "list"
            or not study.recipe.is_posterior
            or not study.spec.size
        ):
            raise BayesweightError(
                "Planning needs single trials, and a model with priors on its free parameters."
            )
        return candidates

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def table(self) -> pd.DataFrame:
        """As it was given."""
        return self.stimuli.given

    @property
    def frame(self) -> pd.DataFrame:
        return self.study.table.frame

    @property
    def binary(self) -> bool:
        return self.study.spec.binary

    @cached_property
    def design(self) -> np.ndarray:
        return self.study.conditions.average(self.frame)

    @property
    def size(self) -> int:
        """How many standard normal values describe a person."""
        return len(self.mean) + curve_count(self.fine)

    def coefficients(self, z: np.ndarray) -> np.ndarray:
        return np.asarray(self.mean + self.scale * scaled(self.fine, z))

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.coefficients(rng.standard_normal((count, self.size)))

    def answered(self, rows: Any, answers: Any) -> pd.DataFrame:
        return self.study.task.with_answers(self.frame.iloc[rows].reset_index(drop=True), answers)

    def frame_of(self, answers: Sequence["Answer"]) -> pd.DataFrame:
        """The stimuli that were shown, with their answers."""
        shown = pd.concat([trial.shown for trial in answers], ignore_index=True)
        return self.study.task.with_answers(shown, [trial.answer for trial in answers])

    def log_probability(self, draws: np.ndarray, frame: pd.DataFrame) -> np.ndarray:
        """(draw, row)."""
        return predictions.row_log_probability(self.study.spec, draws, self.study.pack(frame))

    @cached_property
    def _choosing_b(self) -> Any:
        return self.study.pack(self.answered(slice(None), np.ones(len(self))))

    def chances(self, draws: np.ndarray) -> np.ndarray:
        """(draw, candidate): of choosing B."""
        chances = np.exp(predictions.row_log_probability(self.study.spec, draws, self._choosing_b))
        return np.asarray(chances.clip(1e-6, 1 - 1e-6))

    def best(self, gains: np.ndarray, shown: np.ndarray, repeat: bool | None) -> int:
        """Unless they may `repeat`, all are shown once before any is shown again.

        People remember their choices.
        """
        free = not self.binary if repeat is None else repeat
        return int(np.argmax(np.where(free | (shown == shown.min()), gains, -np.inf)))


# What was shown on a trial, known by its values: a row's index may have been reset, repeated or
# lost.


class Shown(NamedTuple):
    row: int  # The nearest candidate.
    changes: dict[str, Any]  # The values in which it differed from that one, as the user gave them.


def _plain(value: Any) -> Any:
    """As JSON can hold it."""
    value = value.item() if isinstance(value, np.generic) else value
    if pd.isna(value) is True:
        return None
    return value if isinstance(value, bool | int | float | str) else str(value)


def _modelled(candidates: Candidates) -> list[str]:
    """The columns on which the model's answer depends."""
    study = candidates.study
    return [*study.task.stimulus_columns, *study.task.optional_columns, *study.conditions.variables]


def identify(
    candidates: Candidates, row: pd.Series | Mapping[str, Any], offered: int | None
) -> Shown:
    """Of candidates that match alike, the one last `offered` is meant."""
    table = candidates.table
    if not isinstance(row, pd.Series | Mapping):
        raise BayesweightError("row must be a row of stimuli, as next() gives it.")
    values = dict(row.items())
    lacking = [name for name in _modelled(candidates) if name in table and name not in values]
    if lacking:
        raise BayesweightError(f"row must say what was shown, but lacks {', '.join(lacking)}.")

    misses = np.zeros(len(table))
    differs = {}
    for name in table.columns.intersection(list(values)):
        column = table[name].to_numpy(object)
        value = values[name]
        blank = pd.isna(column)
        differs[name] = ~blank if pd.isna(value) is True else np.where(blank, None, column) != value
        misses += differs[name] * (len(values) if name in _modelled(candidates) else 1)

    nearest = np.flatnonzero(misses == misses.min())
    place = offered if offered is not None and offered in nearest else int(nearest[0])
    changed = [name for name in values if name not in differs or differs[name][place]]
    return Shown(place, {str(name): _plain(values[name]) for name in changed})


def checked_row(candidates: Candidates, shown: Shown) -> tuple[pd.DataFrame, int | None]:
    """The row of trials, and the candidate that it is as far as the model can tell, if any."""
    nearest = candidates.frame.iloc[[shown.row]]
    if not shown.changes:
        return nearest, shown.row
    given = (
        candidates.table.iloc[[shown.row]]
        .assign(**shown.changes)
        .drop(columns="subject", errors="ignore")
    )
    frame = candidates.stimuli.more(given).assign(subject=nearest["subject"].item())
    if not set(shown.changes) & set(_modelled(candidates)):
        return frame, shown.row
    require_covered(candidates.study, with_table(candidates.study.trials, frame=frame))
    candidates.study.pack(frame)  # It refuses levels that the model lacks.
    return frame, None
