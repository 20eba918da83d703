"""`fit_jointly`: one posterior over several studies, seen from each of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bayesweight.arguments import checked
from bayesweight.data.sources import Source
from bayesweight.data.table import Trials
from bayesweight.errors import BayesweightError, first_few
from bayesweight.execution.workers import Runner, running
from bayesweight.inference.infer import infer
from bayesweight.inference.optimiser import Surface
from bayesweight.inference.plan import Plan
from bayesweight.inference.posterior import Posterior, Unit
from bayesweight.models.hierarchy import ROUGHNESS, fine_terms, scales, scaling
from bayesweight.models.joint import JointSpec, join, joint_trials, level_spans
from bayesweight.models.layout import known_keys
from bayesweight.models.model import Model, as_model
from bayesweight.models.packed import JointTrials
from bayesweight.models.study import Study, bind_jointly
from bayesweight.results.estimate import Estimate, make_units
from bayesweight.results.fits import Fit
from bayesweight.results.fitting import finished, make_plan, require_fittable
from bayesweight.tasks.catalogue import as_trials

_EFFORT = ("draws", "chains", "warmup", "target_accept", "steps", "starts")


@checked
def fit_jointly(
    studies: Mapping[str, Trials | Source],
    model: Model | str | Mapping[str, Model | str],
    *,
    shared: Sequence[str] = (),
    method: str = "auto",
    pooling: str = "none",
    seed: int = 0,
    executor: Any = None,
    progress: bool = True,
    **options: Any,
) -> dict[str, Fit]:
    """Fit the same people in several studies or tasks at once.

    Parameters
    ----------
    studies : dict of Trials
        By a name of your choice. People are matched by their labels, and need not be in every
        study.
    model : Model, str or dict of them
        One for all, or one for each study.
    shared : list of str
        The parts or parameters that a person has in common across studies, as in ``["encoding",
        "sigma"]``. Where only one study tells gains from losses, its gains are shared. Effects of
        formulas and visits stay separate. With ``correlated=`` nothing need be shared, and
        "dots/sigma" means that of the study "dots".
    method, pooling, seed, executor, progress : optional
        As in `fit`.
    **options
        The other arguments of `fit`.

    Returns
    -------
    dict of Fit
        A fit for each study, all from one posterior.
    """
    if not isinstance(studies, Mapping) or len(studies) < 2:
        raise BayesweightError(
            "Give at least two studies, as in {'dots': estimates, 'gambles': prices}."
        )
    models = model if isinstance(model, Mapping) else dict.fromkeys(studies, model)
    if set(models) != set(studies):
        raise BayesweightError(f"Give one model, or one for each of {first_few(studies)}.")

    keys = [shared] if isinstance(shared, str) else list(shared)
    plan = make_plan(method, pooling, seed, **{name: options.pop(name, None) for name in _EFFORT})
    resolved = {name: as_model(given, **options) for name, given in models.items()}
    bound = bind_jointly(resolved, {name: as_trials(source) for name, source in studies.items()})
    require_joinable(bound, keys, plan)
    spec, members = join(bound, keys)
    with running(executor, progress) as runner:
        posteriors = _posteriors(spec, members, plan, runner)

    fits = {}
    for name, study, posterior in zip(studies, members, posteriors):
        others = first_few(other for other in studies if other != name)
        fits[name] = finished(
            Estimate(
                study,
                replace(plan, joint=f"{', '.join(keys) or 'people'} shared with {others}"),
                posterior,
            )
        )
    return fits


def require_joinable(studies: Mapping[str, Study], shared: Sequence[str], plan: Plan) -> None:
    if not shared and not any(study.model.structure.correlated for study in studies.values()):
        raise BayesweightError(
            "Name what the studies share, as in shared=['encoding'], or what is correlated=; or "
            "fit each by itself."
        )
    for name, study in studies.items():
        require_fittable(study, plan, joint=True)
        if not study.recipe.is_posterior:
            raise BayesweightError(f"recipe={study.model.method.recipe!r} has no joint fit.")
        elsewhere = set()
        for other, other_study in studies.items():
            if other != name:
                elsewhere.update(other_study.trials.subjects)
        if plan.pooling == "none" and not elsewhere & set(study.trials.subjects):
            raise BayesweightError(
                f"Nobody in {name!r} ({first_few(study.trials.subjects, 3)}) is in another study "
                f"({first_few(sorted(elsewhere), 3)}), so nothing would be shared. People are "
                "matched by label."
            )
    for key in {key for study in studies.values() for key, _ in study.model.parameters}:
        if not any(key in known_keys(study.spec) for study in studies.values()):
            raise BayesweightError(f"No study has the parameter {key!r}.")


def _joint_unit(
    spec: JointSpec, members: list[Study], label: str, parts: list[Unit | None], plan: Plan
) -> Unit:
    data = joint_trials(spec, members, [part and part.data for part in parts])
    trials = sum(part.trials for part in parts if part)
    fine = None if plan.pooling == "partial" else fine_terms(spec)
    return Unit(label, data, trials, np.zeros(spec.size), np.ones(spec.size), fine)


def _shares(
    spec: JointSpec, data: JointTrials, mode: np.ndarray, prior_sd: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each study's part of the log likelihood at the mode, and of the effective degrees of freedom."""
    fitted = np.full(len(spec.members), np.nan)
    curvatures = np.zeros((len(spec.members), spec.size, spec.size))
    if np.isnan(mode).any():
        return fitted, fitted
    for index, member in enumerate(spec.members):
        part = data.members[index]
        if part:
            at = spec.places(index)
            ones = np.ones(member.size)
            point, curvature = Surface(member, part, 0 * ones, ones).measure(mode[at], ones > 0)
            root = prior_sd[at, None] * curvature.vectors * np.sqrt(curvature.clipped)
            fitted[index] = mode[at] @ mode[at] / 2 - point.energy
            curvatures[index][np.ix_(at, at)] = root @ root.T
    covariance = np.linalg.inv(np.eye(spec.size) + curvatures.sum(axis=0))
    return fitted, np.sum(curvatures * covariance, axis=(1, 2))


def _posteriors(
    spec: JointSpec, members: list[Study], plan: Plan, runner: Runner
) -> list[Posterior]:
    by_study = []
    for study in members:
        by_study.append({unit.label: unit for unit in make_units(study, plan)})
    labels = list(dict.fromkeys(label for units in by_study for label in units))
    units = []
    for label in labels:
        units.append(
            _joint_unit(spec, members, label, [of_study.get(label) for of_study in by_study], plan)
        )

    whole = infer(spec, units, plan, runner)
    prior_sd = scales(spec, whole.group.hyper_mode)[1] if whole.group else np.ones(spec.size)
    if whole.roughness_mode is not None:
        prior_sd = prior_sd * scaling(
            fine_terms(spec, bool(whole.group)), ROUGHNESS.standard(whole.roughness_mode)
        )

    data = []
    for unit in units:
        data.append(unit.data.under({name: effect.mode for name, effect in whole.crossed.items()}))
    jobs = [
        (spec, *arguments)
        for arguments in zip(data, whole.mode, np.broadcast_to(prior_sd, whole.mode.shape))
    ]
    shares = runner.map(_shares, jobs, "Dividing among studies")
    posteriors = []
    for index, (members_units, spans) in enumerate(zip(by_study, level_spans(members))):
        rows = [labels.index(label) for label in members_units]
        seen = _seen_from(whole, rows, spec.places(index), spec.hyper_places(index), spans)
        if whole.roughness_mode is not None and whole.roughness_draws is not None:
            curves = spec.roughness_places(index, bool(whole.group))
            seen.roughness_mode = whole.roughness_mode[rows][:, curves]
            seen.roughness_draws = whole.roughness_draws[:, :, rows][..., curves]
        seen.log_likelihood, seen.edf = np.array(shares)[rows, :, index].T
        posteriors.append(
            replace(
                seen,
                failures={
                    label: why for label, why in whole.failures.items() if label in members_units
                },
            )
        )
    return posteriors


def _seen_from(
    whole: Posterior, rows: list[int], at: np.ndarray, hyper: np.ndarray, levels: dict[str, slice]
) -> Posterior:
    """These units, coefficients, hyperparameters and levels of crossed effects."""
    seen = replace(
        whole, mode=whole.mode[rows][:, at], draws=whole.draws[:, :, rows][..., at], optima=[]
    )
    seen.log_prior_over_q = None  # It would leave out the other studies' likelihood.
    by_unit = [
        "converged",
        "mode_found",
        "near_normal",
        "mixing",
        *([] if whole.group else ["transitions", "depth_hits"]),
    ]
    for name in by_unit:
        setattr(seen, name, jax.tree.map(lambda values: values[..., rows], getattr(whole, name)))

    group = whole.group
    if group:
        seen.group = replace(
            group,
            mode=group.mode[at],
            draws=group.draws[..., at],
            hyper_mode=group.hyper_mode[hyper],
            hyper_draws=group.hyper_draws[..., hyper],
            crossed={name: group.crossed[name].of_levels(span) for name, span in levels.items()},
        )
    return seen
