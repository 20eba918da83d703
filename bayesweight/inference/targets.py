"""A model's posterior as a target for the samplers and SVI, in coordinates where its Laplace fit is standard normal."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from bayesweight.arrays import Array
from bayesweight.inference.hierarchical.crossed import CrossedFit, Tilt, by_effect
from bayesweight.inference.hierarchical.exact_whitening import ExactWhitening
from bayesweight.inference.hierarchical.whitening import Whitening
from bayesweight.inference.mcmc.metric import Metric
from bayesweight.inference.mcmc.target import Target
from bayesweight.inference.optimisation.coordinates import Coordinates
from bayesweight.inference.optimisation.modes import Modes
from bayesweight.modeling.density import single
from bayesweight.modeling.generative import pooled_energy, subject_energy
from bayesweight.modeling.hierarchy import Batch, people_root
from bayesweight.modeling.roughness import rough_curves
from bayesweight.modeling.spec import Spec

_SLOW_TERMS = 8


def leading_coefficients(spec: Spec) -> np.ndarray:
    """Every scalar, and the slow terms of each curve, which carry its shape."""
    return np.concatenate([np.arange(spec.size)[block.span][:_SLOW_TERMS] for block in spec.blocks])


class SubjectInputs(NamedTuple):
    data: Any
    mean: Array
    scale: Array
    coordinates: Coordinates
    modes: Modes
    surrogate_data: Any = None

    @property
    def size(self) -> int:
        return self.coordinates.size


class PooledInputs(NamedTuple):
    data: list[Batch]
    whitening: Whitening | ExactWhitening
    second_modes: Float[Array, "subject coefficient"]  # In whitened coordinates; 0 for a subject with one mode.
    surrogate_data: list[Batch] | None = None
    crossed: CrossedFit | None = None

    @property
    def size(self) -> int:
        return self.whitening.size + (self.crossed.size if self.crossed else 0)


@dataclass(frozen=True)
class _ModelTarget(Target):
    """Its surrogate is in float32: at first perhaps on a coarser grid, and if that is too far off, on the full one."""

    spec: Spec
    surrogate: Spec | None = None

    def _energy(self, spec: Spec, x: Array, inputs: Any, data: Any) -> Array:
        raise NotImplementedError

    def energy(self, x: Array, inputs: Any) -> Array:
        return self._energy(self.spec, x, inputs, inputs.data)

    @property
    def has_surrogate(self) -> bool:
        return self.surrogate is not None

    def surrogate_energy(self, x: Array, inputs: Any) -> Array:
        return (
            self._energy(self.surrogate, x, inputs, inputs.surrogate_data) if self.surrogate else self.energy(x, inputs)
        )

    def closer(self, inputs: Any) -> tuple[Target, Any]:
        if self.surrogate in (None, self.spec):
            return replace(self, surrogate=None), inputs._replace(surrogate_data=None)
        return replace(self, surrogate=self.spec), inputs._replace(surrogate_data=single(inputs.data))

    @property
    def long_running(self) -> bool:
        return bool(self.surrogate and self.spec.coarser)

    def _watched_columns(self, every: bool) -> np.ndarray:
        return np.arange(self.spec.size) if every else leading_coefficients(self.spec)


class SubjectTarget(_ModelTarget):
    def _energy(self, spec: Spec, x: Array, inputs: SubjectInputs, data: Any) -> Array:
        z, log_jacobian = inputs.coordinates.at(x)
        return subject_energy(spec, z, data, inputs.mean, inputs.scale, inputs.coordinates.fine) - log_jacobian

    def values(self, x: Array, inputs: SubjectInputs) -> dict[str, Array]:
        return dict(zip(("z", "log_jacobian"), inputs.coordinates.at(x)))

    def starts(self, inputs: SubjectInputs, count: int, rng: np.random.Generator) -> list[np.ndarray]:
        return [inputs.modes.near(chain, noise) for chain, noise in enumerate(super().starts(inputs, count, rng))]

    def watched(self, values: Mapping[str, np.ndarray], every: bool) -> list[np.ndarray]:
        roughness = np.arange(self.spec.size, values["z"].shape[-1])
        return [values["z"][..., np.r_[self._watched_columns(every), roughness]]]

    def budget(self, passed: np.ndarray) -> float:
        """Without a decoder a gradient is cheap, and such models' ridges and corners take longest to explore."""
        return 600 if self.spec.coarser else 4000

    def mode_count(self, inputs: SubjectInputs) -> int:
        return int(inputs.modes.found)

    def jump(self, x: Array, inputs: SubjectInputs, pair: Array) -> tuple[Array, Array]:
        return inputs.modes.jump(x, pair[0], pair[1])


class PooledTarget(_ModelTarget):
    """Its coordinates: the crossed effects' sds, hyperparameters, the group, each subject, roughness and levels."""

    windows = (20, 40, 80)
    first_step = 0.15
    tree_depth = 7

    @property
    def step_scale(self) -> float:
        """The group mixes slowest, and has so few of the coordinates that a longer step for it costs little."""
        return 1.2 if self.spec.binary else 1.8

    @property
    def long_running(self) -> bool:
        return super().long_running or self.spec.binary

    def _sites(self, x: Array, inputs: PooledInputs, tilt: Tilt | None = None) -> tuple[dict[str, Array], Array]:
        count = len(self.spec.hyperparameters)
        hyper, rest, rougher = jnp.split(x, [count, len(x) + count - len(inputs.whitening.hyper)])
        return inputs.whitening.sites(self.spec, jnp.concatenate([hyper, rougher]), rest, tilt)

    def unknowns(self, x: Array, inputs: PooledInputs) -> tuple[dict[str, Array], Array]:
        """With the log Jacobian of the map to them, up to a constant."""
        if not (fit := inputs.crossed):
            return self._sites(x, inputs)
        sds, rest, noise = jnp.split(x, [len(fit.scales), len(x) - len(fit.held)])
        levels, of_levels = fit.place(self.spec, standard := fit.scales + fit.scale_sds * sds, noise)
        found, log_jacobian = self._sites(rest, inputs, fit.tilt(levels))
        return found | {"scales": standard, "levels": levels}, log_jacobian + of_levels

    def _energy(self, spec: Spec, x: Array, inputs: PooledInputs, data: list[Batch]) -> Array:
        sites, log_jacobian = self.unknowns(x, inputs)
        for index, (name, values) in enumerate(by_effect(spec, sites.get("levels", x)).items()):
            sites |= {f"{name}_scale": sites["scales"][index], name: values}
        return pooled_energy(spec, sites, data) - log_jacobian

    def values(self, x: Array, inputs: PooledInputs) -> dict[str, Array]:
        found, _ = self.unknowns(x, inputs)
        apart = people_root(self.spec, found["hyper"], found["roughness"]).times(found.pop("deviation"))
        return found | {"subjects": found["group"] + apart}

    def metric(self, inputs: PooledInputs) -> Metric:
        people, size = inputs.second_modes.shape
        singles = people * len(rough_curves(self.spec, pooled=True)) + sum(self.spec.level_counts)
        return Metric.identity(inputs.size - people * size - singles, people, size, singles)

    def starts(self, inputs: PooledInputs, count: int, rng: np.random.Generator) -> list[np.ndarray]:
        metric = self.metric(inputs)
        second = np.pad(np.ravel(inputs.second_modes), (len(metric.head), len(metric.diagonal)))
        # A chain that starts too near the centre must gain energy, and rejects all but the shortest steps.
        reach = np.where(np.arange(inputs.size) < len(metric.head), 0.5, 1.0 if self.spec.binary else 0.5)
        return [chain % 2 * second + reach * rng.standard_normal(inputs.size) for chain in range(count)]

    def watched(self, values: Mapping[str, np.ndarray], every: bool) -> list[np.ndarray]:
        """Each subject, and then the group with the crossed effects."""
        columns = self._watched_columns(every)
        others = [own for name, own in values.items() if name not in ("group", "subjects", "roughness")]
        group = np.concatenate([values["group"][..., columns], *others], axis=-1)
        subjects = values["subjects"][..., columns]
        rougher = values["roughness"].reshape(*subjects.shape[:3], values["roughness"].shape[-1])
        return [*np.moveaxis(np.concatenate([subjects, rougher], axis=-1), 2, 0), group]

    def budget(self, passed: np.ndarray) -> float:
        if passed[-1]:
            return 200  # One subject with two modes should not hold up a whole study.
        return 4000 if self.spec.binary else 600  # A gradient of choices is cheap, and says little.
