"""The free observer and its usual rivals as one model, so that they share one compiled program.

Compiling a model takes longer than fitting it to a few people. Which prior, encoding and decoder
apply is read from three switches, which are parameters that a fit holds still.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp

from bayesweight.arrays import Array, Params
from bayesweight.parts import decoder
from bayesweight.parts.base import Encoding, Prior
from bayesweight.parts.components import BoundedLOE, GaussianP, PriorMatchedE, UniformE, UniformP
from bayesweight.parts.observer import Observer
from bayesweight.parts.parameters import Parameter

_LOSSES = tuple(decoder.DECODERS.values())
# So small that a draw from the prior leaves every switch at 0, which is the free observer.
_SWITCH_SD = 0.001
_SWITCHES = ("which_prior", "which_encoding", "which_decoder")


def _position(params: Params, switch: str) -> Array:
    return jnp.round(params[switch]).astype(int)


@dataclass(frozen=True)
class Nest(Observer):
    """Its own prior and encoding are the free ones."""

    @property
    def _priors(self) -> tuple[Prior, ...]:
        return self.prior, GaussianP(), UniformP()

    @property
    def _encodings(self) -> tuple[Encoding, ...]:
        return self.encoding, BoundedLOE(), UniformE(), PriorMatchedE()

    def holds(self, rival: Observer) -> bool:
        has_parts = rival.prior in self._priors and rival.encoding in self._encodings
        return has_parts and rival.loss in _LOSSES

    def held_as(self, rival: Observer) -> dict[str, float]:
        """The coefficients to hold still, by name, to make it that rival."""
        used = {parameter.name for parameter in rival.parameters()}
        held = {item.name: 0.0 for item in self.parameters() if item.name not in used}
        positions = (
            self._priors.index(rival.prior),
            self._encodings.index(rival.encoding),
            _LOSSES.index(rival.loss),
        )
        for switch, position in zip(_SWITCHES, positions):
            held[switch] = position / _SWITCH_SD
        return held

    def parts(self) -> dict[str, tuple[Parameter, ...]]:
        free = super().parts()
        return {
            "prior": free["prior"] + GaussianP().parameters(),
            "encoding": free["encoding"] + BoundedLOE().parameters(),
        }

    def parameters(self) -> tuple[Parameter, ...]:
        switches = (Parameter(name, scale=_SWITCH_SD) for name in _SWITCHES)
        return (*super().parameters(), *switches)

    def shared_between_domains(self) -> set[str]:
        return super().shared_between_domains() | set(_SWITCHES)

    def _log_curves(
        self, params: Params
    ) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        def log_prior(p: Array) -> Array:
            curves = [prior.log_density(params, p) for prior in self._priors]
            return jax.lax.select_n(_position(params, "which_prior"), *curves)

        def log_resources(p: Array) -> Array:
            *unmatched, _ = self._encodings
            curves = [encoding.log_resources(params, p) for encoding in unmatched]
            return jax.lax.select_n(_position(params, "which_encoding"), *curves, log_prior(p))

        return log_prior, log_resources

    def _decoded(self, params: Params, sigma: Array, p: Array) -> decoder.Decoded:
        def under(loss: float, table: decoder.Tabulated, sigma: Array) -> decoder.Decoded:
            return decoder.decode(table._replace(edges=edges), sigma, p, self.nodes, loss)

        def estimates_under(loss: float, table: decoder.Tabulated, sigma: Array) -> Array:
            return under(loss, table, sigma).estimates

        table = self._table(params)
        edges = table.edges  # They stay a constant within each branch.
        # Without a checkpoint, each branch would fill the others' intermediate arrays with zeros.
        branches = [jax.checkpoint(partial(estimates_under, loss)) for loss in _LOSSES]
        estimates = jax.lax.switch(_position(params, "which_decoder"), branches, table, sigma)
        return under(decoder.MEAN, table, sigma)._replace(estimates=estimates)
