"""Random effects: each level of a grouping, such as a person or a problem, has normal values of its
own.

People's values are added to the group's coefficients. An effect that is crossed with people, as
problems are, has one value a level, which is added to the log odds of everyone who meets that level
(Baayen, Davidson & Bates, 2008).
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bayesweight.arrays import Array, Hyper, namespace
from bayesweight.parts.distributions import LinkNormal, PriorDistribution
from bayesweight.tasks.likelihood import Likelihood, RecurringProblems
from bayesweight.tasks.packing import distinct


@dataclass(frozen=True)
class Grouping:
    def levels(
        self, likelihood: Likelihood, frame: pd.DataFrame
    ) -> tuple[Sequence[str], np.ndarray]:
        """A key for each level, which is the same in any study; and each row's place among them."""
        raise NotImplementedError


@dataclass(frozen=True)
class ByColumn(Grouping):
    column: str

    def levels(
        self, likelihood: Likelihood, frame: pd.DataFrame
    ) -> tuple[Sequence[str], np.ndarray]:
        place, keys = pd.factorize(frame[self.column].astype(str))
        return list(keys), place


class ByProblem(Grouping):
    def levels(
        self, likelihood: Likelihood, frame: pd.DataFrame
    ) -> tuple[Sequence[str], np.ndarray]:
        assert isinstance(likelihood, RecurringProblems)
        return likelihood.problems(frame)


class Root(NamedTuple):
    """A root A of a covariance: sd (I + P (L - I) P'). It acts on the last axis.

    The orthonormal columns of P are the directions that are correlated, and LL' holds their
    correlations.
    """

    sd: Float[Array, " coefficient"]
    directions: Float[Array, "coefficient variate"] | None = None
    factor: Float[Array, "variate variate"] | None = None

    def _along(self, vectors: Array, matrix: Array) -> Array:
        """With their parts along the directions multiplied by a matrix, from the right."""
        assert self.directions is not None
        parts = vectors @ self.directions
        return vectors + ((parts[..., None] * matrix).sum(axis=-2) - parts) @ self.directions.T

    def correlated(self, standard: Array) -> Array:
        return standard if self.factor is None else self._along(standard, self.factor.mT)

    def decorrelated(self, scores: Array) -> tuple[Array, Array | float]:
        """The inverse of `correlated`, with the log Jacobian of one vector."""
        if self.factor is None:
            return scores, 0.0
        xp = namespace(self.factor)
        return self._along(scores, xp.linalg.inv(self.factor).T), -xp.log(
            xp.diagonal(self.factor)
        ).sum()

    def times(self, standard: Array) -> Array:
        return self.sd * self.correlated(standard)

    def transposed_times(self, vectors: Array) -> Array:
        scaled = self.sd * vectors
        return scaled if self.factor is None else self._along(scaled, self.factor)

    def given(self, deviations: np.ndarray, measured: np.ndarray, error: float) -> np.ndarray:
        """(draw, coefficient) deviations, moved to where they lie once some are `measured`, by
        Matheron's rule.

        `measured` has their shape, and is NaN in the other columns.
        """
        known = np.flatnonzero(~np.isnan(measured).any(axis=0))
        if not len(known):
            return deviations
        units = np.eye(deviations.shape[1])[known]
        covariances = np.stack(
            [self.times(self.transposed_times(unit + 0 * deviations)) for unit in units], axis=-1
        )
        among_known = covariances[:, known] + error**2 * np.eye(len(known))
        surprise = (measured - deviations)[:, known, None]
        return np.asarray(
            deviations + (covariances @ np.linalg.solve(among_known, surprise))[..., 0]
        )


@dataclass(frozen=True)
class Independent:
    """A covariance under which a level's values are independent."""

    priors: tuple[PriorDistribution, ...]  # Of the hyperparameters.
    # The hyperparameter that is each value's sd; -1 where the sd is 0.
    governing: tuple[int, ...] = (0,)

    def sd(self, hyper: Hyper) -> Array:
        xp = namespace(hyper)
        sds = [prior.natural(hyper[..., index]) for index, prior in enumerate(self.priors)]
        return xp.stack([*sds, xp.zeros(hyper.shape[:-1])], axis=-1)[
            ..., np.array(self.governing, int)
        ]

    def root(self, hyper: Hyper) -> Root:
        return Root(self.sd(hyper))

    def values(self, hyper: Hyper, standard: Array) -> Array:
        """Of a level, from standard normal ones."""
        return self.root(hyper).times(standard)


@dataclass(frozen=True)
class Correlated(Independent):
    """Some directions among a level's values correlate, under an LKJ prior (Lewandowski, Kurowicka
    & Joe, 2009).

    The last hyperparameters are their partial correlations, row by row below the diagonal.
    """

    # One that is all 0 belongs to another study of a joint fit.
    directions: tuple[tuple[float, ...], ...] = ()

    def factor(self, hyper: Hyper) -> Array:
        """The Cholesky factor of the correlations."""
        xp = namespace(hyper)
        count = len(self.directions)
        rows, columns = np.tril_indices(count, -1)
        partial_places = range(len(self.priors) - len(rows), len(self.priors))
        places = np.zeros((len(rows), count, count))
        places[np.arange(len(rows)), rows, columns] = 1
        partial = xp.tensordot(
            xp.stack([self.priors[at].natural(hyper[..., at]) for at in partial_places], -1),
            places,
            1,
        )
        unexplained = xp.log1p(-(partial**2))
        return (partial + np.eye(count)) * xp.exp((xp.cumsum(unexplained, -1) - unexplained) / 2)

    def root(self, hyper: Hyper) -> Root:
        directions = np.array(self.directions)
        factor = self.factor(hyper)
        here = directions.any(axis=1)
        if not here.all():
            factor = namespace(hyper).linalg.cholesky(
                factor[..., here, :] @ factor[..., here, :].mT
            )
        return Root(self.sd(hyper), directions[here].T, factor)


@dataclass(frozen=True)
class RandomEffect:
    name: str
    grouping: Grouping
    covariance: Independent

    @property
    def sd_name(self) -> str:
        """Of a crossed effect: what users call its sd."""
        return f"{self.name}_sd"

    @property
    def sd_prior(self) -> PriorDistribution:
        return self.covariance.priors[0]

    def with_sd_prior(self, prior: PriorDistribution) -> "RandomEffect":
        return replace(self, covariance=replace(self.covariance, priors=(prior,)))

    def shared_levels(self, likelihood: Likelihood, frame: pd.DataFrame) -> dict[Hashable, int]:
        """The place of each level.

        There are none if most belong to one person, whose own noise they then are.
        """
        keys, level = self.grouping.levels(likelihood, frame)
        people = np.bincount(level[distinct(pd.factorize(frame["subject"])[0], level)[0]])
        if not (people[people > 1].sum() >= people.sum() / 2):
            return {}
        return {key: place for place, key in enumerate(keys)}


# What a hierarchy of choices crosses with its people, by name.
CROSSED = {
    "problem": RandomEffect(
        "problem", ByProblem(), Independent((LinkNormal("log", 0.0, 0.3, 0.8),))
    )
}


class Offsets(NamedTuple):
    """What the crossed effects add to one subject's rows.

    Rows with the same levels share a column.
    """

    values: Float[np.ndarray, "draw column"]
    column: Int[np.ndarray, " row"]

    @classmethod
    def of(
        cls,
        effects: Sequence[RandomEffect],
        likelihood: Likelihood,
        frame: pd.DataFrame,
        draws: Callable[[RandomEffect, str], np.ndarray],
    ) -> "Offsets | None":
        """`draws` gives those of one level's value."""
        if not effects:
            return None
        met = [effect.grouping.levels(likelihood, frame) for effect in effects]
        first, column = distinct(*(level for _, level in met))
        by_effect = []
        for effect, (keys, level) in zip(effects, met):
            by_effect.append([draws(effect, keys[at]) for at in level[first]])
        return cls(np.sum(by_effect, axis=0).T, column)

    def at(self, draws: slice) -> "Offsets":
        return self._replace(values=self.values[draws])
