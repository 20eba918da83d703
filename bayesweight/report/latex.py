"""A table of text as LaTeX. It needs the booktabs package."""

import pandas as pd

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\\": r"\textbackslash{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"}
    | {"Δ": r"$\Delta$", "±": r"$\pm$", "\n": " ", "\r": " "}
)


def _line(cells: list[object]) -> str:
    return " & ".join(str(cell).translate(_ESCAPES) for cell in cells) + r" \\"


def as_latex(table: pd.DataFrame, corner: str) -> str:
    rows = [_line([name, *row]) for name, row in table.iterrows()]
    opening = [rf"\begin{{tabular}}{{l{'r' * table.shape[1]}}}", r"\toprule", _line([corner, *table]), r"\midrule"]
    return "\n".join([*opening, *rows, r"\bottomrule", r"\end{tabular}", ""])
