"""Fixing what a model leaves to the study: its grids, its likelihood and its formulas' columns."""

from collections.abc import Collection, Mapping
from typing import Any

from bayesweight.distributions.stated import stated
from bayesweight.modeling.conditions import Conditions, build_conditions
from bayesweight.modeling.design_checks import require_sound
from bayesweight.modeling.drift import Drift
from bayesweight.modeling.layout import build_spec, stated_columns
from bayesweight.modeling.spec import Spec
from bayesweight.recipes.catalogue import RECIPES
from bayesweight.tasks.catalogue import TASKS
from bayesweight.trials.table import Table
from bayesweight.weighting.base import WeightingModel

_KNOTS, _KNOTS_IF_COSTLY = 33, 9


def specify(
    weighting: WeightingModel, options: Mapping[str, Any], table: Table, fine: bool = False
) -> tuple[Spec, Conditions]:
    task, recipe = TASKS[table.task], RECIPES[options["recipe"]]
    demands = task.demands
    if demands.finer and fine:
        demands = demands.finer
    elif demands.finer and {"sigma", "sigma_gain", "sigma_loss"} & set(options["parameters"]):
        demands = demands.finer._replace(terms=demands.terms)  # It may be less than a small grid can represent.
    weighting = weighting.for_task(demands, "n_items" in table.frame)
    knots = options["knots"] or (_KNOTS_IF_COSTLY if weighting.coarser() else _KNOTS)
    drift = None if options["drift"] is None else Drift.of(options["drift"], table.frame)
    likelihood = recipe.likelihood(task.likelihood(table, weighting, options), table, options["likelihood"])
    statements = {name: stated(name, given) for name, given in options["parameters"].items()}

    def laid_out(independent: Collection[int]) -> tuple[Spec, Conditions]:
        conditions = build_conditions(tuple(options["formulas"].items()), table.frame, knots, independent)
        conditions = conditions.with_drift(drift) if drift else conditions
        require_sound(conditions.variables, table.frame, task.answer_column)
        return build_spec(weighting, likelihood, conditions, statements, recipe.widening), conditions

    spec, conditions = laid_out(())
    # Only the layout can say which effects a statement means. They then owe nothing to the other levels' effects.
    return laid_out(columns) if (columns := stated_columns(spec, statements)) else (spec, conditions)
