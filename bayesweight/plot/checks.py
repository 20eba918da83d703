"""Figures that test a model or a design: predictive checks, recovery and adaptation."""

from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesweight.arguments import checked
from bayesweight.data.table import Trials, table_of
from bayesweight.errors import BayesweightError, first_few, require_choice, require_count
from bayesweight.evaluation.adaptation import adaptation_curves
from bayesweight.evaluation.empirical import (
    chosen_trials,
    moments,
    usual_replicates,
    weighted_domains,
)
from bayesweight.evaluation.recovery import Recovery
from bayesweight.evaluation.simulation import simulate
from bayesweight.models.model import Model, as_model
from bayesweight.plot.selection import Selection, Subjects, quartiles
from bayesweight.plot.style import (
    FAINT,
    P_LABEL,
    axes_row,
    band,
    finish,
    ink,
    literal,
    marker_size,
    one_axes,
    palette,
    width,
)
from bayesweight.results.fits import Fit, estimate_of
from bayesweight.tasks.base import Histogram, Rates, Task
from bayesweight.tasks.catalogue import TASKS


def check_kinds(fit: Fit) -> tuple[str, ...]:
    task = TASKS[fit.trials.task]
    return task.checks + (("bias", "variability") if weighted_domains(fit.trials) else ())


@checked
def ppc(fit: Fit, *, subject: Subjects = None, kind: str | None = None, ax: Any = None) -> Any:
    """Plot the data against data replicated from the posterior.

    Parameters
    ----------
    fit : Fit
    subject : str or list of str, optional
        One subject, or several together; everyone by default.
    kind : str, optional
        One panel: "responses", "bias" or "variability" for estimates and prices; for choices,
        "rates" by problem, rates by "probability", or "consistency". By default all of them, or the
        first if `ax` is a single axes.
    ax : matplotlib.axes.Axes or list of them, optional

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray
        One axes for one panel, and otherwise an array of them.
    """
    task = TASKS[fit.trials.task]
    kinds = check_kinds(fit)
    if kind is not None:
        require_choice("kind", kind, kinds)
    panels = [kind] if kind else kinds[:1] if isinstance(ax, Axes) else kinds
    named = Selection.of(fit, subject).subjects
    trials = fit.trials.subset(subjects=named or estimate_of(fit).fitted)
    frame = table_of(trials).frame
    fitted = (
        table_of(fit.trials).frame["subject"].isin(trials.subjects) if not named else slice(None)
    )
    answers = np.vstack([frame[task.answer_column], usual_replicates(fit, named)[:, fitted]])
    row = axes_row(ax, len(panels))
    for panel, axes in zip(panels, row):
        if panel in task.checks:
            statistic = task.statistic(panel, frame, answers)
            labels = (
                _histogram(axes, statistic)
                if isinstance(statistic, Histogram)
                else _rates(axes, statistic)
            )
        else:
            labels = _by_stimulus(axes, fit, trials.subjects, answers, panel)
        caption = fit.model.name + (" with drift" if fit.model.structure.drift else "")
        if named:
            caption += f", subject{'s' * (len(named) > 1)} {first_few(named, 3)}"
        finish(axes, *labels, f"Predictive check: {panel}", trials.simulated, caption)
    return row[0] if len(row) == 1 else row


def _overlay(ax: Axes, x: Any, table: np.ndarray) -> None:
    """The first row of `table` is the data's statistic, and the others are the replicates'."""
    lower, middle, upper = np.quantile(table[1:], [0.05, 0.5, 0.95], axis=0)
    band(ax, x, middle, lower, upper, palette()[0], "Replicated, 90%")
    ax.plot(x, table[0], "o", color=ink(), markersize=marker_size(0.4), label="Data")


def _histogram(ax: Axes, histogram: Histogram) -> tuple[str, str]:
    _overlay(ax, histogram.centres, histogram.shares)
    return histogram.of_what, f"Share of {histogram.share_of}"


def _by_stimulus(
    ax: Axes, fit: Fit, subjects: list[str], answers: np.ndarray, panel: str
) -> tuple[str, str]:
    name, label = ("bias", "Bias") if panel == "bias" else ("sd", "SD")
    theirs = table_of(fit.trials).frame["subject"].isin(subjects).to_numpy()
    domain = weighted_domains(fit.trials.subset(theirs))[0]
    chosen = theirs & chosen_trials(fit.trials, None, domain)
    label += f", {domain} domain" if estimate_of(fit).study.has_domains else ""
    medians = quartiles(
        moments(fit.trials, estimate_of(fit), chosen, answers[:, chosen[theirs]])[name]
    )[0]
    _overlay(ax, medians["p"], medians.transpose("draw", "p").to_numpy())
    return P_LABEL, label + (" (median subject)" if len(subjects) > 1 else "")


def _rates(ax: Axes, statistic: Rates) -> tuple[str, str]:
    """Marks are the data.

    Where the model is right, a mark's bar reaches the diagonal, or its band holds it.
    """
    for (name, rates), colour, marker in zip(statistic.rates.items(), palette(), "osD"):
        lower, upper = np.quantile(rates[1:], [0.05, 0.95], axis=0)
        x = middle = rates[1:].mean(axis=0)
        if statistic.places:
            x = statistic.places[name]
            band(ax, x, middle, lower, upper, colour, "")
        else:
            ax.hlines(rates[0], lower, upper, color=colour, linewidth=width(0.4), alpha=0.5)
        ax.plot(
            x,
            rates[0],
            marker,
            color=colour,
            markersize=marker_size(0.6),
            markeredgecolor=ink(),
            markeredgewidth=0.4,
            label=name,
        )

    if statistic.places:
        ax.plot([], [], color=FAINT, label="Replicated, 90%")
        return statistic.group, f"Rate of choosing {statistic.chosen}"
    ax.plot([0, 1], [0, 1], ":", color=FAINT, linewidth=width(0.7))
    return (
        f"Predicted rate for {statistic.group.lower()}, with 90% range",
        f"Rate of choosing {statistic.chosen}",
    )


@checked
def recovery(result: Recovery, *, parameter: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot a recovery study's confusion matrix, or one parameter's estimates against the truth.

    Parameters
    ----------
    result : Recovery
    parameter : str, optional
        The parameter to plot, in place of the confusion matrix.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if parameter is not None:
        require_choice("parameter", parameter, list(result.estimates.index.unique("parameter")))
        ax = one_axes(ax)
        chosen = result.estimates.xs(parameter, level="parameter")
        ends = [chosen["truth"].min(), chosen["truth"].max()]
        ax.plot(ends, ends, ":", color=FAINT, linewidth=width(0.7))
        for index, (name, rows) in enumerate(chosen.groupby("model", sort=False)):
            colour = palette()[index % len(palette())]
            ax.vlines(
                rows["truth"], rows["lower"], rows["upper"], color=colour, linewidth=width(0.5)
            )
            ax.plot(
                rows["truth"],
                rows["estimate"],
                "o",
                color=colour,
                markersize=marker_size(0.5),
                label=literal(name),
            )
        return finish(
            ax, f"True {parameter}", "Estimate and 90% interval", "Parameter recovery", True
        )

    ax = one_axes(ax)
    shares = result.confusion.to_numpy()
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (row, column), share in np.ndenumerate(shares):
        ax.text(
            column,
            row,
            f"{share:.0%}",
            ha="center",
            va="center",
            color="white" if share > 0.6 else "black",
        )

    names = [literal(fill(name.replace("+", "+ "), 12)) for name in result.confusion.index]
    ax.set_xticks(range(len(names)), names, fontsize="small")
    ax.set_yticks(range(len(names)), names, fontsize="small")
    return finish(ax, "Winning model", "True model", "Share of subjects", True)


@checked
def adaptation(
    fit: Fit, *, subject: Subjects = None, kind: str = "bias", ax: Axes | None = None
) -> Axes:
    """Plot bias aligned on the trough, or the recovered prior against the stimuli.

    Parameters
    ----------
    fit : Fit
        As in `adaptation_curves`.
    subject : str or list of str, optional
        One subject. Several, and by default all, are shown by their median and interquartile range.
    kind : {"bias", "prior"}
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_choice("kind", kind, ("bias", "prior"))
    selection = Selection.of(fit, subject)
    curves = adaptation_curves(fit).sel(subject=selection.labels)
    if kind == "prior" and "prior" not in curves:
        raise BayesweightError(f"{fit.model.name} has no prior.")

    ax = one_axes(ax)
    caption = f"Subject {selection.who}" if selection.who else "Median and IQR over subjects"
    if kind == "prior":
        middle, lower, upper = quartiles(curves["prior"])
        band(ax, curves["p"], middle, lower, upper, palette()[0], "Recovered prior")
        ax.plot(
            curves["p"],
            quartiles(curves["stimuli"])[0],
            "--",
            color=ink(),
            linewidth=width(0.8),
            label="Stimuli",
        )
        return finish(
            ax, P_LABEL, "Density", "The prior against the stimuli", fit.trials.simulated, caption
        )

    ax.axhline(0, linestyle=":", color=FAINT, linewidth=width(0.7))
    middle, lower, upper = quartiles(curves["model_bias"])
    band(ax, curves["offset"], middle, lower, upper, palette()[0], fit.model.name)
    ax.plot(
        curves["offset"],
        quartiles(curves["data_bias"])[0],
        "o",
        color=ink(),
        markersize=marker_size(0.5),
        label="Data",
    )
    return finish(
        ax, "p minus the trough", "Bias", "Bias around the trough", fit.trials.simulated, caption
    )


# What a model predicts before it has seen any data.

_SINGLE_CURVES = 12
_MOST_LEVELS = 20


@checked
def prior_predictive(
    model: Model | str,
    design: Trials | pd.DataFrame | None = None,
    *,
    task: str | None = None,
    draws: int = 200,
    seed: int = 0,
    ax: Any = None,
) -> np.ndarray:
    """Plot the weighting functions and the answers of people drawn from the priors alone.

    Parameters
    ----------
    model : Model or str
    design : Trials or DataFrame, optional
        The stimuli, as in `simulate`; of several subjects', the first's. A standard design by
        default.
    task : {"estimation", "pricing", "choice"}, optional
    draws : int
        How many people to draw.
    seed : int
    ax : list of two matplotlib.axes.Axes, optional

    Returns
    -------
    numpy.ndarray
        The two axes.
    """
    require_count("draws", draws, 2)
    model = as_model(model)
    task = task or (design.task if isinstance(design, Trials) else None)
    people = simulate(model, _one_persons(design), task=task, subjects=draws, spread=1, seed=seed)
    kind = TASKS[people.task]
    row = axes_row(ax, 2)
    if weighted_domains(people):
        labels = _implied_weights(row[1], kind, people)
    elif not kind.binary:
        row[1].hist(people.frame[kind.answer_column], 25, color=palette()[0])
        labels = "Answer", "Trials"
    else:
        row[1].hist(
            people.frame.groupby("subject")[kind.answer_column].mean(),
            np.linspace(0, 1, 26),
            color=palette()[0],
        )
        labels = "A person's rate of choosing B", "People"

    _weights(row[0], people)
    finish(row[0], P_LABEL, "Weight w(p)", f"{model.name}: weights under the priors", True)
    finish(row[1], *labels, "Answers under the priors", True)
    return row


def _one_persons(design: Trials | pd.DataFrame | None) -> Any:
    frame = design.frame if isinstance(design, Trials) else design
    if not isinstance(frame, pd.DataFrame) or "subject" not in frame:
        return frame
    return frame[frame["subject"] == frame["subject"].iloc[0]].drop(columns="subject")


def _weights(ax: Axes, people: Trials) -> None:
    weights = people.truth.curves(decompose=False)["weight"]
    p = weights["p"].to_numpy()
    curves = weights.to_numpy().reshape(-1, weights.sizes["p"])
    ax.plot([0, 1], [0, 1], ":", color=FAINT, linewidth=width(0.7))
    lines = ax.plot(
        p, curves[:_SINGLE_CURVES].T, color=palette()[0], linewidth=width(0.4), alpha=0.5
    )
    lines[0].set_label("Single people")
    middle, lower, upper = np.quantile(curves, [0.5, 0.05, 0.95], axis=0)
    band(ax, p, middle, lower, upper, palette()[0], "Median and 90%")


def _implied_weights(ax: Axes, kind: Task, people: Trials) -> tuple[str, str]:
    frame = people.frame
    weights = kind.implied_weights(frame, frame[kind.answer_column].to_numpy()[None], {})[0]
    points = pd.DataFrame({"p": kind.encoded_probability(frame), "weight": weights}).dropna()
    few = points["p"].nunique() <= _MOST_LEVELS
    levels = points.groupby(points["p"] if few else np.floor(points["p"] * _MOST_LEVELS))
    middle = levels["weight"].quantile(0.5)
    lower = levels["weight"].quantile(0.05)
    upper = levels["weight"].quantile(0.95)
    ax.plot([0, 1], [0, 1], ":", color=FAINT, linewidth=width(0.7))
    band(ax, levels["p"].mean(), middle, lower, upper, palette()[1], "Median and 90% of trials")
    return P_LABEL, kind.weights_label.capitalize()
