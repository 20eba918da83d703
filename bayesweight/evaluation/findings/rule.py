"""`findings`, and the rule by which a claim gets its verdict."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesweight.arguments import checked
from bayesweight.errors import BayesweightError, require_choice
from bayesweight.evaluation.findings.claims import Claim, Size, claims_of
from bayesweight.evaluation.findings.contest import Contest, Settings, altered, on_quick_grid
from bayesweight.execution.workers import Runner, running
from bayesweight.progress import tracked
from bayesweight.results.estimate import Estimate
from bayesweight.results.fits import Fit, estimate_of
from bayesweight.results.fitting import finished, run_fit
from bayesweight.results.summary import verdicts

LEAST_OK = 0.8  # The share of subjects whose fits must have passed their checks.
_AHEAD = 4  # Rivals that are fitted at once. Some are wasted if an earlier one settles the claim.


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
        ``attrs["contests"]`` lists every pair of models that met, with the margin between them.
    """
    if not isinstance(fit, Fit):
        raise BayesweightError("findings takes one Fit.")
    known = claims_of(estimate_of(fit).study)
    if claims is None:
        claims = list(known)
    wanted = [claims] if isinstance(claims, str) else list(claims)
    for name in wanted:
        require_choice("claim", name, known)
    with running(executor, progress) as runner:
        return _table(fit, wanted, _Contests(estimate_of(fit), runner) if refit else None)


class _Contests:
    """Claims that hold out the same trials share their refits."""

    def __init__(self, result: Estimate, runner: Runner) -> None:
        self._result = result
        self.runner = runner
        self.by_hold_out: dict[str | None, Settings] = {}

    def settings_for(self, claim: Claim) -> Settings:
        if claim.hold_out not in self.by_hold_out:
            contest = Contest(self._result, self.runner, claim.hold_out)
            settings = Settings(on_quick_grid(self._result), contest, self.runner.progress)
            self.by_hold_out[claim.hold_out] = settings
        return self.by_hold_out[claim.hold_out]

    def records(self) -> list[dict[str, Any]]:
        records = []
        for settings in self.by_hold_out.values():
            for (model, rival), margin in settings.contest.margins.items():
                if model != rival:
                    records.append({"model": model, "rival": rival, **margin._asdict()})
        return records


def _table(fit: Fit, wanted: list[str], contests: _Contests | None) -> pd.DataFrame:
    result = estimate_of(fit)
    known = claims_of(result.study)
    shown = tracked(wanted, "Claims", bool(contests and contests.runner.progress))
    rows = [_judge(known[name], result, contests) for name in shown]
    table = pd.DataFrame(rows, pd.Index(wanted, name="finding"), Finding._fields)
    table.attrs["simulated"] = fit.trials.simulated
    table.attrs["faced_rivals"] = contests is not None
    table.attrs["contests"] = contests.records() if contests else []
    return table.assign(claim=[known[name].statement for name in wanted])


class Refit(NamedTuple):
    setting: str  # Such as "drift".
    fit: Fit


def findings_on_best_setting(fit: Fit, runner: Runner) -> tuple[pd.DataFrame, Refit | None]:
    """If some setting clearly predicts better, the model is refitted under it and judged anew.

    A report can then show the very model on which its verdicts rest.
    """
    result = estimate_of(fit)
    wanted = list(claims_of(result.study))
    contests = _Contests(result, runner)
    table = _table(fit, wanted, contests)
    settings = next(iter(contests.by_hold_out.values()), None)
    if settings is None or not settings.best.options or result.plan.joint:
        return table, None
    refit = finished(run_fit(altered(result.study, settings.best).study, result.plan, runner))
    return _table(refit, wanted, contests), Refit(settings.best.name, refit)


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


def _judge(claim: Claim, result: Estimate, contests: _Contests | None) -> Finding:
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
    if contests is None:
        return Finding(
            "undecided",
            _sentence(size.words, ", but the claim has not yet been tested against rival models"),
            "not run",
        )
    return face_rivals(claim, size, contests.settings_for(claim))


def face_rivals(claim: Claim, size: Size, settings: Settings) -> Finding:
    opposite = claim.has_opposite and size.sign < 0
    margins = []
    champion = (
        settings.entrant(settings.best) if opposite else claim.champion(settings, settings.best)
    )
    rivals = claim.rivals(settings)
    for index, rival in enumerate(tracked(rivals, "Facing rivals", settings.progress)):
        if index % _AHEAD == 0:
            settings.contest.prepare([champion, *rivals[index : index + _AHEAD]])
        margin = settings.contest.margin(champion, rival)
        margins.append((margin, rival))
        if margin.lost and _denies(rival.study.model.name):
            words = f". {rival.name} predicts better than {champion.name}, by {margin}"
            return Finding("contradicted", _sentence(size.words, words), "prediction")
        if not margin.won:
            side = "behind" if margin.nats < 0 else "ahead of"
            words = (
                f". But {champion.name} is {side} its rival {rival.name} by {margin}, which is no "
                "clear win"
            )
            return Finding(
                "undecided", _sentence(size.words, words, f"; it needs {claim.needs}"), "prediction"
            )

    for mimic in claim.mimics(settings):
        margin = settings.contest.margin(champion, mimic)
        if margin.lost:
            words = (
                f". But {mimic.name}, which explains nothing, is ahead of {champion.name} by "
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
    words = f". {champion.name} beats its best rival, {rival.name}, by {margin}"
    return Finding(
        "contradicted" if opposite else "supported",
        _sentence(size.words, words),
        ("estimate" if opposite else ""),
    )


def _denies(name: str) -> bool:
    """A curve that only describes can leave a claim unproven, but says nothing against it."""
    return name != "FreeW"
