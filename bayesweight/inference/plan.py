"""How a study is to be fitted."""

from dataclasses import dataclass

import jax
import numpy as np

from bayesweight.arrays import joined
from bayesweight.errors import BayesweightError, require_choice, require_count
from bayesweight.inference.mcmc.chain import Draws


@dataclass(frozen=True)
class Plan:
    method: str = "auto"
    pooling: str = "none"
    seed: int = 0
    draws: int = 500
    chains: int = 1
    warmup: int = 200
    target_accept: float = 0.85
    steps: int = 2000
    starts: int | None = None
    checked: bool = (
        True  # False where a normal is not meant to describe a posterior, or goes unused.
    )
    joint: str = ""  # For one study of a joint fit: what it shares, and with which others.

    @property
    def samples(self) -> bool:
        """Whether the draws are from the posterior itself, and not from a normal in its place."""
        return self.method in ("auto", "nuts")

    def kept(self, draws: Draws) -> Draws:
        """Evenly thinned to the chains and draws that were asked for. Where that is one chain, they are joined."""

        def thinned(values: np.ndarray) -> np.ndarray:
            if self.chains == 1:
                return joined(values, self.draws)[None]
            return values[:, np.arange(self.draws) * values.shape[1] // self.draws]

        return jax.tree.map(thinned, draws)

    def __post_init__(self) -> None:
        require_choice("method", self.method, ("auto", "map", "svi", "nuts"))
        require_choice("pooling", self.pooling, ("none", "partial", "complete"))
        for name, least in {"seed": 0, "draws": 25, "chains": 1, "warmup": 10, "steps": 50}.items():
            require_count(name, getattr(self, name), least)
        if self.starts is not None:
            require_count("starts", self.starts)
        if not 0 < self.target_accept < 1:
            raise BayesweightError("target_accept must lie between 0 and 1.")
