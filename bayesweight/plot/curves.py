"""A fit's curves, for one subject or for the group."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesweight.errors import BayesweightError, require_choice
from bayesweight.evaluation.empirical import data_curves, replicated_curves, weighted_domains
from bayesweight.evaluation.simulation import study_of
from bayesweight.modeling.models import weighting_of
from bayesweight.plot.style import (
    COLOURS,
    EARLY_TO_LATE,
    FAINT,
    INK,
    P_LABEL,
    band,
    finish,
    logarithmic,
    next_colour,
    one_axes,
)
from bayesweight.results.cautions import encoding_is_unidentified
from bayesweight.results.curves import usual_curves
from bayesweight.results.fits import Fit, estimate_of
from bayesweight.results.reach import Reach
from bayesweight.tasks.catalogue import TASKS
from bayesweight.trials.levels import rows_at
from bayesweight.trials.table import table_of

_DOMAINS = {"gain": "gains", "loss": "losses"}
_TITLES = {
    "resources": "Where the encoding is precise",
    "prior": "What people expect: the prior",
    "weight": "The weighting function",
    "bias": "Bias of the weight",
    "sd": "Variability of the estimate",
}


def quartiles(values: xr.DataArray) -> tuple[xr.DataArray, ...]:
    """The median over subjects, and the interquartile range."""
    # NumPy's nanquantile goes column by column. Sorting puts NaN last, and levels that nobody saw stay NaN.
    ordered, form = np.sort(values.transpose("subject", ...), axis=0), values.isel(subject=0, drop=True)
    last = np.maximum(np.sum(~np.isnan(ordered), axis=0, keepdims=True) - 1, 0)

    def quantile(place: np.ndarray) -> xr.DataArray:
        low, high = (np.take_along_axis(ordered, end(place).astype(int), axis=0) for end in (np.floor, np.ceil))
        return form.copy(data=(low + place % 1 * (high - low))[0])

    return tuple(quantile(share * last) for share in (0.5, 0.25, 0.75))


def whose(fit: Fit, subject: str | None = None) -> str:
    """What a line and its band stand for."""
    subjects = fit.trials.subjects
    if subject is not None or len(subjects) == 1:
        return f"Subject {subjects[0] if subject is None else subject}, with a 90% band"
    count = len(subjects)
    return f"Median and IQR of {count} subjects" if fit.pooling == "none" else f"Group of {count}, with a 90% band"


@dataclass(frozen=True)
class _Selection:
    """Whose curves a figure shows: one subject's, a pooled group's, or the median over separate fits."""

    fit: Fit
    subject: str | None
    at: Mapping[str, Any] | None

    def __post_init__(self) -> None:
        if self.subject is not None:
            self.fit.trials.subset(subjects=[self.subject])  # Refuses an unknown subject.

    @property
    def who(self) -> str | None:
        subjects = self.fit.trials.subjects
        return subjects[0] if self.subject is None and len(subjects) == 1 else self.subject

    @property
    def caption(self) -> str:
        return whose(self.fit, self.who)

    def curves(self, decompose: bool) -> xr.Dataset:
        medians = self.who is None and self.fit.pooling == "none"
        level = "subject" if medians or self.who is not None else "group"
        return usual_curves(estimate_of(self.fit), level, self.at, None if medians else 0.9, decompose, self.who)

    def lines(self, name: str, decompose: bool = False) -> dict[str, tuple[xr.DataArray, ...]]:
        """(middle, lower, upper) by domain."""
        curves = self.curves(decompose)
        if name not in curves:
            raise BayesweightError(f"{self.fit.model.name} has no {name} curve in {self.fit.trials.task}.")
        if f"{name}_lower" in curves:
            found = tuple(
                curves[name + end].squeeze(list({"subject"} & set(curves.dims))) for end in ("", "_lower", "_upper")
            )
        else:
            found = quartiles(curves[name])
        if "domain" not in curves.dims:
            return {"": found}
        domains = [str(domain) for domain in curves["domain"].to_numpy()]
        if name == "resources" and not getattr(weighting_of(self.fit.model), "matched", False):
            return {"": tuple(part.mean("domain") for part in found)}  # Gains and losses share it.
        return {domain: tuple(part.sel(domain=domain) for part in found) for domain in domains}

    def central(self, values: xr.DataArray) -> xr.DataArray:
        return quartiles(values)[0] if self.who is None else values.sel(subject=self.who)

    def label(self, domain: str = "") -> str:
        conditions = [f"{key} = {value}" for key, value in (self.at or {}).items()]
        return ", ".join(filter(None, [self.fit.model.name, *conditions, _DOMAINS.get(domain)]))

    def draw(self, ax: Axes | None, name: str, ylabel: str) -> Axes:
        lines, ax = self.lines(name), one_axes(ax)
        for domain, (middle, lower, upper) in lines.items():
            band(ax, middle["p"], middle, lower, upper, next_colour(ax), self.label(domain))
        self.shade(ax, list(lines))
        truth = self.fit.trials.truth
        if truth and set(self.at or ()) <= set(study_of(truth).conditions.variables):
            true = truth.curves(at=self.at, decompose=False)
            if name in true and self.who in (None, *true["subject"].to_numpy()):
                ax.plot(
                    true["p"],
                    self.central(true[name]).transpose("p", ...),
                    "--",
                    color=INK,
                    linewidth=1.2,
                    label="Truth",
                )
        return self.finish(ax, ylabel, _TITLES[name])

    def shade(self, ax: Axes, domains: list[str]) -> None:
        study = estimate_of(self.fit).study
        for domain in domains:
            reach = Reach.of(study, domain, None if self.who is None else study.frame_of(self.who))
            for low, high in reach.gaps() if len(reach.levels) else ():
                ax.axvspan(low, high, color=FAINT, alpha=0.15, linewidth=0, zorder=0, label="No stimuli")

    def add_data(self, ax: Axes, name: str, most_domains: int = 2) -> None:
        frame = table_of(self.fit.trials).frame
        drawn = {container.get_label() for container in ax.containers}
        if not all(
            key in frame and rows_at(frame[key], value, required=False).any() for key, value in (self.at or {}).items()
        ):
            return
        own = self.fit.trials if self.who is None else self.fit.trials.subset(subjects=[self.who])
        for domain, marker in zip(weighted_domains(own)[:most_domains], "ov"):
            found = data_curves(self.fit, at=self.at, domain=domain)[name]
            middle = self.central(found).dropna("p")
            bars = None if self.who is not None else [abs(end - middle) for end in quartiles(found)[1:]]
            label = f"Data, {_DOMAINS[domain]}" if estimate_of(self.fit).study.has_domains else "Data"
            if label not in drawn or self.at:
                ax.errorbar(middle["p"], middle, bars, fmt=marker, color=INK, markersize=3, elinewidth=0.6, label=label)

    def finish(self, ax: Axes, ylabel: str, title: str) -> Axes:
        ax.set_xlim(0, 1)
        return finish(ax, P_LABEL, ylabel, title, self.fit.trials.simulated, self.caption)


def resources(
    fit: Fit, *, subject: str | None = None, at: Mapping[str, Any] | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the encoding resources, the square root of the Fisher information.

    Parameters
    ----------
    fit : Fit
    subject : str, optional
        One subject, with a 90% band. By default the group: the median and interquartile range of
        separate fits, or a pooled fit's group curve with a 90% band.
    at : dict, optional
        Values of the columns in the model's formulas.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
        The truth is overlaid for trials fresh from `simulate`.
    """
    ax = _Selection(fit, subject, at).draw(ax, "resources", "Resources √J")
    if encoding_is_unidentified(estimate_of(fit).study):
        ax.title.set_text(ax.get_title().replace(_TITLES["resources"], "Encoding, not identified by mean weights"))
    logarithmic(ax)
    return ax


def prior(fit: Fit, *, subject: str | None = None, at: Mapping[str, Any] | None = None, ax: Axes | None = None) -> Axes:
    """Plot the observer's prior density.

    Parameters
    ----------
    fit, subject, at, ax
        As in `resources`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    ax = _Selection(fit, subject, at).draw(ax, "prior", "Prior density")
    ax.set_ylim(bottom=0, auto=None)
    return ax


def weighting(
    fit: Fit, *, subject: str | None = None, at: Mapping[str, Any] | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the weighting function, with the data's mean estimates or implied weights.

    Parameters
    ----------
    fit, subject, at, ax
        As in `resources`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    selection, ax = _Selection(fit, subject, at), one_axes(ax)
    ax.plot([0, 1], [0, 1], ":", color=FAINT, linewidth=1)
    selection.add_data(ax, "weight")
    return selection.draw(ax, "weight", "Weight w(p)")


def bias(fit: Fit, *, subject: str | None = None, at: Mapping[str, Any] | None = None, ax: Axes | None = None) -> Axes:
    """Plot the bias of the estimate, against the data's.

    The data's bias also holds the pull of guesses towards one half; `ppc` compares like with like.

    Parameters
    ----------
    fit, subject, at, ax
        As in `resources`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    selection, ax = _Selection(fit, subject, at), one_axes(ax)
    ax.axhline(0, linestyle=":", color=FAINT, linewidth=1)
    selection.add_data(ax, "bias")
    return selection.draw(ax, "bias", "Bias w(p) - p")


def variability(
    fit: Fit, *, subject: str | None = None, at: Mapping[str, Any] | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the sd of responses against the data's, with motor noise, guessing and rounding included.

    Choices have no sd, so for them this is the sd of the internal estimate.

    Parameters
    ----------
    fit, subject, at, ax
        As in `resources`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    selection = _Selection(fit, subject, at)
    shown = TASKS[fit.trials.task].weights_label
    if not weighted_domains(fit.trials):
        return selection.draw(ax, "sd", "SD of the estimate")
    ax, replicated = one_axes(ax), replicated_curves(fit, selection.who, at)["sd"].dropna("p", how="all")
    if selection.who is None and fit.pooling == "none":
        middle, lower, upper = (part.mean("draw") for part in quartiles(replicated))
    else:
        middle, lower, upper = (
            selection.central(replicated).quantile(q, "draw", skipna=False) for q in (0.5, 0.05, 0.95)
        )
    band(ax, middle["p"], middle, lower, upper, next_colour(ax), selection.label())
    selection.add_data(ax, "sd", most_domains=1)
    ax.set_ylim(bottom=0, auto=None)
    return selection.finish(ax, f"SD of {shown}", "Variability of the answers")


def decomposition(
    fit: Fit,
    *,
    subject: str | None = None,
    at: Mapping[str, Any] | None = None,
    domain: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot an observer's bias as likelihood repulsion, prior attraction and boundary regression.

    Parameters
    ----------
    fit, subject, at, ax
        As in `resources`.
    domain : {"gain", "loss"}, optional
        For choices; gains by default.

    Returns
    -------
    matplotlib.axes.Axes
    """
    selection = _Selection(fit, subject, at)
    parts = {
        "repulsion": "Likelihood repulsion",
        "attraction": "Prior attraction",
        "regression": "Boundary regression",
    }
    domains = list(selection.lines("repulsion", decompose=True))
    domain = domain or domains[0]
    if domain not in domains:
        raise BayesweightError(f"This fit has no domain {domain!r}.")
    ax = one_axes(ax)
    ax.axhline(0, linestyle=":", color=FAINT, linewidth=1)
    for (name, label), colour in zip(parts.items(), COLOURS):
        middle, lower, upper = selection.lines(name, decompose=True)[domain]
        band(ax, middle["p"], middle, lower, upper, colour, label)
    selection.shade(ax, [domain])
    total = selection.lines("bias", decompose=True)[domain][0]
    ax.plot(total["p"], total, color=INK, linewidth=1.2, label="Total bias")
    return selection.finish(ax, f"Bias ({domain} domain)" if domain else "Bias", "Where the bias comes from")


def drift(fit: Fit, *, subject: str | None = None, curve: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot a curve at the first, the middle and the last trial.

    Parameters
    ----------
    fit : Fit
        Of a model with ``drift=``.
    subject, ax
        As in `resources`.
    curve : {"prior", "weight", "bias", "sd"}, optional
        The prior by default, or the weight where there is none.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not (change := estimate_of(fit).study.conditions.drift):
        raise BayesweightError(
            "This model does not drift. Fit one with drift=, which names the column of trial numbers."
        )
    curve = curve or ("prior" if "prior" in weighting_of(fit.model).components else "weight")
    labels = {"prior": "Prior density", "weight": "Weight w(p)", "bias": "Bias w(p) - p", "sd": "SD of the estimate"}
    require_choice("curve", curve, labels)
    ax, shown = one_axes(ax), _Selection(fit, subject, None)
    for moment, colour in zip(np.linspace(*change.spans.get(shown.who or "", change.typical_span), 3), EARLY_TO_LATE):
        domain, (middle, lower, upper) = next(
            iter(_Selection(fit, subject, {change.column: moment}).lines(curve).items())
        )
        band(ax, middle["p"], middle, lower, upper, colour, f"{change.column} {moment:g}")
    shown.shade(ax, [domain])
    return shown.finish(ax, labels[curve] + f", {_DOMAINS.get(domain)}" * bool(domain), "Change over the trials")
