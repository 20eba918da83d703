"""Roughly how long `findings` will take, from the times of its parts on one core, if people do not drift."""

from bayesweight.results.estimate import Estimate
from bayesweight.weighting.bayesian import Observer

# By whether the model is an observer: how many other models it faces, and how often any is refitted.
_MODELS = {True: 18, False: 5}
_REFITS = {True: 48, False: 8}
_TO_COMPILE = 4.5  # Seconds a model, for each shape of packed trials.
_A_PERSON = {True: 0.1, False: 0.02}  # Seconds a refit, for estimates.
_IF_GAMBLES = 4
_IF_POOLED = 3


def expected_seconds(result: Estimate) -> float:
    study = result.study
    observer = isinstance(result.study.spec.weighting, Observer)
    slower = (_IF_GAMBLES if study.task.gambles else 1) * (
        _IF_POOLED if result.plan.pooling == "partial" else 1
    )
    conditions = len(study.conditions.names) + study.spec.visits
    refit = _A_PERSON[observer] * len(study.trials.subjects) * slower * conditions
    shapes = {
        study.pack(study.frame_of(label)).arrays.counts.shape for label in study.trials.subjects
    }
    return _MODELS[observer] * _TO_COMPILE * len(shapes) + _REFITS[observer] * refit
