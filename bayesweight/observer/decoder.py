"""The decoder, on a grid of cells and a row of measurement nodes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from bayesweight.arrays import Array, Scalar, like
from bayesweight.observer import grid, losses

MARGIN = 4.5
# The share of a node spacing's square that moves from sensory noise into the width of each node.
# Without it, motor noise narrower than the gaps between decoded nodes makes the likelihood a comb.
COMB_SHARE = 0.35


class Tabulated(NamedTuple):
    """An observer on a grid. F spans 0 to 1 and the prior integrates to 1."""

    edges: Array
    encoded_edges: Array
    log_mass: Array
    log_prior_total: Array
    log_resources_total: Array


class Factors(NamedTuple):
    """An array by (node, row), as a matrix product. XLA differentiates those far faster than broadcasts and sums."""

    of_nodes: Float[Array, "term node"]
    of_rows: Float[Array, "term row"]

    @property
    def product(self) -> Array:
        return self.of_nodes.T @ self.of_rows


class Decoded(NamedTuple):
    """What an observer makes of some stimuli: a noisy measurement, and an estimate for each."""

    encoded: Array
    sigma: Scalar
    nodes: Array
    estimates: Array
    log_node_widths: Array | float = 0.0
    comb_share: float = COMB_SHARE

    def _variance(self, smoothed: bool) -> Scalar:
        if not (smoothed and self.comb_share):
            return self.sigma**2
        spacing = (self.nodes[1] - self.nodes[0]) ** 2
        return jnp.maximum(self.sigma**2 - self.comb_share * spacing, 0.2 * spacing)

    def weights(self, *, smoothed: bool) -> Array:
        """P(node | stimulus). Use `smoothed` weights together with `node_variance`."""
        exponents = (self.nodes - self.encoded[:, None]) ** 2 * (-0.5 / self._variance(smoothed))
        return jax.nn.softmax(self.log_node_widths + exponents)

    def log_weights(self, stimulus: Array | slice, *, smoothed: bool) -> Factors:
        """Their logarithms up to a constant: the square in the normal's exponent, multiplied out."""
        nodes, encoded = (
            (own - 0.5) * self._variance(smoothed) ** -0.5 for own in (self.nodes, self.encoded[stimulus])
        )
        return Factors(
            jnp.stack([self.log_node_widths - nodes**2 / 2, nodes, jnp.ones_like(nodes)]),
            jnp.stack([jnp.ones_like(encoded), encoded, -(encoded**2) / 2]),
        )

    def node_variance(self, values: Array) -> Array:
        """The variance that closes the gaps between the nodes' values, along the last axis."""
        steps = jnp.diff(values, axis=-1)
        padded = jnp.concatenate([steps[..., :1], steps, steps[..., -1:]], axis=-1)
        return self.comb_share * ((padded[..., 1:] + padded[..., :-1]) / 2) ** 2

    def mean(self) -> Array:
        return self.weights(smoothed=False) @ self.estimates

    def sd(self) -> Array:
        return jnp.sqrt(jnp.sum(self.weights(smoothed=False) * (self.estimates - self.mean()[:, None]) ** 2, axis=1))

    def moments(self) -> tuple[Array, Array, Array]:
        """The mean, variance and third central moment, from one matrix product."""
        powers = jnp.stack([(self.estimates - 0.5) ** order for order in range(4)])
        total, *sums = powers @ jnp.exp(self.log_weights(slice(None), smoothed=False).product)
        first, second, third = (own / total for own in sums)
        return 0.5 + first, jnp.maximum(second - first**2, 0), third - 3 * first * second + 2 * first**3


def tabulate(
    log_prior: Callable[[Array], Array], log_resources: Callable[[Array], Array], cells: int, dtype: Any = float
) -> Tabulated:
    exact = grid.edges(cells)
    edges, centres, log_widths = (own.astype(dtype) for own in (exact, grid.midpoints(exact), np.log(np.diff(exact))))
    log_mass, log_rise = (like(curve(centres), centres) + log_widths for curve in (log_prior, log_resources))
    prior_total, resources_total = jax.nn.logsumexp(log_mass), jax.nn.logsumexp(log_rise)
    encoded = jnp.pad(jnp.cumsum(jnp.exp(log_rise - resources_total)), (1, 0))
    return Tabulated(edges, encoded, log_mass - prior_total, prior_total, resources_total)


def _unscaled_posterior(log_mass: Array, encoded: Array, nodes: Array) -> Array:
    """(cell, node): in that order, the maximum and the products below run along whole rows."""
    exponent = log_mass[:, None] - 0.5 * (nodes - encoded[:, None]) ** 2
    return jnp.exp(exponent - exponent.max(axis=0))


@jax.custom_jvp
def _posterior_mean(log_mass: Array, encoded: Array, nodes: Array, centres: Array) -> Array:
    """Both `encoded` and `nodes` are in units of sigma."""
    total, moment = jnp.stack([jnp.ones_like(centres), centres]) @ _unscaled_posterior(log_mass, encoded, nodes)
    return moment / total


@_posterior_mean.defjvp
def _posterior_mean_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    # The derivative is a posterior covariance. As matrix products it needs one pass over the grid.
    log_mass, encoded, nodes, centres = primals
    d_log_mass, d_encoded, d_nodes, d_centres = tangents
    posterior = _unscaled_posterior(log_mass, encoded, nodes)
    sums = jnp.stack([jnp.ones_like(centres), centres, encoded, encoded * centres]) @ posterior
    total = sums[0]
    mean = sums[1] / total
    plain = d_log_mass - encoded * d_encoded
    moved = jnp.stack([plain, plain * centres + d_centres, d_encoded, d_encoded * centres]) @ posterior
    change = moved[1] - mean * moved[0] + nodes * (moved[3] - mean * moved[2])
    return mean, (change + d_nodes * (sums[3] - mean * sums[2])) / total


def decode_at(nodes: Array, edges: Array, encoded_edges: Array, log_mass: Array, sigma: Scalar, loss: float) -> Array:
    encoded, measured = grid.midpoints(encoded_edges) / sigma, nodes / sigma
    if loss == losses.MEAN:
        return _posterior_mean(log_mass, encoded, measured, jnp.asarray(grid.midpoints(edges)))
    log_posterior = log_mass - 0.5 * (measured[:, None] - encoded) ** 2
    if loss == losses.MODE:
        return losses.highest_density(log_posterior, edges, encoded_edges / sigma)
    return losses.least_loss(log_posterior, edges, loss)


def decode(table: Tabulated, sigma: Scalar, p: Array, nodes: int, loss: float, margin: float = MARGIN) -> Decoded:
    measurements = like(np.linspace(0, 1, nodes), table.edges) * (1 + 2 * margin * sigma) - margin * sigma
    estimates = decode_at(measurements, table.edges, table.encoded_edges, table.log_mass, sigma, loss)
    return Decoded(grid.interpolate(table.encoded_edges, p), sigma, measurements, estimates)
