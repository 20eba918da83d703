"""What a model predicts before it has seen any data."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesweight.arguments import checked
from bayesweight.errors import require_count
from bayesweight.evaluation.empirical import weighted_domains
from bayesweight.evaluation.simulation import simulate
from bayesweight.modeling.models import Model, as_model
from bayesweight.plot.style import FAINT, P_LABEL, axes_row, band, finish, palette, width
from bayesweight.tasks.base import Task
from bayesweight.tasks.catalogue import TASKS
from bayesweight.trials.table import Trials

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
        The stimuli, as in `simulate`; of several subjects', the first's. A standard design by default.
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
