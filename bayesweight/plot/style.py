"""Colours, axes and labels that all figures share.

They follow the user's matplotlib settings, and change none.
"""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.ticker import FixedLocator, LogLocator, NullFormatter, NullLocator

from bayesweight.errors import BayesweightError

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
EARLY_TO_LATE = ("#56B4E9", "#0072B2", "#D55E00")
FAINT = "#999999"  # It shows on light and dark alike.
STYLES = ("-", "-.")  # For gains and losses.
P_LABEL = "Probability p"
_CAPTION = "caption"


def _is_set(key: Any) -> bool:
    return bool(matplotlib.rcParams[key] != matplotlib.rcParamsDefault[key])


def palette() -> tuple[Any, ...]:
    """The user's cycle of colours, if they have set one."""
    cycle = (
        matplotlib.rcParams["axes.prop_cycle"].by_key().get("color")
        if _is_set("axes.prop_cycle")
        else None
    )
    return tuple(cycle or COLOURS) * 3  # So that even a cycle of one has a third.


def ink() -> Any:
    return matplotlib.rcParams["text.color"]


def width(share: float) -> float:
    """Of a line, as a share of the usual one's."""
    return float(share * matplotlib.rcParams["lines.linewidth"])


def marker_size(share: float) -> float:
    return float(share * matplotlib.rcParams["lines.markersize"])


def _font(key: Any, otherwise: str) -> Any:
    return matplotlib.rcParams[key] if _is_set(key) else otherwise


def literal(text: object) -> str:
    """Users' text, kept from being read as mathematics, or (with a leading underscore) as hidden."""
    escaped = str(text).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def axes_row(given: Any, count: int) -> np.ndarray:
    if given is None:
        import matplotlib.pyplot as plt

        size = None if _is_set("figure.figsize") else (5.0 if count == 1 else 4.0 * count, 3.6)
        given = plt.subplots(1, count, figsize=size, layout="constrained")[1]
        for ax in np.ravel(given):
            ax.spines[["top", "right"]].set_visible(False)
    row = np.ravel(np.array(given, dtype=object))
    if len(row) != count or not all(isinstance(ax, Axes) for ax in row):
        raise BayesweightError(f"This figure needs {count} matplotlib axes.")
    return row


def one_axes(given: Axes | None) -> Axes:
    return axes_row(given, 1)[0]


def next_colour(ax: Axes) -> Any:
    """The first colour that no line on the axes has, so that several fits can share them."""
    used = [line.get_color() for line in ax.lines]
    return min(palette(), key=used.count)


def band(ax: Axes, x: Any, middle: Any, lower: Any, upper: Any, colour: str, label: str) -> None:
    """Its edges are drawn, so that two bands can be followed where they overlap."""
    ax.fill_between(
        x,
        lower,
        upper,
        facecolor=to_rgba(colour, 0.15),
        edgecolor=to_rgba(colour, 0.6),
        linewidth=width(0.3),
    )
    ax.plot(x, middle, color=colour, label=literal(label))


def logarithmic(ax: Axes) -> None:
    """A band may run off the bottom, but no curve does."""
    ax.set_yscale("log", nonpositive="mask")
    ax.autoscale(axis="y")
    low, high = ax.get_ylim()
    lowest_curve = min(np.fmin.reduce(np.asarray(line.get_ydata())) for line in ax.lines)
    bottom = max(low, min(high / 300, lowest_curve / 1.2))
    # Later curves on these axes still rescale them.
    ax.set_ylim(bottom=bottom, auto=None)
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * bottom else (1,)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())


def as_density(ax: Axes) -> None:
    """Linear up to a flat density and logarithmic above, so that no peak flattens the rest."""
    ax.set_yscale("asinh", linear_width=0.5)
    ax.yaxis.set_major_locator(FixedLocator([0, 0.25, 0.5, 1, 2, 5, 10, 20, 50, 100, 200]))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter("{x:g}")
    ax.autoscale(axis="y")
    ax.set_ylim(bottom=0, auto=None)


def finish(
    ax: Axes, xlabel: str, ylabel: str, title: str, simulated: bool, caption: str = ""
) -> Axes:
    """The title says what is shown. The caption, under the axis, says how."""
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    ax.set_title(
        literal(title + ("\nSimulated data" if simulated else "")).strip(),
        fontsize=_font("axes.titlesize", "medium"),
    )
    for earlier in ax.texts:
        if earlier.get_gid() == _CAPTION:
            earlier.remove()

    if caption:
        place: dict[str, Any] = {
            "xycoords": ax.xaxis.label,
            "textcoords": "offset points",
            "ha": "center",
            "va": "top",
        }
        ax.annotate(
            literal(caption),
            (0.5, 0),
            (0, -3),
            fontsize="x-small",
            alpha=0.75,
            gid=_CAPTION,
            **place,
        )

    handles, labels = ax.get_legend_handles_labels()
    once = dict(zip(labels, handles))
    if once:
        ax.legend(
            list(once.values()),
            list(once),
            fontsize=_font("legend.fontsize", "small"),
            frameon=False,
        )
    return ax
