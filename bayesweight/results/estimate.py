"""A study's posterior, and the parts of it that summaries, curves and predictions need."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

from bayesweight import seeds
from bayesweight.arrays import Draws, joined
from bayesweight.data.levels import single_values
from bayesweight.data.table import Table, Trials, table_of, trials_in
from bayesweight.errors import BayesweightError, first_few, require_choice, warn
from bayesweight.execution.workers import Runner
from bayesweight.inference.infer import infer
from bayesweight.inference.laplace import Optimum
from bayesweight.inference.plan import Plan
from bayesweight.inference.posterior import Posterior, Unit
from bayesweight.models.binding import TRAIT_ERROR
from bayesweight.models.hierarchy import (
    ROUGHNESS,
    fine_terms,
    group_roughness,
    rough_curves,
    scaling,
)
from bayesweight.models.packed import without_spare_entries
from bayesweight.models.random_effects import Offsets, RandomEffect, Root
from bayesweight.models.study import Study, bind
from bayesweight.models.visits import NEW_VISIT, label_of

EVERYONE = "everyone"


class View(NamedTuple):
    """Coefficients for some subjects, or for the group as if it were one."""

    level: str
    labels: list[str]
    point: Float[np.ndarray, "label coefficient"] | None  # The mode, where that is the estimate.
    draws: Float[np.ndarray, "draw label coefficient"]
    design: Float[np.ndarray, "label column"]
    uninformed: list[set[str]]

    def only(self, label: str) -> "View":
        one = slice(self.labels.index(label), self.labels.index(label) + 1)
        point = None if self.point is None else self.point[one]
        return View(
            self.level, [label], point, self.draws[:, one], self.design[one], self.uninformed[one]
        )


class SubjectDraws(NamedTuple):
    coefficients: Draws
    offsets: Offsets | None = None

    def at(self, draws: slice) -> "SubjectDraws":
        return SubjectDraws(self.coefficients[draws], self.offsets and self.offsets.at(draws))


def interval_ends(interval: float) -> list[float]:
    if isinstance(interval, bool) or not isinstance(interval, float) or not 0 < interval < 1:
        raise BayesweightError(f"interval is a probability such as 0.9, not {interval!r}.")
    return [(1 - interval) / 2, (1 + interval) / 2]


@dataclass(frozen=True, eq=False)
class Estimate:
    study: Study
    plan: Plan
    posterior: Posterior
    scores: dict[str, pd.DataFrame] = field(default_factory=dict)  # Kept by `pointwise`.
    curves: dict[Any, Any] = field(default_factory=dict, init=False)  # Kept by `usual_curves`.
    # Kept by `usual_replicates`.
    replicates: list[np.ndarray] = field(default_factory=list, init=False)

    @property
    def units(self) -> dict[str, int]:
        """Each subject's place in the posterior's arrays."""
        shared = self.plan.pooling == "complete"
        return {
            label: 0 if shared else index for index, label in enumerate(self.study.trials.subjects)
        }

    @property
    def fitted(self) -> list[str]:
        return [
            label for label in self.study.trials.subjects if label not in self.posterior.failures
        ]

    @property
    def modes_not_found(self) -> list[str]:
        was_found = self.posterior.mode_found
        units = self.units
        if was_found is None:
            return []
        return [label for label in self.fitted if not was_found[units[label]]]

    def draws(self, most: int | None = None) -> Float[np.ndarray, "draw unit coefficient"]:
        return joined(self.posterior.draws, most)

    def roughness(self, view: View, at_mode: bool = False) -> dict[str, np.ndarray]:
        """Of each free curve where it is learned, by (draw, label); or its mode, by label."""
        posterior = self.posterior
        units = [self.units.get(label, 0) for label in view.labels]
        if posterior.roughness_mode is None or posterior.roughness_draws is None:
            return {}
        spec = self.study.spec
        group = posterior.group
        most = len(view.draws)
        if not group or view.level == "subject":
            roughness = (
                posterior.roughness_mode if at_mode else joined(posterior.roughness_draws, most)
            )[..., units, :]
        elif view.level == "new" and not at_mode:
            roughness = ROUGHNESS.natural(self._roughness_of("", most, stranger=True))[:, None]
        else:
            hyper = group.hyper_mode if at_mode else joined(group.hyper_draws, most)
            roughness = ROUGHNESS.natural(group_roughness(spec, hyper))[..., None, :]
        return dict(zip(rough_curves(spec, pooled=bool(group)), np.moveaxis(roughness, -1, 0)))

    def _roughness_of(
        self, label: str, most: int | None, stranger: bool
    ) -> Float[np.ndarray, "draw curve"]:
        """Of one person in a hierarchy, in standard units."""
        assert self.posterior.group
        learned = self.posterior.roughness_draws
        if not stranger and label in self.units and learned is not None:
            return np.asarray(ROUGHNESS.standard(joined(learned[:, :, self.units[label]], most)))
        centre = group_roughness(self.study.spec, joined(self.posterior.group.hyper_draws, most))
        return np.asarray(
            centre
            + seeds.stream(self.plan.seed, "new roughness", label).standard_normal(centre.shape)
        )

    def people_root(self, label: str, most: int | None = None, stranger: bool = False) -> Root:
        """Of the covariance of one person's deviation from the group, for each draw."""
        assert self.posterior.group
        root = self.study.spec.people.covariance.root(
            joined(self.posterior.group.hyper_draws, most)
        )
        factor = scaling(
            fine_terms(self.study.spec, pooled=True), self._roughness_of(label, most, stranger)
        )
        return root._replace(sd=root.sd * factor)

    def new_subject(
        self, label: str, most: int | None = None, frame: pd.DataFrame | None = None
    ) -> Draws:
        """Draws for someone who has not been seen, given any traits that their rows in `frame`
        have.
        """
        group = self.posterior.group
        if not group:
            return self.draws(most)[:, 0]
        centre = joined(group.draws, most)
        noise = seeds.stream(self.plan.seed, "new", label).standard_normal(centre.shape)
        root = self.people_root(label, most, stranger=True)
        deviations = np.asarray(root.times(noise))
        traits = self.study.traits_of(frame) if frame is not None else None
        if traits is not None:
            deviations = root.given(deviations, traits - centre, TRAIT_ERROR)
        return np.asarray(centre + deviations)

    def offsets_for(
        self, frames: Iterable[pd.DataFrame], most: int | None = None
    ) -> list[Offsets | None]:
        """Draws of the crossed effects on some trials.

        Levels that the fit has not seen are drawn afresh.
        """
        effects = [
            effect for effect in self.study.spec.crossed if effect.name in self.posterior.crossed
        ]

        @cache
        def draws(effect: RandomEffect, key: str) -> np.ndarray:
            fitted = self.posterior.crossed[effect.name]
            places = self.study.crossed[effect]
            if key in places:
                return joined(fitted.draws[..., places[key]], most)
            sds = joined(fitted.sd_draws, most)
            rng = seeds.stream(self.plan.seed, f"new {effect.name}", key)
            return np.asarray(sds * rng.permutation(ndtri((np.arange(len(sds)) + 0.5) / len(sds))))

        return [Offsets.of(effects, self.study.spec.likelihood, frame, draws) for frame in frames]

    def draws_for(
        self, trials: Trials, new_subjects: bool | str, most: int | None = None
    ) -> list[SubjectDraws]:
        offsets = self.offsets_for(map(table_of(trials).frame_of, trials.subjects), most)
        study = self.study.laid_out_for(table_of(trials).frame)
        draws = self._own_draws(trials, new_subjects, most)
        strangers = new_subjects == "all"
        draws = [
            self.at_visits(study, label, person, most, strangers)
            for label, person in zip(trials.subjects, draws)
        ]
        return list(map(SubjectDraws, draws, offsets))

    def _new_visit(self, label: str, visit: str, most: int | None, stranger: bool = False) -> Draws:
        """Draws of its deviation."""
        assert self.study.conditions.visits
        of_visits = self.study.spec.coefficients_of(lambda block: block.of_visit)
        sds = self.people_root(label, most, stranger).sd[:, of_visits]
        sds = np.split(sds, self.study.conditions.visits.most, axis=1)[0]
        return np.asarray(
            sds * seeds.stream(self.plan.seed, "new visit", label, visit).standard_normal(sds.shape)
        )

    def at_visits(
        self, study: Study, label: str, draws: Draws, most: int | None, stranger: bool = False
    ) -> Draws:
        """One person's draws, laid out for the visits that `study` has.

        Those that were not fitted are drawn afresh.
        """
        fitted = self.study.conditions.visits
        wanted = study.conditions.visits
        if not fitted or not wanted or wanted is fitted:
            return draws
        of_visits = self.study.spec.coefficients_of(lambda block: block.of_visit)
        parts = np.split(draws[:, of_visits], fitted.most, axis=1)
        known = {} if stranger else dict(zip(fitted.labels.get(label, ()), parts))
        names = [*wanted.labels.get(label, ()), *[NEW_VISIT] * wanted.most][: wanted.most]
        visits = (
            known[name] if name in known else self._new_visit(label, name, most, stranger)
            for name in names
        )
        return np.hstack([draws[:, ~of_visits], *visits])

    def _at_unseen_visit(self, view: View, at: Mapping[str, Any] | None, most: int | None) -> View:
        """People who never made the visit that `at` names get a new one, in the place of their
        first.
        """
        visits = self.study.conditions.visits
        if not visits or visits.column not in (at or {}) or view.level != "subject":
            return view
        visit = label_of(single_values(at)[visits.column])
        first = len(self.study.conditions.names)
        of_first = self.study.spec.coefficients_of(lambda block: block.column == first)
        draws = view.draws.copy()
        point = None if view.point is None else view.point.copy()
        for index, label in enumerate(view.labels):
            if visit not in visits.labels.get(label, ()):
                draws[:, index, of_first] = self._new_visit(label, visit, most)
                if point is not None:
                    point[index, of_first] = 0
        return view._replace(point=point, draws=draws)

    def _own_draws(
        self, trials: Trials, new_subjects: bool | str, most: int | None
    ) -> list[np.ndarray]:
        labels = trials.subjects
        table = table_of(trials)
        if new_subjects not in (True, False, "all"):
            raise BayesweightError(f"new_subjects is True, False or 'all', not {new_subjects!r}.")
        units = {} if new_subjects == "all" else self.units
        draws = self.draws(most)
        unknown = [label for label in labels if label not in units]
        if unknown and (self.plan.pooling == "none" or not new_subjects):
            raise BayesweightError(
                f"Not among the fitted subjects: {first_few(map(repr, unknown))}. "
                "A pooled fit can predict new people, with new_subjects=True."
            )
        return [
            draws[:, units[label]]
            if label in units
            else self.new_subject(label, most, table.frame_of(label))
            for label in labels
        ]

    def warn_of_namesakes(self, labels: Sequence[str]) -> None:
        known = [label for label in labels if label in self.units]
        if self.plan.pooling == "partial" and known:
            warn(
                "Taken to be the fitted subjects of the same labels: "
                f"{first_few(map(repr, known), 20)}. If they are other people, as when two "
                "studies both count from 1, pass new_subjects='all'."
            )

    def view(
        self, level: str, at: Mapping[str, Any] | None = None, most: int | None = None
    ) -> View:
        require_choice("level", level, ("subject", "group", "new"))
        study = self.study
        pooling = self.plan.pooling
        by_mode = self.plan.method == "map"
        if level == "subject":
            units = list(self.units.values())
            point = self.posterior.mode[units]
            draws = self.draws(most)
            draws = draws[:, units] if pooling == "complete" else draws
            view = subject_view(
                study, point if by_mode else None, draws, at, masked=pooling != "complete"
            )
            return self._at_unseen_visit(view, at, most)
        if pooling == "none":
            raise BayesweightError(
                f"level={level!r} needs a fit with pooling='partial' or 'complete'."
            )

        group = self.posterior.group
        point = group.mode[None] if group else self.posterior.mode
        draws = (
            joined(group.draws, most) if group and level == "group" else self.new_subject("", most)
        )
        design = study.conditions.average(study.table.frame, at)
        of_visits = design[len(study.conditions.names) :]
        if of_visits.any():  # Any one serves, as none is a fitted person's.
            of_visits[:] = np.eye(len(of_visits))[0]

        return View(
            level, [level], point if by_mode else None, draws[:, None], design[None], [set()]
        )


def subject_view(
    study: Study,
    point: np.ndarray | None,
    draws: np.ndarray,
    at: Mapping[str, Any] | None,
    masked: bool,
) -> View:
    labels = study.trials.subjects
    frames = [study.frame_of(label) for label in labels]
    design = np.array([study.conditions.average(frame, at) for frame in frames])
    return View(
        "subject",
        labels,
        point,
        draws,
        design,
        [study.uninformed(f, at) if masked else set() for f in frames],
    )


def make_unit(study: Study, label: str, frame: pd.DataFrame, pooled: bool = False) -> Unit:
    spec = study.spec
    data = study.pack_pooled(frame) if pooled else study.pack(frame).arrays
    count = int(trials_in(frame).sum())
    mean = np.zeros(spec.size)
    scale = spec.prior_scale(count)
    for block in spec.blocks:
        if block.declared_name in study.held:
            mean[block.span] = study.held[block.declared_name]
            scale[block.span] = 0.0
    fine = None if pooled else fine_terms(spec)
    if fine is not None and not np.any(fine * scale):
        fine = None
    return Unit(label, data, count, mean, scale, fine)


def make_units(study: Study, plan: Plan) -> list[Unit]:
    if plan.pooling == "complete":
        return [make_unit(study, EVERYONE, study.table.frame)]
    pooled = plan.pooling == "partial"
    units = [
        make_unit(study, label, study.frame_of(label), pooled) for label in study.trials.subjects
    ]
    return repacked(units, without_spare_entries) if pooled else units


def repacked(units: Sequence[Unit], change: Callable[[Sequence[Any]], list[Any]]) -> list[Unit]:
    """With a change to everyone's packed trials."""
    return [
        unit._replace(data=data) for unit, data in zip(units, change([unit.data for unit in units]))
    ]


def estimate(
    study: Study, plan: Plan, runner: Runner, warm: Sequence[Optimum | None] = ()
) -> Estimate:
    spec = study.pooled_spec if plan.pooling == "partial" else study.spec
    return Estimate(study, plan, infer(spec, make_units(study, plan), plan, runner, warm))


# Fitting in stages: the weighting model to other trials first, and then the rest with it held
# still.


def first_stage(study: Study) -> Table | None:
    return study.recipe.first_stage(study.table, study.spec.weighting)


def estimate_in_stages(study: Study, table: Table, plan: Plan, runner: Runner) -> Estimate:
    first = estimate(bind(study.model, Trials(table), strict=False), plan, runner)
    # The weighting model's coefficients come first in both layouts.
    held = slice(sum(block.size for block in study.spec.blocks if not block.of_task))
    units = [make_unit(study, label, study.frame_of(label)) for label in study.trials.subjects]
    for unit, mode in zip(units, first.posterior.mode):
        unit.mean[held] = mode[held]
        unit.scale[held] = 0.0
    last = infer(study.spec, units, replace(plan, starts=plan.starts or 1), runner)
    last.draws[..., held] = first.posterior.draws[..., held]
    last.edf += first.posterior.edf
    last.converged &= first.posterior.converged
    last.failures |= first.posterior.failures
    return Estimate(study, plan, last)
