"""A fit's curves, for one subject or for the group."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesweight.arguments import checked
from bayesweight.errors import BayesweightError, require_choice
from bayesweight.evaluation.empirical import replicated_curves, weighted_domains
from bayesweight.models.model import weighting_of
from bayesweight.plot.selection import DOMAINS, TITLES, Selection, Subjects, quartiles
from bayesweight.plot.style import (
    EARLY_TO_LATE,
    FAINT,
    as_density,
    band,
    ink,
    logarithmic,
    next_colour,
    one_axes,
    palette,
    width,
)
from bayesweight.results.cautions import encoding_is_unidentified
from bayesweight.results.fits import Fit, estimate_of
from bayesweight.tasks.catalogue import TASKS


@checked
def resources(
    fit: Fit,
    *,
    subject: Subjects = None,
    at: Mapping[str, Any] | None = None,
    domain: str | None = None,
    color: Any = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the encoding resources, the square root of the Fisher information.

    Parameters
    ----------
    fit : Fit
    subject : str or list of str, optional
        One subject or several, each with a 90% band. By default the group: a pooled fit's group
        curve, or the median of separate fits, with a 90% band. Separate fits also get their
        interquartile range, in dots.
    at : dict, optional
        Values of the columns in the model's formulas.
    domain : {"gain", "loss"}, optional
        By default both, or one curve where they are the same.
    color, label : str, optional
        The curve's colour, and its name in the legend. By default the next unused colour, and the
        model's name.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
        The truth is overlaid for trials fresh from `simulate`.
    """
    ax = Selection.of(fit, subject, at, color, label, domain).draw(ax, "resources", "Resources √J")
    if encoding_is_unidentified(estimate_of(fit).study):
        ax.title.set_text(
            ax.get_title().replace(TITLES["resources"], "Encoding, not identified by mean weights")
        )
    logarithmic(ax)
    return ax


@checked
def prior(
    fit: Fit,
    *,
    subject: Subjects = None,
    at: Mapping[str, Any] | None = None,
    domain: str | None = None,
    color: Any = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the observer's prior density.

    Parameters
    ----------
    fit, subject, at, domain, color, label, ax
        As in `resources`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    ax = Selection.of(fit, subject, at, color, label, domain).draw(ax, "prior", "Prior density")
    as_density(ax)
    return ax


@checked
def weighting(
    fit: Fit,
    *,
    subject: Subjects = None,
    at: Mapping[str, Any] | None = None,
    domain: str | None = None,
    color: Any = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the weighting function, with the data's mean estimates or implied weights.

    Parameters
    ----------
    fit, subject, at, domain, color, label, ax
        As in `resources`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    selection = Selection.of(fit, subject, at, color, label, domain)
    ax = one_axes(ax)
    ax.plot([0, 1], [0, 1], ":", color=FAINT, linewidth=width(0.7))
    for one in selection.each():
        one.add_data(ax, "weight")
    return selection.draw(ax, "weight", "Weight w(p)")


@checked
def bias(
    fit: Fit,
    *,
    subject: Subjects = None,
    at: Mapping[str, Any] | None = None,
    domain: str | None = None,
    color: Any = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the bias of the estimate, against the data's.

    The data's bias also holds the pull of guesses towards one half; `ppc` compares like with like.

    Parameters
    ----------
    fit, subject, at, domain, color, label, ax
        As in `resources`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    selection = Selection.of(fit, subject, at, color, label, domain)
    ax = one_axes(ax)
    ax.axhline(0, linestyle=":", color=FAINT, linewidth=width(0.7))
    for one in selection.each():
        one.add_data(ax, "bias")
    return selection.draw(ax, "bias", "Bias w(p) - p")


@checked
def variability(
    fit: Fit,
    *,
    subject: Subjects = None,
    at: Mapping[str, Any] | None = None,
    domain: str | None = None,
    color: Any = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the sd of responses against the data's, with motor noise, guessing and rounding
    included.

    Choices have no sd, so for them this is the sd of the internal estimate.

    Parameters
    ----------
    fit, subject, at, domain, color, label, ax
        As in `resources`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    selection = Selection.of(fit, subject, at, color, label, domain)
    shown = TASKS[fit.trials.task].weights_label
    answered = weighted_domains(fit.trials)
    if not answered or (domain and domain not in answered):
        return selection.draw(ax, "sd", "SD of the estimate")

    ax = one_axes(ax)
    for one in selection.each():
        replicated = replicated_curves(fit, one.subjects, at, domain)["sd"].dropna("p", how="all")
        if one.shows_median:
            middle, lower, upper = (part.mean("draw") for part in quartiles(replicated))
        else:
            middle = one.central(replicated).quantile(0.5, "draw", skipna=False)
            lower = one.central(replicated).quantile(0.05, "draw", skipna=False)
            upper = one.central(replicated).quantile(0.95, "draw", skipna=False)
        band(ax, middle["p"], middle, lower, upper, one.colour or next_colour(ax), one.label())
        one.add_data(ax, "sd", most_domains=1)
    ax.set_ylim(bottom=0, auto=None)
    return one.finish(ax, f"SD of {shown}", "Variability of the answers")


@checked
def decomposition(
    fit: Fit,
    *,
    subject: Subjects = None,
    at: Mapping[str, Any] | None = None,
    domain: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot an observer's bias as likelihood repulsion, prior attraction and boundary regression.

    Parameters
    ----------
    fit, subject, at, ax
        As in `resources`, but several subjects are shown by their median and interquartile range.
    domain : {"gain", "loss"}, optional
        For choices; gains by default.

    Returns
    -------
    matplotlib.axes.Axes
    """
    study = estimate_of(fit).study
    if domain is None and study.has_domains:
        domain = study.spec.likelihood.domains[0]
    selection = Selection.of(fit, subject, at, domain=domain)
    parts = {
        "repulsion": "Likelihood repulsion",
        "attraction": "Prior attraction",
        "regression": "Boundary regression",
    }

    ax = one_axes(ax)
    ax.axhline(0, linestyle=":", color=FAINT, linewidth=width(0.7))
    for (name, label), colour in zip(parts.items(), palette()):
        middle, lower, upper = selection.lines(name, decompose=True)[domain or ""]
        band(ax, middle["p"], middle, lower, upper, colour, label)

    selection.shade(ax)
    total = selection.lines("bias", decompose=True)[domain or ""][0]
    ax.plot(total["p"], total, color=ink(), linewidth=width(0.8), label="Total bias")
    return selection.finish(
        ax, f"Bias, {DOMAINS[domain]}" if domain else "Bias", "Where the bias comes from"
    )


@checked
def drift(
    fit: Fit,
    *,
    subject: Subjects = None,
    curve: str | None = None,
    domain: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a curve at the first, the middle and the last trial.

    Parameters
    ----------
    fit : Fit
        Of a model with ``drift=``.
    subject, domain, ax
        As in `decomposition`.
    curve : {"prior", "weight", "bias", "sd"}, optional
        The prior by default, or the weight where there is none.

    Returns
    -------
    matplotlib.axes.Axes
    """
    change = estimate_of(fit).study.conditions.drift
    if not change:
        raise BayesweightError(
            "This model does not drift. Fit one with drift=, which names the column of trial "
            "numbers."
        )

    curve = curve or ("prior" if "prior" in weighting_of(fit.model).components else "weight")
    labels = {
        "prior": "Prior density",
        "weight": "Weight w(p)",
        "bias": "Bias w(p) - p",
        "sd": "SD of the estimate",
    }
    require_choice("curve", curve, labels)
    ax = one_axes(ax)
    shown = Selection.of(fit, subject, domain=domain)
    first, last = change.spans.get(shown.who or "", change.typical_span)
    for moment, colour in zip(np.linspace(first, last, 3), EARLY_TO_LATE):
        lines = replace(shown, at={change.column: moment}).lines(curve)
        domain, (middle, lower, upper) = next(iter(lines.items()))
        band(ax, middle["p"], middle, lower, upper, colour, f"{change.column} {moment:g}")

    shown.shade(ax)
    if curve == "prior":
        as_density(ax)
    return shown.finish(
        ax, labels[curve] + (f", {DOMAINS.get(domain)}" if domain else ""), "Change over the trials"
    )
