"""Statistics for predictive checks. In each, row 0 is the data's and the others are the replicates'."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayesweight.arrays import Answers


class Histogram(NamedTuple):
    centres: Float[np.ndarray, " bin"]
    shares: Float[np.ndarray, "draw bin"]
    of_what: str
    share_of: str

    @classmethod
    def of(cls, values: Answers, edges: np.ndarray, of_what: str, share_of: str = "trials") -> "Histogram":
        inside = np.clip(values, edges[0], edges[-1])
        counts = np.array([np.histogram(row[np.isfinite(row)], edges)[0] for row in inside])
        return cls((edges[1:] + edges[:-1]) / 2, counts / values.shape[1], of_what, share_of)


class Rates(NamedTuple):
    """How often B is chosen in each group of trials."""

    rates: Float[np.ndarray, "draw group"]
    group: str


def rates_by(groups: np.ndarray, answers: Answers, group: str) -> Rates:
    return Rates(pd.DataFrame(answers.T).groupby(np.asarray(groups)).mean().to_numpy().T, group)
