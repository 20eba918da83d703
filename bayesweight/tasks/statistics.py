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
    def of(
        cls, values: Answers, edges: np.ndarray, of_what: str, share_of: str = "trials"
    ) -> "Histogram":
        inside = np.clip(values, edges[0], edges[-1])
        counts = np.array([np.histogram(row[np.isfinite(row)], edges)[0] for row in inside])
        return cls((edges[1:] + edges[:-1]) / 2, counts / values.shape[1], of_what, share_of)


class Rates(NamedTuple):
    """How often something is chosen in each group of trials, by series. A series may be named ""."""

    rates: dict[str, Float[np.ndarray, "draw group"]]
    group: str
    chosen: str = "B"
    places: dict[str, Float[np.ndarray, " group"]] | None = (
        None  # Where `group` is a quantity: its values.
    )


def means_by(groups: np.ndarray, values: Answers) -> Float[np.ndarray, "draw group"]:
    return np.asarray(pd.DataFrame(values.T).groupby(np.asarray(groups)).mean().to_numpy().T)


def weighted_median(values: np.ndarray, times: np.ndarray) -> float:
    """The median, were each value repeated that many times."""
    order = np.argsort(values)
    total = times.sum()
    return float(
        values[order][
            np.searchsorted(np.cumsum(times[order]), [(total + 1) // 2, total // 2 + 1])
        ].mean()
    )
