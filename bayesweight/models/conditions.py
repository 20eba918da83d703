"""Formulas turned into centred design columns."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, product
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayesweight.data.levels import as_numbers, level_codes, single_values
from bayesweight.data.table import trials_in
from bayesweight.errors import BayesweightError, first_few, require_choice
from bayesweight.models.covariates import DRIFT, Drift, knots_for, neighbours
from bayesweight.models.effect_priors import divisors_of, exchangeable, loadings_of, origins_of
from bayesweight.models.formulas import MOST_COLUMNS, Origins, Term, design_columns, terms_of
from bayesweight.models.visits import NEW_VISIT, OCCASION, Occasions, Visits, label_of

_NEGLIGIBLE = 1e-6  # In a design column, whose typical change is 1.


@dataclass(frozen=True, eq=False)
class Conditions:
    """The design columns of all formulas, side by side.

    Columns are centred on the study, so base parameters describe its average trial, and are divided
    so that every effect has the same prior. `loadings` turns independent coefficients into the
    effects of these columns.
    """

    terms: tuple[tuple[Term, ...], ...] = ()  # By formula.
    keys: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    between: tuple[bool, ...] = ()
    origins: Origins = field(default_factory=dict)
    centres: Any = 0.0
    divisors: Any = 1.0
    loadings: Any = field(default_factory=lambda: np.eye(0))
    knots: Mapping[str, Sequence[float]] = field(default_factory=dict)
    drift: Drift | None = None  # Its columns follow the formulas'.
    occasions: Occasions | None = None  # Theirs come next.
    # Theirs follow all those that have `names`, and are neither centred nor scaled.
    visits: Visits | None = None

    @property
    def every_term(self) -> list[Term]:
        all_terms: list[Term] = []
        for terms in self.terms:
            all_terms.extend(terms)
        return all_terms

    @property
    def formula_variables(self) -> list[str]:
        columns = []
        for term in self.every_term:
            for factor in term:
                columns.append(factor.column)
        return list(dict.fromkeys(columns))

    @property
    def variables(self) -> list[str]:
        return list(
            dict.fromkeys(self.formula_variables + ([self.drift.column] if self.drift else []))
        )

    @property
    def levels(self) -> dict[str, tuple[Any, ...]]:
        """Those of each column that some formula takes as a factor."""
        by_column = {}
        for term in self.every_term:
            for factor in term:
                if factor.levels:
                    by_column[factor.column] = factor.levels
        return by_column

    def variables_of(self, columns: Iterable[int]) -> list[str]:
        """The columns of the trials behind some design columns."""
        behind = []
        for term in self.every_term:
            for _ in product(*(range(factor.width) for factor in term)):
                behind.append([factor.column for factor in term])
        if self.drift:
            behind += [[self.drift.column]] * len(self.drift.names)
        if self.occasions:
            behind += [[self.occasions.column]] * len(self.occasions.names)
        variables = []
        for column in sorted(columns):
            variables.extend(behind[column])
        return list(dict.fromkeys(variables))

    def _with_columns(
        self, key: str, names: tuple[str, ...], between: bool, loadings: np.ndarray
    ) -> "Conditions":
        """With more effects, whose columns come centred and scaled."""
        more = len(names)
        count = len(self.names)
        return replace(
            self,
            keys=self.keys + (key,) * more,
            names=self.names + names,
            between=self.between + (between,) * more,
            centres=np.r_[np.broadcast_to(self.centres, count), np.zeros(more)],
            divisors=np.r_[np.broadcast_to(self.divisors, count), np.ones(more)],
            loadings=block_diag(self.loadings, loadings),
        )

    def with_drift(self, drift: Drift) -> "Conditions":
        return replace(
            self._with_columns(DRIFT, drift.names, False, np.eye(len(drift.names))), drift=drift
        )

    def with_occasions(self, occasions: Occasions, frame: pd.DataFrame) -> "Conditions":
        """Their effects are the group's alone, as those between subjects are."""
        formula_columns = design_columns(self.every_term, frame, self.origins).T
        modelled = {
            key
            for key, column in zip(self.keys, formula_columns)
            if occasions.determine(column, frame)
        }
        loadings = np.linalg.cholesky(exchangeable(len(occasions.names)))
        extended = self._with_columns(OCCASION, occasions.names, True, loadings)
        return replace(extended, occasions=replace(occasions, modelled=frozenset(modelled)))

    @property
    def width(self) -> int:
        return len(self.names) + (self.visits.most if self.visits else 0)

    def _with_visits(self, columns: np.ndarray, frame: pd.DataFrame) -> np.ndarray:
        return np.hstack([columns, self.visits.columns(frame)]) if self.visits else columns

    def first_sibling(self, column: int) -> int:
        """Columns that code the levels of one factor share what is learned about their size."""
        return int(np.flatnonzero(self.loadings[column])[0])

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        return np.asarray(self._scaled(frame) @ self.loadings)

    def rows(self, frame: pd.DataFrame) -> np.ndarray:
        """Each trial's whole design row: `matrix`, and then the columns of its visit."""
        return self._with_visits(self.matrix(frame), frame)

    def corners(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """By (row, corner): the design rows at which the model is worked out for each trial, and
        their weights.
        """
        if self.knots:
            self._scaled(frame)  # Refuses missing values before they are moved to knots.
        sides = [neighbours(as_numbers(frame[name]), knots) for name, knots in self.knots.items()]
        if self.drift:
            sides.append(
                neighbours(self.drift.position(frame), np.linspace(0, 1, self.drift.moments))
            )

        designs = []
        weights = []
        for corner in product(*sides):
            at = (
                frame.assign(**{name: values for name, (values, _) in zip(self.knots, corner)})
                if self.knots
                else frame
            )
            designs.append(
                self._with_visits(
                    self._scaled(at, corner[-1][0] if self.drift else None) @ self.loadings, at
                )
            )
            weights.append(
                np.prod([np.ones(len(frame)), *(weight for _, weight in corner)], axis=0)
            )
        return np.stack(designs, axis=1), np.stack(weights, axis=1)

    def _scaled(self, frame: pd.DataFrame, position: np.ndarray | None = None) -> np.ndarray:
        parts = [design_columns(self.every_term, frame, self.origins)]
        if self.drift:
            parts.append(
                self.drift.columns(self.drift.position(frame) if position is None else position)
            )
        if self.occasions:
            parts.append(self.occasions.columns(frame))
        return (np.hstack(parts) - self.centres) / self.divisors

    def average(self, frame: pd.DataFrame, at: Mapping[str, Any] | None = None) -> np.ndarray:
        """The mean design row of some trials, had they all been run with the values `at`.

        Only `at` sets a visit.
        """
        given = single_values(at)
        changed = self._set(frame, at)
        at_visit = changed if self.visits and self.visits.column in given else changed[["subject"]]
        columns = self.matrix(changed)
        if self.occasions and self.occasions.column not in given:
            columns[:, np.array(self.keys) == OCCASION] = 0
        return np.asarray(np.average(self._with_visits(columns, at_visit), 0, trials_in(frame)))

    def _set(self, frame: pd.DataFrame, at: Mapping[str, Any] | None) -> pd.DataFrame:
        values = single_values(at)
        for name in values:
            if self.visits and name == self.visits.column:
                visit_labels = set()
                for visited in self.visits.labels.values():
                    visit_labels.update(visited)
                known = sorted(visit_labels)
                require_choice("visit", label_of(values[name]), [*known, NEW_VISIT])
                continue
            require_choice(
                "column of the model's formulas",
                name,
                self.variables + [self.visits.column] if self.visits else self.variables,
            )
            # It enters as a number, but has no other values.
            if pd.api.types.is_bool_dtype(frame[name]):
                level_codes(pd.Series([values[name]], name=name), (False, True))
        return frame.assign(**values) if values else frame

    def unshown(
        self, frame: pd.DataFrame, at: Mapping[str, Any] | None
    ) -> tuple[set[int], set[str]]:
        """The columns whose effects one person's trials cannot show, and the keys whose value they
        cannot at `at`.
        """
        columns: set[int] = set()
        keys: set[str] = set()
        scaled = self._scaled(frame)
        shift = (self._scaled(self._set(frame, at)) if at else scaled).mean(axis=0) - scaled.mean(
            axis=0
        )
        for key in dict.fromkeys(self.keys):
            of_key = np.flatnonzero(
                [name == key and not between for name, between in zip(self.keys, self.between)]
            )
            if len(of_key):
                hidden = _unspanned(scaled[:, of_key])
                columns |= set(of_key[np.diag(hidden) > _NEGLIGIBLE].tolist())
                keys |= {key} if np.abs(hidden @ shift[of_key]).max() > _NEGLIGIBLE else set()
        return columns, keys

    def coinciding(self, frame: pd.DataFrame, columns: Sequence[int]) -> list[str]:
        """The columns of the trials that vary in this frame, but only together, behind some of
        these design columns.
        """
        scaled = self._scaled(frame)
        varying = [column for column in columns if np.ptp(scaled[:, column]) > _NEGLIGIBLE]
        if not varying:
            return []
        tied = np.diag(_unspanned(scaled[:, varying])) > _NEGLIGIBLE
        return self.variables_of(column for column, hidden in zip(varying, tied) if hidden)

    def absent_levels(self, frame: pd.DataFrame, held_out: pd.DataFrame) -> list[str]:
        """The levels, in words, that only the held-out trials have."""
        flags = {
            name: (False, True)
            for name in self.formula_variables
            if pd.api.types.is_bool_dtype(frame[name])
        }
        absent = []
        for name, levels in (flags | self.levels).items():
            for code in np.setdiff1d(
                level_codes(held_out[name].dropna(), levels),
                level_codes(frame[name].dropna(), levels),
            ):
                absent.append(f"{name} = {levels[code]}")

        for name in self.formula_variables:
            if name not in flags | self.levels and frame[name].nunique() == 1:
                absent += [
                    f"{name} = {value}"
                    for value in np.setdiff1d(held_out[name].dropna(), frame[name])[:1]
                ]
        return absent


def _unspanned(columns: np.ndarray) -> np.ndarray:
    """The projection on the combinations of these columns that never vary."""
    _, sizes, directions = np.linalg.svd(
        np.unique(columns - columns[0], axis=0), full_matrices=False
    )
    shown = directions[sizes > _NEGLIGIBLE]
    return np.eye(columns.shape[1]) - shown.T @ shown


def treatment_coding(formulas: tuple[tuple[str, str], ...], frame: pd.DataFrame) -> Conditions:
    """The formulas' columns as they come, neither centred nor scaled."""
    parsed = [(key, *terms_of(text, frame)) for key, text in formulas]
    large = [text for (_, text), (*_, names) in zip(formulas, parsed) if len(names) >= MOST_COLUMNS]
    if large:
        raise BayesweightError(
            f"The formula {large[0]!r} has more than {MOST_COLUMNS} columns. Simplify it."
        )
    column_keys = []
    for key, _, names in parsed:
        for _ in names:
            column_keys.append(key)
    return Conditions(
        terms=tuple(tuple(terms) for _, terms, _ in parsed if terms),
        keys=tuple(column_keys),
        names=tuple(chain.from_iterable(names for *_, names in parsed)),
    )


def varies_within(columns: np.ndarray, frame: pd.DataFrame) -> np.ndarray:
    return (
        pd.DataFrame(columns).groupby(frame["subject"].to_numpy()).nunique().gt(1).any().to_numpy()
    )


def build_conditions(
    formulas: tuple[tuple[str, str], ...],
    frame: pd.DataFrame,
    most_knots: int,
    independent: Collection[int] = (),
) -> Conditions:
    """The `independent` design columns have priors of their own."""
    plain = treatment_coding(formulas, frame)
    if not plain.names:
        return plain
    origins = origins_of(plain.every_term, frame)
    columns = design_columns(plain.every_term, frame, origins)
    centres = np.average(columns, 0, trials_in(frame))
    within = varies_within(columns, frame)
    divisors = divisors_of(plain.every_term, frame, origins)
    blocks = []
    for key, terms in zip(dict.fromkeys(plain.keys), plain.terms):
        of_key = np.flatnonzero(np.array(plain.keys) == key)
        scaled = (columns - centres)[:, of_key] / np.where(
            divisors[of_key] > 0, divisors[of_key], 1
        )
        redundant = of_key[np.diag(_unspanned(scaled)) > _NEGLIGIBLE]
        if len(redundant):
            raise BayesweightError(
                f"The formula {dict(formulas)[key]!r} has redundant columns: the trials cannot "
                "tell apart the effects "
                f"{first_few(plain.names[column] for column in redundant)}. Simplify it."
            )
        alone = [column - of_key[0] for column in independent]
        blocks.append(loadings_of(terms, frame, origins, scaled, within[of_key], alone))

    covariates = [name for name in plain.variables if name not in plain.levels]
    return replace(
        plain,
        between=tuple((~within).tolist()),
        origins=origins,
        centres=centres,
        divisors=divisors,
        loadings=block_diag(*blocks),
        knots=knots_for(frame, covariates, most_knots),
    )
