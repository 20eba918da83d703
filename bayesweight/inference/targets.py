"""Posteriors in coordinates where the Laplace fit is N(0, I), which is what the samplers and SVI explore."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from bayesweight.arrays import Array, Params
from bayesweight.inference.hierarchical.exact_whitening import ExactWhitening
from bayesweight.inference.hierarchical.problem_effects import ProblemFit
from bayesweight.inference.hierarchical.whitening import Whitening
from bayesweight.inference.mcmc.metric import Metric
from bayesweight.inference.optimisation.modes import Modes
from bayesweight.modeling.density import subject_energy
from bayesweight.modeling.hierarchy import Batch, pooled_energy, scales
from bayesweight.modeling.spec import Spec

_SLOW_TERMS = 8


def leading_coefficients(spec: Spec) -> np.ndarray:
    """Every scalar, and the slow terms of each curve, which carry its shape."""
    return np.concatenate([np.arange(spec.size)[block.span][:_SLOW_TERMS] for block in spec.blocks])


class SubjectInputs(NamedTuple):
    data: Params
    mean: Array
    scale: Array
    mode: Array
    root: Array
    modes: Modes
    rough: Params | None = None  # The trials as packed for steering.

    @property
    def size(self) -> int:
        return len(self.mode)


class PooledInputs(NamedTuple):
    data: list[Batch]
    whitening: Whitening | ExactWhitening
    second_modes: Float[Array, "subject coefficient"]  # In whitened coordinates; 0 for a subject with one mode.
    rough: list[Batch] | None = None
    problems: ProblemFit | None = None

    @property
    def size(self) -> int:
        return self.whitening.size + (self.problems.size if self.problems else 0)


@dataclass(frozen=True)
class Target:
    """Chains are steered by the gradients of `steering` in single precision or, without one, by the exact ones."""

    spec: Spec
    steering: Spec | None = None

    kept: ClassVar[tuple[str, ...]]  # The names of its `values`.
    windows: ClassVar[tuple[int, ...]]  # The paths from which the metric is learned, and learned again.
    first_step: ClassVar[float]
    haste: ClassVar[float] = 1.0  # How much faster than the rest the leading coordinates move.
    tree_depth: ClassVar[int] = 8

    @property
    def long_running(self) -> bool:
        """Whether its chains repay a slower, better compilation."""
        return bool(self.steering and self.spec.coarser)

    def energy(self, x: Array, inputs: Any) -> Array:
        raise NotImplementedError

    def _rough_energy(self, x: Array, inputs: Any) -> Array:
        raise NotImplementedError

    def steering_energy(self, x: Array, inputs: Any) -> Array:
        return self._rough_energy(x, inputs) if self.steering else self.energy(x, inputs)

    def values(self, x: Array, inputs: Any) -> dict[str, Array]:
        """What to keep of a draw."""
        raise NotImplementedError

    def metric(self, inputs: Any) -> Metric:
        raise NotImplementedError

    def starts(self, inputs: Any, count: int, rng: np.random.Generator) -> list[np.ndarray]:
        raise NotImplementedError

    def watched(self, kept: Params, every: bool = False) -> list[np.ndarray]:
        """A (chain, draw, variable) array for each thing that gets a verdict of its own."""
        raise NotImplementedError

    def budget(self, passed: np.ndarray) -> float:
        """The gradients that may be spent on each effective draw."""
        raise NotImplementedError

    def mode_count(self, inputs: Any) -> int:
        return 1

    def jump(self, x: Array, inputs: Any, pair: Array) -> tuple[Array, Array]:
        """The point that lies about one mode as `x` does about another, and the log Jacobian."""
        return x, jnp.zeros(())

    def _watched_columns(self, every: bool) -> np.ndarray:
        return np.arange(self.spec.size) if every else leading_coefficients(self.spec)


class SubjectTarget(Target):
    kept = ("z",)
    windows = (30, 60)
    first_step = 0.35

    def energy(self, x: Array, inputs: SubjectInputs) -> Array:
        return subject_energy(self.spec, self.values(x, inputs)["z"], inputs.data, inputs.mean, inputs.scale)

    def _rough_energy(self, x: Array, inputs: SubjectInputs) -> Array:
        assert self.steering and inputs.rough
        z = self.values(x, inputs)["z"]
        return subject_energy(self.steering, z, inputs.rough, inputs.mean, inputs.scale)

    def values(self, x: Array, inputs: SubjectInputs) -> dict[str, Array]:
        return {"z": inputs.mode + inputs.root @ x}

    def metric(self, inputs: SubjectInputs) -> Metric:
        return Metric.identity(inputs.size)

    def starts(self, inputs: SubjectInputs, count: int, rng: np.random.Generator) -> list[np.ndarray]:
        return [inputs.modes.near(chain, 0.5 * rng.standard_normal(inputs.size)) for chain in range(count)]

    def watched(self, kept: Params, every: bool = False) -> list[np.ndarray]:
        return [kept["z"][..., self._watched_columns(every)]]

    def budget(self, passed: np.ndarray) -> float:
        return 600

    def mode_count(self, inputs: SubjectInputs) -> int:
        return int(inputs.modes.found)

    def jump(self, x: Array, inputs: SubjectInputs, pair: Array) -> tuple[Array, Array]:
        return inputs.modes.jump(x, pair[0], pair[1])


class PooledTarget(Target):
    """The group is watched last, after each subject."""

    kept: ClassVar[tuple[str, ...]] = ("hyper", "group", "subjects")
    windows = (20, 40, 80)
    first_step = 0.15
    haste = 1.8  # The group mixes slowest, and has so few of the coordinates that this hardly shortens the step.
    tree_depth = 7

    def _sites(self, x: Array, inputs: PooledInputs) -> tuple[dict[str, Array], Array]:
        return inputs.whitening.sites(self.spec, x)

    def energy(self, x: Array, inputs: PooledInputs) -> Array:
        sites, log_volume = self._sites(x, inputs)
        return pooled_energy(self.spec, sites, inputs.data) - log_volume

    def _rough_energy(self, x: Array, inputs: PooledInputs) -> Array:
        assert self.steering and inputs.rough
        sites, log_volume = self._sites(x, inputs)
        return pooled_energy(self.steering, sites, inputs.rough) - log_volume

    def values(self, x: Array, inputs: PooledInputs) -> dict[str, Array]:
        sites, _ = self._sites(x, inputs)
        subjects = sites["group"] + scales(self.spec, sites["hyper"])[1] * sites["deviation"]
        return {name: sites.get(name, subjects) for name in self.kept}

    def metric(self, inputs: PooledInputs) -> Metric:
        return Metric.identity(inputs.size - inputs.second_modes.size, *inputs.second_modes.shape)

    def starts(self, inputs: PooledInputs, count: int, rng: np.random.Generator) -> list[np.ndarray]:
        second = np.pad(np.ravel(inputs.second_modes), (inputs.size - inputs.second_modes.size, 0))
        return [chain % 2 * second + 0.5 * rng.standard_normal(inputs.size) for chain in range(count)]

    def watched(self, kept: Params, every: bool = False) -> list[np.ndarray]:
        columns = self._watched_columns(every)
        group = np.concatenate([kept["group"][..., columns], kept["hyper"]], axis=-1)
        return [*np.moveaxis(kept["subjects"][..., columns], 2, 0), group]

    def budget(self, passed: np.ndarray) -> float:
        return 200 if passed[-1] else 600  # One subject with two modes should not hold up a whole study.


class ProblemsTarget(PooledTarget):
    """A hierarchy with an effect for each problem. Those lead the coordinates, and are watched with the group."""

    kept = (*PooledTarget.kept, "problem_scale", "problem")
    haste = 1.3

    def _sites(self, x: Array, inputs: PooledInputs) -> tuple[dict[str, Array], Array]:
        problems = inputs.problems
        assert problems
        scale, effects, own_volume = problems.place(self.spec.problem_sd, x[: problems.size])
        sites, log_volume = inputs.whitening.sites(self.spec, x[problems.size :], problems.tilt(effects))
        return sites | {"problem_scale": scale, "problem": effects}, log_volume + own_volume

    def watched(self, kept: Params, every: bool = False) -> list[np.ndarray]:
        *subjects, group = super().watched(kept, every)
        return [*subjects, np.concatenate([group, kept["problem_scale"][..., None], kept["problem"]], axis=-1)]


def values_of(target: Target, draws: Array, inputs: Any) -> dict[str, Array]:
    return jax.lax.map(lambda x: target.values(x, inputs), draws)
