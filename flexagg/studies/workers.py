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

Result = TypeVar("Result")
Progress = Callable[[Iterable[Any], int, str], Iterable[Any]]
"""A function that passes on a known number of results while it shows, under a title, how many have come."""


@dataclass(frozen=True)
class Workers:
    jobs: int | None = None
    """The number of processes. `None` is one for each core."""
    progress: Progress | None = None
    cluster: str | None = None
    """The address of a Dask scheduler, whose workers are used in place of local processes."""
    first_task_here: bool = True
    """The first task runs before the others, so that kernels compile once and are then cached."""

    def run(
        self,
        title: str,
        tasks: Sequence[Callable[[], Result]],
        on_result: Callable[[int, Result], None] | None = None,
    ) -> list[Result]:
        """Return each task's result, in order. `on_result` gets each one's number, as it comes."""
        results: dict[int, Result] = {}
        coming = run_on_cluster(self.cluster, tasks) if self.cluster else self._results(tasks)
        in_this_process = self.jobs == 1 and not self.cluster
        try:
            with (
                threadpool_limits(1),  # The tasks' matrices are small, so more threads would spin.
                contextlib.nullcontext() if in_this_process else on_ctrl_c(_interrupt_once),
                contextlib.closing(coming),
            ):
                for number, result in (
                    self.progress(coming, len(tasks), title) if self.progress else coming
                ):
                    results[number] = result
                    if on_result:
                        on_result(number, result)
        except BrokenExecutor:
            raise WorkerError(
                "A worker process was killed, perhaps for lack of memory. Earlier results are "
                "whole; try again with --jobs 1."
            ) from None
        return [results[number] for number in range(len(tasks))]

    def run_side_by_side(self, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        """Do `run` for a few long tasks, all at once and without showing progress."""
        return replace(self, progress=None, first_task_here=False).run("", tasks)

    def _results(self, tasks: Sequence[Callable[[], Result]]) -> Generator[tuple[int, Result]]:
        first = int(self.first_task_here)
        here = len(tasks) if self.jobs == 1 or len(tasks) - first < 2 else first
        yield from enumerate(task() for task in tasks[:here])
        if tasks[here:]:
            from joblib import Parallel, delayed

            pool = Parallel(
                self.jobs or -1,
                return_as="generator",
                max_nbytes=None,
                initializer=_ignore_ctrl_c,
            )
            # Workers leave Ctrl-C to this process. Those that start now inherit that.
            with on_ctrl_c(signal.SIG_IGN):
                results = pool(delayed(task)() for task in tasks[here:])
            yield from enumerate(results, start=here)


def _ignore_ctrl_c() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _interrupt_once(*_: object) -> None:
    """A second Ctrl-C must not cut short the stopping of the workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    raise KeyboardInterrupt


CONNECT_TIMEOUT_S = 10


def run_on_cluster(
    address: str, tasks: Sequence[Callable[[], Result]]
) -> Generator[tuple[int, Result]]:
    """Yield each task's number and result as it finishes. Dask redoes the tasks of a lost worker."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError(
            '--cluster needs Dask. In the clone, run `pip install ".[cluster]"`, here and on '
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
    if version != __version__:
        raise InputError(
            f"A worker has flexagg {__version__}, and this machine {version}. Install the same."
        )
    return task()
