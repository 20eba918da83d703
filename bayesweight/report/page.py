"""The report: one HTML page with nothing to fetch."""

import base64
import hashlib
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import jinja2

from bayesweight.data.table import table_of
from bayesweight.evaluation.comparison import CRITERION_NAMES
from bayesweight.evaluation.effects import drift_terms, with_effects_in_words
from bayesweight.evaluation.findings.claims import claims_of
from bayesweight.models.study import Study
from bayesweight.report import tables
from bayesweight.report.analysis import Analysis, Shown
from bayesweight.report.figures import PANEL_OF_CLAIM, is_observer
from bayesweight.report.methods import by_holders, methods, other_settings
from bayesweight.report.tables import as_latex
from bayesweight.results.fits import Fit, estimate_of
from bayesweight.results.sensitivity import decided_by_prior, shifted_by_prior


def _findings(analysis: Analysis) -> list[dict[str, Any]]:
    shown = analysis.models[analysis.featured.name]
    panels = {}
    for name, (kind, place) in PANEL_OF_CLAIM.items():
        if kind in shown.pictures:
            panels[name] = shown.pictures[kind].panels[place]
    for name, picture in analysis.featured.claim_pictures.items():
        panels[name] = picture.panels[0]

    claims = claims_of(estimate_of(shown.fit).study)
    cards = []
    for name, row in analysis.verdicts.iterrows():
        cards.append(
            {**row, "question": claims[str(name)].question, "panel": panels.get(str(name))}
        )
    return cards


def _warnings(analysis: Analysis) -> list[str]:
    def in_words(fit: Fit) -> list[str]:
        return [with_effects_in_words(text, estimate_of(fit).study) for text in fit.warnings]

    grouped = by_holders({name: item.fit for name, item in analysis.models.items()}, in_words)
    messages = []
    for names, texts in grouped.items():
        for text in texts:
            messages.append((f"{', '.join(names)}: " if names else "") + text)
    for name, item in analysis.models.items():
        messages += _decided_by_priors(name, item)
    return messages


def _decided_by_priors(name: str, item: Shown) -> list[str]:
    if item.sensitivity is None:
        return []
    whose = " for the typical person" if item.fit.pooling == "none" else ""
    kinds = {
        f"The prior, and not the data, largely decides these estimates{whose}": decided_by_prior,
        f"The data pull against the prior, which holds these back{whose}": shifted_by_prior,
    }
    sentences = []
    for words, select in kinds.items():
        names = select(item.sensitivity)
        if names:
            sentences.append(f"{words}: {_estimates_in_words(names, estimate_of(item.fit).study)}.")
    return [f"{name}: {' '.join(sentences)}"] if sentences else []


def _estimates_in_words(names: Sequence[str], study: Study) -> str:
    """The many terms of drift are gathered into one phrase."""
    of_drift = drift_terms(study)
    phrases = [with_effects_in_words(name, study) for name in names if name not in of_drift]
    drifting = dict.fromkeys(of_drift[name] for name in names if name in of_drift)
    if drifting:
        phrases.append(f"the drift in {', '.join(drifting)}")
    return "; ".join(phrases)


def _conditions(analysis: Analysis) -> dict[str, Any] | None:
    table = analysis.models[analysis.featured.name].conditions
    if table.empty:
        return None
    readable = tables.readable_conditions(table)
    pictures = analysis.featured.condition_pictures.values()
    return {"table": readable, "latex": as_latex(readable, "Quantity"), "pictures": pictures}


def _comparison(analysis: Analysis, name: str) -> dict[str, Any]:
    table = analysis.tables[name]
    readable = tables.readable_comparison(table)
    return {
        "table": readable,
        "latex": as_latex(readable, "Model"),
        "ranked_by": CRITERION_NAMES[table.attrs["ranked_by"]],
        "has_aicc": "AICc" in readable,
        "notes": tables.comparison_notes(table),
        "panel": analysis.pictures[name].panels[0] if len(table) > 1 else None,
        "lead": tables.winner_sentence(
            table, *(analysis.tables[other] for other in analysis.pictures if other != name)
        ),
    }


def render(analysis: Analysis) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesweight.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["png"] = lambda image: (
        "data:image/png;base64," + base64.b64encode(image).decode()
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    style = files("bayesweight.report").joinpath("page.css").read_text("utf-8")
    script = files("bayesweight.report").joinpath("people.js").read_text("utf-8")
    featured = analysis.models[analysis.featured.name].fit
    paragraph, references = methods(
        {name: item.fit for name, item in analysis.models.items()},
        analysis.tables,
        analysis.featured.name,
        with_types=bool(analysis.types),
    )
    differences = []
    for name, item in analysis.models.items():
        for kind, (table, drawn) in item.differences.items():
            differences.append(
                {
                    "name": name,
                    "kind": kind,
                    "table": tables.with_intervals(table),
                    "panel": drawn.panels[0],
                }
            )

    return environment.get_template("report.html.jinja").render(
        style=style,
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        trials=featured.trials,
        trial_count=table_of(featured.trials).counts.sum(),
        dropped=featured.trials.dropped.head(20),
        featured=analysis.featured.name,
        is_observer=is_observer(featured),
        is_pooled=featured.pooling != "none",
        other_settings=other_settings(featured),
        better_setting=analysis.tables["findings"].attrs.get("better_setting"),
        contests=tables.readable_contests(analysis.tables["findings"]),
        conditions=_conditions(analysis),
        findings=_findings(analysis),
        faced_rivals=analysis.tables["findings"].attrs["faced_rivals"],
        warnings=_warnings(analysis),
        comparisons=[_comparison(analysis, name) for name in analysis.pictures],
        models=[
            {
                "name": name,
                "pictures": item.pictures,
                "parameters": tables.parameter_table(item.fit, item.summary),
                "u_index": tables.u_index_sentence(item.fit, item.summary),
            }
            for name, item in analysis.models.items()
        ],
        differences=differences,
        types=analysis.types,
        type_table=analysis.types and tables.readable_types(analysis.types.mixture),
        people={analysis.featured.name: {}}
        | {name: item.people for name, item in analysis.models.items()},
        methods=paragraph,
        references=references,
    )
