"""Formulas turned into centred design columns. A formula names columns and cannot run Python."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError, first_few, require_choice

_CALL = re.compile(r"(?:C|log|sqrt)\((?:(\w+)|`([\w .#%/-]+)`)\)")
_MOST_COLUMNS = 40


def _parse(text: object, frame: pd.DataFrame) -> tuple[Any, list[str]]:
    """Parse without evaluating, and refuse every factor that is not a column or an allowed call on one."""
    from formulaic import Formula, SimpleFormula

    refusal = (
        f"Cannot use the formula {text!r}. Write '~ ' and then column names joined by +, : or *, "
        "each bare, in `backticks`, or inside C(), log() or sqrt(). The intercept stays."
    )
    if not isinstance(text, str) or len(text) > 300 or re.search(r"\*\*|\^", text) or text.count("*") > 5:
        raise BayesweightError(refusal)
    try:
        formula = Formula(text)
    except Exception:  # The parser raises Python's own syntax errors as well as formulaic's.
        raise BayesweightError(refusal) from None
    if not isinstance(formula, SimpleFormula) or "1" not in map(str, formula):
        raise BayesweightError(refusal)
    columns = []
    for factor in (factor for term in formula if str(term) != "1" for factor in term.factors):
        call = _CALL.fullmatch(factor.expr)
        if factor.eval_method.value == "lookup":
            columns.append(factor.expr)
        elif call:
            columns.append(call[1] or call[2])
        else:
            raise BayesweightError(refusal)
        require_choice(f"column in the formula {text!r}:", columns[-1], list(frame))
    return formula, list(dict.fromkeys(columns))


def _evaluate(formula: Any, frame: pd.DataFrame, variables: list[str]) -> Any:
    from formulaic.errors import DataMismatchWarning, FormulaicError

    for name in variables:
        if name not in frame:
            raise BayesweightError(f"The model's formulas need the column {name!r}.")
        if missing := frame[name].isna().sum():
            raise BayesweightError(f"Column {name!r} is in a formula, but is blank in {missing} trials.")
    used = frame[variables].reset_index(drop=True)
    used = used.astype({name: object for name in used.select_dtypes(exclude=["number", "bool"])})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            matrix = formula.get_model_matrix(used, context={})
        except (DataMismatchWarning, FormulaicError) as error:
            reason = "values that the fitted trials do not have" if isinstance(error, Warning) else error
            raise BayesweightError(f"Cannot use the column {first_few(variables)}: {reason}.") from None
    if len(matrix) < len(frame) or not np.isfinite(matrix.to_numpy(float)).all():
        raise BayesweightError(f"A formula is not finite on some values of {first_few(variables)}.")
    return matrix


@dataclass(frozen=True, eq=False)
class Conditions:
    """The design columns of all formulas, side by side.

    Columns are centred on the study, so base parameters describe its average trial. One that is not
    0/1 is divided by twice its sd, which gives its effect the same prior as a two-level factor's.
    """

    designs: tuple[tuple[Any, list[str]], ...] = ()
    keys: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    between: tuple[bool, ...] = ()
    centres: Any = 0.0
    divisors: Any = 1.0

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for _, variables in self.designs for name in variables))

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        parts = [_evaluate(design, frame, variables).to_numpy(float)[:, 1:] for design, variables in self.designs]
        return (np.hstack([np.empty((len(frame), 0)), *parts]) - self.centres) / self.divisors

    def average(self, frame: pd.DataFrame, at: Mapping[str, Any] | None = None) -> np.ndarray:
        """The mean design row of some trials, had they all been run with the values `at`."""
        for name in at or {}:
            require_choice("column of the model's formulas", name, self.variables)
        return self.matrix(frame.assign(**at) if at else frame).mean(axis=0)


def treatment_columns(formulas: tuple[tuple[str, str], ...], frame: pd.DataFrame) -> tuple[Conditions, np.ndarray]:
    """The formulas' columns as they come, neither centred nor scaled."""
    designs, keys, names, blocks = [], [], [], []
    for key, text in formulas:
        formula, variables = _parse(text, frame)
        if not variables:
            continue
        for name in variables:
            categorical = f"C({name})" in text.replace("`", "") or not pd.api.types.is_numeric_dtype(frame[name])
            if frame[name].nunique() == 1 or (categorical and frame[name].nunique() > _MOST_COLUMNS):
                raise BayesweightError(
                    f"Column {name!r} has {frame[name].nunique()} distinct values; a formula needs at "
                    f"least 2, and at most {_MOST_COLUMNS} categories."
                )
        matrix = _evaluate(formula, frame, variables)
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


def build_conditions(formulas: tuple[tuple[str, str], ...], frame: pd.DataFrame) -> Conditions:
    plain, columns = treatment_columns(formulas, frame)
    if not plain.names:
        return plain
    varies = pd.DataFrame(columns).groupby(frame["subject"].to_numpy()).nunique().gt(1).any()
    divisors = np.where(np.isin(columns, (0, 1)).all(axis=0), 1.0, 2 * columns.std(axis=0))
    return replace(plain, between=tuple(~varies), centres=columns.mean(axis=0), divisors=divisors)
