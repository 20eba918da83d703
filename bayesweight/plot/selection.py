"""Whose curves a figure shows, and drawing them with their data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayesweight.arrays import quantile_of_known
from bayesweight.data.levels import rows_at, single_values
from bayesweight.data.table import table_of
from bayesweight.errors import BayesweightError
from bayesweight.evaluation.empirical import data_curves, weighted_domains
from bayesweight.evaluation.simulation import study_of
from bayesweight.models.model import weighting_of
from bayesweight.plot.style import (
    FAINT,
    P_LABEL,
    STYLES,
    band,
    finish,
    ink,
    marker_size,
    next_colour,
    one_axes,
    palette,
    width,
)
from bayesweight.results.curves import median_curves, usual_curves
from bayesweight.results.fits import Fit, estimate_of
from bayesweight.results.limits import Reach

Subjects: TypeAlias = str | int | Sequence[str | int] | None
Lines: TypeAlias = dict[str, tuple[xr.DataArray, ...]]

BOTH = "both"  # For a curve that gains and losses share.
DOMAINS = {"gain": "gains", "loss": "losses", BOTH: "gains and losses"}
TITLES = {
    "resources": "Where the encoding is precise",
    "prior": "What people expect: the prior",
    "weight": "The weighting function",
    "bias": "Bias of the weight",
    "sd": "Variability of the estimate",
}


def quartiles(values: xr.DataArray) -> tuple[xr.DataArray, ...]:
    """The median over subjects, and the interquartile range."""
    ordered = np.sort(values.transpose("subject", ...), axis=0)
    form = values.isel(subject=0, drop=True)
    return tuple(form.copy(data=quantile_of_known(ordered, share)) for share in (0.5, 0.25, 0.75))


def _dotted_outline(ax: Axes, ends: tuple[xr.DataArray, ...], colour: Any) -> None:
    lower, upper = ends
    ax.fill_between(
        lower["p"],
        lower,
        upper,
        facecolor="none",
        edgecolor=colour,
        linestyle=":",
        linewidth=width(0.6),
    )


@dataclass(frozen=True)
class Selection:
    """One subject's curves, a pooled group's, or the median over some or all subjects."""

    fit: Fit
    subjects: tuple[str, ...] = ()  # Empty for everyone.
    at: Mapping[str, Any] | None = None
    colour: Any = None
    name: str | None = None  # In the legend, in place of the model's.
    domain: str | None = None  # By default, every one.
    among_others: bool = False  # It is one of several people who share the axes.

    @classmethod
    def of(
        cls,
        fit: Fit,
        subject: Subjects,
        at: Mapping[str, Any] | None = None,
        colour: Any = None,
        name: str | None = None,
        domain: str | None = None,
    ) -> "Selection":
        study = estimate_of(fit).study
        if domain is not None and not (
            study.has_domains and domain in study.spec.likelihood.domains
        ):
            raise BayesweightError(f"This fit has no domain {domain!r}.")
        labels = [] if subject is None else table_of(fit.trials).labels_of(subject)
        if subject is not None and not labels:
            raise BayesweightError("subject= names nobody. Leave it out to show everyone.")
        return cls(fit, tuple(labels), single_values(at) or None, colour, name, domain)

    def each(self) -> list["Selection"]:
        """Several people who were named get a line each."""
        if len(self.subjects) < 2:
            return [self]
        return [
            replace(self, subjects=(label,), colour=self.colour or colour, among_others=True)
            for label, colour in zip(self.subjects, cycle(palette()))
        ]

    @property
    def labels(self) -> list[str]:
        return list(self.subjects) or self.fit.trials.subjects

    @property
    def who(self) -> str | None:
        return self.labels[0] if len(self.labels) == 1 else None

    @property
    def shows_median(self) -> bool:
        return self.who is None and (bool(self.subjects) or self.fit.pooling == "none")

    @property
    def caption(self) -> str:
        """What a line and its band stand for."""
        if self.who is not None:
            if self.among_others:
                return "Each subject with a 90% band"
            return f"Subject {self.who}, with a 90% band"
        count = len(self.labels)
        if not self.shows_median:
            return f"Group of {count}, with a 90% band"
        return f"Median and IQR of {count} subjects"

    def curves(self, decompose: bool) -> xr.Dataset:
        result = estimate_of(self.fit)
        if self.shows_median:
            return usual_curves(result, "subject", self.at, None, decompose).sel(
                subject=self.labels
            )
        return usual_curves(
            result, "group" if self.who is None else "subject", self.at, 0.9, decompose, self.who
        )

    def lines(self, name: str, decompose: bool = False) -> Lines:
        """(middle, lower, upper) by domain."""
        return self._by_domain(name, self.curves(decompose))

    def _by_domain(self, name: str, curves: xr.Dataset) -> Lines:
        if name not in curves:
            raise BayesweightError(
                f"{self.fit.model.name} has no {name} curve in {self.fit.trials.task}."
            )
        if f"{name}_lower" in curves:
            lines = tuple(
                curves[name + end].squeeze(list({"subject"} & set(curves.dims)))
                for end in ("", "_lower", "_upper")
            )
        else:
            lines = quartiles(curves[name])
        if "domain" not in curves.dims:
            return {"": lines}

        domains = [self.domain] if self.domain else curves["domain"].to_numpy().tolist()
        if name == "resources" and not getattr(weighting_of(self.fit.model), "matched", False):
            return {"": tuple(part.mean("domain") for part in lines)}  # Gains and losses share it.
        by_domain = {}
        for domain in domains:
            by_domain[domain] = tuple(part.sel(domain=domain) for part in lines)

        if len(domains) == 2 and np.allclose(by_domain["gain"], by_domain["loss"], 1e-9, 1e-12):
            return {BOTH: by_domain[domains[0]]}
        return by_domain

    def central(self, values: xr.DataArray) -> xr.DataArray:
        return quartiles(values)[0] if self.who is None else values.sel(subject=self.who)

    def label(self, domain: str = "") -> str:
        conditions = [f"{key} = {value}" for key, value in (self.at or {}).items()]
        who = self.who if self.among_others else None
        named = [who or self.fit.model.name, *conditions] if self.name is None else [self.name, who]
        return ", ".join(filter(None, [*named, DOMAINS.get(domain)]))

    def draw(self, ax: Axes | None, name: str, ylabel: str) -> Axes:
        ax = one_axes(ax)
        for one in self.each():
            lines = one.lines(name)
            of_people: Lines = {}
            if self.shows_median and one is self:
                lines, of_people = self._median_lines(name)
            for (domain, (middle, lower, upper)), style in zip(lines.items(), STYLES):
                colour = one.colour or next_colour(ax)
                band(ax, middle["p"], middle, lower, upper, colour, one.label(domain))
                ax.lines[-1].set_linestyle(style)
                if domain in of_people:
                    _dotted_outline(ax, of_people[domain], colour)
            one.add_truth(ax, name)

        self.shade(ax)
        caption = f"Median of {len(self.labels)}, with a 90% band. Dotted: people's IQR"
        return one.finish(ax, ylabel, TITLES[name], caption if of_people else None)

    def _median_lines(self, name: str) -> tuple[Lines, Lines]:
        """The median with its 90% band, and the quartiles of the people."""
        of_median, of_people = (
            self._by_domain(name, dataset)
            for dataset in median_curves(estimate_of(self.fit), self.at)
        )
        people = self.lines(name) if self.fit.method == "map" else of_people
        medians = {}
        for domain, (middle, _, _) in people.items():
            medians[domain] = (middle, *of_median[domain][1:])
        return medians, {domain: lines[1:] for domain, lines in people.items()}

    def add_truth(self, ax: Axes, name: str) -> None:
        truth = self.fit.trials.truth
        if truth and set(self.at or ()) <= set(study_of(truth).conditions.variables):
            true = truth.curves(at=self.at, decompose=False)
            if name in true and self.who in (None, *true["subject"].to_numpy()):
                if self.domain and "domain" in true.dims:
                    true = true.sel(domain=self.domain)
                values = self.central(true[name]).transpose("p", ...)
                for true_curve, style in zip(
                    np.reshape(values.to_numpy(), (len(values), -1)).T, ("--", ":")
                ):
                    ax.plot(
                        true["p"],
                        true_curve,
                        style,
                        color=ink(),
                        linewidth=width(0.8),
                        label="Truth" if style == "--" else "Truth, losses",
                    )

    @property
    def frame(self) -> pd.DataFrame:
        return table_of(
            self.fit.trials.subset(subjects=self.subjects) if self.subjects else self.fit.trials
        ).frame

    def shade(self, ax: Axes) -> None:
        """Where no stimulus informs any curve that is drawn. A fixed curve needs none."""
        study = estimate_of(self.fit).study
        reach = Reach.of(study, self.domain, self.frame)
        if all(block.of_task for block in study.spec.free) or not len(reach.levels):
            return
        if "No stimuli" in [patch.get_label() for patch in ax.patches]:
            return
        for low, high in reach.gaps():
            ax.axvspan(
                low, high, color=FAINT, alpha=0.15, linewidth=0, zorder=0, label="No stimuli"
            )

    def add_data(self, ax: Axes, name: str, most_domains: int = 2) -> None:
        """Nothing is drawn where no trial was run, as between the values of a covariate."""
        frame = table_of(self.fit.trials).frame
        drawn = {container.get_label() for container in ax.containers}
        chosen = frame["subject"].isin(self.labels).to_numpy()
        for key, value in (self.at or {}).items():
            chosen = chosen & (
                rows_at(frame[key], value, required=False) if key in frame else False
            )

        domains = weighted_domains(self.fit.trials.subset(chosen)) if chosen.any() else []
        domains = [domain for domain in domains if self.domain in (None, domain)]
        for domain, marker in zip(domains[:most_domains], "ov"):
            observed = data_curves(self.fit, at=self.at, domain=domain)[name]
            middle = self.central(observed).dropna("p")
            bars = (
                None
                if self.who is not None
                else [abs(end - middle) for end in quartiles(observed)[1:]]
            )
            label = (
                f"Data, {DOMAINS[domain]}" if estimate_of(self.fit).study.has_domains else "Data"
            )
            if label not in drawn or self.at or self.among_others:
                style: dict[str, Any] = {
                    "color": self.colour or ink(),
                    "markersize": marker_size(0.5),
                    "elinewidth": width(0.4),
                }
                ax.errorbar(
                    middle["p"],
                    middle,
                    bars,
                    fmt=marker,
                    label=None if self.among_others else label,
                    **style,
                )

    def finish(self, ax: Axes, ylabel: str, title: str, caption: str | None = None) -> Axes:
        ax.set_xlim(0, 1)
        return finish(
            ax, P_LABEL, ylabel, title, self.fit.trials.simulated, caption or self.caption
        )
