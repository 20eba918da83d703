"""Worker processes. A job whose worker dies is run again."""

from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from typing import Any

from bayesweight.errors import BayesweightError

_ATTEMPTS = 3


class ProcessWorkers(ThreadPoolExecutor):
    """A thread waits for each job, in loky's pool, which replaces itself when a worker dies."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._workers = workers
        self._closing = False

    def _pool(self) -> Any:
        from loky import get_reusable_executor

        return get_reusable_executor(self._workers)

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._in_process, function, *args, **kwargs)

    def _in_process(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        for _ in range(_ATTEMPTS):
            if self._closing:
                break
            try:
                return self._pool().submit(function, *args, **kwargs).result()
            except BrokenExecutor:
                continue
        raise BayesweightError(
            f"A job's worker died {_ATTEMPTS} times. It may be running out of memory."
        )

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closing = True
        super().shutdown(wait=False, cancel_futures=cancel_futures)
        self._pool().shutdown(wait=wait, kill_workers=True)
