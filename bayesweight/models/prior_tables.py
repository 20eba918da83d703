"""A model's priors as a table, in natural units."""

from collections.abc import Collection, Mapping
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesweight import seeds
from bayesweight.data.table import Table
from bayesweight.errors import BayesweightError, require_choice
from bayesweight.models.binding import specify
from bayesweight.models.blocks import Block
from bayesweight.models.conditions import Conditions
from bayesweight.models.hierarchy import hyper_places, learns_roughness
from bayesweight.models.layout import hyper_unit, natural_unit
from bayesweight.models.spec import Spec
from bayesweight.parts.distributions import LinkNormal, PartialCorrelation, PriorDistribution
from bayesweight.parts.weighting import WeightingModel
from bayesweight.tasks.base import Task
from bayesweight.tasks.catalogue import TASKS

_SHARES = [0.5, 0.05, 0.95]
_SCORES = ndtri(_SHARES)
_DRAWS = 4000
_COLUMNS = ["prior", "median", "lower", "upper"]
Row = tuple[Any, ...]


def _row(prior: PriorDistribution, note: str = "") -> Row:
    return (f"{prior}{note}", *prior.natural(_SCORES))


def _block_row(block: Block, conditions: Conditions) -> Row:
    item = block.parameter
    # Beside an interaction, a main effect at the reference level owes part of its prior to that
    # interaction.
    mixed = (
        1.0 if block.column is None else float(np.linalg.norm(conditions.loadings[block.column]))
    )
    unit = natural_unit(block, conditions) * mixed
    process = item.process
    if process:
        amplitude = process.amplitude * block.widening * unit
        learned = ", roughness learned" if learns_roughness(block) else ""
        return (
            f"Gaussian process (amplitude {amplitude:.3g}, length {process.length:g}{learned})",
            *[np.nan] * 3,
        )
    if block.tied_to:
        return (str(block.prior), *[np.nan] * 3)
    if item.terms:
        return (f"{item.terms} normal terms", *[np.nan] * 3)
    if block.column is not None:
        return _row(block.prior.scaled(unit), f" on the {item.link} scale")

    prior = block.prior
    if isinstance(prior, LinkNormal):
        return _row(LinkNormal(prior.link, prior.floor, prior.median, prior.scale * block.widening))
    return _row(prior)


def _block_rows(spec: Spec, block: Block, conditions: Conditions) -> dict[str, Row]:
    """A prior at the typical stake is followed by what it implies at a stake of 1."""
    words, *numbers = _block_row(block, conditions)
    if block.prior_label == block.label:
        return {block.label: (words, *numbers)}
    half = seeds.stream(0, "prior table").standard_normal(
        (_DRAWS // 2, spec.size)
    ) * spec.prior_scale(1)
    draws = np.vstack([half, -half])
    implied = np.quantile(block.value(draws) * spec.stake_factor(block, draws), _SHARES)
    return {
        block.prior_label: (f"{words} at a stake of {block.stake:.3g}", *numbers),
        block.label: (f"implied by {block.prior_label} and the exponents", *implied),
    }


def _table(rows: Mapping[str, Row], *more: str) -> pd.DataFrame:
    return pd.DataFrame.from_dict(
        dict(rows), orient="index", columns=[*_COLUMNS, *more]
    ).rename_axis("parameter")


def prior_table(
    spec: Spec, conditions: Conditions, pooled: bool, crossed: Collection[str] = ()
) -> pd.DataFrame:
    rows = {}
    for block in spec.blocks:
        if not block.of_visit:
            for name, row in _block_rows(spec, block, conditions).items():
                rows[name] = row
    if pooled:
        for block, role, _, prior in hyper_places(spec):
            rows[f"{block.names[0]}_{role}"] = _row(
                prior.scaled(hyper_unit(block, role, conditions))
            )
    if pooled and spec.variates[1:]:
        rows |= {"correlations": _row(PartialCorrelation(len(spec.variates)))}

    return _table(
        rows
        | {
            effect.sd_name: _row(effect.sd_prior)
            for effect in spec.crossed
            if effect.name in crossed
        }
    )


def _standard_table(task: Task) -> Table:
    design = task.standard_design(300, seeds.stream(0, "design"))
    frame = design.assign(subject="", **{task.answer_column: task.placeholders(design)})
    return Table(frame, task.name, task.resolution(frame, task.standard_step(frame), None, 0))


def standard_priors(
    weighting: WeightingModel, options: Mapping[str, Any], task: str | None
) -> pd.DataFrame:
    """Without trials there are no columns, and so no effects."""
    options = {**options, "formulas": {}, "drift": None, "visits": None, "correlated": False}
    if task is not None:
        require_choice("task", task, TASKS)
        return prior_table(*specify(weighting, options, _standard_table(TASKS[task])), pooled=False)
    rows: dict[str, Row] = {}
    tasks: dict[str, dict[str, None]] = {}
    for kind in TASKS.values():
        try:
            spec, conditions = specify(weighting, options, _standard_table(kind))
        except BayesweightError:  # A model need not suit every task.
            continue
        for block in spec.blocks:
            for label, row in _block_rows(spec, block, conditions).items():
                name = (
                    label if label in options["parameters"] or block.stake else block.declared_name
                )
                rows.setdefault(name, row)
                tasks.setdefault(name, {})[kind.name] = None

    used_in = {
        name: "all" if len(users) == len(TASKS) else ", ".join(users)
        for name, users in tasks.items()
    }
    return _table({name: (*row, used_in[name]) for name, row in rows.items()}, "tasks")


def as_text(table: pd.DataFrame) -> str:
    return str(table.rename_axis(None).to_string(float_format="{:.3g}".format, na_rep=""))


def as_html(title: str, table: pd.DataFrame) -> str:
    body = table.rename_axis(None).to_html(float_format="{:.3g}".format, na_rep="", border=0)
    return f"<p><b>{escape(title)}</b></p>{body}"
