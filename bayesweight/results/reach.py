"""The probabilities that a design reaches. Elsewhere a curve shows the model's priors, not the data."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesweight.modeling.study import Study

_WIDEST_GAP = 0.25
_LEAST_LEVELS = 3
_LEAST_RANGE = 0.5
_U_PARTS = {
    "0.05 or less": (0.0, 0.05),
    "between 0.3 and 0.7": (0.3, 0.7),
    "0.95 or more": (0.95, 1.0),
}


class Reach(NamedTuple):
    levels: np.ndarray  # The distinct probabilities, in order.

    @classmethod
    def of(
        cls, study: Study, domain: str | None = None, frame: pd.DataFrame | None = None
    ) -> "Reach":
        by_domain = study.probabilities(study.table.frame if frame is None else frame)
        chosen = [levels for name, levels in by_domain.items() if domain in (None, "", name)]
        return cls(np.unique(np.round(np.concatenate([np.empty(0), *chosen]), 9)))

    def gaps(self) -> list[tuple[float, float]]:
        """The stretches beyond the stimuli, and the wide ones between them."""
        ends = np.r_[0.0, self.levels, 1.0]
        least = np.r_[0.0101, np.full(len(ends) - 2, _WIDEST_GAP)]
        least[-1] = least[0]
        return [
            (low, high) for low, high, width in zip(ends, ends[1:], least) if high - low > width
        ]

    def narrowness(self) -> str:
        """Why these cannot show a curve, if they cannot."""
        if len(self.levels) < _LEAST_LEVELS:
            return f"there {'is 1 probability' if len(self.levels) == 1 else f'are {len(self.levels)} probabilities'}"
        if np.ptp(self.levels) < _LEAST_RANGE:
            return f"probabilities run only from {self.levels[0]:.3g} to {self.levels[-1]:.3g}"
        return ""

    def missing_for_u_index(self) -> str:
        """The probabilities on which the U index rests, and which no stimulus reached."""
        lacking = [
            name
            for name, (low, high) in _U_PARTS.items()
            if not np.any((self.levels >= low) & (self.levels <= high))
        ]
        return ", nor ".join(lacking)


def reach_cautions(study: Study, has_u_index: bool) -> list[str]:
    if not study.spec.weighting.parameters():
        return []
    cautions = []
    for domain in study.spec.likelihood.domains:
        why = Reach.of(study, domain).narrowness()
        if why:
            where = f" in the {domain} domain" if domain else ""
            cautions.append(
                f"The design cannot show a weighting curve{where}: {why}. "
                "Away from the stimuli, curves reflect the model's priors."
            )
    missing = Reach.of(study).missing_for_u_index()
    if has_u_index and missing:
        cautions.append(
            f"The U index is partly extrapolated: no stimulus has a probability of {missing}."
        )
    return cautions
