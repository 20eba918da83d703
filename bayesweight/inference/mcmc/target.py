"""What a sampler needs to know of a distribution, and what one run of a chain gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from bayesweight.arrays import Array
from bayesweight.inference.mcmc.metric import Metric


@dataclass(frozen=True)
class Target:
    """A distribution over a vector x, in coordinates where it is roughly standard normal.

    It is hashable, and keys compilation. Its arrays are the `inputs`: any tree with a `size`, which is that of x.
    A target may offer a surrogate: a cheaper energy whose gradients move the chain. HMC and NUTS still accept
    moves by the exact energy, so their draws are exact.
    """

    windows: ClassVar[tuple[int, ...]] = (30, 60)  # The paths from which the metric is learned, and learned again.
    first_step: ClassVar[float] = 0.35
    tree_depth: ClassVar[int] = 8

    def energy(self, x: Array, inputs: Any) -> Array:
        """Minus the log density, up to a constant."""
        raise NotImplementedError

    @property
    def step_scale(self) -> float:
        """How much faster than the rest the metric's leading block moves."""
        return 1.0

    @property
    def has_surrogate(self) -> bool:
        return False

    def surrogate_energy(self, x: Array, inputs: Any) -> Array:
        return self.energy(x, inputs)

    def closer(self, inputs: Any) -> tuple["Target", Any]:
        """With a surrogate that is closer to the exact energy, or with none."""
        return self, inputs

    @property
    def long_running(self) -> bool:
        """Whether its chains repay a slower, better compilation."""
        return False

    def values(self, x: Array, inputs: Any) -> dict[str, Array]:
        """What to keep of a draw."""
        return {"x": x}

    def metric(self, inputs: Any) -> Metric:
        return Metric.identity(inputs.size)

    def starts(self, inputs: Any, count: int, rng: np.random.Generator) -> list[np.ndarray]:
        return [0.5 * rng.standard_normal(inputs.size) for _ in range(count)]

    def watched(self, values: Mapping[str, np.ndarray], every: bool) -> list[np.ndarray]:
        """A (chain, draw, variable) array for each thing that gets a verdict of its own; the most important last."""
        return [values["x"]]

    def budget(self, passed: np.ndarray) -> float:
        """The gradients that may be spent on each effective draw, given which verdicts are good so far."""
        return 600

    def mode_count(self, inputs: Any) -> int:
        return 1

    def jump(self, x: Array, inputs: Any, pair: Array) -> tuple[Array, Array]:
        """The point that lies about one mode as `x` does about another, and the log Jacobian."""
        return x, jnp.zeros(())


class Run(NamedTuple):
    """What to ask of a chain. It tunes its step on `tuning` paths, then keeps `draws`, one every `thinning`."""

    step: float
    accept: float  # The acceptance rate to tune for.
    duration: float  # Of a path, on average, where the sampler does not find that itself.
    tuning: int
    draws: int
    thinning: int = 1

    def survives_thinning(self, paths: np.ndarray) -> np.ndarray:
        """For paths that are numbered from the start of tuning."""
        return (paths - self.tuning + 1) % self.thinning == 0


class HMCInfo(NamedTuple):
    """About each path after tuning, whether or not its end was kept."""

    diverging: Bool[Array, " path"]
    n_steps: Float[Array, " path"]
    energy: Float[Array, " path"]
    acceptance: Float[Array, " path"]
    mismatch: Float[Array, " path"]  # The exact energy less the surrogate's.


class Chain(NamedTuple):
    """One run. The points and their gradients are for learning a metric."""

    values: dict[str, np.ndarray]
    x: Float[np.ndarray, "point coordinate"]
    gradient: Float[np.ndarray, "point coordinate"]
    info: HMCInfo
    step: Float[np.ndarray, ""]

    @property
    def thinning(self) -> int:
        return len(self.info.n_steps) // len(next(iter(self.values.values())))
