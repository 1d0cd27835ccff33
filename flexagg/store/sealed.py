"""A JSON record that vouches for itself and for the files beside it.

Its digests reveal a file that was cut short or edited, or that is left from another write.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flexagg.errors import InputError
from flexagg.formats.text import read_bytes
from flexagg.formats.writing import json_text


@dataclass(frozen=True)
class Sealed:
    record: dict[str, Any]
    companions: dict[str, bytes]
    altered: tuple[Path, ...]
    """The files that differ from what was written."""


def seal(
    path: Path, record: Mapping[str, Any], companions: Mapping[str, bytes], version: int = 1
) -> dict[Path, bytes]:
    """Return the files to write, the record last."""
    digests = {name: sha256(content) for name, content in companions.items()}
    whole = json.loads(json_text({"format_version": version, **record, "files": digests}))
    files = {path.with_name(name): content for name, content in companions.items()}
    return {**files, path: json_text({**whole, "digest": _digest(whole)}).encode()}


def unseal(path: Path, hint: str, max_version: int = 1) -> Sealed:
    """Read a record and its companions. `hint` tells the user how to make them anew."""
    try:
        record = json.loads(read_bytes(path))
        version, names = record["format_version"], record.get("files")
        newer = version > max_version
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, RecursionError):
        raise damaged(path, hint) from None
    if newer:
        raise InputError(
            f"{path} has format version {version}, and this flexagg reads up to {max_version}. "
            f"Upgrade flexagg. If no newer one wrote it: {damaged(path, hint)}"
        )
    if not isinstance(names, dict) or any(Path(name).name != name for name in names):
        raise damaged(path, hint)
    if missing := [name for name in names if not name or not path.with_name(name).exists()]:
        raise InputError(f"{path.parent / missing[0]} is missing. {hint}")
    companions = {name: read_bytes(path.with_name(name)) for name in names}
    altered = [path.with_name(name) for name in names if sha256(companions[name]) != names[name]]
    if record.pop("digest", None) != _digest(record):
        altered.insert(0, path)
    return Sealed(record, companions, tuple(altered))


def damaged(path: Path, hint: str) -> InputError:
    return InputError(f"{path} was cut short or edited after flexagg wrote it. {hint}")


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _digest(record: Mapping[str, Any]) -> str:
    return sha256(json.dumps(record, sort_keys=True).encode())
