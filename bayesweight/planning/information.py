"""How much each candidate would narrow some quantities, by its Fisher information.

This is Bayesian optimal design under a normal approximation (Chaloner & Verdinelli, 1995): it lowers the mean, over
plausible people, of each quantity's log posterior variance.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from bayesweight.modeling import predictions
from bayesweight.planning.candidates import Candidates
from bayesweight.planning.quantities import Quantities

_STEP = 1e-4  # In prior sd.
_ANSWERS = 16  # Simulated for each person and candidate, where answers are continuous.
_RANK = 4  # The directions that one answer informs: its mean, its noise, and little else.


def people_for(candidates: Candidates) -> int:
    """What a choice tells varies far more between people, and costs far less to work out."""
    return 200 if candidates.binary else 32


def conditioned(rows: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """(..., row, z), with z standard normal again once `taken` @ z has been seen under standard normal noise."""
    squares, turn = np.linalg.eigh(taken @ taken.mT)
    root = np.sqrt(1 + squares)
    axes = turn.mT @ taken
    return np.asarray(rows - (rows @ axes.mT / (root * (1 + root))[..., None, :]) @ axes)


def _roots(candidates: Candidates, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(candidate, rank, coefficient), whose squares are the information. `points` are a person and steps from them."""
    if candidates.binary:
        here, *near = candidates.chances(points)
        return np.asarray(((near - here) / _STEP / np.sqrt(here * (1 - here))).T[:, None])
    answers = predictions.simulate_responses(
        candidates.study, points[[0] * _ANSWERS], candidates.frame, rng
    )
    rows = np.repeat(np.arange(len(candidates)), _ANSWERS)
    here, *near = candidates.log_probability(points, candidates.answered(rows, answers.T.ravel()))
    scores = ((near - here) / _STEP).T.reshape(len(candidates), _ANSWERS, -1) / np.sqrt(_ANSWERS)
    return np.asarray(np.linalg.eigh(scores @ scores.mT).eigenvectors[..., -_RANK:].mT @ scores)


@dataclass
class Information:
    """In coordinates in which each person's posterior so far is standard normal."""

    roots: Float[np.ndarray, "person candidate rank coefficient"]
    slopes: list[Float[np.ndarray, "person value coefficient"]]  # Of each quantity.

    @classmethod
    def of(
        cls, quantities: Quantities, people: np.ndarray, rng: np.random.Generator
    ) -> "Information":
        candidates = quantities.candidates
        size = people.shape[1]
        points = people[:, None] + _STEP * candidates.scale * np.eye(size + 1, size, -1)
        values = [
            quantity.reshape(*points.shape[:2], -1)
            for quantity in quantities.at(points.reshape(-1, size))
        ]
        roots = np.array([_roots(candidates, person, rng) for person in points], np.float32)
        return cls(
            roots,
            [
                ((quantity[:, 1:] - quantity[:, :1]).mT / _STEP).astype(np.float32)
                for quantity in values
            ],
        )

    def gains(self, weights: np.ndarray | None = None) -> np.ndarray:
        """By how much each candidate would lower the log variances, on average over the (weighted) people."""
        people, count, rank, size = self.roots.shape
        inverse = np.linalg.inv(np.eye(rank, dtype=np.float32) + self.roots @ self.roots.mT)
        total = np.zeros(count)
        for slopes in self.slopes:
            shared = (self.roots.reshape(people, -1, size) @ slopes.mT).reshape(
                people, count, rank, -1
            )
            explained = np.sum(shared * (inverse @ shared), axis=(2, 3))
            share = explained / (np.sum(slopes**2, axis=(1, 2))[:, None] + 1e-30)
            total -= np.average(np.log1p(-np.minimum(share, 1 - 1e-6)), axis=0, weights=weights)
        return total

    def take(self, row: int) -> None:
        taken = self.roots[:, row]
        shape = self.roots.shape
        self.slopes = [conditioned(slopes, taken) for slopes in self.slopes]
        self.roots = conditioned(self.roots.reshape(shape[0], -1, shape[3]), taken).reshape(shape)
