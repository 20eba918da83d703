"""BlackJAX's kernels, and what they need of a posterior.

They are imported late, as that is slow.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array, Scalar

# What a sampler needs to know of a posterior.


@dataclass(frozen=True)
class Target:
    """It is hashable and keys the compiled programs, so all arrays come as `inputs` and `data`."""

    tree_depth: ClassVar[int] = 8  # The most doublings of a path under NUTS.

    def log_density(self, position: Array, inputs: Any, data: Any) -> Array:
        raise NotImplementedError

    def values(self, position: Array, inputs: Any) -> dict[str, Array]:
        """What is kept of a draw."""
        return {"position": position}

    def watched(self, values: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """Sets of (chain, draw, variable) that get a verdict each.

        The last is the one that matters most.
        """
        return [values["position"]]

    def has_jumps(self, inputs: Any) -> Array:
        return jnp.array(False)

    def jump(self, position: Array, inputs: Any, uniforms: Array) -> tuple[Array, Array]:
        """A proposal in another mode, as likely as its reverse, from two uniform numbers; and its
        log Jacobian.
        """
        return position, jnp.zeros(())


# BlackJAX's kernels, behind what the driver needs of them. They are imported late, as that is slow.

LogDensity: TypeAlias = Callable[[Array], Array]
# A step whose squared energy error is this many times the tolerance is undone.
_MOST_ERROR_RATIO = 100.0


class Ridges(NamedTuple):
    """The directions in which the posterior is longest, once each coordinate is scaled."""

    directions: Array  # Orthonormal columns.
    variances: Array


class Tuning(NamedTuple):
    scale: Array  # Of each coordinate.
    ridges: Ridges
    step_size: Scalar  # In those units, along each coordinate.
    decoherence: Scalar  # How far MCLMC keeps its direction, in the same units.
    tolerance: Scalar  # The step size is tuned until the mean error is this.

    def inverse_mass_matrix(self) -> Any:
        from blackjax.mcmc.metrics import LowRankInverseMassMatrix

        if not self.ridges.variances.size:
            return self.scale**2
        return LowRankInverseMassMatrix(self.scale, *self.ridges)


class StepInfo(NamedTuple):
    error: Array  # In the units of the kernel's tolerance.
    diverging: Array
    n_steps: Array
    energy: Array


@dataclass(frozen=True)
class Kernel:
    is_exact: ClassVar[bool]  # If so, it must keep one step size after warm-up to stay so.
    ridge_count: ClassVar[int]
    error_power: ClassVar[float]  # The error grows as about this power of the step size.
    most_error: ClassVar[float]  # Draws with a greater mean error are not to be trusted,
    most_diverging: ClassVar[float]  # nor are those with a greater share of divergent steps.

    def blank_state(self, position: np.ndarray, rng: np.random.Generator) -> Any:
        """With its density not yet known."""
        raise NotImplementedError

    def step(
        self, target: Target, key: Array, state: Any, logdensity_fn: LogDensity, tuning: Tuning
    ) -> tuple[Any, StepInfo]:
        """A step size of 0 only works out the density and its gradient."""
        raise NotImplementedError


class MCLMC(Kernel):
    """Microcanonical Langevin Monte Carlo (Robnik & Seljak, 2023).

    It is unadjusted, so its bias is set by its error: the squared change in energy over a step, for
    each dimension.
    """

    is_exact = False
    ridge_count = 0  # Its long flights cross them.
    error_power = 6.0
    most_error = 1.5e-3
    most_diverging = 0.01

    def blank_state(self, position: np.ndarray, rng: np.random.Generator) -> Any:
        from blackjax.mcmc.integrators import IntegratorState

        direction = rng.standard_normal(len(position))
        return IntegratorState(
            position, direction / np.linalg.norm(direction), np.array(-np.inf), 0 * position
        )

    def step(
        self, target: Target, key: Array, state: Any, logdensity_fn: LogDensity, tuning: Tuning
    ) -> tuple[Any, StepInfo]:
        from blackjax.mcmc import integrators, mclmc

        scale, _, step_size, decoherence, tolerance = tuning
        kernel = mclmc.build_kernel(
            # Higher orders gain nothing where rare cliffs limit the step, and take twice as long to
            # compile.
            integrator=integrators.isokinetic_velocity_verlet,
            desired_energy_var_max_ratio=jnp.where(step_size > 0, _MOST_ERROR_RATIO, jnp.inf),
            desired_energy_var=tolerance,
        )
        size = len(scale)
        state, info = kernel(
            key,
            state,
            logdensity_fn,
            tuning.inverse_mass_matrix(),
            decoherence * size**0.5,
            step_size * size**0.5,
        )
        undone = ~info.nonans | ((info.energy_change == 0) & (step_size > 0))
        error = jnp.where(undone, _MOST_ERROR_RATIO * tolerance, info.energy_change**2 / size)
        return state, StepInfo(error, undone, jnp.ones((), int), -info.logdensity)


class NUTS(Kernel):
    """The no-U-turn sampler (Hoffman & Gelman, 2014), which is exact.

    Its error is the chance of rejection.
    """

    is_exact = True
    ridge_count = 6  # It turns back long before it has crossed one.
    error_power = 2.5
    most_error = 1.0
    most_diverging = 0.005

    def blank_state(self, position: np.ndarray, rng: np.random.Generator) -> Any:
        from blackjax.mcmc.hmc import HMCState

        return HMCState(position, np.array(-np.inf), 0 * position)

    def step(
        self, target: Target, key: Array, state: Any, logdensity_fn: LogDensity, tuning: Tuning
    ) -> tuple[Any, StepInfo]:
        from blackjax.mcmc import nuts

        def stay() -> tuple[Any, StepInfo]:
            evaluated = nuts.init(state.position, logdensity_fn)
            return evaluated, StepInfo(
                jnp.zeros(()),
                ~jnp.isfinite(evaluated.logdensity),
                jnp.zeros((), int),
                jnp.zeros(()),
            )

        def move() -> tuple[Any, StepInfo]:
            kernel = nuts.build_kernel()
            moved, info = kernel(
                key,
                state,
                logdensity_fn,
                tuning.step_size,
                tuning.inverse_mass_matrix(),
                target.tree_depth,
            )
            rejection = 1 - jnp.nan_to_num(info.acceptance_rate)
            return moved, StepInfo(
                rejection, info.is_divergent, info.num_integration_steps, info.energy
            )

        return jax.lax.cond(tuning.step_size > 0, move, stay)
