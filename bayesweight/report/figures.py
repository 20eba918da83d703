"""The standard figures of an analysis, made without pyplot so that no display is needed."""

import io
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesweight import plot
from bayesweight.evaluation.empirical import data_curves, weighted_domains
from bayesweight.modeling.models import weighting_of
from bayesweight.observer.grid import probabilities
from bayesweight.plot.checks import check_kinds
from bayesweight.plot.style import COLOURS, FAINT, INK
from bayesweight.results.curves import curve_dataset
from bayesweight.results.fits import Fit, estimate_of
from bayesweight.weighting.bayesian import Observer

_PANEL_DRAWS = 100


def is_observer(fit: Fit) -> bool:
    return isinstance(weighting_of(fit.model), Observer)


def _png(figure: Figure, dpi: int) -> bytes:
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(stream, format="png", dpi=dpi)
    return stream.getvalue()


def _row(drawers: list[Callable[..., Any]], fit: Fit) -> bytes:
    figure = Figure(figsize=(4.0 * len(drawers), 3.5), layout="constrained")
    for draw, ax in zip(drawers, np.ravel(figure.subplots(1, len(drawers)))):
        draw(fit, ax=ax)
    return _png(figure, 110)


def comparison_figure(table: pd.DataFrame) -> bytes:
    figure = Figure(figsize=(7, 1.6 + 0.42 * len(table)), layout="constrained")
    plot.comparison(table, ax=figure.subplots())
    return _png(figure, 110)


def model_figures(fit: Fit) -> dict[str, bytes]:
    if not estimate_of(fit).study.spec.likelihood.domains:  # Only sure things: there is no weighting to show.
        return {}
    figures = {"weighting": _row([plot.weighting, plot.bias, plot.variability], fit)}
    if is_observer(fit):
        figures["observer"] = _row([plot.resources, plot.prior, plot.decomposition], fit)
    count = len(check_kinds(fit))
    figure = Figure(figsize=(4.0 * count, 3.5), layout="constrained")
    plot.ppc(fit, ax=figure.subplots(1, count))
    return figures | {"ppc": _png(figure, 110)}


def subject_panels(fit: Fit, most: int) -> Iterator[tuple[str, bytes]]:
    """Small multiples on common axes. One figure is redrawn, as making each anew is slow."""
    result, p = estimate_of(fit), probabilities(None)
    labels, view = result.fitted[:most], result.view("subject", most=_PANEL_DRAWS)
    if not result.study.spec.likelihood.domains:
        return
    titles = {"bias": "Bias"} | ({"resources": "Resources √J", "prior": "Prior"} if is_observer(fit) else {})
    curves = {label: curve_dataset(result.study, view.only(label), p, 0.9, False) for label in labels}
    data = data_curves(fit)["bias"] if weighted_domains(fit.trials) else None
    figure = Figure(figsize=(2.0 * len(titles), 1.7))
    figure.subplots_adjust(left=0.24 / len(titles), right=0.98, top=0.87, bottom=0.22, wspace=0.32)
    row = np.ravel(figure.subplots(1, len(titles)))
    for ax, (name, title) in zip(row, titles.items()):
        low, high = np.nanquantile([found[name] for found in curves.values()], [0.002, 0.998])
        reach = 1.3 * max(-low, high, 0.02)
        limits = {"bias": (-reach, reach), "resources": (low / 1.5, high * 1.5), "prior": (0, reach)}
        ax.set(
            xlim=(0, 1),
            xticks=[0, 0.5, 1],
            yscale="log" if name == "resources" else "linear",
            ylim=limits[name],
        )
        ax.set_title(title, fontsize=8, pad=3)
        ax.set_xlabel("p", fontsize=8, labelpad=0)
        ax.minorticks_off()
        ax.tick_params(labelsize=7)
        ax.spines[["top", "right"]].set_visible(False)
    row[0].axhline(0, linestyle=":", color=FAINT, linewidth=0.8)
    for label, found in curves.items():
        drawn = (
            []
            if data is None
            else row[0].plot(data["p"], data.reindex(subject=[label])[0], "o", color=INK, markersize=2)
        )
        for ax, name in zip(row, titles):
            lines = (found[name + end].to_numpy().reshape(-1, len(p)) for end in ("", "_lower", "_upper"))
            for colour, middle, lower, upper in zip(COLOURS, *lines):
                drawn += [
                    *ax.plot(p, middle, color=colour),
                    ax.fill_between(p, lower, upper, color=colour, alpha=0.2, linewidth=0),
                ]
        yield label, _png(figure, 90)
        for artist in drawn:
            artist.remove()
