"""An analysis, with all that has been worked out to show it."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bayesweight import plot
from bayesweight.evaluation.effects import condition_table
from bayesweight.evaluation.empirical import usual_replicates
from bayesweight.evaluation.findings.claims import claims_of
from bayesweight.evaluation.findings.rule import findings, testable_claims
from bayesweight.progress import tracked
from bayesweight.report import figures
from bayesweight.report.figures import Picture, chart, picture
from bayesweight.report.mixture import ShownTypes, shown_types
from bayesweight.report.people import people_of
from bayesweight.results.curves import usual_curves
from bayesweight.results.fits import Fit, estimate_of


@dataclass(frozen=True)
class Shown:
    fit: Fit
    summary: pd.DataFrame
    curves: dict[str, xr.Dataset]  # By level.
    people: dict[str, Any]
    pictures: dict[str, Picture]
    # Reliability and correlations, where the model has them.
    differences: dict[str, tuple[pd.DataFrame, Picture]]
    conditions: pd.DataFrame  # Empty without formulas.
    sensitivity: pd.DataFrame | None  # To the priors, if it has any.


@dataclass(frozen=True)
class Featured:
    """The model on which the claims are judged, with the figures that only it gets."""

    name: str
    claim_pictures: dict[str, Picture]
    condition_pictures: dict[str, Picture]  # By column.


@dataclass(frozen=True)
class Analysis:
    models: dict[str, Shown]  # Best first.
    tables: dict[str, pd.DataFrame]  # "comparison", "findings" and perhaps "cross_validation".
    pictures: dict[str, Picture]  # Of the comparisons.
    featured: Featured
    types: ShownTypes | None

    @property
    def verdicts(self) -> pd.DataFrame:
        """The findings, without the questions that the featured model cannot ask."""
        result = estimate_of(self.models[self.featured.name].fit)
        claims = claims_of(result.study)
        table = self.tables["findings"]
        return table[[not claims[name].is_for_another_model(result) for name in table.index]]


def featured_model(fits: Mapping[str, Fit], tables: Mapping[str, pd.DataFrame]) -> str:
    """That of the findings; before there are any, the best of those that can test the most claims."""
    if "findings" in tables and "model" in tables["findings"].attrs:
        return str(tables["findings"].attrs["model"])
    return max(tables["comparison"].index, key=lambda name: testable_claims(fits[name]))


def _numbers(fit: Fit) -> tuple[pd.DataFrame, dict[str, xr.Dataset], dict[str, Any]]:
    levels = (
        {"subject": None} | ({} if fit.pooling == "none" else {"group": 0.9})
        if figures.has_curves(fit)
        else {}
    )
    result = estimate_of(fit)
    if levels:
        usual_replicates(fit)
    curves = {
        level: usual_curves(result, level, None, band, True) for level, band in levels.items()
    }
    summary = fit.summary()
    return summary, curves, people_of(fit, summary)


def _differences(fit: Fit, extensions: Sequence[str]) -> dict[str, tuple[pd.DataFrame, Picture]]:
    has = {
        "reliability": fit.model.structure.visits,
        "correlations": estimate_of(fit).study.spec.variates,
    }
    tables = {kind: getattr(fit, kind)() for kind, present in has.items() if present}
    return {
        kind: (table, picture(chart(getattr(plot, kind), fit, len(table)), extensions))
        for kind, table in tables.items()
    }


def _pictures(
    figures_by_name: Mapping[str, Figure], extensions: Sequence[str]
) -> dict[str, Picture]:
    return {name: picture(figure, extensions) for name, figure in figures_by_name.items()}


def _shown(fits: Mapping[str, Fit], extensions: Sequence[str]) -> dict[str, Shown]:
    """Numbers come from compiled code, so other threads work on them while this one draws."""
    quickest_first = sorted(fits, key=lambda name: figures.is_observer(fits[name]))
    models = {}
    with ThreadPoolExecutor(2) as pool:
        numbers = {name: pool.submit(_numbers, fits[name]) for name in quickest_first}
        for name in tracked(quickest_first, "Report"):
            fit = fits[name]
            summary, curves, people = numbers[name].result()
            pictures = _pictures(figures.model_figures(name, fit), extensions)
            differences = _differences(fit, extensions)
            conditions = condition_table(estimate_of(fit))
            has_priors = estimate_of(fit).study.recipe.is_posterior
            sensitivity = fit.prior_sensitivity() if has_priors else None
            models[name] = Shown(
                fit, summary, curves, people, pictures, differences, conditions, sensitivity
            )
    return models


def _featured(name: str, shown: Shown, extensions: Sequence[str]) -> Featured:
    of_claims = figures.claim_figures(shown.fit)
    of_conditions = figures.condition_figures(shown.fit, shown.conditions)
    return Featured(name, _pictures(of_claims, extensions), _pictures(of_conditions, extensions))


def work_out(
    fits: Mapping[str, Fit],
    given: Mapping[str, pd.DataFrame],
    extensions: Sequence[str] = (),
    earlier: Analysis | None = None,
) -> Analysis:
    """What an `earlier` analysis of some of these fits has worked out is used again."""
    models = dict(earlier.models) if earlier else {}
    models |= _shown({name: fit for name, fit in fits.items() if name not in models}, extensions)

    name = featured_model(fits, given)
    is_known = earlier is not None and earlier.featured.name == name
    featured = (
        earlier.featured if earlier and is_known else _featured(name, models[name], extensions)
    )

    charts = {}
    for kind, table in given.items():
        if kind != "findings":
            charts[kind] = chart(plot.comparison, table, len(table))

    same_fits = earlier is not None and len(earlier.models) == len(fits)
    mixture = earlier.types if earlier and same_fits else shown_types(fits, extensions)

    tables = dict(given)
    if "findings" not in tables:
        tables["findings"] = findings(fits[name], refit=False, progress=False)
    best_first = {name: models[name] for name in tables["comparison"].index}
    return Analysis(best_first, tables, _pictures(charts, extensions), featured, mixture)
