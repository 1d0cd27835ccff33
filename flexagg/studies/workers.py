"""Spread independent tasks over processes. The results do not depend on how many there are."""

import contextlib
import ctypes
import itertools
import logging
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from flexagg.errors import InputError, WorkerError
from flexagg.interrupts import on_ctrl_c
from flexagg.source import source_digest

CONNECT_TIMEOUT_S = 10
"""How long to wait for a Dask scheduler. It was chosen by judgement, so that a wrong address fails
soon."""
SCHEDULER_TIMEOUT_S = 60
"""A connected scheduler that does not answer for this long counts as lost."""
NO_WORKER_TIMEOUT_S = 600
"""How long to wait while a cluster has no worker. This and the last were chosen by judgement, to
leave time for a busy scheduler, and for starting workers by hand."""
POLL_S = 0.5
"""How often a cluster's workers are counted, and a local worker looks for its parent."""
_PR_SET_PDEATHSIG = 1
"""The option of Linux's `prctl` that asks for a signal when the parent ends."""
Result = TypeVar("Result")
Progress = Callable[[Iterable[Any], int, str], Iterable[Any]]
"""A function `(results, count, title)` that yields the results while it displays progress."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Workers:
    """The processes that run tasks: this one, a local pool, or a Dask cluster."""

    jobs: int | None = None
    """The number of processes. `None` is one for each core."""
    progress: Progress | None = None
    """The progress display, if any."""
    cluster: str | None = None
    """The address of a Dask scheduler, whose workers are used in place of local processes."""
    first_task_in_process: bool = True
    """Whether the first task runs in this process before the others start, so that kernels are
    compiled once and then read from the cache."""

    def run(
        self,
        title: str,
        tasks: Sequence[Callable[[], Result]],
        on_result: Callable[[int, Result], None] | None = None,
    ) -> list[Result]:
        """Run the tasks, and return their results in the order of the tasks.

        Parameters
        ----------
        title : str
            The title of the progress display.
        tasks : sequence of callable
            Functions without arguments. They must be picklable to run in another process.
        on_result : callable, optional
            It is called in this process with each task's index and result, as that arrives.

        Raises
        ------
        WorkerError
            If a worker process is killed, or a cluster loses its scheduler or stays without workers.
        """
        results: dict[int, Result] = {}
        completed = (
            _run_on_cluster(self.cluster, tasks) if self.cluster else self._run_locally(tasks)
        )
        in_this_process = self.jobs == 1 and not self.cluster
        try:
            with (
                threadpool_limits(1),  # The tasks' matrices are small, so more threads would spin.
                contextlib.nullcontext() if in_this_process else on_ctrl_c(_interrupt_once),
                contextlib.closing(completed),
            ):
                for number, result in (
                    self.progress(completed, len(tasks), title) if self.progress else completed
                ):
                    results[number] = result
                    if on_result:
                        on_result(number, result)
        except BrokenExecutor:
            raise WorkerError(
                "A worker process was killed, perhaps for lack of memory. Earlier results are "
                "whole; try again with `jobs=1`."
            ) from None
        return [results[number] for number in range(len(tasks))]

    def run_concurrently(self, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        """Run a few long tasks, starting all at once and showing no progress."""
        return replace(self, progress=None, first_task_in_process=False).run("", tasks)

    def _run_locally(self, tasks: Sequence[Callable[[], Result]]) -> Generator[tuple[int, Result]]:
        """Yield each task's index and result. A pool is started only for two tasks or more."""
        warm_up = int(self.first_task_in_process)
        in_process = len(tasks) if self.jobs == 1 or len(tasks) - warm_up < 2 else warm_up
        yield from enumerate(task() for task in tasks[:in_process])
        if tasks[in_process:]:
            from joblib import Parallel, delayed

            pool = Parallel(
                self.jobs or -1,
                return_as="generator",
                max_nbytes=None,
                initializer=_start_local_worker,
                initargs=(os.getpid(), threading.current_thread() is threading.main_thread()),
            )
            # Workers leave Ctrl-C to this process. Those that start now inherit that.
            with on_ctrl_c(signal.SIG_IGN):
                results = pool(delayed(task)() for task in tasks[in_process:])
            yield from enumerate(results, start=in_process)


def _start_local_worker(parent_pid: int, from_main_thread: bool) -> None:
    """Leave Ctrl-C to the parent process, and end when that does, even in the middle of a task."""

    def exit_when_orphaned() -> None:
        while os.getppid() == parent_pid:
            time.sleep(POLL_S)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_when_orphaned, daemon=True).start()
    # That thread cannot run while a compiled kernel holds the GIL, so Linux is asked as well. It
    # signals when the parent's *thread* ends, and only the main one lasts as long as the pool.
    if sys.platform == "linux" and from_main_thread:
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))


def _interrupt_once(*_: object) -> None:
    """Raise `KeyboardInterrupt`, and ignore a second Ctrl-C while the workers are stopped."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    raise KeyboardInterrupt


def _run_on_cluster(
    address: str, tasks: Sequence[Callable[[], Result]]
) -> Generator[tuple[int, Result]]:
    """Yield each task's number and result as it finishes. Dask redoes the tasks of a lost worker."""
    try:
        from distributed import Client, KilledWorker
        from distributed.utils import silence_logging_cmgr
    except ImportError:
        raise InputError(
            '`cluster=` needs Dask. In the clone, run `pip install ".[cluster]"`, here and on '
            "every worker."
        ) from None
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
    # Dask logs a traceback for each lost connection, which the errors below explain.
    with silence_logging_cmgr(logging.CRITICAL), client:
        try:
            for number, future in _finished_futures(client, address, tasks):
                worker, has_same_code, result = future.result()
                if not has_same_code:
                    raise InputError(
                        f"The worker at {worker} has other code of flexagg than this machine, or "
                        "none. Install the same code on every worker, and restart them."
                    )
                yield number, result
        except KilledWorker:
            raise WorkerError(
                "One task killed several of the cluster's workers, perhaps for lack of memory. "
                "Give them more, and run the same command to go on."
            ) from None
        except CancelledError:
            raise WorkerError(
                f"The Dask scheduler at {address} was lost or restarted. Start it and its workers "
                "again, and run the same command to go on."
            ) from None


def _finished_futures(
    client: Any, address: str, tasks: Sequence[Callable[[], Result]]
) -> Iterator[tuple[int, Any]]:
    """Keep the workers supplied with tasks, and yield each task's number and finished future.

    A task is pickled only shortly before it is needed, since each holds a copy of the prices.
    """
    from cloudpickle import dumps

    run, unsent = _checking_runner(source_digest()), enumerate(tasks)
    running: dict[Any, int] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for _ in tasks:
        while True:
            free = max(2 * _await_threads(client, address) - len(running), 0)
            for number, task in itertools.islice(unsent, free):
                future = client.submit(run, dumps(task), pure=False)
                running[future] = number
                future.add_done_callback(finished.put)
            with contextlib.suppress(queue.Empty):
                future = finished.get(timeout=POLL_S)
                break
        yield running.pop(future), future


def _await_threads(client: Any, address: str) -> int:
    """Return the number of the workers' threads. If there are none, warn and wait for some.

    Like Dask's futures, it raises a `CancelledError` if the scheduler is lost.
    """
    fix = f"Start some with `dask worker {address} --nworkers auto --nthreads 1`"
    deadline = time.monotonic() + NO_WORKER_TIMEOUT_S
    for attempt in itertools.count():
        if threads := _count_threads(client):
            break
        if time.monotonic() > deadline:
            raise WorkerError(
                f"The Dask cluster has had no worker for {NO_WORKER_TIMEOUT_S / 60:g} minutes. "
                f"{fix}, and run the same command to go on."
            )
        if attempt == 0:
            log.warning(
                "the Dask cluster has no worker. %s. Waiting up to %g minutes.",
                *(fix, NO_WORKER_TIMEOUT_S / 60),
            )
        time.sleep(POLL_S)
    return threads


def _count_threads(client: Any) -> int:
    if client.status == "running":
        with contextlib.suppress(OSError):
            return sum(client.nthreads(callback_timeout=SCHEDULER_TIMEOUT_S).values())
    raise CancelledError


def _checking_runner(digest: str) -> Callable[[bytes], tuple[str, bool, Any]]:
    """Return the function that runs a pickled task on a worker, if its code has this digest.

    It returns the worker's address, whether the digest matched, and the task's result. It is nested
    and uses no global name, so it is sent whole, and loads on a worker with any flexagg or none.
    """

    def run_task(pickled: bytes) -> tuple[str, bool, Any]:
        import pickle

        from distributed import get_worker

        try:
            from flexagg.source import source_digest as workers_digest
        except ImportError:
            return get_worker().address, False, None
        is_same = workers_digest() == digest
        return get_worker().address, is_same, pickle.loads(pickled)() if is_same else None

    return run_task
