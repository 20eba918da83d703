"""How a study is to be fitted, and how long each method runs its chains."""

from dataclasses import dataclass

import jax
import numpy as np

from bayesweight.arrays import joined
from bayesweight.errors import BayesweightError, require_choice, require_count
from bayesweight.inference.mcmc.chain import Draws
from bayesweight.inference.mcmc.driver import Effort
from bayesweight.inference.mcmc.kernels import MCLMC, NUTS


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
    # False where a normal is not meant to describe a posterior, or goes unused.
    checked: bool = True
    joint: str = ""  # For one study of a joint fit: what it shares, and with which others.

    @property
    def samples(self) -> bool:
        """Whether the draws are from the posterior itself, and not from a normal in its place."""
        return self.method in ("auto", "nuts")

    def kept(self, draws: Draws) -> Draws:
        """Evenly thinned to the chains and draws that were asked for.

        Where that is one chain, they are joined.
        """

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


# How long each method runs its chains, and what they must pass.

_ENERGY_VARIANCE = 5e-4  # For each dimension, as Robnik and Seljak advise.
_ENOUGH_ESS = 100  # To pass, however many draws were asked for.
_STEPS_PER_EFFECTIVE_DRAW = 6000  # The budget, over all chains.
_GROUP_ESS = 400  # What NUTS aims at.


def default_effort(plan: Plan, chains: int) -> Effort:
    """MCLMC, for as long as it takes to make a fifth of the draws effective."""
    wanted = max(plan.draws / 5, 50)
    pooled = plan.pooling == "partial"
    return Effort(
        kernel=MCLMC(),
        tolerance=_ENERGY_VARIANCE,
        windows=(40, 40, 60) if pooled else (50, 75),
        draws=-(-max(plan.draws, 250) // chains),
        thinning=6 if pooled else 3,
        most_steps=_STEPS_PER_EFFECTIVE_DRAW * wanted / chains,
        most_r_hat=1.05,
        least_ess=min(wanted, _ENOUGH_ESS),
        wanted_ess=wanted,
    )


def quick_effort(plan: Plan, chains: int) -> Effort:
    """The same chains, stopped as soon as they are in roughly the same place."""
    return default_effort(plan, chains)._replace(
        windows=(25, 25, 25),
        draws=-(-max(plan.draws, 200) // chains),
        thinning=4,
        most_steps=4000,
        most_r_hat=1.5,
        least_ess=0,
        wanted_ess=0,
    )


def nuts_effort(plan: Plan, chains: int) -> Effort:
    pooled = plan.pooling == "partial"
    total = chains * plan.draws
    trial_run = total < 4 * _ENOUGH_ESS  # So few draws could never pass.
    return Effort(
        kernel=NUTS(),
        tolerance=1 - plan.target_accept,
        windows=(plan.warmup // 4, plan.warmup // 2, plan.warmup),
        draws=plan.draws,
        thinning=1,
        most_steps=plan.draws * (1 if trial_run else 6),
        most_r_hat=1.05
        if pooled
        else 1.01,  # Among a hierarchy's thousands of variables, a few pass 1.01 by chance.
        least_ess=_ENOUGH_ESS,
        wanted_ess=min(_GROUP_ESS, total / 5) if pooled else _ENOUGH_ESS,
    )
