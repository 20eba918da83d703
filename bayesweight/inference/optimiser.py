"""Finding a subject's posterior mode, and the curvature there. The prior is N(0, I) throughout."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array
from bayesweight.execution import runtime
from bayesweight.execution.workers import advance
from bayesweight.models.generative import subject_energy
from bayesweight.models.packed import UnitTrials
from bayesweight.models.spec import Spec

# BFGS with a backtracking line search (Nocedal & Wright, 2006), which finds every mode in the
# package.
#
# It runs in one compiled loop, since a step that is driven from Python costs twice what its
# gradient does. After the descent, the same loop gives the gradient at any points that are asked
# for, so that the objective appears once in the program and is compiled once. JAX's own BFGS holds
# several copies.

_LONGEST_STEP = 2.0  # In prior sd, for any one coordinate.


class State(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    inverse: Array
    direction: Array
    length: Array
    descending: Array
    evaluations: Array
    probed: Array
    findings: jax.Array  # At each probe, the gradient and then the value.


def _accept(state: State, step: Array, value: Array, gradient: Array, tolerance: Array) -> State:
    change = gradient - state.gradient
    bend = step @ change
    curved = bend > 1e-12
    weight = jnp.where(curved, 1 / jnp.where(curved, bend, 1.0), 0.0)
    image = state.inverse @ change
    mixed = weight * ((1 + weight * (change @ image)) / 2 * step - image)
    inverse = state.inverse + step[:, None] * mixed + mixed[:, None] * step
    direction = -(inverse @ gradient)
    promised = -(gradient @ direction) / 2
    done = (promised < tolerance) & (state.value - value < tolerance)
    # Where the objective bends the wrong way there is nothing to learn, so lengthen the stride
    # instead.
    length = jnp.where(curved | (state.evaluations == 0), 1.0, 2 * state.length)
    return state._replace(
        point=state.point + step,
        value=value,
        gradient=gradient,
        inverse=inverse,
        direction=direction,
        length=jnp.minimum(length, _LONGEST_STEP / (jnp.abs(direction).max() + 1e-12)),
        descending=~done,
    )


def _backtrack(state: State, slope: Array, value: Array) -> State:
    """Shorten the step to the bottom of the parabola through what is known."""
    shrink = jnp.clip(jnp.nan_to_num(-slope / (2 * (value - state.value - slope))), 0.1, 0.5)
    return state._replace(length=state.length * shrink, descending=-slope > 1e-10)


def bfgs_search(
    objective: Callable[[Array], Array],
    start: Array,
    inverse: Array,
    tolerance: Array,
    most_evaluations: Array,
    probes: Array,
    probe_count: Array,
) -> tuple[Array, Array, Array, Array]:
    """Return the optimum, its value and gradient, and a row of gradient and value for each optimum
    + probe.
    """

    def advance(state: State) -> State:
        step = jnp.where(state.descending, state.length * state.direction, probes[state.probed])
        value, gradient = jax.value_and_grad(objective)(state.point + step)
        slope = state.gradient @ step
        better = jnp.isfinite(value + gradient.sum()) & (value <= state.value + 1e-4 * slope)
        recorded = state.findings.at[state.probed].set(jnp.append(gradient, value))
        state = jax.lax.switch(
            jnp.where(state.descending, jnp.where(better, 0, 1), 2),
            [
                lambda now: _accept(now, step, value, gradient, tolerance),
                lambda now: _backtrack(now, slope, value),
                lambda now: now._replace(probed=now.probed + 1),
            ],
            state._replace(findings=jnp.zeros(())),
        )
        evaluations = state.evaluations + 1
        descending = state.descending & (evaluations < most_evaluations)
        return state._replace(evaluations=evaluations, descending=descending, findings=recorded)

    zeros = jnp.zeros_like(start)
    none = jnp.zeros_like(probe_count)
    unknown = jnp.full((), jnp.inf, start.dtype)
    unit = jnp.ones((), start.dtype)
    findings = jnp.zeros((len(probes), len(start) + 1), start.dtype)
    first = State(
        start, unknown, zeros, inverse, zeros, unit, jnp.array(True), none, none, findings
    )
    last = jax.lax.while_loop(
        lambda state: state.descending | (state.probed < probe_count), advance, first
    )
    return last.point, last.value, last.gradient, last.findings


STEP = 1e-5
_MOST_EVALUATIONS = 1000
_LEAST_PROBES = 64  # Room for `probe`, however few the coefficients.
_UNINFORMED = 1.0  # Below the prior's own curvature.


class Information(NamedTuple):
    """The likelihood's curvature, by eigenvalue (ascending) and eigenvector."""

    values: np.ndarray
    vectors: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Information":
        return cls(*np.linalg.eigh(matrix))

    @property
    def clipped(self) -> np.ndarray:
        # Where the likelihood bends the wrong way, the posterior is taken to be as wide as the
        # prior.
        return np.maximum(self.values, 0)

    @property
    def clipped_matrix(self) -> np.ndarray:
        return (self.vectors * self.clipped) @ self.vectors.T

    @property
    def root_covariance(self) -> np.ndarray:
        return self.vectors / np.sqrt(1 + self.clipped)

    @property
    def symmetric_root(self) -> np.ndarray:
        """Unlike the eigenvectors, this root is unique, so rounding errors cannot reshuffle the
        draws.
        """
        return self.root_covariance @ self.vectors.T

    @property
    def degrees_of_freedom(self) -> float:
        return float(np.sum(self.clipped / (1 + self.clipped)))

    def remaining_gain(self, gradient: np.ndarray) -> float:
        """The nats that one more Newton step promises."""
        return float(np.sum((gradient @ self.root_covariance) ** 2) / 2)


class Point(NamedTuple):
    z: np.ndarray
    energy: float
    gradient: np.ndarray


def _search(
    spec: Spec, controls: tuple[Array, ...], data: UnitTrials, mean: Array, scale: Array
) -> tuple[Array, ...]:
    return bfgs_search(lambda z: subject_energy(spec, z, data, mean, scale), *controls)


class Surface:
    """One subject's energy, NLL + z^2 / 2, where the coefficients are mean + scale z."""

    def __init__(self, spec: Spec, data: UnitTrials, mean: np.ndarray, scale: np.ndarray) -> None:
        self._spec = spec
        self._args = (data, mean, scale)

    def _run(
        self, start: np.ndarray, root: np.ndarray, tolerance: float, most: int, probes: np.ndarray
    ) -> tuple[Point, np.ndarray]:
        advance()
        padded = np.zeros((max(len(root), _LEAST_PROBES), len(root)))
        padded[: len(probes)] = probes
        controls = (
            start,
            root @ root.T,
            np.array(tolerance),
            np.array(most),
            padded,
            np.array(len(probes)),
        )
        z, energy, gradient, findings = runtime.run(_search, self._spec, controls, *self._args)
        return Point(z, float(energy), gradient), findings[: len(probes)]

    def descend(self, start: np.ndarray, root: np.ndarray, tolerance: float = 1e-3) -> Point:
        """`root` is a guess at the root of the posterior covariance."""
        return self._run(start, root, tolerance, _MOST_EVALUATIONS, root[:0])[0]

    def energies(self, z: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The energy at each of `z` + `steps`."""
        return self.probe(z, steps)[0]

    def probe(self, z: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The energy and its gradient at each of `z` + `steps`."""
        room = max(len(z), _LEAST_PROBES)
        parts = []
        for first in range(0, len(steps), room):
            _, findings = self._run(z, np.eye(len(z)), 0.0, 1, steps[first : first + room])
            parts.append(findings)
        return np.concatenate(parts)[:, -1], np.concatenate(parts)[:, :-1]

    def measure(
        self, z: np.ndarray, free: np.ndarray, nearby: Information | None = None
    ) -> tuple[Point, Information]:
        """The curvature at `z`, by differences of gradients.

        Differences cost no more than forward-mode derivatives would, and need nothing else
        compiled. Given the curvature of much the same data `nearby`, only its informed directions
        are measured anew.
        """
        known, basis = nearby or (np.zeros(len(z)), np.eye(len(z)))
        measured = free if nearby is None else np.abs(known) > _UNINFORMED
        steps = basis.T[measured]
        point, findings = self._run(z, basis, 0.0, 1, STEP * steps)
        rows = np.nan_to_num((findings[:, :-1] - point.gradient) / STEP - steps) @ basis
        matrix = np.diag(known)
        matrix[measured] = rows
        matrix[:, measured] = rows.T
        matrix[np.ix_(measured, measured)] = (rows[:, measured] + rows[:, measured].T) / 2
        values, vectors = np.linalg.eigh(matrix)
        return point, Information(values, basis @ vectors)


def lowest(points: Iterable[Point]) -> Point:
    return min(points, key=lambda point: point.energy)
