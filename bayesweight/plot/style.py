"""Colours, axes and labels that all figures share. No global matplotlib setting is touched."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from bayesweight.errors import BayesweightError

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
EARLY_TO_LATE = ("#56B4E9", "#0072B2", "#D55E00")
INK, FAINT = "#222222", "#999999"
P_LABEL = "Probability p"
_CAPTION, _GREY = "caption", "#555555"


def literal(text: object) -> str:
    """Users' text, kept from being read as mathematics, or (with a leading underscore) as hidden."""
    escaped = str(text).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def axes_row(given: Any, count: int) -> np.ndarray:
    if given is None:
        import matplotlib.pyplot as plt

        given = plt.subplots(1, count, figsize=(5.0 if count == 1 else 4.0 * count, 3.6), layout="constrained")[1]
    row = np.ravel(np.array(given, dtype=object))
    if len(row) != count or not all(isinstance(ax, Axes) for ax in row):
        raise BayesweightError(f"This figure needs {count} matplotlib axes.")
    for ax in row:
        ax.spines[["top", "right"]].set_visible(False)
    return row


def one_axes(given: Axes | None) -> Axes:
    return axes_row(given, 1)[0]


def next_colour(ax: Axes) -> str:
    """The first colour that no line on the axes has, so that several fits can share them."""
    used = [line.get_color() for line in ax.lines]
    return min(COLOURS, key=used.count)


def band(ax: Axes, x: Any, middle: Any, lower: Any, upper: Any, colour: str, label: str) -> None:
    ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, middle, color=colour, linewidth=1.8, label=literal(label))


def logarithmic(ax: Axes) -> None:
    ax.set_yscale("log", nonpositive="mask")
    low, high = ax.get_ylim()
    ax.set_ylim(bottom=max(low, high / 300), auto=None)  # Later curves on these axes still rescale them.
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())


def finish(ax: Axes, xlabel: str, ylabel: str, title: str, simulated: bool, caption: str = "") -> Axes:
    """The title says what is shown. The caption, under the axis, says how."""
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    ax.set_title(literal(title + ("\nSimulated data" if simulated else "")).strip(), fontsize=10)
    for earlier in [text for text in ax.texts if text.get_gid() == _CAPTION]:
        earlier.remove()
    if caption:
        place: dict[str, Any] = {"xycoords": ax.xaxis.label, "textcoords": "offset points", "ha": "center", "va": "top"}
        ax.annotate(literal(caption), (0.5, 0), (0, -3), fontsize=7.5, color=_GREY, gid=_CAPTION, **place)
    handles, labels = ax.get_legend_handles_labels()
    if once := dict(zip(labels, handles)):
        ax.legend(list(once.values()), list(once), fontsize=8, frameon=False)
    return ax
