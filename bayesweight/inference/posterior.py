"""What inference takes, and what it gives."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bayesweight.execution.workers import Failure
from bayesweight.inference.laplace import Optimum
from bayesweight.inference.mcmc.chain import Draws
from bayesweight.inference.mcmc.diagnostics import Mixing
from bayesweight.inference.plan import Plan
from bayesweight.models.hierarchy import FineTerms
from bayesweight.models.packed import UnitTrials


class Unit(NamedTuple):
    """Trials that share one coefficient vector: a subject or, under complete pooling, everyone."""

    label: str
    data: UnitTrials
    trials: int
    mean: Float[np.ndarray, " coefficient"]
    scale: Float[np.ndarray, " coefficient"]
    fine: FineTerms = None  # If it learns how rough its curves are.


class Transitions(NamedTuple):
    """Separate units have a sampler each, and a hierarchy has one.

    MCLMC fills the last field, and NUTS the others.
    """

    diverging: Bool[np.ndarray, "chain draw sampler"] | None = None
    n_steps: Int[np.ndarray, "chain draw sampler"] | None = None
    energy: Float[np.ndarray, "chain draw sampler"] | None = None
    # Its rms over steps and dimensions.
    energy_error: Float[np.ndarray, "chain draw sampler"] | None = None

    @classmethod
    def of(cls, draws: Draws, plan: Plan) -> "Transitions":
        if plan.method != "nuts":
            return cls(energy_error=np.sqrt(draws.error))
        step = draws.last_step
        return cls(np.asarray(step.diverging), np.asarray(step.n_steps), np.asarray(step.energy))

    def depth_hits(self, tree_depth: int) -> Int[np.ndarray, " sampler"] | None:
        if self.n_steps is None:
            return None
        return np.sum(self.n_steps >= 2**tree_depth - 1, axis=(0, 1))


class CrossedDraws(NamedTuple):
    """Of one crossed effect: in log odds, for the second option of each problem in its standard
    order.
    """

    mode: Float[np.ndarray, " level"]
    draws: Float[np.ndarray, "chain draw level"]
    sd_mode: Float[np.ndarray, ""]
    sd_draws: Float[np.ndarray, "chain draw"]

    def of_levels(self, span: slice) -> "CrossedDraws":
        return self._replace(mode=self.mode[span], draws=self.draws[..., span])


@dataclass
class Group:
    mode: Float[np.ndarray, " coefficient"]
    draws: Float[np.ndarray, "chain draw coefficient"]
    hyper_mode: Float[np.ndarray, " hyper"]
    hyper_draws: Float[np.ndarray, "chain draw hyper"]
    converged: bool
    mixing: Mixing | None = None
    crossed: dict[str, CrossedDraws] = field(default_factory=dict)


@dataclass
class Posterior:
    """A unit that failed has NaN throughout, and its reason in `failures`."""

    mode: Float[np.ndarray, "unit coefficient"]
    draws: Float[np.ndarray, "chain draw unit coefficient"]
    converged: Bool[np.ndarray, " unit"]
    edf: Float[np.ndarray, " unit"]
    log_likelihood: Float[np.ndarray, " unit"]  # At the mode.
    roughness_mode: Float[np.ndarray, "unit curve"] | None = None  # Where it is learned.
    roughness_draws: Float[np.ndarray, "chain draw unit curve"] | None = None
    # In separate fits. Chains can converge without it.
    mode_found: Bool[np.ndarray, " unit"] | None = None
    # Where draws are from a normal q.
    log_prior_over_q: Float[np.ndarray, "chain draw unit"] | None = None
    # Whether a normal passed as the posterior, if checked.
    near_normal: Bool[np.ndarray, " unit"] | None = None
    # The draws at which NUTS reached its deepest tree.
    depth_hits: Int[np.ndarray, " sampler"] | None = None
    mixing: Mixing | None = None
    transitions: Transitions | None = None
    group: Group | None = None
    failures: dict[str, str] = field(default_factory=dict)
    optima: list[Optimum | Failure] = field(default_factory=list)  # For warm starts; not stored.

    @property
    def crossed(self) -> dict[str, CrossedDraws]:
        return self.group.crossed if self.group else {}

    @property
    def group_converged(self) -> bool:
        return self.group is None or self.group.converged
