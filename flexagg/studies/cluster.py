"""Run tasks on a Dask cluster. It needs the optional extra `cluster`."""

from collections.abc import Callable, Generator, Sequence
from typing import TypeVar

from flexagg.errors import InputError, WorkerError
from flexagg.version import __version__

CONNECT_TIMEOUT_S = 10

Result = TypeVar("Result")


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
