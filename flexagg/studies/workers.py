"""Spread independent tasks over processes. The results do not depend on how many there are."""

import contextlib
import signal
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from flexagg.errors import WorkerError
from flexagg.interrupts import on_ctrl_c

Result = TypeVar("Result")
Progress = Callable[[Iterable[Any], int, str], Iterable[Any]]
"""A function that passes on a known number of results while it shows, under a title, how many have come."""


@dataclass(frozen=True)
class Workers:
    jobs: int | None = None
    """The number of processes. `None` is one for each core."""
    progress: Progress | None = None

    def run(self, title: str, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        """Return each task's result, in order."""
        try:
            # The tasks' matrices are small, so further BLAS threads would only spin.
            with (
                threadpool_limits(1),
                on_ctrl_c(_interrupt_once),
                contextlib.closing(self._results(tasks)) as results,
            ):
                return list(self.progress(results, len(tasks), title) if self.progress else results)
        except BrokenExecutor:
            raise WorkerError(
                "A worker process was killed, perhaps for lack of memory. Earlier results are "
                "whole; try again with --jobs 1."
            ) from None

    def _results(self, tasks: Sequence[Callable[[], Result]]) -> Generator[Result]:
        # The first task runs here, so that kernels compile once and the workers find them cached.
        here = len(tasks) if self.jobs == 1 or len(tasks) < 3 else 1
        yield from (task() for task in tasks[:here])
        if tasks[here:]:
            from joblib import Parallel, delayed

            pool = Parallel(
                self.jobs or -1,
                return_as="generator",
                max_nbytes=None,
                initializer=partial(signal.signal, signal.SIGINT, signal.SIG_IGN),
            )
            # Workers leave Ctrl-C to this process. Those that start now inherit that.
            with on_ctrl_c(signal.SIG_IGN):
                results = pool(delayed(task)() for task in tasks[here:])
            yield from results


def _interrupt_once(*_: object) -> None:
    """A second Ctrl-C must not cut short the stopping of the workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    raise KeyboardInterrupt
