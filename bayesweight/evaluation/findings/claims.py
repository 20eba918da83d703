"""The claims that a fit can be asked about. Each knows what design it needs, its estimate, and its rivals."""

from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import t as student

from bayesweight.evaluation.findings.contest import Entrant
from bayesweight.evaluation.findings.settings import Setting, Settings, altered, without_effect
from bayesweight.modeling import predictions
from bayesweight.modeling.drift import DRIFT
from bayesweight.modeling.study import Study
from bayesweight.observer.encodings import FreeE, PriorMatchedE, UniformE
from bayesweight.observer.priors import UniformP
from bayesweight.results.cautions import encoding_is_unidentified
from bayesweight.results.estimate import Estimate, View
from bayesweight.results.reach import Reach
from bayesweight.results.summary import scalars, visited_mask
from bayesweight.weighting.bayesian import Observer

_DRAWS = 400


class Size(NamedTuple):
    """An estimate in words, the sign of its middle, and whether its 90% interval has that sign too."""

    words: str
    sign: int = 1
    sure: bool = True


def _view(result: Estimate, most: int = _DRAWS) -> View:
    return result.view("subject" if result.plan.pooling == "none" else "group", most=most)


def _typical(values: np.ndarray) -> np.ndarray:
    """The middle and 90% interval of the mean over people of (draw, person) values.

    It allows both for each person's uncertainty and, from three people on, for who happened to take part.
    """
    known = values[:, ~np.isnan(values).any(axis=0)]
    if not (count := known.shape[1]):
        return np.full(3, np.nan)
    lower, middle, upper = np.quantile(known.mean(axis=1), [0.05, 0.5, 0.95])
    reach = student.ppf(0.95, count - 1) * known.mean(axis=0).std(ddof=1) / np.sqrt(count) if count > 2 else 0.0
    return np.array([middle, min(lower, middle - reach), max(upper, middle + reach)])


def _signed(label: str, found: np.ndarray, shown: np.ndarray) -> Size:
    words = f"{label} is {shown[0]:.2f} (90% interval {shown[1]:.2f} to {shown[2]:.2f})"
    return Size(words, 1 if found[0] > 0 else -1, bool(found[1] * found[2] > 0))


def _central_curves(result: Estimate, view: View | None = None) -> dict[str, np.ndarray]:
    """(person, domain, p), over the probabilities that the design spans."""
    view, levels = view or _view(result, 20), Reach.of(result.study).levels
    p = np.linspace(levels[0], levels[-1], 99)
    found = predictions.curves(result.study, view.draws if view.point is None else view.point[None], view.design, p)
    return {name: values.mean(axis=0) for name, values in found.items()}


class Claim:
    name = statement = ""
    hold_out: str | None = None
    needs = "more people, or more trials of each"
    has_opposite = False  # Whether a sure estimate of the other sign counts against it.

    def obstacle(self, result: Estimate) -> tuple[str, str] | None:
        """Why this model or design cannot show it, and what would."""
        study = result.study
        if not study.spec.likelihood.domains:
            return "no trial has a probability to weight", "risky options"
        if why := Reach.of(study).narrowness():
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
        return settings.contest.margin(self.champion(settings, setting), self.denial(settings, setting), 2).nats > 0


def _with_both_noises(settings: Settings) -> Setting:
    best = settings.best
    options = {key: value for key, value in best.options.items() if key == "drift"} | {"report_noise": "both"}
    words = ["drift"] * ("drift" in options) + ["both report noises"] * (not settings.study.task.binary)
    return Setting(" and ".join(words), options)


class Distortion(Claim):
    name, statement = "distortion", "People distort probabilities"

    def obstacle(self, result: Estimate) -> tuple[str, str] | None:
        fixed = not any(not block.of_task for block in result.study.spec.free)
        return super().obstacle(result) or (
            ("the model's weighting function is fixed", "a fit of FreeP+FreeE") if fixed else None
        )

    def size(self, result: Estimate) -> Size:
        distance = np.nanmedian(np.abs(_central_curves(result)["bias"]).mean(axis=-1))
        return Size(f"the typical weight is {distance:.3f} from its probability")

    def denial(self, settings: Settings, setting: Setting) -> Entrant:
        return altered(settings.study, _with_both_noises(settings), "Linear")

    def rivals(self, settings: Settings) -> list[Entrant]:
        return [self.denial(settings, settings.best)]


class _OfObserver(Claim):
    def obstacle(self, result: Estimate) -> tuple[str, str] | None:
        if not isinstance(result.study.spec.weighting, Observer):
            return f"{result.study.model.name} has no encoding or prior", "a fit of FreeP+FreeE"
        if encoding_is_unidentified(result.study):
            return "choices by the mean weight cannot tell an encoding from a prior", "choice_weight='sampled'"
        return super().obstacle(result)

    def denying_parts(self, settings: Settings) -> dict[str, Any]:
        raise NotImplementedError

    def champion(self, settings: Settings, setting: Setting) -> Entrant:
        return altered(settings.study, setting, None, **settings.plainer_parts)

    def denial(self, settings: Settings, setting: Setting) -> Entrant:
        return altered(settings.study, setting, None, **settings.plainer_parts | self.denying_parts(settings))

    def rivals(self, settings: Settings) -> list[Entrant]:
        """The denial is as plain as the champion, and is tried with the fitted model's freedom too."""
        noises = [own for own in settings.plausible if own == settings.best or "report_noise" in own.options]
        freer = [altered(settings.study, own, None, **self.denying_parts(settings)) for own in noises]
        return [*super().rivals(settings), *freer, altered(settings.study, settings.best, "FreeW")]

    def mimics(self, settings: Settings) -> list[Entrant]:
        return [altered(settings.study, _with_both_noises(settings), "FreeW")]


class UShape(_OfObserver):
    name, statement, has_opposite = "u_shaped_encoding", "The encoding is U-shaped", True
    needs = "more repeats of probabilities near 0 and 1, or more people"

    def obstacle(self, result: Estimate) -> tuple[str, str] | None:
        if found := super().obstacle(result):
            return found
        if isinstance(result.study.spec.weighting.components["encoding"], UniformE):
            return "the model's encoding is uniform", "a fit of FreeP+FreeE"
        if missing := Reach.of(result.study).missing_for_u_index():
            return f"no stimulus has a probability of {missing}", "stimuli there"
        return None

    def size(self, result: Estimate) -> Size:
        view = _view(result)
        found = _typical(np.log(predictions.u_index(result.study, view.draws, view.design)).mean(axis=-1))
        whose = "the geometric mean U index" if len(view.labels) > 1 else "the U index"
        return _signed(whose, found, np.exp(found))

    def denying_parts(self, settings: Settings) -> dict[str, Any]:
        return {"encoding": UniformE()}

    def keeps_sign(self, settings: Settings, setting: Setting, size: Size) -> bool:
        return self.size(settings.contest.first_fit(settings.entrant(setting))).sign == size.sign


class NonUniformPrior(_OfObserver):
    name, statement = "non_uniform_prior", "The prior is not uniform"

    def obstacle(self, result: Estimate) -> tuple[str, str] | None:
        uniform = isinstance(result.study.spec.weighting.components.get("prior"), UniformP)
        return super().obstacle(result) or (
            ("the model's prior is uniform", "a fit of FreeP+FreeE") if uniform else None
        )

    def size(self, result: Estimate) -> Size:
        prior = _central_curves(result)["prior"]
        overlap = np.minimum(prior / prior.mean(axis=-1, keepdims=True), 1).mean(axis=-1)
        return Size(f"the typical prior shares {np.nanmedian(overlap):.0%} of its mass with a uniform one")

    def denying_parts(self, settings: Settings) -> dict[str, Any]:
        matched = isinstance(settings.study.spec.weighting.components["encoding"], PriorMatchedE)
        return {"prior": UniformP()} | ({"encoding": FreeE()} if matched else {})


class PriorMatch(_OfObserver):
    name, statement = "prior_matches_encoding", "The prior matches the encoding, as in efficient coding"

    def obstacle(self, result: Estimate) -> tuple[str, str] | None:
        return NonUniformPrior().obstacle(result)

    def size(self, result: Estimate) -> Size:
        prior, resources = (
            own / own.sum(axis=-1, keepdims=True) for own in itemgetter("prior", "resources")(_central_curves(result))
        )
        overlap = np.nanmedian(np.minimum(prior, resources).sum(axis=-1))
        return Size(f"the typical prior shares {overlap:.0%} of its mass with the resources")

    def champion(self, settings: Settings, setting: Setting) -> Entrant:
        return altered(settings.study, setting, encoding=PriorMatchedE())

    def denial(self, settings: Settings, setting: Setting) -> Entrant:
        own = settings.study.spec.weighting.components["encoding"]
        return altered(settings.study, setting, encoding=FreeE() if isinstance(own, PriorMatchedE | UniformE) else own)

    def rivals(self, settings: Settings) -> list[Entrant]:
        return [
            self.denial(settings, settings.best),
            altered(settings.study, settings.best, encoding=UniformE()),
            *(self.denial(settings, setting) for setting in settings.plausible[1:]),
            altered(settings.study, settings.best, "FreeW"),
        ]


class Effect(Claim):
    def __init__(self, study: Study, column: int) -> None:
        conditions, self.column = study.conditions, column
        self.name = f"{conditions.keys[column]}:{conditions.names[column]}"
        self.statement = f"{conditions.keys[column]} depends on {conditions.names[column]}"
        self.title = f"Effect of {conditions.names[column]} on {conditions.keys[column]}"
        self.blocks = [block for block in study.spec.blocks if block.column == column]
        if conditions.between[column]:
            self.hold_out, self.needs = "subjects", "more people in each group"

    def obstacle(self, result: Estimate) -> tuple[str, str] | None:
        if self.hold_out and result.plan.pooling == "complete":
            return "complete pooling takes chance differences between people for an effect", "pooling='partial'"
        if self.hold_out and len(result.study.trials.subjects) < 5:
            return "there are too few people to compare", self.needs
        of_encoding = result.study.conditions.keys[self.column] in ("encoding", "sigma", "prior")
        return UShape().obstacle(result) if of_encoding and encoding_is_unidentified(result.study) else None

    def _sizes(self, result: Estimate) -> list[Size]:
        view = _view(result)
        values = scalars(result.study, view.draws, view.design)
        labels = [block.label for block in self.blocks if block.label in values]
        found = [_typical(values[label] * visited_mask(label, view)) for label in labels]
        return [_signed(f"the effect {label}", own, own) for label, own in zip(labels, found)]

    def at_extremes(self, study: Study, view: View) -> list[View]:
        """With the column at its least and at its greatest, and all else as it is on average."""
        mixing = study.conditions.mixing
        unmixed = np.linalg.inv(mixing)[:, self.column]
        values = study.conditions.matrix(study.table.frame) @ unmixed
        shifts = (np.outer(end - view.design @ unmixed, mixing[self.column]) for end in (values.min(), values.max()))
        return [view._replace(design=view.design + shift) for shift in shifts]

    def size(self, result: Estimate) -> Size:
        if sizes := self._sizes(result):
            return next((size for size in sizes if size.sure), sizes[0])
        views = self.at_extremes(result.study, _view(result, 20))
        low, high = (_central_curves(result, view)["weight"] for view in views)
        return Size(f"the effect typically moves the weight by up to {np.nanmedian(abs(high - low).max(axis=-1)):.3f}")

    def denial(self, settings: Settings, setting: Setting) -> Entrant:
        return without_effect(settings.entrant(setting), self.column)

    def rivals(self, settings: Settings) -> list[Entrant]:
        return [self.denial(settings, settings.best)]

    def keeps_sign(self, settings: Settings, setting: Setting, size: Size) -> bool:
        others = self._sizes(settings.contest.first_fit(settings.entrant(setting)))
        same = [own for own in others if own.words.split(" is ")[0] == size.words.split(" is ")[0]]
        return same[0].sign == size.sign if same else super().keeps_sign(settings, setting, size)


def claims_of(study: Study) -> dict[str, Claim]:
    effects = [Effect(study, column) for column, key in enumerate(study.conditions.keys) if key != DRIFT]
    return {claim.name: claim for claim in (Distortion(), UShape(), NonUniformPrior(), PriorMatch(), *effects)}
