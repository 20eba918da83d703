"""Every task by name, and `read_trials`, which knows them all."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayesweight.arguments import checked
from bayesweight.data import scales
from bayesweight.data.options import Reading
from bayesweight.data.reading import read
from bayesweight.data.sources import Source
from bayesweight.data.table import Trials, table_of
from bayesweight.errors import BayesweightError
from bayesweight.tasks.base import Task
from bayesweight.tasks.choice.task import Choice
from bayesweight.tasks.estimation.task import Estimation
from bayesweight.tasks.pricing.task import Pricing

# Every task, by name. The first is the default of simulations.

TASKS: dict[str, Task] = {task.name: task for task in (Estimation(), Pricing(), Choice())}


# `read_trials`: the reader, given every task's form.


@checked
def read_trials(
    source: Source,
    *,
    task: str | None = None,
    columns: Mapping[str, str | float | Sequence[str] | None] | None = None,
    resolution: float | None = None,
    on_invalid: str = "raise",
    resolution_unit: str | None = None,
    scale: str | Mapping[str, scales.Scale] | None = None,
    b_label: str | float | Sequence[str | float] | None = None,
    same_label: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    where: Mapping[str, Any] | None = None,
    missing: Any = None,
    a_label: str | float | Sequence[str | float] | None = None,
    wide: str | None = None,
    problems: Source | None = None,
    outcomes: str | None = None,
    switch: str | None = None,
    ambiguous: bool | None = None,
) -> Trials:
    """Read and check a study.

    Parameters
    ----------
    source : path, folder, glob, list of paths or DataFrame
        Delimited text, Excel, Parquet, JSON, Stata, SPSS, R or MATLAB, compressed or not; or a BIDS
        folder.
    task : {"estimation", "pricing", "choice"}, optional
        Inferred where the columns settle it.
    columns : dict, optional
        Our column names, each mapped to a header, a number, a position such as "#2", or arithmetic
        and comparisons on headers, as in ``{"a_p": 1, "b_low": "-loss", "chose_b": "clicked ==
        side"}``. The subject may be a list of headers, and "#row" is a row's position among its
        person's. ``{"switch_list": None}`` says that each line of what look like price lists was a
        free choice.
    resolution : float, optional
        The response step: a proportion for estimates, an amount for prices. Inferred by default.
    on_invalid : {"raise", "drop"}
        Whether invalid rows are an error, or are left out and kept in ``Trials.dropped``.
    resolution_unit : {"amount", "range"}, optional
        For prices: whether the step is an amount or a fraction of each gamble's range.
    scale : str or dict, optional
        "percent" or "proportion" for all probability columns, or a dict by column,
        whose values may also be the ends of a rating scale: ``{"response": (1, 7)}``.
    b_label : str, int or list, optional
        The value or values that mean option B, where choices are not 0/1, A/B or true/false.
    same_label : {"merge", "separate"}, optional
        Whether a subject label found in several files is one person or several.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The character encoding of text files.
    sheet : str, optional
        Which table of a workbook, an archive or another file that holds several; "*" for all.
    where : dict, optional
        Keep the rows in which each of these columns has this value, or one of this list.
    missing : list, optional
        The codes of unanswered trials, besides blanks. In other columns of numbers, one that stands
        far apart from the rest, such as an age of -99, is a blank too.
    a_label : str, int or list, optional
        Those that mean option A. With `b_label`, any other value makes an invalid row.
    wide : str, optional
        For a row a person: the answers' headers, with the stimulus in braces, as in "est_{p}".
        Where a round has several columns, empty braces stand for their names, as in
        "risk.{round}.player.{}".
    problems : path, DataFrame or str, optional
        A table of stimuli, or its sheet, joined on the columns that it shares with the trials.
    outcomes : {"two", "all"}, optional
        For the competitions' raw layout: "all" expands the lotteries, which the paper's filter
        leaves out. Other files list many outcomes as ``x1, p1, x2, p2, ...``, or ``a_x1, a_p1,
        ...``, and need no option.
    switch : str, optional
        For price lists whose lines are in `problems`: the header or arithmetic that gives the first
        line at which B was chosen. One past the last line means never.
    ambiguous : bool, optional
        For the competitions' files: keep the two-outcome gambles whose chance was hidden, as a
        ``b_p`` of 0.5 with a ``b_ambiguity`` of 1. Other files give that column, and need no
        option.

    Returns
    -------
    Trials

    Raises
    ------
    BayesweightError
        If the data are invalid or ambiguous. The message names the option that settles it.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"participant": "007", "prob": [10, 50, 90], "said": [14, 48, 85]})
    >>> trials = bw.read_trials(table, columns={"response": "said"})
    >>> trials.task, trials.frame["response"].tolist()
    ('estimation', [0.14, 0.48, 0.85])
    """
    options = {name: value for name, value in locals().items() if name != "source"}
    return read(source, Reading(**options), TASKS)


def as_trials(source: Trials | Source, task: str | None = None) -> Trials:
    trials = source if isinstance(source, Trials) else read_trials(source, task=task)
    if task not in (None, trials.task):
        raise BayesweightError(f"These are {trials.task} trials, but {task} trials are needed.")
    return trials


def as_trials_like(source: Trials | Source, fitted: Trials) -> Trials:
    """More trials for a fit, on whose scales they are read."""
    if isinstance(source, Trials):
        return as_trials(source, fitted.task)
    return read(source, Reading(task=fitted.task), TASKS, table_of(fitted))
