"""Fixing what a model leaves to the study: its grids, likelihood, formulas and correlations."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesweight.data.levels import as_numbers
from bayesweight.data.table import Table
from bayesweight.errors import BayesweightError, require_choice
from bayesweight.models.blocks import Block
from bayesweight.models.conditions import Conditions, build_conditions
from bayesweight.models.covariates import Drift
from bayesweight.models.formulas import describes_people, require_sound
from bayesweight.models.layout import base_blocks, build_spec, keys_of, stated_columns
from bayesweight.models.spec import Spec, Variate
from bayesweight.models.visits import Occasions, Visits
from bayesweight.parts.distributions import Constant
from bayesweight.parts.grid import U_ENDS, U_MIDDLE
from bayesweight.parts.parameters import TYPICAL, Parameter
from bayesweight.parts.stated import stated
from bayesweight.parts.weighting import WeightingModel
from bayesweight.tasks.catalogue import TASKS
from bayesweight.tasks.likelihood import Likelihood
from bayesweight.tasks.recipes import RECIPES

# What `correlated=` names: scalar parameters, the U index, and traits, which are columns that
# describe people.
#
# A trait is one more of a person's coefficients. Where it is known it is measured almost exactly,
# and where it is blank it is inferred like any other.

U_INDEX = "u_index"
# In the trait's sd. It weakens a correlation by 0.1%, and a smaller one would slow other samplers.
TRAIT_ERROR = 0.05


def trait_of(name: str, frame: pd.DataFrame) -> Parameter:
    people = frame.drop_duplicates("subject")[name].dropna()
    if not describes_people(frame, name):
        raise BayesweightError(
            f"Column {name!r} varies within a subject, so it cannot be correlated as their trait."
        )
    values = as_numbers(people)
    if not np.isfinite(values).all() or len(set(values)) < 2:
        raise BayesweightError(
            f"To be correlated, column {name!r} must hold numbers that differ between subjects."
        )
    return Parameter(name, float(values.mean()), float(values.std()))


def _varies(block: Block, spec: Spec) -> bool:
    spread = spec.hyperparameters.get((block.family, "spread"))
    return spread not in (None, Constant(0.0)) and not block.of_visit


def _u_indices(spec: Spec) -> dict[str, Variate]:
    """The log U index of a free curve is linear in its coefficients."""
    role = "prior" if getattr(spec.weighting, "matched", False) else "encoding"
    variates = dict[str, Variate]()
    for block in spec.bases:
        if not (block.declared_name == role and block.parameter.process):
            continue
        ends = block.parameter.process.basis(U_ENDS).mean(axis=0)
        middle = block.parameter.process.basis(U_MIDDLE).mean(axis=0)
        name = U_INDEX + block.label.removeprefix(role)
        weights = (ends - middle) / np.linalg.norm(ends - middle)
        if _varies(block, spec):
            variates |= {name: Variate(name, block.label, tuple(weights.tolist()))}
    return variates


def possible_variates(spec: Spec) -> dict[str, Variate]:
    """One whose prior is at the typical stake varies there, and goes by that name too."""
    scalars = [block for block in spec.blocks if not block.parameter.terms and _varies(block, spec)]
    return _u_indices(spec) | {
        block.prior_label: Variate(block.prior_label, block.label) for block in scalars
    }


def with_variates(spec: Spec, wanted: bool | Sequence[str], strict: bool) -> Spec:
    """Unless `strict`, names that this model lacks are passed over."""
    possible = possible_variates(spec)
    if isinstance(wanted, bool):
        return replace(spec, variates=tuple(possible.values()) * wanted)
    chosen: list[Variate] = []
    for name in wanted:
        meant = [
            variate for key, variate in possible.items() if name in (key, key.removesuffix(TYPICAL))
        ]
        in_domains = [block.label for block in spec.blocks if name == block.names[1]]
        meant = meant or [
            variate
            for variate in possible.values()
            if variate.block in in_domains and not variate.weights[1:]
        ]
        if strict and not meant:
            what = (
                "scalar that differs between people, U index of a free encoding, or column to "
                "correlate:"
            )
            require_choice(what, name, list(possible))
        chosen += meant
    return replace(spec, variates=tuple(dict.fromkeys(chosen)))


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
        # It may be less than a small grid can represent.
        demands = demands.finer._replace(terms=demands.terms)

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
    # Only the layout can say which effects a statement means. They then owe nothing to the other
    # levels' effects.
    columns = stated_columns(spec, statements)
    spec, conditions = laid_out(columns) if columns else (spec, conditions)
    return with_variates(spec, options["correlated"], strict), conditions
