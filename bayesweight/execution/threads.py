"""Threads that keep every core busy, even while some of them wait for a program to compile."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

_MOST_WAITING = 32  # Enough for every job of a few small studies.
_current = threading.local()


class CoreThreads(ThreadPoolExecutor):
    """Only `cores` jobs work at a time, but more may have started."""

    def __init__(self, cores: int) -> None:
        super().__init__(cores + _MOST_WAITING)
        self.cores = cores
        self._free_cores = threading.Semaphore(cores)

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._on_a_core, function, *args, **kwargs)

    def _on_a_core(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        _current.free_cores = self._free_cores
        with self._free_cores:
            return function(*args, **kwargs)


@contextmanager
def idle() -> Iterator[None]:
    """Lend this job's core to another, which may have a different program to compile."""
    free_cores = getattr(_current, "free_cores", None)
    if free_cores is None:
        yield
        return
    free_cores.release()
    try:
        yield
    finally:
        free_cores.acquire()
