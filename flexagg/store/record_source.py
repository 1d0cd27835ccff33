"""`sessions.source.json`, which says where the records in a run's `sessions.csv` came from.

It holds a checksum of that file, and is ignored once the file has been edited or replaced.
"""

import hashlib
import json
import logging
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path

import pydantic

from flexagg.formats.atomic import Files
from flexagg.model.record_source import Provenance
from flexagg.store.earlier import copy_of

log = logging.getLogger(__name__)


def with_source(
    path: Path, chunks: Iterable[bytes], source: Provenance | None
) -> tuple[Iterable[bytes], Files]:
    """Return the content of a sessions file, and the source's file, which must be written after it.

    Without a `source`, any earlier source's file is removed.
    """
    if source is None:
        return chunks, {_source_path(path): None}
    digest, fields = hashlib.sha256(), asdict(source)

    def content() -> Iterator[bytes]:
        for chunk in chunks:
            digest.update(chunk)
            yield chunk

    def description() -> Iterator[bytes]:
        yield (
            json.dumps({"sha256": digest.hexdigest(), "source": fields}, indent=2).encode() + b"\n"
        )

    return content(), {_source_path(path): description()}


def stored_source(path: Path) -> Provenance | None:
    """Return the source that was stored beside a sessions file, if that file is unchanged."""
    if not (source_path := _source_path(path)).is_file():
        return None
    digest = hashlib.sha256()
    for chunk in copy_of(path):
        digest.update(chunk)
    try:
        stored = json.loads(source_path.read_bytes())
        if stored["sha256"] == digest.hexdigest():
            return pydantic.TypeAdapter(Provenance).validate_python(stored["source"])
        cause = f"{path.name} was changed after the import"
    except (OSError, ValueError, KeyError, TypeError):
        cause = "it cannot be read"
    log.warning(
        "%s is ignored, since %s. The results therefore do not name the records' original source, "
        "or any power that the import assumed. Import the records again to restore that.",
        *(source_path, cause),
    )
    return None


def _source_path(path: Path) -> Path:
    return path.with_suffix(".source.json")
