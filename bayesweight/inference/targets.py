"""Posteriors in coordinates where the Laplace fit is N(0, I), which is what NUTS and SVI explore."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax

from bayesweight.inference import conjugate
from bayesweight.inference.conjugate import Quadratics
from bayesweight.modeling.density import subject_energy
from bayesweight.modeling.hierarchy import Batch, pooled_energy
from bayesweight.modeling.spec import Spec
from bayesweight.parameters import Array, Params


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
    quadratics: Quadratics
    hyper: Array
    hyper_root: Array

    @property
    def size(self) -> int:
        subjects, coefficients = self.quadratics.linear.shape
        return len(self.hyper) + (subjects + 1) * coefficients


@dataclass(frozen=True)
class Target:
    spec: Spec

    def energy(self, x: Array, inputs: Any) -> Array:
        raise NotImplementedError

    def values(self, x: Array, inputs: Any) -> dict[str, Array]:
        """What to keep of a draw."""
        raise NotImplementedError


class SubjectTarget(Target):
    def energy(self, x: Array, inputs: SubjectInputs) -> Array:
        return subject_energy(self.spec, self.values(x, inputs)["z"], inputs.data, inputs.mean, inputs.scale)

    def values(self, x: Array, inputs: SubjectInputs) -> dict[str, Array]:
        return {"z": inputs.mode + inputs.root @ x}


class PooledTarget(Target):
    def _sites(self, x: Array, inputs: PooledInputs) -> tuple[dict[str, Array], conjugate.Conditional]:
        hyper = inputs.hyper + inputs.hyper_root @ x[: len(inputs.hyper)]
        noise = x[len(inputs.hyper) :].reshape(-1, self.spec.size)
        conditional = conjugate.condition(self.spec, hyper, inputs.quadratics)
        group, deviation = conditional.place(noise[0], noise[1:])
        return {"hyper": hyper, "group": group, "deviation": deviation}, conditional

    def energy(self, x: Array, inputs: PooledInputs) -> Array:
        sites, conditional = self._sites(x, inputs)
        return pooled_energy(self.spec, sites, inputs.batches) - conditional.log_volume

    def values(self, x: Array, inputs: PooledInputs) -> dict[str, Array]:
        sites, conditional = self._sites(x, inputs)
        subjects = sites["group"] + conditional.spread * sites["deviation"]
        return {"hyper": sites["hyper"], "group": sites["group"], "subjects": subjects}


def values_of(target: Target, draws: Array, inputs: Any) -> dict[str, Array]:
    return jax.lax.map(lambda x: target.values(x, inputs), draws)
