"""The people of a planned study: who gets which of the design's rows, and how much they differ."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError, first_few, warn
from bayesweight.modeling.formulas import describes_people
from bayesweight.modeling.hierarchy import hyper_places
from bayesweight.modeling.layout import hyper_unit
from bayesweight.modeling.study import Study
from bayesweight.trials.table import Table


def sampled_rows(table: Table, columns: Iterable[str], count: int) -> list[np.ndarray]:
    """The rows of `count` of the design's people, among whom each group has its share.

    The people are sorted by those of the `columns` that describe them, and taken at even steps.
    """
    frame = table.frame
    between = [name for name in dict.fromkeys(columns) if name in frame and describes_people(frame, name)]
    people = frame.drop_duplicates("subject").sort_values(between, kind="stable")
    sample = people.iloc[(2 * np.arange(count) + 1) * len(people) // (2 * count)]
    for name in between:
        is_factor = people[name].nunique() <= 2 or not pd.api.types.is_numeric_dtype(people[name])
        if is_factor and (absent := set(people[name].dropna()) - set(sample[name])):
            raise BayesweightError(
                f"In the design's proportions, {count} people have nobody whose {name!r} is "
                f"{first_few(sorted(map(str, absent)))}. Plan more people, or give a design with more in that group."
            )
    return [table.rows[label] for label in sample["subject"]]


def with_spreads(study: Study, parameters: Mapping[Any, Any], spread: float) -> dict[Any, Any]:
    """A true value that has no spread gets that of a parameter which is not given, and is not made everyone's."""
    if not any(set(block.names) & set(parameters) for block in study.effect_blocks):
        warn("parameters= gives no effect, so effects are drawn from their priors, around 0.")
    fixed = {name for name, prior in study.model.parameters if hasattr(prior, "value")}
    added = {}
    for block, role, _, _ in hyper_places(study.spec):
        given = [parameters[key] for key in (block.prior_label, *block.names) if key in parameters]
        if role != "spread" or block.of_visit or not given or pd.api.types.is_list_like(given[0]):
            continue
        if not {f"{name}_spread" for name in block.names} & {*parameters, *fixed}:
            added[block.label] = spread * hyper_unit(block, role, study.conditions)
    if spread and added:
        warn(
            f"With no spread, everyone would have exactly the same {first_few(added, 20)}, which flatters power. So "
            f"they differ by an sd of {first_few((f'{sd:.2g}' for sd in added.values()), 20)} on the link scale. "
            f"State your own, as {next(iter(added))}_spread; 0 makes people alike."
        )
    return dict(parameters) | {f"{label}_spread": sd for label, sd in added.items()}
