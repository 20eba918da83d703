"""Stimuli that could be shown, with what is believed of a person who has not yet been seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError
from bayesweight.modeling import predictions
from bayesweight.modeling.models import Model, as_model
from bayesweight.modeling.roughness import FineTerms, curve_count, fine_terms, scaled
from bayesweight.modeling.study import Study, bind
from bayesweight.results.fits import Fit, estimate_of
from bayesweight.results.predictive import require_covered
from bayesweight.tasks.designs import Design, read_design
from bayesweight.trials.stimuli import StimulusSource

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
            frame = frame.loc[
                :, frame.nunique() == 1
            ]  # Only a trait that all the rows share is this person's.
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
        """Unless they may `repeat`, all are shown once before any is shown again. People remember their choices."""
        free = not self.binary if repeat is None else repeat
        return int(np.argmax(np.where(free | (shown == shown.min()), gains, -np.inf)))
