"""`compare`: information criteria, and whether the best model's lead is clear."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesweight.arguments import checked
from bayesweight.data.table import table_of
from bayesweight.errors import BayesweightError, first_few, require_choice, warn
from bayesweight.evaluation.aicc import Aicc, aicc
from bayesweight.evaluation.loo import can_refit, pareto_limit, pointwise
from bayesweight.evaluation.resampling import summed_delta
from bayesweight.execution.workers import Runner, running
from bayesweight.results.evidence import MOST_ERROR, evidence
from bayesweight.results.fits import Fit, estimate_of
from bayesweight.tasks.catalogue import TASKS

# Whether the best model's lead is clear, and whether the criteria agree about it.

CRITERION_NAMES = {
    "aicc": "AICc",
    "waic": "WAIC",
    "elpd_loo": "LOO",
    "nll": "held-out NLL",
    "evidence": "log evidence",
}

# What each one's standard error is over. One over trials holds only for the people who took part.
_ERRORS_OVER = {"aicc": "people", "nll": "people", "evidence": "people"}


def number(value: float) -> str:
    return "n/a" if np.isnan(value) else f"{value:,.{int(abs(value) < 100)}f}"


def with_error(value: float, error: float) -> str:
    return number(value) + (f" ± {number(error)}" if error > 0 else "")


class Lead(NamedTuple):
    """Of one criterion's best model over its second best.

    It is clear at two standard errors, or by its interval.
    """

    criterion: str
    best: str
    second: str
    margin: str
    clear: bool

    @classmethod
    def of(cls, table: pd.DataFrame, criterion: str) -> "Lead | None":
        behind = table[f"delta_{criterion}"].dropna().sort_values(kind="stable")
        if len(behind) < 2:
            return None
        (best, second) = behind.index[:2]
        gap = behind.iloc[1]
        error = table.loc[second].get(f"delta_{criterion}_se", np.nan)
        clear = table.loc[second, "lower"] > 0 if "lower" in table else gap > 2 * error
        margin = with_error(gap, error)
        if error > 0:
            over = _ERRORS_OVER.get(criterion, "these people's trials")
            margin += f" (standard error over {over})"
        return cls(CRITERION_NAMES[criterion], best, second, margin, bool(clear))


def disagreement(lead: Lead, tables: Iterable[pd.DataFrame]) -> str:
    """What the other criteria say against a lead: that another model is best, or that the lead is
    clear where it was not, or the reverse.
    """
    others = []
    for table in tables:
        for name in CRITERION_NAMES:
            if f"delta_{name}" in table and table[f"delta_{name}"].notna().all():
                others.append(Lead.of(table, name))
    against = []
    opening = "The margin depends on the criterion"
    for other in filter(None, others):
        opinion = f"by {other.criterion}, {other.best} leads {other.second} by {other.margin}"
        if other.best != lead.best:
            against.append(opinion)
            opening = "The criteria disagree"
        elif lead.clear and not other.clear:
            against.append(f"{opinion}, which is within its error")
        elif other.clear and not lead.clear:
            against.append(f"{opinion}, which is a clear margin")
    return f"{opening}: {'; '.join(against)}." if against else ""


# `compare`.

CRITERIA = ("aicc", "waic", "loo")  # Unless others are asked for.
ALL_CRITERIA = (*CRITERIA, "evidence")
_MOST_WAIC_PENALTY = 0.4  # For one observation (Vehtari, Gelman & Gabry, 2017).


@checked
def compare(
    fits: Mapping[str, Fit] | Sequence[Fit],
    *,
    criteria: Sequence[str] = CRITERIA,
    count: str = "effective",
    density: bool = False,
    by_subject: str | None = None,
    refit: bool = True,
    executor: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Rank fits of the same trials.

    Parameters
    ----------
    fits : dict or list of Fit
        The keys label the rows.
    criteria : list of {"aicc", "waic", "loo", "evidence"}
        What to compute; by default the first three. AICc is instant. The evidence is the log
        marginal likelihood, summed over people who were fitted separately.
    count : {"effective", "paper"}
        AICc's number of parameters: effective degrees of freedom, or 200 for every free curve.
    density : bool
        Base AICc on the paper's density rather than on probabilities. All fits must then use
        ``recipe="paper"`` with the same likelihood.
    by_subject : {"aicc", "waic", "loo", "evidence"}, optional
        Return that criterion by subject and model instead, for `bootstrap`. It is on the deviance
        scale, so LOO and the log evidence are multiplied by -2.
    refit : bool
        For fits by "auto": leave out by further chains the observations whose Pareto k is too high
        for LOO.
    executor, progress : optional
        As in `fit`.

    Returns
    -------
    pandas.DataFrame
        Indexed by model, best first: by AICc if every fit is by "auto" or MAP and has one, and
        otherwise by LOO; but by the evidence if it is asked for. ``attrs["ranked_by"]`` says which.
        ``delta_`` columns are how much worse a model is than that criterion's best, and ``_se``
        columns are standard errors. ``evidence_error`` is a Monte Carlo error. ``approximate``
        marks a LOO from Laplace or SVI draws that could not be corrected, and ``refitted`` counts
        the observations that were left out by refitting. ``note`` explains every NaN and caveat.

    Examples
    --------
    >>> trials = bw.simulate("LILO", subjects=2, trials=200, parameters={"gamma": 0.6})
    >>> fits = [bw.fit(trials, name, method="map") for name in ("Linear", "LILO")]
    >>> bw.compare(fits, criteria=["aicc"]).index.tolist()
    ['LILO', 'Linear']
    """
    named = labelled_fits(fits)
    wanted = _wanted_criteria(by_subject or criteria)
    require_choice("count", count, ("effective", "paper"))
    if density:
        _require_one_density(named)

    observations = _shared_observations(named)
    subjects = _subjects_fitted_by_all(named)
    trials = next(iter(named.values())).trials
    left_out = len(trials.subjects) - len(subjects)
    notes = {name: _standing_notes(fit, left_out) for name, fit in named.items()}

    scored: dict[str, _Scored] = {}
    if "aicc" in wanted:
        scored["aicc"] = _by_aicc(named, subjects, count, density, notes)
    if "waic" in wanted or "loo" in wanted:
        with running(executor, progress) as runner:
            scores = _pointwise_scores(named, subjects, "loo" in wanted, refit, runner)
        if "waic" in wanted:
            scored["waic"] = _by_waic(scores, observations, notes)
        if "loo" in wanted:
            scored["loo"] = _by_loo(named, scores, observations, notes)
    if "evidence" in wanted:
        with running(executor, progress) as runner:
            scored["evidence"] = _by_evidence(named, subjects, runner, notes)

    if by_subject:
        table = scored[by_subject].by_subject.reindex(subjects)
        return table.rename_axis(index="subject", columns="model")

    table = pd.concat([criterion.columns for criterion in scored.values()], axis=1)
    table["note"] = [" ".join(filter(None, notes[name])) for name in named]
    table.attrs["simulated"] = trials.simulated
    at_modes = all(fit.method in ("auto", "map") for fit in named.values())
    return _ranked(table.rename_axis("model"), at_modes)


class _Scored(NamedTuple):
    """What one criterion says of the models."""

    columns: pd.DataFrame  # Its part of the table, with a row a model.
    by_subject: pd.DataFrame  # On the deviance scale, with a column a model.


def _wanted_criteria(given: str | Sequence[str]) -> list[str]:
    wanted = [given] if isinstance(given, str) else list(given)
    for criterion in wanted or [""]:
        require_choice("criterion", criterion, ALL_CRITERIA)
    return wanted


def _require_one_density(named: dict[str, Fit]) -> None:
    likelihoods = {fit.model.method.likelihood for fit in named.values()}
    if len(likelihoods) > 1 or "interval" in likelihoods:
        raise BayesweightError(
            "density=True needs fits with recipe='paper' and one and the same likelihood."
        )


def _subjects_fitted_by_all(named: dict[str, Fit]) -> list[str]:
    failed: set[str] = set()
    for fit in named.values():
        failed.update(estimate_of(fit).posterior.failures)
    everyone = next(iter(named.values())).trials.subjects
    subjects = [label for label in everyone if label not in failed]
    if not failed:
        return subjects

    who = first_few(sorted(failed))
    if not subjects or any(fit.pooling == "complete" for fit in named.values()):
        raise BayesweightError(f"Some fits failed for {who}. Refit without these subjects.")
    warn(f"Left out of the comparison, as some model failed on them: {who}.")
    return subjects


def _by_aicc(
    named: dict[str, Fit],
    subjects: list[str],
    count: str,
    density: bool,
    notes: dict[str, list[str]],
) -> _Scored:
    by_model = {}
    for name, fit in named.items():
        by_model[name] = aicc(estimate_of(fit), subjects, count, density)
        notes[name].append(by_model[name].note)
        if len(subjects) == 1:
            notes[name].append("One subject gives AICc's differences no standard error.")
    values = {name: score.values.reindex(subjects) for name, score in by_model.items()}
    by_subject = pd.DataFrame(values)
    return _Scored(_aicc_columns(by_model, by_subject), by_subject)


def _by_evidence(
    named: dict[str, Fit], subjects: list[str], runner: Runner, notes: dict[str, list[str]]
) -> _Scored:
    tables = {name: evidence(estimate_of(fit), runner).loc[subjects] for name, fit in named.items()}
    values = pd.DataFrame({name: table["log_value"] for name, table in tables.items()})
    errors = pd.DataFrame({name: table["error"] for name, table in tables.items()})
    for name, fit in named.items():
        unsure = list(errors.index[~(errors[name] <= MOST_ERROR)])
        if unsure:
            remedy = (
                "Raise draws=" if estimate_of(fit).plan.samples else "Fit by the default method"
            )
            note = (
                f"The Monte Carlo error of the evidence is over {MOST_ERROR:g} nat, and too large "
                f"to use, for {len(unsure)} of {len(subjects)} people ({first_few(unsure)}). "
                f"{remedy}."
            )
            notes[name].append(note)
            warn(f"{name}: {note}")
    columns = _predictive_columns("evidence", values, 1)
    return _Scored(columns.assign(evidence_error=np.sqrt((errors**2).sum())), -2 * values)


def _pointwise_scores(
    named: dict[str, Fit], subjects: list[str], loo: bool, refit: bool, runner: Runner
) -> dict[str, pd.DataFrame]:
    def score(fit: Fit) -> pd.DataFrame:
        table = pointwise(estimate_of(fit), loo, refit, runner)
        return table[table["subject"].isin(subjects)]

    return dict(zip(named, runner.each(score, list(named.values()))))


def _summed(
    elpds: dict[str, pd.Series],
    scores: dict[str, pd.DataFrame],
    observations: dict[str, np.ndarray],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each model's elpd by the observations that all share, and its deviance by subject."""
    by_observation = {}
    by_subject = {}
    for name, elpd in elpds.items():
        by_observation[name] = elpd.groupby(observations[name][elpd.index]).sum()
        by_subject[name] = -2 * elpd.groupby(scores[name]["subject"]).sum()
    return pd.DataFrame(by_observation), pd.DataFrame(by_subject)


def _by_waic(
    scores: dict[str, pd.DataFrame],
    observations: dict[str, np.ndarray],
    notes: dict[str, list[str]],
) -> _Scored:
    elpds = {name: table["lppd"] - table["p_waic"] for name, table in scores.items()}
    by_observation, by_subject = _summed(elpds, scores, observations)
    return _Scored(_waic_columns(scores, by_observation, notes), by_subject)


def _by_loo(
    named: dict[str, Fit],
    scores: dict[str, pd.DataFrame],
    observations: dict[str, np.ndarray],
    notes: dict[str, list[str]],
) -> _Scored:
    elpds = {name: table["elpd_loo"] for name, table in scores.items()}
    by_observation, by_subject = _summed(elpds, scores, observations)
    return _Scored(_loo_columns(named, scores, by_observation, notes), by_subject)


def labelled_fits(fits: Mapping[str, Fit] | Sequence[Fit]) -> dict[str, Fit]:
    listed = list(fits.values()) if isinstance(fits, Mapping) else fits
    if (
        not isinstance(listed, Sequence)
        or not listed
        or not all(isinstance(fit, Fit) for fit in listed)
    ):
        raise BayesweightError("Give a dict or list of fits, as in {'free': free, 'blo': blo}.")
    named = dict(
        zip(map(str, fits if isinstance(fits, Mapping) else (fit.model for fit in listed)), listed)
    )
    if len(named) < len(listed):
        raise BayesweightError(
            "Two fits have the same name. Label them: {'one': ..., 'other': ...}."
        )
    return named


def _shared_observations(named: dict[str, Fit]) -> dict[str, np.ndarray]:
    """Refuse fits of different trials.

    Number each fit's rows by observation, alike in any row order.
    """
    observations = {}
    first = None
    for name, fit in named.items():
        trials = fit.trials
        task = estimate_of(fit).study.task
        columns = ["subject", *task.required_columns, *task.width_columns]
        ordered = (
            table_of(trials)
            .frame.reindex(columns=columns)
            .fillna(0)
            .sort_values(columns, kind="stable")
        )
        content = (name, table_of(trials).resolution, ordered.to_numpy())
        first = first or content
        if not np.array_equal(first[2], content[2]) or first[1] != content[1]:
            what = "trials" if first[1] == content[1] else "trials or resolutions"
            raise BayesweightError(
                f"{first[0]!r} and {name!r} are fits of different {what}, and cannot be compared."
            )
        numbers = np.arange(len(ordered))
        if estimate_of(fit).study.spec.likelihood.observation != "trial":
            problems = TASKS[trials.task].problem_numbers(table_of(trials).frame.loc[ordered.index])
            numbers = pd.factorize(ordered["subject"])[0] * (problems.max() + 1) + problems
        observations[name] = numbers[np.argsort(ordered.index)]
    return observations


def _standing_notes(fit: Fit, failed: int) -> list[str]:
    posterior = estimate_of(fit).posterior
    unconverged = int((~posterior.converged).sum()) - len(posterior.failures)
    return [
        f"{failed} subjects are left out." if failed else "",
        "The fit has not converged everywhere."
        if unconverged or not posterior.group_converged
        else "",
    ]


def _error_of_sum(values: pd.DataFrame) -> pd.Series:
    return np.sqrt(len(values)) * values.std(skipna=False)


def _aicc_columns(by_model: dict[str, Aicc], per_subject: pd.DataFrame) -> pd.DataFrame:
    totals = pd.Series({name: item.values.sum(skipna=False) for name, item in by_model.items()})
    differences = per_subject.sub(per_subject[totals.fillna(np.inf).idxmin()], axis=0)
    return pd.DataFrame(
        {
            "aicc": totals,
            "delta_aicc": totals - totals.min(),
            "delta_aicc_se": _error_of_sum(differences),
            "summed_delta_aicc": summed_delta(per_subject.dropna(axis=1)).reindex(totals.index),
            "k": pd.Series({name: item.counts.mean() for name, item in by_model.items()}),
        }
    )


def _predictive_columns(name: str, by_observation: pd.DataFrame, factor: float) -> pd.DataFrame:
    behind = by_observation.rsub(by_observation[by_observation.sum().idxmax()], axis=0) * abs(
        factor
    )
    return pd.DataFrame(
        {
            name: factor * by_observation.sum(),
            f"{name}_se": abs(factor) * _error_of_sum(by_observation),
            f"delta_{name}": behind.sum(),
            f"delta_{name}_se": _error_of_sum(behind),
        }
    )


def _waic_columns(
    scores: dict[str, pd.DataFrame], by_observation: pd.DataFrame, notes: dict[str, list[str]]
) -> pd.DataFrame:
    for name, table in scores.items():
        large = int((table["p_waic"] > _MOST_WAIC_PENALTY).sum())
        if large:
            notes[name].append(
                f"WAIC is unreliable: its penalty exceeds {_MOST_WAIC_PENALTY} in {large:,} of "
                f"{len(table):,} observations. Prefer LOO."
            )
    return _predictive_columns("waic", by_observation, -2).assign(
        p_waic=[s["p_waic"].sum() for s in scores.values()]
    )


def _loo_columns(
    named: dict[str, Fit],
    scores: dict[str, pd.DataFrame],
    by_observation: pd.DataFrame,
    notes: dict[str, list[str]],
) -> pd.DataFrame:
    extra = {}
    for name, table in scores.items():
        limit = pareto_limit(len(estimate_of(named[name]).draws()))
        high = int((table["pareto_k"] > limit).sum())
        uncorrected = (
            0
            if estimate_of(named[name]).plan.samples
            else table["subject"][~table["corrected"]].nunique()
        )
        extra[name] = {
            "p_loo": (table["lppd_loo"] - table["elpd_loo"]).sum(),
            "pareto_k_max": table["pareto_k"].max(),
            "pareto_k_high": high,
            "refitted": int(np.sum(table.get("refitted", 0))),
            "approximate": uncorrected > 0,
        }
        if uncorrected:
            notes[name].append(
                f"WAIC and LOO are approximate: uncorrected draws for {uncorrected} subjects."
            )
        if high and "refitted" not in table and can_refit(estimate_of(named[name])):
            notes[name].append(
                f"LOO is unchecked where Pareto k > {limit:.2f}, in {high:,} of {len(table):,} "
                "observations; refit=True (--criterion loo) refits those."
            )
        if high and estimate_of(named[name]).posterior.crossed:
            notes[name].append(
                f"LOO is unchecked where Pareto k > {limit:.2f}, in {high:,} of {len(table):,} "
                "observations. They are not refitted, as the problem effects were fitted with "
                "them. cross_validate refits those too."
            )
        if high > 0.01 * len(table):
            notes[name].append(
                f"Pareto k > {limit:.2f} for {high / len(table):.0%} of observations: prefer "
                "cross_validate."
            )

    return _predictive_columns("elpd_loo", by_observation, 1).join(
        pd.DataFrame.from_dict(extra, orient="index")
    )


def _ranked(table: pd.DataFrame, at_modes: bool) -> pd.DataFrame:
    available = [name for name in ("elpd_loo", "waic", "aicc") if name in table]
    complete_aicc = "aicc" in table and table["aicc"].notna().all()
    if "evidence" in table:
        criterion = "evidence"
    else:
        criterion = "aicc" if at_modes and complete_aicc else available[0]
    ranked = table.sort_values(f"delta_{criterion}", kind="stable")
    ranked.attrs["ranked_by"] = criterion
    lead = Lead.of(ranked, criterion)
    against = disagreement(lead, [ranked]) if lead else None
    if lead and against:
        ranked.loc[lead.best, "note"] = f"{against} {ranked.loc[lead.best, 'note']}".strip()
    return ranked
