"""Differences between models, conditions and people, and the power to show them."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesweight.arguments import checked
from bayesweight.errors import BayesweightError, require_choice
from bayesweight.evaluation.comparison import compare
from bayesweight.evaluation.mixture import Types
from bayesweight.plot.style import (
    FAINT,
    P_LABEL,
    STYLES,
    band,
    finish,
    ink,
    literal,
    next_colour,
    one_axes,
    palette,
    width,
)
from bayesweight.results.fits import Fit

_CRITERIA = {
    "aicc": "AICc",
    "waic": "WAIC",
    "elpd_loo": "LOO elpd",
    "nll": "Held-out NLL",
    "evidence": "Log evidence",
}


@checked
def comparison(
    table: pd.DataFrame | Mapping[str, Fit] | Sequence[Fit],
    *,
    criterion: str | None = None,
    color: Any = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot how far each model lies behind the best.

    Parameters
    ----------
    table : pandas.DataFrame, or dict or list of Fit
        The output of `compare` or `cross_validate`, or fits to compare.
    criterion : {"aicc", "waic", "elpd_loo", "nll", "evidence"}, optional
        By default, the one that ranked the table.
    color, label, ax
        As in `resources`.

    Returns
    -------
    matplotlib.axes.Axes
        Whiskers are one standard error, or the 95% bootstrap interval of a held-out NLL.
    """
    table = table if isinstance(table, pd.DataFrame) else compare(table)
    available = [name for name in _CRITERIA if f"delta_{name}" in table]
    criterion = criterion or table.attrs.get("ranked_by") or next(iter(available), "")
    require_choice("criterion", criterion, available)
    table = table.sort_values(f"delta_{criterion}")
    behind = table[f"delta_{criterion}"]
    if criterion == "nll":
        whiskers = np.abs([behind - table["lower"], table["upper"] - behind])
        meaning = "95% bootstrap interval"
    else:
        whiskers = np.array([table[f"delta_{criterion}_se"]] * 2)
        meaning = "±1 standard error"

    ax = one_axes(ax)
    places = np.arange(len(table))
    ax.barh(
        places,
        behind.fillna(0),
        xerr=np.nan_to_num(whiskers),
        color=color or palette()[0],
        label=label and literal(label),
        ecolor=ink(),
        height=0.6,
    )
    for place, value, reach in zip(
        places, behind, np.nan_to_num(behind + np.nan_to_num(whiskers[1]))
    ):
        text = (
            "undefined"
            if np.isnan(value)
            else f"{value:,.{int(value < 100)}f}"
            if value
            else "best"
        )
        ax.annotate(
            text,
            (reach, float(place)),
            (4, 0),
            textcoords="offset points",
            va="center",
            fontsize="small",
        )

    ax.set_yticks(places, [literal(fill(str(name), 24)) for name in table.index], fontsize="small")
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.margins(x=0.18)
    return finish(
        ax,
        f"{_CRITERIA[criterion]} behind the best",
        "Model",
        "Which model is best",
        bool(table.attrs.get("simulated")),
        f"Whiskers: {meaning}",
    )


@checked
def contrast(
    difference: xr.Dataset,
    *,
    domain: str | None = None,
    color: Any = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a difference between two conditions.

    A scalar's is a point with its interval. A curve's has its pointwise band and, dashed, its
    simultaneous band.

    Parameters
    ----------
    difference : xarray.Dataset
        The output of `Fit.contrast`. That of a curve must be for the group or for one subject.
    domain, color, label, ax
        As in `resources`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if domain is not None:
        require_choice("domain", domain, np.ravel(difference.coords.get("domain", [])).tolist())
        difference = difference.sel(domain=[domain])
    if "p" not in difference.dims:
        return _scalar_contrast(difference, color, label, ax)
    if difference.sizes.get("subject", 1) > 1:
        raise BayesweightError(
            "Plot a curve's contrast for the group, or for one .sel(subject=...)."
        )

    ax = one_axes(ax)
    about = difference.attrs
    ax.axhline(0, linestyle=":", color=FAINT, linewidth=width(0.7))
    for domain, style in zip(
        difference["domain"].to_numpy() if "domain" in difference.dims else [None], STYLES
    ):
        part = (difference.sel(domain=domain) if domain else difference).squeeze()
        colour = color or next_colour(ax)
        name = (label or f"{about['interval']:.0%} pointwise") + (f", {domain}" if domain else "")
        band(ax, part["p"], part["difference"], part["lower"], part["upper"], colour, name)
        ax.lines[-1].set_linestyle(style)
        for side in ("lower", "upper"):
            ax.plot(
                part["p"],
                part[f"simultaneous_{side}"],
                "--",
                color=colour,
                linewidth=width(0.5),
                label="Simultaneous",
            )

    return finish(
        ax,
        P_LABEL,
        f"Difference in {about['quantity']}",
        about["compared"],
        bool(about.get("simulated")),
    )


def _scalar_contrast(
    difference: xr.Dataset, color: Any, label: str | None, ax: Axes | None
) -> Axes:
    about = difference.attrs
    ends = difference[["difference", "lower", "upper"]].expand_dims(quantity=[about["quantity"]])
    table = ends.to_dataframe()[["difference", "lower", "upper"]]
    names = [", ".join(np.ravel(row)) for row in table.index]
    ax = intervals(table, names, color, label, ax)
    ax.axvline(0, linestyle=":", color=FAINT, linewidth=width(0.7))
    return finish(
        ax,
        f"Difference in {about['quantity']}",
        "",
        about["compared"],
        bool(about.get("simulated")),
        f"Posterior medians, with {about['interval']:.0%} intervals",
    )


# How people differ: reliabilities and correlations, with their intervals.

_CAPTION = "Posterior medians, with 90% intervals"


def intervals(
    table: pd.DataFrame, names: list[str], color: Any, label: str | None, ax: Axes | None
) -> Axes:
    ax = one_axes(ax)
    (middle, lower, upper) = table.to_numpy().T
    places = np.arange(len(table)) + 0.15 * len(ax.containers)  # Several fits can share the axes.
    whiskers = np.abs([middle - lower, upper - middle])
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
    ax = intervals(table, list(table.index), color, label, ax)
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
    ax = intervals(table, [" with ".join(pair) for pair in table.index], color, label, ax)
    ax.axvline(0, linestyle=":", color=FAINT, linewidth=width(0.7))
    ax.set_xlim(-1, 1)
    return finish(
        ax, "Correlation", "", "What goes with what, between people", fit.trials.simulated, _CAPTION
    )


@checked
def types(mixture: Types, *, kind: str = "shares", ax: Axes | None = None) -> Axes:
    """Plot the share of each type in the population, or each person's chance of each type.

    Parameters
    ----------
    mixture : Types
        The output of `bayesweight.types`.
    kind : {"shares", "members"}
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_choice("kind", kind, ("shares", "members"))
    ax = one_axes(ax)
    shares = mixture.shares
    simulated = bool(shares.attrs.get("simulated"))
    if kind == "shares":
        names = [fill(str(name).replace("+", "+ "), 10) for name in shares.index]
        intervals(shares[["share", "share_lower", "share_upper"]], names, None, None, ax)
        ax.tick_params(axis="y", labelsize="small")
        ax.set_xlim(0, 1)
        caption = f"Posterior means, with {shares.attrs['interval']:.0%} intervals"
        return finish(
            ax, "Share of the population", "", "How common each type is", simulated, caption
        )

    members = mixture.members.sort_values(list(shares.index), ascending=False)
    below = np.zeros(len(members))
    for (name, chances), colour in zip(members.items(), cycle(palette())):
        ax.bar(range(len(members)), chances, 0.9, below, color=colour, label=literal(name))
        below = below + chances.to_numpy()
    ax.set(xticks=[], yticks=[0, 0.5, 1], ylim=(0, 1 + 0.12 * len(shares)))  # Room for the legend.
    return finish(ax, "People, in order", "Chance of each type", "Who is of which type", simulated)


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
