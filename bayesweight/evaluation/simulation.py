"""`simulate`: data from a model or from a fit, with the truth attached."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesweight import seeds
from bayesweight.arguments import checked
from bayesweight.data.table import Trials, table_of, with_table
from bayesweight.errors import BayesweightError, first_few, warn
from bayesweight.evaluation.truths import standard_people, true_coefficients, true_offsets
from bayesweight.models.binding import with_variates
from bayesweight.models.layout import group_keys
from bayesweight.models.model import Model, as_model, without_correlations
from bayesweight.models.study import Study, bind
from bayesweight.parts import grid
from bayesweight.parts.distributions import Constant
from bayesweight.results.curves import curve_dataset
from bayesweight.results.estimate import SubjectDraws, View, subject_view
from bayesweight.results.fits import Fit, estimate_of
from bayesweight.results.predictive import replicate, require_covered
from bayesweight.results.summary import scalars
from bayesweight.tasks.catalogue import TASKS
from bayesweight.tasks.designs import DesignSource, blank_trials


class Truth:
    """What simulated trials came from: `Trials.truth`.

    Attributes
    ----------
    model : Model
    """

    def __init__(self, study: Study, coefficients: np.ndarray) -> None:
        self._study = study
        self._coefficients = coefficients
        self.model = study.model

    def _view(self, at: Mapping[str, Any] | None) -> View:
        return subject_view(
            self._study, self._coefficients, self._coefficients[None], at, masked=False
        )

    def summary(self) -> pd.DataFrame:
        """Tabulate the true parameters.

        Returns
        -------
        pandas.DataFrame
            A row a subject, with the columns of `Fit.summary`'s estimates.
        """
        view = self._view(None)
        return pd.DataFrame(
            scalars(self._study, self._coefficients, view.design),
            pd.Index(view.labels, name="subject"),
        )

    @checked
    def curves(
        self,
        p: ArrayLike | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        decompose: bool = True,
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
    design: DesignSource | None = None,
    *,
    task: str | None = None,
    subjects: int | None = None,
    trials: int | None = None,
    parameters: Mapping[Any, Any] | None = None,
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
        The stimuli, under our column names; answers in it are ignored. By default a fit's own
        trials, or a standard design for the task.
    task : {"estimation", "pricing", "choice"}, optional
        Inferred from the design, and otherwise "estimation".
    subjects : int, optional
        How many people get a design that has no ``subject`` column; 10 by default.
    trials : int, optional
        The length of the standard design; 300 by default.
    parameters : dict, optional
        For a model: true values in natural units, each one value or a list with one a subject. For
        ``"prior"`` and ``"encoding"`` of the free parts, a function of p, up to scale. For choices,
        ``"problem_sd"`` gives each problem an effect in the log odds, the same for everyone.
        ``"gamma_spread"`` is the sd between people around the value, on the link scale, and effects
        take one too. With ``visits=``, ``"gamma_reliability"`` is 0.5 unless given. A pair, as in
        ``("gamma", "age")``, is a correlation. If its trait is in the model's ``correlated=`` but
        not in the design, it is made up, as a standard normal column.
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

    Examples
    --------
    >>> trials = bw.simulate("LILO", subjects=2, trials=200, parameters={"gamma": 0.6})
    >>> len(trials), trials.truth.summary()["gamma"].round(2).tolist()
    (400, [0.6, 0.6])
    """
    if isinstance(source, Fit):
        if parameters or resolution:
            raise BayesweightError("A fit brings its own parameters and resolution.")
        design = source.trials if design is None and subjects is None and trials is None else design
        blank, labelled = blank_trials(
            design, task, subjects, trials, None, seed, like=source.trials
        )
        study, drawn = _from_fit(
            source, blank, new_subjects if labelled or source.pooling == "none" else "all", seed
        )
    else:
        blank, _ = blank_trials(design, task, subjects, trials, resolution, seed)
        study, drawn = _from_model(as_model(source), blank, dict(parameters or {}), spread, seed)

    blank = study.trials
    coefficients = np.vstack([person.coefficients for person in drawn])
    answers = replicate(study, blank, drawn, seed, "simulate")[0]
    frame = study.task.with_answers(blank.frame, answers)
    notes = (f"Simulated from {study.model} with seed {seed}.",)
    return Trials(
        replace(study.table, frame=frame, scales={}),
        notes,
        simulated=True,
        truth=Truth(study, coefficients),
    )


def _from_fit(
    fit: Fit, blank: Trials, new_subjects: bool | str, seed: int
) -> tuple[Study, list[SubjectDraws]]:
    result = estimate_of(fit)
    require_covered(result.study, blank)
    if new_subjects is True and not set(blank.subjects) <= set(fit.trials.subjects):
        result.warn_of_namesakes(blank.subjects)
    draws = result.draws_for(blank, new_subjects)
    index = int(seeds.stream(seed, "draw").integers(len(draws[0].coefficients)))
    drawn = [person.at(slice(index, index + 1)) for person in draws]
    if any(np.isnan(person.coefficients).any() for person in drawn):
        raise BayesweightError(
            "The fit failed for some of these subjects. Leave them out of the design."
        )
    study = result.study.laid_out_for(table_of(blank).frame)
    return replace(study, trials=_with_traits(study, blank, drawn)), drawn


def _with_traits(study: Study, blank: Trials, drawn: list[SubjectDraws]) -> Trials:
    """Traits that the design lacks are drawn along with the rest of each person."""
    frame = blank.frame
    coefficients = np.vstack([person.coefficients for person in drawn])
    for block in study.spec.blocks:
        if block.is_trait and block.label not in frame:
            frame[block.label] = frame["subject"].map(
                dict(zip(blank.subjects, block.value(coefficients)))
            )
    return with_table(blank, frame=frame)


def _from_model(
    model: Model, blank: Trials, given: dict[Any, Any], spread: float, seed: int
) -> tuple[Study, list[SubjectDraws]]:
    pairs = {key: given.pop(key) for key in list(given) if isinstance(key, tuple)}
    fine = _needs_detail(given, TASKS[blank.task].demands.least_sigma)
    study = bind(without_correlations(model), blank, fine=fine)
    frame = table_of(blank).frame
    of_group = {
        key: prior
        for key, prior in model.parameters
        if key in group_keys(study.spec) and key not in given
    }
    given |= {
        key: statement.value
        for key, statement in of_group.items()
        if isinstance(statement, Constant) and key.endswith("_spread")
    }
    unused = [key for key in of_group if key not in given]
    if unused:
        warn(
            f"People are drawn from the unpooled priors, so the model's {first_few(unused)} is "
            "not used."
        )

    sds = {}
    for effect in study.spec.crossed:
        sd = given.pop(effect.sd_name, None)
        if sd is not None:
            sds[effect] = sd

    in_pairs: list[str] = []
    for pair in pairs:
        in_pairs.extend(pair)
    paired = list(dict.fromkeys(in_pairs))
    named = (
        []
        if isinstance(model.structure.correlated, bool)
        else [variate_name for variate_name in model.structure.correlated if variate_name in paired]
    )
    made_up = [
        variate_name
        for variate_name in named
        if variate_name not in frame
        and not with_variates(study.spec, [variate_name], False).variates
    ]
    standard, traits = standard_people(study, pairs, made_up, seed)
    coefficients = true_coefficients(study, given, spread, standard, seed)
    for name in paired:
        for variate in with_variates(study.spec, [name], False).variates:
            if np.ptp(
                coefficients @ study.spec.direction(variate)
            ) < 1e-12 or pd.api.types.is_list_like(given.get(name)):
                raise BayesweightError(
                    f"To correlate, {name} must be drawn. Give it one value, and a spread."
                )

    study = replace(
        study, model=model, trials=with_table(blank, frame=frame.join(traits, on="subject"))
    )
    return study, list(map(SubjectDraws, coefficients[:, None], true_offsets(study, sds, seed)))


def _needs_detail(truths: Mapping[str, Any], least_sigma: float) -> bool:
    """Whether they hold a curve of any shape, or less sensory noise than the task's usual grid can
    represent.
    """
    listed = []
    for key, value in truths.items():
        for truth in value if pd.api.types.is_list_like(value) else [value]:
            listed.append((key, truth))
    sigmas = [
        truth
        for key, truth in listed
        if key in ("sigma", "sigma_gain", "sigma_loss") and isinstance(truth, Real)
    ]
    return any(callable(truth) for _, truth in listed) or any(
        float(sigma) <= least_sigma for sigma in sigmas
    )
