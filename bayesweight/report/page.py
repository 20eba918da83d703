"""The report: one HTML page with nothing to fetch."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jinja2
import pandas as pd

from bayesweight.report import figures, tables
from bayesweight.results.fits import Fit, estimate_of
from bayesweight.tasks.catalogue import TASKS

_MOST_PANELS = 300
_METHODS = {
    "auto": "{draws} posterior draws (from the Laplace approximation, reweighted, where it passed an importance-"
    "sampling check, and otherwise from Hamiltonian Monte Carlo, run until R-hat and ESS passed theirs)",
    "map": "its posterior mode, with {draws} draws from the Laplace approximation",
    "svi": "variational inference ({steps} steps, {draws} draws)",
    "nuts": "NUTS ({chains} chains of {draws} draws, after {warmup} of warm-up)",
}
_POOLING = {
    "none": "for each subject",
    "partial": "with partial pooling",
    "complete": "with complete pooling",
}


@dataclass(frozen=True)
class Shown:
    """A fit with what has been worked out to show it."""

    fit: Fit
    summary: pd.DataFrame
    figures: dict[str, bytes]

    @classmethod
    def of(cls, fit: Fit) -> "Shown":
        return cls(fit, fit.summary(), figures.model_figures(fit))


def _method(name: str, fit: Fit) -> str:
    how = _METHODS[fit.method].format(**vars(estimate_of(fit).plan))
    model = name if name == str(fit.model) else f"{name}, that is {fit.model},"
    return f"{model} was fitted {_POOLING[fit.pooling]} by {how}, with seed {fit.seed}."


def _subjects(item: Shown) -> list[dict[str, Any]]:
    panels = []
    for label, image in figures.subject_panels(item.fit, _MOST_PANELS):
        row = item.summary.loc[label]
        facts = f"{row['n_trials']} trials"
        if pd.notna(row.get("u_index")):
            facts += f", U index {row['u_index']:.1f} ({row['u_index_lower']:.1f} to {row['u_index_upper']:.1f})"
        panels.append({"label": label, "image": image, "facts": facts, "status": row["status"]})
    return panels


def render(shown: Mapping[str, Shown], comparison: pd.DataFrame, held_out: pd.DataFrame | None) -> str:
    """`shown` is in the comparison's order."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesweight.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["png"] = lambda image: "data:image/png;base64," + base64.b64encode(image).decode()
    featured = next((name for name, item in shown.items() if figures.is_observer(item.fit)), next(iter(shown)))
    warnings: dict[str, list[str]] = {}
    for name, item in shown.items():
        for message in item.fit.warnings:
            warnings.setdefault(message, []).append(name)
    first = shown[featured].fit
    return environment.get_template("report.html.jinja").render(
        trials=first.trials,
        dropped=first.trials.dropped.head(20),
        comparisons=[
            {
                "table": tables.readable_comparison(table),
                "ranked_by": tables.RANKED_BY[table.attrs["ranked_by"]],
                "notes": tables.comparison_notes(table),
                "image": figures.comparison_figure(table) if len(table) > 1 else None,
            }
            for table in (comparison, held_out)
            if table is not None
        ],
        warnings=[
            text if len(names) == len(shown) else f"{', '.join(names)}: {text}" for text, names in warnings.items()
        ],
        models=[
            {
                "name": name,
                "figures": item.figures,
                "u_index": tables.u_index_sentence(item.fit, item.summary),
            }
            for name, item in shown.items()
        ],
        shows_data=bool(TASKS[first.trials.task].weights_label),
        featured=featured,
        subjects=_subjects(shown[featured]),
        methods=[_method(name, item.fit) for name, item in shown.items()],
        versions=", ".join(f"{name} {version}" for name, version in first.versions.items()),
    )
