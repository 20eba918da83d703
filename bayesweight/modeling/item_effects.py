"""Problem effects: what each problem adds to the log odds, for everyone who meets it.

They are not among a subject's own coefficients, but may follow them: one for each of that subject's problems.
Packed trials say in ``slot`` which of those each of their problems is.
"""

import numpy as np

from bayesweight.arrays import Array, Params
from bayesweight.distributions.families import CutNormal
from bayesweight.tasks.packing import padded

# Without a ceiling the effects can cancel whatever the group predicts, and leave its curves free to mean nothing.
PROBLEM_SD = CutNormal(-1.2, 0.8, 0.0, 1.5, logarithmic=True)
PROBLEM_SD_NAME = "problem_sd"
PLACES = "whole_problems"  # Where each of a subject's problems is among the study's.
MOST_PROBLEMS = 2000


def in_slots(values: np.ndarray) -> np.ndarray:
    """Pad the last axis, which is over one subject's problems, to one of a few lengths."""
    return padded("gambles", 32, values=values.T)["values"].T


def with_item_effects(data: Params, own: Array) -> dict[str, Array]:
    """The same trials, with these effects of the subject's problems."""
    slots = {name: array for name, array in data.items() if name.endswith("slot")}
    return {**data, **{name.removesuffix("slot") + "item_effect": own[array] for name, array in slots.items()}}


def held_at(data: Params, effects: np.ndarray) -> dict[str, np.ndarray]:
    """The same trials, with these effects of the study's problems."""
    return {name: np.asarray(array) for name, array in with_item_effects(data, effects[data[PLACES]]).items()}
