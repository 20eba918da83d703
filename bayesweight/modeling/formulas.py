"""Formulas, parsed and evaluated. A formula names columns and cannot run Python."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayesweight.errors import BayesweightError, first_few, require_choice

_CALL = re.compile(r"(?:C|log|sqrt)\((?:(\w+)|`([\w .#%/-]+)`)\)")


def parse(text: object, frame: pd.DataFrame) -> tuple[Any, list[str]]:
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


def evaluate(formula: Any, frame: pd.DataFrame, variables: list[str]) -> Any:
    from formulaic.errors import DataMismatchWarning, FormulaicError

    for name in variables:
        if name not in frame:
            raise BayesweightError(f"The model's formulas need the column {name!r}.")
        if missing := frame[name].isna().sum():
            raise BayesweightError(f"Column {name!r} is in a formula, but is blank in {missing} trials.")
    used = frame[variables].reset_index(drop=True)
    used = used.astype({name: object for name in used.select_dtypes(exclude=["number", "bool", "category"])})
    used = used.assign(**{name: used[name].cat.remove_unused_categories() for name in used.select_dtypes("category")})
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


def effect_correlations(design: Any) -> np.ndarray:
    """The prior correlation between the effects of a formula's columns.

    Effects are differences from a reference level. If the levels are exchangeable, any two such differences
    correlate 1/2, and the difference between any two levels has the same variance.
    """
    parts = []
    for scoped in (scoped for term in design.structure for scoped in term.scoped_terms if scoped.factors):
        product: np.ndarray = np.ones((1, 1))
        for factor in scoped.factors:  # The first factor's levels change fastest.
            levels = len(design.encoder_state.get(factor.factor.expr, (None, {}))[1].get("categories", [None]))
            product = np.kron((np.eye(levels - 1) + 1) / 2 if factor.reduced else np.eye(levels), product)
        parts.append(product)
    return np.asarray(block_diag(*parts))
