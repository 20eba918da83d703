"""Rival models and settings, scored on held-out trials until the difference is plain."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayesweight import seeds
from bayesweight.data.table import trials_in, with_table
from bayesweight.errors import BayesweightError
from bayesweight.evaluation.cross_validation import fold_numbers, is_only_optimum, may_start_warm
from bayesweight.evaluation.effects import column_in_words
from bayesweight.execution.workers import Runner
from bayesweight.inference.laplace import Optimum
from bayesweight.inference.plan import Plan
from bayesweight.models.model import model, options_of, weighting_of, with_observer
from bayesweight.models.study import Study, bind
from bayesweight.parts.components import BoundedLOE, FreeE, FreeP, GaussianP
from bayesweight.parts.decoder import DECODERS
from bayesweight.parts.nest import Nest
from bayesweight.parts.observer import Observer
from bayesweight.results.estimate import Estimate
from bayesweight.results.fitting import run_fit
from bayesweight.results.predictive import log_predictive
from bayesweight.tasks.choice.rules import HEURISTICS, RULES, SENSITIVITY

People: TypeAlias = tuple[str, ...]
FOLDS = 4
_FIRST_BATCH = 12
# A clear margin is this many standard errors, and this many nats.
CLEAR = 2.0
LEAST_NATS = 4.0
# Standard errors beyond which, or after two folds within which, no more is run.
_DECISIVE = 4.0
_FUTILE = 0.7
_LEAST_CLUSTERS = 5
# Times the median person's gain or loss. One extreme person would otherwise make a margin, or drown
# it in error.
_MOST_WEIGHT = 3.0
# A quick grid serves where nine people in ten have a sigma of this many spacings of its nodes.
_LEAST_SPACINGS = 2.0
_SIGMA_DRAWS = 20


class Entrant(NamedTuple):
    name: str
    study: Study


class Margin(NamedTuple):
    """By how many nats one model predicts better than another."""

    nats: float
    error: float
    trials: int

    @property
    def score(self) -> float:
        return self.nats / max(self.error, 1e-9)

    @property
    def won(self) -> bool:
        return self.score >= CLEAR and self.nats >= LEAST_NATS

    @property
    def lost(self) -> bool:
        return self._replace(nats=-self.nats).won

    def __str__(self) -> str:
        return f"{abs(self.nats):,.0f} ± {self.error:,.0f} nats on {self.trials:,} held-out trials"


def on_quick_grid(result: Estimate) -> Study:
    """The fitted study, with fewer nodes if its task allows that, and its people are noisy enough."""
    study = result.study
    nodes = study.task.demands.quick_nodes
    options = options_of(study.model)
    observer = study.spec.weighting
    if not (nodes and isinstance(observer, Observer)) or options["nodes"]:
        return study
    view = result.view("subject", most=_SIGMA_DRAWS)
    sigmas = np.median(study.spec.parameters(view.draws, view.design)["sigma"], axis=0)
    if np.nanquantile(sigmas, 0.1) < _LEAST_SPACINGS / nodes:
        return study
    parts: dict[str, Any] = weighting_of(study.model).components
    options["nodes"] = nodes
    return bind(model(**parts, **options), study.trials, strict=False)


def nested(rival: Study, fitted: Study) -> Study:
    """The same rival as a case of one wider model, if it is a usual rival of the free observer."""
    free = weighting_of(fitted.model)
    observer = weighting_of(rival.model)
    if not (isinstance(free, Observer) and isinstance(observer, Observer)):
        return rival
    if not (isinstance(free.prior, FreeP) and isinstance(free.encoding, FreeE)):
        return rival
    nest = Nest(free.prior, free.encoding, observer.cells, observer.nodes)
    # A matched encoding differs between gains and losses, as no other does.
    if not nest.holds(observer) or (observer.matched and len(rival.spec.likelihood.domains) > 1):
        return rival
    wider = bind(with_observer(rival.model, nest), rival.trials, strict=False)
    return replace(wider, conditions=rival.conditions, held=nest.held_as(observer))


def _batches(everyone: People, seed: int) -> list[People]:
    """People at random, so that each batch doubles their number.

    A plain difference shows in the first.
    """
    ends = [end for end in _FIRST_BATCH * 2 ** np.arange(20) if 1.5 * end <= len(everyone)]
    places = np.split(seeds.stream(seed, "batches").permutation(len(everyone)), ends)
    batches = []
    for batch in places:
        batches.append(tuple(everyone[place] for place in np.sort(batch)))
    return batches


class Contest:
    def __init__(self, result: Estimate, runner: Runner, hold_out: str | None = None) -> None:
        study = result.study
        self._fitted = study
        self._with_progress = runner
        self._runner = runner.quietly()
        self._strangers = hold_out == "subjects"
        hold_out = hold_out or ("new_problems" if study.task.binary else None)
        self._plan = Plan("map", result.plan.pooling, result.plan.seed, draws=100, checked=False)
        self._fold = fold_numbers(
            study.trials,
            min(FOLDS, len(study.trials.subjects)) if self._strangers else FOLDS,
            hold_out,
            result.plan.seed,
        )
        frame = study.table.frame
        subject = pd.factorize(frame["subject"])[0]
        problem = study.task.problem_numbers(frame)
        repeats = study.spec.likelihood.observation != "trial"
        self._clusters = [
            subject,
            subject * len(frame) + problem if repeats else np.arange(len(frame)),
        ]
        if study.spec.recurring:
            self._clusters.append(problem)

        self._trials = trials_in(frame)
        self._everyone = tuple(study.trials.subjects)
        self._batches = (
            _batches(self._everyone, result.plan.seed)
            if self._plan.pooling == "none"
            else [self._everyone]
        )
        self._numbers: list[int] = np.unique(self._fold[self._fold >= 0]).tolist()
        self.margins: dict[tuple[str, str], Margin] = {}  # The last of each pair, by their names.
        self._known: dict[Hashable, tuple[Estimate, np.ndarray]] = {}
        self._nested: dict[Hashable, Study] = {}
        self._starts: dict[Hashable, Optimum] = {}  # By entrant and person.

    def _study_of(self, entrant: Entrant) -> Study:
        if self._plan.pooling != "none":
            return entrant.study
        key = (entrant.name, entrant.study.model)
        if key not in self._nested:
            self._nested[key] = nested(entrant.study, self._fitted)
        return self._nested[key]

    def _refit(self, entrant: Entrant, training: Study) -> Estimate:
        """Later folds start at a person's first optimum, if there was no other mode to choose."""
        keys = [(entrant.name, entrant.study.model, label) for label in training.trials.subjects]
        plan = replace(self._plan, starts=entrant.study.spec.weighting.starts)
        result = run_fit(training, plan, self._runner, list(map(self._starts.get, keys)))
        if may_start_warm(training, self._plan):
            for key, optimum in zip(keys, result.posterior.optima):
                if is_only_optimum(optimum):
                    self._starts.setdefault(key, optimum)
        return result

    def _run(self, entrant: Entrant, number: int, people: People) -> tuple[Estimate, np.ndarray]:
        """Their fit without one fold, and the scores of that fold's trials; NaN for other trials."""
        key = (entrant.name, entrant.study.model, number, people)
        if key not in self._known:
            study = self._study_of(entrant)
            scores = np.full(len(self._fold), np.nan)
            theirs = study.table.frame["subject"].isin(people).to_numpy()
            held = theirs & (self._fold == number)
            training = replace(study, trials=study.trials.subset(theirs & ~held))
            result = self._refit(entrant, training)
            if held.any():
                strangers: bool | str = "all" if self._strangers else False
                scores[held] = log_predictive(
                    result, study.trials.subset(held), strangers, self._runner
                )
            self._known[key] = (
                replace(result, posterior=replace(result.posterior, optima=[])),
                scores,
            )
        return self._known[key]

    def prepare(self, entrants: Sequence[Entrant], label: str = "") -> None:
        """Make their first fits side by side, since much of each is compiling, on one core."""
        first_part = (self._numbers[0], self._batches[0])
        by_name = {entrant.name: entrant for entrant in entrants}
        self._with_progress.each(
            lambda entrant: self._run(entrant, *first_part),
            list(by_name.values()),
            label,
            small=True,
        )

    def first_fits(self, entrant: Entrant) -> Iterator[Estimate]:
        """Without the first fold: the first batch's fit, and then, only if it is asked for,
        everyone's.
        """
        yield self._run(entrant, self._numbers[0], self._batches[0])[0]
        if len(self._batches) > 1:
            yield self._run(entrant, self._numbers[0], self._everyone)[0]

    def margin(self, one: Entrant, other: Entrant, most_folds: int = FOLDS) -> Margin:
        margin = self._until_plain(one, other, most_folds)
        self.margins[one.name, other.name] = margin
        return margin

    def _until_plain(self, one: Entrant, other: Entrant, most_folds: int) -> Margin:
        gains = np.full(len(self._fold), np.nan)
        margin = Margin(0.0, np.inf, 0)
        for count, number in enumerate(self._numbers[:most_folds], 1):
            for people in self._batches:
                more = self._run(one, number, people)[1] - self._run(other, number, people)[1]
                gains = np.where(np.isnan(more), gains, more)
                margin = self._summed(gains)
                if abs(margin.score) >= _DECISIVE:
                    return margin
            if count > 1 and abs(margin.score) < _FUTILE:
                break
        return margin

    def _summed(self, gains: np.ndarray) -> Margin:
        """The error is the largest of those that take people, observations or shared problems as
        independent.
        """
        scored = np.isfinite(gains)
        subject = self._clusters[0]
        sizes = pd.Series(gains[scored]).groupby(subject[scored]).sum().abs()
        cap = _MOST_WEIGHT * sizes.median()
        if len(sizes) >= _LEAST_CLUSTERS and cap > 0:
            gains = gains * (cap / sizes.clip(lower=cap)).reindex(subject).to_numpy()

        sums = [
            pd.Series(gains[scored]).groupby(cluster[scored]).sum() for cluster in self._clusters
        ]
        errors = [
            by_cluster.std() * np.sqrt(len(by_cluster))
            for by_cluster in sums
            if len(by_cluster) >= _LEAST_CLUSTERS
        ]
        return Margin(
            float(gains[scored].sum()),
            float(max(errors, default=np.inf)),
            int(self._trials[scored].sum()),
        )


# What a claim should not depend on: the decoder, report noise, the choice rule, and whether people
# stay the same.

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
    """The study's model under a setting, with other parts or under another name.

    Formulas carry over if they can.
    """
    fitted = study.model
    options = options_of(study.model) | setting.options
    # A sensitivity means something else under each rule.
    if options["choice_rule"] != fitted.choices.choice_rule:
        options["parameters"] = {
            key: statement
            for key, statement in options["parameters"].items()
            if SENSITIVITY not in key
        }

    # A rival may lack what was named, and correlations hardly change a prediction.
    options["correlated"] = False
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
    cause = column_in_words(conditions, column)
    return Entrant(
        f"{entrant.name} without the effect of {cause} on {conditions.keys[column]}", study
    )


class Settings:
    """The fitted model under each other setting, on the first fold."""

    def __init__(self, study: Study, contest: Contest, progress: bool = False) -> None:
        self.study = study
        self.progress = progress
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
            for name in DECODERS
            if name != model.decoder
        ]
        others = (
            self.noise * weighting.has_motor_noise
            + self.rules
            + decoders * isinstance(weighting, Observer)
        )
        # A list is one answer.
        may_drift = (
            model.structure.drift is None and self.study.spec.likelihood.observation != "list"
        )
        return others + ([Setting("drift", {"drift": _ORDER})] if may_drift else [])

    def entrant(self, setting: Setting) -> Entrant:
        return altered(self.study, setting)

    def _margin(self, one: Setting, other: Setting) -> Margin:
        return self.contest.margin(self.entrant(one), self.entrant(other), 1)

    @cached_property
    def best(self) -> Setting:
        """As fitted, unless another is clearly better."""
        entrants = [self.entrant(setting) for setting in [AS_FITTED, *self.tried]]
        self.contest.prepare(entrants, "Trying other settings")
        winners = [setting for setting in self.tried if self._margin(setting, AS_FITTED).won]
        best, *others = winners or [AS_FITTED]
        for challenger in others:  # Head to head, as each may have won on different people.
            best = challenger if self._margin(challenger, best).nats > 0 else best
        return best

    @cached_property
    def plausible(self) -> list[Setting]:
        """The best, and the others, drift apart, that are not clearly worse than the model as
        fitted.
        """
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

        A free curve pays for its freedom on held-out trials, which says nothing against a claim
        about its shape.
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
