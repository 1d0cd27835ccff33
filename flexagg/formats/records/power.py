"""The power of each record: as stated, or as its energy proves, within what a charger can do."""

import re

import numpy as np

from flexagg.formats.records.audit import Audit
from flexagg.formats.records.common import RecordOptions
from flexagg.formats.records.units import KW_PER, amounts, unit_in
from flexagg.formats.tabular.table import Table
from flexagg.model.arrays import Floats

MAX_KW = 1000
"""No charger's stated power is higher."""
TOLERANCE = 1.1
"""The mains voltage may be a tenth above its nominal value, and a charger's power with it."""
AC_KW, FAST_AC_KW, DC_KW = 22, 43, 350
MAX_DC_STAY_H = 3
"""A longer stay is taken to be at an AC charger."""
_MIN_RECORDS, _AC_SHARE = 50, 0.98
"""If this share of so many records needs no more than `AC_KW`, the file is of AC chargers."""


def stated_power_kw(table: Table, column: int | None, options: RecordOptions) -> Floats:
    """Return a column's powers, with NaN where there is none. Watts that pass for kW are refused."""
    if column is None:
        return np.full(len(table), np.nan)
    heading = table.heading(column)
    if not options.power_unit and re.search(r"(?i)current|amp(s|ere)|[(\[_]a\W*$", heading):
        raise table.error(
            f"{heading} is a current; give a column of power, or --power for all records"
        )
    unit = (options.power_unit or unit_in(heading, KW_PER) or "kw").lower()
    stated_kw = amounts(table, column, unit, KW_PER, options.decimal)
    known_kw = stated_kw[stated_kw > 0]
    if (
        unit == "kw"
        and not options.power_unit
        and len(known_kw)
        and np.median(known_kw) > 2 * DC_KW
    ):
        row = int(np.nanargmax(stated_kw))
        raise table.error(
            f"{table.header[column]} is {table.texts(column)[row][:40]!r}, which is too much for kW; "
            "if these are watts, give --power-unit W",
            row,
        )
    return stated_kw


def power_kw(
    stated_kw: Floats,
    energy_kwh: Floats,
    stay_h: Floats,
    charging_h: Floats,
    kind_kw: float | None,
    options: RecordOptions,
    audit: Audit,
) -> Floats:
    """Return the stated power, else the option's, raised to what each record proves if a charger can.

    A record that proves more is left out. `kind_kw` is the most that the source's chargers can do.
    """
    audit.leave_out(stated_kw > MAX_KW, f"power over {MAX_KW:,} kW, so perhaps in watts")
    is_stated = stated_kw > 0
    assumed_kw = np.where(is_stated, stated_kw, options.power_kw)
    needed_kw = energy_kwh / np.where(stay_h > 0, stay_h, np.nan)
    possible_kw = np.maximum(kind_kw or _kind_kw(needed_kw[audit.usable], stay_h), options.power_kw)
    max_kw = TOLERANCE * np.where(is_stated, stated_kw, possible_kw)
    if options.energy_is_need:
        proven_kw = np.where(is_stated, stated_kw, np.minimum(needed_kw, max_kw))
    else:
        audit.leave_out(
            (needed_kw > max_kw) & is_stated,
            "more energy than its stated power can deliver in its stay",
        )
        audit.leave_out(
            needed_kw > max_kw, "more energy than such a charger can deliver in its stay"
        )
        while_charging_kw = energy_kwh / np.where(
            (charging_h > 0) & (charging_h < stay_h), charging_h, np.nan
        )
        proven_kw = np.where(while_charging_kw <= max_kw, while_charging_kw, needed_kw)
    raised = proven_kw > assumed_kw + 1e-9
    audit.repairs["power raised to what the record proves"] = raised
    return np.where(raised, np.ceil(proven_kw * 1000 - 1e-6) / 1000, assumed_kw)


def _kind_kw(needed_kw: Floats, stay_h: Floats) -> Floats:
    """Return the most that each record's charger can do, where the source does not say its kind."""
    if len(needed_kw) >= _MIN_RECORDS and (needed_kw <= AC_KW).mean() >= _AC_SHARE:
        return np.full(len(stay_h), float(AC_KW))
    return np.where(stay_h > MAX_DC_STAY_H, float(FAST_AC_KW), DC_KW)
