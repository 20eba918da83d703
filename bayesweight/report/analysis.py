"""An analysis, with all that has been worked out to show it."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from bayesweight import plot
from bayesweight.evaluation.empirical import usual_replicates
from bayesweight.evaluation.findings.rule import findings, testable_claims
from bayesweight.progress import progress_bar
from bayesweight.report import figures
from bayesweight.report.figures import Picture, chart, picture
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


@dataclass(frozen=True)
class Analysis:
    models: dict[str, Shown]  # Best first.
    tables: dict[str, pd.DataFrame]  # "comparison", "findings" and perhaps "cross_validation".
    pictures: dict[str, Picture]  # Of the comparisons.
    featured: str  # The model whose findings are shown.
    claim_pictures: dict[str, Picture]


def featured_model(fits: Mapping[str, Fit], comparison: pd.DataFrame) -> str:
    """The best of those that can test the most claims."""
    return max(comparison.index, key=lambda name: testable_claims(fits[name]))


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


def work_out(
    fits: Mapping[str, Fit], given: Mapping[str, pd.DataFrame], extensions: Sequence[str] = ()
) -> Analysis:
    """Numbers come from compiled code, so other threads work on them while this one draws."""
    tables = dict(given)
    names = list(given["comparison"].index)
    featured = featured_model(fits, tables["comparison"])
    with ThreadPoolExecutor(2) as pool, progress_bar("Report", len(names) + 2) as bar:
        numbers = {name: pool.submit(_numbers, fits[name]) for name in names}
        quick: Future[pd.DataFrame] | None = None
        if "findings" not in tables:
            quick = pool.submit(findings, fits[featured], refit=False, progress=False)
        compared = {name: table for name, table in tables.items() if name != "findings"}
        pictures = {
            name: picture(chart(plot.comparison, table, len(table)), extensions)
            for name, table in compared.items()
        }
        bar.update()
        models = {}
        # The quickest first.
        for name in sorted(names, key=lambda name: figures.is_observer(fits[name])):
            worked_out = numbers[name].result()
            drawn = {
                kind: picture(figure, extensions)
                for kind, figure in figures.model_figures(fits[name]).items()
            }
            models[name] = Shown(
                fits[name], *worked_out, drawn, _differences(fits[name], extensions)
            )
            bar.update()
        of_claims = {
            name: picture(figure, extensions)
            for name, figure in figures.claim_figures(fits[featured]).items()
        }
        if quick:
            tables |= {"findings": quick.result()}
        return Analysis(
            {name: models[name] for name in names}, tables, pictures, featured, of_claims
        )
