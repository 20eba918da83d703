"""`numpyro_model`: the density itself, for users who want to run NumPyro on it."""

from collections.abc import Callable
from functools import partial

import numpy as np
import numpyro

from bayesweight.arguments import checked
from bayesweight.arrays import Params
from bayesweight.errors import BayesweightError, require_choice
from bayesweight.modeling.density import decoders, subject_model
from bayesweight.modeling.hierarchy import batches, pooled_model
from bayesweight.modeling.models import Model, as_model
from bayesweight.modeling.named.model import named_model
from bayesweight.modeling.named.responses import PackedStudy
from bayesweight.modeling.spec import Spec
from bayesweight.modeling.study import bind
from bayesweight.tasks.reading import as_trials
from bayesweight.trials.table import Trials


def _recorded_model(spec: Spec, data: Params, scale: np.ndarray) -> None:
    coefficients = subject_model(spec, data, np.zeros(spec.size), scale)
    for name, value in spec.parameters(coefficients, data["design"].mean(axis=0)).items():
        numpyro.deterministic(name, value)
    if (decoder := decoders(spec, coefficients, data)) is not None:
        numpyro.deterministic("decoder", decoder)


@checked
def numpyro_model(
    trials: Trials, model: Model | str, *, pooling: str = "none", named: bool = False
) -> Callable[[], None]:
    """Give the NumPyro model that `fit` runs.

    Parameters
    ----------
    trials : Trials
        Unless `named`, one subject's where `pooling` is "none".
    model : Model or str
    pooling : {"none", "partial", "complete"}
    named : bool
        Give each parameter a sample site under its name in summaries, in natural units, in the plate
        ``subject`` if there are several; the group's begin with ``group_``. The observed site ``response``, in
        the plate ``trial``, can be scored and sampled. An observer's ``decoder`` is a deterministic site.

    Returns
    -------
    callable
        A model with no arguments, to run under ``with jax.enable_x64(True)``. Unless `named`, it samples the
        standard normal coefficients ``z``, and records each parameter and an observer's ``decoder`` as
        deterministic sites; with partial pooling it samples ``hyper``, ``group`` and ``deviation``, and records
        ``coefficients``. Problem effects are the site ``problem``.
    """
    require_choice("pooling", pooling, ("none", "partial", "complete"))
    study = bind(as_model(model), trials := as_trials(trials))
    if named:
        if not study.recipe.is_posterior:
            raise BayesweightError(f"recipe={study.model.recipe!r} maximises a loss, and has no named model.")
        return partial(named_model, PackedStudy(study, shared=pooling == "complete"), pooling == "partial")
    if pooling == "partial":
        subjects = [study.pack_pooled(study.frame_of(label)) for label in trials.subjects]
        return partial(pooled_model, study.spec, batches(subjects), len(study.shared_problems))
    if pooling == "none" and len(trials.subjects) > 1:
        raise BayesweightError("Separate subjects have a model each. Select one with trials.subset(subjects=...).")
    data, spec = study.pack(study.table.frame).arrays, study.spec
    return partial(_recorded_model, spec, data, spec.prior_scale(len(trials)))
