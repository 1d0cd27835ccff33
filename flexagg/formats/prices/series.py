"""Turn a recognised table into one zone's prices in EUR/MWh, by the same steps for every layout."""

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
from flexagg.model.time_grid import DANISH_TIME, HOUR_S

_MIN_INTERVAL_S = 300
_MIN_DAY_H = 23
"""The day on which the clocks go forward has this many hours."""
_LOW_PRICE_EUR_MWH = 5
"""If every price is closer to zero than this, the prices are probably per kWh."""
_MAX_ZONES_SHOWN = 40
_MAX_DAYS_SHOWN = 5

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Found:
    """This holds a price series, with the layout, unit, time zone and zones found in its file."""

    series: PriceSeries
    layout: str
    kind: str
    unit: str
    unit_assumed: bool
    """Neither the file nor the user states a unit, so the layout's usual one is used."""
    timezone: str
    zones: tuple[str, ...]


def read_series(layout: Layout, zone: str | None, options: PriceOptions) -> list[Found]:
    """Read one series for each kind of price that the table has for the zone.

    The default zone is the file's only one, else DK1. Rows of other zones and auctions are dropped
    from `layout.table`.
    """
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
    has_price = np.asarray(~np.isnan(values).all(axis=0))
    start_utc, timezone = _read_starts(layout, options, has_price)
    for price, eur_mwh in zip(columns, values, strict=True):
        _note_conflicts(table, start_utc, eur_mwh, price)
    table.check()

    found = []
    for price, eur_mwh, (unit, _) in zip(columns, values, units, strict=True):
        priced = np.flatnonzero(~np.isnan(eur_mwh))
        if len(priced):
            starts, first = np.unique(start_utc[priced].astype(np.int64), return_index=True)
            rows = priced[first]
            lengths_s = _interval_lengths_s(layout, starts, rows)
            first_listed, last_listed = int(np.nanmin(start_utc)), int(np.nanmax(start_utc))
            # Rows without a price may follow the last price, and the file's span includes them.
            unpriced_intervals = (last_listed - starts[-1]) // lengths_s[-1]
            end_utc = starts[-1] + (1 + unpriced_intervals) * lengths_s[-1]
            series = PriceSeries(
                table.source, zone, starts, lengths_s, eur_mwh[rows], (first_listed, int(end_utc))
            )
            assumed = price.unit.endswith("?") and not options.unit
            _warn_if_implausible(series, assumed=assumed)
            found.append(Found(series, layout.name, price.kind, unit, assumed, timezone, zones))
    if not found:
        raise table.error(f"no row has a price for {zone}; choose another zone with --zone")
    return found


def _select_zone(
    layout: Layout, wanted: str | None
) -> tuple[str, tuple[str, ...], list[PriceColumn]]:
    """Return the chosen zone, all the file's zones, and the chosen zone's price columns.

    If zones are told apart by row, drop the other zones' rows from the table.
    """
    table, row_zones = layout.table, None
    if layout.zone_column is not None:
        row_zones = pd.Series(table.texts(layout.zone_column), dtype=object).map(zone_name)
    zones = tuple(
        dict.fromkeys((price.zone for price in layout.prices) if row_zones is None else row_zones)
    )
    if zones == (UNNAMED,):
        return zone_name(wanted or ""), zones, layout.prices
    wanted = wanted or (zones[0] if len(zones) == 1 else "DK1")
    zone = next((zone for zone in zones if key(zone) == key(zone_name(wanted))), None)
    if zone is None:
        choices = ", ".join(zones[:_MAX_ZONES_SHOWN])
        raise InputError(f"{table.source} has no zone {wanted}. Choose from {choices} with --zone.")
    if row_zones is None:
        return zone, zones, [price for price in layout.prices if price.zone == zone]
    table.keep((row_zones == zone).to_numpy())
    return zone, zones, layout.prices


def _select_auction(layout: Layout, wanted: str | None) -> None:
    """Drop the rows of other auctions from the table. Of several, the default is auction 1."""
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
    chosen = labels == (wanted or "1")
    unlabelled_as_first = (labels == "") & (wanted in (None, "1"))
    table.keep(chosen | unlabelled_as_first)


def _read_starts(layout: Layout, options: PriceOptions, priced: Mask) -> tuple[Floats, str]:
    """Return each row's start in Unix seconds, and a description of the time zone used.

    Unusable times are noted as faults of the table. A row that is not `priced` may have a blank
    time, or one that the clocks skip.
    """
    table = layout.table
    (written,) = stamps(
        table, [layout.time], options.date_order, usually_day_first=layout.day_first, unbroken=True
    )
    timezone = options.timezone or layout.timezone
    if options.timezone and layout.timezone == "UTC":
        timezone = "UTC"  # --timezone cannot override a file that states UTC.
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

    # When the clocks go back, an hour occurs twice, first in summer time. If the rows run newest
    # first, summer time is therefore the later row.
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
        (start_utc % _MIN_INTERVAL_S > 0) & priced,
        "an interval must begin on a whole 5 minutes",
        layout.time[-1],
    )
    if written.local.any():
        return start_utc, str(timezone)
    return start_utc, "offsets in the file" if np.nansum(abs(written.offset_s)) else "UTC"


def _note_conflicts(table: Table, start_utc: Floats, eur_mwh: Floats, price: PriceColumn) -> None:
    """Note a fault in each row that gives another price for the start of an earlier row."""
    rows = pd.DataFrame({"start": start_utc, "price": eur_mwh})
    complete = rows.notna().all(axis=1)
    repeats_start = rows["start"].where(rows["price"].notna()).duplicated()
    conflicts = complete & repeats_start & ~rows.duplicated()
    cause = "an earlier row has another price for this time; remove one, or check --timezone"
    table.fault(conflicts.to_numpy(), cause, price.column)


def _interval_lengths_s(layout: Layout, starts: Ints, rows: Ints) -> Ints:
    """Return each interval's length in seconds, as the table states it or as the starts imply.

    `starts` are ascending Unix seconds, and `rows` are their rows in the table.
    """
    table = layout.table
    if layout.minutes_column is not None:
        lengths_s = 60 * table.texts(layout.minutes_column)[rows].astype(np.int64)
    else:
        lengths_s = _inferred_lengths_s(starts)
    if len(overlaps := np.flatnonzero(np.diff(starts) < lengths_s[:-1])):
        raise table.error(
            "this interval overlaps the next; download one auction at a time",
            int(rows[overlaps[0]]),
        )
    return lengths_s


def _inferred_lengths_s(starts: Ints) -> Ints:
    """Infer each interval's length in seconds, where a file may mix hours with shorter intervals.

    A start that is alone in its hour may be an hourly price, or a quarter-hour followed by a gap.
    A run of such starts counts as hourly if it is a day long, if it has two or more at either
    end of the file, or if it is the whole file.
    """
    hour, past_hour_s = np.divmod(starts, HOUR_S)
    alone = ~np.isin(hour, hour[past_hour_s > 0])
    run = np.cumsum(np.append(True, np.diff(alone)))
    run_length = np.bincount(run)[run]
    fills_day = run_length >= _MIN_DAY_H
    at_file_edge = np.isin(run, run[[0, -1]]) & (run_length >= 2)
    hourly = alone & (fills_day | at_file_edge | alone.all())
    shortest_s = np.gcd.reduce(np.append(past_hour_s, HOUR_S))
    return np.where(hourly, HOUR_S, shortest_s)


def _warn_if_implausible(series: PriceSeries, *, assumed: bool) -> None:
    """Warn of whole days priced at zero, and of very low prices if the unit is `assumed`."""
    days = pd.to_datetime(series.start_utc, unit="s", utc=True).tz_convert(DANISH_TIME).date
    zero_s = pd.Series(series.seconds * (series.eur_mwh == 0)).groupby(days).sum()
    if len(zero_days := zero_s.index[zero_s >= _MIN_DAY_H * HOUR_S]):
        named = ", ".join(map(str, zero_days[:_MAX_DAYS_SHOWN])) + (
            " and more" if len(zero_days) > _MAX_DAYS_SHOWN else ""
        )
        log.warning(
            "%s: %s prices are zero all day on %s. If they are missing, empty those cells.",
            series.source,
            series.zone,
            named,
        )
    if assumed and 0 < np.abs(series.eur_mwh).max() < _LOW_PRICE_EUR_MWH:
        log.warning(
            "%s states no unit, and its prices are very low for EUR/MWh. If they are per kWh, give --unit.",
            series.source,
        )
