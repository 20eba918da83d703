"""Visits, which are nested in people; and occasions, which are the visits that people share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayesweight.data.fields import field_text, plain_code
from bayesweight.data.table import trials_in
from bayesweight.errors import BayesweightError, require_choice
from bayesweight.models.blocks import Block
from bayesweight.parts.distributions import STANDARD_NORMAL
from bayesweight.parts.parameters import slowest_terms

# Visits: a random effect that is nested in people.
#
# A person has coefficients for the deviation of each of their visits, as if for an effect whose
# column marks that visit. So whatever fits or predicts a hierarchy of people serves visits too.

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
    varying = []
    for block in bases:
        if not block.fixed and not block.is_trait:
            slow = slowest_terms(block.parameter, VISIT_TERMS)
            varying.append(replace(block, parameter=slow, prior=STANDARD_NORMAL, of_visit=True))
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


# Occasions: the visits that people have in common, such as everyone's second.
#
# Whatever changes for everyone between two occasions, as with practice, is an effect on the group.
# Left to the visits' own deviations, it would pass for unreliability.

OCCASION = "occasion"  # Addresses every parameter that may shift.
_PEOPLE_A_LABEL = 4  # With fewer, labels such as dates are people's own.


def _in_order(labels: list[str]) -> list[str]:
    """Numbers by their size, so that 10 follows 9."""
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce")
    return sorted(labels) if numbers.isna().any() else sorted(labels, key=float)


@dataclass(frozen=True, eq=False)
class Occasions:
    column: str
    labels: tuple[str, ...]  # The first is the reference.
    # By (subject, visit), where occasions are the order of a person's visits.
    places: Mapping[tuple[str, str], int]
    shares: np.ndarray = field(default_factory=lambda: np.zeros(0))  # Of the study's trials.
    # The keys of the formulas that describe this change themselves.
    modelled: frozenset[str] = frozenset()

    @classmethod
    def of(cls, visits: Visits, frame: pd.DataFrame) -> "Occasions":
        visit_labels = set()
        for visited in visits.labels.values():
            visit_labels.update(visited)
        labels = _in_order(list(visit_labels))
        places: dict[tuple[str, str], int] = {}
        if len(labels) > max(visits.most, len(visits.labels) / _PEOPLE_A_LABEL):
            labels = list(visits.names)
            for subject, of_subject in visits.labels.items():
                places |= {
                    (subject, label): place for place, label in enumerate(_in_order(of_subject))
                }
        occasions = cls(visits.column, tuple(labels), places)
        counts = np.bincount(occasions.of_rows(frame), trials_in(frame), len(labels))
        return replace(occasions, shares=counts / counts.sum())

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{self.column}[T.{label}]" for label in self.labels[1:])

    def _place(self, subject: str, visit: object) -> int:
        label = label_of(visit)
        if self.places:
            return self.places.get((subject, label), -1)
        return self.labels.index(label) if label in self.labels else -1

    def of_rows(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's place among the occasions, or -1 if it has none of them."""
        if self.column not in frame:
            return np.full(len(frame), -1)
        which, pairs = pd.MultiIndex.from_frame(frame[["subject", self.column]]).factorize()
        return np.asarray(np.array([self._place(*pair) for pair in pairs])[which])

    def columns(self, frame: pd.DataFrame) -> np.ndarray:
        """Centred on the study, and so 0 for a row of no known occasion."""
        places = self.of_rows(frame)
        centred = np.eye(len(self.labels))[places] - self.shares
        return np.where(places[:, None] < 0, 0.0, centred[:, 1:])

    def determine(self, values: np.ndarray, frame: pd.DataFrame) -> bool:
        """Whether a design column is the same throughout each occasion."""
        return bool(pd.Series(values).groupby(self.of_rows(frame)).agg(np.ptp).max() < 1e-9)
