"""Procedures: generators that yield a batch of jobs, are sent the results, and decide what to do next."""

from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeAlias

from bayesweight.errors import BayesweightError
from bayesweight.execution.workers import Result, Runner, failing_alone

Job: TypeAlias = tuple[Callable[..., Result], tuple[Any, ...]]
Procedure: TypeAlias = Generator[list[Job], list[Result], Result]


@failing_alone
def _call(function: Callable[..., Result], *arguments: Any) -> Result:
    return function(*arguments)


@failing_alone
def _resumed(procedure: Procedure, results: list[Result]) -> Result:
    """The next ``batch``, or else the outcome."""
    if failed := [found for found in results if "failure" in found]:
        return failed[0]
    try:
        return {"batch": procedure.send(results)}
    except StopIteration as finished:
        return dict(finished.value)


def drive(procedures: Sequence[Procedure], runner: Runner | None, label: str = "") -> list[Result]:
    """Run them side by side on a runner; without one, here and now. One that raises ends with its ``failure``."""
    outcomes: list[Result] = [{"batch": next(procedure)} for procedure in procedures]
    rounds = 0
    while waiting := {index: found["batch"] for index, found in enumerate(outcomes) if "batch" in found}:
        jobs = [(function, *arguments) for batch in waiting.values() for function, arguments in batch]
        rounds += 1
        results = iter(runner.map(_call, jobs, f"{label}, round {rounds}") if runner else [_call(*job) for job in jobs])
        for index, batch in waiting.items():
            outcomes[index] = _resumed(procedures[index], [next(results) for _ in batch])
    return outcomes


def drive_one(procedure: Procedure, runner: Runner | None, label: str = "") -> Result:
    (found,) = drive([procedure], runner, label)
    if "failure" in found:
        raise BayesweightError(f"Sampling failed: {found['failure']}")
    return found
