"""What a sampler needs to know of a posterior."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array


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
        """Sets of (chain, draw, variable) that get a verdict each. The last is the one that matters most."""
        return [values["position"]]

    def has_jumps(self, inputs: Any) -> Array:
        return jnp.array(False)

    def jump(self, position: Array, inputs: Any, uniforms: Array) -> tuple[Array, Array]:
        """A proposal in another mode, as likely as its reverse, from two uniform numbers; and its log Jacobian."""
        return position, jnp.zeros(())
