"""What `correlated=` names: scalar parameters, the U index, and traits, which are columns that describe people.

A trait is one more of a person's coefficients. Where it is known it is measured almost exactly, and where it is blank
it is inferred like any other.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesweight.distributions.families import Constant
from bayesweight.errors import BayesweightError, require_choice
from bayesweight.modeling.blocks import Block
from bayesweight.modeling.formulas import describes_people
from bayesweight.modeling.spec import Spec, Variate
from bayesweight.observer.grid import U_ENDS, U_MIDDLE
from bayesweight.parameters import TYPICAL, Parameter
from bayesweight.trials.levels import as_numbers

U_INDEX = "u_index"
TRAIT_ERROR = 0.05  # In the trait's sd. It weakens a correlation by 0.1%, and a smaller one would slow other samplers.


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
            what = "scalar that differs between people, U index of a free encoding, or column to correlate:"
            require_choice(what, name, list(possible))
        chosen += meant
    return replace(spec, variates=tuple(dict.fromkeys(chosen)))
