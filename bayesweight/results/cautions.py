"""What a user should be told about a fit, and what to do about it."""

from dataclasses import replace

import numpy as np

from bayesweight.data.checks import concerns, subjects_by_concern
from bayesweight.errors import first_few
from bayesweight.models import predictions
from bayesweight.models.formulas import formula_doubts, lacking_traits, unsquared
from bayesweight.models.layout import statement_for
from bayesweight.models.model import options_of
from bayesweight.models.study import Study
from bayesweight.parts.distributions import Constant
from bayesweight.parts.observer import Observer
from bayesweight.parts.stated import NOTICEABLE
from bayesweight.results.estimate import Estimate
from bayesweight.results.limits import at_bounds, reach_cautions, u_index_by_construction
from bayesweight.results.summary import approximate_units, group_is_unchecked
from bayesweight.tasks.prospects.utility import LOSS_AVERSION

_REMEDY = {
    "auto": "Their chains did not mix in the time allowed, as with two modes, or erred too much; the "
    "summary has R-hat and ESS. Do not rely on their intervals yet. Raise draws= or starts=, or "
    "use method='nuts'.",
    "map": "Their estimates and intervals may be off. Try more starts=, or method='auto'.",
    "svi": "The mode was not found, or the ELBO was still rising. Raise steps=, or use method='auto'.",
    "nuts": "Do not rely on their intervals yet; the summary has R-hat, ESS and divergences. "
    "Raise draws=, and for divergences also target_accept=.",
}
_LARGE_EFFECTS = 1.0  # An sd that turns an even chance into 27% or 73%.
BETWEEN_WITHOUT_SPREAD = (
    "Complete pooling takes people to be all alike, so chance differences between them count as "
    "a between-subject effect, and most such effects that it finds are false. Use "
    "pooling='partial'."
)
UNIDENTIFIED = (
    "Choices here depend only on the mean weight, which other encodings and priors can match, so "
    "the encoding is not identified: its resources and U index are no evidence of a U shape. Use "
    "choice_weight='sampled'."
)
# Beyond this roughness, the decoder has steps that are narrow beside the gaps between nodes.
_ROUGHEST = 1.5


def encoding_is_unidentified(study: Study) -> bool:
    return isinstance(study.spec.weighting, Observer) and not study.spec.likelihood.sees_noise


def learns_encoding(study: Study) -> bool:
    weighting = study.spec.weighting
    if not isinstance(weighting, Observer) or not study.spec.likelihood.domains:
        return False
    return bool(weighting.parts()["prior" if weighting.matched else "encoding"])


def cautions(result: Estimate) -> list[str]:
    messages = (
        concerns(result.study.table, result.study.task)
        + _confounded_utility(result.study)
        + _convergence(result)
        + _approximations(result)
        + _of_design(result)
        + _too_few_knots(result)
    )
    messages += reach_cautions(result.study, learns_encoding(result.study))
    if encoding_is_unidentified(result.study):
        messages.append(UNIDENTIFIED)
    messages += [
        f"The fit of {label} failed, and its results are NaN: {why}"
        for label, why in result.posterior.failures.items()
    ]
    return (
        messages
        + _like_a_coin(result)
        + _large_effects(result)
        + _at_floor(result)
        + _too_rough(result)
        + at_bounds(result)
        + u_index_by_construction(result.study)
        + _cut_priors(result)
        + _of_recipe(result)
    )


def _confounded_utility(study: Study) -> list[str]:
    """It is no matter where the model fixes either the utility or the weights."""
    likelihood = study.spec.prospects
    free = study.spec.free
    if likelihood is None or all(block.of_task for block in free):
        return []
    of_utility = {item.name for item in likelihood.utility_parameters()} - {LOSS_AVERSION.name}
    if not (of_utility & {block.label for block in free}):
        return []
    return study.task.confounds_utility(study.table.frame)


def _convergence(result: Estimate) -> list[str]:
    posterior = result.posterior
    method = result.plan.method
    units = result.units
    remedy = (
        "Use the default, method='auto'."
        if method == "map" and posterior.group
        else _REMEDY[method]
    )
    messages = []
    labels = [label for label in result.fitted if not posterior.converged[units[label]]]
    if labels:
        messages.append(f"Not converged: {first_few(labels, 20)}. {remedy}")

    lost = [label for label in result.modes_not_found if label not in labels]
    if lost:
        messages.append(
            f"The mode was not found for {first_few(lost, 20)}. Their draws stand, but their edf, "
            "log_likelihood and AICc do not. Try more starts=, or compare by LOO."
        )
    if not posterior.group_converged:
        messages.append(
            f"The group has not converged. {remedy.replace('their', 'its').replace('Their', 'Its')}"
        )
    return messages


def _approximations(result: Estimate) -> list[str]:
    poor = approximate_units(result)
    units = result.units
    messages = []
    labels = [label for label in result.fitted if poor[units[label]]]
    if labels and not result.posterior.group:
        messages.append(
            f"A normal does not describe the posterior of {len(labels)} of {len(units)} subjects "
            f"({first_few(labels)}), so their estimates and intervals can be far off. "
            "The default, method='auto', corrects this."
        )
    if group_is_unchecked(result):
        messages.append(
            f"Under method={result.plan.method!r} the group's intervals are unchecked. "
            "They and the subjects' tend to be too narrow. "
            "Publish them from the default, method='auto'."
        )

    hits = result.posterior.depth_hits
    share = 0.0 if hits is None else hits.max() / len(result.draws())
    if share > 0.25:
        messages.append(
            f"NUTS reached its deepest tree in up to {share:.0%} of draws. That slows it, but "
            "does not bias it."
        )
    return messages


def _of_design(result: Estimate) -> list[str]:
    study = result.study
    frame = result.study.table.frame
    spurious = result.plan.pooling == "complete" and any(study.conditions.between)
    messages = formula_doubts(study.conditions.formula_variables, frame) + unsquared(
        study.model.structure.formulas, frame
    )
    messages += lacking_traits(
        study.conditions.formula_variables, frame, "and the formulas give them the others' average"
    )
    messages += lacking_traits(
        study.traits, frame, "and the correlations take their value as unknown"
    )
    return (
        messages
        + ([BETWEEN_WITHOUT_SPREAD] if spurious else [])
        + coinciding_columns(study, result.plan.pooling == "none")
    )


def coinciding_columns(study: Study, by_subject: bool) -> list[str]:
    if not study.conditions.names:
        return []
    names = study.coinciding(study.table.frame)
    if names:
        return [
            f"The columns {' and '.join(map(repr, names))} coincide, so only the priors tell "
            "their effects apart."
        ]

    who: dict[str, list[str]] = {}
    if by_subject:
        for label in study.trials.subjects:
            names = study.coinciding(study.frame_of(label))
            if names:
                who.setdefault(" and ".join(map(repr, names)), []).append(label)

    return [
        f"The columns {names} coincide within {first_few(labels)}, whose own trials cannot tell "
        "those effects apart. Where the order is counterbalanced, the group of a fit with "
        "pooling='partial' can."
        for names, labels in who.items()
    ]


def _too_few_knots(result: Estimate) -> list[str]:
    """Score a few subjects again, with a knot between each two."""
    study = result.study
    knots = result.study.conditions.knots
    if not knots:
        return []
    finer = {}
    for name, values in knots.items():
        halfway = np.arange(2 * len(values) - 1) / 2
        finer[name] = np.interp(halfway, np.arange(len(values)), values).tolist()

    studies = (study, replace(study, conditions=replace(study.conditions, knots=finer)))
    changes = []
    for label in result.fitted[:: -(-len(result.fitted) // 6)]:
        mode = result.posterior.mode[[result.units[label]]]
        frame = study.frame_of(label)
        coarse, fine = (
            predictions.row_log_probability(study.spec, mode, version.pack(frame)).sum()
            for version in studies
        )
        changes.append(abs(fine - coarse))

    if np.mean(changes) < 1:
        return []
    return [
        f"The model changes too fast with {first_few(knots)} for its knots: twice as many move "
        f"the log likelihood by {np.mean(changes):.1f} nats a subject, so noise may be misjudged. "
        "Raise knots=."
    ]


def _coin_like(result: Estimate) -> list[str]:
    trials = result.study.trials
    posterior = result.posterior
    if not result.study.task.binary or result.plan.pooling == "complete":
        return []
    gains = posterior.log_likelihood + np.log(2) * result.study.table.counts
    return [
        label for label, gain, edf in zip(trials.subjects, gains, posterior.edf) if gain < edf + 2
    ]


def _like_a_coin(result: Estimate) -> list[str]:
    labels = _coin_like(result)
    if not labels:
        return []
    return [f"People whom the model predicts no better than a coin would: {first_few(labels)}."]


def _large_effects(result: Estimate) -> list[str]:
    return [
        f"The {name} effects are large, with an sd of {np.median(effect.sd_draws):.2f}: the model "
        f"misses much of what sets these {name}s apart. Compare other models with "
        "hold_out='new_problems' before you rely on its curves."
        for name, effect in result.posterior.crossed.items()
        if np.quantile(effect.sd_draws, 0.05) > _LARGE_EFFECTS
    ]


def _natural(result: Estimate, name: str) -> dict[str, float]:
    """A scalar at each subject's mode, or nothing if the model lacks it."""
    spec = result.study.spec
    values = spec.parameters(result.posterior.mode, np.zeros(result.study.conditions.width)).get(
        name
    )
    if values is None:
        return {}
    return {label: values[unit] for label, unit in result.units.items()}


def _floors_reached(result: Estimate) -> dict[str, float]:
    spec = result.study.spec
    floors = [
        block.parameter
        for block in spec.bases
        if block.declared_name == "sigma" and not block.fixed
    ]
    floors_reached = {}
    for item in floors if isinstance(spec.weighting, Observer) else []:
        for label, value in _natural(result, item.name).items():
            if value < 1.3 * item.floor:
                floors_reached[label] = item.floor
    return floors_reached


def _at_floor(result: Estimate) -> list[str]:
    floors = _floors_reached(result)
    if not floors:
        return []
    return [
        f"Sensory noise is at its floor of {min(floors.values()):g} for {first_few(list(floors))}. "
        "Such precise answers say little about the encoding or the prior."
    ]


def _rougher_than_the_grid(result: Estimate) -> list[str]:
    """A chooser's few terms are smooth at any roughness, and a stated grid is the user's own
    affair.
    """
    roughness = result.posterior.roughness_mode
    stated = options_of(result.study.model).get("nodes")
    if roughness is None or result.study.task.binary or stated:
        return []
    return [label for label, unit in result.units.items() if np.any(roughness[unit] > _ROUGHEST)]


def _too_rough(result: Estimate) -> list[str]:
    labels = _rougher_than_the_grid(result)
    if not labels:
        return []
    return [
        f"A curve is very rough for {first_few(labels)}, as when a few favourite answers are "
        "given far more often than their neighbours. The grid may misjudge their log likelihood "
        "by a nat or so; nodes=768 mends that."
    ]


def flagged_subjects(result: Estimate) -> dict[str, list[str]]:
    """Everyone whom the cautions name for their data, by the reason."""
    return subjects_by_concern(result.study.table, result.study.task) | {
        "No better than a coin": _coin_like(result),
        "Sensory noise at its floor": list(_floors_reached(result)),
        "A very rough curve": _rougher_than_the_grid(result),
    }


def _cut_priors(result: Estimate) -> list[str]:
    statements = dict(result.study.model.parameters)
    messages = []
    for block in result.study.spec.bases:
        prior = statement_for(block, statements)
        lost = (
            0.0
            if prior is None or isinstance(prior, Constant)
            else 1 - prior.share_within(*block.prior.support)
        )
        if lost > NOTICEABLE:
            messages.append(
                f"{lost:.0%} of the prior of {block.prior_label} lies outside its range. It is "
                f"now {block.prior}."
            )
    return messages


def _of_recipe(result: Estimate) -> list[str]:
    study = result.study
    modes = study.spec.parameters(result.posterior.mode, np.zeros(study.conditions.width))
    return study.recipe.cautions(
        study.table, study.spec.weighting, study.model.method.likelihood, modes
    )
