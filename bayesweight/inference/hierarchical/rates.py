"""Correcting a subject's quadratic for the rates of guessing, lapsing and rounding.

Someone who never rounds bounds their rate from one side only. The quadratic at the mode then puts it too high
and too firmly, which draws the group's rate up and its spread down. So, as in expectation propagation (Minka, 2001),
the quadratic is changed until each rate has the mean and variance that quadrature finds.
"""

import numpy as np

from bayesweight.arrays import Array
from bayesweight.inference.optimisation.optimiser import Information, Surface
from bayesweight.modeling.spec import Spec

# Nodes in Laplace sd, spread out to 8 because the flat side is as wide as the prior.
_TURNS = 0.42 * np.arange(-5, 6)
_NODES, _WEIGHTS = 2 * np.sinh(_TURNS), np.cosh(_TURNS)
_LEAST_VARIANCE = 0.1  # The nodes cannot resolve less.


def rate_readouts(spec: Spec, design: Array) -> np.ndarray:
    """(rate, coefficient): what gives each rate, in standard units, under a design row."""
    names = [block.label for block in spec.bases if block.of_task and block.size and block.parameter.link == "logit"]
    readouts = np.zeros((len(names), spec.size))
    for block in spec.blocks:
        if block.parameter.name in names:
            readouts[names.index(block.parameter.name), block.start] = (
                1 if block.column is None else design[block.column]
            )
    return readouts


def corrections(
    surface: Surface, mode: np.ndarray, curvature: Information, readouts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What to add to the log likelihood's slope and curvature, along each readout of the surface's z."""
    projected = readouts @ curvature.root_covariance
    sds = np.linalg.norm(projected, axis=1)
    lines = projected @ curvature.root_covariance.T / sds[:, None]
    energies = np.array([surface.energies(mode, np.outer(_NODES, line)) for line in lines]).reshape(-1, len(_NODES))
    energies = np.nan_to_num(energies, nan=np.inf)
    weights = _WEIGHTS * np.exp(energies.min(axis=1, keepdims=True) - energies)
    weights /= weights.sum(axis=1, keepdims=True)
    means = weights @ _NODES
    variances = np.maximum(weights @ _NODES**2 - means**2, _LEAST_VARIANCE)
    return means / variances / sds, (1 / variances - 1) / sds**2
