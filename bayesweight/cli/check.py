"""The run behind `check`: what was understood of a file or, failing that, a command to try."""

import re
import shlex
import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayesweight.data.checks import concerns
from bayesweight.data.columns import subject_candidates
from bayesweight.data.fields import header_key, is_blank, is_number, listed, numbers_or_text
from bayesweight.data.form import Kinds
from bayesweight.data.options import Reading
from bayesweight.data.raw import RawTable
from bayesweight.data.reading import DOUBT
from bayesweight.data.shaping import request_for
from bayesweight.data.sources import load_tables
from bayesweight.data.table import Trials, table_of
from bayesweight.data.wide import suggested_pattern
from bayesweight.errors import BayesweightError, first_few
from bayesweight.tasks.catalogue import TASKS, read_trials

# Help with a file that cannot be read yet: its columns, a guess at the task, and a command to try.

_SAMPLE = 5000
_MOST_CODES = 7  # Of a choice that comes with a confidence.
_BOOKKEEPING = re.compile(
    r"^(rt|run|onset|duration|age|sex|gender|group|task)$|time|trial|block|sess|index|unnamed|name"
)
_GAP = re.compile("SURE_AMOUNT|ITEMS_FILE")
# These errors come before the guess is tried, and say what to add.
_OPEN_QUESTION = re.compile("same_label=|decimal=")
_CHOICE = re.compile("cho[ios]|accept|reject|refus|declin|gamble|click|resp|key|decis|pick")
_CHANCE = re.compile("prob|chance|^[ab]?p\\d*$|prop|percent|odds")
_NUMBERING = re.compile(
    r"(gamble|problem|item|stim(ulus)?|game|lottery|question|round|row|line|list|)(id|num(ber)?|nr|no|)"
)
_QUANTITY = re.compile(
    "amount|gain|loss|prize|reward|val|mag|sure|cert|out|win|prob|resp|est|price|^ce|^[ab]?[opx]\\d*$"
)


def _numbers_problems(key: str, values: np.ndarray) -> bool:
    whole = values.dtype.kind == "i" and values.min() >= 0
    counting = whole and values.min() <= 1 and len(np.unique(values)) > max(0.9 * values.max(), 5)
    return bool((whole and _NUMBERING.fullmatch(key)) or (counting and not _QUANTITY.search(key)))


def _is_indicator(key: str, values: np.ndarray) -> bool:
    named = _CHANCE.search(key) or _QUANTITY.search(key)
    return not named and set(values) <= {-1, 0, 1, 2}


def _kinds(table: RawTable) -> Kinds:
    kinds = Kinds([], [], [])
    subjects = subject_candidates(table.fields)
    for header, column in table.fields.head(_SAMPLE).items():
        key = header_key(header)
        filled = column[~is_blank(column)]
        if header in subjects or _BOOKKEEPING.search(key) or filled.empty:
            continue
        numeric = filled[filled.map(is_number).to_numpy(bool)]
        values = (
            numbers_or_text(numeric) if len(numeric) > 0.8 * len(filled) else np.array([], object)
        )
        coded = filled.nunique() <= _MOST_CODES and (
            values.dtype == object or set(values) <= set(range(-9, 10))
        )
        if (filled.nunique() in (2, 3) or coded) and _CHOICE.search(key):
            kinds.choices.append(header)
        elif (
            values.dtype != object
            and not _is_indicator(key, values)
            and not _numbers_problems(key, values)
        ):
            top = 100 if _CHANCE.search(key) else 1
            chance = np.all((values >= 0) & (values <= top)) and (
                np.ptp(values) or _CHANCE.search(key)
            )
            (kinds.probabilities if chance else kinds.amounts).append(header)

    # Letters say which option is B, and other codes do not.
    kinds.choices.sort(
        key=lambda header: not set(table.fields[header].head(_SAMPLE).str.upper()) >= {"A", "B"}
    )
    return kinds


def _guess(table: RawTable) -> tuple[str, dict[str, Any]]:
    """A task, and the options that may read the table as that."""
    kinds = _kinds(table)
    pattern = suggested_pattern(table)
    for task in sorted(TASKS.values(), key=lambda candidate: -len(candidate.required_columns)):
        columns = (
            task.guess_columns(kinds) if (task.binary or not (kinds.choices or pattern)) else None
        )
        if columns:
            return f"{task.name} trials", {"columns": columns}
    if pattern:
        return "a row a person", {"wide": pattern} | (
            {"problems": "ITEMS_FILE"} if "{item}" in pattern else {}
        )
    return "", {}


def _completed(files: list[str], options: dict[str, Any]) -> tuple[dict[str, Any], str] | None:
    """With what else it takes to read the files, and a sentence on any rows that this leaves out.

    None if the files do not bear the options out. Those with a gap that the user must fill cannot
    be tried.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            trials = read_trials(files, **dict[str, Any](options, on_invalid="drop"))
    except BayesweightError as error:
        if "with b_label=" in str(error):
            return options | {"b_label": "CODE_OF_B"}, ""
        if not (_GAP.search(str(error)) or _OPEN_QUESTION.search(str(error))):
            return None
        return (options, "")

    if len(trials.dropped) >= len(trials) / 10:
        return None
    if not len(trials.dropped):
        return options, ""

    note = next(note for note in trials.notes if "Trials.dropped" in note).partition(").")[2]
    problems = "; ".join(trials.dropped["problem"].unique()[:3])
    return options | {
        "on_invalid": "drop"
    }, f"It leaves out {len(trials.dropped):,} invalid rows: {problems}.{note}"


def _flags(options: dict[str, Any]) -> list[str]:
    flags = []
    for name, value in options.items():
        flag = "--column" if name == "columns" else f"--{name.replace('_', '-')}"
        if isinstance(value, dict):
            mark = ":" if name == "scale" else ","
            value = [f"{key}={mark.join(map(str, listed(entry)))}" for key, entry in value.items()]
        flags += [part for argument in listed(value) for part in (flag, str(argument))]
    return flags


def _samples(column: pd.Series) -> str:
    values = column[column != ""].unique()
    shown = ", ".join(repr(text[:24]) if not is_number(text) else text for text in values[:4])
    return f"{shown}, ... ({len(values):,} values)" if len(values) > 4 else shown or "(blank)"


def suggest(files: list[str], options: dict[str, Any], error: BayesweightError) -> None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tables = load_tables(files, request_for(Reading(**options), TASKS.values()))
    except BayesweightError:
        return
    table = max(tables, key=lambda candidate: sum(map(bool, _kinds(candidate))))
    print(f"{table.name} has {len(table.fields):,} rows, and these columns:")
    width = min(max(map(len, table.fields), default=0), 30)
    for header in table.fields.columns[:40]:
        print(f"  {header[:30]:{width}}  {_samples(table.fields[header])}")

    if len(table.fields.columns) > 40:
        print(f"  ... and {first_few(table.fields.columns[40:], 5)}")
    # Any other error says itself what to add.
    if re.search("no column|no header|look like choices", str(error)):
        kind, guessed = _guess(table)
        others = {name: value for name, value in options.items() if name != "task"}
        borne_out = _completed(files, others | guessed) if kind else None
        if borne_out:
            options, remark = borne_out
            print(f"\nThis looks like {kind}. Check the guesses, fill in any CAPITALS, and try:")
            print(
                " ",
                shlex.join(["bayesweight", "check", *files, *_flags(options)])
                + f"\n{remark}".rstrip(),
            )
        else:
            print(
                "\nThe headers do not tell what design this is. Say what each column holds, with "
                "--column."
            )
    print(flush=True)


# What was understood of the data, in words.


def describe(trials: Trials) -> None:
    # Those are shown as warnings.
    notes = [note for note in trials.notes if not note.startswith(DOUBT)]
    sizes = table_of(trials).counts
    per_person = f"{min(sizes)}" if min(sizes) == max(sizes) else f"{min(sizes)} to {max(sizes)}"
    print(f"Task: {trials.task}")
    print(f"People: {len(sizes)} ({first_few(trials.subjects, 5)})")
    print(f"Trials: {sum(sizes):,} ({per_person} a person)", *notes, sep="\n", flush=True)


def check_trials(files: list[str], options: dict[str, Any]) -> None:
    with warnings.catch_warnings(record=True) as raised:
        try:
            trials = read_trials(files, **options)
        except BayesweightError as error:
            suggest(files, options, error)
            raise
    describe(trials)
    if not any(note.startswith("Left out") for note in trials.notes):
        print("No rows were left out.")
    for fault in trials.dropped.head(5).itertuples():
        print(f"  {fault.file}, row {fault.row}, column {fault.column!r}: {fault.problem}")

    task = TASKS[trials.task]
    print("\nThe first trials, as they were read:")
    for trial in table_of(trials).frame.head(5).to_dict("records"):
        print(f"  {trial['subject']}: {task.in_words(trial)}")

    doubts = [
        str(warning.message)
        for warning in raised
        if not str(warning.message).startswith("Left out")
    ]
    problems = list(
        dict.fromkeys(
            doubts + concerns(table_of(trials), task) + task.confounds_utility(trials.frame)
        )
    )
    print(
        "\nWhat looks wrong:" if problems else "\nNothing looks wrong.",
        *(f"  {text}" for text in problems),
        sep="\n",
    )
    print("To fit these trials, give the same command with fit in place of check.")
