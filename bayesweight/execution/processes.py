"""Spawned worker processes, each in a pool of its own so that one's death disturbs no other."""

import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from typing import Any

import loky

from bayesweight.errors import BayesweightError

_ATTEMPTS = 3


class ProcessWorkers(ThreadPoolExecutor):
    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._pools: dict[int, Any] = {}
        self._closing = False

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._in_process, function, *args, **kwargs)

    def _in_process(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        slot = threading.get_ident()
        for _ in range(_ATTEMPTS):
            if self._closing:
                break
            if slot not in self._pools:
                self._pools[slot] = loky.ProcessPoolExecutor(1)
            try:
                return self._pools[slot].submit(function, *args, **kwargs).result()
            except BrokenExecutor:
                self._pools.pop(slot).shutdown(wait=False)
        raise BayesweightError(f"A job's worker died {_ATTEMPTS} times. It may be running out of memory.")

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closing = True
        super().shutdown(wait=False, cancel_futures=cancel_futures)
        for pool in list(self._pools.values()):
            pool.shutdown(wait=wait, kill_workers=True)
