"""`numpyro_model`: the density itself, for users who want to run NumPyro on it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayesweight.errors import BayesweightError, require_choice
from bayesweight.modeling.density import subject_model
from bayesweight.modeling.hierarchy import batches, pooled_model
from bayesweight.modeling.models import Model, as_model
from bayesweight.modeling.study import bind
from bayesweight.trials.table import Trials


def numpyro_model(trials: Trials, model: Model | str, *, pooling: str = "none") -> Callable[[], None]:
    """Give the NumPyro model that `fit` runs.

    Parameters
    ----------
    trials : Trials
        One subject's, unless `pooling` is "partial" or "complete".
    model : Model or str
    pooling : {"none", "partial", "complete"}

    Returns
    -------
    callable
        A model with no arguments, to run under ``with jax.enable_x64(True)``. It samples the standard
        normal coefficients ``z``, and records each parameter and an observer's ``decoder`` as deterministic
        sites. With partial pooling it samples ``hyper``, ``group`` and ``deviation``, and records
        ``coefficients``.
    """
    require_choice("pooling", pooling, ("none", "partial", "complete"))
    study = bind(as_model(model), trials)
    if pooling == "partial":
        subjects = [study.pack(study.frame_of(label)).arrays for label in trials.subjects]
        return partial(pooled_model, study.spec, batches(subjects))
    if pooling == "none" and len(trials.subjects) > 1:
        raise BayesweightError("Separate subjects have a model each. Select one with trials.subset(subjects=...).")
    data, spec = study.pack(study.table.frame).arrays, study.spec
    return partial(subject_model, spec, data, np.zeros(spec.size), spec.prior_scale(len(trials)))
