"""Write several files so that a failure or Ctrl-C leaves their earlier versions intact."""

import contextlib
import os
import signal
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from flexagg.errors import WriteError
from flexagg.interrupts import on_ctrl_c

Files = Mapping[Path, bytes | Iterable[bytes] | None]
"""Each path maps to its new content, whole or in chunks, or to `None` to remove the file."""


def write_files(files: Files) -> None:
    """Write each file under a temporary name, then rename them all in the order given.

    No file is replaced until all are on disk, and Ctrl-C waits until the renaming has ended.
    """
    staged: dict[Path, Path] = {}
    try:
        for path, content in files.items():
            if content is not None:
                staged[path] = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
                _stage(staged[path], content, path)
        with _interrupts_held():
            for path in files:
                if path in staged:
                    staged[path].replace(path)
                else:
                    path.unlink(missing_ok=True)
    finally:
        for temporary in staged.values():
            with contextlib.suppress(OSError):
                temporary.unlink()


def _stage(temporary: Path, content: bytes | Iterable[bytes], path: Path) -> None:
    """Write `content` to `temporary` and flush it to disk. Errors name the final `path`."""
    try:
        if path.is_dir():
            raise IsADirectoryError(None, "A folder has that name")
        temporary.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            file.writelines([content] if isinstance(content, bytes) else content)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise WriteError(
            f"cannot write {path}: {error.strerror}. Earlier results are whole; free some space, or "
            "choose a folder that can be written."
        ) from error


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Let Ctrl-C take effect only once the block has ended."""
    caught: list[int] = []
    with on_ctrl_c(lambda number, _: caught.append(number)):
        yield
    if caught:
        signal.raise_signal(signal.SIGINT)
