"""What the likelihoods of prices and of choices share: a utility, and priors that are free of the unit of money."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesweight.arrays import Array, Params, namespace
from bayesweight.parameters import TYPICAL, Parameter
from bayesweight.tasks.likelihood import Likelihood
from bayesweight.tasks.prospects.utility import LOSS_AVERSION, UTILITIES, Utility


@dataclass(frozen=True, kw_only=True)
class ProspectLikelihood(Likelihood):
    utility: str
    needs: tuple[str, ...]  # The domains and the parameters of utility that the gambles call on.
    typical_stake: float  # Of the problems that set gains against losses; 0 if there are none.
    largest: float  # The size of the largest outcome.
    prior_stakes: tuple[tuple[str, float], ...]

    def utility_of(self, params: Params) -> Utility:
        return UTILITIES[self.utility].of(params).in_study(self.largest)

    def utility_parameters(self) -> tuple[Parameter, ...]:
        by_sign = {"alpha_gain", "alpha_loss"} & set(self.needs)
        shape = UTILITIES[self.utility].parameters(by_sign or ["alpha"])
        return *shape, *([LOSS_AVERSION] if LOSS_AVERSION.name in self.needs else [])

    def unneeded(self, needs: Collection[str]) -> set[str]:
        """The domains and parameters that trials with only these `needs` have no bearing on."""
        lacking = set(self.needs) - set(needs)
        kind = UTILITIES[self.utility]
        names = {
            item.name for item in set(kind.parameters(self.needs)) - set(kind.parameters(needs))
        }
        return lacking | names | {f"{name}_per_unit" for name in names}

    def probabilities(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """The probabilities that these trials put to each domain's weighting function."""
        raise NotImplementedError

    def uninformed(self, frame: pd.DataFrame) -> set[str]:
        """The domains and parameters on which these trials have no bearing."""
        raise NotImplementedError

    def uncovered(self, frame: pd.DataFrame) -> list[str]:
        """What these trials call on that the task, as the study settled it, lacks."""
        raise NotImplementedError

    def drifting(self) -> set[str]:
        return super().drifting() - {item.name for item in self.utility_parameters()}

    def stakes(self) -> dict[str, float]:
        """For each parameter that depends on the unit of money: the stake at which its prior is stated, unless 1."""
        return dict(self.prior_stakes)

    def size_of(self, params: Params, amount: float) -> Array:
        """The size of one amount's utility, for each of any number of draws."""
        some = next(value for value in params.values() if hasattr(value, "dtype"))
        xp = namespace(some)
        return xp.abs(self.utility_of(params)(xp.asarray(amount, some.dtype)))

    def _aversion_at(self, params: Params, stake: float) -> Array:
        return self.size_of(params, -stake) / self.size_of(params, stake)

    def stake_factors(self, params: Params) -> dict[str, Array]:
        """What turns each of those into its value at a stake of 1, which is what the likelihood takes."""
        stake = self.stakes().get(LOSS_AVERSION.name)
        if not stake:
            return {}
        return {
            LOSS_AVERSION.name: 1 / self._aversion_at({**params, LOSS_AVERSION.name: 1.0}, stake)
        }

    def derived(self, params: Params) -> dict[str, Array]:
        """Loss aversion at a stake of 1 trades off with the utility's curvature, and at the typical one it does not."""
        known = self.typical_stake and LOSS_AVERSION.name in params
        typical = (
            {LOSS_AVERSION.name + TYPICAL: self._aversion_at(params, self.typical_stake)}
            if known
            else {}
        )
        return self.utility_of(params).derived(params) | typical

    def phrases(self, noisy_weights: bool) -> list[str]:
        return [
            f"cumulative prospect theory (Tversky & Kahneman, 1992) with {UTILITIES[self.utility].phrase}"
        ]
