"""From a recognised table to one zone's prices: the same steps for every layout."""

import logging
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.prices.layout import UNNAMED, Layout, PriceColumn, PriceOptions, zone_name
from flexagg.formats.prices.units import conversion
from flexagg.formats.tabular.numbers import is_empty, numbers
from flexagg.formats.tabular.table import Table, key
from flexagg.formats.tabular.times import stamps
from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.prices import PriceSeries
from flexagg.model.time_grid import DANISH_TIME

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Found:
    """A series, and what its file turned out to be."""

    series: PriceSeries
    layout: str
    kind: str
    unit: str
    unit_assumed: bool
    """The file states none, and its layout's usual one is used."""
    timezone: str
    zones: tuple[str, ...]


def read_series(layout: Layout, zone: str | None, options: PriceOptions) -> list[Found]:
    """Each kind of price that the file has for the zone: by default its only one, else DK1."""
    table = layout.table
    if len(table) == 0 or not layout.prices:
        raise table.error("no prices follow the header; check the export")
    zone, zones, columns = _select_zone(layout, zone)
    _select_auction(layout, options.sequence)
    if len({price.kind for price in columns}) < len(columns):
        names = ", ".join(table.header[price.column] for price in columns)
        raise table.error(
            f"several columns hold {zone} prices: {names}; choose one with --price-column"
        )
    units = [conversion(table.source, price.unit, options) for price in columns]
    values = [
        numbers(table, price.column, unit, options.decimal, "allowed") * factor
        for price, (unit, factor) in zip(columns, units, strict=True)
    ]
    start_utc, timezone = _starts(layout, options, np.asarray(~np.isnan(values).all(axis=0)))
    for price, eur_mwh in zip(columns, values, strict=True):
        _fault_conflicts(table, start_utc, eur_mwh, price)
    table.check()

    found = []
    for price, eur_mwh, (unit, _) in zip(columns, values, units, strict=True):
        priced = np.flatnonzero(~np.isnan(eur_mwh))
        if len(priced):
            starts, first = np.unique(start_utc[priced].astype(np.int64), return_index=True)
            rows = priced[first]
            seconds = _seconds(layout, starts, rows)
            first_listed, last_listed = int(np.nanmin(start_utc)), int(np.nanmax(start_utc))
            end = starts[-1] + (1 + (last_listed - starts[-1]) // seconds[-1]) * seconds[-1]
            series = PriceSeries(
                table.source, zone, starts, seconds, eur_mwh[rows], (first_listed, int(end))
            )
            assumed = price.unit.endswith("?") and not options.unit
            _warn(series, assumed=assumed)
            found.append(Found(series, layout.name, price.kind, unit, assumed, timezone, zones))
    if not found:
        raise table.error(f"no row has a price for {zone}; choose another zone with --zone")
    return found


def _select_zone(
    layout: Layout, wanted: str | None
) -> tuple[str, tuple[str, ...], list[PriceColumn]]:
    table, of_row = layout.table, None
    if layout.zone_column is not None:
        of_row = pd.Series(table.texts(layout.zone_column), dtype=object).map(zone_name)
    zones = tuple(
        dict.fromkeys((price.zone for price in layout.prices) if of_row is None else of_row)
    )
    if zones == (UNNAMED,):
        return zone_name(wanted or ""), zones, layout.prices
    wanted = wanted or (zones[0] if len(zones) == 1 else "DK1")
    zone = next((zone for zone in zones if key(zone) == key(zone_name(wanted))), None)
    if zone is None:
        raise InputError(
            f"{table.source} has no zone {wanted}. Choose from {', '.join(zones[:40])} with --zone."
        )
    if of_row is None:
        return zone, zones, [price for price in layout.prices if price.zone == zone]
    table.keep((of_row == zone).to_numpy())
    return zone, zones, layout.prices


def _select_auction(layout: Layout, wanted: str | None) -> None:
    if layout.sequence_column is None:
        return
    table = layout.table
    labels = np.array(
        [
            re.sub(r"(?i)(without )?sequence\s*", "", cell)
            for cell in table.texts(layout.sequence_column)
        ]
    )
    present = sorted(set(labels.tolist()) - {""})
    if wanted is None and len(present) < 2:
        return
    if (wanted or "1") not in present:
        raise InputError(
            f"{table.source} holds the auctions {', '.join(present) or '(unnumbered)'}. "
            "Choose one with --sequence."
        )
    if wanted is None:
        log.warning(
            "%s holds the auctions %s. Only 1 is read; --sequence chooses.",
            table.source,
            ", ".join(present),
        )
    table.keep((labels == (wanted or "1")) | ((labels == "") & (wanted in (None, "1"))))


def _starts(layout: Layout, options: PriceOptions, priced: Mask) -> tuple[Floats, str]:
    """Each row's start in Unix seconds, and words for the time zone that was used."""
    table = layout.table
    (written,) = stamps(
        table, [layout.time], options.date_order, usually_day_first=layout.day_first, unbroken=True
    )
    timezone = options.timezone or layout.timezone
    if options.timezone and layout.timezone == "UTC":
        timezone = "UTC"  # The file's own word stands.
    if timezone is None and written.local.any():
        cause = "the times have no offset, and the header names no time zone"
        raise table.error(
            f"{cause}; give --timezone, such as Europe/Copenhagen or UTC",
            int(np.argmax(written.local)),
        )
    hours = table.texts(layout.time[-1])
    if len(layout.time) == 2 and "24" in hours and "0" not in hours:
        raise table.error(
            "hours are numbered from 1 to 24; write each interval's start, from 0 to 23"
        )

    # Of a clock time that comes twice, the earlier row is summer time; rows may run newest first.
    newest_first = np.nansum(np.sign(np.diff(written.clock_s))) < 0
    summer = ~pd.Index(written.clock_s).duplicated("last" if newest_first else "first")
    start_utc = written.utc(timezone or "UTC", summer=summer)
    unreadable = np.isnan(written.clock_s)
    blank = is_empty(table.texts(layout.time[0]))
    table.fault(
        unreadable & (priced | ~blank),
        "write a date and time, such as 2017-01-31T18:00Z",
        layout.time[0],
    )
    skipped = np.isnan(start_utc) & ~unreadable & priced
    table.fault(
        skipped, f"the clocks skip that time in {timezone}; check --timezone", layout.time[-1]
    )
    table.fault(
        (start_utc % 300 > 0) & priced,
        "an interval must begin on a whole 5 minutes",
        layout.time[-1],
    )
    if written.local.any():
        return start_utc, str(timezone)
    return start_utc, "offsets in the file" if np.nansum(abs(written.offset_s)) else "UTC"


def _fault_conflicts(table: Table, start_utc: Floats, eur_mwh: Floats, price: PriceColumn) -> None:
    rows = pd.DataFrame({"start": start_utc, "price": eur_mwh})
    conflicts = (
        rows.notna().all(axis=1)
        & rows["start"].where(rows["price"].notna()).duplicated()
        & ~rows.duplicated()
    )
    cause = "an earlier row has another price for this time; remove one, or check --timezone"
    table.fault(conflicts.to_numpy(), cause, price.column)


def _seconds(layout: Layout, starts: Ints, rows: Ints) -> Ints:
    """The length of each interval: as stated, or else as the spacing of the starts shows."""
    table = layout.table
    if layout.minutes_column is not None:
        seconds = 60 * table.texts(layout.minutes_column)[rows].astype(np.int64)
    else:
        hour, within = np.divmod(starts, 3600)
        alone = ~np.isin(hour, hour[within > 0])
        # A few lone hours amid quarter-hours are quarter-hours with gaps, not hourly prices.
        run = np.cumsum(np.append(True, np.diff(alone)))
        size = np.bincount(run)[run]
        hourly = alone & ((size >= 23) | (np.isin(run, run[[0, -1]]) & (size >= 2)) | alone.all())
        seconds = np.where(hourly, 3600, np.gcd.reduce(np.append(within, 3600)))
    if len(overlaps := np.flatnonzero(np.diff(starts) < seconds[:-1])):
        raise table.error(
            "this interval overlaps the next; download one auction at a time",
            int(rows[overlaps[0]]),
        )
    return seconds


def _warn(series: PriceSeries, *, assumed: bool) -> None:
    days = pd.to_datetime(series.start_utc, unit="s", utc=True).tz_convert(DANISH_TIME).date
    zero_s = pd.Series(series.seconds * (series.eur_mwh == 0)).groupby(days).sum()
    if len(zeros := zero_s.index[zero_s >= 23 * 3600]):
        named = ", ".join(map(str, zeros[:5])) + (" and more" if len(zeros) > 5 else "")
        log.warning(
            "%s: %s prices are zero all day on %s. If they are missing, empty those cells.",
            series.source,
            series.zone,
            named,
        )
    if assumed and 0 < np.abs(series.eur_mwh).max() < 5:
        log.warning(
            "%s states no unit, and its prices are very low for EUR/MWh. If they are per kWh, give --unit.",
            series.source,
        )
