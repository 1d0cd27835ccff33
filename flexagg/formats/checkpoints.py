"""The finished parts of a long job, kept in a folder until the whole is written."""

import contextlib
import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flexagg.formats.atomic import write_files
from flexagg.formats.sealed import sha256


@dataclass(frozen=True)
class Checkpoints:
    """Each part is a JSON file, named by a digest of all that it was made from."""

    folder: Path

    def read(self, made_from: str) -> Any:
        """Return the part that was made from this, or `None` if there is no whole one."""
        with contextlib.suppress(OSError, ValueError):
            return json.loads(self._path(made_from).read_bytes())
        return None

    def write(self, made_from: str, part: Any) -> None:
        """Keep a part. NaN stays NaN, since only this class reads the file."""
        write_files({self._path(made_from): json.dumps(part).encode()})

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _path(self, made_from: str) -> Path:
        return self.folder / f"{sha256(made_from.encode())[:32]}.json"
