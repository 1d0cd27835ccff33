"""Parse JSON and XML, and find the lists of records in them. A nested field is named by its dotted path."""

import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import ElementTree

from flexagg.errors import InputError

MAX_DEPTH = 100
Record = Mapping[str, Any]
_ALL_BUT_BRACKETS = re.compile(r'"(?:[^"\\]++|\\.?)*+"?|[^\[\]{}"]++')
"""This matches JSON's strings, and any other text that is not a bracket or a brace."""
_INHERITED = re.compile(
    r"(?i)(delivery|trading|business|price|bidding)?[_ ]?"
    r"(date|day|zone|area|unit|currency|time_?zone)(_?code)?"
)
"""A field with such a name also applies to the records nested inside its object."""
_OWNER = re.compile(
    r"(?i)(charger|(charge|load)_?point|(charging_?)?station|wallbox|evse|device|connector|port"
    r"|site|location|installation|vehicle|vin)s?[._ ]?(id|name|serial)?"
)
"""So does a field that names a charger, site or vehicle: `site_id`, or `id` in the list `chargers`."""
_OTHER_KIND = re.compile(
    r"(?i:forecast|predict|prognos|averag|totals|summar|cancel|schedul|planned|reserv)"
    r"|(?<![a-z])gas(?![a-z])|Gas(?![a-z])"
)


class Node(NamedTuple):
    """An object in a JSON value, and where it was found."""

    path: str
    """The dotted path of the object, or of the list that holds it. The root's path is empty."""
    record: Record | None
    """The object, or `None` for an item of a list that is no object."""
    inherited: Record
    """The date, zone, unit and the like that the enclosing objects state."""
    in_list: bool


def record_lists(value: Any) -> dict[str, list[Record]]:
    """Find the lists of objects in a JSON value.

    Parameters
    ----------
    value : Any
        The result of `parse_json` or `as_json`.

    Returns
    -------
    dict
        Each list by its dotted path, the longest first. Lists at the same path, as in a file of
        saved pages, are joined. A single object at the root or under `data` is a list of one.

    Examples
    --------
    >>> record_lists([{"unit": "kWh", "data": [{"a": 1}]}, {"data": [{"a": 2}, {"a": 3}]}])["data"]
    [{'a': 1, 'unit': 'kWh'}, {'a': 2}, {'a': 3}]
    """
    found: dict[str, list[Record]] = defaultdict(list)
    nodes = list(walk(value))
    # XML has no lists, so an element that is repeated in one place may be alone in another.
    listed = {"", "data", *(node.path for node in nodes if node.in_list and node.record)}
    for path, record, inherited, in_list in nodes:
        if record is None:
            if path in found:
                found[path].append({})  # It is counted as a record that cannot be read.
        elif in_list or path in listed:
            added = {name: field for name, field in inherited.items() if name not in record}
            found[path].append({**record, **added} if added else record)
    return dict(sorted(found.items(), key=lambda pair: (-len(pair[1]), pair[0] == "")))


def have_one_shape(fields: Collection[str], others: Collection[str]) -> bool:
    """Tell whether two lists hold records of one kind. One may lack a few fields, as open sessions do."""
    fewer, more = sorted((set(fields), set(others)), key=len)
    return fewer <= more and len(fewer) > len(more) / 2


def is_other_kind(path: str) -> bool:
    """Tell whether a list's path says that it holds forecasts, totals, plans or the like.

    >>> [is_other_kind(path) for path in ("data.monthlyTotals", "pricesGas", "vegas.today")]
    [True, True, False]
    """
    return bool(_OTHER_KIND.search(path))


def walk(value: Any, stop_at: str | None = None) -> Iterator[Node]:
    """Yield every object in document order, without entering one that has the field `stop_at`."""

    def visit(value: Any, path: str, inherited: Record) -> Iterator[Node]:
        in_list = isinstance(value, list)
        for item in value if in_list else [value]:
            if isinstance(item, list):
                yield from visit(item, path, inherited)
            elif isinstance(item, dict):
                yield Node(path, item, inherited, in_list)
                inner = {name: v for name, v in item.items() if isinstance(v, list | dict)}
                if inner and stop_at not in item:
                    yield from enter(item, inner, path, inherited)
            elif in_list:
                yield Node(path, None, inherited, in_list)

    def enter(record: Record, inner: Record, path: str, inherited: Record) -> Iterator[Node]:
        inherited = dict(inherited)
        for name in (name for name in record if name not in inner):
            if _INHERITED.fullmatch(name) or _OWNER.fullmatch(name):
                inherited[name] = record[name]
            elif _OWNER.fullmatch(dotted := f"{path.rpartition('.')[2]}.{name}"):
                inherited[dotted] = record[name]
        # In {"chargers": {"A": {...}, "B": {...}}}, each key names a charger.
        plural, kinds = path.rpartition(".")[2], set(map(type, record.values()))
        is_keyed = (
            plural.endswith("s") and len(inner) > len(kinds) == 1 and _OWNER.fullmatch(plural)
        )
        for name, child in [("columns", _zipped(inner)), *inner.items()]:
            inherited = {**inherited, f"{plural}.id": name} if is_keyed else inherited
            yield from visit(child, f"{path}.{name}".lstrip("."), inherited)

    return visit(value, "", {})


def flat(record: Record, prefix: str = "") -> dict[str, Any]:
    """Return a record's scalar values. Those of nested objects get dotted names."""
    fields: dict[str, Any] = {}
    for name, value in record.items():
        if isinstance(value, dict):
            fields |= flat(value, f"{prefix}{name}.")
        elif not isinstance(value, list):
            fields[prefix + name] = value
    return fields


def parse_json(text: str, source: str) -> Any:
    """Parse JSON. Several values in a row, as in JSON Lines, are returned as a list.

    Numbers stay text, so that they are checked like the cells of any other table.
    """
    _require_depth(_nesting_depth(text), source)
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


def parse_xml(text: str, source: str) -> Element:
    """Parse XML. A DTD is refused, because its entities could exhaust the memory."""
    try:
        return ElementTree.fromstring(text.strip(), forbid_dtd=True)
    except ParseError as error:
        raise InputError(f"{source}: not XML ({error}). Download it again.") from None
    except (ValueError, LookupError):
        raise InputError(
            f"{source} declares a DTD or entities, which no export does. Remove them."
        ) from None


def as_json(element: Element, source: str, depth: int = 0) -> Any:
    """Convert an element to a JSON value. One that has children or attributes becomes an object."""
    _require_depth(depth, source)
    text = (element.text or "").strip()
    fields: dict[str, Any] = {
        _without_namespace(name): value for name, value in element.attrib.items()
    }
    if len(element) == 0:
        return fields | ({"value": text} if text else {}) if fields else text
    children = defaultdict(list)
    for child in element:
        children[_without_namespace(child.tag)].append(as_json(child, source, depth + 1))
    return fields | {
        name: items if len(items) > 1 else items[0] for name, items in children.items()
    }


def _zipped(fields: Record) -> list[Record]:
    """Return the records formed by parallel lists of scalars, if all lists have the same length."""
    columns = {
        name: values
        for name, values in fields.items()
        if isinstance(values, list) and values and not isinstance(values[0], list | dict)
    }
    if len(columns) < 2 or len({len(values) for values in columns.values()}) > 1:
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _without_namespace(name: str) -> str:
    return name.rpartition("}")[2]


def _nesting_depth(text: str) -> int:
    """Return how deeply JSON's lists and objects nest, without parsing it."""
    brackets = _ALL_BUT_BRACKETS.sub("", text).encode()
    opening = np.isin(np.frombuffer(brackets, dtype=np.uint8), list(b"[{"))
    return int(np.where(opening, 1, -1).cumsum().max(initial=0))


def _require_depth(depth: int, source: str) -> None:
    if depth > MAX_DEPTH:
        raise InputError(
            f"{source} nests deeper than the limit of {MAX_DEPTH} levels. Check the export."
        )
