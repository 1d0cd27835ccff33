"""Tell the lists of JSON or XML that are parts of one price series from those that are alternatives."""

import functools
from collections.abc import Sequence
from dataclasses import replace

from flexagg.formats.tabular.nested import Record, flat, have_one_shape, is_other_kind
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import field_names, warn_of_unread_lists
from flexagg.formats.tabular.times import looks_like_time


def without_alternatives(document: Document) -> Document:
    """Drop each list that must not be joined to a longer one of its shape, with a warning.

    Lists such as `today` and `tomorrow` are parts of one series. A list holds another kind of price if it
    repeats another's times, or if their paths differ in more than one name, as `net.today` and
    `gross.tomorrow` do.
    """
    lists = document.record_lists
    fields = {path: field_names(records) for path, records in lists.items()}
    times = functools.cache(lambda path: _times(lists[path]))
    alternatives: dict[str, list[str]] = {}
    for path in sorted(lists, key=is_other_kind):
        for kept, others in alternatives.items():
            if have_one_shape(fields[path], fields[kept]) and (
                times(path) & times(kept) or _lie_in_other_branches(path, kept)
            ):
                others.append(path)
                break
        else:
            alternatives[path] = []
    for kept, others in alternatives.items():
        warn_of_unread_lists(document, [kept], others)
    if len(alternatives) == len(lists):
        return document
    return replace(document, only_lists=tuple(path for path in lists if path in alternatives))


def _lie_in_other_branches(path: str, other: str) -> bool:
    names = zip(path.split("."), other.split("."), strict=False)
    return sum(name != other_name for name, other_name in names) > 1


def _times(records: Sequence[Record]) -> set[str]:
    """Return the values of the field of times that varies most."""
    rows = list(map(flat, records))
    dated = sorted(name for name, value in rows[0].items() if looks_like_time(str(value)))
    return max(({str(row.get(name)) for row in rows} for name in dated), key=len, default=set())
