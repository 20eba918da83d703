"""Formulas turned into centred design columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayesweight.errors import BayesweightError, require_choice
from bayesweight.modeling.drift import DRIFT, Drift
from bayesweight.modeling.formulas import effect_correlations, evaluate, parse
from bayesweight.modeling.knots import knots_for, neighbours

_MOST_COLUMNS = 40


@dataclass(frozen=True, eq=False)
class Conditions:
    """The design columns of all formulas, side by side.

    Columns are centred on the study, so base parameters describe its average trial. One that is not
    0/1 is divided by twice its sd, which gives its effect the same prior as a two-level factor's.
    `mixing` is lower triangular, and turns independent coefficients into the effects of these columns.
    """

    designs: tuple[tuple[Any, list[str]], ...] = ()
    keys: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    between: tuple[bool, ...] = ()
    centres: Any = 0.0
    divisors: Any = 1.0
    mixing: Any = field(default_factory=lambda: np.eye(0))
    knots: Mapping[str, Sequence[float]] = field(default_factory=dict)
    drift: Drift | None = None  # Its columns come last.

    @property
    def formula_variables(self) -> list[str]:
        return list(dict.fromkeys(name for _, variables in self.designs for name in variables))

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(self.formula_variables + ([self.drift.column] if self.drift else [])))

    def with_drift(self, drift: Drift) -> "Conditions":
        more, count = len(drift.names), len(self.names)
        return replace(
            self,
            drift=drift,
            keys=self.keys + (DRIFT,) * more,
            names=self.names + drift.names,
            between=self.between + (False,) * more,
            centres=np.r_[np.broadcast_to(self.centres, count), np.zeros(more)],
            divisors=np.r_[np.broadcast_to(self.divisors, count), np.ones(more)],
            mixing=block_diag(self.mixing, np.eye(more)),
        )

    def first_sibling(self, column: int) -> int:
        """Columns that code the levels of one factor share what is learned about their size."""
        return int(np.flatnonzero(self.mixing[column])[0])

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        return np.asarray(self._scaled(frame) @ self.mixing)

    def corners(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """By (row, corner): the design rows at which the model is worked out for each trial, and their weights."""
        if self.knots:
            self._scaled(frame)  # Refuses missing values before they are moved to knots.
        sides = [neighbours(frame[name].to_numpy(float), knots) for name, knots in self.knots.items()]
        if self.drift:
            sides.append(neighbours(self.drift.position(frame), np.linspace(0, 1, self.drift.moments)))
        designs, weights = [], []
        for corner in product(*sides):
            at = (
                frame.assign(**{name: values for name, (values, _) in zip(self.knots, corner)}) if self.knots else frame
            )
            designs.append(self._scaled(at, corner[-1][0] if self.drift else None) @ self.mixing)
            weights.append(np.prod([np.ones(len(frame)), *(weight for _, weight in corner)], axis=0))
        return np.stack(designs, axis=1), np.stack(weights, axis=1)

    def _scaled(self, frame: pd.DataFrame, position: np.ndarray | None = None) -> np.ndarray:
        parts = [evaluate(design, frame, variables).to_numpy(float)[:, 1:] for design, variables in self.designs]
        if self.drift:
            parts.append(self.drift.columns(self.drift.position(frame) if position is None else position))
        return (np.hstack([np.empty((len(frame), 0)), *parts]) - self.centres) / self.divisors

    def average(self, frame: pd.DataFrame, at: Mapping[str, Any] | None = None) -> np.ndarray:
        """The mean design row of some trials, had they all been run with the values `at`."""
        return self.matrix(self._set(frame, at)).mean(axis=0)

    def _set(self, frame: pd.DataFrame, at: Mapping[str, Any] | None) -> pd.DataFrame:
        for name in at or {}:
            require_choice("column of the model's formulas", name, self.variables)
        return frame.assign(**at) if at else frame

    def unshown(self, frame: pd.DataFrame, at: Mapping[str, Any] | None) -> tuple[set[int], set[str]]:
        """The columns whose effects one person's trials cannot show, and the keys whose value they cannot at `at`."""
        columns: set[int] = set()
        keys: set[str] = set()
        scaled = self._scaled(frame)
        shift = (self._scaled(self._set(frame, at)) if at else scaled).mean(axis=0) - scaled.mean(axis=0)
        for key in dict.fromkeys(self.keys):
            own = np.flatnonzero([name == key and not between for name, between in zip(self.keys, self.between)])
            if len(own):
                _, sizes, directions = np.linalg.svd(
                    np.unique(scaled[:, own] - scaled[0, own], axis=0), full_matrices=False
                )
                shown = directions[sizes > 1e-9]
                hidden = np.eye(len(own)) - shown.T @ shown
                columns |= set(own[np.diag(hidden) > 1e-9].tolist())
                keys |= {key} if np.abs(hidden @ shift[own]).max() > 1e-7 else set()
        return columns, keys


def _is_categorical(name: str, formula: str, frame: pd.DataFrame) -> bool:
    return f"C({name})" in formula.replace("`", "") or not pd.api.types.is_numeric_dtype(frame[name])


def treatment_columns(formulas: tuple[tuple[str, str], ...], frame: pd.DataFrame) -> tuple[Conditions, np.ndarray]:
    """The formulas' columns as they come, neither centred nor scaled."""
    designs, keys, names, blocks = [], [], [], []
    for key, text in formulas:
        formula, variables = parse(text, frame)
        if not variables:
            continue
        for name in variables:
            categorical = _is_categorical(name, text, frame)
            if frame[name].nunique() == 1 or (categorical and frame[name].nunique() > _MOST_COLUMNS):
                raise BayesweightError(
                    f"Column {name!r} has {frame[name].nunique()} distinct values; a formula needs at "
                    f"least 2, and at most {_MOST_COLUMNS} categories."
                )
        matrix = evaluate(formula, frame, variables)
        values = matrix.to_numpy(float)
        if values.shape[1] > _MOST_COLUMNS or np.linalg.matrix_rank(values) < values.shape[1]:
            raise BayesweightError(
                f"The formula {text!r} has redundant columns, or more than {_MOST_COLUMNS}. Simplify it."
            )
        designs.append((matrix.model_spec, variables))
        names += list(matrix.columns[1:])
        keys += [key] * (values.shape[1] - 1)
        blocks.append(values[:, 1:])
    return Conditions(tuple(designs), tuple(keys), tuple(names)), np.hstack([np.empty((len(frame), 0)), *blocks])


def build_conditions(formulas: tuple[tuple[str, str], ...], frame: pd.DataFrame, most_knots: int) -> Conditions:
    plain, columns = treatment_columns(formulas, frame)
    if not plain.names:
        return plain
    varies = pd.DataFrame(columns).groupby(frame["subject"].to_numpy()).nunique().gt(1).any()
    divisors = np.where(np.isin(columns, (0, 1)).all(axis=0), 1.0, 2 * columns.std(axis=0))
    within = varies.to_numpy()
    correlations = block_diag(*(effect_correlations(design) for design, _ in plain.designs))
    mixing = np.linalg.cholesky(correlations * (within == within[:, None]))
    every = " ".join(text for _, text in formulas)
    knots = knots_for(frame, [name for name in plain.variables if not _is_categorical(name, every, frame)], most_knots)
    return replace(
        plain, knots=knots, between=tuple(~varies), centres=columns.mean(axis=0), divisors=divisors, mixing=mixing
    )
