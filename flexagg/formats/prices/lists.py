"""Tell the lists of JSON or XML that are parts of one price series from those that are alternatives."""

import functools
import logging
import re
from collections.abc import Sequence
from dataclasses import replace

from flexagg.formats.tabular.nested import Record, flat, have_one_shape
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import field_names
from flexagg.formats.tabular.times import looks_like_time

_FORECAST = re.compile("(?i)forecast|predict|prognos")

log = logging.getLogger(__name__)


def without_alternatives(document: Document) -> Document:
    """Drop each list that must not be joined to a longer one of its shape, with a warning.

    Lists such as `today` and `tomorrow` are parts of one series. A list that repeats another's times
    holds another kind of price, and so does one that is named as a forecast.
    """
    lists = document.record_lists
    fields = {path: field_names(records) for path, records in lists.items()}
    times = functools.cache(lambda path: _times(lists[path]))
    alternatives: dict[str, list[str]] = {}
    for path in sorted(lists, key=lambda path: bool(_FORECAST.search(path))):
        for kept, others in alternatives.items():
            if have_one_shape(fields[path], fields[kept]) and (
                times(path) & times(kept) or _FORECAST.search(path)
            ):
                others.append(path)
                break
        else:
            alternatives[path] = []
    for kept, others in alternatives.items():
        if others:
            log.warning(
                "Only the list %s of %s is read, though others hold such records: %s. `sheet=` chooses.",
                *(kept, document.source, ", ".join(others)),
            )
    if len(alternatives) == len(lists):
        return document
    return replace(document, only_lists=tuple(path for path in lists if path in alternatives))


def _times(records: Sequence[Record]) -> set[str]:
    """Return the values of the field of times that varies most."""
    rows = list(map(flat, records))
    dated = sorted(name for name, value in rows[0].items() if looks_like_time(str(value)))
    return max(({str(row.get(name)) for row in rows} for name in dated), key=len, default=set())
