"""What was understood of the data, in words."""

import warnings
from typing import Any

from bayesweight.cli.suggesting import suggest
from bayesweight.errors import BayesweightError, first_few
from bayesweight.tasks.catalogue import TASKS
from bayesweight.tasks.reading import read_trials
from bayesweight.trials.checks import concerns
from bayesweight.trials.reading import DOUBT
from bayesweight.trials.table import Trials, table_of


def describe(trials: Trials) -> None:
    notes = [
        note for note in trials.notes if not note.startswith(DOUBT)
    ]  # Those are shown as warnings.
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
