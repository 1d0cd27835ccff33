"""Read tables that count hours and have no dates: a fleet file, or a list of flex-offers.

Such tables are written for flexagg, so a faulty row is an error and is not left out.
"""

import numpy as np

from flexagg.formats import fleet_csv
from flexagg.formats.records.common import Audit, Imported, RecordOptions
from flexagg.formats.tabular.numbers import numbers
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_table
from flexagg.model.fleet import Fleet


def read(document: Document, options: RecordOptions) -> Imported | None:
    """Read the table as a fleet. Return `None` if the document has neither header."""
    if (table := find_table(document, lambda keys: "earlieststarth" in keys)) is not None:
        layout, fleet = "flex-offers", _offers(table, options)
    elif (table := find_table(document, lambda keys: "arrivalh" in keys)) is not None:
        layout, fleet = "fleet file", fleet_csv.fleet_in(table, options.decimal)
    else:
        return None
    return Imported(layout, table, Audit.of(len(fleet)), fleet, [])


def _offers(table: Table, options: RecordOptions) -> Fleet:
    name, first, last, profile = table.columns(
        "id", "earliest_start_h", "latest_start_h", "profile_kw"
    )
    ids = fleet_csv.ids_in(table, name)
    earliest_h, latest_h = (
        numbers(table, column, "h", options.decimal) for column in (first, last)
    )
    profiles = fleet_csv.profiles_in(table, profile, options.decimal, options.slice_minutes)
    table.fault(
        profiles.lengths == 0, "write the power of each slice, with spaces between", profile
    )
    table.fault(earliest_h < 0, "must be at least 0", first)
    table.fault(
        latest_h < earliest_h,
        "must not be before earliest_start_h; write 07:00 next morning as 31",
        last,
    )
    table.fault(
        np.asarray(earliest_h + profiles.duration_h > Fleet.horizon_h),
        f"the profile cannot end by hour {Fleet.horizon_h}",
        first,
    )
    table.check()
    return Fleet(
        ids,
        earliest_h,
        latest_h + profiles.duration_h,
        profiles.energy_kwh,
        profiles.peak_kw,
        profiles,
    )
