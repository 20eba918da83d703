"""The decoder: from a noisy measurement to an estimate, on a grid of cells and a row of nodes."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from bayesweight.arrays import Array, Scalar, at_least, like
from bayesweight.errors import BayesweightError
from bayesweight.parts import grid

# Estimates under other losses than the squared error. Each takes the log posterior by (measurement,
# cell).

MEAN = 2.0
MODE = 0.0
DECODERS = {"mean": MEAN, "median": 1.0, "mode": MODE}
# Peaks within this many nats over the number of cells share the estimate, so that it does not jump.
_WARMTH = 12.8
_LONGEST_STEP = 0.05
# How much the stops at the ends of the scale are rounded, so that the likelihood has no kinks.
_CORNER = 5e-4


def exponent_of(decoder: object) -> float:
    """The q of the loss |error|^q."""
    if isinstance(decoder, str) and decoder in DECODERS:
        return DECODERS[decoder]
    if isinstance(decoder, bool) or not isinstance(decoder, Real) or not 1 <= float(decoder) <= 10:
        raise BayesweightError(
            f"decoder is 'mean', 'median', 'mode' or a loss exponent from 1 to 10, not {decoder!r}."
        )
    return float(decoder)


def name_of(exponent: float) -> str | float:
    return next((name for name, value in DECODERS.items() if value == exponent), exponent)


def least_loss(log_posterior: Array, edges: Array, exponent: float) -> Array:
    """Where the pulls from above and from below balance, for a posterior that is flat within each
    cell.
    """
    posterior = jax.nn.softmax(log_posterior, axis=1)
    apart = edges - edges[:, None]
    above = jnp.abs(jnp.diff(jnp.maximum(apart, 0) ** exponent, axis=1)) / jnp.diff(edges)
    below = jnp.abs(jnp.diff(jnp.maximum(-apart, 0) ** exponent, axis=1)) / jnp.diff(edges)
    cell = jnp.clip(jnp.sum(posterior @ (above - below).T > 0, axis=1) - 1, 0, len(edges) - 2)

    def imbalance(edge: Array) -> Array:
        """With this root it is linear in the estimate where the posterior is narrow, and nearly so
        elsewhere.
        """
        up = at_least(jnp.sum(posterior * above[edge], axis=1), 1e-60)
        down = at_least(jnp.sum(posterior * below[edge], axis=1), 1e-60)
        return up ** (1 / exponent) - down ** (1 / exponent)

    # A cubic whose slope at each edge is the same from both sides. A straight line would put kinks
    # in the likelihood.
    around = jnp.clip(cell + jnp.arange(-1, 3)[:, None], 0, len(edges) - 1)
    values = jnp.stack([imbalance(edge) for edge in around])
    points = jnp.asarray(edges)[around]
    drop = jnp.maximum(values[1] - values[2], 1e-20)
    width = points[2] - points[1]
    falls = jnp.maximum(values[:2] - values[2:], drop) / (points[2:] - points[:2])
    left, right = drop / width / falls - 1
    share = values[1] / drop
    return points[1] + width * (share + share * (1 - share) * (left * (1 - share) - right * share))


def highest_density(log_posterior: Array, edges: Array, encoded_edges: Array) -> Array:
    """The mean of where a Newton step leads from the cells near the peak.

    `encoded_edges` are in units of sigma.
    """
    widths = jnp.diff(edges)
    centres = grid.midpoints(edges)
    log_density = log_posterior - jnp.log(widths)
    between = jnp.diff(log_density, axis=1) / jnp.diff(centres)
    slope = grid.midpoints(jnp.concatenate([between[:, :1], between, between[:, -1:]], axis=1).T).T
    step = slope / (jnp.diff(encoded_edges) / widths) ** 2
    free = centres + _LONGEST_STEP * jnp.tanh(step / _LONGEST_STEP)
    low = jnp.sqrt((free - edges[0]) ** 2 + _CORNER**2)
    high = jnp.sqrt((free - edges[-1]) ** 2 + _CORNER**2)
    landing = (edges[0] + edges[-1] + low - high) / 2
    return jnp.sum(
        jax.nn.softmax(log_density * len(widths) / _WARMTH + jnp.log(widths), axis=1) * landing,
        axis=1,
    )


# The decoder, on a grid of cells and a row of measurement nodes.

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
    """An array by (node, row), as a matrix product.

    XLA differentiates those far faster than broadcasts and sums.
    """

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
    # By stimulus, and added to every estimate. See `towards_truth`.
    exact_part: Array | None = None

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
        nodes = (self.nodes - 0.5) * self._variance(smoothed) ** -0.5
        encoded = (self.encoded[stimulus] - 0.5) * self._variance(smoothed) ** -0.5
        return Factors(
            jnp.stack([self.log_node_widths - nodes**2 / 2, nodes, jnp.ones_like(nodes)]),
            jnp.stack([jnp.ones_like(encoded), encoded, -(encoded**2) / 2]),
        )

    def node_variance(self, values: Array) -> Array:
        """The variance that closes the gaps between the nodes' values, along the last axis."""
        steps = jnp.diff(values, axis=-1)
        padded = jnp.concatenate([steps[..., :1], steps, steps[..., -1:]], axis=-1)
        return self.comb_share * ((padded[..., 1:] + padded[..., :-1]) / 2) ** 2

    def towards_truth(self, p: Array, share: Scalar) -> "Decoded":
        """With only this share of each error, which stands in for an observer with that share of
        the noise.
        """
        return self._replace(estimates=share * self.estimates, exact_part=(1 - share) * p)

    def with_exact_part(self, estimates: Array, stimulus: Array | slice = slice(None)) -> Array:
        return estimates if self.exact_part is None else estimates + self.exact_part[stimulus]

    def mean(self) -> Array:
        return self.with_exact_part(self.weights(smoothed=False) @ self.estimates)

    def median(self) -> Array:
        """Roughly: the estimate at the first node beyond each encoded stimulus."""
        beyond = jnp.searchsorted(self.nodes[:-1], self.encoded, method="compare_all")
        return self.with_exact_part(self.estimates[beyond])

    def sd(self) -> Array:
        weights = self.weights(smoothed=False)
        return jnp.sqrt(
            jnp.sum(weights * (self.estimates - (weights @ self.estimates)[:, None]) ** 2, axis=1)
        )

    def measures_as(self, other: "Decoded") -> bool:
        """Whether the two differ in their estimates alone, so that work on the measurement can
        serve both.
        """
        return self.encoded is other.encoded


def moments(decoders: Sequence[Decoded]) -> tuple[Array, Array, Array]:
    """The mean, variance and third central moment of each one's estimates, one decoder after the
    other.
    """
    if not all(decoder.measures_as(decoders[0]) for decoder in decoders):
        mean, variance, third = map(
            jnp.concatenate, zip(*(moments([decoder]) for decoder in decoders))
        )
        return mean, variance, third
    centred = jnp.stack([decoder.estimates for decoder in decoders]) - 0.5
    powers = jnp.concatenate([jnp.ones_like(centred[:1]), centred, centred**2, centred**3])
    sums = powers @ jnp.exp(decoders[0].log_weights(slice(None), smoothed=False).product)
    first, second, third = (sums[1:] / sums[0]).reshape(3, len(decoders), -1)
    means = decoders[0].with_exact_part(0.5 + first)
    variances = jnp.maximum(second - first**2, 0)
    return means.ravel(), variances.ravel(), (third - 3 * first * second + 2 * first**3).ravel()


def tabulate(
    log_prior: Callable[[Array], Array],
    log_resources: Callable[[Array], Array],
    cells: int,
    dtype: Any = float,
) -> Tabulated:
    exact = grid.edges(cells)
    edges = exact.astype(dtype)
    centres = grid.midpoints(exact).astype(dtype)
    log_widths = np.log(np.diff(exact)).astype(dtype)
    log_mass = like(log_prior(centres), centres) + log_widths
    log_rise = like(log_resources(centres), centres) + log_widths
    prior_total = jax.nn.logsumexp(log_mass)
    resources_total = jax.nn.logsumexp(log_rise)
    encoded = jnp.pad(jnp.cumsum(jnp.exp(log_rise - resources_total)), (1, 0))
    return Tabulated(edges, encoded, log_mass - prior_total, prior_total, resources_total)


def _unscaled_posterior(log_mass: Array, encoded: Array, nodes: Array) -> Array:
    """(cell, node): in that order, the maximum and the products below run along whole rows."""
    exponent = log_mass[:, None] - 0.5 * (nodes - encoded[:, None]) ** 2
    return jnp.exp(exponent - exponent.max(axis=0))


@jax.custom_jvp
def _posterior_mean(log_mass: Array, encoded: Array, nodes: Array, centres: Array) -> Array:
    """Both `encoded` and `nodes` are in units of sigma."""
    total, moment = jnp.stack([jnp.ones_like(centres), centres]) @ _unscaled_posterior(
        log_mass, encoded, nodes
    )
    return moment / total


@_posterior_mean.defjvp
def _posterior_mean_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    # The derivative is a posterior covariance. As matrix products it needs one pass over the grid.
    log_mass, encoded, nodes, centres = primals
    d_log_mass, d_encoded, d_nodes, d_centres = tangents
    posterior = _unscaled_posterior(log_mass, encoded, nodes)
    sums = jnp.stack([jnp.ones_like(centres), centres, encoded, encoded * centres]) @ posterior
    total = sums[0]
    mean = sums[1] / total
    plain = d_log_mass - encoded * d_encoded
    moved = (
        jnp.stack([plain, plain * centres + d_centres, d_encoded, d_encoded * centres]) @ posterior
    )
    change = moved[1] - mean * moved[0] + nodes * (moved[3] - mean * moved[2])
    return mean, (change + d_nodes * (sums[3] - mean * sums[2])) / total


def decode_at(
    nodes: Array, edges: Array, encoded_edges: Array, log_mass: Array, sigma: Scalar, loss: float
) -> Array:
    encoded = grid.midpoints(encoded_edges) / sigma
    measured = nodes / sigma
    if loss == MEAN:
        return _posterior_mean(log_mass, encoded, measured, jnp.asarray(grid.midpoints(edges)))
    log_posterior = log_mass - 0.5 * (measured[:, None] - encoded) ** 2
    if loss == MODE:
        return highest_density(log_posterior, edges, encoded_edges / sigma)
    return least_loss(log_posterior, edges, loss)


def decode(
    table: Tabulated, sigma: Scalar, p: Array, nodes: int, loss: float, margin: float = MARGIN
) -> Decoded:
    measurements = (
        like(np.linspace(0, 1, nodes), table.edges) * (1 + 2 * margin * sigma) - margin * sigma
    )
    estimates = decode_at(
        measurements, table.edges, table.encoded_edges, table.log_mass, sigma, loss
    )
    return Decoded(grid.interpolate(table.encoded_edges, p), sigma, measurements, estimates)
