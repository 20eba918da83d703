"""Procedures: generators that yield a batch of jobs, are sent the results, and decide what to do next."""

from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeAlias, TypeVar

from bayesweight.errors import BayesweightError
from bayesweight.execution.workers import Failure, Runner, failing_alone

Outcome = TypeVar("Outcome")
Job: TypeAlias = tuple[Callable[..., Any], tuple[Any, ...]]
Procedure: TypeAlias = Generator[list[Job], list[Any], Outcome]


@failing_alone
def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


def drive(
    procedures: Sequence[Procedure[Outcome]], runner: Runner | None, label: str = ""
) -> list[Outcome | Failure]:
    """Run them side by side on a runner; without one, here and now. One that raises ends alone."""
    outcomes: dict[int, Outcome | Failure] = {}
    waiting = {index: next(procedure) for index, procedure in enumerate(procedures)}
    rounds = 0
    while waiting:
        jobs = []
        for batch in waiting.values():
            for function, arguments in batch:
                jobs.append((function, *arguments))
        rounds += 1
        results = iter(
            runner.map(_call, jobs, f"{label}, round {rounds}")
            if runner
            else [_call(*job) for job in jobs]
        )
        for index in list(waiting):
            batch_results = [next(results) for _ in waiting.pop(index)]
            failures = [result for result in batch_results if isinstance(result, Failure)]
            if failures:
                outcomes[index] = failures[0]
                continue
            try:
                waiting[index] = procedures[index].send(batch_results)
            except StopIteration as finished:
                outcomes[index] = finished.value
            except Exception as error:
                outcomes[index] = Failure.of(error)
    return [outcomes[index] for index in range(len(procedures))]


def drive_one(procedure: Procedure[Outcome], runner: Runner | None, label: str = "") -> Outcome:
    (outcome,) = drive([procedure], runner, label)
    if isinstance(outcome, Failure):
        raise BayesweightError(f"Sampling failed: {outcome.reason}")
    return outcome
