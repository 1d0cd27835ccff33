"""The run folder that commands share: one fleet, and one folder for each bid."""

import contextlib
import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import filelock

from flexagg.errors import InputError
from flexagg.formats.atomic import TEMPORARY, Files, make_folder, recover, write_files
from flexagg.formats.fleet_csv import fleet_bytes, read_fleet
from flexagg.formats.sessions_csv import sessions_bytes
from flexagg.model.fleet import Fleet
from flexagg.model.record_source import Provenance
from flexagg.model.sessions import Sessions
from flexagg.store.database import last_token
from flexagg.store.earlier import copy_of, free_folder, is_marked, marked
from flexagg.store.record_source import with_source

if TYPE_CHECKING:
    from flexagg.store.bid_files import StoredBid

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    """A run folder."""

    folder: Path

    @property
    def fleet_path(self) -> Path:
        return self.folder / "fleet.csv"

    @property
    def sessions_path(self) -> Path:
        return self.folder / "sessions.csv"

    @cached_property
    def _lock(self) -> filelock.BaseFileLock:
        return filelock.FileLock(self.folder / ".lock")

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Lock the folder, waiting for any other command, and recover from a write that was cut off.

        The lock is reentrant. A folder that does not exist yet is not locked until `created`.
        """
        lock = self._lock
        try:
            if self.folder.is_dir():
                lock.acquire(timeout=0)
        except filelock.Timeout:
            log.info("Waiting for another flexagg command to finish in %s.", self.folder)
            lock.acquire()
        except OSError:
            pass  # The folder is read-only. Reading is safe, and a write will say what is wrong.
        try:
            if lock.is_locked and lock.lock_counter == 1:
                self._recover()
            yield
        finally:
            lock.release()

    @contextlib.contextmanager
    def created(self) -> Iterator[None]:
        """Make the folder if it is missing, and lock it."""
        with contextlib.suppress(OSError):  # The write says what is wrong.
            make_folder(self.folder)
        with self.locked():
            yield

    def commit(self, files: Files, transaction: Callable[[str], None] | None = None) -> None:
        """Write these files, with any `transaction` of the database, all or none, while `locked`."""
        with self.created():
            write_files(files, self.folder, transaction)

    def _recover(self) -> None:
        if recover(self.folder, lambda: last_token(self.folder)):
            log.warning(
                "the last command in %s was cut off. Its files are now complete.", self.folder
            )
        for below in ("", "trading/", "trading/*/"):
            for path in self.folder.glob(below + TEMPORARY):
                path.unlink(missing_ok=True)

    def _replace(self, path: Path, chunks: Iterable[bytes], also: Files) -> None:
        """Replace one of the run's inputs. One that flexagg did not write, or that was edited, is kept."""
        if not path.is_file() or is_marked(path):
            self.commit({**marked(path, chunks), **also})
            return
        kept = free_folder(self.folder) / path.name
        self.commit({kept: copy_of(path), **marked(path, chunks), **also})
        log.warning("%s may have been your own, so it is kept as %s.", path, kept)

    def read_fleet(self) -> Fleet:
        if not self.fleet_path.exists():
            raise InputError(
                f"There is no fleet at {self.fleet_path}. Run `generate()` first, or name "
                "another run folder with `run=`."
            )
        return read_fleet(self.fleet_path)

    def write_fleet(
        self, fleet: Fleet, *, left_out: bytes | None = None, figure: bytes | None = None
    ) -> None:
        """Replace the fleet, and what an import wrote about the earlier one."""
        about = {self.folder / "left_out.csv": left_out, self.folder / "fleet.png": figure}
        with self.locked():
            self._replace(self.fleet_path, [fleet_bytes(fleet)], about)
            if names := self.bid_names():
                log.info(
                    "The orders of %s in %s were made for the previous fleet. If this one differs, "
                    "aggregate again.",
                    *(", ".join(names), self.folder),
                )

    def write_sessions(
        self,
        parts: Iterable[Sessions],
        also: Files | None = None,
        source: Provenance | None = None,
    ) -> dict[str, Any]:
        """Replace the dated sessions, a part at a time, and return their number and energy.

        The `source` of imported sessions is stored beside them.
        """
        record: dict[str, Any] = {"sessions": 0, "energy_kwh": 0.0, "file": str(self.sessions_path)}

        def counted(part: Sessions) -> Sessions:
            record["sessions"] += len(part)
            record["energy_kwh"] += float(part.energy_kwh.sum())
            return part

        chunks, about = with_source(self.sessions_path, sessions_bytes(map(counted, parts)), source)
        with self.locked():
            self._replace(self.sessions_path, chunks, {**(also or {}), **about})
        return record

    def bid_names(self) -> list[str]:
        return sorted(path.parent.name for path in self.folder.glob("*/orders.json"))

    def hint(self, name: str) -> str:
        """Say how to make a stored bid anew."""
        return f"Run `aggregate(strategy={name})` again, or delete {self.folder / name}."

    def read_bids(self, fleet: Fleet, names: str | None) -> "dict[str, StoredBid]":
        """Read the bids in a list such as "lp,dp"; by default all, in the order of the strategies."""
        # These load numba, which a command that only writes the fleet does not need.
        from flexagg.store.bid_files import read_bid
        from flexagg.strategies.registry import RESERVED_NAMES, STRATEGIES

        present = [name for name in self.bid_names() if name not in RESERVED_NAMES]
        wanted = [name.strip().lower() for name in (names or "all").split(",")]
        if "all" in wanted:
            wanted = [name for name in dict.fromkeys([*STRATEGIES, *present]) if name in present]
        for name in wanted:
            if name not in present:
                raise InputError(f"{self.folder} has no bid {name!r}. Make it with `aggregate()`.")
        return {name: read_bid(self.folder / name, fleet, self.hint(name)) for name in wanted}


def locked(folder: Path | str | None) -> contextlib.AbstractContextManager[None]:
    """Do `Run.locked`, if there is a folder."""
    return contextlib.nullcontext() if folder is None else Run(Path(folder)).locked()
