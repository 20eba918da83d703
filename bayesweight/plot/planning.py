"""Power against the number of people."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesweight.arguments import checked
from bayesweight.errors import BayesweightError
from bayesweight.plot.style import (
    FAINT,
    finish,
    literal,
    next_colour,
    one_axes,
    width,
)


@checked
def power(
    table: pd.DataFrame, *, color: Any = None, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the share of simulated studies that show a contrast, against their number of people.

    Parameters
    ----------
    table : pandas.DataFrame
        The output of `bayesweight.power`.
    color, label, ax
        As in `resources`.

    Returns
    -------
    matplotlib.axes.Axes
        The dotted line is at 80%.
    """
    if "power_upper" not in table:
        raise BayesweightError("Plot the table that bw.power returns.")
    ax = one_axes(ax)
    table = table.sort_index()
    whiskers = [table["power"] - table["power_lower"], table["power_upper"] - table["power"]]
    style = {"color": color or next_colour(ax), "label": label and literal(label)}
    ax.errorbar(
        table.index, table["power"], [whisker.abs() for whisker in whiskers], fmt="o-", **style
    )
    ax.axhline(0.8, linestyle=":", color=FAINT, linewidth=width(0.7))
    ax.set_ylim(0, 1.02)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    title = f"Power to show a difference in {table.attrs.get('quantity', 'the quantity')}"
    return finish(ax, "People", "Power", title, True, "Whiskers: 95% Monte Carlo intervals")
