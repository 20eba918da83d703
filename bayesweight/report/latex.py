"""A table of text as LaTeX. It needs the booktabs package."""

import pandas as pd

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\\": r"\textbackslash{}"}
    | {
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
    }
    | {"Δ": r"$\Delta$", "±": r"$\pm$", "\n": " ", "\r": " "}
)


def _escaped(cell: object) -> str:
    """pandas's own escapes leave out brackets and stars, which LaTeX reads as part of the line break before them."""
    return str(cell).translate(_ESCAPES)


def as_latex(table: pd.DataFrame, corner: str) -> str:
    style = table.rename_axis(corner).reset_index().style.hide(axis="index")
    style = style.format(_escaped).format_index(_escaped, axis="columns")
    return str(style.to_latex(column_format="l" + "r" * table.shape[1], hrules=True))
