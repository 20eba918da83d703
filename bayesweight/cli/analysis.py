"""The run behind `fit` and `demo`: fit, compare, print and write."""

import hashlib
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd
from pandas.util import hash_pandas_object
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bayesweight.cli.check import describe
from bayesweight.cli.lineups import Entry
from bayesweight.data.table import Trials
from bayesweight.errors import BayesweightError, require_choice, require_count, warn
from bayesweight.evaluation.comparison import ALL_CRITERIA, CRITERIA, CRITERION_NAMES, compare
from bayesweight.evaluation.cross_validation import cross_validate, fold_numbers
from bayesweight.evaluation.findings.rule import findings_on_best_setting
from bayesweight.execution.checkpoints import Checkpoints
from bayesweight.execution.workers import Runner, running
from bayesweight.files import as_path, file_name
from bayesweight.models.joint import join
from bayesweight.models.model import visit_column
from bayesweight.models.study import bind, bind_jointly
from bayesweight.report import folder, tables
from bayesweight.report.analysis import Analysis, featured_model
from bayesweight.results.fits import Fit
from bayesweight.results.fitting import fit, make_plan, require_fittable
from bayesweight.results.joint import fit_jointly, require_joinable
from bayesweight.results.stored.records import model_record

Studies: TypeAlias = Mapping[str, Trials]
Tables: TypeAlias = dict[str, pd.DataFrame]
_FEW_PEOPLE = 16


@contextmanager
def connected(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    if scheduler is None:
        yield workers
        return
    if workers is not None:
        raise BayesweightError("Give --workers or --scheduler, not both.")
    try:
        from distributed import Client
    except ImportError:
        raise BayesweightError(
            "--scheduler needs dask: install bayesweight with its [cluster] extra."
        ) from None
    with Client(scheduler, timeout=10) as client:
        yield client


def _print_comparison(comparison: pd.DataFrame) -> None:
    readable = tables.readable_comparison(comparison)
    print(
        f"\nBest first, by {CRITERION_NAMES[comparison.attrs['ranked_by']]}. Δ is the distance "
        "behind the best."
    )
    table = Table("Model", box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in readable:
        table.add_column(heading, justify="right")
    for name, row in readable.iterrows():
        table.add_row(Text(name), *row)
    Console(width=None if sys.stdout.isatty() else 200).print(table)
    for note in tables.comparison_notes(comparison):
        print(note)


class Extras(NamedTuple):
    """What is asked for beyond the fits."""

    criteria: Sequence[str] | None = None
    folds: int | None = None
    hold_out: str | None = None
    findings: bool = True


def _is_joint(entry: Entry, studies: Studies) -> bool:
    return bool(entry.shared or (entry.model.structure.correlated and len(studies) > 1))


def _refuse_mistakes(
    studies: Studies, models: Mapping[str, Entry], options: Mapping[str, Any], extras: Extras
) -> None:
    """Every mistake that can be known now is refused now, not after the first model's fit."""
    plan = make_plan(**options)
    joint = any(_is_joint(entry, studies) for entry in models.values())
    if joint != (len(studies) > 1):
        raise BayesweightError(
            "A joint fit needs another study (--joint) and what they have in common (--shared)."
        )

    for entry in models.values():
        if _is_joint(entry, studies):
            bound = bind_jointly(dict.fromkeys(studies, entry.model), studies)
            require_joinable(bound, entry.shared, plan)
            join(bound, entry.shared)
        else:
            for trials in studies.values():
                require_fittable(bind(entry.model, trials, strict=not joint), plan)

    for criterion in extras.criteria or ():
        require_choice("criterion", criterion, ALL_CRITERIA)
    if "evidence" in (extras.criteria or ()) and (joint or plan.pooling != "none"):
        raise BayesweightError("--criterion evidence needs separate fits of one study.")
    if extras.folds is not None:
        require_count("--folds", extras.folds, 2)
        if joint:
            raise BayesweightError("--folds does not go with a joint fit, which LOO compares.")
        fold_numbers(
            next(iter(studies.values())),
            extras.folds,
            extras.hold_out,
            0,
            visit_column(entry.model for entry in models.values()),
        )
    elif extras.hold_out:
        raise BayesweightError("--hold-out goes with --folds.")


def _fitted(
    studies: Studies, name: str, entry: Entry, options: Mapping[str, Any], runner: Runner
) -> dict[str, Fit]:
    print(f"Fitting {name} ...", flush=True)
    if _is_joint(entry, studies):
        return fit_jointly(studies, entry.model, shared=entry.shared, executor=runner, **options)
    return {
        study: fit(trials, entry.model, executor=runner, **options)
        for study, trials in studies.items()
    }


def with_findings(
    fits: Mapping[str, Fit], tables: Tables, extras: Extras, runner: Runner
) -> tuple[dict[str, Fit], Tables]:
    """The fits and tables, with the findings and any further fit on which they rest."""
    name = featured_model(fits, tables)
    print(f"\nSetting {name} against its rivals ...", flush=True)
    verdicts, refit = findings_on_best_setting(fits[name], runner)
    fits = dict(fits)
    if refit:
        name = f"{name} with {refit.setting}"
        print(f"{name} predicts clearly better, so it has been fitted too.")
        fits[name] = refit.fit
        tables = tables | {"comparison": _compared(fits, extras, runner)}
        verdicts.attrs["better_setting"] = refit.setting
    verdicts.attrs["model"] = name
    return fits, tables | {"findings": verdicts}


def _compared(fits: Mapping[str, Fit], extras: Extras, runner: Runner) -> pd.DataFrame:
    # Refits are costly, and separate fits are ranked by AICc unless LOO is asked for.
    refit = bool(extras.criteria) or any(fitted.pooling != "none" for fitted in fits.values())
    comparison = compare(fits, criteria=extras.criteria or CRITERIA, refit=refit, executor=runner)
    _print_comparison(comparison)
    return comparison


def _judged(
    fits: Mapping[str, Fit], options: Mapping[str, Any], extras: Extras, runner: Runner
) -> Tables:
    judgements = {"comparison": _compared(fits, extras, runner)}
    if extras.folds:
        plan = {name: options[name] for name in ("method", "pooling", "seed")}
        trials = next(iter(fits.values())).trials
        models = {name: fitted.model for name, fitted in fits.items()}
        judgements["cross_validation"] = cross_validate(
            trials, models, folds=extras.folds, hold_out=extras.hold_out, executor=runner, **plan
        )
        _print_comparison(judgements["cross_validation"])
    return judgements


def _reported(
    destination: Path,
    fits: Mapping[str, Fit],
    options: Mapping[str, Any],
    extras: Extras,
    runner: Runner,
) -> Analysis:
    """The report comes first, since the findings can take far longer than the fits."""
    judgements = _judged(fits, options, extras, runner)
    print("\nWriting tables, figures and the report ...", flush=True)
    analysis = folder.write_analysis(destination, fits, judgements)
    if not extras.findings:
        return analysis

    print(f"{destination / 'report.html'} can be read now. The verdicts will be added to it.")
    try:
        fits, judgements = with_findings(fits, judgements, extras, runner)
    except BayesweightError as error:
        warn(f"The claims could not be set against their rivals. {error}")
        return analysis
    return folder.write_analysis(destination, fits, judgements, analysis)


def _print_results(analysis: Analysis, out: Path) -> None:
    for name, item in analysis.models.items():
        sentence = tables.u_index_sentence(item.fit, item.summary)
        if sentence:
            print(f"{name}: {sentence}")
    verdicts = analysis.verdicts
    if analysis.tables["findings"].attrs["faced_rivals"]:
        print(
            *(f"{row.claim}: {row.verdict}. {row.evidence}" for row in verdicts.itertuples()),
            sep="\n",
        )
    elif verdicts["failed"].eq("not run").any():
        print(f"To test each claim against rival models: bayesweight report {out} --findings")
    print(f"Results are in {out}; start with {out / 'report.html'}")


def _signature(studies: Studies, models: Mapping[str, Entry], options: Mapping[str, Any]) -> str:
    """Alike for commands that would make the same fits."""
    data = {
        name: (int(hash_pandas_object(trials.frame).sum()), trials.resolution)
        for name, trials in studies.items()
    }
    entries = {name: (model_record(entry.model), entry.shared) for name, entry in models.items()}
    return hashlib.sha256(repr((data, entries, options)).encode()).hexdigest()[:16]


def analyse(
    studies: Studies,
    models: Mapping[str, Entry],
    out: Path,
    overwrite: bool,
    options: Mapping[str, Any],
    extras: Extras,
    executor: Any = None,
) -> None:
    """Several studies get a folder each."""
    _refuse_mistakes(studies, models, options, extras)
    folders = {
        name: as_path(out) / file_name(name) if len(studies) > 1 else as_path(out)
        for name in studies
    }
    run = _signature(studies, models, options)
    with ExitStack() as claims:
        for name, destination in folders.items():
            claims.enter_context(folder.claimed(destination, overwrite, run))
            describe(studies[name])
        _run(studies, models, folders, options, extras, executor, run)


def _run(
    studies: Studies,
    models: Mapping[str, Entry],
    folders: Mapping[str, Path],
    options: Mapping[str, Any],
    extras: Extras,
    executor: Any,
    run: str,
) -> None:
    # That folder is the last to be cleared.
    kept = Checkpoints(list(folders.values())[-1] / folder.PROGRESS)
    # A small study's fits are largely compiling, which takes one core for each model.
    is_small = sum(len(trials.subjects) for trials in studies.values()) <= _FEW_PEOPLE
    try:
        with running(executor, progress=True, checkpoints=kept) as runner:
            by_model = runner.each(
                lambda pair: _fitted(studies, *pair, options, runner),
                list(models.items()),
                small=is_small,
            )
            fits = {}
            for study in studies:
                fits[study] = {name: by_study[study] for name, by_study in zip(models, by_model)}
            for study, destination in folders.items():
                folder.write_fits(destination, fits[study], run)
            for study, destination in folders.items():
                analysis = _reported(destination, fits[study], options, extras, runner)
                _print_results(analysis, destination)
        if runner.reused:
            print(f"Resumed: {runner.reused} finished jobs were reused.")
        for destination in folders.values():
            folder.finish(destination)
    except KeyboardInterrupt:
        print(
            "\nInterrupted. Finished work is kept; give the same command to resume.",
            file=sys.stderr,
        )
        raise SystemExit(130) from None


def report_anew(destination: Path, findings: bool, executor: Any) -> None:
    with folder.in_use(destination), running(executor, progress=True) as runner:
        fits, judgements = folder.read_analysis(destination)
        if "comparison" not in judgements:
            judgements["comparison"] = compare(fits, executor=runner)
        if findings:
            fits, judgements = with_findings(fits, judgements, Extras(), runner)
        if findings and folder.has_index(destination):  # So that a later report has them too.
            folder.write_analysis(destination, fits, judgements)
            folder.finish(destination)
        else:
            folder.write_report(destination, fits, judgements)
