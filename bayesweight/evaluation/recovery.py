"""`recover`: whether a design can tell what it is meant to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesweight import seeds
from bayesweight.arguments import checked
from bayesweight.data.table import Trials
from bayesweight.errors import require_choice, warn
from bayesweight.evaluation.comparison import CRITERIA, compare
from bayesweight.evaluation.simulation import simulate
from bayesweight.execution.workers import Runner, running
from bayesweight.models.layout import keys_of
from bayesweight.models.model import Model, named_models
from bayesweight.models.study import bind
from bayesweight.results.fits import Fit
from bayesweight.results.fitting import make_plan, run_fit
from bayesweight.tasks.designs import DesignSource


@dataclass(frozen=True, eq=False, repr=False)
class Recovery:
    """The outcome of `recover`, all of it from simulated data.

    Attributes
    ----------
    parameters : pandas.DataFrame
        By model and parameter: the ``correlation`` of truth and estimate over subjects, ``bias``,
        ``rmse``, and the ``coverage`` of 90% intervals.
    curves : pandas.DataFrame
        By model and curve: the mean absolute ``error``, the ``relative_error``, and the
        ``coverage`` of 90% bands. For the prior, also its ``overlap`` with the truth.
    confusion : pandas.DataFrame
        The share of each true model's subjects (rows) that each model wins (columns).
    estimates : pandas.DataFrame
        Every subject's ``truth``, ``estimate``, ``lower`` and ``upper``, by model and parameter.
    """

    parameters: pd.DataFrame
    curves: pd.DataFrame
    confusion: pd.DataFrame
    estimates: pd.DataFrame

    def __repr__(self) -> str:
        tables = {"Parameters": self.parameters, "Curves": self.curves, "Models": self.confusion}
        return "\n\n".join(
            f"{title} (simulated)\n{table.round(3).to_string()}" for title, table in tables.items()
        )


@checked
def recover(
    design: DesignSource | None,
    models: Mapping[str, Model | str] | Sequence[Model | str] | Model | str,
    *,
    task: str | None = None,
    subjects: int | None = None,
    trials: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    spread: float = 0.5,
    resolution: float | None = None,
    method: str = "auto",
    pooling: str = "none",
    criterion: str | None = None,
    seed: int = 0,
    executor: Any = None,
    progress: bool = True,
) -> Recovery:
    """Simulate a design under each model, fit every model to each, and see what comes back.

    Parameters
    ----------
    design : Trials, DataFrame or None
        The stimuli that you plan to use, as in `simulate`.
    models : dict, list, Model or str
    task, subjects, trials, parameters, spread, resolution : optional
        As in `simulate`. Each of `parameters` applies to the models in which it is free.
    method, pooling, seed, executor, progress : optional
        As in `fit`.
    criterion : {"aicc", "waic", "loo"}, optional
        What picks each subject's winner: AICc for separate fits by "auto" or MAP, and otherwise
        WAIC.

    Returns
    -------
    Recovery
    """
    named = named_models(models)
    plan = make_plan(method, pooling, seed)
    criterion = criterion or ("aicc" if method in ("auto", "map") and pooling == "none" else "waic")
    require_choice("criterion", criterion, CRITERIA)
    common: dict[str, Any] = {
        "task": task,
        "subjects": subjects,
        "trials": trials,
        "resolution": resolution,
    }
    stimuli = simulate(next(iter(named.values())), design, seed=seed, **common)
    known = {name: keys_of(bind(model, stimuli).spec.free) for name, model in named.items()}
    for key in parameters or {}:
        require_choice(
            "parameter", key, list(dict.fromkeys(key for keys in known.values() for key in keys))
        )

    def run(name: str, runner: Runner) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
        truths = {key: value for key, value in (parameters or {}).items() if key in known[name]}
        own_seed = int(seeds.stream(seed, "recover", name).integers(2**31))
        data = simulate(named[name], stimuli, parameters=truths, spread=spread, seed=own_seed)
        results = runner.each(
            lambda model: run_fit(bind(model, data), plan, runner), list(named.values())
        )
        unconverged = sum(int(np.sum(~result.posterior.converged)) for result in results)
        if unconverged:
            warn(
                f"{unconverged} fits to the subjects simulated from {name} failed or did not "
                "converge."
            )

        fits = {label: Fit(result, (), {}) for label, result in zip(named, results)}
        scores = compare(fits, by_subject=criterion, executor=runner)
        if scores.isna().any(axis=None):
            warn(
                f"{criterion} is undefined for some subjects simulated from {name}; those models "
                "cannot win there."
            )

        winners = scores.dropna(how="all").idxmin(axis=1)
        shares = winners.value_counts().reindex(named, fill_value=0) / len(scores)
        return _estimates(fits[name], data), _curve_errors(fits[name], data), shares

    with running(executor, progress) as runner:
        estimates, curves, shares = zip(
            *runner.each(lambda name: run(name, runner), list(named), "Simulated studies")
        )

    by_subject = pd.concat(estimates, keys=named, names=["model"])
    return Recovery(
        by_subject.groupby(["model", "parameter"], sort=False).apply(_agreement),
        pd.concat(curves, keys=named, names=["model"]),
        pd.DataFrame(list(shares), list(named)).rename_axis(index="true", columns="winner"),
        by_subject,
    )


def _estimates(fit: Fit, data: Trials) -> pd.DataFrame:
    truth = data.truth.summary()
    summary = fit.summary()
    columns = {"estimate": "", "lower": "_lower", "upper": "_upper"}
    tables = {}
    for name in truth:
        if name in summary:
            tables[name] = pd.DataFrame(
                {"truth": truth[name]}
                | {column: summary[name + end] for column, end in columns.items()}
            )
    return pd.concat(tables, names=["parameter"]).dropna()


def _agreement(table: pd.DataFrame) -> pd.Series:
    errors = table["estimate"] - table["truth"]
    varies = len(table) > 2 and min(table["truth"].std(), table["estimate"].std()) > 1e-9
    return pd.Series(
        {
            "correlation": table["truth"].corr(table["estimate"]) if varies else np.nan,
            "bias": errors.mean(),
            "rmse": np.sqrt((errors**2).mean()),
            "coverage": table["truth"].between(table["lower"] - 1e-9, table["upper"] + 1e-9).mean(),
        }
    )


def _curve_errors(fit: Fit, data: Trials) -> pd.DataFrame:
    truth = data.truth.curves(decompose=False)
    fitted = fit.curves(interval=0.9, decompose=False)
    rows = {}
    for name in ("weight", "resources", "prior"):
        if name not in truth:
            continue
        true = truth[name]
        estimate = fitted[name]
        inside = (fitted[f"{name}_lower"] - 1e-9 <= true) & (true <= fitted[f"{name}_upper"] + 1e-9)
        error = float(abs(estimate - true).mean())
        rows[name] = {
            "error": error,
            "relative_error": error / float(true.mean()),
            "coverage": float(inside.where(estimate.notnull()).mean()),
        }
        if name == "prior":
            rows[name]["overlap"] = float(
                np.minimum(estimate / estimate.sum("p"), true / true.sum("p"))
                .sum("p", skipna=False)
                .mean()
            )
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("curve")
