"""Settling what a study's trials fix in a model."""

from collections.abc import Mapping
from typing import Any

from bayesweight.laws.stated import stated
from bayesweight.modeling.conditions import Conditions, build_conditions
from bayesweight.modeling.design_checks import require_sound
from bayesweight.modeling.drift import Drift
from bayesweight.modeling.layout import build_spec
from bayesweight.modeling.spec import Spec
from bayesweight.recipes.catalogue import RECIPES
from bayesweight.tasks.catalogue import TASKS
from bayesweight.trials.table import Table
from bayesweight.weighting.base import WeightingModel

_KNOTS, _KNOTS_IF_COSTLY = 33, 9


def specify(weighting: WeightingModel, options: Mapping[str, Any], table: Table) -> tuple[Spec, Conditions]:
    task, recipe = TASKS[table.task], RECIPES[options["recipe"]]
    weighting = weighting.for_task(task.demands, "n_items" in table.frame)
    knots = options["knots"] or (_KNOTS_IF_COSTLY if weighting.coarser() else _KNOTS)
    conditions = build_conditions(tuple(options["formulas"].items()), table.frame, knots)
    if options["drift"] is not None:
        conditions = conditions.with_drift(Drift.of(options["drift"], table.frame))
    require_sound(conditions.variables, table.frame, task.answer_column)
    likelihood = recipe.likelihood(task.likelihood(table, weighting, options), table, options["likelihood"])
    statements = {name: stated(name, given) for name, given in options["parameters"].items()}
    return build_spec(weighting, likelihood, conditions, statements, recipe.widening), conditions
