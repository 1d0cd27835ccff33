"""Find the table of charging records in a file, and the column that has each role.

A role goes to the column that the user names, else to the one that the layout names, else to the only
one that has a usual name and cells of the right kind.
"""

import re
from collections.abc import Callable, Iterable, Sequence

import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.records.common import NoRecordsError, RecordOptions
from flexagg.formats.records.layouts import Layout
from flexagg.formats.records.roles import (
    DATE,
    METER_START,
    METER_STOP,
    USUAL_NAMES,
    Columns,
    usual_name,
)
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_table, key, possible_headers
from flexagg.formats.tabular.times import is_midnight, looks_like_clock, looks_like_time

_ENDS = ("departure", "duration", "charging_duration")
"""The first of these roles that has a column gives the end of the stay."""
_REQUIRED = (("arrival",), _ENDS, ("energy_kwh",))
_NAMES = ("id", "charger", "connector", "site", "vehicle")
_MIN_MIDNIGHTS = 5
"""A column whose times are all midnight holds dates alone, if it has at least this many."""

Candidates = dict[str, list[str]]
"""The names that each role's column may have, the likeliest first."""


def has_columns(document: Document, names: Iterable[str]) -> bool:
    """Tell whether one header of a file has all these columns."""
    return any(all(_is_in(keys, name) for name in names) for keys in possible_headers(document))


def names_all_required(columns: Columns) -> bool:
    """Tell whether the columns give an arrival, an end of the stay and an energy."""
    return all(any(map(columns.get, roles)) for roles in _REQUIRED)


def likeliest_table(document: Document, options: RecordOptions) -> Table:
    """Return the table whose header has the most of the required roles, or else the widest."""
    named = options.given_columns

    def has_role(keys: list[str], role: str) -> bool:
        if named.get(role):
            return _is_in(keys, named[role])
        meters = role == "energy_kwh" and any(re.fullmatch(METER_STOP, name) for name in keys)
        return meters or any(usual_name(role, name) for name in keys)

    def score(keys: list[str]) -> tuple[int, int]:
        if any(re.fullmatch("[0-9]{4,}.*", name) for name in keys):  # A row of data, or a title.
            return 0, 0
        found = sum(any(has_role(keys, role) for role in roles) for roles in _REQUIRED)
        return found, 0 if found == len(_REQUIRED) else len(keys)

    best = max(map(score, possible_headers(document)), default=(0, 0))
    if best[0] == 0 and not document.sheets and _is_empty_reply(document):
        raise NoRecordsError(
            f"{document.source} has an empty list, and no records. Check the export."
        )
    if (table := find_table(document, lambda keys: score(keys) == best)) is None:
        raise InputError(
            f"{document.source} holds no table and no list of records. Check the export."
        )
    return table


def find_columns(
    table: Table, layout: Layout, options: RecordOptions, notes: list[str]
) -> tuple[Columns, list[str]]:
    """Return the column of each role that the table has, and warnings about roles that got none.

    Parameters
    ----------
    table : Table
    layout : Layout
        It names some columns, and says whether the others are sought by their usual names.
    options : RecordOptions
    notes : list of str
        It receives a sentence on the columns that the user did not name.

    Raises
    ------
    InputError
        If a required role has no column, or if several columns could have one role.
    """
    warnings: list[str] = []
    stated = _stated_columns(table, layout, options, warnings)
    if not layout.seeks_usual_names:
        return _with_own_names(table, stated), warnings
    if len(table) == 0 and not names_all_required(stated):
        raise NoRecordsError(*table.error("no records follow the header; check the export").args)
    # Where the stay and its energy are stated, a doubt about another role must not stop the reading.
    is_complete = names_all_required(stated)
    stated = _with_own_names(
        table, stated, skip=() if is_complete else ("arrival", *_ENDS, "energy_kwh")
    )
    candidates = _candidates(table, stated, is_live=options.is_live)
    if is_complete:
        candidates.pop("charging_duration", None)
    columns = stated | {role: names[0] for role, names in candidates.items() if len(names) == 1}
    unclear = {role: names for role, names in candidates.items() if len(names) > 1}
    if not names_all_required(columns) or (unclear and not is_complete):
        raise InputError(_unclear_text(table, columns, unclear, options.named_columns))
    if unclear:
        warnings.append(_unclear_text(table, columns, unclear, options.named_columns))
    found = {
        role: name for role, name in columns.items() if name and role not in options.named_columns
    }
    if any(key(name) != key(role) for role, name in found.items()):
        listed = ", ".join(f"{role}={found[role]}" for role in USUAL_NAMES if role in found)
        notes.append(f"{table.source}: the columns are read as {listed}; `columns=` changes that.")
    return columns, warnings


def parts_of(table: Table, name: str, mark: str) -> list[int]:
    """Return the column of this name, or the two of a name such as "Date+Time" or "Stop-Start"."""
    return table.columns(*(_parts(table.keys, name, mark) or [name]))


def _parts(keys: Sequence[str], name: str, marks: str) -> tuple[str, ...] | None:
    halves = [(name[:at], name[at + 1 :]) for at, mark in enumerate(name) if mark in marks]
    return next(
        (parts for parts in [(name,), *halves] if all(key(p) and key(p) in keys for p in parts)),
        None,
    )


def _is_in(keys: Sequence[str], name: str) -> bool:
    return _parts(keys, name, "+-") is not None


def _is_empty_reply(document: Document) -> bool:
    """Tell whether JSON is an empty list, or an envelope around one."""
    values = document.json.values() if isinstance(document.json, dict) else [document.json]
    return [] in values and set(document.record_lists) <= {""}


def _stated_columns(
    table: Table, layout: Layout, options: RecordOptions, warnings: list[str]
) -> Columns:
    """Return the columns that the layout names, then those of an earlier command, and then the user's."""
    columns = {
        role: name
        for role, names in layout.columns.items()
        for name in reversed(names.split("|"))
        if _is_in(table.keys, name)
    }
    given = options.given_columns
    if given.get("duration"):
        columns.pop("departure", None)
    for role, name in given.items():
        if not name or _is_in(table.keys, name):
            columns[role] = name
        elif role == "departure" and options.is_live and table.records:
            # JSON may leave out the field while every session is open.
            columns[role] = table.header[table.add_column(name, "")]
        elif role in options.named_columns:
            raise table.error(f"no column is named {name}; check the name. Found: {table.listed()}")
        else:
            warnings.append(f"{table.source} lacks the column {name}, which was the {role} before.")
    return columns


def _with_own_names(table: Table, columns: Columns, skip: Sequence[str] = ()) -> Columns:
    """Add each role that a column has under the role's own name."""
    skip = [*skip, *(_ENDS[:2] if columns.get("departure") or columns.get("duration") else ())]
    taken = {key(name) for role, name in columns.items() if role not in _NAMES}
    own = {role: table.find(role) for role in USUAL_NAMES if role not in (*columns, *skip)}
    return columns | {
        role: table.header[column]
        for role, column in own.items()
        if column is not None and key(role) not in taken
    }


def _candidates(table: Table, stated: Columns, *, is_live: bool) -> Candidates:
    """Return the columns with a usual name, for each role that has none yet."""
    found: Candidates = {}
    taken = {key(name) for role, name in stated.items() if role != "transaction_id"}
    for role in USUAL_NAMES:
        has_end = any(stated.get(end) or found.get(end) for end in _ENDS[:2])
        if role in stated or (role in _ENDS[:2] and has_end):
            continue
        columns = [
            column
            for column, name in enumerate(table.keys)
            if usual_name(role, name) and (name not in taken or role == "energy_kwh")
        ]
        if role in ("arrival", "departure"):
            arrival = stated.get("arrival") or next(iter(found.get("arrival", [])), "")
            if not is_live and any(usual_name("duration", name) for name in table.keys):
                columns = [column for column in columns if table.filled_sample(column)]
            names = _time_candidates(table, role, columns, arrival)
        else:
            columns = [column for column in columns if _can_have(table, column, role, is_live)]
            names = [table.header[column] for column in _distinct(table, role, columns)]
        if role == "energy_kwh" and not names:
            starts, stops = (table.matching(f"^({end})$") for end in (METER_START, METER_STOP))
            names = [
                f"{table.header[stop]}-{table.header[start]}" for stop in stops for start in starts
            ]
        if names:
            found[role] = names
    if has_end and len(found.get("charging_duration", [])) > 1:
        del found["charging_duration"]  # It only refines the power, so it is worth no question.
    return found


def _best_ranked(table: Table, role: str, columns: list[int]) -> list[int]:
    """Return the columns of the best rank, in the order of the role's usual names."""
    names = {column: usual_name(role, table.keys[column]) for column in columns}
    best = min((name.rank for name in names.values() if name), default=0)
    return [
        column
        for usual in USUAL_NAMES[role]
        for column in columns
        if names[column] == usual and usual.rank == best
    ]


def _mostly(table: Table, column: int, test: Callable[[str], object]) -> bool:
    cells = table.filled_sample(column)
    return sum(bool(test(cell)) for cell in cells) > len(cells) / 2


def _is_amount(cell: str) -> bool:
    digits = re.sub(r"[\s.,'\u2019]", "", cell)
    return bool(re.fullmatch(r"-?\d+(e[-+]?\d+)?([km]?wh?)?", digits, re.IGNORECASE))


def _is_dated(cell: str) -> bool:
    return looks_like_time(cell) and not looks_like_clock(cell)


def _can_have(table: Table, column: int, role: str, is_live: bool) -> bool:
    """Tell whether a column's cells are of a role's kind. Only in a live export may they all be blank."""
    if not table.filled_sample(column):
        return is_live and role == "energy_kwh"
    if role in _ENDS:
        return not _mostly(table, column, lambda cell: _is_dated(cell) and not _is_amount(cell))
    if role == "connector":
        return len(set(table.filled_sample(column))) > 1 or _mostly(table, column, _is_amount)
    return role in _NAMES or _mostly(table, column, _is_amount)


def _distinct(table: Table, role: str, columns: list[int]) -> list[int]:
    """Return the best-ranked columns, of which those that say the same count once.

    Two columns of names say the same if they divide the rows alike, as a serial number and a GUID do.
    The column that tells the most rows apart comes first.
    """
    columns = [column for column in columns if table.filled_sample(column)] or columns
    if len(columns := _best_ranked(table, role, columns)) < 2 or role not in _NAMES:
        return columns
    codes = {column: pd.factorize(table.sample(column, len(table)))[0] for column in columns}
    first = {codes[column].tobytes(): column for column in reversed(columns)}
    return sorted(first.values(), key=lambda column: (-codes[column].max(), column))


def _time_candidates(table: Table, role: str, columns: list[int], arrival: str) -> list[str]:
    """Return the columns of dates with times, or else the pairs of a date and a time of day."""
    blank = [column for column in columns if not table.filled_sample(column)]
    dated = [column for column in columns if _mostly(table, column, _is_dated)]
    clocks = [column for column in columns if _mostly(table, column, looks_like_clock)]
    arrival_parts = parts_of(table, arrival, "+") if arrival else []
    if role == "departure" and not (dated or clocks):  # No vehicle has left yet.
        clocks = [
            c for c in blank if len(arrival_parts) == 2 and not re.search(DATE, table.keys[c])
        ]
        dated = [column for column in blank if column not in clocks]

    def has_times(column: int) -> bool:
        cells = table.filled_sample(column)
        could_be_midnights = not clocks and len(cells) < _MIN_MIDNIGHTS
        return not all(map(is_midnight, cells)) or (
            could_be_midnights and all(":" in cell for cell in cells)
        )

    if timed := _best_ranked(table, role, list(filter(has_times, dated))):
        return [table.header[column] for column in timed]
    shared = [c for c in table.matching(f"^({DATE})$") if _mostly(table, c, _is_dated)]
    return [
        f"{table.header[date]}+{table.header[clock]}"
        for date in dated or arrival_parts[:1] or shared
        for clock in _best_ranked(table, role, clocks)
    ]


def _unclear_text(table: Table, columns: Columns, unclear: Candidates, named: Columns) -> str:
    """Return a message that lists each doubtful role's candidates, and a mapping that takes the first."""
    lines = [f"{role} could be {' or '.join(names)}" for role, names in unclear.items()]
    proposed = columns | {role: names[0] for role, names in unclear.items()}
    for roles in _REQUIRED:
        if any(map(proposed.get, roles)):
            continue
        taken = {key(part) for name in proposed.values() for part in re.split("[+]", name)}
        test = _is_amount if roles[0] == "energy_kwh" else _is_dated
        others = [
            name
            for column, name in enumerate(table.header)
            if key(name) not in ("", *taken) and _mostly(table, column, test)
        ]
        what = "numbers" if test is _is_amount else "dates"
        lines.append(
            f"no column has a usual name for {' or '.join(roles[:2])}"
            + f"; there are {what} in {', '.join(others[:10])}" * bool(others)
        )
        proposed[roles[0]] = others[0] if others else "NAME"
    mapping = {
        role: proposed[role].replace("`", " ")
        for role in USUAL_NAMES
        if proposed.get(role)
        and role not in named
        and (role in unclear or key(proposed[role]) != key(role))
    }
    return "\n  ".join(
        [
            f"{table.source}: the header does not settle every column. It has {table.listed()}.",
            *lines,
            f"Check these names, and repeat the call with `columns={mapping}`",
        ]
    )
