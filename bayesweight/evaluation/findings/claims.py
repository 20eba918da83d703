"""The claims that a fit can be asked about. Each knows the design, estimate and rivals it needs."""

from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtri, stdtrit

from bayesweight import seeds
from bayesweight.evaluation.findings.contest import (
    Entrant,
    Setting,
    Settings,
    altered,
    without_effect,
)
from bayesweight.models import predictions
from bayesweight.models.covariates import DRIFT
from bayesweight.models.study import Study
from bayesweight.models.visits import OCCASION
from bayesweight.parts.components import FreeE, PriorMatchedE, UniformE, UniformP
from bayesweight.parts.observer import Observer
from bayesweight.results.cautions import encoding_is_unidentified
from bayesweight.results.estimate import Estimate, View
from bayesweight.results.limits import Reach
from bayesweight.results.summary import informed_mask, scalars

# How large something is in a fit, in numbers and in words.

_DRAWS = 400


class Size(NamedTuple):
    """An estimate in words, the sign of its middle, and whether its 90% interval has that sign too."""

    words: str
    sign: int = 1
    sure: bool = True

    def confirms(self, other: "Size") -> bool:
        return self.sure and self.sign == other.sign


def typical_view(result: Estimate, most: int = _DRAWS) -> View:
    return result.view("subject" if result.plan.pooling == "none" else "group", most=most)


def mean_over_people(values: np.ndarray, prior_sd: float = np.inf) -> np.ndarray:
    """The middle and 90% interval of the mean over people of (draw, person) values.

    It allows both for each person's uncertainty and, from three people on, for who happened to take
    part. What their trials leave to a prior of this sd is one assumption about them all, and does
    not average out.
    """
    known = values[:, ~np.isnan(values).any(axis=0)]
    count = known.shape[1]
    if not count:
        return np.full(3, np.nan)
    lower, middle, upper = np.quantile(known.mean(axis=1), [0.05, 0.5, 0.95])
    reach = (
        stdtrit(count - 1, 0.95) * known.mean(axis=0).std(ddof=1) / np.sqrt(count)
        if count > 2
        else 0.0
    )
    shared = ndtri(0.95) * np.mean(known.var(axis=0)) / prior_sd if count > 1 else 0.0
    below = np.hypot(max(middle - lower, reach), shared)
    above = np.hypot(max(upper - middle, reach), shared)
    return np.array([middle, middle - below, middle + above])


def signed(label: str, on_link: np.ndarray, shown: np.ndarray) -> Size:
    words = f"{label} is {shown[0]:.2f} (90% interval {shown[1]:.2f} to {shown[2]:.2f})"
    return Size(words, 1 if on_link[0] > 0 else -1, bool(on_link[1] * on_link[2] > 0))


def central_curves(result: Estimate, view: View | None = None) -> dict[str, np.ndarray]:
    """(person, domain, p), over the probabilities that the design spans."""
    view = view or typical_view(result, 20)
    levels = Reach.of(result.study).levels
    p = np.linspace(levels[0], levels[-1], 99)
    curves = predictions.curves(
        result.study, view.draws if view.point is None else view.point[None], view.design, p
    )
    return {name: values.mean(axis=0) for name, values in curves.items()}


class Claim:
    name = statement = question = ""
    hold_out: str | None = None
    needs = "more people, or more trials of each"
    has_opposite = False  # Whether a sure estimate of the other sign counts against it.

    def obstacle(self, result: Estimate) -> tuple[str, str] | None:
        """Why this model or design cannot show it, and what would."""
        study = result.study
        if not study.spec.likelihood.domains:
            return "no trial has a probability to weight", "risky options"
        why = study.task.uninformative(study.table.frame)
        if why:
            return why, "problems that trade a better chance against a better amount"
        why = Reach.of(study).narrowness()
        if why:
            return f"the design cannot show a curve, as {why}", "probabilities across the scale"
        return None

    def size(self, result: Estimate) -> Size:
        raise NotImplementedError

    def champion(self, settings: Settings, setting: Setting) -> Entrant:
        return settings.entrant(setting)

    def denial(self, settings: Settings, setting: Setting) -> Entrant:
        """The nearest model in which the claim is false."""
        raise NotImplementedError

    def rivals(self, settings: Settings) -> list[Entrant]:
        return [self.denial(settings, setting) for setting in settings.plausible]

    def mimics(self, settings: Settings) -> list[Entrant]:
        """Models that can be all but the same as the champion.

        It need not beat them, but must not lose to them.
        """
        return []

    def keeps_sign(self, settings: Settings, setting: Setting, size: Size) -> bool:
        return (
            settings.contest.margin(
                self.champion(settings, setting), self.denial(settings, setting), 2
            ).nats
            > 0
        )


def _for_rivals(settings: Settings, setting: Setting) -> Setting:
    """A setting for a model with no decoder.

    It gets both report noises, lest one of them pass for a distortion.
    """
    if settings.study.task.binary:
        return setting
    drift = {key: value for key, value in settings.best.options.items() if key == "drift"}
    return Setting(" and ".join([*drift, "both report noises"]), drift | {"report_noise": "both"})


class Distortion(Claim):
    name = "distortion"
    statement = "People distort probabilities"
    question = "Do people distort probabilities?"

    def obstacle(self, result: Estimate) -> tuple[str, str] | None:
        fixed = not any(not block.of_task for block in result.study.spec.free)
        return super().obstacle(result) or (
            ("the model's weighting function is fixed", "a fit of FreeP+FreeE") if fixed else None
        )

    def size(self, result: Estimate) -> Size:
        distance = np.nanmedian(np.abs(central_curves(result)["bias"]).mean(axis=-1))
        return Size(f"the typical weight is {distance:.3f} from its probability")

    def denial(self, settings: Settings, setting: Setting) -> Entrant:
        return altered(settings.study, _for_rivals(settings, setting), "Linear")

    def rivals(self, settings: Settings) -> list[Entrant]:
        return list({rival.name: rival for rival in super().rivals(settings)}.values())


class _OfObserver(Claim):
    def obstacle(self, result: Estimate) -> tuple[str, str] | None:
        if not isinstance(result.study.spec.weighting, Observer):
            return f"{result.study.model.name} has no encoding or prior", "a fit of FreeP+FreeE"
        if encoding_is_unidentified(result.study):
            return (
                "choices by the mean weight cannot tell an encoding from a prior",
                "choice_weight='sampled'",
            )
        return super().obstacle(result)

    def denying_parts(self, settings: Settings) -> dict[str, Any]:
        raise NotImplementedError

    def champion(self, settings: Settings, setting: Setting) -> Entrant:
        return altered(settings.study, setting, None, **settings.plainer_parts)

    def denial(self, settings: Settings, setting: Setting) -> Entrant:
        return altered(
            settings.study, setting, None, **settings.plainer_parts | self.denying_parts(settings)
        )

    def rivals(self, settings: Settings) -> list[Entrant]:
        """The denial is as plain as the champion, and is tried with the fitted model's freedom too."""
        noises = [
            setting
            for setting in settings.plausible
            if setting == settings.best or set(setting.options) - {"decoder", "drift"}
        ]
        freer = [
            altered(settings.study, noise, None, **self.denying_parts(settings)) for noise in noises
        ]
        return [*super().rivals(settings), *freer, altered(settings.study, settings.best, "FreeW")]

    def mimics(self, settings: Settings) -> list[Entrant]:
        return [altered(settings.study, _for_rivals(settings, settings.best), "FreeW")]


def _log_u_index(study: Study, draws: np.ndarray, design: np.ndarray) -> np.ndarray:
    return np.asarray(np.log(predictions.u_index(study, draws, design)).mean(axis=-1))


def _prior_sd_of_log_u_index(study: Study, view: View) -> float:
    from_prior = seeds.stream(0, "U index").standard_normal((200, 1, study.spec.size))
    return max(float(_log_u_index(study, from_prior, view.design[:1]).std()), 1e-9)


class UShape(_OfObserver):
    name = "u_shaped_encoding"
    statement = "The encoding is U-shaped"
    has_opposite = True
    question = "Is the encoding U-shaped?"
    needs = "more repeats of probabilities near 0 and 1, or more people"

    def obstacle(self, result: Estimate) -> tuple[str, str] | None:
        general = super().obstacle(result)
        if general:
            return general
        if isinstance(result.study.spec.weighting.components["encoding"], UniformE):
            return "the model's encoding is uniform", "a fit of FreeP+FreeE"
        missing = Reach.of(result.study).missing_for_u_index()
        if missing:
            return f"no stimulus has a probability of {missing}", "stimuli there"
        return None

    def size(self, result: Estimate) -> Size:
        view = typical_view(result)
        # One person's interval, or a group's, already holds all that the prior leaves open.
        prior_sd = _prior_sd_of_log_u_index(result.study, view) if len(view.labels) > 1 else np.inf
        interval = mean_over_people(_log_u_index(result.study, view.draws, view.design), prior_sd)
        whose = "the geometric mean U index" if len(view.labels) > 1 else "the U index"
        return signed(whose, interval, np.exp(interval))

    def denying_parts(self, settings: Settings) -> dict[str, Any]:
        return {"encoding": UniformE()}

    def keeps_sign(self, settings: Settings, setting: Setting, size: Size) -> bool:
        for refit in settings.contest.first_fits(settings.entrant(setting)):
            refitted = self.size(refit)
            if refitted.confirms(size):
                break
        return refitted.sign == size.sign


class NonUniformPrior(_OfObserver):
    name = "non_uniform_prior"
    statement = "The prior is not uniform"
    question = "Does the prior differ from a uniform one?"

    def obstacle(self, result: Estimate) -> tuple[str, str] | None:
        uniform = isinstance(result.study.spec.weighting.components.get("prior"), UniformP)
        return super().obstacle(result) or (
            ("the model's prior is uniform", "a fit of FreeP+FreeE") if uniform else None
        )

    def size(self, result: Estimate) -> Size:
        prior = central_curves(result)["prior"]
        overlap = np.minimum(prior / prior.mean(axis=-1, keepdims=True), 1).mean(axis=-1)
        return Size(
            f"the median person's prior overlaps a uniform one by {np.nanmedian(overlap):.0%}"
        )

    def denying_parts(self, settings: Settings) -> dict[str, Any]:
        matched = isinstance(settings.study.spec.weighting.components["encoding"], PriorMatchedE)
        return {"prior": UniformP()} | ({"encoding": FreeE()} if matched else {})


class PriorMatch(_OfObserver):
    name = "prior_matches_encoding"
    statement = "The prior matches the encoding, as in efficient coding"
    question = "Does the prior match the encoding, as in efficient coding?"

    def obstacle(self, result: Estimate) -> tuple[str, str] | None:
        return NonUniformPrior().obstacle(result)

    def size(self, result: Estimate) -> Size:
        prior, resources = (
            curve / curve.sum(axis=-1, keepdims=True)
            for curve in itemgetter("prior", "resources")(central_curves(result))
        )
        overlap = np.nanmedian(np.minimum(prior, resources).sum(axis=-1))
        return Size(
            "as densities, the median person's prior and encoding resources overlap by "
            f"{overlap:.0%}"
        )

    def champion(self, settings: Settings, setting: Setting) -> Entrant:
        return altered(settings.study, setting, encoding=PriorMatchedE())

    def denial(self, settings: Settings, setting: Setting) -> Entrant:
        encoding = settings.study.spec.weighting.components["encoding"]
        return altered(
            settings.study,
            setting,
            encoding=FreeE() if isinstance(encoding, PriorMatchedE | UniformE) else encoding,
        )

    def rivals(self, settings: Settings) -> list[Entrant]:
        return [
            self.denial(settings, settings.best),
            altered(settings.study, settings.best, encoding=UniformE()),
            *(self.denial(settings, setting) for setting in settings.plausible[1:]),
            altered(settings.study, settings.best, "FreeW"),
        ]


# The claim that a column of a formula has an effect, and the list of all claims.


class Effect(Claim):
    def __init__(self, study: Study, column: int) -> None:
        conditions = study.conditions
        self.column = column
        self.name = f"{conditions.keys[column]}:{conditions.names[column]}"
        self.statement = f"{conditions.keys[column]} depends on {conditions.names[column]}"
        self.question = f"Does {conditions.keys[column]} depend on {conditions.names[column]}?"
        self.title = f"Effect of {conditions.names[column]} on {conditions.keys[column]}"
        self.blocks = [block for block in study.spec.blocks if block.column == column]
        if conditions.between[column]:
            self.hold_out = "subjects"
            self.needs = "more people in each group"

    def obstacle(self, result: Estimate) -> tuple[str, str] | None:
        if all(block.fixed for block in self.blocks):
            return "the model fixes this effect", "a fit in which it is free"
        if self.hold_out and result.plan.pooling == "complete":
            return (
                "complete pooling takes chance differences between people for an effect",
                "pooling='partial'",
            )
        if self.hold_out and len(result.study.trials.subjects) < 5:
            return "there are too few people to compare", self.needs
        of_encoding = result.study.conditions.keys[self.column] in ("encoding", "sigma", "prior")
        if not (of_encoding and encoding_is_unidentified(result.study)):
            return None
        return UShape().obstacle(result)

    def _sizes(self, result: Estimate) -> list[Size]:
        view = typical_view(result)
        values = scalars(result.study, view.draws, view.design)
        labels = [block.label for block in self.blocks if block.label in values]
        intervals = [
            mean_over_people(values[label] * informed_mask(label, view)) for label in labels
        ]
        return [
            signed(f"the effect {label}", interval, interval)
            for label, interval in zip(labels, intervals)
        ]

    def at_extremes(self, study: Study, view: View) -> list[View]:
        """With the column at its least and at its greatest, and all else as it is on average."""
        conditions = study.conditions
        # With visits.
        loadings = block_diag(conditions.loadings, np.eye(conditions.width - len(conditions.names)))
        unmixed = np.linalg.inv(loadings)[:, self.column]
        values = conditions.rows(study.table.frame) @ unmixed
        shifts = (
            np.outer(end - view.design @ unmixed, loadings[self.column])
            for end in (values.min(), values.max())
        )
        return [view._replace(design=view.design + shift) for shift in shifts]

    def size(self, result: Estimate) -> Size:
        sizes = self._sizes(result)
        if sizes:
            return next((size for size in sizes if size.sure), sizes[0])
        views = self.at_extremes(result.study, typical_view(result, 20))
        low, high = (central_curves(result, view)["weight"] for view in views)
        return Size(
            "the effect typically moves the weight by up to "
            f"{np.nanmedian(abs(high - low).max(axis=-1)):.3f}"
        )

    def denial(self, settings: Settings, setting: Setting) -> Entrant:
        return without_effect(settings.entrant(setting), self.column)

    def rivals(self, settings: Settings) -> list[Entrant]:
        return [self.denial(settings, settings.best)]

    def keeps_sign(self, settings: Settings, setting: Setting, size: Size) -> bool:
        for refit in settings.contest.first_fits(settings.entrant(setting)):
            same = [
                refitted
                for refitted in self._sizes(refit)
                if refitted.words.split(" is ")[0] == size.words.split(" is ")[0]
            ]
            if all(refitted.confirms(size) for refitted in same):
                break
        if same:
            return same[0].sign == size.sign
        return super().keeps_sign(settings, setting, size)


def claims_of(study: Study) -> dict[str, Claim]:
    effects = [
        Effect(study, column)
        for column, key in enumerate(study.conditions.keys)
        if key not in (DRIFT, OCCASION)
    ]
    return {
        claim.name: claim
        for claim in (Distortion(), UShape(), NonUniformPrior(), PriorMatch(), *effects)
    }
