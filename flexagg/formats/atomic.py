"""Write several files so that a failure or Ctrl-C leaves their earlier versions intact.

A kill leaves each file whole, but some may be old and others new. With a journal, the write has one
commit point: the moment at which its journal is renamed from `PENDING` to `COMMITTED`, or at which a
database's transaction that goes with the files is committed. `recover` undoes a write that had not
reached that point, and finishes one that had.

After a power cut or a crash of the system, that holds only where `fsync` puts both files and folders
on the disk: on Linux, with a local file system and a drive that honours a flush. Windows cannot sync
a folder this way, `fsync` on macOS leaves the data in the drive's cache, and on a network file system
it depends on the server.
"""

import contextlib
import json
import os
import signal
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

from flexagg.errors import WriteError
from flexagg.interrupts import on_ctrl_c

Files = Mapping[Path, bytes | Iterable[bytes] | None]
"""Each path maps to its new content, whole or in chunks, or to `None` to remove the file."""
PENDING, COMMITTED = ".pending", ".committed"
TEMPORARY = ".*.????????.tmp"
"""The pattern of a file that is staged to replace another."""


def write_files(
    files: Files, journal: Path | None = None, transaction: Callable[[str], None] | None = None
) -> None:
    """Write each file under a temporary name, then rename them all in the order given.

    No file is replaced until all are on disk, and Ctrl-C waits until the renaming has ended.
    `journal` is the folder in which to keep one. The caller must have that folder to itself.
    `transaction` commits a database, which must record the token that it is given for `recover`.
    """
    token, is_committed = uuid.uuid4().hex[:8], False
    files = {
        path: content for path, content in files.items() if content is not None or path.exists()
    }
    if not (files or transaction):
        return
    try:
        if journal:
            names = [_name_in(journal, path) for path in files]
            _stage(
                journal / PENDING, json.dumps([token, names]).encode(), next(iter(files), journal)
            )
        for path, content in files.items():
            _stage(_staged(path, token, removes=content is None), content or b"", path)
        with _interrupts_held():
            if journal:
                _flush_folders(path.parent for path in files)
                if transaction:
                    _flush_folders([journal])
                    transaction(token)
                    is_committed = True
                (journal / PENDING).replace(journal / COMMITTED)
                is_committed = True
                _flush_folders([journal])
            _finish(files, token, journal)
    finally:
        if not is_committed:
            _undo(files, token, journal)


def recover(journal: Path, committed_token: Callable[[], str | None]) -> bool:
    """Undo or finish a write that was cut off, and return whether one had to be finished.

    `committed_token` gives the token of the database's last transaction.
    """
    for name in (COMMITTED, PENDING):
        if (journal / name).exists():
            try:
                token, names = json.loads((journal / name).read_bytes())
                paths = [journal / listed for listed in names]
            except (ValueError, TypeError):  # It was itself cut off, so nothing was staged yet.
                token, paths = "", []
            if name == PENDING and not (token and token == committed_token()):
                _undo(paths, token, journal)
                return False
            (journal / name).replace(journal / COMMITTED)
            _finish(paths, token, journal)
            return True
    return False


def make_folder(folder: Path) -> None:
    """Make a folder and any missing parents, and put their names on disk."""
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    _flush_folders(path.parent for path in missing)


def _name_in(journal: Path, path: Path) -> str:
    """Name a path from the journal's folder if it lies there, so that the folder can be moved."""
    journal, path = journal.resolve(), path.parent.resolve() / path.name
    return str(path.relative_to(journal) if path.is_relative_to(journal) else path)


def _staged(path: Path, token: str, *, removes: bool) -> Path:
    return path.with_name(f".{path.name}{'.removed' * removes}.{token}.tmp")


def _stage(temporary: Path, content: bytes | Iterable[bytes], path: Path) -> None:
    """Write `content` to `temporary` and flush it to disk. Errors name the final `path`."""
    try:
        if path.is_dir():
            raise IsADirectoryError(None, "A folder has that name")
        make_folder(temporary.parent)
        with temporary.open("wb") as file:
            file.writelines([content] if isinstance(content, bytes) else content)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise WriteError(
            f"cannot write {path}: {error.strerror}. Earlier results are whole; free some space, or "
            "choose a folder that can be written."
        ) from error


def _finish(paths: Iterable[Path], token: str, journal: Path | None) -> None:
    """Carry out what is still staged. Doing so twice does no harm."""
    try:
        for path in paths:
            if (new := _staged(path, token, removes=False)).exists():
                new.replace(path)
            elif (mark := _staged(path, token, removes=True)).exists():
                path.unlink(missing_ok=True)
                mark.unlink()
        if journal:
            _flush_folders(path.parent for path in paths)
            (journal / COMMITTED).unlink()
    except OSError as error:
        raise WriteError(
            f"cannot replace {error.filename2 or error.filename}: {error.strerror}. Close any program "
            "that has it open, or allow it to be written; then run the command again."
        ) from error


def _undo(paths: Iterable[Path], token: str, journal: Path | None) -> None:
    staged = [_staged(path, token, removes=removes) for path in paths for removes in (False, True)]
    for path in [*staged, *([journal / PENDING] if journal else [])]:
        with contextlib.suppress(OSError):
            path.unlink()


def _flush_folders(folders: Iterable[Path]) -> None:
    """Put the names in these folders on disk, where the system allows that."""
    for folder in set(folders):
        with contextlib.suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Let Ctrl-C take effect only once the block has ended."""
    caught: list[int] = []
    with on_ctrl_c(lambda number, _: caught.append(number)):
        yield
    if caught:
        signal.raise_signal(signal.SIGINT)
