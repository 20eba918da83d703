"""Help with a file that cannot be read yet: its columns, a guess at the task, and a command to try."""

import inspect
import re
import shlex
import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError, first_few
from bayesweight.tasks.catalogue import TASKS
from bayesweight.tasks.reading import read_trials
from bayesweight.trials.columns import schema
from bayesweight.trials.form import Kinds
from bayesweight.trials.formats.sources import load_tables
from bayesweight.trials.numbers import is_blank, is_number, numbers_or_text
from bayesweight.trials.options import Reading
from bayesweight.trials.raw import RawTable
from bayesweight.trials.reshape.shaping import request_for
from bayesweight.trials.reshape.wide import suggested_pattern

_SAMPLE = 5000
_BOOKKEEPING = re.compile(
    r"^(rt|run|onset|duration|age|sex|gender|group|task)$|time|trial|block|sess|index|unnamed|name"
)
_CHOICE = re.compile("cho[io]|accept|gamble|click|resp|key|decis|pick")
_CHANCE = re.compile("prob|chance|^p$|prop|percent|odds")


def _kinds(table: RawTable) -> Kinds:
    kinds, subjects = Kinds([], [], []), schema.subject_candidates(table.fields)
    for header, column in table.fields.head(_SAMPLE).items():
        key, filled = schema.header_key(header), column[~is_blank(column)]
        if header in subjects or _BOOKKEEPING.search(key) or filled.empty:
            continue
        numeric = filled[filled.map(is_number).to_numpy(bool)]
        if filled.nunique() == 2 or (filled.nunique() == 3 and _CHOICE.search(key)):
            kinds.choices.insert(0 if _CHOICE.search(key) else len(kinds.choices), header)
        elif len(numeric) > 0.8 * len(filled) and (values := numbers_or_text(numeric)).dtype != object:
            top = 100 if _CHANCE.search(key) else 1
            (
                kinds.probabilities if np.all((values >= 0) & (values <= top)) and np.ptp(values) else kinds.amounts
            ).append(header)
    return kinds


def _guess(table: RawTable) -> tuple[str, list[str]]:
    """A task, and the flags that may read the table as that."""
    if pattern := suggested_pattern(table.fields):
        return "a row a person", ["--wide", pattern]
    kinds = _kinds(table)
    for task in sorted(TASKS.values(), key=lambda own: -len(own.required_columns)):
        if found := task.guess_columns(kinds):
            return f"{task.name} trials", [part for pair in found.items() for part in ("--column", "=".join(pair))]
    return "", []


def _flags(options: dict[str, Any]) -> list[str]:
    """Those that were needed to open the file at all, or to select from it."""
    flags = [
        part for name in ("sheet", "encoding", "decimal") if name in options for part in (f"--{name}", options[name])
    ]
    for key, values in options.get("where", {}).items():
        flags += ["--where", f"{key}={','.join(map(str, np.atleast_1d(values)))}"]
    return flags


def _samples(column: pd.Series) -> str:
    values = column[column != ""].unique()
    shown = ", ".join(repr(text[:24]) if not is_number(text) else text for text in values[:4])
    return f"{shown}, ... ({len(values):,} values)" if len(values) > 4 else shown or "(blank)"


def suggest(files: list[str], options: dict[str, Any], error: BayesweightError) -> None:
    defaults = {name: item.default for name, item in list(inspect.signature(read_trials).parameters.items())[1:]}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tables = load_tables(files, request_for(Reading(**defaults | options), TASKS.values()))
    except BayesweightError:
        return
    table = max(tables, key=lambda own: sum(map(bool, _kinds(own))))
    print(f"{table.name} has {len(table.fields):,} rows, and these columns:")
    width = min(max(map(len, table.fields), default=0), 30)
    for header in table.fields.columns[:40]:
        print(f"  {header[:30]:{width}}  {_samples(table.fields[header])}")
    if len(table.fields.columns) > 40:
        print(f"  ... and {first_few(table.fields.columns[40:], 5)}")
    # Any other error says itself what to add.
    if re.search("no column|no header|look like choices", str(error)) and (guess := _guess(table))[0]:
        print(f"\nThis looks like {guess[0]}. Check the guesses, fill in any CAPITALS, and try:")
        print(" ", shlex.join(["bayesweight", "check", *files, *_flags(options), *guess[1]]))
    print(flush=True)
