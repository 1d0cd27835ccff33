"""The finished parts of a long job, kept in a folder until the whole is written."""

import dataclasses
import enum
import io
import pickle
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flexagg.formats.atomic import write_files
from flexagg.model.settings import Section
from flexagg.store.sealed import sha256

_DIGEST_BYTES = 64


@dataclass(frozen=True)
class Checkpoints:
    """Each part is a file that is named by a digest of all that it was made from.

    That includes the code, so no other version ever reads a part, and its format is no promise.
    """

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

    def read_objects(self, made_from: str) -> Any:
        """Return what `write_objects` was given, or `None`."""
        part = self.read(made_from)
        try:
            return part and _DataUnpickler(io.BytesIO(part)).load()
        except pickle.UnpicklingError:
            return None

    def write_objects(self, made_from: str, objects: object) -> None:
        """Keep flexagg's data classes and settings, with any arrays and dates in them."""
        if self.folder:
            self.write(made_from, pickle.dumps(objects, protocol=5))

    def clear(self) -> None:
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)


class _DataUnpickler(pickle.Unpickler):
    """An unpickler that makes only data, so that a folder from elsewhere cannot run code."""

    def find_class(self, module: str, name: str) -> Any:
        package = module.partition(".")[0]
        if (package, name) in _DATA_MAKERS:
            return super().find_class(module, name)
        if package == "flexagg" and "." not in name:
            found = super().find_class(module, name)
            if isinstance(found, type) and (
                dataclasses.is_dataclass(found) or issubclass(found, Section | enum.Enum)
            ):
                return found
        raise pickle.UnpicklingError(f"{module}.{name} is not data")


_DATA_MAKERS = {
    ("datetime", "date"),
    *(("numpy", name) for name in ("dtype", "ndarray", "scalar", "_frombuffer", "_reconstruct")),
}


def _name(made_from: str) -> str:
    return sha256(made_from.encode())[:32]
