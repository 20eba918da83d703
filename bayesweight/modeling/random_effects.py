"""Random effects: each level of a grouping, such as a person or a problem, has normal values of its own.

People's values are added to the group's coefficients. An effect that is crossed with people, as problems are, has
one value a level, which is added to the log odds of everyone who meets that level (Baayen, Davidson & Bates, 2008).
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bayesweight.arrays import Array, Hyper, namespace
from bayesweight.distributions.families import LinkNormal, PriorDistribution
from bayesweight.tasks.likelihood import Likelihood
from bayesweight.tasks.packing import distinct


@dataclass(frozen=True)
class Grouping:
    def levels(self, likelihood: Likelihood, frame: pd.DataFrame) -> tuple[Sequence[str], np.ndarray]:
        """A key for each level, which is the same in any study; and each row's place among them."""
        raise NotImplementedError


@dataclass(frozen=True)
class ByColumn(Grouping):
    column: str

    def levels(self, likelihood: Likelihood, frame: pd.DataFrame) -> tuple[Sequence[str], np.ndarray]:
        place, keys = pd.factorize(frame[self.column].astype(str))
        return list(keys), place


class ByProblem(Grouping):
    def levels(self, likelihood: Likelihood, frame: pd.DataFrame) -> tuple[Sequence[str], np.ndarray]:
        return likelihood.problems(frame)


@dataclass(frozen=True)
class Independent:
    """A covariance under which a level's values are independent."""

    priors: tuple[PriorDistribution, ...]  # Of the hyperparameters.
    governing: tuple[int, ...] = (0,)  # The hyperparameter that is each value's sd; -1 where the sd is 0.

    def sd(self, hyper: Hyper) -> Array:
        xp = namespace(hyper)
        sds = [prior.natural(hyper[..., index]) for index, prior in enumerate(self.priors)]
        return xp.stack([*sds, xp.zeros(hyper.shape[:-1])], axis=-1)[..., np.array(self.governing, int)]

    def values(self, hyper: Hyper, standard: Array) -> Array:
        """Of a level, from standard normal ones."""
        return self.sd(hyper) * standard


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
        """The place of each level. There are none if most belong to one person, whose own noise they then are."""
        keys, level = self.grouping.levels(likelihood, frame)
        people = np.bincount(level[distinct(pd.factorize(frame["subject"])[0], level)[0]])
        return {key: place for place, key in enumerate(keys)} if people[people > 1].sum() >= people.sum() / 2 else {}


# What a hierarchy of choices crosses with its people, by name.
CROSSED = {"problem": RandomEffect("problem", ByProblem(), Independent((LinkNormal("log", 0.0, 0.3, 0.8),)))}


class Offsets(NamedTuple):
    """What the crossed effects add to one subject's rows. Rows with the same levels share a column."""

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
        each = [[draws(effect, keys[at]) for at in level[first]] for effect, (keys, level) in zip(effects, met)]
        return cls(np.sum(each, axis=0).T, column)

    def at(self, draws: slice) -> "Offsets":
        return self._replace(values=self.values[draws])
