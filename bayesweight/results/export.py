"""`numpyro_model`: the density itself, for users who want to run NumPyro on it."""

from collections.abc import Callable
from functools import partial

import numpyro

from bayesweight.arguments import checked
from bayesweight.arrays import Coefficients, Params
from bayesweight.errors import BayesweightError, require_choice
from bayesweight.modeling.density import decoders
from bayesweight.modeling.generative import Sites, generative_model
from bayesweight.modeling.hierarchy import batches
from bayesweight.modeling.models import Model, as_model
from bayesweight.modeling.named_sites import NamedSites, named_model
from bayesweight.modeling.packed import without_spare_entries
from bayesweight.modeling.responses import PackedStudy
from bayesweight.modeling.roughness import fine_terms
from bayesweight.modeling.study import bind, require_hierarchy
from bayesweight.tasks.reading import as_trials
from bayesweight.trials.table import Trials


class _RecordingSites(Sites):
    def responses(self, coefficients: Coefficients, effects: Params) -> None:
        super().responses(coefficients, effects)
        for name, value in self.spec.parameters(coefficients, self.trials.design.mean(axis=0)).items():
            numpyro.deterministic(name, value)
        if (decoder := decoders(self.spec, coefficients, self.trials)) is not None:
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
        standard normal ``z``, which ends with each free curve's roughness, and records each parameter and an
        observer's ``decoder`` as deterministic sites; with partial pooling it samples ``hyper``, ``group``,
        ``deviation`` and, for free curves, ``roughness``, and records ``coefficients``. Problem effects are the site
        ``problem``.
    """
    require_choice("pooling", pooling, ("none", "partial", "complete"))
    study = bind(as_model(model), trials := as_trials(trials))
    require_hierarchy(study, pooling)
    pooled = pooling == "partial"
    spec = study.pooled_spec if pooled else study.spec
    if named:
        if not study.recipe.is_posterior:
            raise BayesweightError(f"recipe={study.model.recipe!r} maximises a loss, and has no named model.")
        return partial(named_model, NamedSites(spec, PackedStudy(study, pooling)), pooled)
    if pooled:
        subjects = without_spare_entries([study.pack_pooled(study.frame_of(label)) for label in trials.subjects])
        return partial(generative_model, Sites(spec, batches(spec, subjects)), pooled)
    if pooling == "none" and len(trials.subjects) > 1:
        raise BayesweightError("Separate subjects have a model each. Select one with trials.subset(subjects=...).")
    data = study.pack(study.table.frame).arrays
    sites = _RecordingSites(spec, data, scale=spec.prior_scale(len(trials)), fine=fine_terms(spec))
    return partial(generative_model, sites, pooled)
