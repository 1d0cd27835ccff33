"""Find the lists of records anywhere in JSON or XML. A nested field is named by its dotted path."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import ElementTree

from flexagg.errors import InputError
from flexagg.formats.text import MAX_DEPTH

Record = Mapping[str, Any]
_INHERITED = re.compile(
    r"(?i)(delivery|trading|business|price|bidding)?[_ ]?"
    r"(date|day|zone|area|unit|currency|time_?zone)(_?code)?"
)
"""What an object states under such a name holds for the records inside it too."""


def record_lists(value: Any) -> dict[str, list[Record]]:
    """Return each list of objects by its path, the longest first. The path of the whole is empty.

    Lists at the same path, as in a file of saved pages, are joined.

    >>> record_lists([{"unit": "kWh", "data": [{"a": 1}]}, {"data": [{"a": 2}, {"a": 3}]}])["data"]
    [{'a': 1, 'unit': 'kWh'}, {'a': 2}, {'a': 3}]
    """
    found: dict[str, list[Record]] = defaultdict(list)

    def enter(record: Record, path: str, above: Record) -> None:
        if not (
            inner := {name: own for name, own in record.items() if isinstance(own, list | dict)}
        ):
            return
        stated = {
            name: own
            for name, own in record.items()
            if name not in inner and _INHERITED.fullmatch(name)
        }
        above = {**above, **stated}
        if rows := _zipped(inner):
            visit(rows, f"{path}.columns".lstrip("."), above)
        for name, own in inner.items():
            visit(own, f"{path}.{name}".lstrip("."), above)

    def visit(own: Any, path: str, above: Record) -> None:
        for item in own if isinstance(own, list) else [own]:
            if isinstance(item, list):
                visit(item, path, above)
            elif isinstance(item, dict):
                if isinstance(own, list) or path in ("", "data"):
                    found[path].append(
                        item | {n: v for n, v in above.items() if n not in item} if above else item
                    )
                enter(item, path, above)
            elif isinstance(own, list) and path in found:
                found[path].append({})  # It is counted as a record that cannot be read.

    visit(value, "", {})
    return dict(sorted(found.items(), key=lambda pair: (-len(pair[1]), pair[0] == "")))


def flat(record: Record, prefix: str = "") -> dict[str, Any]:
    """Return a record's single values, those of nested objects under dotted names."""
    fields: dict[str, Any] = {}
    for name, value in record.items():
        if isinstance(value, dict):
            fields |= flat(value, f"{prefix}{name}.")
        elif not isinstance(value, list):
            fields[prefix + name] = value
    return fields


def _zipped(fields: Record) -> list[Record]:
    """Return records made of several lists of single values, if they have one length."""
    columns = {
        name: own
        for name, own in fields.items()
        if isinstance(own, list) and own and not isinstance(own[0], list | dict)
    }
    if len(columns) < 2 or len({len(own) for own in columns.values()}) > 1:
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def parse_xml(text: str, source: str) -> Element:
    try:
        return ElementTree.fromstring(text.strip(), forbid_dtd=True)
    except ParseError as error:
        raise InputError(f"{source}: not XML ({error}). Download it again.") from None
    except (ValueError, LookupError):
        raise InputError(
            f"{source} declares a DTD or entities, which no export does. Remove them."
        ) from None


def as_json(element: Element, source: str, depth: int = 0) -> Any:
    """Return an element as JSON would hold it. One that has children or attributes is a record."""
    if depth > MAX_DEPTH:
        raise InputError(
            f"{source} nests deeper than the limit of {MAX_DEPTH} levels. Check the export."
        )
    text = (element.text or "").strip()
    fields: dict[str, Any] = {_local(name): value for name, value in element.attrib.items()}
    if len(element) == 0:
        return fields | ({"value": text} if text else {}) if fields else text
    children = defaultdict(list)
    for child in element:
        children[_local(child.tag)].append(as_json(child, source, depth + 1))
    return fields | {name: own if len(own) > 1 else own[0] for name, own in children.items()}


def _local(name: str) -> str:
    return name.rpartition("}")[2]
