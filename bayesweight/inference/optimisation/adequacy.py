"""A cheap check of whether a normal distribution describes a unit's posterior, for MAP and SVI."""

import numpy as np

from bayesweight.inference.optimisation.optimiser import Surface
from bayesweight.modeling.spec import Spec

_PAIRS = 12
MOST_MISFIT = 0.75
LEAST_LEAD = 3.0  # nats, of the best mode over the next.


def _probes(size: int) -> np.ndarray:
    half = np.random.default_rng(0).standard_normal(
        (_PAIRS, size)
    )  # A verdict should not depend on the seed.
    return np.vstack([half, -half])


def holds_for_scalars(spec: Spec, surface: Surface, centre: np.ndarray, root: np.ndarray) -> bool:
    """The normal is N(centre, root root').

    At a draw, the normal pulls each scalar back by its distance in sd. The check fails if, for some scalar,
    the posterior's own pull typically differs from that by most of an sd.
    """
    noise = _probes(len(centre))
    gradients = surface.probe(centre, noise @ root.T)[1]
    scalars = [block for block in spec.free if not block.parameter.terms]
    rows = root[
        [block.start for block in scalars or spec.free]
    ]  # With none, each curve's first term stands in.
    misfit = (gradients @ root - noise) @ rows.T / np.linalg.norm(rows, axis=1)
    return bool(np.all(np.median(np.abs(misfit), axis=0) < MOST_MISFIT))
