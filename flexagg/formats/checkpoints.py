"""The finished parts of a long job, kept in a folder until the whole is written."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from flexagg.formats.atomic import write_files
from flexagg.formats.sealed import sha256

_DIGEST_BYTES = 64


@dataclass(frozen=True)
class Checkpoints:
    """Each part is a file that is named by a digest of all that it was made from."""

    folder: Path

    def read(self, made_from: str) -> bytes | None:
        """Return the part that was made from this, or `None` if there is no whole one."""
        try:
            stored = self._path(made_from).read_bytes()
        except OSError:
            return None
        digest, part = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        return part if digest == sha256(part).encode() else None

    def write(self, made_from: str, part: bytes) -> None:
        write_files({self._path(made_from): [sha256(part).encode(), part]})

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _path(self, made_from: str) -> Path:
        return self.folder / sha256(made_from.encode())[:32]
