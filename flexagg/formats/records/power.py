"""Read each record's energy and power in their units, and check the power against the energy."""

import re
from collections.abc import Mapping

import numpy as np

from flexagg.formats.records.common import Audit, RecordOptions
from flexagg.formats.tabular.numbers import numbers
from flexagg.formats.tabular.table import Table
from flexagg.model.arrays import Floats

MAX_KW = 1000
"""No charger's stated power is higher."""
TOLERANCE = 1.1
"""The mains voltage may be 10% above its nominal value, and so may a charger's power."""
AC_KW, FAST_AC_KW, DC_KW = 22, 43, 350
RAISED = "power raised to what the record proves"
"""The name of that repair in an `Audit`."""
MAX_DC_STAY_H = 3
"""A longer stay is taken to be at an AC charger. This was chosen by judgement."""
_MIN_RECORDS, _AC_SHARE = 50, 0.98
"""If a file has this many records, and this share needs at most `AC_KW`, all its chargers are AC.

Both were chosen by judgement. Lower values would leave out the real fast charges of a mixed site,
and higher ones would accept more faulty records as fast charges.
"""


KWH_PER = {"wh": 0.001, "kwh": 1, "mwh": 1000}
KW_PER = {"w": 0.001, "kw": 1}


def stated_power_kw(table: Table, column: int | None, options: RecordOptions) -> Floats:
    """Return a column's powers in kW, or NaN. Refuse watts that are labelled as kW, and currents."""
    if column is None:
        return np.full(len(table), np.nan)
    heading = table.heading(column)
    if not options.power_unit and re.search(r"(?i)current|amp(s|ere)|[(\[_]a\W*$", heading):
        raise table.error(
            f"{heading} is a current; give a column of power, or `power_kw=` for all records"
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
            f"{table.header[column]} is {table.cell(row, column)[:40]!r}, which is too much for kW; "
            "if these are watts, give `power_unit=W`",
            row,
        )
    return stated_kw


def power_kw(
    stated_kw: Floats,
    energy_kwh: Floats,
    stay_h: Floats,
    charging_h: Floats,
    charger_max_kw: float | None,
    options: RecordOptions,
    audit: Audit,
) -> Floats:
    """Return each record's power, raised to what its energy proves if a charger can deliver that.

    Parameters
    ----------
    stated_kw : numpy.ndarray
        The stated power in kW, or NaN, in which case `options.power_kw` is assumed.
    energy_kwh : numpy.ndarray
        The energy in kWh.
    stay_h, charging_h : numpy.ndarray
        The hours plugged in, and the hours of charging or NaN.
    charger_max_kw : float or None
        The highest power of the source's chargers in kW, if it is known.
    options : RecordOptions
    audit : Audit
        A record that proves an impossible power is left out here.

    Returns
    -------
    numpy.ndarray
        The power in kW.
    """
    audit.leave_out(stated_kw > MAX_KW, f"power over {MAX_KW:,} kW, so perhaps in watts")
    is_stated = stated_kw > 0
    assumed_kw = np.where(is_stated, stated_kw, options.power_kw)
    needed_kw = energy_kwh / np.where(stay_h > 0, stay_h, np.nan)
    possible_kw = np.maximum(
        charger_max_kw or _likely_max_kw(needed_kw[audit.usable], stay_h), options.power_kw
    )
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
    audit.repairs[RAISED] = raised
    return np.where(raised, np.ceil(proven_kw * 1000 - 1e-6) / 1000, assumed_kw)


def unit_in(text: str, units: Mapping[str, float]) -> str | None:
    """Return the one of these units that a heading names, if any.

    >>> [unit_in(text, KWH_PER) for text in ("Energy when full (kWh)", "energy_watt_hours", "EnergyWh")]
    ['kwh', 'wh', 'wh']
    """
    words = re.sub(
        r"(?<=[a-z])(?<![kM])(?=W)|(?<=[a-z])(?=[kKM]W)|(?<=Wh)(?=[A-Z])|[\W\d_]+", " ", text
    ).lower()
    words = re.sub(
        r"(kilo ?)?watts?( ?hours?)?",
        lambda match: "k" * bool(match[1]) + "w" + "h" * bool(match[2]),
        words,
    )
    words = re.sub(r"\b([km]) (?=wh?\b)", r"\1", words)  # Title case turns kWh into "K Wh".
    run_together = re.search("kwh|kw$", words)
    return next(
        (word for word in [*words.split(), run_together and run_together[0]] if word in units), None
    )


def amounts(
    table: Table, column: int, unit: str, units: Mapping[str, float], decimal: str | None
) -> Floats:
    """Return a column's numbers in kWh or kW, or NaN. A cell such as "850 Wh" has a unit of its own."""
    table.units[column] = ""  # The caller has dealt with the heading's.
    values = units[unit] * numbers(table, column, unit, decimal, "anything")
    for other in units if np.isnan(values).any() else ():
        values = np.where(
            np.isnan(values),
            units[other] * numbers(table, column, other, decimal, "anything"),
            values,
        )
    return values


def _likely_max_kw(needed_kw: Floats, stay_h: Floats) -> Floats:
    """Return the highest plausible power of each record's charger, if the source does not state it."""
    if len(needed_kw) >= _MIN_RECORDS and (needed_kw <= AC_KW).mean() >= _AC_SHARE:
        return np.full(len(stay_h), float(AC_KW))
    return np.where(stay_h > MAX_DC_STAY_H, float(FAST_AC_KW), DC_KW)
