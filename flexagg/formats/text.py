"""Read a user's file as bytes, within a size limit, and decode it as text."""

import codecs
import logging
from pathlib import Path

from flexagg.errors import InputError

MAX_BYTES = 500_000_000
_ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", "cp1252"),
    *("utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"),
)
"""The candidates. A table has too few words to tell Windows-1252 from other code pages."""
_DOS_END_OF_FILE = "\x1a"

log = logging.getLogger(__name__)


def read_bytes(path: Path, max_bytes: int = MAX_BYTES) -> bytes:
    """Return the file's content. Raise an `InputError` if it is unreadable or too large."""
    try:
        too_big = path.stat().st_size > max_bytes
        with path.open("rb") as file:
            content = b"" if too_big else file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if too_big or len(content) > max_bytes:
        raise InputError(f"{path} is over the limit of {max_bytes / 1e6:,.0f} MB. Cut it down.")
    return content


def decode(content: bytes, source: object, *, quiet: bool = False) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252.

    Parameters
    ----------
    content : bytes
        The file's content, with or without a byte order mark.
    source : object
        What messages call the file.
    quiet : bool
        Do not log that the content is read as Windows-1252.

    Returns
    -------
    str
        The text, without a byte order mark or a DOS end-of-file mark.
    """
    # charset_normalizer is no substitute: it takes some short UTF-8 and Windows-1252 tables for UTF-16.
    import chardet

    content = content.removeprefix(codecs.BOM_UTF8)
    encoding = chardet.detect(
        content.replace(_DOS_END_OF_FILE.encode(), b" "),  # It would pass for binary data.
        max_bytes=MAX_BYTES,
        include_encodings=_ENCODINGS,
        compat_names=False,
    )["encoding"]
    if encoding is None:
        raise InputError(f"{source} is not text. Save it as CSV or .xlsx.")
    text = content.decode(encoding, errors="replace")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{source}: line {line} holds a NUL byte, so this is not text. Save it as CSV or .xlsx."
        )
    if encoding == "cp1252" and not (quiet or text.isascii()):
        log.info(
            "%s is not UTF-8, and is read as Windows-1252. If names look wrong, save it as UTF-8.",
            source,
        )
    return text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)
