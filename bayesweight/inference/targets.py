"""A model's posterior as a density over one vector, for the samplers and SVI."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array
from bayesweight.inference.coordinates import Coordinates, Modes
from bayesweight.inference.mcmc.kernels import Target
from bayesweight.models.density import Batch
from bayesweight.models.generative import (
    Centring,
    Hierarchy,
    Unknowns,
    pooled_log_density,
    pooled_unknowns,
    subject_energy,
)
from bayesweight.models.hierarchy import rough_curves
from bayesweight.models.spec import Spec

_SLOW_TERMS = 8
# In a hierarchy's position.
_LEVELS = (
    "hyper",
    "crossed_sds",
    "group",
    "people",
    "roughness",
    "crossed",
)


def leading_coefficients(spec: Spec) -> np.ndarray:
    """Every scalar, and the slow terms of each curve, which carry its shape."""
    return np.concatenate([np.arange(spec.size)[block.span][:_SLOW_TERMS] for block in spec.blocks])


class SubjectInputs(NamedTuple):
    mean: Array
    scale: Array
    coordinates: Coordinates
    modes: Modes


@dataclass(frozen=True)
class SubjectTarget(Target):
    """One unit, in coordinates where its Laplace fit is standard normal."""

    spec: Spec

    def log_density(self, position: Array, inputs: SubjectInputs, data: Any) -> Array:
        z, log_jacobian = inputs.coordinates.at(position)
        return log_jacobian - subject_energy(
            self.spec, z, data, inputs.mean, inputs.scale, inputs.coordinates.fine
        )

    def values(self, position: Array, inputs: SubjectInputs) -> dict[str, Array]:
        z, log_jacobian = inputs.coordinates.at(position)
        return {"z": z, "log_jacobian": log_jacobian}

    def watched(self, values: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        roughness = np.arange(self.spec.size, values["z"].shape[-1])
        return [values["z"][..., np.r_[leading_coefficients(self.spec), roughness]]]

    def has_jumps(self, inputs: SubjectInputs) -> Array:
        return inputs.modes.found > 1

    def jump(self, position: Array, inputs: SubjectInputs, uniforms: Array) -> tuple[Array, Array]:
        origin, goal = jnp.floor(uniforms * inputs.modes.found).astype(int)
        return jax.lax.cond(
            origin == goal,
            lambda: (position, jnp.zeros(())),
            lambda: inputs.modes.jump(position, origin, goal),
        )


class PooledInputs(NamedTuple):
    hierarchy: Hierarchy
    centrings: dict[str, Centring]


def pooled_position(coordinates: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.concatenate([np.ravel(coordinates[level]) for level in _LEVELS])


@dataclass(frozen=True)
class PooledTarget(Target):
    spec: Spec

    tree_depth = 7

    def _coordinates(self, position: Array, inputs: PooledInputs) -> Unknowns:
        spec = self.spec
        people = len(inputs.hierarchy.traits)
        curves = len(rough_curves(spec, pooled=True))
        sizes = [
            len(spec.hyperparameters),
            len(spec.crossed_levels),
            spec.size,
            people * spec.size,
            people * curves,
        ]
        coordinates: Unknowns = dict(zip(_LEVELS, jnp.split(position, np.cumsum(sizes))))
        coordinates["people"] = coordinates["people"].reshape(people, spec.size)
        coordinates["roughness"] = coordinates["roughness"].reshape(people, curves)
        return coordinates

    def log_density(self, position: Array, inputs: PooledInputs, data: list[Batch]) -> Array:
        return pooled_log_density(self.spec, *inputs, self._coordinates(position, inputs), data)

    def values(self, position: Array, inputs: PooledInputs) -> Unknowns:
        return pooled_unknowns(self.spec, *inputs, self._coordinates(position, inputs))

    def watched(self, values: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """Each person, and then the group with the crossed effects."""
        columns = leading_coefficients(self.spec)
        people = np.concatenate([values["people"][..., columns], values["roughness"]], axis=-1)
        of_group = [
            values["group"][..., columns],
            values["hyper"],
            values["crossed_sds"],
            values["crossed"],
        ]
        return [*np.moveaxis(people, 2, 0), np.concatenate(of_group, axis=-1)]
