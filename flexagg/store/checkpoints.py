"""The finished parts of a long job, kept in a folder until the whole is written."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from flexagg.formats.atomic import write_files
from flexagg.store.sealed import sha256

_DIGEST_BYTES = 64


@dataclass(frozen=True)
class Checkpoints:
    """Each part is a file that is named by a digest of all that it was made from."""

    folder: Path | None
    """Without one, nothing is kept."""

    def read(self, made_from: str) -> bytes | None:
        """Return the part that was made from this, or `None` if there is no whole one."""
        try:
            stored = (self.folder / _name(made_from)).read_bytes() if self.folder else b""
        except OSError:
            return None
        digest, part = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        return part if digest == sha256(part).encode() else None

    def write(self, made_from: str, part: bytes) -> None:
        if self.folder:
            write_files({self.folder / _name(made_from): [sha256(part).encode(), part]})

    def clear(self) -> None:
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)


def _name(made_from: str) -> str:
    return sha256(made_from.encode())[:32]
