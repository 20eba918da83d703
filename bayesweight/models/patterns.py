"""Finding the patterns over crossed levels, such as problems, that the group's own parameters could
make.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from bayesweight.arrays import Array
from bayesweight.execution import runtime
from bayesweight.execution.workers import Runner
from bayesweight.models.density import observation_log_probabilities
from bayesweight.models.generative import Hierarchy
from bayesweight.models.hierarchy import Restriction, by_effect, scales
from bayesweight.models.packed import UnitTrials
from bayesweight.models.spec import Spec

# An even choice has 0.25. With far less, a level's curvature is that of lapses.
_LEAST_INFORMATION = 0.02
# In squared log odds, summed over levels. To make a weaker pattern the group would have to move
# implausibly far.
_LEAST_STRENGTH = 4.0


def _slopes(spec: Spec, unknowns: Array, data: Any) -> Array:
    """Of each observation's log likelihood, by each coefficient and, last, by an offset that they
    all have.
    """
    counts, shaped = ravel_pytree(data.counts)

    def each(at: Array) -> Array:
        offsets = shaped(jnp.full(len(counts), at[-1]))
        return (
            counts
            * ravel_pytree(
                observation_log_probabilities(spec, at[:-1], data.with_offsets(offsets))
            )[0]
        )

    return jax.jacfwd(each)(unknowns)


def _offset_curvatures(spec: Spec, coefficients: np.ndarray, data: UnitTrials) -> np.ndarray:
    """By observation: its information about its log odds, times how those move with each unknown.

    They are curvatures and not squared residuals, which would carry the very effects that are
    sought.
    """
    below = runtime.run(_slopes, spec, np.append(coefficients, -0.5), data)
    above = runtime.run(_slopes, spec, np.append(coefficients, 0.5), data)
    curvatures = below - above
    return np.asarray(curvatures * (curvatures[:, -1:] > 0))


def _levels_met(spec: Spec, data: UnitTrials) -> list[np.ndarray]:
    """For each effect, every observation's place among all levels; -1 where it has none."""
    met = []
    for name, places in by_effect(spec, np.arange(sum(spec.level_counts))).items():
        levels = np.concatenate(
            [np.ravel(places) for places in jax.tree.leaves(data.levels_of(name))]
        )
        met.append(np.append(places, -1)[levels])
    return met


def _restriction_at(
    spec: Spec, trials: Sequence[UnitTrials], modes: Sequence[np.ndarray], runner: Runner
) -> tuple[Restriction, np.ndarray]:
    # Separate modes lie further apart than people do, and the sharpest would outweigh the rest.
    halfway = (np.asarray(modes) + np.median(modes, axis=0)) / 2
    jobs = [(spec, coefficients, data) for coefficients, data in zip(halfway, trials)]
    # A spare row takes the level -1.
    totals = np.zeros((sum(spec.level_counts) + 1, spec.size + 1))
    for curvatures, data in zip(runner.map(_offset_curvatures, jobs, "Measuring problems"), trials):
        for met in _levels_met(spec, data):
            np.add.at(totals, met, curvatures)

    information = totals[:-1, -1]

    # Weighted least squares, of the effects on how a change of one prior sd in the group moves each
    # level's log odds.
    group_sd = np.asarray(scales(spec, np.zeros(len(spec.hyperparameters)))[0])
    # Rates such as that of lapses act after the log odds. Their curvatures are residuals, and no
    # patterns.
    group_sd = group_sd * ~spec.coefficients_of(
        lambda block: block.of_task and block.parameter.link == "logit"
    )
    regressors = totals[:-1, :-1] / (information[:, None] + _LEAST_INFORMATION) * group_sd
    weighted = regressors * (information / max(information.mean(), _LEAST_INFORMATION))[:, None]
    strengths, directions = np.linalg.eigh(weighted.T @ regressors)
    strong = directions[:, strengths > _LEAST_STRENGTH]
    response = (
        group_sd[:, None]
        * (strong / strengths[strengths > _LEAST_STRENGTH])
        @ (weighted @ strong).T
    )

    patterns = np.linalg.qr(weighted @ strong).Q
    # So that one program serves any number.
    patterns = np.pad(patterns, [(0, 0), (0, spec.size - patterns.shape[1])])
    return Restriction(patterns, response @ patterns), information


def hierarchy_at(
    spec: Spec, trials: Sequence[UnitTrials], modes: Sequence[np.ndarray], runner: Runner
) -> tuple[Hierarchy, np.ndarray]:
    """From people's separate modes; with the information that the trials hold about each level."""
    unmeasured = np.full(spec.size, np.nan)
    traits = np.array([unmeasured if data.traits is None else data.traits for data in trials])
    if not spec.crossed_levels:
        return Hierarchy(traits, Restriction.none(spec.size)), np.zeros(0)
    restriction, information = _restriction_at(spec, trials, modes, runner)
    return Hierarchy(traits, restriction), information
