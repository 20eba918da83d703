"""`simulate`: data from a model or from a fit, with the truth attached."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesweight import seeds
from bayesweight.arguments import checked
from bayesweight.distributions.families import LinkNormal
from bayesweight.errors import BayesweightError, first_few, require_choice, warn
from bayesweight.modeling.blocks import Block
from bayesweight.modeling.layout import group_keys, keys_of, natural_unit
from bayesweight.modeling.models import Model, as_model
from bayesweight.modeling.random_effects import Offsets, RandomEffect
from bayesweight.modeling.study import Study, bind
from bayesweight.observer import grid
from bayesweight.observer.theory import log_of
from bayesweight.results.curves import curve_dataset
from bayesweight.results.estimate import SubjectDraws, View, subject_view
from bayesweight.results.fits import Fit, estimate_of
from bayesweight.results.predictive import replicate, require_covered
from bayesweight.results.summary import scalars
from bayesweight.tasks.catalogue import TASKS
from bayesweight.tasks.designs import blank_trials
from bayesweight.trials.table import Trials, table_of, with_table


class Truth:
    """What simulated trials came from: `Trials.truth`.

    Attributes
    ----------
    model : Model
    """

    def __init__(self, study: Study, coefficients: np.ndarray) -> None:
        self._study, self._coefficients, self.model = study, coefficients, study.model

    def _view(self, at: Mapping[str, Any] | None) -> View:
        return subject_view(self._study, self._coefficients, self._coefficients[None], at, masked=False)

    def summary(self) -> pd.DataFrame:
        """Tabulate the true parameters.

        Returns
        -------
        pandas.DataFrame
            A row a subject, with the columns of `Fit.summary`'s estimates.
        """
        view = self._view(None)
        return pd.DataFrame(
            scalars(self._study, self._coefficients, view.design), pd.Index(view.labels, name="subject")
        )

    @checked
    def curves(
        self, p: ArrayLike | None = None, *, at: Mapping[str, Any] | None = None, decompose: bool = True
    ) -> xr.Dataset:
        """Evaluate the true curves.

        Parameters
        ----------
        p, at, decompose : optional
            As in `Fit.curves`.

        Returns
        -------
        xarray.Dataset
        """
        return curve_dataset(self._study, self._view(at), grid.probabilities(p), None, decompose)


def study_of(truth: Truth) -> Study:
    return truth._study


@checked
def simulate(
    source: Model | str | Fit,
    design: Trials | pd.DataFrame | None = None,
    *,
    task: str | None = None,
    subjects: int | None = None,
    trials: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    spread: float = 0.5,
    resolution: float | None = None,
    seed: int = 0,
    new_subjects: bool | str = True,
) -> Trials:
    """Simulate a study.

    Parameters
    ----------
    source : Model, str or Fit
        A fit gives one draw from its posterior. If it is pooled, unknown subjects are new people.
    design : Trials or DataFrame, optional
        The stimuli, under our column names; answers in it are ignored. By default a fit's own trials,
        or a standard design for the task.
    task : {"estimation", "pricing", "choice"}, optional
        Inferred from the design, and otherwise "estimation".
    subjects : int, optional
        How many people get a design that has no ``subject`` column; 10 by default.
    trials : int, optional
        The length of the standard design; 300 by default.
    parameters : dict, optional
        For a model: true values in natural units, each one value or a list with one a subject.
        For ``"prior"`` and ``"encoding"`` of the free parts, a function of p, up to scale. For choices,
        ``"problem_sd"`` gives each problem an effect in the log odds, the same for everyone.
    spread : float
        For a model: other parameters are drawn from their priors, narrowed by this factor.
        0 gives the priors' centres, and 1 the priors themselves.
    resolution : float, optional
        For a model: the response step. By default the design's, or 0.01, or about 1% of the stakes.
    seed : int
    new_subjects : bool or "all"
        For a pooled fit and a design that names its subjects, as in `Fit.log_likelihood`.

    Returns
    -------
    Trials
        Marked as simulated, with the generating values in ``truth``.
    """
    if isinstance(source, Fit):
        if parameters or resolution:
            raise BayesweightError("A fit brings its own parameters and resolution.")
        design = source.trials if design is None and subjects is None and trials is None else design
        blank = blank_trials(design, task or source.trials.task, subjects, trials, None, seed)
        if blank.task != source.trials.task:
            raise BayesweightError(f"The design is for {blank.task}, and the fit is of {source.trials.task}.")
        blank = with_table(blank, resolution=table_of(source.trials).resolution)
        study = replace(estimate_of(source).study, trials=blank)
        require_covered(study, blank)
        if (
            source.pooling != "none"
            and not isinstance(design, Trials)
            and "subject" not in getattr(design, "columns", ())
        ):
            new_subjects = "all"  # The labels are made up here.
        elif new_subjects is True and not set(blank.subjects) <= set(source.trials.subjects):
            estimate_of(source).warn_of_namesakes(blank.subjects)
        draws = estimate_of(source).draws_for(blank, new_subjects)
        index = int(seeds.stream(seed, "draw").integers(len(draws[0].coefficients)))
        drawn = [own.at(slice(index, index + 1)) for own in draws]
        coefficients = np.vstack([own.coefficients for own in drawn])
        if np.isnan(coefficients).any():
            raise BayesweightError("The fit failed for some of these subjects. Leave them out of the design.")
    else:
        blank = blank_trials(design, task, subjects, trials, resolution, seed)
        given = dict(parameters or {})
        study = bind(as_model(source), blank, fine=_needs_detail(given, TASKS[blank.task].demands.least_sigma))
        if unused := [key for key, _ in study.model.parameters if key in group_keys(study.spec) and key not in given]:
            warn(f"People are drawn from the unpooled priors, so the model's {first_few(unused)} is not used.")
        sds = {own: sd for own in study.spec.crossed if (sd := given.pop(own.sd_name, None)) is not None}
        coefficients = _true_coefficients(study, given, spread, seed)
        drawn = list(map(SubjectDraws, coefficients[:, None], _true_offsets(study, sds, seed)))
    answers = replicate(study, blank, drawn, seed, "simulate")[0]
    frame = study.task.with_answers(blank.frame, answers)
    notes = (f"Simulated from {study.model} with seed {seed}.",)
    return Trials(replace(study.table, frame=frame), notes, simulated=True, truth=Truth(study, coefficients))


def _needs_detail(truths: Mapping[str, Any], least_sigma: float) -> bool:
    """Whether they hold a curve of any shape, or less sensory noise than the task's usual grid can represent."""
    listed = [
        (key, own) for key, value in truths.items() for own in (value if pd.api.types.is_list_like(value) else [value])
    ]
    sigmas = [own for key, own in listed if key in ("sigma", "sigma_gain", "sigma_loss") and isinstance(own, Real)]
    return any(callable(own) for _, own in listed) or any(float(own) <= least_sigma for own in sigmas)


def _true_offsets(study: Study, sds: Mapping[RandomEffect, Any], seed: int) -> list[Offsets | None]:
    for effect, sd in sds.items():
        if np.ndim(sd) or not 0 <= sd < np.inf:
            raise BayesweightError(f"{effect.sd_name} must be one number of 0 or more, not {sd!r}.")

    @cache
    def value(effect: RandomEffect, key: str) -> np.ndarray:
        stream = "quirk" if effect.name == "problem" else effect.name  # The name that released seeds rest on.
        return np.asarray(sds[effect] * seeds.stream(seed, stream, key).standard_normal(1))

    return [Offsets.of(list(sds), study.spec.likelihood, study.frame_of(own), value) for own in study.trials.subjects]


def _true_coefficients(study: Study, parameters: Mapping[str, Any], spread: float, seed: int) -> np.ndarray:
    spec, labels = study.spec, study.trials.subjects
    if not 0 <= spread < np.inf:
        raise BayesweightError("spread must be 0 or more.")
    coefficients = np.array([seeds.stream(seed, "truth", label).standard_normal(spec.size) for label in labels])
    coefficients *= spread * np.minimum(spec.prior_scale(len(study.trials) // len(labels)), 1)
    for block in spec.blocks:
        if block.between:  # An effect between subjects is one number for the whole study.
            coefficients[:, block.span] = coefficients[0, block.span]
    truths = _truths_by_block(study, parameters)
    if both := [block for block in spec.bases if block.stake and {block.label, block.prior_label} <= set(parameters)]:
        raise BayesweightError(f"Give {both[0].label} or {both[0].prior_label}, and not both.")
    # An effect that is not given keeps its drawn value, though its coefficient shares in those that are.
    drawn = {block: study.effect(block, coefficients) for block in study.effect_blocks}
    for block in [*spec.bases, *study.effect_blocks]:
        if block not in truths and (block.column is None or block.fixed):
            continue
        values = np.array([_checked(block, own) for own in truths[block]]) if block in truths else drawn[block]
        if block.column is not None:
            carried, share = study.effect_parts(block, coefficients)
            values = (values / natural_unit(block, study.conditions) - carried) / share
        elif block.stake and block.label in parameters:  # It is given at a stake of 1. The exponents came earlier.
            values = values / spec.stake_factor(block, coefficients)
        coefficients[:, block.span] = _standard(study, block, values)
    return coefficients


def _truths_by_block(study: Study, parameters: Mapping[str, Any]) -> dict[Block, list[Any]]:
    """A value for each subject. A name with its domain wins over one without."""
    count, by_key = len(study.trials.subjects), {}
    for key, value in parameters.items():
        require_choice("parameter", key, keys_of(study.spec.blocks))
        by_key[key] = list(value) if pd.api.types.is_list_like(value) else [value] * count
        if len(by_key[key]) != count:
            raise BayesweightError(f"{key} has {len(by_key[key])} values for {count} subjects.")
    for block in (block for block in study.spec.bases if block.tied_to and block.label in by_key):
        raise BayesweightError(f"The model ties {block.label} to {block.tied_to}, so give that one's value.")
    untied = (block for block in study.spec.blocks if not block.tied_to)
    return {block: by_key[key] for block in untied for key in keys_of([block]) if key in by_key}


def _checked(block: Block, value: Any) -> Any:
    """A number; or the coefficients of a curve, whose effect is given as a ratio."""
    item = block.parameter
    if item.process and callable(value):
        points = grid.midpoints(grid.edges(512))
        return item.process.project(log_of(value, block.label, 1e-6)(points), points)
    if item.terms or not isinstance(value, Real):
        kind = "a function of p, under the default recipe" if item.terms else "a number"
        raise BayesweightError(f"{block.label} must be {kind}.")
    return float(value)


def _standard(study: Study, block: Block, values: np.ndarray) -> np.ndarray:
    """(subject, coefficient)."""
    if block.parameter.terms:
        return values
    low, high = block.prior.support
    as_declared = isinstance(block.prior, LinkNormal)
    inside = (low <= values) & (values <= high) | np.isclose(values, low, 1e-9, 0) | as_declared & (values == 0)
    if not (allowed := np.isfinite(values) & inside).all():
        unit = natural_unit(block, study.conditions)
        within = block.link if as_declared else f"within what the model states ({block.prior.scaled(unit)})"
        raise BayesweightError(f"{block.prior_label} must be {within}, not {unit * values[~allowed][0]:g}.")
    return np.zeros((len(values), 0)) if block.fixed else block.prior.standard(values)[:, None]
