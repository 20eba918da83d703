"""`numpyro_model`: the model itself, for users who want to run NumPyro on it."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np

from bayesweight.arguments import checked
from bayesweight.data.sources import Source
from bayesweight.data.table import Trials
from bayesweight.errors import BayesweightError, warn
from bayesweight.execution.workers import Failure, running
from bayesweight.inference.infer import separate_optima
from bayesweight.inference.plan import Plan
from bayesweight.models.density import as_batched
from bayesweight.models.generative import Hierarchy, SeparatePrior, generative_model
from bayesweight.models.hierarchy import fine_terms
from bayesweight.models.model import Model, as_model
from bayesweight.models.named_sites import NamedSites
from bayesweight.models.patterns import hierarchy_at
from bayesweight.models.responses import PackedStudy
from bayesweight.models.study import Study, bind, require_hierarchy
from bayesweight.results.estimate import make_units, repacked
from bayesweight.tasks.catalogue import as_trials


def _hierarchy(study: Study, plan: Plan) -> Hierarchy:
    """As `fit` has it.

    Crossed effects are restricted at people's separate modes, so those must be found.
    """
    spec = study.pooled_spec
    units = repacked(make_units(study, plan), partial(as_batched, spec))
    with running(None) as runner:
        modes = []
        for unit, optimum in zip(
            units, separate_optima(spec, units, plan, runner) if spec.crossed_levels else []
        ):
            if isinstance(optimum, Failure):
                raise BayesweightError(f"{unit.label} cannot be fitted: {optimum.reason}")
            modes.append(optimum.z)
        return hierarchy_at(spec, [unit.data for unit in units], modes, runner)[0]


def _separate_prior(study: Study, units: int) -> SeparatePrior:
    size = study.spec.size
    return SeparatePrior(
        np.zeros((units, size) if units > 1 else size), np.ones(size), fine_terms(study.spec)
    )


@checked
def numpyro_model(
    trials: Trials | Source, model: Model | str, *, pooling: str = "none"
) -> Callable[[], None]:
    """Give the NumPyro model that `fit` runs.

    Parameters
    ----------
    trials : Trials
    model : Model or str
    pooling : {"none", "partial", "complete"}

    Returns
    -------
    callable
        A model with no arguments, to run under ``with jax.enable_x64(True)``. Each parameter has a
        sample site under its name in summaries, in natural units, in the plate ``subject`` if there
        are several; the group's begin with ``group_``. The observed site ``response``, in the plate
        ``trial``, can be scored and sampled. An observer's ``decoder`` is a deterministic site.
    """
    plan = Plan(pooling=pooling)
    study = bind(as_model(model), as_trials(trials))
    require_hierarchy(study, pooling)
    if not study.recipe.is_posterior:
        raise BayesweightError(
            f"recipe={study.model.method.recipe!r} maximises a loss, and has no NumPyro model."
        )

    pooled = pooling == "partial"
    spec = study.pooled_spec if pooled else study.spec
    sites = NamedSites(spec, PackedStudy(study, pooling), pooled)
    prior = _hierarchy(study, plan) if pooled else _separate_prior(study, len(sites.trials.units))

    def named_model() -> None:
        if jax.dtypes.canonicalize_dtype(float) != "float64":
            warn("This model needs float64, or it can give NaN. Call numpyro.enable_x64() first.")
        generative_model(spec, prior, sites, sites.observe)

    return named_model
