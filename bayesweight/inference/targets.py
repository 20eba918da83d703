"""Posteriors in coordinates where the Laplace fit is N(0, I), which is what NUTS and SVI explore."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from bayesweight.arrays import Array, Params
from bayesweight.inference.whitening import Whitening
from bayesweight.modeling.density import subject_energy
from bayesweight.modeling.hierarchy import Batch, pooled_energy, scales
from bayesweight.modeling.spec import Spec


class SubjectInputs(NamedTuple):
    data: Params
    mean: Array
    scale: Array
    mode: Array
    root: Array

    @property
    def size(self) -> int:
        return len(self.mode)


class PooledInputs(NamedTuple):
    batches: list[Batch]
    whitening: Whitening

    @property
    def size(self) -> int:
        return self.whitening.size


@dataclass(frozen=True)
class Target:
    spec: Spec

    tree_depth: ClassVar[int] = 8

    def energy(self, x: Array, inputs: Any) -> Array:
        raise NotImplementedError

    def values(self, x: Array, inputs: Any) -> dict[str, Array]:
        """What to keep of a draw."""
        raise NotImplementedError

    def inverse_mass(self, inputs: Any) -> np.ndarray | None:
        """The diagonal that NUTS should use, or None to learn it in warm-up."""
        return None


class SubjectTarget(Target):
    def energy(self, x: Array, inputs: SubjectInputs) -> Array:
        return subject_energy(self.spec, self.values(x, inputs)["z"], inputs.data, inputs.mean, inputs.scale)

    def values(self, x: Array, inputs: SubjectInputs) -> dict[str, Array]:
        return {"z": inputs.mode + inputs.root @ x}


class PooledTarget(Target):
    tree_depth = 6  # Paths in so round a posterior can miss their U-turn, and go on circling.

    def energy(self, x: Array, inputs: PooledInputs) -> Array:
        sites, log_volume = inputs.whitening.sites(self.spec, x)
        return pooled_energy(self.spec, sites, inputs.batches) - log_volume

    def values(self, x: Array, inputs: PooledInputs) -> dict[str, Array]:
        sites, _ = inputs.whitening.sites(self.spec, x)
        subjects = sites["group"] + scales(self.spec, sites["hyper"])[1] * sites["deviation"]
        return {"hyper": sites["hyper"], "group": sites["group"], "subjects": subjects}

    def inverse_mass(self, inputs: PooledInputs) -> np.ndarray:
        # A warm-up that a whole study can afford is too short to improve on the whitening. The group mixes
        # slowest, and has so few of the coordinates that doubling its speed hardly shortens the step.
        return np.where(np.arange(inputs.size) < inputs.size - inputs.whitening.deviations.size, 4.0, 1.0)


def values_of(target: Target, draws: Array, inputs: Any) -> dict[str, Array]:
    return jax.lax.map(lambda x: target.values(x, inputs), draws)
