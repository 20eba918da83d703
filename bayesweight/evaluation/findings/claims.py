"""The claims that a fit can be asked about. Each knows what design it needs, its estimate, and its rivals."""

from operator import itemgetter
from typing import Any

import numpy as np

from bayesweight import seeds
from bayesweight.evaluation.findings.contest import Entrant
from bayesweight.evaluation.findings.settings import Setting, Settings, altered
from bayesweight.evaluation.findings.sizes import (
    Size,
    central_curves,
    mean_over_people,
    signed,
    typical_view,
)
from bayesweight.modeling import predictions
from bayesweight.modeling.study import Study
from bayesweight.observer.encodings import FreeE, PriorMatchedE, UniformE
from bayesweight.observer.priors import UniformP
from bayesweight.results.cautions import encoding_is_unidentified
from bayesweight.results.estimate import Estimate, View
from bayesweight.results.reach import Reach
from bayesweight.weighting.bayesian import Observer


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
        """Models that can be all but the same as the champion. It need not beat them, but must not lose to them."""
        return []

    def keeps_sign(self, settings: Settings, setting: Setting, size: Size) -> bool:
        return (
            settings.contest.margin(
                self.champion(settings, setting), self.denial(settings, setting), 2
            ).nats
            > 0
        )


def _for_rivals(settings: Settings, setting: Setting) -> Setting:
    """A setting for a model with no decoder. It gets both report noises, lest one of them pass for a distortion."""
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
            f"as densities, the median person's prior and encoding resources overlap by {overlap:.0%}"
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
