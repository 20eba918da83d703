"""The `Fit` object, and `load`."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesweight.arguments import checked
from bayesweight.data.sources import Source
from bayesweight.data.table import Trials
from bayesweight.execution.workers import running
from bayesweight.models.model import Model
from bayesweight.models.prior_tables import as_html, as_text, prior_table
from bayesweight.parts.grid import probabilities
from bayesweight.results.estimate import Estimate
from bayesweight.results.predictive import log_predictive, predict
from bayesweight.results.summary import correlation_table, reliability_table, summarise, tidied
from bayesweight.tasks.catalogue import as_trials_like
from bayesweight.tasks.designs import DesignSource

if TYPE_CHECKING:  # xarray takes a second to import, which a fit and its summary need not wait for.
    import xarray as xr


class Fit:
    """A model fitted to trials. Made by `fit` and `load`.

    Attributes
    ----------
    model : Model
    trials : Trials
    method, pooling : str
    seed : int
    warnings : tuple of str
        What to know before trusting the results.
    versions : dict
        The versions of the libraries that made the fit.
    """

    def __init__(
        self, estimate: Estimate, warnings: Sequence[str], versions: Mapping[str, str]
    ) -> None:
        self._estimate = estimate
        self.model: Model = estimate.study.model
        self.trials: Trials = estimate.study.trials
        self.method = estimate.plan.method
        self.pooling = estimate.plan.pooling
        self.seed = estimate.plan.seed
        self.warnings = tuple(warnings)
        self.versions = dict(versions)

    def __str__(self) -> str:
        joint = self._estimate.plan.joint
        sharing = f" with {joint}," if joint else ""
        return (
            f"<Fit: {self.model}{sharing} by {self.method}, pooling {self.pooling}, to "
            f"{repr(self.trials)[9:-1]}>"
        )

    def __repr__(self) -> str:
        return f"{self}\n{as_text(self.priors())}"

    def _repr_html_(self) -> str:
        return as_html(str(self)[1:-1], self.priors())

    def priors(self) -> pd.DataFrame:
        """Tabulate every parameter with the prior under which it was fitted.

        Returns
        -------
        pandas.DataFrame
            As from `Model.priors`. Under partial pooling these are the group's, and the spreads'
            follow.
        """
        study = self._estimate.study
        return prior_table(
            study.spec,
            study.conditions,
            self.pooling == "partial",
            self._estimate.posterior.crossed,
        )

    def prior_sensitivity(self) -> pd.DataFrame:
        """Say how far each scalar's posterior moves when its prior or its likelihood is scaled.

        This is power-scaling (Kallioinen and colleagues, 2024), by ArviZ.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter of the group or, of separate fits, of the median person. It has
            the sensitivity to its ``prior`` and to the ``likelihood``, and ArviZ's ``diagnosis``,
            which takes 0.05 as the least sensitivity that matters.
        """
        from bayesweight.results.sensitivity import prior_sensitivity

        return prior_sensitivity(self._estimate)

    @checked
    def summary(
        self,
        *,
        level: str = "subject",
        interval: float = 0.9,
        at: Mapping[str, Any] | None = None,
        tidy: bool = False,
    ) -> pd.DataFrame:
        """Tabulate the parameters in natural units, with convergence.

        Parameters
        ----------
        level : {"subject", "group", "new"}
            A row for each subject; or, for a pooled fit, one row for the group or for a new
            subject.
        interval : float
            The probability inside the ``_lower`` and ``_upper`` columns.
        at : dict, optional
            Values of the columns in the model's formulas or drift. By default, the average over the
            trials. The column of ``visits=`` gives one visit in place of the person, and "new"
            there one yet to come.
        tidy : bool
            Give a row for each ``subject`` and ``parameter``, with its ``estimate``, ``lower`` and
            ``upper``.

        Returns
        -------
        pandas.DataFrame
            Estimates are modes under MAP and posterior medians otherwise. A parameter on which a
            subject's trials have no bearing is NaN. ``status`` is "ok" where the method's checks
            were passed, "approximate" where the draws are from a normal that failed its check or
            had none, "not converged" or "failed". Under "auto", ``inference`` says what each
            subject got.
        """
        table = summarise(self._estimate, level, interval, at)
        return tidied(table) if tidy else table

    @checked
    def reliability(self, *, interval: float = 0.9) -> pd.DataFrame:
        """Give the share of each parameter's variance that is the person's, and not the visit's.

        Parameters
        ----------
        interval : float
            The probability inside the ``_lower`` and ``_upper`` columns.

        Returns
        -------
        pandas.DataFrame
            A row for each scalar and the U index, with the posterior median as ``reliability``. It
            is the correlation between two visits' true values, on the link scale, so few trials
            widen it but do not lower it.
        """
        return reliability_table(self._estimate, interval)

    @checked
    def correlations(self, *, interval: float = 0.9) -> pd.DataFrame:
        """Give the correlations between people of what the model has as ``correlated=``.

        Parameters
        ----------
        interval : float
            The probability inside the ``_lower`` and ``_upper`` columns.

        Returns
        -------
        pandas.DataFrame
            A row for each pair, in the order given, with the posterior median as ``correlation``.
            Parameters are on their link scales, and the U index is in logs.
        """
        return correlation_table(self._estimate, interval)

    @checked
    def curves(
        self,
        p: ArrayLike | None = None,
        *,
        interval: float | None = None,
        level: str = "subject",
        at: Mapping[str, Any] | None = None,
        decompose: bool = True,
    ) -> "xr.Dataset":
        """Evaluate the weighting function and what lies behind it.

        Parameters
        ----------
        p : array_like, optional
            Where to evaluate; 0.01 to 0.99 by default.
        interval : float, optional
            Add pointwise ``_lower`` and ``_upper`` bands that hold this probability.
        level : {"subject", "group", "new"}
            Each subject; or, for a pooled fit, the group's typical member or a new subject.
        at : dict, optional
            Values of the columns in the model's formulas or drift. By default, the average over the
            trials.
        decompose : bool
            Include ``repulsion``, ``attraction`` and ``regression``, and the small-noise formulas,
            where the model has them. Leaving them out makes bands several times quicker.

        Returns
        -------
        xarray.Dataset
            ``weight``, ``bias``, ``sd`` and ``mse`` of the estimate before motor noise, and
            ``resources`` and ``prior`` where the model has them; over ``subject``, ``p`` and, for
            choices and priced losses, ``domain``. They are taken at the mode under MAP, and are
            posterior means otherwise.
        """
        from bayesweight.results.curves import CURVE_DRAWS, curve_dataset

        view = self._estimate.view(level, at, CURVE_DRAWS)
        return curve_dataset(self._estimate.study, view, probabilities(p), interval, decompose)

    @checked
    def contrast(
        self,
        quantity: str,
        first: Mapping[str, Any],
        second: Mapping[str, Any],
        *,
        level: str | None = None,
        p: ArrayLike | None = None,
        interval: float = 0.9,
    ) -> "xr.Dataset":
        """Give a quantity in one condition minus that in another.

        Parameters
        ----------
        quantity : str
            A curve, such as "prior" or "resources"; "u_index"; or a scalar parameter. As in a
            formula, "gamma" means both ``gamma_gain`` and ``gamma_loss``.
        first, second : dict
            Values of the columns in the model's formulas, as in ``{"block": "late"}``.
        level : {"subject", "group", "new"}, optional
            The group by default, if the fit is pooled.
        p : array_like, optional
            Where to evaluate a curve.
        interval : float
            The probability inside the bands.

        Returns
        -------
        xarray.Dataset
            The median ``difference``, pointwise ``lower`` and ``upper``, and ``p_positive``. Curves
            also get ``simultaneous_lower`` and ``simultaneous_upper``, which hold whole curves.
            ``differs`` says whether that band leaves 0 anywhere. A scalar also gets its
            ``bayes_factor``, for a difference against none; ``bayes_factor_error``, the Monte Carlo
            error of that factor's log; and in ``attrs["prior"]``, the prior on which it rests.
        """
        from bayesweight.results.contrasts import Compared, contrast, with_bayes_factors

        level = level or ("subject" if self.pooling == "none" else "group")
        result = self._estimate
        points = probabilities(p)
        compared = Compared.of(result, first, second, level)
        difference = contrast(result, quantity, compared, points, interval)
        return with_bayes_factors(result, difference, compared)

    @checked
    def predict(
        self, design: DesignSource | None = None, *, level: str = "subject", interval: float = 0.9
    ) -> pd.DataFrame:
        """Give the expected answer to each of some stimuli, and what lies behind it.

        Parameters
        ----------
        design : Trials or DataFrame, optional
            The stimuli, under our column names, with any columns of the model's formulas. It needs
            no answers. By default the fitted trials.
        level : {"subject", "group", "new"}
            The fitted person in each row's ``subject``; or, for a pooled fit, the group's typical
            member, or the average over people not yet seen.
        interval : float
            The probability inside the ``_lower`` and ``_upper`` columns. For "new" they hold one
            new person.

        Returns
        -------
        pandas.DataFrame
            A row for each of the design's, in its order, with posterior means. ``prediction`` is
            the chance of choosing B, or the expected estimate or price before rounding. Behind it
            lie the mean ``weight`` for estimates; the gamble's ``value`` for prices; and
            ``value_a`` and ``value_b`` for choices. Values are in utility. A fitted problem keeps
            its effect, and that of a new one is averaged over.
        """
        return predict(self._estimate, design, level, interval)

    @checked
    def log_likelihood(
        self,
        trials: Trials | Source | None = None,
        *,
        new_subjects: bool | str = False,
        executor: Any = None,
    ) -> np.ndarray:
        """Score trials by their log probability, averaged over the posterior.

        Parameters
        ----------
        trials : Trials or DataFrame, optional
            Any trials of the fitted subjects; the fitted trials by default. The fit's resolution
            applies.
        new_subjects : bool or "all"
            For a pooled fit: predict unknown subjects from the group. "all" treats everyone as
            unknown, even those whose label a fitted subject has too.
        executor : optional
            As in `fit`.

        Returns
        -------
        numpy.ndarray
            One value a row, which does not depend on the other rows.
        """
        scored = self.trials if trials is None else as_trials_like(trials, self.trials)
        with running(executor, progress=True) as runner:
            return log_predictive(self._estimate, scored, new_subjects, runner)

    @cached_property
    def idata(self) -> "xr.DataTree":
        """The fit for ArviZ, built on first use: posterior, prior, their predictives, log
        likelihood and log prior.

        Where choices repeat, an observation is a person's rate of choosing B in a problem. The
        single choices are then in the groups that end in ``_by_trial``.
        """
        from bayesweight.results.idata import build_idata

        return build_idata(self._estimate)

    @checked
    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fit, with its model and trials, to one netCDF file.

        Parameters
        ----------
        path : path
            The file appears whole or not at all.
        overwrite : bool
            Whether an existing file may be replaced.
        """
        from bayesweight.results.stored import files

        files.write(
            self._estimate, {"warnings": self.warnings, "versions": self.versions}, path, overwrite
        )


def estimate_of(fit: Fit) -> Estimate:
    return fit._estimate


@checked
def load(path: str | os.PathLike[str]) -> Fit:
    """Read a stored fit. No code in the file is run.

    Parameters
    ----------
    path : path
        A file written by `Fit.save`. If its model has a part of your own, define that class first.

    Returns
    -------
    Fit
    """
    from bayesweight.results.stored import files

    estimate, record = files.read(path)
    return Fit(estimate, record["warnings"], record["versions"])
