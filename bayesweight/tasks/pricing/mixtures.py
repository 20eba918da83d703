"""An observer's price is a mixture of normals, one for each node. This is its distribution function at many points.

A point is a packed gamble, a stimulus and an edge. The normals depend only on the gamble, and their weights only on
the stimulus, so where gambles come with many stimuli, each normal is worked out once at each of the gamble's edges.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from bayesweight.arrays import Array, Params
from bayesweight.tasks import normal
from bayesweight.tasks.packing import bucket, distinct
from bayesweight.tasks.prospects.values import Values

ByNode = Float[Array, "gamble node"]
_STIMULI_PER_NORMAL = (
    32  # Weighting a normal for this many stimuli costs about as much as working it out.
)


def edge_columns(gamble: np.ndarray, edge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns of a table with each gamble's distinct edges in a row, and each point's column in it."""
    first, place = distinct(gamble, edge)
    column = np.arange(len(first)) - np.searchsorted(gamble[first], gamble[first])
    return np.arange(bucket(int(column.max()) + 1, "edges of a gamble")), column[place]


def distribution_function(
    values: Values, prices: ByNode, inverse_sds: ByNode, data: Params
) -> Array:
    gamble = data["point_pair"]
    stimulus = data["point_stimulus"]
    edge = data["point_edge"]
    column = data["point_column"]
    table = jnp.zeros((len(prices), len(data["edge_columns"])), edge.dtype)
    weights = jnp.concatenate([decoder.weights(smoothed=True) for decoder in values.decoders])
    stimulus = values.stacked_place(stimulus, values.is_loss[gamble], data)
    if table.size * (1 + len(weights) / _STIMULI_PER_NORMAL) > 2 * len(gamble):
        scores = (edge[:, None] - prices[gamble]) * inverse_sds[gamble]
        return jnp.sum(weights[stimulus] * normal.cdf(scores), axis=1)
    # Measured from the gamble's worst outcome, so that the product below loses no digits.
    edges = table.at[gamble, column].set(edge) - data["low"][:, None]
    centres = prices - data["low"][:, None]
    scores = jnp.stack([edges, -jnp.ones_like(edges)], axis=2) @ jnp.stack(
        [inverse_sds, centres * inverse_sds], axis=1
    )
    below = normal.cdf(scores).reshape(table.size, -1) @ weights.T
    return below.ravel()[(gamble * table.shape[1] + column) * len(weights) + stimulus]
