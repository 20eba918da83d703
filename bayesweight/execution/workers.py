"""Independent jobs behind one `executor=` argument, with progress and checkpoints."""

import pickle
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    as_completed,
)
from contextlib import ExitStack, contextmanager
from copy import copy
from functools import cache, wraps
from typing import Any, NamedTuple, ParamSpec, TypeAlias, TypeVar

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from bayesweight.errors import BayesweightError, require_count
from bayesweight.execution.checkpoints import Checkpoints, as_restored
from bayesweight.execution.threads import CoreThreads
from bayesweight.progress import progress_bar, tracked

# Worker processes. A job whose worker dies is run again.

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


Listener: TypeAlias = Callable[[float], None]
Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Output = TypeVar("Output")
# Compiled code runs outside the interpreter lock, but the optimiser's steps between calls do not.
_MOST_THREADS = 8
_current = threading.local()


class Failure(NamedTuple):
    reason: str

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        return cls(f"{type(error).__name__}: {error}")


def failing_alone(job: Callable[Arguments, Output]) -> Callable[Arguments, Output | Failure]:
    """For one subject's job: an error is returned, so that it costs nobody else their fit."""

    @wraps(job)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Output | Failure:
        try:
            return job(*args, **kwargs)
        except CancelledError:
            raise
        except Exception as error:
            return Failure.of(error)

    return guarded


def advance(fraction: float = 0.0) -> None:
    """Report progress from inside a job. This is also where an interrupted job stops."""
    listener = getattr(_current, "listener", None)
    if listener:
        listener(fraction)


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


def _work(function: Callable[..., Output], listener: Listener | None, *job: Any) -> Output:
    if listener is None:  # A worker elsewhere, which no runner has set up.
        _blas().limit(limits=1, user_api="blas")
    _current.listener = listener
    advance()  # It may have been interrupted while it waited for a core.
    with jax.enable_x64(True):
        return as_restored(function(*job))


def _cores() -> int:
    """Those that this process may use, within its affinity and any container's quota."""
    from loky import cpu_count

    return int(cpu_count())


class _OneBlasThread:
    """Our matrices are small: BLAS threads only fight the workers, and would change the rounding.

    The limit is the whole process's, so it is lifted only when the last of any overlapping calls
    ends.
    """

    _lock = threading.Lock()
    _users = 0
    _limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _blas().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_one_blas_thread = _OneBlasThread()


def _in_turn(jobs: Sequence[Sequence[Any]]) -> list[int]:
    """An order in which the shapes of packed trials take turns, so that their programs compile side
    by side.
    """
    met: Counter[tuple[Any, ...]] = Counter()
    turns = []
    for job in jobs:
        packed = [
            node
            for node in jax.tree.leaves(job, lambda node: isinstance(node, dict))
            if isinstance(node, dict)
        ]
        shapes = tuple(np.shape(array) for array in jax.tree.leaves(packed[:1]))
        turns.append(met[shapes])
        met[shapes] += 1
    return sorted(range(len(jobs)), key=turns.__getitem__)


class Runner:
    """Runs jobs: module-level functions of plain arguments that return arrays, or records of them."""

    def __init__(
        self,
        pool: Executor,
        local: bool,
        progress: bool,
        checkpoints: Checkpoints | None,
        client: Any = None,
    ) -> None:
        self._pool = pool
        self._local = local
        self._checkpoints = checkpoints
        self._client = client
        self.progress = progress
        self._resident: dict[int, Any] = {}
        self._stopped = threading.Event()
        self.reused = 0

    def quietly(self) -> "Runner":
        """The same workers with no progress bars, for tasks that run side by side."""
        quiet = copy(self)
        quiet.progress = False
        return quiet

    @contextmanager
    def keeping(self, arguments: Sequence[Any]) -> Iterator[None]:
        """On a Dask cluster these travel once, however many jobs take them.

        They go as tasks, which the scheduler can run again if a worker dies. Scattered data would
        be lost.
        """
        sent = {
            id(argument): self._client.submit(pickle.loads, pickle.dumps(argument), pure=False)
            for argument in (arguments if self._client else ())
        }
        self._resident |= sent
        try:
            yield
        finally:
            for key in sent:
                self._resident.pop(key, None)

    def _submit(
        self, function: Callable[..., Output], job: Sequence[Any], listener: Listener
    ) -> Future[Output]:
        arguments = [self._resident.get(id(argument), argument) for argument in job]
        return self._pool.submit(_work, function, listener if self._local else None, *arguments)

    def map(
        self, function: Callable[..., Output], jobs: Sequence[Sequence[Any]], label: str
    ) -> list[Output]:
        store = self._checkpoints
        paths = [store.path(function, job) for job in jobs] if store else []
        stored = dict(enumerate(map(Checkpoints.read, paths)))
        done = {index: result for index, result in stored.items() if result is not None}
        self.reused += (
            sum(paths[index] in store.from_earlier_runs for index in done) if store else 0
        )
        reported = [0.0] * len(jobs)
        with progress_bar(label, len(jobs), self.progress, len(done)) as bar:

            def listener(index: int) -> Listener:
                def listen(fraction: float) -> None:
                    if self._stopped.is_set():
                        raise CancelledError
                    if fraction > reported[index]:
                        bar.update(
                            min(fraction - reported[index], max(len(jobs) - bar.n - 1e-6, 0))
                        )
                        reported[index] = fraction

                return listen

            futures = {
                self._submit(function, jobs[index], listener(index)): index
                for index in _in_turn(jobs)
                if index not in done
            }
            try:
                for future in as_completed(futures):
                    index = futures[future]
                    done[index] = future.result()
                    # Its cause may be gone next time.
                    if store and not isinstance(done[index], Failure):
                        store.write(paths[index], done[index])
                    listener(index)(1.0)
            finally:
                for future in futures:
                    future.cancel()
        return [done[index] for index in range(len(jobs))]

    def each(
        self,
        function: Callable[[Item], Output],
        items: Sequence[Item],
        label: str = "",
        small: bool = False,
    ) -> list[Output]:
        """Run tasks that submit jobs.

        They run side by side on a cluster, or if each is too `small` for the cores.
        """
        steps = tracked(items, label, self.progress and bool(label))
        if (self._local and not small) or len(items) < 2:
            return [function(item) for item in steps]
        coordinators = ThreadPoolExecutor(min(len(items), 16))
        try:
            results = coordinators.map(function, items)
            return [next(results) for _ in steps]
        finally:
            coordinators.shutdown(wait=False, cancel_futures=True)


@contextmanager
def running(
    executor: Any, progress: bool = False, checkpoints: Checkpoints | None = None
) -> Iterator[Runner]:
    """Turn an `executor=` argument into a runner. A runner passes through, so calls can nest."""
    if isinstance(executor, Runner):
        yield executor
        return
    with ExitStack() as stack:
        stack.enter_context(_one_blas_thread)
        local = executor is None or isinstance(executor, int)
        pool: Executor
        if local:
            threads = min(_cores(), _MOST_THREADS) if executor is None else executor
            require_count("executor", threads)
            pool = CoreThreads(threads)
            stack.callback(pool.shutdown, cancel_futures=True)
        elif isinstance(executor, str) and executor == "processes":
            pool = ProcessWorkers(_cores())
            stack.callback(pool.shutdown, cancel_futures=True)
        elif hasattr(executor, "get_executor"):
            pool = executor.get_executor(pure=False)
        elif isinstance(executor, Executor):
            pool = executor
        else:
            raise BayesweightError(
                "executor must be None, a number of threads, 'processes', a dask.distributed "
                f"Client or a concurrent.futures Executor, not {executor!r}."
            )
        runner = Runner(
            pool,
            local,
            progress,
            checkpoints,
            executor if hasattr(executor, "get_executor") else None,
        )
        stack.callback(runner._stopped.set)
        yield runner


# Procedures: generators that yield a batch of jobs, are sent the results, and decide what to do
# next.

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
