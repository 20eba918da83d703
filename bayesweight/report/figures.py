"""The standard figures of an analysis, as files. They need no display."""

import io
from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle, product
from textwrap import fill
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from bayesweight import plot
from bayesweight.evaluation.effects import (
    compared_values,
    mean_over_people,
    natural_difference,
    typical_view,
)
from bayesweight.evaluation.empirical import weighted_domains
from bayesweight.evaluation.findings.claims import Effect, claims_of
from bayesweight.models.model import weighting_of
from bayesweight.parts.grid import probabilities
from bayesweight.parts.observer import Observer
from bayesweight.plot.checks import check_kinds
from bayesweight.plot.comparisons import intervals
from bayesweight.plot.selection import Selection, quartiles
from bayesweight.plot.style import (
    FAINT,
    P_LABEL,
    as_density,
    band,
    finish,
    literal,
    one_axes,
    palette,
    width,
)
from bayesweight.results.curves import curve_dataset, usual_curves
from bayesweight.results.fits import Fit, estimate_of
from bayesweight.results.summary import informed_mask

# A row of panels as files, made without pyplot so that no display is needed.

_DPI = 150
# inches, of a panel
_WIDTH = 4.0
_HEIGHT = 3.6
_LEFT = 0.9
_RIGHT = 0.15
_BOTTOM = 0.72
_TOP = 0.5
# No date and no random names, so that the same results give the same files.
_METADATA: dict[str, Any] = {"png": None, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


class Panel(NamedTuple):
    title: str
    png: bytes


class Picture(NamedTuple):
    files: dict[str, bytes]  # By extension.
    panels: list[Panel]


def chart(draw: Callable[..., Any], argument: Any, rows: int) -> Figure:
    """One panel, which is as tall as its rows need."""
    figure = Figure(figsize=(6, 1.8 + 0.36 * rows), layout="constrained")
    draw(argument, ax=figure.subplots()).spines[["top", "right"]].set_visible(False)
    return figure


def row_of(drawers: Sequence[Callable[..., Any]], *arguments: Any) -> Figure:
    """Margins are fixed, so that the picture can be cut into panels which wrap on a narrow screen."""
    whole = _WIDTH * len(drawers)
    figure = Figure(figsize=(whole, _HEIGHT))
    figure.subplots_adjust(
        _LEFT / whole,
        _BOTTOM / _HEIGHT,
        1 - _RIGHT / whole,
        1 - _TOP / _HEIGHT,
        (_LEFT + _RIGHT) / (_WIDTH - _LEFT - _RIGHT),
    )
    for draw, ax in zip(drawers, np.ravel(figure.subplots(1, len(drawers)))):
        ax.spines[["top", "right"]].set_visible(False)
        draw(*arguments, ax=ax)
    return figure


def _saved(figure: Figure, extension: str) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=extension, dpi=_DPI, metadata=_METADATA[extension])
    return stream.getvalue()


def _cut(png: bytes, count: int) -> list[bytes]:
    image = Image.open(io.BytesIO(png))
    parts = []
    for index in range(count):
        stream = io.BytesIO()
        width = image.width // count
        image.crop((index * width, 0, (index + 1) * width, image.height)).save(
            stream, "png", compress_level=3
        )
        parts.append(stream.getvalue())
    return parts


def picture(figure: Figure, extensions: Sequence[str]) -> Picture:
    with matplotlib.rc_context({"svg.hashsalt": "bayesweight"}):
        files = {
            extension: _saved(figure, extension)
            for extension in dict.fromkeys(["png", *extensions])
        }
    titles = [ax.get_title().partition("\n")[0] for ax in figure.axes]
    return Picture(files, list(map(Panel, titles, _cut(files["png"], len(titles)))))


_EFFECT_DRAWS = 100
# Where the standard figures already show a claim: which of them, and which panel.
PANEL_OF_CLAIM = {
    "distortion": ("weighting", 0),
    "u_shaped_encoding": ("observer", 0),
    "non_uniform_prior": ("observer", 1),
}


def is_observer(fit: Fit) -> bool:
    return isinstance(weighting_of(fit.model), Observer)


def has_curves(fit: Fit) -> bool:
    """Sure things alone have no weighting to show."""
    return bool(estimate_of(fit).study.spec.likelihood.domains)


def model_figures(name: str, fit: Fit) -> dict[str, Figure]:
    if not has_curves(fit):
        return {}

    def named(*drawers: Callable[..., Any]) -> list[Callable[..., Any]]:
        return [partial(draw, label=name) for draw in drawers]

    figures = {}
    if is_observer(fit):
        figures["observer"] = row_of([*named(plot.resources, plot.prior), plot.decomposition], fit)
    of_weights = named(plot.weighting, plot.bias)
    # A rival's weight in choices has no noise.
    if is_observer(fit) or weighted_domains(fit.trials):
        of_weights += named(plot.variability)
    figures["weighting"] = row_of(of_weights, fit)
    if fit.model.structure.drift:
        figures["drift"] = row_of([plot.drift], fit)
    study = estimate_of(fit).study
    idle = set(study.task.checks) - set(study.task.telling_checks(study.table.frame))
    checks = [partial(plot.ppc, kind=kind) for kind in check_kinds(fit) if kind not in idle]
    return figures | {"ppc": row_of(checks, fit)}


def claim_figures(fit: Fit) -> dict[str, Figure]:
    """For the claims that no standard figure shows."""
    figures = (
        {"prior_matches_encoding": row_of([_match], fit)}
        if is_observer(fit) and has_curves(fit)
        else {}
    )
    effects = [
        claim for claim in claims_of(estimate_of(fit).study).values() if isinstance(claim, Effect)
    ]
    return figures | {effect.name: row_of([_effect], fit, effect) for effect in effects}


def condition_figures(fit: Fit, table: pd.DataFrame) -> dict[str, Figure]:
    """For each column of the formulas: its conditions' curves, and then their parameters."""
    study = estimate_of(fit).study
    figures = {}
    for column, rows in table.groupby("column", sort=False):
        quantities = list(rows.index.unique("quantity"))
        panels = []
        if any(name.startswith("weight of") for name in quantities):
            curves = [plot.bias, *([plot.resources, plot.prior] if is_observer(fit) else [])]
            domains = study.spec.likelihood.domains if study.has_domains else [None]
            for draw, domain in product(curves, domains):
                panels.append(partial(_curves_by_level, fit, str(column), draw, domain))
        for name in quantities:
            if not name.startswith("weight of"):
                of_name = rows.xs((column, name))
                panels.append(partial(_values_by_level, fit, str(column), name, of_name))
        figures[str(column)] = row_of(panels)
    return figures


def _curves_by_level(
    fit: Fit, column: str, draw: Callable[..., Any], domain: str | None, ax: Axes
) -> None:
    for level, colour in zip(compared_values(estimate_of(fit).study, column), cycle(palette())):
        draw(fit, at={column: level}, domain=domain, color=colour, label=f"{level}", ax=ax)


def _values_by_level(fit: Fit, column: str, name: str, rows: pd.DataFrame, ax: Axes) -> None:
    for place, (row, colour) in enumerate(zip(rows.itertuples(), cycle(palette()))):
        ax.vlines(place, row.lower, row.upper, color=colour)
        ax.plot(place, row.estimate, "o", color=colour)
    ax.set_xticks(range(len(rows)), map(literal, rows.index))
    ax.set_xlim(-0.6, len(rows) - 0.4)
    finish(ax, column, name, f"{name} in each condition", fit.trials.simulated, _whose(fit))


def _whose(fit: Fit) -> str:
    who = "The mean over people" if fit.pooling == "none" else "The group"
    return f"{who}, with 90% intervals"


def _level(fit: Fit) -> tuple[str, float | None]:
    separate = fit.pooling == "none"
    return "subject" if separate else "group", None if separate and len(
        fit.trials.subjects
    ) > 1 else 0.9


def _line(curves: xr.Dataset, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(middle, lower, upper), for gains where there are two domains."""
    first = curves.isel(domain=0, missing_dims="ignore")
    banded = f"{name}_lower" in first
    parts = (
        [first[name + end] for end in ("", "_lower", "_upper")]
        if banded
        else quartiles(first[name])
    )
    middle, lower, upper = map(np.ravel, parts)
    return middle, lower, upper


def _finish(ax: Axes, fit: Fit, ylabel: str, title: str) -> None:
    study = estimate_of(fit).study
    domain = f"; {study.spec.likelihood.domains[0]} domain" if study.has_domains else ""
    ax.set_xlim(0, 1)
    finish(ax, P_LABEL, ylabel, title, fit.trials.simulated, Selection(fit).caption + domain)


def _match(fit: Fit, ax: Axes) -> None:
    (level, interval) = _level(fit)
    ax = one_axes(ax)
    curves = usual_curves(estimate_of(fit), level, None, interval, False)
    for name, colour in zip(("prior", "resources"), palette()):
        band(
            ax,
            curves["p"],
            *_line(curves / curves[name].mean("p"), name),
            colour,
            name.capitalize(),
        )
    as_density(ax)
    _finish(ax, fit, "Relative to its mean", "The prior against the encoding")


def _effect(fit: Fit, effect: Effect, ax: Axes) -> None:
    result = estimate_of(fit)
    ax = one_axes(ax)
    if all(block.parameter.terms for block in effect.blocks) or len(effect.blocks) > 2:
        _curve_effect(fit, effect, ax)
        return
    study = result.study
    compared = effect.compared(study)
    view = typical_view(result)
    rows = {}
    for block in effect.blocks:
        if compared:
            rows[block.parameter.name] = natural_difference(result, block, *compared)
        else:
            on_link = study.effect(block, view.draws) * informed_mask(block.label, view)
            rows[block.parameter.name] = mean_over_people(on_link)

    intervals(pd.DataFrame(rows).T, [""] if len(rows) == 1 else list(rows), None, None, ax)
    ax.axvline(0, linestyle=":", color=FAINT, linewidth=width(0.7))
    xlabel = f"Effect, on the {effect.blocks[0].parameter.link} scale"
    if compared:
        xlabel = f"{effect.key}: {compared[1]} minus {compared[2]}"
    finish(ax, xlabel, "", fill(effect.title, 36), study.trials.simulated, _whose(fit))


def _curve_effect(fit: Fit, effect: Effect, ax: Axes) -> None:
    result = estimate_of(fit)
    (level, interval) = _level(fit)
    p = probabilities(None)
    key = result.study.conditions.keys[effect.column]
    name = {"prior": "prior", "encoding": "resources"}.get(key, "weight")
    views = effect.at_extremes(result.study, result.view(level, most=_EFFECT_DRAWS))
    for label, view, colour in zip(("Low, or absent", "High, or present"), views, palette()):
        band(
            ax,
            p,
            *_line(curve_dataset(result.study, view, p, interval, False), name),
            colour,
            label,
        )
    _finish(ax, fit, name.capitalize(), fill(effect.title, 36))
    if name == "prior":
        as_density(ax)
