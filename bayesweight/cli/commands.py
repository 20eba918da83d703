"""The commands and their options."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bayesweight._version import __version__
from bayesweight.errors import BayesweightError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

Files = Annotated[list[str], typer.Argument(help="Files, folders or globs.", metavar="FILE...", show_default=False)]
Task = Annotated[str | None, typer.Option(help="estimation, pricing or choice.")]
Columns = Annotated[list[str] | None, typer.Option("--column", help="OURS=HEADER, as in response=slider.")]
Scales = Annotated[list[str] | None, typer.Option("--scale", help="percent, proportion, p=percent or response=1:7.")]
Step = Annotated[float | None, typer.Option(help="The response step; inferred by default.")]
StepUnit = Annotated[str | None, typer.Option(help="For prices: amount or range.")]
OnInvalid = Annotated[str, typer.Option(help="raise, or drop to leave invalid rows out.")]
BLabel = Annotated[str | None, typer.Option(help="The value that means option B.")]
SameLabel = Annotated[str | None, typer.Option(help="A label in several files: merge or separate.")]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark: . or ,")]
Encoding = Annotated[str | None, typer.Option(help="The character encoding of text files.")]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook.")]
Out = Annotated[Path, typer.Option(help="The folder for the results.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same results.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find out why people distort probabilities."""


def _pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    pairs = [text.partition("=") for text in given or []]
    if not all(key and value for key, _, value in pairs) or len({key for key, _, _ in pairs}) < len(pairs):
        raise BayesweightError(f"{flag} takes NAME=VALUE, once for each name; got {', '.join(given or [])}.")
    return {key.strip(): value.strip() for key, _, value in pairs}


def _scale(given: list[str] | None) -> Any:
    if given and len(given) == 1 and "=" not in given[0]:
        return given[0]
    try:
        stated = _pairs("--scale", given).items()
        return {name: tuple(map(float, text.split(":"))) if ":" in text else text for name, text in stated}
    except ValueError:
        raise BayesweightError("--scale takes percent, proportion, p=percent or response=1:7.") from None


def _read(given: dict[str, Any]) -> Any:
    """Read trials by the options that `check` and `fit` share."""
    from bayesweight.tasks.reading import read_trials

    plain = (
        "task",
        "resolution",
        "resolution_unit",
        "on_invalid",
        "b_label",
        "same_label",
        "decimal",
        "encoding",
        "sheet",
    )
    columns, scale = _pairs("--column", given["column"]), _scale(given["scale"])
    return read_trials(given["files"], columns=columns, scale=scale, **{name: given[name] for name in plain})


@app.command()
def check(
    files: Files,
    task: Task = None,
    column: Columns = None,
    scale: Scales = None,
    resolution: Step = None,
    resolution_unit: StepUnit = None,
    on_invalid: OnInvalid = "raise",
    b_label: BLabel = None,
    same_label: SameLabel = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Show how files are read, and what looks wrong in them."""
    given = dict(locals())
    from bayesweight.cli.describe import check_trials

    check_trials(lambda: _read(given))


@app.command()
def fit(
    files: Files,
    model: Annotated[
        list[str] | None, typer.Option(help="A model's name; repeat for more. Default: FreeP+FreeE.")
    ] = None,
    models: Annotated[Path | None, typer.Option(help="A TOML line-up of models.")] = None,
    out: Out = Path("out"),
    method: Annotated[str, typer.Option(help="auto, map, svi or nuts.")] = "auto",
    pooling: Annotated[str, typer.Option(help="none, partial or complete.")] = "none",
    formula: Annotated[list[str] | None, typer.Option(help="For --model: 'sigma ~ C(Numerosity)'.")] = None,
    parameter: Annotated[
        list[str] | None, typer.Option(help="For --model: alpha=1 fixes it; 'sigma=LogNormal(-2.5, 0.5)' is a prior.")
    ] = None,
    criterion: Annotated[
        list[str] | None, typer.Option(help="aicc, waic or loo; repeat for more. Default: all.")
    ] = None,
    folds: Annotated[int | None, typer.Option(help="Also cross-validate, with this many folds.")] = None,
    draws: Annotated[int | None, typer.Option(help="Posterior draws (a chain, for nuts).")] = None,
    target_accept: Annotated[float | None, typer.Option(help="For nuts: raise it against divergences.")] = None,
    seed: Seed = 0,
    workers: Annotated[int | None, typer.Option(help="Threads to use; all cores by default.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="The address of a dask.distributed scheduler.")] = None,
    overwrite: Overwrite = False,
    task: Task = None,
    column: Columns = None,
    scale: Scales = None,
    resolution: Step = None,
    resolution_unit: StepUnit = None,
    on_invalid: OnInvalid = "raise",
    b_label: BLabel = None,
    same_label: SameLabel = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Fit and compare models, and write fits, tables, figures and a report.

    An interrupted run resumes when the same command is given again.
    """
    trials = _read(dict(locals()))
    from bayesweight.cli.analysis import analyse, connected
    from bayesweight.cli.lineups import chosen_models

    formulas = _pairs("--formula", [text.replace("~", "=~", 1) for text in formula or []])
    chosen = chosen_models(model or [], models, {"formulas": formulas, "parameters": _pairs("--parameter", parameter)})
    options = {
        "method": method,
        "pooling": pooling,
        "seed": seed,
        "draws": draws,
        "target_accept": target_accept,
    }
    with connected(scheduler, workers) as executor:
        analyse(trials, chosen, out, overwrite, options, criterion, folds, executor)


@app.command()
def demo(
    out: Out = Path("demo-output"),
    task: Annotated[str, typer.Option(help="estimation, pricing or choice.")] = "estimation",
    seed: Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a small study, fit rival models to it, and set them beside the truth."""
    from bayesweight.cli.demo import run_demo

    run_demo(out, task, seed, overwrite)


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(help="A folder of stored fits.", metavar="DIR", show_default=False)],
) -> None:
    """Write DIR/report.html anew from the stored fits in DIR."""
    from bayesweight.evaluation.comparison import compare
    from bayesweight.report.folder import read_analysis, write_report

    fits, tables = read_analysis(folder)
    write_report(folder / "report.html", fits, tables or {"comparison": compare(fits)})
    print(f"Wrote {folder / 'report.html'}")
