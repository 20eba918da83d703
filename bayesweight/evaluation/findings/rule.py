"""`findings`, and the rule by which a claim gets its verdict."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesweight.arguments import checked
from bayesweight.errors import BayesweightError, require_choice
from bayesweight.evaluation.findings.claims import Claim, Size, claims_of
from bayesweight.evaluation.findings.contest import Contest, Settings
from bayesweight.execution.workers import running
from bayesweight.parts.observer import Observer
from bayesweight.progress import tracked
from bayesweight.results.estimate import Estimate
from bayesweight.results.fits import Fit, estimate_of
from bayesweight.results.summary import verdicts

LEAST_OK = 0.8  # The share of subjects whose fits must have passed their checks.


class Finding(NamedTuple):
    verdict: str
    evidence: str
    failed: str = ""


@checked
def findings(
    fit: Fit,
    *,
    claims: Sequence[str] | None = None,
    refit: bool = True,
    executor: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Judge each claim that a fit could support, after facing it with its rivals.

    Parameters
    ----------
    fit : Fit
    claims : list of str, optional
        Some of ``distortion``, ``u_shaped_encoding``, ``non_uniform_prior``,
        ``prior_matches_encoding`` and the formulas' effects. By default all.
    refit : bool
        False is instant: it reports the estimates, faces no rival, and so supports nothing.
    executor, progress : optional
        As in `fit`.

    Returns
    -------
    pandas.DataFrame
        A row a claim. ``verdict`` is "supported", "contradicted" or "undecided", and ``evidence``
        is a sentence. ``failed`` names the first condition that was not met: "design", "checks",
        "estimate", "prediction", "robustness", or "not run". ``claim`` is the claim in words.
    """
    if not isinstance(fit, Fit):
        raise BayesweightError("findings takes one Fit.")
    result = estimate_of(fit)
    known_claims = claims_of(result.study)
    wanted = (
        list(known_claims)
        if claims is None
        else [claims]
        if isinstance(claims, str)
        else list(claims)
    )
    for name in wanted:
        require_choice("claim", name, known_claims)

    with running(executor, progress) as runner:
        settings = cache(lambda hold_out: Settings(result.study, Contest(result, runner, hold_out)))
        rows = {
            name: _judge(known_claims[name], result, settings if refit else None)
            for name in tracked(wanted, "Claims", runner.progress)
        }

    table = pd.DataFrame(list(rows.values()), pd.Index(wanted, name="finding"), Finding._fields)
    table.attrs |= {"simulated": fit.trials.simulated, "faced_rivals": bool(refit)}
    return table.assign(claim=[known_claims[name].statement for name in wanted])


def testable_claims(fit: Fit) -> int:
    result = estimate_of(fit)
    return sum(claim.obstacle(result) is None for claim in claims_of(result.study).values())


def _sentence(*parts: str) -> str:
    text = "".join(parts)
    return f"{text[0].upper()}{text[1:]}."


def failed_checks(result: Estimate) -> tuple[str, str] | None:
    if not result.study.recipe.is_posterior:
        return "the paper's recipe has no posterior to check", "the default recipe"
    remedy = "more draws=" if result.plan.samples else "the default, method='auto'"
    if result.posterior.group:
        (status,) = verdicts(result, result.view("group", most=1))["status"]
        if status != "ok":
            return f"the group's fit is {status}", remedy
    passed = np.array(verdicts(result, result.view("subject", most=1))["status"]) == "ok"
    if passed.mean() < LEAST_OK:
        return f"only {passed.sum()} of {len(passed)} subjects' fits passed their checks", remedy
    return None


def _judge(
    claim: Claim, result: Estimate, settings: Callable[[str | None], Settings] | None
) -> Finding:
    obstacle = claim.obstacle(result)
    if obstacle:
        return Finding(
            "undecided",
            _sentence(f"this cannot be tested: {obstacle[0]}; it needs {obstacle[1]}"),
            "design",
        )

    size = claim.size(result)
    flaw = failed_checks(result)
    if flaw:
        return Finding(
            "undecided", _sentence(size.words, f", but {flaw[0]}; it needs {flaw[1]}"), "checks"
        )
    if not size.sure:
        return Finding(
            "undecided",
            _sentence(size.words, f", which could go either way; it needs {claim.needs}"),
            "estimate",
        )
    if settings is None:
        return Finding(
            "undecided",
            _sentence(size.words, ", but the claim has not yet been tested against rival models"),
            "not run",
        )
    return face_rivals(claim, size, settings(claim.hold_out))


def face_rivals(claim: Claim, size: Size, settings: Settings) -> Finding:
    opposite = claim.has_opposite and size.sign < 0
    margins = []
    champion = (
        settings.entrant(settings.best) if opposite else claim.champion(settings, settings.best)
    )
    for rival in claim.rivals(settings):
        margin = settings.contest.margin(champion, rival)
        margins.append((margin, rival))
        if margin.lost and _denies(rival.study.model.name):
            words = f", and {rival.name} predicts better than {champion.name}, by {margin}"
            return Finding("contradicted", _sentence(size.words, words), "prediction")
        if not margin.won:
            side = "behind" if margin.nats < 0 else "ahead of"
            words = (
                f", but {champion.name} is {side} its rival {rival.name} by {margin}, which is no "
                "clear win"
            )
            return Finding(
                "undecided", _sentence(size.words, words, f"; it needs {claim.needs}"), "prediction"
            )

    for mimic in claim.mimics(settings):
        margin = settings.contest.margin(champion, mimic)
        if margin.lost:
            words = (
                f", but {mimic.name}, which explains nothing, is ahead of {champion.name} by "
                f"{margin}"
            )
            return Finding(
                "undecided", _sentence(size.words, words, f"; it needs {claim.needs}"), "prediction"
            )

    for setting in settings.plausible:
        if not claim.keeps_sign(settings, setting, size):
            words = (
                f", but not so with {setting.name or 'a part of the trials'}, which fits about as "
                "well"
            )
            return Finding(
                "undecided", _sentence(size.words, words, f"; it needs {claim.needs}"), "robustness"
            )

    margin, rival = min(margins, key=lambda pair: pair[0].nats / pair[0].trials)
    words = f", and {champion.name} beats its best rival, {rival.name}, by {margin}"
    return Finding(
        "contradicted" if opposite else "supported",
        _sentence(size.words, words),
        ("estimate" if opposite else ""),
    )


def _denies(name: str) -> bool:
    """A curve that only describes can leave a claim unproven, but says nothing against it."""
    return name != "FreeW"


# Roughly how long `findings` will take, from the times of its parts on one core, if people do not
# drift.

# By whether the model is an observer: how many other models it faces, and how often any is
# refitted.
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
