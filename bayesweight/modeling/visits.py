"""Visits: a random effect that is nested in people.

A person has coefficients for the deviation of each of their visits, as if for an effect whose column marks that visit.
So whatever fits or predicts a hierarchy of people serves visits too.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesweight.distributions.families import STANDARD_NORMAL
from bayesweight.errors import BayesweightError, require_choice
from bayesweight.modeling.blocks import Block
from bayesweight.parameters import slowest_terms
from bayesweight.trials.numbers import field_text, plain_code

NEW_VISIT = "new"
VISIT_TERMS = 8  # Of a curve, only the slowest change between visits.


def label_of(visit: object) -> str:
    return plain_code(field_text(visit)).removesuffix(" 00:00:00")


@dataclass(frozen=True, eq=False)
class Visits:
    column: str
    labels: Mapping[str, list[str]]  # Each subject's, in the order of their design columns.
    most: int

    @classmethod
    def of(cls, column: str, frame: pd.DataFrame, least: int = 1) -> "Visits":
        require_choice("column for visits:", column, list(frame))
        blank = frame[column].isna().sum()
        if blank:
            raise BayesweightError(
                f"Column {column!r} names each trial's visit, but is blank in {blank} trials."
            )
        labels: dict[str, list[str]] = {}
        for subject, visit in frame[["subject", column]].drop_duplicates().itertuples(index=False):
            labels[subject] = sorted({*labels.get(subject, ()), label_of(visit)})
        return cls(column, labels, max(least, *map(len, labels.values())))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"visit {number + 1}" for number in range(self.most))

    def holds(self, other: "Visits") -> bool:
        return all(
            set(visited) <= set(self.labels.get(subject, ()))
            for subject, visited in other.labels.items()
        )

    def place(self, subject: str, visit: object) -> int:
        """A visit that the person never made takes the place of their first."""
        visited = self.labels.get(subject, [])
        label = label_of(visit)
        return visited.index(label) if label in visited else 0

    def columns(self, frame: pd.DataFrame) -> np.ndarray:
        """All 0, which is the person, where the trials name no visit."""
        if self.column not in frame:
            return np.zeros((len(frame), self.most))
        which, pairs = pd.MultiIndex.from_frame(frame[["subject", self.column]]).factorize()
        return np.eye(self.most)[np.array([self.place(*pair) for pair in pairs])[which]]


def visit_blocks(bases: Iterable[Block], first_column: int, visits: Visits) -> list[Block]:
    """Visit by visit. The first one's carry the hyperparameters of all."""
    varying = [
        replace(
            block,
            parameter=slowest_terms(block.parameter, VISIT_TERMS),
            prior=STANDARD_NORMAL,
            of_visit=True,
        )
        for block in bases
        if not block.fixed and not block.is_trait
    ]
    blocks = []
    for place, name in enumerate(visits.names):
        for block in varying:
            blocks.append(
                replace(
                    block,
                    column=first_column + place,
                    column_name=name,
                    elder=block.family * bool(place),
                )
            )
    return blocks
