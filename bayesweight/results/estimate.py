"""A study's posterior, and the parts of it that summaries, curves and predictions need."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesweight import seeds
from bayesweight.errors import BayesweightError, first_few, require_choice
from bayesweight.inference.posterior import Owner, Plan, Posterior, infer
from bayesweight.inference.workers import Result, Runner
from bayesweight.modeling.hierarchy import scales
from bayesweight.modeling.study import Study

EVERYONE = "everyone"


class View(NamedTuple):
    """Coefficients for some subjects, or for the group as if it were one."""

    level: str
    labels: list[str]
    point: np.ndarray | None  # (label, coefficient): the mode, where that is the estimate.
    draws: np.ndarray  # (draw, label, coefficient)
    design: np.ndarray  # (label, design column)
    unvisited: list[set[str]]

    def only(self, label: str) -> "View":
        one = slice(self.labels.index(label), self.labels.index(label) + 1)
        point = None if self.point is None else self.point[one]
        return View(self.level, [label], point, self.draws[:, one], self.design[one], self.unvisited[one])


def thinned(count: int, most: int | None) -> Any:
    return slice(None) if most is None or most >= count else np.arange(most) * count // most


def interval_ends(interval: float) -> list[float]:
    if isinstance(interval, bool) or not isinstance(interval, float) or not 0 < interval < 1:
        raise BayesweightError(f"interval is a probability such as 0.9, not {interval!r}.")
    return [(1 - interval) / 2, (1 + interval) / 2]


@dataclass(frozen=True, eq=False)
class Estimate:
    study: Study
    plan: Plan
    posterior: Posterior

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return self.posterior.arrays

    @property
    def owners(self) -> dict[str, int]:
        """Each subject's place in the posterior's arrays."""
        shared = self.plan.pooling == "complete"
        return {label: 0 if shared else index for index, label in enumerate(self.study.trials.subjects)}

    @property
    def fitted(self) -> list[str]:
        return [label for label in self.study.trials.subjects if label not in self.posterior.failures]

    def flat(self, name: str, most: int | None = None) -> np.ndarray:
        """Draws with the chains joined."""
        joined = self.arrays[name].reshape(-1, *self.arrays[name].shape[2:])
        return joined[thinned(len(joined), most)]

    def new_subject(self, label: str, most: int | None = None) -> np.ndarray:
        """Draws for someone who has not been seen."""
        if self.plan.pooling != "partial":
            return self.flat("draws", most)[:, 0]
        spread = np.array([scales(self.study.spec, hyper)[1] for hyper in self.flat("hyper_draws", most)])
        noise = seeds.stream(self.plan.seed, "new", label).standard_normal(spread.shape)
        return self.flat("group_draws", most) + spread * noise

    def draws_for(self, labels: Sequence[str], new_subjects: bool, most: int | None = None) -> list[np.ndarray]:
        owners, draws = self.owners, self.flat("draws", most)
        unknown = [label for label in labels if label not in owners]
        if unknown and (self.plan.pooling == "none" or not new_subjects):
            raise BayesweightError(
                f"Not among the fitted subjects: {first_few(map(repr, unknown))}. "
                "A pooled fit can predict new people, with new_subjects=True."
            )
        return [draws[:, owners[label]] if label in owners else self.new_subject(label, most) for label in labels]

    def view(self, level: str, at: Mapping[str, Any] | None = None, most: int | None = None) -> View:
        require_choice("level", level, ("subject", "group", "new"))
        study, pooling, by_mode = self.study, self.plan.pooling, self.plan.method == "map"
        if level == "subject":
            owners = list(self.owners.values())
            point, draws = self.arrays["mode"][owners], self.flat("draws", most)
            draws = draws[:, owners] if pooling == "complete" else draws
            return subject_view(study, point if by_mode else None, draws, at, masked=pooling != "complete")
        if pooling == "none":
            raise BayesweightError(f"level={level!r} needs a fit with pooling='partial' or 'complete'.")
        point = self.arrays["group_mode"][None] if pooling == "partial" else self.arrays["mode"]
        own = level == "group" and pooling == "partial"
        draws = self.flat("group_draws", most) if own else self.new_subject("", most)
        design = study.conditions.average(study.table.frame, at)
        return View(level, [level], point if by_mode else None, draws[:, None], design[None], [set()])


def subject_view(
    study: Study, point: np.ndarray | None, draws: np.ndarray, at: Mapping[str, Any] | None, masked: bool
) -> View:
    labels = study.trials.subjects
    frames = [study.frame_of(label) for label in labels]
    design = np.array([study.conditions.average(frame, at) for frame in frames])
    return View("subject", labels, point, draws, design, [study.unvisited(f) if masked else set() for f in frames])


def make_owner(study: Study, label: str, frame: pd.DataFrame) -> Owner:
    spec = study.spec
    return Owner(label, study.pack(frame).arrays, len(frame), np.zeros(spec.size), spec.prior_scale(len(frame)))


def estimate(study: Study, plan: Plan, runner: Runner, warm: Sequence[Result | None] = ()) -> Estimate:
    if plan.pooling == "complete":
        owners = [make_owner(study, EVERYONE, study.table.frame)]
    else:
        owners = [make_owner(study, label, study.frame_of(label)) for label in study.trials.subjects]
    return Estimate(study, plan, infer(study.spec, owners, plan, runner, warm))
