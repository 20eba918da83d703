"""What a claim should not depend on: the decoder, report noise, the choice rule, and whether people stay the same."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from bayesweight.errors import BayesweightError
from bayesweight.evaluation.findings.contest import Contest, Entrant, Margin
from bayesweight.modeling.models import model, options_of, weighting_of
from bayesweight.modeling.study import Study, bind
from bayesweight.observer.encodings import BoundedLOE, FreeE
from bayesweight.observer.losses import NAMED
from bayesweight.observer.priors import FreeP, GaussianP
from bayesweight.tasks.choice.heuristics import HEURISTICS
from bayesweight.tasks.choice.rules import RULES, SENSITIVITY
from bayesweight.trials.table import with_table
from bayesweight.weighting.bayesian import Observer

_ORDER = "order of rows"


class Setting(NamedTuple):
    name: str
    options: dict[str, Any]

    def on_top_of(self, other: "Setting") -> "Setting":
        if not other.options or set(self.options) & set(other.options):
            return self
        return Setting(
            " and ".join(filter(None, [other.name, self.name])), other.options | self.options
        )


AS_FITTED = Setting("", {})


def altered(study: Study, setting: Setting, name: str | None = None, **parts: Any) -> Entrant:
    """The study's model under a setting, with other parts or under another name. Formulas carry over if they can."""
    fitted = study.model
    options = options_of(study.model) | setting.options
    if (
        options["choice_rule"] != fitted.choices.choice_rule
    ):  # A sensitivity means something else under each rule.
        options["parameters"] = {
            key: statement
            for key, statement in options["parameters"].items()
            if SENSITIVITY not in key
        }
    options["correlated"] = (
        False  # A rival may lack what was named, and correlations hardly change a prediction.
    )
    words = setting.name
    if name:  # A model that goes by name has no decoder.
        words = " and ".join(phrase for phrase in words.split(" and ") if "decoder" not in phrase)
        options |= {"cells": None, "nodes": None, "decoder": "mean"}
    else:
        parts = weighting_of(fitted).components | parts
        name = None if parts else fitted.name
    trials = study.trials
    formulas = options.pop("formulas")
    if options["drift"] == _ORDER:
        frame = study.table.frame
        trials = with_table(
            trials, frame=frame.assign(**{_ORDER: frame.groupby("subject").cumcount()})
        )
    bare = bind(model(name, **parts, **options), trials, strict=False)
    kept = {key: text for key, text in formulas.items() if _has(bare, key)}
    bound = (
        bind(model(name, **parts, **options, formulas=kept), trials, strict=False) if kept else bare
    )
    return Entrant(bound.model.name + (f" with {words}" if words else ""), bound)


def _has(study: Study, key: str) -> bool:
    try:
        return any(not block.fixed for block in study.spec.addressed(key, ""))
    except BayesweightError:
        return False


def without_effect(entrant: Entrant, column: int) -> Entrant:
    """An infinite divisor makes the column 0, and leaves the compiled program as it is."""
    conditions = entrant.study.conditions
    divisors = conditions.divisors.copy()
    divisors[column] = float("inf")
    study = replace(entrant.study, conditions=replace(conditions, divisors=divisors))
    return Entrant(
        f"{entrant.name} without {conditions.keys[column]}:{conditions.names[column]}", study
    )


class Settings:
    """The fitted model under each other setting, on the first fold."""

    def __init__(self, study: Study, contest: Contest) -> None:
        self.study = study
        self.contest = contest

    @cached_property
    def noise(self) -> list[Setting]:
        both = self.study.model.reports.report_noise == "both"
        other = Setting(
            *(
                ("constant report noise", {"report_noise": "constant"})
                if both
                else ("report noise in log odds too", {"report_noise": "both"})
            )
        )
        if self.study.task.binary:
            return []
        return [other]

    @cached_property
    def rules(self) -> list[Setting]:
        """The other ways in which values may become choices."""
        model = self.study.model
        others = [
            Setting(f"the {name} rule", {"choice_rule": name})
            for name in RULES
            if name != model.choices.choice_rule
        ]
        if len(model.choices.heuristics) < len(HEURISTICS):
            others.append(Setting("heuristics", {"heuristics": tuple(HEURISTICS)}))
        return others * self.study.task.binary

    @cached_property
    def tried(self) -> list[Setting]:
        model = self.study.model
        weighting = self.study.spec.weighting
        decoders = [
            Setting(f"a {name} decoder", {"decoder": name})
            for name in NAMED
            if name != model.decoder
        ]
        others = (
            self.noise * weighting.has_motor_noise
            + self.rules
            + decoders * isinstance(weighting, Observer)
        )
        may_drift = (
            model.structure.drift is None and self.study.spec.likelihood.observation != "list"
        )  # A list is one answer.
        return others + ([Setting("drift", {"drift": _ORDER})] if may_drift else [])

    def entrant(self, setting: Setting) -> Entrant:
        return altered(self.study, setting)

    def _margin(self, one: Setting, other: Setting) -> Margin:
        return self.contest.margin(self.entrant(one), self.entrant(other), 1)

    @cached_property
    def best(self) -> Setting:
        """As fitted, unless another is clearly better."""
        best, *others = [
            setting for setting in self.tried if self._margin(setting, AS_FITTED).won
        ] or [AS_FITTED]
        for challenger in others:  # Head to head, as each may have won on different people.
            best = challenger if self._margin(challenger, best).nats > 0 else best
        return best

    @cached_property
    def plausible(self) -> list[Setting]:
        """The best, and the others, drift apart, that are not clearly worse than the model as fitted."""
        close = [
            setting
            for setting in self.tried
            if "drift" not in setting.options and not self._margin(setting, AS_FITTED).lost
        ]
        # Whatever the best setting gains, the rivals must gain too.
        others = [setting.on_top_of(self.best) for setting in close if setting != self.best]
        return [
            self.best,
            *others,
            *([AS_FITTED] if self.best.options and "drift" not in self.best.options else []),
        ]

    @cached_property
    def plainer_parts(self) -> dict[str, Any]:
        """Parametric parts in place of free ones, as far as they predict better.

        A free curve pays for its freedom on held-out trials, which says nothing against a claim about its shape.
        """
        fitted_parts = self.study.spec.weighting.components
        chosen = dict[str, Any]()
        for role, free, plain in (("encoding", FreeE, BoundedLOE()), ("prior", FreeP, GaussianP())):
            if isinstance(fitted_parts.get(role), free):
                pair = (
                    altered(self.study, self.best, None, **parts)
                    for parts in (chosen | {role: plain}, chosen)
                )
                if self.contest.margin(next(pair), next(pair), 2).nats > 0:
                    chosen |= {role: plain}
        return chosen
