"""The claims that a fit can be asked about. Each knows the design, estimate and rivals it needs."""

from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayesweight import seeds
from bayesweight.evaluation.effects import (
    column_in_words,
    compared_values,
    effect_in_words,
    factors_of,
    mean_over_people,
    natural_difference,
    natural_name,
    rounded,
    typical_view,
)
from bayesweight.evaluation.findings.contest import (
    Entrant,
    Setting,
    Settings,
    altered,
    without_effect,
)
from bayesweight.models import predictions
from bayesweight.models.blocks import Block
from bayesweight.models.covariates import DRIFT
from bayesweight.models.study import Study
from bayesweight.models.visits import OCCASION
from bayesweight.parts.components import FreeE, PriorMatchedE, UniformE, UniformP
from bayesweight.parts.observer import Observer
from bayesweight.results.cautions import encoding_is_unidentified
from bayesweight.results.estimate import Estimate, View
from bayesweight.results.limits import Reach
from bayesweight.results.summary import informed_mask, scalars

_ANOTHER_MODEL = "a fit of FreeP+FreeE"
_SMALL_AND_LARGE = (0.1, 0.9)
_FOR_DOMAIN = {"gain": "for gains, ", "loss": "for losses, ", "": ""}


class Size(NamedTuple):
    """An estimate in words, the sign of its middle, and whether its 90% interval has that sign too."""

    words: str
    sign: int = 1
    sure: bool = True
    of: str = ""  # Which effect it is, where a claim has several.

    @classmethod
    def signed(cls, words: str, interval: np.ndarray, of: str = "") -> "Size":
        middle, lower, upper = interval
        return cls(words, 1 if middle > 0 else -1, bool(lower * upper > 0), of)

    def confirms(self, other: "Size") -> bool:
        return self.sure and self.sign == other.sign


def _with_interval(interval: np.ndarray) -> str:
    middle, lower, upper = rounded(*interval)
    return f"{middle} (90% interval {lower} to {upper})"


def _spanned(study: Study) -> np.ndarray:
    levels = Reach.of(study).levels
    return np.linspace(levels[0], levels[-1], 99)


def central_curves(result: Estimate, view: View | None = None) -> dict[str, np.ndarray]:
    """(person, domain, p), over the probabilities that the design spans."""
    view = view or typical_view(result, 20)
    p = _spanned(result.study)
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

    def is_for_another_model(self, result: Estimate) -> bool:
        obstacle = self.obstacle(result)
        return obstacle is not None and obstacle[1] == _ANOTHER_MODEL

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


def _misweighted(bias: float, p: float) -> str:
    if abs(bias) < 0.005:
        return f"weighted as they are at p = {p:.2g}"
    return f"{'over' if bias > 0 else 'under'}weighted, by {abs(bias):.2f} at p = {p:.2g}"


class Distortion(Claim):
    name = "distortion"
    statement = "People distort probabilities"
    question = "Do people distort probabilities?"

    def obstacle(self, result: Estimate) -> tuple[str, str] | None:
        fixed = not any(not block.of_task for block in result.study.spec.free)
        return super().obstacle(result) or (
            ("the model's weighting function is fixed", _ANOTHER_MODEL) if fixed else None
        )

    def size(self, result: Estimate) -> Size:
        study = result.study
        biases = np.nanmedian(central_curves(result)["bias"], axis=0)
        by_domain = {}
        for domain, bias in zip(study.spec.likelihood.domains, biases):
            levels = Reach.of(study, domain).levels
            small, large = np.clip(_SMALL_AND_LARGE, levels[0], levels[-1])
            at_small, at_large = np.interp([small, large], _spanned(study), bias)
            by_domain[domain] = (
                f"small probabilities are {_misweighted(at_small, small)}, "
                f"and large ones {_misweighted(at_large, large)}"
            )
        if len(set(by_domain.values())) == 1:
            return Size(by_domain.popitem()[1])
        return Size("; ".join(_FOR_DOMAIN[domain] + words for domain, words in by_domain.items()))

    def denial(self, settings: Settings, setting: Setting) -> Entrant:
        return altered(settings.study, _for_rivals(settings, setting), "Linear")

    def rivals(self, settings: Settings) -> list[Entrant]:
        return list({rival.name: rival for rival in super().rivals(settings)}.values())


class _OfObserver(Claim):
    def obstacle(self, result: Estimate) -> tuple[str, str] | None:
        if not isinstance(result.study.spec.weighting, Observer):
            return f"{result.study.model.name} has no encoding or prior", _ANOTHER_MODEL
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
            return "the model's encoding is uniform", _ANOTHER_MODEL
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
        precision = "more" if interval[0] > 0 else "less"
        words = (
            f"the encoding is estimated to be {precision} precise near 0 and 1 than in the middle: "
            f"{whose} is {_with_interval(np.exp(interval))}"
        )
        return Size.signed(words, interval)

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
            ("the model's prior is uniform", _ANOTHER_MODEL) if uniform else None
        )

    def size(self, result: Estimate) -> Size:
        priors = central_curves(result)["prior"]
        relative = priors / priors.mean(axis=-1, keepdims=True)
        overlap = np.nanmedian(np.minimum(relative, 1).mean(axis=-1))
        typical = np.nanmedian(relative, axis=(0, 1))
        peak = _spanned(result.study)[np.argmax(typical)]
        return Size(
            f"people most expect probabilities near {peak:.2f}, where the typical prior is "
            f"{typical.max():.1f} times a flat one; a person's prior typically overlaps a flat one "
            f"by {overlap:.0%}"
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
            f"a person's prior and encoding resources typically overlap by {overlap:.0%}, where a "
            "perfect match would be 100%"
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


class Effect(Claim):
    def __init__(self, study: Study, column: int) -> None:
        conditions = study.conditions
        self.column = column
        self.name = f"{conditions.keys[column]}:{conditions.names[column]}"
        self.key = conditions.keys[column]
        self.cause = column_in_words(conditions, column)
        self.statement = f"{self.key} changes with {self.cause}"
        self.question = f"Does {self.key} change with {self.cause}?"
        self.title = f"Effect of {self.cause} on {self.key}"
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

    def compared(self, study: Study) -> tuple[str, Any, Any] | None:
        """A column with two of its values, if this effect alone is what sets them apart."""
        of_columns = factors_of(study.conditions)
        (factor, level), *others = of_columns[self.column]
        for key, factors in zip(study.conditions.keys, of_columns):
            involved = [other for other, _ in factors if other.column == factor.column]
            if key == self.key and involved and (len(factors) > 1 or involved != [factor]):
                return None
        if others or factor.function == "square":
            return None
        values = compared_values(study, factor.column)
        return factor.column, values[-1] if level is None else level, values[0]

    def _in_words(self, result: Estimate, block: Block, on_link: np.ndarray) -> str:
        compared = self.compared(result.study)
        if not compared:
            return f"the {effect_in_words(result.study, block)} is {_with_interval(on_link)}"
        column, level, reference = compared
        difference = natural_difference(result, block, column, level, reference)
        side = "higher"
        if difference[0] < 0:
            side = "lower"
            difference = -difference[[0, 2, 1]]
        return (
            f"with {column} = {level}, {natural_name(block)} is {side} than with {column} = "
            f"{reference}, by {_with_interval(difference)}"
        )

    def _sizes(self, result: Estimate) -> list[Size]:
        view = typical_view(result)
        values = scalars(result.study, view.draws, view.design)
        sizes = []
        for block in self.blocks:
            if block.label in values:
                interval = mean_over_people(values[block.label] * informed_mask(block.label, view))
                words = self._in_words(result, block, interval)
                sizes.append(Size.signed(words, interval, block.label))
        return sizes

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
            same = [refitted for refitted in self._sizes(refit) if refitted.of == size.of]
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
