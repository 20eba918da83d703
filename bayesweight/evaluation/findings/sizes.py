"""How large something is in a fit, in numbers and in words."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from bayesweight.modeling import predictions
from bayesweight.results.estimate import Estimate, View
from bayesweight.results.reach import Reach

_DRAWS = 400


class Size(NamedTuple):
    """An estimate in words, the sign of its middle, and whether its 90% interval has that sign too."""

    words: str
    sign: int = 1
    sure: bool = True

    def confirms(self, other: "Size") -> bool:
        return self.sure and self.sign == other.sign


def typical_view(result: Estimate, most: int = _DRAWS) -> View:
    return result.view("subject" if result.plan.pooling == "none" else "group", most=most)


def mean_over_people(values: np.ndarray, prior_sd: float = np.inf) -> np.ndarray:
    """The middle and 90% interval of the mean over people of (draw, person) values.

    It allows both for each person's uncertainty and, from three people on, for who happened to take part.
    What their trials leave to a prior of this sd is one assumption about them all, and does not average out.
    """
    known = values[:, ~np.isnan(values).any(axis=0)]
    count = known.shape[1]
    if not count:
        return np.full(3, np.nan)
    lower, middle, upper = np.quantile(known.mean(axis=1), [0.05, 0.5, 0.95])
    reach = (
        stdtrit(count - 1, 0.95) * known.mean(axis=0).std(ddof=1) / np.sqrt(count)
        if count > 2
        else 0.0
    )
    shared = ndtri(0.95) * np.mean(known.var(axis=0)) / prior_sd if count > 1 else 0.0
    below = np.hypot(max(middle - lower, reach), shared)
    above = np.hypot(max(upper - middle, reach), shared)
    return np.array([middle, middle - below, middle + above])


def signed(label: str, on_link: np.ndarray, shown: np.ndarray) -> Size:
    words = f"{label} is {shown[0]:.2f} (90% interval {shown[1]:.2f} to {shown[2]:.2f})"
    return Size(words, 1 if on_link[0] > 0 else -1, bool(on_link[1] * on_link[2] > 0))


def central_curves(result: Estimate, view: View | None = None) -> dict[str, np.ndarray]:
    """(person, domain, p), over the probabilities that the design spans."""
    view = view or typical_view(result, 20)
    levels = Reach.of(result.study).levels
    p = np.linspace(levels[0], levels[-1], 99)
    curves = predictions.curves(
        result.study, view.draws if view.point is None else view.point[None], view.design, p
    )
    return {name: values.mean(axis=0) for name, values in curves.items()}
