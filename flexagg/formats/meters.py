"""Read meter readings: `start,end,energy_kwh`, and the session's `id` where it is known."""

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.tabular.numbers import numbers
from flexagg.formats.tabular.sheets import Source, read_document
from flexagg.formats.tabular.table import find_table, key, names_in
from flexagg.formats.tabular.times import stamps
from flexagg.formats.writing import unguarded
from flexagg.studies.replay.meters import MeterIntervals

COLUMNS = ("start", "end", "energy_kwh")


def read_meters(path: Source, timezone: str) -> MeterIntervals:
    """Read the energy that was drawn in each interval.

    Parameters
    ----------
    path : Path or Document
        The table. A row without an id is for all sessions that have no rows of their own.
    timezone : str
        The zone of times that have no offset.

    Returns
    -------
    MeterIntervals

    Raises
    ------
    InputError
        If a row cannot be used. A blank energy is never read as zero.
    """
    document = read_document(path)
    if (table := find_table(document, lambda keys: set(map(key, COLUMNS)) <= set(keys))) is None:
        raise InputError(
            f"{path} has no header with {', '.join(COLUMNS)}. Rename its columns so. "
            f"Found: {names_in(document)}."
        )
    if len(table) == 0:
        raise table.error("no readings follow the header; check the export")
    start, end, energy = table.columns(*COLUMNS)
    ids, energy_kwh = unguarded(table.texts_or_blanks("id")), numbers(table, energy, "kWh")
    starts, ends = stamps(table, [[start], [end]])
    start_utc, end_utc = starts.utc(timezone), ends.utc(timezone)
    for column, written, moments_utc in ((start, starts, start_utc), (end, ends, end_utc)):
        table.fault(np.isnan(moments_utc), "write a time such as 2024-10-27T18:15+01:00", column)
        is_ambiguous = ~np.isnan(moments_utc) & (moments_utc != written.utc(timezone, summer=False))
        table.fault(
            is_ambiguous, "the clocks repeat that hour, so add the offset, as in +01:00", column
        )
    table.fault(end_utc <= start_utc, "it must be after the start", end)
    table.fault(
        energy_kwh < 0, "write what was drawn in the interval, which is not negative", energy
    )

    rows = pd.DataFrame({"id": ids, "start": start_utc, "end": end_utc}).sort_values(
        ["id", "start"]
    )
    overlaps = rows["start"] < rows.groupby("id")["end"].shift()
    if any(
        column not in (start, end, energy, table.find("id")) for column in range(len(table.header))
    ):
        overlaps &= rows["id"] != ""  # Another column may name the chargers, whose readings add up.
    table.fault(
        overlaps.sort_index().to_numpy(),
        "it overlaps another reading of the same session or fleet; remove one",
        start,
    )
    table.check()
    table.name_unused_columns()
    return MeterIntervals(
        table.source,
        ids.astype(object),
        start_utc.astype(np.int64),
        end_utc.astype(np.int64),
        energy_kwh,
    )
