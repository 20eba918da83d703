"""The commands and their options."""

from pathlib import Path
from typing import Annotated

import typer

from bayesweight._version import __version__
from bayesweight.cli.reading import reading_options
from bayesweight.errors import BayesweightError
from bayesweight.files import as_path

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Files = Annotated[
    list[str],
    typer.Argument(help="Files, folders or globs.", metavar="FILE...", show_default=False),
]
Task = Annotated[str | None, typer.Option(help="estimation, pricing or choice.")]
Columns = Annotated[
    list[str] | None,
    typer.Option("--column", help="OURS=HEADER, a number, #POSITION or arithmetic."),
]
Scales = Annotated[
    list[str] | None,
    typer.Option("--scale", help="percent, proportion, p=percent or response=1:7."),
]
Step = Annotated[float | None, typer.Option(help="The response step; inferred by default.")]
StepUnit = Annotated[str | None, typer.Option(help="For prices: amount or range.")]
OnInvalid = Annotated[
    str | None, typer.Option(help="raise (the default), or drop to leave invalid rows out.")
]
BLabel = Annotated[
    list[str] | None, typer.Option(help="A value that means option B; repeat for more.")
]
SameLabel = Annotated[str | None, typer.Option(help="A label in several files: merge or separate.")]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark: . or ,")]
Encoding = Annotated[str | None, typer.Option(help="The character encoding of text files.")]
Sheet = Annotated[str | None, typer.Option(help="Which table of a file that holds several.")]
Where = Annotated[
    list[str] | None, typer.Option(help="Keep the rows with HEADER=VALUE, or HEADER=ONE,OTHER.")
]
Missing = Annotated[
    list[str] | None, typer.Option(help="A code of unanswered trials; repeat for more.")
]
ALabel = Annotated[
    list[str] | None, typer.Option(help="A value that means option A; repeat for more.")
]
Wide = Annotated[
    str | None, typer.Option(help="For a row a person: the answers' headers, as in 'est_{p}'.")
]
Problems = Annotated[
    str | None, typer.Option(help="A file or sheet of stimuli, joined on a shared column.")
]
Outcomes = Annotated[
    str | None, typer.Option(help="For the competitions' files: all keeps their lotteries.")
]
Switch = Annotated[
    str | None, typer.Option(help="For price lists: the first line at which B was chosen.")
]
Ambiguous = Annotated[
    bool | None, typer.Option(help="For the competitions' files: keep their ambiguous gambles.")
]
ReadingFile = Annotated[
    Path | None, typer.Option(help="A TOML file of reading options; flags win over it.")
]
Out = Annotated[Path, typer.Option(help="The folder for the results.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
Findings = Annotated[bool, typer.Option(help="Set each claim against its rivals, by refitting.")]
Workers = Annotated[int | None, typer.Option(help="Threads to use; all cores by default.")]
Scheduler = Annotated[str | None, typer.Option(help="The address of a dask.distributed scheduler.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same results.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def about(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    """Find out why people distort probabilities."""


@app.command()
def check(
    files: Files,
    task: Task = None,
    column: Columns = None,
    scale: Scales = None,
    resolution: Step = None,
    resolution_unit: StepUnit = None,
    on_invalid: OnInvalid = None,
    b_label: BLabel = None,
    same_label: SameLabel = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    where: Where = None,
    missing: Missing = None,
    a_label: ALabel = None,
    wide: Wide = None,
    problems: Problems = None,
    outcomes: Outcomes = None,
    switch: Switch = None,
    ambiguous: Ambiguous = None,
    reading: ReadingFile = None,
) -> None:
    """Show how files are read, and what looks wrong in them."""
    options = reading_options(dict(locals()))
    from bayesweight.cli.check import check_trials

    check_trials(files, options)


@app.command()
def fit(
    files: Annotated[
        list[str] | None,
        typer.Argument(help="Files, folders or globs.", metavar="FILE...", show_default=False),
    ] = None,
    model: Annotated[
        list[str] | None,
        typer.Option(help="A model's name; repeat for more. Default: FreeP+FreeE."),
    ] = None,
    models: Annotated[Path | None, typer.Option(help="A TOML line-up of models.")] = None,
    out: Out = Path("out"),
    method: Annotated[str, typer.Option(help="auto, map, svi or nuts.")] = "auto",
    pooling: Annotated[str, typer.Option(help="none, partial or complete.")] = "none",
    formula: Annotated[
        list[str] | None, typer.Option(help="For --model: 'sigma ~ C(Numerosity)'.")
    ] = None,
    parameter: Annotated[
        list[str] | None,
        typer.Option(
            help="For --model: alpha=1, alpha_loss=alpha_gain, or 'sigma=LogNormal(-2.5, 0.5)'."
        ),
    ] = None,
    decoder: Annotated[
        str | None, typer.Option(help="For observers: mean, median, mode or a loss exponent.")
    ] = None,
    report_noise: Annotated[str | None, typer.Option(help="constant, log_odds or both.")] = None,
    drift: Annotated[
        str | None, typer.Option(help="The column that orders a person's trials.")
    ] = None,
    visits: Annotated[
        str | None, typer.Option(help="The column that names each trial's visit.")
    ] = None,
    correlated: Annotated[
        list[str] | None,
        typer.Option(help="Parameters and columns that correlate between people; or all."),
    ] = None,
    knots: Annotated[int | None, typer.Option(help="For continuous covariates: how many.")] = None,
    rounding: Annotated[
        bool | None, typer.Option(help="Allow for round answers; on by default.")
    ] = None,
    reversals: Annotated[
        bool | None, typer.Option(help="Allow for estimates of 1 - p; off by default.")
    ] = None,
    noise: Annotated[str | None, typer.Option(help="For prices: scaled or constant.")] = None,
    choice_weight: Annotated[str | None, typer.Option(help="For choices: sampled or mean.")] = None,
    choice_rule: Annotated[
        str | None, typer.Option(help="For choices: learned, contrast, relative or plain.")
    ] = None,
    choice_link: Annotated[str | None, typer.Option(help="For choices: logit or probit.")] = None,
    heuristics: Annotated[
        list[str] | None,
        typer.Option(help="For choices: regret, equal_weights, worst_outcome or sign."),
    ] = None,
    utility: Annotated[
        str | None, typer.Option(help="For prices and choices: power, exponential, linear or crra.")
    ] = None,
    repeats: Annotated[
        str | None, typer.Option(help="For choices: correlated or independent.")
    ] = None,
    lapses: Annotated[
        bool | None, typer.Option(help="Allow for random choices; on by default.")
    ] = None,
    problem_effects: Annotated[
        bool | None, typer.Option(help="For pooled choices; on by default.")
    ] = None,
    recipe: Annotated[
        str | None, typer.Option(help="default, or paper for the published method.")
    ] = None,
    likelihood: Annotated[
        str | None, typer.Option(help="For the paper's recipe: analytical or categorical.")
    ] = None,
    cells: Annotated[
        int | None, typer.Option(help="For observers: the size of the grid over p.")
    ] = None,
    nodes: Annotated[
        int | None, typer.Option(help="For observers: the size of the grid of measurements.")
    ] = None,
    joint: Annotated[
        list[str] | None,
        typer.Option(help="NAME=PATH: another study of the same people, or a TOML file about it."),
    ] = None,
    shared: Annotated[
        list[str] | None, typer.Option(help="What joint studies share, such as encoding.")
    ] = None,
    findings: Findings = True,
    criterion: Annotated[
        list[str] | None,
        typer.Option(
            help="aicc, waic, loo or evidence; repeat for more. Default: the first three."
        ),
    ] = None,
    folds: Annotated[
        int | None, typer.Option(help="Also cross-validate, with this many folds.")
    ] = None,
    hold_out: Annotated[
        str | None,
        typer.Option(help="For --folds: trials, problems, new_problems, visits or subjects."),
    ] = None,
    draws: Annotated[int | None, typer.Option(help="Posterior draws (a chain, for nuts).")] = None,
    target_accept: Annotated[
        float | None, typer.Option(help="For nuts: raise it against divergences.")
    ] = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    task: Task = None,
    column: Columns = None,
    scale: Scales = None,
    resolution: Step = None,
    resolution_unit: StepUnit = None,
    on_invalid: OnInvalid = None,
    b_label: BLabel = None,
    same_label: SameLabel = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    where: Where = None,
    missing: Missing = None,
    a_label: ALabel = None,
    wide: Wide = None,
    problems: Problems = None,
    outcomes: Outcomes = None,
    switch: Switch = None,
    ambiguous: Ambiguous = None,
    reading: ReadingFile = None,
) -> None:
    """Fit and compare models, and write fits, tables, figures and a report.

    An interrupted run resumes when the same command is given again.
    """
    given = dict(locals())
    from bayesweight.cli.lineups import chosen_models, chosen_studies, model_flags

    studies = chosen_studies(files or [], reading_options(given), joint, models)
    chosen = chosen_models(model or [], models, model_flags(given), shared or [])
    from bayesweight.cli.analysis import Extras, analyse, connected

    options = {
        "method": method,
        "pooling": pooling,
        "seed": seed,
        "draws": draws,
        "target_accept": target_accept,
    }
    with connected(scheduler, workers) as executor:
        analyse(
            studies,
            chosen,
            out,
            overwrite,
            options,
            Extras(criterion, folds, hold_out, findings),
            executor,
        )


@app.command()
def plan(
    candidates: Annotated[
        Path, typer.Argument(help="A CSV file of stimuli, under our column names.")
    ],
    trials: Annotated[int, typer.Option(help="How many to choose.")],
    model: Annotated[
        list[str] | None, typer.Option(help="A model's name; repeat to tell several apart.")
    ] = None,
    models: Annotated[Path | None, typer.Option(help="A TOML line-up of models.")] = None,
    pilot: Annotated[
        list[Path] | None, typer.Option(help="A stored pooled fit, in place of a model.")
    ] = None,
    about: Annotated[
        list[str] | None, typer.Option(help="A parameter, a curve or u_index; repeat for more.")
    ] = None,
    repeat: Annotated[
        bool | None, typer.Option(help="Allow repeats; on by default, except in choice.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The name of the .csv and .json files.")] = Path(
        "stimuli"
    ),
    task: Task = None,
    resolution: Step = None,
    seed: Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """Choose the stimuli that tell most, and write them for PsychoPy and jsPsych."""
    from bayesweight.cli.lineups import chosen_models
    from bayesweight.cli.planning import write_plan
    from bayesweight.results.fits import load

    named = chosen_models(model or [], models, {}, []) if model or models or not pilot else {}
    options = {
        "trials": trials,
        "about": about or None,
        "repeat": repeat,
        "task": task,
        "resolution": resolution,
    }
    sources = [*(entry.model for entry in named.values()), *map(load, pilot or [])]
    write_plan(candidates, sources, out, overwrite, options | {"seed": seed})  # type: ignore[arg-type]


@app.command()
def demo(
    out: Out = Path("demo-output"),
    task: Annotated[str, typer.Option(help="estimation, pricing or choice.")] = "estimation",
    seed: Seed = 0,
    overwrite: Overwrite = False,
    findings: Findings = True,
) -> None:
    """Simulate a small study, fit rival models to it, and set them beside the truth."""
    from bayesweight.cli.demo import run_demo

    run_demo(out, task, seed, overwrite, findings)


@app.command()
def report(
    folder: Annotated[
        Path, typer.Argument(help="A folder of stored fits.", metavar="DIR", show_default=False)
    ],
    findings: Findings = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Write DIR/report.html anew from the stored fits in DIR."""
    from bayesweight.cli.analysis import connected, report_anew

    folder = as_path(folder)
    if not folder.is_dir():
        raise BayesweightError(f"{folder} is not a folder of stored fits.")
    with connected(scheduler, workers) as executor:
        report_anew(folder, findings, executor)
    print(f"Wrote {folder / 'report.html'}")
