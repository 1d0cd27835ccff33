"""Turn a recognised table into one zone's prices in EUR/MWh, and warn of implausible ones."""

import logging
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.prices.layout import (
    UNNAMED,
    Layout,
    PriceColumn,
    PriceOptions,
    zone_in,
    zone_name,
)
from flexagg.formats.prices.plain import other_start_columns
from flexagg.formats.prices.starts import Starts, inferred_lengths_s, read_starts
from flexagg.formats.prices.units import conversion, unit_in_cells
from flexagg.formats.tabular.numbers import numbers
from flexagg.formats.tabular.table import Table, key
from flexagg.model.arrays import Floats, Ints
from flexagg.model.prices import (
    CAP_EUR_MWH,
    FLOOR_EUR_MWH,
    OUT_OF_BOUNDS,
    PriceSeries,
    days_text,
    implausible_days,
)
from flexagg.model.time_grid import DANISH_TIME, time_text

_MAX_ZONES_SHOWN = 40


_LOW_EUR_MWH, _LOW_IF_ASSUMED_EUR_MWH = 1, 5
"""If nearly every price is closer to zero than this, they are probably per kWh.

The second bound applies if the unit was assumed. Both were chosen by judgement: a higher one would
warn of real days with very low prices.
"""
_OTHER_AUCTION = re.compile(r"(?i)exaa|intra.?day|(?<![a-z])ida ?[123]")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Found:
    """A price series, with the layout, unit, time zone and zones found in its file."""

    series: PriceSeries
    layout: str
    kind: str
    unit: str
    unit_assumed: bool
    """Neither the file nor the user states a unit, so the layout's usual one is used."""
    timezone: str
    zones: tuple[str, ...]
    time_marks: str
    """The file's times mark each interval's "start" or its "end"."""


def read_series(layout: Layout, zone: str | None, options: PriceOptions) -> list[Found]:
    """Read one series for each kind of price that a table has for a zone.

    Parameters
    ----------
    layout : Layout
        The rows of other zones and auctions are dropped from its table.
    zone : str or None
        The bidding zone; by default the file's only one, else DK1.
    options : PriceOptions

    Returns
    -------
    list of Found
        The series, in EUR/MWh.
    """
    table = layout.table
    if len(table) == 0 or not layout.prices:
        raise table.error("no prices follow the header; check the export")
    zone, zones, columns = _select_zone(layout, zone)
    _select_auction(layout, options.sequence)
    if len({price.kind for price in columns}) < len(columns):
        names = ", ".join(table.header[price.column] for price in columns)
        raise table.error(
            f"several columns hold {zone} prices: {names}; choose one with `price_column=`"
        )
    in_cells = [unit_in_cells(table, price.column) for price in columns]
    units = [
        conversion(table.source, price.unit, options, cell_unit)
        for price, cell_unit in zip(columns, in_cells, strict=True)
    ]
    values = [
        numbers(table, price.column, cell_unit or unit, options.decimal, "allowed") * factor
        for price, cell_unit, (unit, factor) in zip(columns, in_cells, units, strict=True)
    ]
    times = read_starts(layout, options, np.asarray(~np.isnan(values).all(axis=0)))
    start_utc = times.utc
    for price, eur_mwh in zip(columns, values, strict=True):
        _note_conflicts(layout, times, eur_mwh, price)
    table.check()

    found = []
    for price, eur_mwh, (unit, _) in zip(columns, values, units, strict=True):
        priced = np.flatnonzero(~np.isnan(eur_mwh + start_utc))
        if len(priced):
            starts, first = np.unique(start_utc[priced].astype(np.int64), return_index=True)
            rows = priced[first]
            lengths_s = _interval_lengths_s(layout, times, starts, rows)
            first_listed, last_listed = int(np.nanmin(start_utc)), int(np.nanmax(start_utc))
            # Rows without a price may follow the last price, and the file's span includes them.
            unpriced_intervals = (last_listed - starts[-1]) // lengths_s[-1]
            end_utc = starts[-1] + (1 + unpriced_intervals) * lengths_s[-1]
            series = PriceSeries(
                table.source, zone, starts, lengths_s, eur_mwh[rows], (first_listed, int(end_utc))
            )
            assumed = price.unit.endswith("?") and not options.unit
            if price.kind == "day-ahead":
                _warn_if_implausible(series, unit, is_assumed=assumed, is_given=bool(options.unit))
                _warn_of_other_auction(table, price.column)
            found.append(
                Found(
                    series,
                    layout.name,
                    price.kind,
                    unit,
                    assumed,
                    times.timezone,
                    zones,
                    times.marks,
                )
            )
    if not found:
        raise table.error(
            f"no row has a price{f' for {zone}' * (zone != UNNAMED)}; "
            + ("choose another zone" if len(zones) > 1 else "check the export")
        )
    return found


def _warn_if_implausible(
    series: PriceSeries, unit: str, *, is_assumed: bool, is_given: bool
) -> None:
    """Warn of doubtful days, and of prices that are far too low for their unit."""
    for cause, days in implausible_days(series).items():
        example = ""
        if cause == OUT_OF_BOUNDS:
            row = np.argmax((series.eur_mwh < FLOOR_EUR_MWH) | (series.eur_mwh > CAP_EUR_MWH))
            when = time_text(int(series.start_utc[row]), DANISH_TIME)
            example = f" The first is {series.eur_mwh[row]:g}, at {when}."
        log.warning(
            "%s: %s prices are %s on %s.%s If they are missing, empty those cells.",
            *(series.source, series.zone, cause, days_text(days), example),
        )
    high = np.quantile(np.abs(series.eur_mwh), 0.95)
    if 0 < high < (_LOW_IF_ASSUMED_EUR_MWH if is_assumed else _LOW_EUR_MWH):
        log.warning(
            "%s: read as %s, its prices average %.3g EUR/MWh, which may be a thousand times too small. %s",
            *(series.source, unit, series.eur_mwh.mean()),
            "Check the unit."
            if is_given
            else "If they are per kWh, give `unit=`, such as EUR/kWh.",
        )


def _warn_of_other_auction(table: Table, column: int) -> None:
    """Warn if a column's heading or the table's title names another auction than the day-ahead."""
    labels = [table.header[column], *(cell for row in table.above for cell in row)]
    if label := next((text for text in labels if _OTHER_AUCTION.search(text[:200])), None):
        log.warning(
            "%s: %r is not the main day-ahead auction, and its prices differ.",
            table.source,
            label[:80],
        )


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
        in_title = zone_in(table.title)
        if wanted and in_title and key(zone_name(wanted)) != key(in_title):
            raise InputError(
                f"{table.source} has no zone {wanted}; its sheet is named for {in_title}."
            )
        return in_title or zone_name(wanted or ""), zones, layout.prices
    name = wanted or (zones[0] if len(zones) == 1 else layout.default_zone)
    matches = [zone for zone in zones if key(zone) == key(zone_name(name))]
    matches = matches or [
        zone for zone in zones if key(name) in map(key, zone.split()) or zone == zone_in(name)
    ]
    if len(matches) != 1 and not (matches and key(matches[0]) == key(zone_name(name))):
        choices = ", ".join(zones[:_MAX_ZONES_SHOWN]) + " with `zone=`" * (not wanted)
        raise InputError(f"{table.source} has no zone {name}. Choose from {choices}.")
    zone = matches[0]
    if not wanted and len(zones) > 1 and zone != "DK1":
        log.warning(
            "%s holds the zones %s. Only %s is read; `zone=` chooses.",
            table.source,
            ", ".join(zones[:_MAX_ZONES_SHOWN]),
            zone,
        )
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
        if present and present[0].isdecimal() and present[0] != "1":
            log.warning(
                "%s holds only auction %s. The main day-ahead auction is number 1, and its prices differ.",
                *(table.source, present[0]),
            )
        return
    if (wanted or "1") not in present:
        raise InputError(
            f"{table.source} holds the auctions {', '.join(present) or '(unnumbered)'}. "
            + ("Choose one of those." if wanted else "Choose one with `sequence=`.")
        )
    if wanted is None:
        log.warning(
            "%s holds the auctions %s. Only 1 is read; `sequence=` chooses.",
            table.source,
            ", ".join(present),
        )
    chosen = labels == (wanted or "1")
    unlabelled_as_first = (labels == "") & (wanted in (None, "1"))
    table.keep(chosen | unlabelled_as_first)


def _note_conflicts(layout: Layout, times: Starts, eur_mwh: Floats, price: PriceColumn) -> None:
    """Note a fault in each row that gives another price for the start of an earlier row."""
    rows = pd.DataFrame({"start": times.utc, "price": eur_mwh})
    complete = rows.notna().all(axis=1)
    repeats_start = rows["start"].where(rows["price"].notna()).duplicated()
    conflicts = complete & repeats_start & ~rows.duplicated()
    if not conflicts.any():
        return
    table, advice = layout.table, "remove one"
    if times.timezone not in ("UTC", "offsets in the file"):
        advice += f", or check that the times are those of {times.timezone}"
    for column in other_start_columns(layout):
        cells = table.texts(column)[complete]
        if len(set(cells) - {""}) == len(cells):
            name, used = table.header[column], table.header[layout.time[0]]
            advice = f"{used} repeats it and {name} does not, so give `time_column={name}`"
            break
    cause = f"an earlier row has another price for this time; {advice}"
    table.fault(conflicts.to_numpy(), cause, price.column)


def _interval_lengths_s(layout: Layout, times: Starts, starts: Ints, rows: Ints) -> Ints:
    """Return each interval's length in seconds, as the table states it or as the starts imply.

    `starts` are ascending Unix seconds, and `rows` are their rows in the table.
    """
    table = layout.table
    if layout.minutes_column is not None:
        lengths_s = 60 * table.texts(layout.minutes_column)[rows].astype(np.int64)
    elif times.lengths_s is not None:
        lengths_s = times.lengths_s[rows].astype(np.int64)
    else:
        lengths_s = inferred_lengths_s(starts)
    if len(overlaps := np.flatnonzero(np.diff(starts) < lengths_s[:-1])):
        raise table.error(
            "this interval overlaps the next; download one auction at a time",
            int(rows[overlaps[0]]),
        )
    return lengths_s
