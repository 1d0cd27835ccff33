"""Keep what a command is about to replace, if it could not be made again."""

import itertools
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from flexagg.formats.atomic import Files
from flexagg.formats.text import read_bytes

EARLIER = "earlier"


def free_folder(folder: Path) -> Path:
    """Return the first of `earlier/1`, `earlier/2` and so on in a folder that holds no file."""
    places = (folder / EARLIER / str(number) for number in itertools.count(1))
    return next(place for place in places if not any(map(Path.is_file, place.rglob("*"))))


def copy_of(path: Path) -> Iterator[bytes]:
    """Yield a file's content as it is when the first piece is asked for."""
    with path.open("rb") as file:
        while chunk := file.read(2**22):
            yield chunk


def marked(path: Path, chunks: Iterable[bytes]) -> Files:
    """Return a file, and a hidden one beside it by which `is_marked` knows it as flexagg's own."""
    checksum = 0

    def content() -> Iterator[bytes]:
        nonlocal checksum
        for chunk in chunks:
            checksum = zlib.crc32(chunk, checksum)
            yield chunk

    def mark() -> Iterator[bytes]:
        yield b"%08x" % checksum

    return {path: content(), _mark_of(path): mark()}


def is_marked(path: Path) -> bool:
    """Say whether a file is still as `marked` gave it."""
    if not _mark_of(path).exists():
        return False
    checksum = 0
    for chunk in copy_of(path):
        checksum = zlib.crc32(chunk, checksum)
    return read_bytes(_mark_of(path)) == b"%08x" % checksum


def _mark_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.crc")
