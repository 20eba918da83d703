"""Fixing what a model leaves to the study: its grids, its likelihood and its formulas' columns."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from bayesweight.distributions.stated import stated
from bayesweight.modeling.conditions import Conditions, build_conditions
from bayesweight.modeling.correlations import trait_of, with_variates
from bayesweight.modeling.design_checks import require_sound
from bayesweight.modeling.drift import Drift
from bayesweight.modeling.layout import base_blocks, build_spec, keys_of, stated_columns
from bayesweight.modeling.occasions import Occasions
from bayesweight.modeling.spec import Spec
from bayesweight.modeling.visits import Visits
from bayesweight.recipes.catalogue import RECIPES
from bayesweight.tasks.catalogue import TASKS
from bayesweight.tasks.likelihood import Likelihood
from bayesweight.trials.table import Table
from bayesweight.weighting.base import WeightingModel

_KNOTS = 33
_KNOTS_IF_COSTLY = 9


def trait_names(
    correlated: bool | Sequence[str],
    table: Table,
    weighting: WeightingModel,
    likelihood: Likelihood,
) -> list[str]:
    """Those of the names that are columns. A parameter's name means the parameter."""
    taken = keys_of(base_blocks(weighting, likelihood))
    if isinstance(correlated, bool):
        return []
    return [name for name in correlated if name in table.frame and name not in taken]


def specify(
    weighting: WeightingModel,
    options: Mapping[str, Any],
    table: Table,
    fine: bool = False,
    strict: bool = True,
) -> tuple[Spec, Conditions]:
    task = TASKS[table.task]
    recipe = RECIPES[options["recipe"]]
    demands = task.demands
    if demands.finer and fine:
        demands = demands.finer
    elif demands.finer and {"sigma", "sigma_gain", "sigma_loss"} & set(options["parameters"]):
        demands = demands.finer._replace(
            terms=demands.terms
        )  # It may be less than a small grid can represent.
    weighting = weighting.for_task(
        demands, "n_items" in task.count_columns and "n_items" in table.frame
    )
    knots = options["knots"] or (_KNOTS_IF_COSTLY if weighting.is_costly else _KNOTS)
    drift = None if options["drift"] is None else Drift.of(options["drift"], table.frame)
    likelihood = recipe.likelihood(
        task.likelihood(table, weighting, options), table, options["likelihood"]
    )
    statements = {name: stated(name, given) for name, given in options["parameters"].items()}

    visits = None if options["visits"] is None else Visits.of(options["visits"], table.frame)
    traits = [
        trait_of(name, table.frame)
        for name in trait_names(options["correlated"], table, weighting, likelihood)
    ]

    def laid_out(independent: Collection[int]) -> tuple[Spec, Conditions]:
        conditions = build_conditions(
            tuple(options["formulas"].items()), table.frame, knots, independent
        )
        conditions = conditions.with_drift(drift) if drift else conditions
        if visits and visits.most > 1:
            conditions = conditions.with_occasions(Occasions.of(visits, table.frame), table.frame)
        conditions = replace(conditions, visits=visits)
        require_sound(conditions.variables, table.frame, task.answer_column)
        return build_spec(
            weighting, likelihood, conditions, statements, recipe.widening, traits
        ), conditions

    spec, conditions = laid_out(())
    # Only the layout can say which effects a statement means. They then owe nothing to the other levels' effects.
    columns = stated_columns(spec, statements)
    spec, conditions = laid_out(columns) if columns else (spec, conditions)
    return with_variates(spec, options["correlated"], strict), conditions
