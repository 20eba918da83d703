"""The table of people, and the numbers from which the page draws each one's panels."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesweight.evaluation.effects import drift_terms, with_effects_in_words
from bayesweight.evaluation.empirical import data_curves, weighted_domains
from bayesweight.parts.grid import probabilities
from bayesweight.report.figures import has_curves
from bayesweight.report.tables import plain
from bayesweight.results.cautions import flagged_subjects, learns_encoding
from bayesweight.results.curves import curve_dataset
from bayesweight.results.fits import Fit, estimate_of
from bayesweight.results.limits import Reach

_DRAWS = 100
_MOST_PARAMETERS = 6
_TITLES = {"bias": "Bias, w(p) - p", "resources": "Resources √J", "prior": "Prior density"}


def _rounded(values: Any) -> list[float | None]:
    return [float(f"{value:.3g}") if np.isfinite(value) else None for value in np.ravel(values)]


def _parameters(fit: Fit, summary: pd.DataFrame) -> list[str]:
    """Those that vary, but for drift, with the U index first and habits of rounding last."""
    study = estimate_of(fit).study
    of_drift = drift_terms(study)
    names = [
        name for name in summary if f"{name}_lower" in summary and f"{name}_typical" not in summary
    ]
    varying = [
        name for name in names if (summary[f"{name}_upper"] - summary[f"{name}_lower"]).max() > 1e-6
    ]
    learned = [name for name in varying if learns_encoding(study) or "u_index" not in name]
    return sorted(
        (name for name in learned if name not in of_drift),
        key=lambda name: ("u_index" not in name, not name.endswith("_typical"), "round_" in name),
    )[:_MOST_PARAMETERS]


def _heading(fit: Fit, name: str) -> str:
    in_words = with_effects_in_words(name, estimate_of(fit).study)
    return name.replace("u_index", "U index").replace("_", " ") if in_words == name else in_words


def _cell(row: pd.Series, name: str) -> dict[str, Any]:
    if pd.isna(row[name]):
        return {"key": "", "text": "", "interval": ""}
    interval = " to ".join(plain(row[name + end], 2) for end in ("_lower", "_upper"))
    return {"key": f"{row[name]:.6g}", "text": plain(row[name], 3), "interval": interval}


def _panels(fit: Fit) -> dict[str, Any]:
    """For each person and curve: a (middle, lower, upper) for each domain."""
    result = estimate_of(fit)
    p = probabilities(None)
    study = result.study
    curves = curve_dataset(study, result.view("subject", most=_DRAWS), p, 0.9, False)
    names = [name for name in _TITLES if name in curves]
    shape = (len(fit.trials.subjects), -1, len(p))
    stacks = {}
    for name in names:
        stacks[name] = np.stack(
            [curves[name + end].to_numpy().reshape(shape) for end in ("", "_lower", "_upper")],
            axis=2,
        )

    if "resources" in stacks and not getattr(study.spec.weighting, "matched", False):
        # The domains share it.
        stacks["resources"] = np.fmax.reduce(stacks["resources"], axis=1, keepdims=True)
    data = xr.DataArray(np.empty((shape[0], 0)), {"subject": fit.trials.subjects, "p": []})
    if weighted_domains(fit.trials)[:1] == list(study.spec.likelihood.domains[:1]):
        data = data_curves(fit)["bias"].reindex(subject=fit.trials.subjects)

    people = []
    for index, (label, biases) in enumerate(zip(fit.trials.subjects, data.to_numpy())):
        gaps = Reach.of(study, None, study.frame_of(label)).gaps()
        person: dict[str, Any] = {}
        for name, stack in stacks.items():
            person[name] = [list(map(_rounded, lines)) for lines in stack[index]]
        person["data"] = _rounded(biases)
        person["gaps"] = np.round(gaps, 3).tolist()
        people.append(person)
    titles = [[name, _TITLES[name]] for name in names]
    return {"p": _rounded(p), "levels": _rounded(data["p"]), "titles": titles, "people": people}


def people_of(fit: Fit, summary: pd.DataFrame) -> dict[str, Any]:
    flags = {
        label: [] if status == "ok" else [status.capitalize()]
        for label, status in summary["status"].items()
    }
    for reason, labels in flagged_subjects(estimate_of(fit)).items():
        for label in labels:
            flags[label].append(reason)
    names = _parameters(fit, summary)
    rows = []
    for index, (label, row) in enumerate(summary.iterrows()):
        rows.append(
            {
                "index": index,
                "label": label,
                "flags": flags[label],
                "trials": row["n_trials"],
                "cells": [_cell(row, name) for name in names],
            }
        )

    return {
        "headings": [_heading(fit, name) for name in names],
        "rows": sorted(rows, key=lambda row: not row["flags"]),
        "panels": _panels(fit) if has_curves(fit) else {"titles": [], "people": []},
        "two_domains": len(estimate_of(fit).study.spec.likelihood.domains) > 1,
    }
