"""`choose_stimuli`: a fixed set, built up one best stimulus at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayesweight import seeds
from bayesweight.arguments import checked
from bayesweight.data.reading import StimulusSource
from bayesweight.errors import BayesweightError, require_count
from bayesweight.models import predictions
from bayesweight.models.model import Model
from bayesweight.planning.candidates import Candidates
from bayesweight.planning.information import Information, Quantities, conditioned, people_for
from bayesweight.progress import tracked
from bayesweight.results.fits import Fit

# How much each candidate would help to tell some models apart.
#
# Each model's answers to the candidates are taken as jointly normal, with the mean and covariance
# that they have over its people. The Bhattacharyya distance between two such normals bounds the
# chance of mistaking one model for the other.

_PEOPLE = 1000
_RANK = 40


@dataclass
class _Normal:
    """The answers are mean + root @ z + noise, given those that were taken."""

    mean: Float[np.ndarray, " candidate"]
    root: Float[np.ndarray, "candidate z"]
    noise: Float[np.ndarray, " candidate"]  # Its variance.

    @classmethod
    def of(cls, candidates: Candidates, rng: np.random.Generator) -> "_Normal":
        study = candidates.study
        people = candidates.draws(_PEOPLE, rng)
        expected = predictions.expected_responses(study, people, candidates.frame, None)[
            "prediction"
        ]
        if candidates.binary:
            noise = expected * (1 - expected)
        else:
            noise = (
                predictions.simulate_responses(study, people, candidates.frame, rng) - expected
            ) ** 2
        mean = expected.mean(axis=0)
        sd = np.sqrt(noise.mean(axis=0) + 1e-12)
        _, lengths, axes = np.linalg.svd(
            (expected - mean) / sd / np.sqrt(_PEOPLE), full_matrices=False
        )
        return cls(mean, (axes.T * lengths)[:, :_RANK] * sd[:, None], sd**2)

    def against(self, other: "_Normal") -> "_Normal":
        """With the difference of the means, and the average of the covariances."""
        root = np.hstack([self.root, other.root]) / np.sqrt(2)
        return _Normal(self.mean - other.mean, root, (self.noise + other.noise) / 2)

    @property
    def variance(self) -> np.ndarray:
        return np.asarray(np.sum(self.root**2, axis=1) + self.noise)

    def take(self, row: int) -> None:
        self.mean = self.mean - self.root @ self.root[row] * self.mean[row] / self.variance[row]
        self.root = conditioned(self.root, self.root[row, None] / np.sqrt(self.noise[row]))


class Separation:
    def __init__(self, models: Sequence[Candidates], rng: np.random.Generator) -> None:
        self._each = [_Normal.of(candidates, rng) for candidates in models]
        self._pairs = [
            (one, other, one.against(other)) for one, other in combinations(self._each, 2)
        ]
        self._distances = np.zeros(len(self._pairs))

    def _steps(self) -> np.ndarray:
        """(pair, candidate): what it would add to the distance."""
        steps = []
        for one, other, both in self._pairs:
            of_means = both.mean**2 / (8 * both.variance)
            of_variances = np.log(both.variance**2 / (one.variance * other.variance)) / 4
            steps.append(of_means + of_variances)
        return np.array(steps)

    def gains(self) -> np.ndarray:
        """The pair that is hardest to tell apart counts most."""
        return np.asarray(
            np.exp(self._distances.min() - self._distances) @ -np.expm1(-self._steps())
        )

    def take(self, row: int) -> None:
        self._distances += self._steps()[:, row]
        for normal in [*self._each, *(both for *_, both in self._pairs)]:
            normal.take(row)


@checked
def choose_stimuli(
    candidates: StimulusSource,
    model: Model | str | Fit | Sequence[Model | str | Fit] | Mapping[str, Model | str | Fit],
    *,
    trials: int,
    about: str | Sequence[str] | None = None,
    repeat: bool | None = None,
    task: str | None = None,
    resolution: float | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Choose the stimuli that tell most about one person, or that best tell some models apart.

    Parameters
    ----------
    candidates : pandas.DataFrame or path
        A row for each stimulus that could be shown, under our column names. Other columns are kept.
    model : Model, str or Fit; or a list or dict of them
        People are drawn from a model's priors, or as new members of a pooled pilot's group.
    trials : int
        How many to choose.
    about : str or list of str, optional
        For one model: its scalar parameters, "u_index", or the curves "weight", "prior" and
        "resources". By default, the parameters of the weighting function, or an observer's noise,
        prior and encoding.
    repeat : bool, optional
        Whether a candidate may be chosen again while others are unused. By default it may, except
        in choice.
    task, resolution : optional
        As in `simulate`.
    seed : int

    Returns
    -------
    pandas.DataFrame
        Rows of the candidates with their index, the best first. Shuffle them before you show them.
    """
    require_count("trials", trials)
    sources: Any = (
        model.values()
        if isinstance(model, Mapping)
        else model
        if isinstance(model, list | tuple)
        else [model]
    )
    by_model = [Candidates.of(candidates, source, task, resolution) for source in sources]
    rng = seeds.stream(seed, "stimuli")
    criterion: Information | Separation
    if len(by_model) == 1:
        criterion = Information.of(
            Quantities.of(by_model[0], about), by_model[0].draws(people_for(by_model[0]), rng), rng
        )
    elif about is not None or not by_model:
        raise BayesweightError(
            "Give one model, to learn about its parameters; or several, without about=."
        )
    else:
        criterion = Separation(by_model, rng)

    chosen: list[int] = []
    for _ in tracked(range(trials), "Choosing stimuli"):
        shown = np.bincount(chosen, minlength=len(by_model[0]))
        chosen.append(by_model[0].best(criterion.gains(), shown, repeat))
        criterion.take(chosen[-1])
    return by_model[0].table.iloc[chosen]
