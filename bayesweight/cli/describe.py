"""What was understood of the data, in words."""

import warnings
from collections.abc import Callable

from bayesweight.errors import first_few
from bayesweight.tasks.catalogue import TASKS
from bayesweight.trials.checks import concerns
from bayesweight.trials.table import Trials, table_of


def describe(trials: Trials) -> None:
    sizes = table_of(trials).counts
    each = f"{min(sizes)}" if min(sizes) == max(sizes) else f"{min(sizes)} to {max(sizes)}"
    print(f"Task: {trials.task}")
    print(f"People: {len(sizes)} ({first_few(trials.subjects, 5)})")
    print(f"Trials: {len(trials):,} ({each} a person)", *trials.notes, sep="\n", flush=True)


def check_trials(read: Callable[[], Trials]) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Left out")  # The description says so.
        trials = read()
    describe(trials)
    if not any(note.startswith("Left out") for note in trials.notes):
        print("No rows were left out.")
    for fault in trials.dropped.head(5).itertuples():
        print(f"  {fault.file}, row {fault.row}, column {fault.column!r}: {fault.problem}")
    found = concerns(table_of(trials), TASKS[trials.task])
    print(
        "\nWhat looks wrong:" if found else "\nNothing looks wrong.",
        *(f"  {text}" for text in found),
        sep="\n",
    )
