"""The run behind `fit` and `demo`: fit, compare, print and write."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bayesweight.cli.describe import describe
from bayesweight.errors import BayesweightError, require_choice, require_count
from bayesweight.evaluation.comparison import CRITERIA, compare
from bayesweight.evaluation.cross_validation import cross_validate
from bayesweight.inference.checkpoints import Checkpoints
from bayesweight.inference.workers import running
from bayesweight.modeling.models import Model
from bayesweight.modeling.study import bind
from bayesweight.report import folder, tables
from bayesweight.results.fitting import fit, make_plan, require_fittable
from bayesweight.trials.table import Trials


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
        raise BayesweightError("--scheduler needs dask: install bayesweight with its [cluster] extra.") from None
    with Client(scheduler, timeout=10) as client:
        yield client


def _print_comparison(comparison: pd.DataFrame) -> None:
    readable = tables.readable_comparison(comparison)
    print(f"\nBest first, by {tables.RANKED_BY[comparison.attrs['ranked_by']]}. Δ is the distance behind the best.")
    table = Table("Model", box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in readable:
        table.add_column(heading, justify="right")
    for name, row in readable.iterrows():
        table.add_row(Text(name), *row)
    Console(width=None if sys.stdout.isatty() else 200).print(table)
    for note in tables.comparison_notes(comparison):
        print(note)


def analyse(
    trials: Trials,
    models: Mapping[str, Model],
    out: Path,
    overwrite: bool,
    options: Mapping[str, Any],
    criteria: Sequence[str] | None = None,
    folds: int | None = None,
    executor: Any = None,
) -> None:
    # Every mistake that can be known now is refused now, not after the first model's fit.
    for model in models.values():
        require_fittable(bind(model, trials), make_plan(**options))
    for criterion in criteria or ():
        require_choice("criterion", criterion, CRITERIA)
    if folds is not None:
        require_count("--folds", folds, 2)
    folder.claim(out, overwrite)
    describe(trials)
    try:
        with running(executor, progress=True, checkpoints=Checkpoints(out / folder.PROGRESS)) as runner:

            def fit_one(name: str) -> Any:
                print(f"Fitting {name} ...", flush=True)
                return fit(trials, models[name], executor=runner, **options)

            fits = dict(zip(models, runner.each(fit_one, list(models))))
            comparison = compare(fits, criteria=criteria or CRITERIA, executor=runner)
            _print_comparison(comparison)
            held_out = None
            if folds:
                shared = {name: options[name] for name in ("method", "pooling", "seed")}
                held_out = cross_validate(trials, models, folds=folds, executor=runner, **shared)
                _print_comparison(held_out)
        if runner.reused:
            print(f"Resumed: {runner.reused} finished jobs were reused.")
        print("\nWriting tables, figures and the report ...", flush=True)
        shown = folder.write_analysis(out, fits, comparison, held_out)
    except KeyboardInterrupt:
        print("\nInterrupted. Finished work is kept; give the same command to resume.", file=sys.stderr)
        raise SystemExit(130) from None
    for name, item in shown.items():
        if sentence := tables.u_index_sentence(item.fit, item.summary):
            print(f"{name}: {sentence}")
    print(f"Results are in {out}; start with {out / 'report.html'}")
