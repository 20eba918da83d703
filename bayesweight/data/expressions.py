"""Arithmetic and comparisons on a table's columns. The text is parsed and walked, and never run."""

import ast
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesweight.errors import BayesweightError

_LONGEST = 300
_DEEPEST = 20
_TOKEN = re.compile(
    r"""'[^']*'|"[^"]*"|`([^`]+)`|(#\d+|#row\b)|((?<![\w.])[^\W\d]\w*(?:\.\w+)*)"""
    r"|(?<=[\d.])(?=and|or|else|for|i[fns]|not)"
)
_WORDS = ("and", "or", "abs")
_ARITHMETIC = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide}
_ORDER = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
_OPERATORS = (
    *_ARITHMETIC,
    *_ORDER,
    ast.Eq,
    ast.NotEq,
    ast.And,
    ast.Or,
    ast.USub,
    ast.UAdd,
    ast.Load,
)
ALLOWED = (
    "headers (in `backticks` if they hold spaces), numbers, 'text', + - * /, comparisons, and, "
    "or and abs()"
)


class Values(NamedTuple):
    """A number for each row, NaN where there is none; and a code by which text is compared."""

    numbers: Any
    codes: Any = None


@dataclass(frozen=True)
class Expression:
    tree: ast.expr
    names: dict[str, str]  # From each stand-in in the tree to the header as it was written.

    @property
    def compared(self) -> tuple[ast.expr, ast.expr] | None:
        """The two sides, if the whole is a test for equality."""
        if isinstance(self.tree, ast.Compare) and isinstance(self.tree.ops[0], ast.Eq | ast.NotEq):
            return self.tree.left, self.tree.comparators[0]
        return None

    def evaluate(self, column: Callable[[str], Values], code: Callable[[object], str]) -> Any:
        """NaN where a number is needed and there is none, and infinite after a division by zero."""

        def walk(node: Any) -> Values:
            if isinstance(node, ast.Constant):
                value: Any = node.value
                if not isinstance(value, str):
                    return Values(np.float64(value))
                return Values(np.nan, code(value))
            if isinstance(node, ast.Name):
                return column(self.names[node.id])
            operands = [walk(child) for child in _operands(node)]
            numbers = [operand.numbers for operand in operands]
            result = _applied(node, operands, numbers)
            return Values(
                np.where(np.any(np.isinf(np.broadcast_arrays(*numbers)), axis=0), np.inf, result)
            )

        with np.errstate(all="ignore"):
            return walk(self.tree).numbers


def _applied(node: Any, operands: list[Values], numbers: list[Any]) -> Any:
    unknown = np.any(np.isnan(np.broadcast_arrays(*numbers)), axis=0)
    if isinstance(node, ast.Call):
        return np.abs(numbers[0])
    if isinstance(node, ast.UnaryOp):
        return 0.0 - numbers[0] if isinstance(node.op, ast.USub) else numbers[0]
    if isinstance(node, ast.BinOp):
        by_zero = isinstance(node.op, ast.Div) & (numbers[1] == 0)
        return np.where(by_zero, np.inf, _ARITHMETIC[type(node.op)](*numbers))
    if isinstance(node, ast.BoolOp):
        return np.where(
            unknown,
            np.nan,
            (np.all if isinstance(node.op, ast.And) else np.any)(
                np.broadcast_arrays(*numbers), axis=0
            ),
        )

    left, right = (np.round(number, 12) for number in numbers)  # So that 0.1 + 0.2 == 0.3.
    if type(node.ops[0]) in _ORDER:
        return np.where(unknown, np.nan, _ORDER[type(node.ops[0])](left, right))
    first, second = (operand.codes for operand in operands)
    same_text = np.nan if first is None or second is None else np.asarray(first == second)
    equal = np.where(unknown, same_text, left == right)
    return equal if isinstance(node.ops[0], ast.Eq) else 1 - equal


def _operands(node: ast.AST) -> list[ast.expr]:
    if isinstance(node, ast.Call):
        return list(node.args)
    return [c for c in ast.iter_child_nodes(node) if isinstance(c, ast.expr)]


def _is_allowed(node: ast.AST, depth: int) -> bool:
    if depth > _DEEPEST:
        raise RecursionError
    if isinstance(node, ast.Constant):
        return type(node.value) in (int, float, str)
    if isinstance(node, ast.Call):
        plain = getattr(node.func, "id", "") == "abs" and len(node.args) == 1 and not node.keywords
        return plain and _is_allowed(node.args[0], depth + 1)
    if isinstance(node, ast.Name):
        return node.id != "abs"
    if isinstance(node, ast.Compare) and len(node.ops) > 1:
        return False
    inner = isinstance(node, ast.BinOp | ast.UnaryOp | ast.BoolOp | ast.Compare)
    return isinstance(node, _OPERATORS) or (
        inner and all(_is_allowed(c, depth + 1) for c in ast.iter_child_nodes(node))
    )


def parse(text: str) -> Expression | None:
    """None if it is not an expression of the allowed kind."""
    names: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        name = match[1] or match[2] or match[3]
        if not name or match[3] in _WORDS:
            # Python would warn of a backslash in quotes, or of a word that runs on from a number.
            return match[0].replace("\\", "\\\\") or " "
        names[f"_{len(names)}"] = name
        return f" _{len(names) - 1} "

    try:
        if len(text) > _LONGEST:
            raise RecursionError
        marked = _TOKEN.sub(stand_in, text).strip()
        # Python would take the rest for a comment.
        if "#" in re.sub(r"""'[^']*'|"[^"]*\"""", "", marked):
            return None
        tree = ast.parse(marked, mode="eval").body
        known = all(
            node.id in (*names, "abs") for node in ast.walk(tree) if isinstance(node, ast.Name)
        )
        return Expression(tree, names) if _is_allowed(tree, 0) and known else None
    except (SyntaxError, ValueError):
        return None
    except (RecursionError, MemoryError):
        raise BayesweightError(
            f"The expression {text[:40]!r}... is too long or too deep: the limits are {_LONGEST} "
            f"characters and {_DEEPEST} levels."
        ) from None
