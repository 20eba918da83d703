"""How people differ: reliabilities and correlations, with their intervals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesweight.arguments import checked
from bayesweight.plot.style import (
    FAINT,
    finish,
    literal,
    next_colour,
    one_axes,
    width,
)
from bayesweight.results.fits import Fit

_CAPTION = "Posterior medians, with 90% intervals"


def _intervals(
    table: pd.DataFrame, names: list[str], color: Any, label: str | None, ax: Axes | None
) -> Axes:
    ax = one_axes(ax)
    (middle, lower, upper) = table.to_numpy().T
    places = np.arange(len(table)) + 0.15 * len(ax.containers)  # Several fits can share the axes.
    whiskers = [middle - lower, upper - middle]
    ax.errorbar(
        middle,
        places,
        xerr=whiskers,
        fmt="o",
        color=color or next_colour(ax),
        label=label and literal(label),
    )
    ax.set_yticks(np.arange(len(table)), list(map(literal, names)))
    ax.set_ylim(len(table) - 0.5, -0.5)
    return ax


@checked
def reliability(
    fit: Fit, *, color: Any = None, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the share of each parameter's variance that is the person's, and not the visit's.

    Parameters
    ----------
    fit : Fit
        Of a model with ``visits=``.
    color, label, ax
        As in `resources`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = fit.reliability()
    ax = _intervals(table, list(table.index), color, label, ax)
    ax.set_xlim(0, 1)
    return finish(
        ax,
        "Reliability",
        "",
        "What lasts from one visit to the next",
        fit.trials.simulated,
        _CAPTION,
    )


@checked
def correlations(
    fit: Fit, *, color: Any = None, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the correlations between people of each pair of parameters and traits.

    Parameters
    ----------
    fit : Fit
        Of a model with ``correlated=``.
    color, label, ax
        As in `resources`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = fit.correlations()
    ax = _intervals(table, [" with ".join(pair) for pair in table.index], color, label, ax)
    ax.axvline(0, linestyle=":", color=FAINT, linewidth=width(0.7))
    ax.set_xlim(-1, 1)
    return finish(
        ax, "Correlation", "", "What goes with what, between people", fit.trials.simulated, _CAPTION
    )
