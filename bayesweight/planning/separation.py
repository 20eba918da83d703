"""How much each candidate would help to tell some models apart.

Each model's answers to the candidates are taken as jointly normal, with the mean and covariance that they have over
its people. The Bhattacharyya distance between two such normals bounds the chance of mistaking one model for the other.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from jaxtyping import Float

from bayesweight.modeling import predictions
from bayesweight.planning.candidates import Candidates
from bayesweight.planning.information import conditioned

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
        return np.array(
            [
                both.mean**2 / (8 * both.variance)
                + np.log(both.variance**2 / (one.variance * other.variance)) / 4
                for one, other, both in self._pairs
            ]
        )

    def gains(self) -> np.ndarray:
        """The pair that is hardest to tell apart counts most."""
        return np.asarray(
            np.exp(self._distances.min() - self._distances) @ -np.expm1(-self._steps())
        )

    def take(self, row: int) -> None:
        self._distances += self._steps()[:, row]
        for normal in [*self._each, *(both for *_, both in self._pairs)]:
            normal.take(row)
