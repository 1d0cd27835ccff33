"""Spread independent tasks over processes. The results do not depend on how many there are."""

import contextlib
import signal
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from flexagg.errors import InputError, WorkerError
from flexagg.interrupts import on_ctrl_c
from flexagg.version import __version__

CONNECT_TIMEOUT_S = 10
"""How long to wait for a Dask scheduler. It was chosen by judgement, so that a wrong address fails
soon."""
Result = TypeVar("Result")
Progress = Callable[[Iterable[Any], int, str], Iterable[Any]]
"""A function `(results, count, title)` that yields the results while it displays progress."""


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
            If a worker process is killed.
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
                initializer=_ignore_ctrl_c,
            )
            # Workers leave Ctrl-C to this process. Those that start now inherit that.
            with on_ctrl_c(signal.SIG_IGN):
                results = pool(delayed(task)() for task in tasks[in_process:])
            yield from enumerate(results, start=in_process)


def _ignore_ctrl_c() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _interrupt_once(*_: object) -> None:
    """Raise `KeyboardInterrupt`, and ignore a second Ctrl-C while the workers are stopped."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    raise KeyboardInterrupt


def _run_on_cluster(
    address: str, tasks: Sequence[Callable[[], Result]]
) -> Generator[tuple[int, Result]]:
    """Yield each task's number and result as it finishes. Dask redoes the tasks of a lost worker."""
    try:
        from distributed import Client, KilledWorker, as_completed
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
    with client:
        futures = client.map(_on_worker, tasks, version=__version__, pure=False)
        numbers = {future.key: number for number, future in enumerate(futures)}
        for future in as_completed(futures, loop=client.loop):
            try:
                yield numbers[future.key], future.result()
            except KilledWorker:
                raise WorkerError(
                    "One task killed several of the cluster's workers, perhaps for lack of memory. "
                    "Give them more, and run the same command to go on."
                ) from None


def _on_worker(task: Callable[[], Result], version: str) -> Result:
    """Run a task on a cluster's worker, if that has the client's version of flexagg."""
    if version != __version__:
        raise InputError(
            f"A worker has flexagg {__version__}, and this machine {version}. Install the same."
        )
    return task()
