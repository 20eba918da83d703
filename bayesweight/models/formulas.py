"""Formulas, parsed into design columns and checked.

A formula names columns and cannot run Python.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayesweight.data.levels import as_numbers, level_codes
from bayesweight.errors import BayesweightError, first_few, require_choice

# Formulas, parsed into terms that give design columns. A formula names columns and cannot run
# Python.

MOST_COLUMNS = 40
_CALL = re.compile(r"(C|log|sqrt|square)\((?:(\w+)|`([\w .#%/-]+)`)\)")
_NAMED = re.compile(r"\w+\((?:\w+|`[^`]+`)\)|`[^`]+`|[^\W\d][\w.]*")
_FUNCTIONS = {"log": np.log, "sqrt": np.sqrt, "square": np.square}

# From where each covariate is measured, by its name in the formula. One that is not listed is
# measured from 0.
Origins: TypeAlias = Mapping[str, float]


class Factor(NamedTuple):
    """One column of the trials, as a term of a formula uses it."""

    name: str
    column: str
    function: str = ""
    levels: tuple[Any, ...] = ()  # Empty for a covariate.
    reduced: bool = False  # Whether the first level is the reference, and has no design column.
    # For people who lack this trait: the mean of the others' numbers or codes.
    average: tuple[float, ...] = ()

    @property
    def width(self) -> int:
        return len(self.levels) - self.reduced if self.levels else 1

    def values(self, frame: pd.DataFrame, origins: Origins) -> np.ndarray:
        """(row, design column)."""
        column = _filled(frame, self.column, bool(self.average))
        known = column.notna().to_numpy()
        coded = np.resize(self.average or 0.0, (len(frame), len(self.levels) or 1))
        if self.levels:
            coded[known] = np.eye(len(self.levels))[level_codes(column[known], self.levels)]
            return coded[:, int(self.reduced) :]
        numbers = np.where(known, as_numbers(column), coded[:, 0])
        numbers = numbers - (origins.get(self.column, 0.0) if self.function == "square" else 0.0)
        with np.errstate(all="ignore"):
            values = _FUNCTIONS[self.function](numbers) if self.function else numbers
        if not np.isfinite(values).all():
            raise BayesweightError(
                f"A formula is not finite on some values of {self.column}: it takes {self.name}."
            )
        return np.asarray(values[:, None] - origins.get(self.name, 0.0))


Term: TypeAlias = tuple[Factor, ...]


def products(factors: Iterable[np.ndarray]) -> np.ndarray:
    """Every product of a column from each.

    The first one's columns change fastest, as in formulaic's names.
    """
    return reduce(
        lambda fast, slow: (slow[:, :, None] * fast[:, None]).reshape(len(fast), -1), factors
    )


def design_columns(terms: Sequence[Term], frame: pd.DataFrame, origins: Origins) -> np.ndarray:
    columns = []
    for term in terms:
        columns.append(products(factor.values(frame, origins) for factor in term))
    return np.hstack([np.empty((len(frame), 0)), *columns])


def describes_people(frame: pd.DataFrame, name: str) -> bool:
    """Whether each person has one value throughout, or none."""
    return bool(frame.groupby("subject")[name].nunique(dropna=False).max() == 1)


def _filled(frame: pd.DataFrame, name: str, may_lack: bool) -> pd.Series:
    if name not in frame:
        raise BayesweightError(f"The model's formulas need the column {name!r}.")
    missing = frame[name].isna().sum()
    if missing and not may_lack:
        raise BayesweightError(
            f"Column {name!r} is in a formula, but is blank in {missing} trials."
        )
    return frame[name]


def _with_average(factor: Factor, frame: pd.DataFrame) -> Factor:
    if not frame[factor.column].isna().any():
        return factor
    people = frame.dropna(subset=factor.column).drop_duplicates("subject")
    return factor._replace(
        average=tuple(factor._replace(function="", reduced=False).values(people, {}).mean(axis=0))
    )


def _parsed(text: object) -> tuple[Any, dict[str, Factor]]:
    """Parse without evaluating, and refuse every factor that is not a column or an allowed call on
    one.
    """
    from formulaic import Formula, SimpleFormula

    refusal = BayesweightError(
        f"Cannot use the formula {text!r}. Write '~ ' and then column names joined by +, : or *, "
        "each bare, in `backticks`, or inside C(), log(), sqrt() or square(). The intercept stays."
    )
    if (
        not isinstance(text, str)
        or len(text) > 300
        or re.search(r"\*\*|\^", text)
        or text.count("*") > 5
    ):
        raise refusal

    try:
        formula = Formula(text)
    except Exception:  # The parser raises Python's own syntax errors as well as formulaic's.
        raise refusal from None

    if not isinstance(formula, SimpleFormula) or "1" not in map(str, formula):
        raise refusal

    factors = {}
    terms = [term for term in formula if str(term) != "1"]
    for factor in chain.from_iterable(term.factors for term in terms):
        call = _CALL.fullmatch(factor.expr)
        if factor.eval_method.value == "lookup":
            factors[factor.expr] = Factor(factor.expr, factor.expr)
        elif call:
            factors[factor.expr] = Factor(factor.expr, call[2] or call[3], call[1])
        else:
            raise refusal
    return formula, factors


def _stand_in(factor: Factor, frame: pd.DataFrame) -> pd.Series:
    """The distinct values of a factor's column, once they are known to suit it."""
    column = (
        _filled(frame, factor.column, describes_people(frame, factor.column))
        .dropna()
        .infer_objects()
    )
    categorical = factor.function == "C" or not (
        factor.function or pd.api.types.is_numeric_dtype(column)
    )
    values = column.drop_duplicates().reset_index(drop=True)
    if len(values) < 2 or (categorical and len(values) > MOST_COLUMNS):
        raise BayesweightError(
            f"Column {factor.column!r} has {len(values)} distinct values; a formula needs at "
            f"least 2, and at most {MOST_COLUMNS} categories."
        )
    if not categorical:
        factor.values(column.to_frame(), {})
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories()
    return values if pd.api.types.is_numeric_dtype(values) else values.astype(object)


def terms_of(text: object, frame: pd.DataFrame) -> tuple[list[Term], list[str]]:
    """A formula's terms without the intercept, and the name of each design column.

    Formulaic decides which factors drop their reference level, and names the columns. Their values
    are worked out by `design_columns`, so that new trials are matched to the fitted levels whatever
    their type.
    """
    formula, factors = _parsed(text)
    for factor in factors.values():
        require_choice(f"column in the formula {text!r}:", factor.column, list(frame))
    if not factors:
        return [], []

    distinct = {factor.column: _stand_in(factor, frame) for factor in factors.values()}
    rows = np.arange(MOST_COLUMNS)
    sample = pd.DataFrame(
        {
            name: values.iloc[rows % len(values)].reset_index(drop=True)
            for name, values in distinct.items()
        }
    )
    unused = dict.fromkeys(_FUNCTIONS, lambda column: np.ones(len(column)))
    design = formula.get_model_matrix(sample, context=unused).model_spec

    def coded(scoped: Any) -> Factor:
        factor = factors[scoped.factor.expr]
        state = design.encoder_state.get(scoped.factor.expr, (None, {}))[1]
        levels = np.array(
            state.get("categories", ()),
            "float32" if sample[factor.column].dtype == "float32" else object,
        )
        return _with_average(
            factor._replace(levels=tuple(levels), reduced=bool(len(levels) and scoped.reduced)),
            frame,
        )

    scoped_terms = (
        scoped for term in design.structure for scoped in term.scoped_terms if scoped.factors
    )
    return [tuple(map(coded, scoped.factors)) for scoped in scoped_terms], list(
        design.column_names[1:]
    )


def times_itself(text: str) -> list[str]:
    """What a formula multiplies by itself. By the usual rule of formulas that changes nothing."""
    from formulaic import Formula

    written: list[str] = []

    def alias(match: re.Match[str]) -> str:
        written.append(match[0].strip("`"))
        return f"x{len(written) - 1}"

    apart: Any = Formula(_NAMED.sub(alias, text))
    terms = []
    for term in apart:
        if str(term) != "1":
            terms.append([written[int(factor.expr[1:])] for factor in term.factors])

    squared = []
    for names in terms:
        for name in names:
            if names.count(name) > 1:
                squared.append(name)
    return list(dict.fromkeys(squared))


# Formula columns that would not mean what their user thinks.

_FEW_SUBJECTS = 0.25
_FEW_TRIALS = 0.05


def _odd_trials(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """For each subject in whom the column varies: their trials, and how many of them lack their
    commonest value.
    """
    counts = (
        frame.groupby(["subject", name], observed=True, sort=False)
        .size()
        .groupby("subject", sort=False)
    )
    table = pd.DataFrame({"trials": counts.sum(), "odd": counts.sum() - counts.max()})
    return table[table["odd"] > 0]


def require_sound(variables: list[str], frame: pd.DataFrame, answer_column: str) -> None:
    if answer_column in variables:
        raise BayesweightError(
            f"A formula cannot use {answer_column!r}: it is the answer that the model explains."
        )
    subjects = frame["subject"].nunique()
    for name in variables:
        if not (name != "subject" and subjects > 1):
            continue
        odd = _odd_trials(frame, name)
        rare = (
            len(odd) <= max(1, _FEW_SUBJECTS * subjects)
            and (odd["odd"] <= 1 + _FEW_TRIALS * odd["trials"]).all()
        )
        if len(odd) and rare:
            who = first_few(f"{label} ({count})" for label, count in odd["odd"].items())
            raise BayesweightError(
                f"Column {name!r} is constant within each subject, but for a few trials of: "
                f"{who}. That would make it a within-subject effect. Correct those trials, or "
                "leave them out."
            )


def formula_doubts(variables: list[str], frame: pd.DataFrame) -> list[str]:
    subjects = frame["subject"].nunique()
    varying = {name: _odd_trials(frame, name).index for name in variables if name != "subject"}
    return [
        f"Column {name!r} varies within only {len(who)} of {subjects} subjects "
        f"({first_few(who)}), yet that makes it a within-subject effect. If it describes people, "
        "correct their trials."
        for name, who in varying.items()
        if 0 < len(who) < subjects / 2
    ]


def unsquared(formulas: Iterable[tuple[str, str]], frame: pd.DataFrame) -> list[str]:
    messages = []
    for _, text in formulas:
        for name in times_itself(text):
            if not _has_square(name, frame):
                continue
            opening = f"In the formula {text!r}, {name}:{name} is {name} itself"
            quoted = name if name.isidentifier() else f"`{name}`"
            if name in frame:
                messages.append(
                    f"{opening}, so no square is fitted. For one, write square({quoted})."
                )
            else:
                messages.append(f"{opening}. For a square, use square() on a column.")
    return messages


def _has_square(name: str, frame: pd.DataFrame) -> bool:
    """A factor or an indicator is its own square."""
    if name not in frame:
        return not name.startswith("C(")
    return pd.api.types.is_numeric_dtype(frame[name]) and frame[name].nunique() > 2


def lacking_traits(variables: Iterable[str], frame: pd.DataFrame, treatment: str) -> list[str]:
    lacking = {name: frame["subject"][frame[name].isna()].unique() for name in variables}
    return [
        f"Column {name!r} is blank for {len(who)} of {frame['subject'].nunique()} subjects "
        f"({first_few(who)}). They stay in the fit, {treatment}."
        for name, who in lacking.items()
        if len(who)
    ]
