"""Read a user's file as bytes or text, within a limit on its size."""

from pathlib import Path

from flexagg.errors import InputError

MOST_BYTES = 1_000_000_000


def read_bytes(path: Path, most_bytes: int = MOST_BYTES) -> bytes:
    """The file's content, or an `InputError` that says why it cannot be had."""
    try:
        too_big = path.stat().st_size > most_bytes
        with path.open("rb") as file:
            content = b"" if too_big else file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if too_big or len(content) > most_bytes:
        raise InputError(f"{path} is over the limit of {most_bytes / 1e6:,.0f} MB. Cut it down.")
    return content


def decode(content: bytes, source: object) -> str:
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(
            f"{source}: byte {error.start} is not UTF-8. Save the file as UTF-8."
        ) from None
