"""The paper's exact split of the bias, by counterfactual observers on a grid from -1 to 2."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array
from bayesweight.observer.decoder import Decoded, Tabulated, decode_at

# Cells further than this many sigma beyond an end of F cannot matter to any node.
_REACH = 13.0


def decompose(
    table: Tabulated,
    decoded: Decoded,
    p: Array,
    log_prior: Callable[[Array], Array],
    log_resources: Callable[[Array], Array],
    loss: float,
) -> dict[str, Array]:
    """Give likelihood repulsion, prior attraction and boundary regression, which sum to the bias."""
    ends = np.array([0.0, 1.0])
    # Outside [0, 1], the slope of F and the prior keep their end values.
    slopes = jnp.exp(log_resources(ends) - table.log_resources_total)
    end_prior = log_prior(ends) - table.log_prior_total
    cells = len(table.log_mass) // 2
    reach = jnp.minimum(1.0, _REACH * decoded.sigma / slopes)
    steps = np.arange(1, cells + 1) / cells
    below = -reach[0] * steps[::-1]
    above = reach[1] * steps
    edges = jnp.concatenate([below, table.edges, 1 + above])
    encoded = jnp.concatenate([slopes[0] * below, table.encoded_edges, 1 + slopes[1] * above])
    outer_widths = jnp.log(reach / cells)[:, None] * jnp.ones(cells)
    outer_mass = outer_widths + end_prior[:, None]
    flat = jnp.concatenate([outer_widths[0], np.log(np.diff(table.edges)), outer_widths[1]])
    with_prior = jnp.concatenate([outer_mass[0], table.log_mass, outer_mass[1]])
    weights = decoded.weights(smoothed=False)
    unbounded, without_prior = (
        weights @ decode_at(decoded.nodes, edges, encoded, log_mass, decoded.sigma, loss) - p
        for log_mass in (with_prior, flat)
    )
    return {
        "repulsion": without_prior,
        "attraction": unbounded - without_prior,
        "regression": decoded.mean() - p - unbounded,
    }
