"""Independent jobs behind one `executor=` argument, with progress and checkpoints."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeAlias, TypeVar

import jax
import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from bayesweight.errors import BayesweightError, require_count
from bayesweight.inference.checkpoints import Checkpoints

Result: TypeAlias = dict[str, Any]
Item = TypeVar("Item")
Output = TypeVar("Output")
# Compiled code runs outside the interpreter lock, but the optimiser's steps between calls do not.
_MOST_THREADS = 8
_current = threading.local()


def column(results: Sequence[Result], name: str) -> np.ndarray:
    return np.array([result[name] for result in results])


def advance(fraction: float = 0.0) -> None:
    """Report progress from inside a job. This is also where an interrupted job stops."""
    if listener := getattr(_current, "listener", None):
        listener(fraction)


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


def _work(function: Callable[..., Result], job: Sequence[Any], listener: Callable[[float], None] | None) -> Result:
    if listener is None:  # A worker elsewhere, which no runner has set up.
        _blas().limit(limits=1, user_api="blas")
    _current.listener = listener
    with jax.enable_x64(True):
        return {name: np.asarray(value) for name, value in function(*job).items()}


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Runner:
    """Runs jobs: module-level functions of plain arguments that return a dict of arrays."""

    def __init__(self, pool: Executor, local: bool, progress: bool, checkpoints: Checkpoints | None) -> None:
        self._pool, self._local, self._checkpoints = pool, local, checkpoints
        self._progress = progress and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self._stopped = threading.Event()
        self.reused = 0

    def map(self, function: Callable[..., Result], jobs: Sequence[Sequence[Any]], label: str) -> list[Result]:
        store = self._checkpoints
        paths = [store.path(function, job) for job in jobs] if store else []
        done = {index: result for index, path in enumerate(paths) if (result := Checkpoints.read(path))}
        self.reused += len(done)
        layout = "{desc}: {percentage:3.0f}%|{bar:24}| {elapsed}<{remaining}"
        reported = [0.0] * len(jobs)
        with tqdm(
            desc=label,
            total=len(jobs),
            initial=len(done),
            disable=not self._progress,
            leave=False,
            bar_format=layout,
        ) as bar:

            def listener(index: int) -> Callable[[float], None]:
                def listen(fraction: float) -> None:
                    if self._stopped.is_set():
                        raise CancelledError
                    if fraction > reported[index]:
                        bar.update(min(fraction - reported[index], max(len(jobs) - bar.n - 1e-6, 0)))
                        reported[index] = fraction

                return listen

            futures = {
                self._pool.submit(_work, function, job, listener(index) if self._local else None): index
                for index, job in enumerate(jobs)
                if index not in done
            }
            try:
                for future in as_completed(futures):
                    index = futures[future]
                    done[index] = future.result()
                    if store and "failure" not in done[index]:  # Its cause may be gone next time.
                        store.write(paths[index], done[index])
                    listener(index)(1.0)
            finally:
                for future in futures:
                    future.cancel()
        return [done[index] for index in range(len(jobs))]

    def each(self, function: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
        """Run tasks that submit jobs of their own. On a cluster they run side by side, to keep it full."""
        if self._local or len(items) < 2:
            return [function(item) for item in items]
        coordinators = ThreadPoolExecutor(min(len(items), 16))
        try:
            return list(coordinators.map(function, items))
        finally:
            coordinators.shutdown(wait=False, cancel_futures=True)


@contextmanager
def running(executor: Any, progress: bool = False, checkpoints: Checkpoints | None = None) -> Iterator[Runner]:
    """Turn an `executor=` argument into a runner. A runner passes through, so calls can nest."""
    if isinstance(executor, Runner):
        yield executor
        return
    with ExitStack() as stack:
        # Our matrices are small: BLAS threads only fight the workers, and would change the rounding.
        stack.enter_context(_blas().limit(limits=1, user_api="blas"))
        local = executor is None or isinstance(executor, int)
        pool: Executor
        if local:
            threads = min(_cores(), _MOST_THREADS) if executor is None else executor
            require_count("executor", threads)
            pool = ThreadPoolExecutor(threads)
            stack.callback(pool.shutdown, cancel_futures=True)
        elif isinstance(executor, str) and executor == "processes":
            from bayesweight.inference.processes import ProcessWorkers

            pool = ProcessWorkers(_cores())
            stack.callback(pool.shutdown, cancel_futures=True)
        elif hasattr(executor, "get_executor"):
            pool = executor.get_executor(pure=False)
        elif isinstance(executor, Executor):
            pool = executor
        else:
            raise BayesweightError(
                "executor must be None, a number of threads, 'processes', a dask.distributed Client "
                f"or a concurrent.futures Executor, not {executor!r}."
            )
        runner = Runner(pool, local, progress, checkpoints)
        stack.callback(runner._stopped.set)
        yield runner
