"""The Bayesian observer as a weighting model: any prior with any encoding."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp

from bayesweight.arrays import Array, Params
from bayesweight.parts import decoder
from bayesweight.parts.base import Encoding, Identity, Part, Prior, identity
from bayesweight.parts.bias import decompose, small_noise_curves
from bayesweight.parts.components import GaussianProcess, PriorMatchedE
from bayesweight.parts.decoder import MEAN
from bayesweight.parts.demands import Demands
from bayesweight.parts.parameters import Parameter, slowest_terms
from bayesweight.parts.weighting import Percept, WeightingModel

_SMALL = 2048  # Cells times nodes.


@dataclass(frozen=True)
class Observer(WeightingModel):
    prior: Prior = field(compare=False, repr=False)
    encoding: Encoding = field(compare=False, repr=False)
    cells: int = 0
    nodes: int = 0
    least_sigma: float = 0.0  # Like the grid, it is settled by `for_task`.
    # The least that the grid is asked to resolve, where `sigma` may be less.
    finest_sigma: float = 0.0
    loss: float = MEAN  # The exponent of the loss that the decoder minimises.
    sigma_median: float = 0.06
    sigma_scale: float = 0.8
    terms: int = 0  # The most that a free curve has, unless it states its own.
    identities: tuple[Identity, ...] = field(init=False)

    is_costly = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "identities", (identity(self.prior), identity(self.encoding)))

    @property
    def components(self) -> dict[str, Part]:
        return {"prior": self.prior, "encoding": self.encoding}

    @property
    def name(self) -> str:
        return f"{type(self.prior).__name__}+{type(self.encoding).__name__}"

    @property
    def starts(self) -> int:
        return max(self.prior.starts, self.encoding.starts)

    @property
    def matched(self) -> bool:
        return isinstance(self.encoding, PriorMatchedE)

    def for_task(self, demands: Demands, has_n_items: bool) -> Self:
        cells = self.cells or demands.cells
        nodes = self.nodes or demands.nodes
        median, scale = demands.sigma
        sized = replace(
            self,
            cells=cells,
            nodes=nodes,
            terms=demands.terms,
            sigma_median=median,
            sigma_scale=scale,
        )
        if demands.nests_linear:
            return replace(sized, finest_sigma=demands.least_sigma)
        return replace(sized, least_sigma=demands.least_sigma)

    @property
    def fills_cache(self) -> bool:
        return self.cells * self.nodes > _SMALL

    def parts(self) -> dict[str, tuple[Parameter, ...]]:
        def sized(part: Part) -> tuple[Parameter, ...]:
            unstated = self.terms and isinstance(part, GaussianProcess) and part.terms is None
            return tuple(
                slowest_terms(item, self.terms) if unstated else item for item in part.parameters()
            )

        return {role: sized(part) for role, part in self.components.items()}

    def parameters(self) -> tuple[Parameter, ...]:
        sigma = Parameter("sigma", self.sigma_median, self.sigma_scale, "log", self.least_sigma)
        return (sigma, *self.parts()["encoding"], *self.parts()["prior"])

    def drifting(self) -> set[str]:
        return {"sigma", *(item.name for item in self.parts()["prior"])}

    def shared_between_domains(self) -> set[str]:
        if self.matched:
            return set()
        return {"sigma", *(item.name for item in self.parts()["encoding"])}

    def _log_curves(
        self, params: Params
    ) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        log_prior = partial(self.prior.log_density, params)
        return log_prior, log_prior if self.matched else partial(
            self.encoding.log_resources, params
        )

    def _table(self, params: Params) -> decoder.Tabulated:
        return decoder.tabulate(*self._log_curves(params), self.cells, params["sigma"].dtype)

    def _decoded(self, params: Params, sigma: Array, p: Array) -> decoder.Decoded:
        return decoder.decode(self._table(params), sigma, p, self.nodes, self.loss)

    def _resolved(self, params: Params, p: Array) -> tuple[decoder.Decoded, Array | float]:
        """At a noise that the grid resolves; and the share of that noise which the observer has."""
        sigma = resolved = params["sigma"]
        if self.finest_sigma:  # The greater of the two, but smooth.
            resolved = self.finest_sigma * jnp.exp(
                jax.nn.softplus(8 * jnp.log(sigma / self.finest_sigma)) / 8
            )
        decoded = self._decoded(params, resolved, p)
        return decoded, sigma / resolved if self.finest_sigma else 1.0

    def percept(self, params: Params, stimuli: Params) -> decoder.Decoded:
        decoded, share = self._resolved(params, stimuli["p"])
        return decoded.towards_truth(stimuli["p"], share) if self.finest_sigma else decoded

    def percepts(self, by_domain: Mapping[str, Params], stimuli: Params) -> dict[str, Percept]:
        """Unless its encoding follows its prior, gains and losses are measured alike."""
        by_side = {domain: self.percept(params, stimuli) for domain, params in by_domain.items()}
        if self.matched or len(by_side) < 2:
            return {**by_side}
        return {
            domain: by_side["gain"]._replace(estimates=percept.estimates)
            for domain, percept in by_side.items()
        }

    def _log_root_j(self, params: Params, p: Array) -> Array:
        total = self._table(params).log_resources_total
        return self._log_curves(params)[1](p) - total - jnp.log(params["sigma"])

    def shapes(self, params: Params, p: Array) -> dict[str, Array]:
        log_prior = self._log_curves(params)[0](p) - self._table(params).log_prior_total
        return {"resources": jnp.exp(self._log_root_j(params, p)), "prior": jnp.exp(log_prior)}

    def explanation(self, params: Params, p: Array) -> dict[str, Array]:
        log_prior, log_resources = self._log_curves(params)
        decoded, share = self._resolved(params, p)
        parts = decompose(self._table(params), decoded, p, log_prior, log_resources, self.loss)
        formulas = small_noise_curves(log_prior, partial(self._log_root_j, params), p, self.loss)
        return {name: share * bias for name, bias in parts.items()} | formulas
