"""Read a user's file as bytes, text or JSON, within limits on its size and nesting."""

import codecs
import json
import logging
import re
from pathlib import Path
from typing import Any

import numpy as np

from flexagg.errors import InputError

MAX_BYTES = 500_000_000
MAX_DEPTH = 100
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ENCODING_SAMPLE_BYTES = 40
_DOS_END_OF_FILE = "\x1a"
_ALL_BUT_BRACKETS = re.compile(r'"(?:[^"\\]++|\\.?)*+"?|[^\[\]{}"]++')
"""This matches JSON's strings, and any other text that is not a bracket or a brace."""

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


def decode(content: bytes, source: object) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, or else Windows-1252 with a note in the log.

    `source` names the file in messages.
    """
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8-sig"
    )
    # UTF-16 without a byte order mark shows itself by the zero byte in each ASCII character.
    sample = content[:_ENCODING_SAMPLE_BYTES]
    if encoding == "utf-8-sig" and sample.count(0) > len(sample) / 3:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig":
            raise InputError(
                f"{source}: byte {error.start} is damaged. Save the file as UTF-8."
            ) from None
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        if "\0" not in text:
            log.info(
                "%s is not UTF-8, and is read as Windows-1252. If names look wrong, save it as UTF-8.",
                source,
            )
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{source}: line {line} holds a NUL byte, so this is not text. Save it as CSV or .xlsx."
        )
    return text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)


def parse_json(text: str, source: object) -> Any:
    """Parse JSON. Several values in a row, as in JSON Lines, are returned as a list.

    Numbers stay text, so that they are checked like the cells of any other table.
    """
    if _nesting_depth(text) > MAX_DEPTH:
        raise InputError(
            f"{source} nests deeper than the limit of {MAX_DEPTH} levels. Check the export."
        )
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    values, position, non_space = [], 0, re.compile(r"\S")
    try:
        while begin := non_space.search(text, position):
            value, position = decoder.raw_decode(text, begin.start())
            values.append(value)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}: line {error.lineno}, column {error.colno}: not JSON ({error.msg}). "
            "Mend it there, or export the file again."
        ) from None
    return values[0] if len(values) == 1 else values


def _nesting_depth(text: str) -> int:
    """Return how deeply JSON's lists and objects nest, without parsing it."""
    brackets = _ALL_BUT_BRACKETS.sub("", text).encode()
    opening = np.isin(np.frombuffer(brackets, dtype=np.uint8), list(b"[{"))
    return int(np.where(opening, 1, -1).cumsum().max(initial=0))
