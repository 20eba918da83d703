"""The grid over p. Its cells narrow towards 0 and 1, where resources peak."""

import numpy as np
from numpy.typing import ArrayLike

from bayesweight.arrays import Array, namespace
from bayesweight.errors import BayesweightError

# The U index sets the resources at the first of these against those at the second.
U_ENDS = np.r_[1:6, 95:100] / 100
U_MIDDLE = np.arange(30, 71) / 100


def edges(cells: int) -> np.ndarray:
    return np.sin(np.linspace(0, np.pi / 2, cells + 1)) ** 2


def midpoints(points: Array) -> Array:
    return (points[1:] + points[:-1]) / 2


def position(p: Array) -> Array:
    """The x in which cells are even: p = sin(pi x / 2)^2."""
    xp = namespace(p)
    return xp.arcsin(xp.sqrt(p)) * (2 / np.pi)


def interpolate(at_edges: Array, p: Array) -> Array:
    """Interpolate linearly between cell edges, finding the cell without a search."""
    xp = namespace(at_edges)
    cells = len(at_edges) - 1
    points = xp.asarray(edges(cells), at_edges.dtype)
    cell = xp.clip((position(p) * cells).astype(int), 0, cells - 1)
    share = (p - points[cell]) / (points[cell + 1] - points[cell])
    return at_edges[cell] + share * (at_edges[cell + 1] - at_edges[cell])


def probabilities(p: ArrayLike | None) -> np.ndarray:
    """The points at which a user asks for curves."""
    try:
        points = np.arange(1, 100) / 100 if p is None else np.atleast_1d(np.asarray(p, float))
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 1 or not len(points) or not np.all((points >= 0) & (points <= 1)):
        raise BayesweightError("p must be a list of probabilities from 0 to 1.")
    return points
