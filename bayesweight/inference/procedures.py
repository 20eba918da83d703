"""Procedures: generators that yield a batch of jobs, are sent the results, and decide what to do next."""

from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeAlias

from bayesweight.inference.workers import Result, Runner

Job: TypeAlias = tuple[Callable[..., Result], tuple[Any, ...]]
Procedure: TypeAlias = Generator[list[Job], list[Result], Result]


def _call(function: Callable[..., Result], *arguments: Any) -> Result:
    return function(*arguments)


def drive(procedures: Sequence[Procedure], runner: Runner | None, label: str = "") -> list[Result]:
    """Run them side by side on a runner; without one, here and now."""
    outcomes: dict[int, Result] = {}
    waiting = {index: next(procedure) for index, procedure in enumerate(procedures)}
    rounds = 0
    while waiting:
        jobs = [(function, *arguments) for batch in waiting.values() for function, arguments in batch]
        rounds += 1
        results = iter(runner.map(_call, jobs, f"{label}, round {rounds}") if runner else [_call(*job) for job in jobs])
        for index, batch in list(waiting.items()):
            try:
                waiting[index] = procedures[index].send([next(results) for _ in batch])
            except StopIteration as finished:
                outcomes[index] = finished.value
                del waiting[index]
    return [outcomes[index] for index in range(len(procedures))]
