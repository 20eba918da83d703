"""`fit`."""

import platform
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import Any

from bayesweight._version import __version__
from bayesweight.arguments import checked
from bayesweight.data.sources import Source
from bayesweight.data.table import Trials
from bayesweight.errors import BayesweightError, first_few, warn
from bayesweight.execution.workers import Runner, running
from bayesweight.inference.laplace import Optimum
from bayesweight.inference.plan import Plan
from bayesweight.models.layout import group_keys
from bayesweight.models.model import Model, as_model
from bayesweight.models.study import Study, bind, require_hierarchy
from bayesweight.results.cautions import cautions
from bayesweight.results.estimate import Estimate, estimate, estimate_in_stages, first_stage
from bayesweight.results.fits import Fit
from bayesweight.tasks.catalogue import as_trials


@checked
def fit(
    trials: Trials | Source,
    model: Model | str,
    *,
    method: str = "auto",
    pooling: str = "none",
    seed: int = 0,
    draws: int | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    target_accept: float | None = None,
    steps: int | None = None,
    starts: int | None = None,
    executor: Any = None,
    progress: bool = True,
    **options: Any,
) -> Fit:
    """Fit a model to trials.

    Parameters
    ----------
    trials : Trials
        Or anything that `read_trials` reads with its defaults.
    model : Model or str
        A model, or its name.
    method : {"auto", "map", "svi", "nuts"}
        "auto" samples the posterior by microcanonical Langevin dynamics, until its checks pass.
        "map" is the mode with a normal around it or, with partial pooling, a short run of those
        chains. "svi" is a variational normal, and "nuts" gives long chains that are exact.
    pooling : {"none", "partial", "complete"}
        Separate subjects, a hierarchy, or one set of parameters for all.
    seed : int
        The same seed gives the same results.
    draws : int, optional
        Posterior draws: 500, of which "auto" wants a fifth to be effective; or 1,000 a chain under
        NUTS (1,500 with partial pooling).
    chains, warmup, target_accept : optional
        For NUTS: 4 chains, 200 warm-up draws and 0.85; with partial pooling, 2, 100 and 0.8. Where
        it needs to, it raises `target_accept`, adapts again or runs for longer by itself.
    steps : int, optional
        For SVI: 2,000 steps.
    starts : int, optional
        Starting points for the optimiser. The default depends on the model.
    executor : optional
        None for this machine's cores; a number of threads; "processes"; a
        ``dask.distributed.Client``; or a ``concurrent.futures.Executor``. Results do not depend on
        it.
    progress : bool
        Show progress bars in a terminal or notebook.
    **options
        Options of `model`, where the model is given by name.

    Returns
    -------
    Fit

    Warns
    -----
    BayesweightWarning
        For subjects whose data look wrong, or whose fit failed or did not converge.

    Examples
    --------
    >>> trials = bw.simulate("LILO", subjects=2, trials=200, parameters={"gamma": 0.6})
    >>> fit = bw.fit(trials, "LILO", method="map")
    >>> fit.summary()["gamma"].round(1).tolist()
    [0.6, 0.6]
    """
    effort = {"chains": chains, "warmup": warmup, "target_accept": target_accept, "steps": steps}
    plan = make_plan(method, pooling, seed, draws=draws, starts=starts, **effort)
    study = bind(as_model(model, **options), as_trials(trials))
    with running(executor, progress) as runner:
        result = run_fit(study, plan, runner)
    return finished(result)


def finished(result: Estimate) -> Fit:
    """The fit, with its cautions given as warnings."""
    versions = {"bayesweight": __version__, "python": platform.python_version()}
    fitted = Fit(
        result,
        cautions(result),
        versions | {name: version(name) for name in ("jax", "numpyro", "numpy")},
    )
    for message in fitted.warnings:
        warn(message)
    return fitted


def make_plan(method: str, pooling: str, seed: int, **effort: Any) -> Plan:
    given = {name: value for name, value in effort.items() if value is not None}
    defaults: dict[str, Any] = {"draws": 1000, "chains": 4} if method == "nuts" else {}
    if (method, pooling) == ("nuts", "partial"):  # Every step costs a whole study's gradient.
        defaults |= {"draws": 1500, "chains": 2, "warmup": 100, "target_accept": 0.8}
    plan = Plan(method, pooling, seed, **(defaults | given))
    for name, owner in {
        "chains": "nuts",
        "warmup": "nuts",
        "target_accept": "nuts",
        "steps": "svi",
    }.items():
        if name in given and method != owner:
            raise BayesweightError(f"{name} applies to method={owner!r} only.")
    return plan


def require_fittable(study: Study, plan: Plan, joint: bool = False) -> None:
    require_hierarchy(study, plan.pooling, joint)
    conditions = study.conditions
    if not study.recipe.is_posterior and (
        plan.method not in ("auto", "map") or plan.pooling != "none" or conditions.names
    ):
        raise BayesweightError(
            f"recipe={study.model.method.recipe!r} is a MAP fit for each subject, with no pooling "
            "or formulas."
        )
    if not study.spec.size:
        raise BayesweightError("Every parameter is fixed, so there is nothing to fit.")
    if plan.pooling == "partial" and len(study.trials.subjects) < 2:
        raise BayesweightError("Partial pooling needs at least two subjects.")

    of_group = [key for key, _ in study.model.parameters if key in group_keys(study.spec)]
    if of_group and plan.pooling != "partial":
        raise BayesweightError(
            f"The model states {first_few(of_group)}, which only pooling='partial' has."
        )

    for effect in study.spec.crossed:
        if effect.sd_name in of_group and effect not in study.crossed:
            raise BayesweightError(
                f"The model states {effect.sd_name}, but {effect.name} effects are off, or people "
                f"share few {effect.name}s."
            )

    if plan.pooling == "none" and any(conditions.between):
        names = dict.fromkeys(
            name for name, between in zip(conditions.names, conditions.between) if between
        )
        raise BayesweightError(
            f"{first_few(names)} never varies within a subject, so separate fits cannot estimate "
            "its effect. Use pooling='partial'."
        )


def run_fit(
    study: Study, plan: Plan, runner: Runner, warm: Sequence[Optimum | None] = ()
) -> Estimate:
    require_fittable(study, plan)
    if not study.recipe.is_posterior:
        plan = replace(plan, method="map", checked=False)
    table = first_stage(study)
    if table:
        return estimate_in_stages(study, table, plan, runner)
    return estimate(study, plan, runner, warm)
