"""One chooser's posterior as weighted particles, each with its chance of choosing B in every candidate.

When few particles keep any weight, more are drawn near those, and all are weighted against the mixture of every
distribution that was drawn from: adaptive multiple importance sampling (Cornuet et al., 2012).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import softmax

from bayesweight.arrays import effective_draws
from bayesweight.planning.candidates import Answer
from bayesweight.planning.quantities import Quantities

_MOST_PARTICLES, _MOST_CELLS = 20_000, 1e7
_RENEWAL_SHARE = 0.02  # Of the first particles: as many as can be scored between two trials.
_ENOUGH = 300  # Effective particles.
_MOST_RENEWALS = 50  # For one summary.
_TAIL_FREEDOM, _OF_PRIOR = 6, 0.3


class _Batch(NamedTuple):
    source: Any  # The distribution that it was drawn from.
    chances: np.ndarray  # (candidate, particle).


class Particles:
    """They are in units of the person's prior."""

    def __init__(self, quantities: Quantities, rng: np.random.Generator) -> None:
        self._quantities, self._candidates, self._rng = quantities, quantities.candidates, rng
        size, count = self._candidates.size, int(np.clip(_MOST_CELLS / len(self._candidates), 4000, _MOST_PARTICLES))
        self._count = count // 4 if self._candidates.study.spec.weighting.is_costly or size > 16 else count
        self._answers: list[Answer] = []
        self._batches: list[_Batch] = []
        self._z, self._log_likelihood, self._log_mixture = np.empty((0, size)), np.empty(0), np.empty(0)
        self._values: list[np.ndarray] = []
        self._add(stats.multivariate_normal(np.zeros(size)), self._count)

    def _add(self, source: Any, count: int) -> None:
        z = np.reshape(source.rvs(count, random_state=self._rng), (count, -1))
        draws = self._candidates.coefficients(z)
        batch = _Batch(source, np.ascontiguousarray(self._candidates.chances(draws).T, np.float32))
        earlier = [np.log(own.chances.shape[1]) + own.source.logpdf(z) for own in self._batches]
        self._z = np.vstack([self._z, z])
        before = np.r_[self._log_mixture, np.logaddexp.reduce([np.full(count, -np.inf), *earlier])]
        self._log_mixture = np.logaddexp(before, np.log(count) + source.logpdf(self._z))
        so_far = self._log_chances(self._answers, batch.chances, z)
        self._log_likelihood, values = np.r_[self._log_likelihood, so_far], self._quantities.at(draws)
        self._values = [np.vstack(pair) for pair in zip(self._values, values)] or values
        self._batches.append(batch)

    @property
    def _log_weights(self) -> np.ndarray:
        return np.asarray(self._log_likelihood - np.sum(self._z**2, axis=1) / 2 - self._log_mixture)

    @property
    def collapsed(self) -> bool:
        return bool(effective_draws(self._log_weights) < _ENOUGH)

    def renew(self) -> None:
        weights, size = softmax(self._log_weights), self._z.shape[1]
        spread = np.atleast_2d(np.cov(self._z.T, aweights=weights, ddof=0))
        # The fewer the particles, the less their spread is to be trusted, and the more the prior's stands in.
        spread += _OF_PRIOR * np.sum(weights**2) * size * np.eye(size)
        self._add(stats.multivariate_t(weights @ self._z, spread, _TAIL_FREEDOM), int(_RENEWAL_SHARE * self._count))

    def _log_chances(self, answers: list[Answer], chances: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Of these answers, for one batch. Only stimuli that are no candidates need the model."""
        total = np.zeros(len(z))
        for _, candidate, answer in answers:
            if candidate is not None:
                total += np.log(chances[candidate] if answer else 1 - chances[candidate])
        if others := [own for own in answers if own.candidate is None]:
            draws = self._candidates.coefficients(z)
            total += self._candidates.log_probability(draws, self._candidates.frame_of(others)).sum(axis=1)
        return total

    def learn(self, answer: Answer) -> None:
        self._answers.append(answer)
        by_batch = np.split(self._z, np.cumsum([own.chances.shape[1] for own in self._batches]))
        each = [self._log_chances([answer], batch.chances, z) for batch, z in zip(self._batches, by_batch)]
        self._log_likelihood += np.concatenate(each)

    def gains(self) -> np.ndarray:
        """The share of each quantity's variance that a candidate's answer would remove, summed over them."""
        weights = softmax(self._log_weights)
        centred = [own - weights @ own for own in self._values]
        scaled = np.hstack([own / np.sqrt(np.sum(weights @ own**2) + 1e-300) for own in centred])
        terms = (weights[:, None] * np.c_[np.ones(len(weights)), scaled]).astype(np.float32)
        terms[np.abs(terms) < 1e-20] = 0  # Subnormal numbers are many times slower.
        parts = np.split(terms, np.cumsum([own.chances.shape[1] for own in self._batches]))
        chance, *covariances = sum(own.chances @ part for own, part in zip(self._batches, parts)).T  # type: ignore[union-attr]
        return np.asarray(np.sum(np.square(covariances), axis=0) / np.maximum(chance * (1 - chance), 1e-6))

    def posterior(self, count: int) -> tuple[np.ndarray, bool]:
        """Draws of the coefficients, and whether they can be trusted."""
        for _ in range(_MOST_RENEWALS):
            if self.collapsed:
                self.renew()
        evenly = np.searchsorted(np.cumsum(softmax(self._log_weights)), (np.arange(count) + 0.5) / count)
        return self._candidates.coefficients(self._z[evenly]), not self.collapsed
