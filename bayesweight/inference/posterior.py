"""What inference takes, and what it gives."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bayesweight.execution.workers import Result


class Owner(NamedTuple):
    """Trials that share one coefficient vector: a subject or, under complete pooling, everyone."""

    label: str
    data: dict[str, np.ndarray]
    trials: int
    mean: Float[np.ndarray, " coefficient"]
    scale: Float[np.ndarray, " coefficient"]
    coarse_data: dict[str, np.ndarray] | None = None  # As packed for `Spec.coarser`.


class Mixing(NamedTuple):
    """The worst over the coefficients of each owner, or of the group."""

    r_hat: Float[np.ndarray, "*owner"]
    ess_bulk: Float[np.ndarray, "*owner"]


class Transitions(NamedTuple):
    """Separate owners have a sampler each, and a hierarchy has one."""

    diverging: Bool[np.ndarray, "chain draw sampler"]
    n_steps: Int[np.ndarray, "chain draw sampler"]
    energy: Float[np.ndarray, "chain draw sampler"]


class ProblemEffects(NamedTuple):
    """In log odds, for the second option of each problem in its standard order."""

    mode: Float[np.ndarray, " problem"]
    draws: Float[np.ndarray, "chain draw problem"]
    sd_mode: Float[np.ndarray, ""]
    sd_draws: Float[np.ndarray, "chain draw"]


@dataclass
class Group:
    mode: Float[np.ndarray, " coefficient"]
    draws: Float[np.ndarray, "chain draw coefficient"]
    hyper_mode: Float[np.ndarray, " hyper"]
    hyper_draws: Float[np.ndarray, "chain draw hyper"]
    converged: bool
    mixing: Mixing | None = None
    problems: ProblemEffects | None = None


@dataclass
class Posterior:
    """An owner that failed has NaN throughout, and its reason in `failures`."""

    mode: Float[np.ndarray, "owner coefficient"]
    draws: Float[np.ndarray, "chain draw owner coefficient"]
    converged: Bool[np.ndarray, " owner"]
    edf: Float[np.ndarray, " owner"]
    log_likelihood: Float[np.ndarray, " owner"]  # At the mode.
    mode_found: Bool[np.ndarray, " owner"] | None = None  # In separate fits. Chains can converge without it.
    log_prior_over_q: Float[np.ndarray, "chain draw owner"] | None = None  # Where draws are from a normal q.
    near_normal: Bool[np.ndarray, " owner"] | None = None  # Whether a normal passed as the posterior, if checked.
    depth_hits: Int[np.ndarray, " sampler"] | None = None  # The draws at which NUTS reached its deepest tree.
    mixing: Mixing | None = None
    transitions: Transitions | None = None
    group: Group | None = None
    failures: dict[str, str] = field(default_factory=dict)
    optima: list[Result] = field(default_factory=list)  # For warm starts; not stored.

    def record_mixing(self, r_hat: np.ndarray, ess_bulk: np.ndarray, converged: np.ndarray) -> None:
        """A value for each owner, and then for the group."""
        owners = len(self.mode)
        self.mixing, self.converged = Mixing(r_hat[:owners], ess_bulk[:owners]), converged[:owners]
        if self.group:
            self.group.mixing, self.group.converged = Mixing(r_hat[-1, ...], ess_bulk[-1, ...]), bool(converged[-1])

    @property
    def problems(self) -> ProblemEffects | None:
        return self.group.problems if self.group else None

    @property
    def group_converged(self) -> bool:
        return self.group is None or self.group.converged


def joined(draws: np.ndarray, most: int | None = None) -> np.ndarray:
    """Draws with the chains joined, and thinned evenly to `most`."""
    flat = draws.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:])
    return flat if most is None or most >= len(flat) else flat[np.arange(most) * len(flat) // most]
