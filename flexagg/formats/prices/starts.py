"""Work out when each row's interval starts.

A row has a time, or a date and the number of an hour, half-hour or quarter within that day. Either
may mark the interval's start or its end.
"""

import logging
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flexagg.formats.prices.layout import Layout, PriceOptions
from flexagg.formats.tabular.table import Table, words_of
from flexagg.formats.tabular.times import Stamps, clock_range_s, stamps, why_no_time
from flexagg.formats.tabular.zones import in_their_zones, named_zones, zone_column
from flexagg.model.arrays import Floats, Ints, Mask, Texts
from flexagg.model.time_grid import DAY_S, HOUR_S

MIN_INTERVAL_S = 300
MIN_DAY_H = 23
"""The day on which the clocks go forward has this many hours."""
_END_WORDS = {
    "end",
    "ends",
    "ending",
    "ended",
    "he",
    "to",
    "till",
    "until",
    "bis",
    "ende",
    "slut",
    "til",
    "tot",
    "fin",
}
_START_WORDS = {
    "start",
    "starts",
    "starting",
    "begin",
    "beginning",
    "hb",
    "from",
    "von",
    "anfang",
    "beginn",
    "fra",
}
_SAMPLE_ROWS = 50


_LABEL = re.compile(
    r"(?i)(?:[^\W\d_]{1,12}[ ._]?){0,2}?(?P<number>[0-9]{1,3})(?:\.0?)?[ _]?(?P<half>[abx*])?"
    r"(?:[ _]?q(?P<quarter>[1-4]))?"
)
_HOUR = r"(\d\d?)(?:[:.](\d\d))?(?::00)?"
_RANGE = rf"{_HOUR} ?[-\u2013] ?{_HOUR}"
_STEPS_S = (HOUR_S, 1800, 900, 300)
_STEP_WORDS = {
    "quarter|qh|viertel|kvart|15min": 900,
    "half|hh|30min": 1800,
    "hour|^h$|^he$|hora|ora|stunde|heure|uur|hodina|godz|tim|tunti": HOUR_S,
}

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Starts:
    """When each row's interval starts, in Unix seconds. It is NaN for a row without a usable time."""

    utc: Floats
    timezone: str
    """The time zone in which the times were read, as a description for the user."""
    marks: str = "start"
    lengths_s: Floats | None = None
    """Each interval's length, if the table gives it."""


@dataclass(frozen=True, eq=False)
class PeriodNumbers:
    """The number of each row's period, or NaN."""

    values: Floats
    is_second: Mask
    """A mask of the periods that are marked as the second with their number, as 3B is."""


def read_starts(layout: Layout, options: PriceOptions, priced: Mask) -> Starts:
    """Work out when each row's interval starts, and note unusable times as faults of the table.

    Parameters
    ----------
    layout : Layout
    options : PriceOptions
    priced : numpy.ndarray of bool
        The rows that have a price. Any other may have a blank time, or one that the clocks skip.

    Returns
    -------
    Starts
    """
    table = layout.table
    has_numbers = len(layout.time) == 2 and not layout.marks_starts
    numbers = numbers_in(table.texts(layout.time[1])) if has_numbers else None
    if has_numbers and not numbers and (numbers := _counted_ranges(table, layout.time, priced)):
        options = replace(options, time_marks="start")
    columns = layout.time[:1] if numbers else layout.time
    (written,) = stamps(
        table, [columns], options.date_order, usually_day_first=layout.day_first, consecutive=True
    )
    if numbers is None:
        written = _midnight_as_24(written)
        _refuse_daily_steps(table, written.clock_s[priced])
    zones = None if layout.marks_starts else zone_column(table)
    written = written if numbers else in_their_zones(written, table, zones)
    timezone = _timezone(
        layout, options, written, named_zones(table, zones), is_numbered=bool(numbers)
    )
    unreadable = _note_unreadable(table, layout.time, written, numbers, priced)
    if numbers:
        starts = _starts_of_numbered(
            layout, options, written, numbers, priced & ~unreadable, timezone
        )
    elif _are_ends(layout, options, written, timezone):
        starts = Starts(_starts_before(written, timezone), timezone, "end")
    else:
        starts = Starts(_utc(written, timezone), timezone)

    if (skipped := np.isnan(starts.utc) & ~unreadable & priced).any():
        log.warning(
            "%s: %s %s: the clocks skip that time in %s, so %d prices are left out. If the times are "
            "of another zone, all are misplaced.",
            *(table.source, table.place, table.lines[skipped][0], timezone, skipped.sum()),
        )
    table.fault(
        (starts.utc % MIN_INTERVAL_S > 0) & priced,
        "an interval must begin on a whole 5 minutes",
        layout.time[-1],
    )
    if numbers or written.local.any():
        return starts
    return replace(
        starts, timezone="offsets in the file" if np.nansum(abs(written.offset_s)) else "UTC"
    )


def header_marks(heading: str) -> str | None:
    """Return "start" or "end", if a heading says which of the two its column holds.

    >>> [header_marks(text) for text in ("HE", "valid_to", "PeriodEndUTC", "From - to", "Hour")]
    ['end', 'end', 'end', 'start', None]
    """
    words = set(words_of(heading))
    if words & _START_WORDS or re.search(
        "^start|start(time|date|utc|cet)?$", "".join(words_of(heading))
    ):
        return "start"
    run_together = r"^end(time|date|utc|cet)|(hour|period|interval|delivery|time|date)end"
    return "end" if words & _END_WORDS or re.search(run_together, heading.lower()) else None


def inferred_lengths_s(starts: Ints) -> Ints:
    """Infer each interval's length in seconds, where a file may mix hours with shorter intervals.

    A start that is alone in its hour may be an hourly price, or a quarter-hour followed by a gap.
    A run of such starts counts as hourly if it is a day long, if it has two or more at either
    end of the file, or if it is the whole file.
    """
    hour, past_hour_s = np.divmod(starts, HOUR_S)
    alone = ~np.isin(hour, hour[past_hour_s > 0])
    run = np.cumsum(np.append(True, np.diff(alone)))
    run_length = np.bincount(run)[run]
    fills_day = run_length >= MIN_DAY_H
    at_file_edge = np.isin(run, run[[0, -1]]) & (run_length >= 2)
    hourly = alone & (fills_day | at_file_edge | alone.all())
    shortest_s = np.gcd.reduce(np.append(past_hour_s, HOUR_S))
    return np.where(hourly, HOUR_S, shortest_s)


def period_number(cell: str) -> tuple[float, bool]:
    """Return the number in a label, and whether it is a repeated one. H2Q1 counts as quarter 5.

    >>> [period_number(cell) for cell in ("7", "Hour 3B", "H2Q1", "Baseload")]
    [(7, False), (3, True), (5, False), (nan, False)]
    """
    if not (match := _LABEL.fullmatch(cell[:40])):
        return np.nan, False
    number, quarter = int(match["number"]), match["quarter"]
    return 4 * (number - 1) + int(quarter) if quarter else number, (
        match["half"] or "a"
    ).lower() != "a"


def numbers_in(cells: Texts) -> PeriodNumbers | None:
    """Return the periods' numbers, if most cells hold one."""
    rows, distinct = pd.factorize(cells)
    values, is_second = (
        np.array([period_number(cell) for cell in distinct], float).reshape(-1, 2)[rows].T
    )
    is_numbered = (~np.isnan(values)).sum() > (cells != "").sum() / 2
    return PeriodNumbers(values, is_second > 0) if is_numbered else None


def split_dated_ranges(table: Table, column: int) -> list[int] | None:
    """Split cells such as "24.10.2024 05:00-06:00" into two new columns, of dates and of ranges.

    They differ from times with a negative offset in that the ranges are all one step long.
    """
    form = rf"^(.+?)[ T,]+(?=\d\d?:)({_RANGE})$"
    if not re.match(form, table.cell(0, column) if len(table) else ""):
        return None
    cells = pd.Series(table.texts(column), dtype=object)
    parts = cells.str.extract(form)
    start_s, end_s = _range_ends_s(parts[1].fillna("").to_numpy(object))
    if len(set(start_s)) < 2 or np.isin((end_s - start_s) % DAY_S, _STEPS_S).mean() < 0.8:
        return None
    texts = parts[0].fillna(cells), parts[1].fillna("")
    return [table.add_column(table.header[column], part.to_numpy(object)) for part in texts]


def _range_ends_s(cells: Texts) -> tuple[Floats, Floats]:
    """Return the seconds after midnight at which each range starts and ends. A lone time has no end."""
    rows, distinct = pd.factorize(cells)
    form = rf"^{_HOUR}(?: ?[-\u2013] ?{_HOUR})?$"
    parts = pd.Series(distinct, dtype=object).str.extract(form).astype(float).to_numpy()[rows]
    start_s, end_s = (HOUR_S * parts[:, n] + 60 * np.nan_to_num(parts[:, n + 1]) for n in (0, 2))
    return start_s, end_s


def _counted_ranges(table: Table, time: list[int], priced: Mask) -> PeriodNumbers | None:
    """Number ranges such as "24-25" from 0, if they count a day's elapsed time and not its clock.

    That shows on a day when the clocks change: its ranges follow each other up to hour 23 or 25. A column
    that is headed as the ranges' starts counts too.
    """
    if zone_column(table) is not None:  # Each row then says which clock it is on.
        return None
    date, column = time
    start_s, end_s = _range_ends_s(table.texts(column))
    lengths_s = (end_s - start_s)[~np.isnan(end_s)]
    if len(lengths_s) == 0 and header_marks(table.header[column]) == "start":
        lengths_s = np.diff(np.unique(start_s[~np.isnan(start_s)]))
    if len(lengths_s) == 0 or (step_s := np.median(lengths_s)) not in _STEPS_S:
        return None
    by_day = pd.Series(np.where(priced, start_s, np.nan)).groupby(table.texts(date))
    day_s = by_day.max() + step_s
    is_counted = (day_s == MIN_DAY_H * HOUR_S) & (by_day.nunique() * step_s == day_s)
    if not (is_counted | (day_s > DAY_S)).any():
        return None
    return PeriodNumbers(start_s / step_s, np.zeros(len(table), dtype=bool))


def _period_starts_utc(
    table: Table,
    column: int,
    days_s: Floats,
    numbers: PeriodNumbers,
    first: int,
    priced: Mask,
    timezone: str,
) -> tuple[Floats, Floats]:
    """Return each numbered period's start in Unix seconds, and its length in seconds.

    `first` is the number of a day's first period. The start is NaN in an hour that the clocks skip.
    On the day of a clock change, some sources count the elapsed periods, up to 23 or 25 hours. Others
    go by the clock, and leave out an hour or give one twice, as 3A and 3B.
    """
    count, no_offset = numbers.values - first + 1, np.full(len(days_s), np.nan)
    last = pd.Series(np.where(priced, count, np.nan)).groupby(days_s).max()
    step_s = _steps_s(table, column, last).reindex(days_s).to_numpy()
    since_s, last_s = (count - 1) * step_s, last.reindex(days_s).to_numpy() * step_s
    midnight_utc, next_midnight_utc = (
        Stamps(days_s + ahead, no_offset).utc(timezone) for ahead in (0, DAY_S)
    )

    periods = pd.DataFrame({"day": days_s, "count": np.where(priced, count, np.nan)})
    newest_first = np.nansum(np.sign(np.diff(since_s))) < 0
    is_repeat = periods.duplicated(keep="last" if newest_first else "first").to_numpy() & priced
    is_second = numbers.is_second if numbers.is_second.any() else is_repeat
    by_day = periods.assign(priced=priced, second=is_second & priced).groupby("day", dropna=False)
    has_second, priced_s = (
        by_day["second"].transform("any").to_numpy(),
        by_day["priced"].transform("sum").to_numpy() * step_s,
    )
    rank = by_day["priced"].cumsum().to_numpy() - 1
    # A whole day with a repeated hour is in the order of its rows, whichever hour it says is repeated.
    # Otherwise a day goes by the clock if its last number is that of an ordinary day.
    start_utc = np.select(
        [
            has_second
            & priced
            & (priced_s == next_midnight_utc - midnight_utc)
            & (priced_s > DAY_S),
            has_second | (last_s == DAY_S),
        ],
        [
            midnight_utc + (priced_s - (rank + 1) * step_s if newest_first else rank * step_s),
            Stamps(days_s + since_s, no_offset).utc(timezone, summer=~is_second),
        ],
        midnight_utc + since_s,
    )
    is_outside = (start_utc >= next_midnight_utc) | (since_s < 0)
    table.fault(is_outside & priced, f"that day has no such period in {timezone}", column)
    return np.where(is_outside & ~priced, np.nan, start_utc), step_s.astype(np.float64)


def _midnight_as_24(written: Stamps) -> Stamps:
    """Read 00:00 as 24:00 if it always appears next to the last hour of the same date."""
    clock_s = written.clock_s
    beside_s = np.array([np.append(clock_s[1:], np.nan), np.append(np.nan, clock_s[:-1])]) - clock_s
    is_last_hour = (beside_s >= DAY_S - HOUR_S) & (beside_s < DAY_S)
    is_first_hour = (beside_s > 0) & (beside_s <= HOUR_S)
    is_24 = (clock_s % DAY_S == 0) & is_last_hour.any(axis=0) & ~is_first_hour.any(axis=0)
    if not is_24.any() or is_24.sum() < (clock_s % DAY_S == 0).sum():
        return written
    return Stamps(clock_s + DAY_S * is_24, written.offset_s, at_24=True)


def _refuse_daily_steps(table: Table, clock_s: Floats) -> None:
    steps_s = np.diff(np.unique(clock_s[~np.isnan(clock_s)]))
    if len(steps_s) and steps_s.min() >= MIN_DAY_H * HOUR_S:
        step = "a day" if steps_s.min() < 2 * DAY_S - HOUR_S else "longer than a day"
        raise table.error(
            f"the step of its times is {step}, so these are no hourly prices; export each hour or "
            "quarter of an hour, with its time"
        )


def _timezone(
    layout: Layout, options: PriceOptions, written: Stamps, in_rows: set[str], *, is_numbered: bool
) -> str:
    timezone = options.timezone or layout.timezone or (in_rows.pop() if len(in_rows) == 1 else None)
    if layout.timezone == "UTC":
        return "UTC"  # No option overrides a file that states UTC.
    if timezone is None and (is_numbered or written.local.any()):
        cause = "the times have no offset, and the header names no time zone"
        raise layout.table.error(
            f"{cause}; give `timezone=`, such as Europe/Copenhagen or UTC",
            int(np.argmax(written.local)),
        )
    return timezone or "UTC"


def _note_unreadable(
    table: Table, time: list[int], written: Stamps, numbers: PeriodNumbers | None, priced: Mask
) -> Mask:
    """Note the rows whose time cannot be read, with the cell that is at fault, and return them."""
    unreadable = np.isnan(written.clock_s + (numbers.values if numbers else 0))
    wrong = unreadable & (priced | ~table.is_empty(time[0]))
    if wrong.any():
        no_date = np.isnan(stamps(table, [time[:1]], "dmy")[0].clock_s) & np.isnan(
            stamps(table, [time[:1]], "mdy")[0].clock_s
        )
        in_first = wrong & (no_date | (len(time) == 1))
        table.fault(in_first, why_no_time(table.cell(int(np.argmax(in_first)), time[0])), time[0])
        table.fault(wrong & ~in_first, "write a time of day, or the number of a period", time[-1])
    return unreadable


def _stated_marks(layout: Layout, options: PriceOptions) -> str | None:
    """Return what the user or else the header says that the times mark."""
    if options.time_marks or layout.marks_starts:
        return options.time_marks or "start"
    table, column = layout.table, layout.time[-1]
    if (marks := header_marks(table.header[column])) == "end":
        _log_ends(table, f"its heading is {table.header[column]!r}")
    return marks


def _log_ends(table: Table, reason: str) -> None:
    log.info(
        "%s: a time marks the end of its interval, since %s. `time_marks=` overrides that.",
        table.source,
        reason,
    )


def _starts_of_numbered(
    layout: Layout,
    options: PriceOptions,
    days: Stamps,
    numbers: PeriodNumbers,
    priced: Mask,
    timezone: str,
) -> Starts:
    """Return the starts of numbered periods. Number 1 is a day's first, unless there is a 0."""
    table, column = layout.table, layout.time[1]
    lowest, highest = np.nanmin(numbers.values), np.nanmax(numbers.values)
    marks = options.time_marks or ("start" if lowest == 0 else _stated_marks(layout, options))
    if not options.time_marks and lowest > 0 and highest >= 24:
        marks = marks if marks == "end" else None
    if marks is None:
        if lowest > 1 and highest < 24:
            raise table.error(
                f"{table.header[column]} runs from {lowest:g} to {highest:g}, so a day's first hour may be 0 "
                "or 1; give `time_marks=start` or `time_marks=end`"
            )
        marks = "end"
        _log_ends(table, f"the periods are numbered from {lowest:g} to {highest:g}")
    # A date that is written as its midnight in UTC is the local day that starts then.
    has_offset = ~np.isnan(days.offset_s)
    days_s = (
        np.where(
            has_offset & (days.clock_s % DAY_S >= 21 * HOUR_S),
            days.clock_s + 3 * HOUR_S,
            days.clock_s,
        )
        // DAY_S
        * DAY_S
    )
    utc, lengths_s = _period_starts_utc(
        table, column, days_s, numbers, int(marks == "end"), priced, timezone
    )
    return Starts(utc, timezone, marks, lengths_s)


def _are_ends(layout: Layout, options: PriceOptions, written: Stamps, timezone: str) -> bool:
    """Decide whether the times are ends: by the user, the header, a range beside them, or 24:00."""
    table, of_day_s = layout.table, written.clock_s % DAY_S
    first_cell = table.cell(0, layout.time[-1])
    if " - " in first_cell or not np.isnan(clock_range_s(first_cell)[0]):
        return False  # A range is read by its start.
    if marks := _stated_marks(layout, options):
        return marks == "end"
    for column in (other for other in range(len(table.header)) if other not in layout.time):
        ranges_s = (
            np.array([clock_range_s(cell) for cell in table.sample(column, _SAMPLE_ROWS)]) % DAY_S
        )
        starts, ends = ((side_s == of_day_s[:_SAMPLE_ROWS]).mean() > 0.8 for side_s in ranges_s.T)
        if ends:
            _log_ends(table, f"it ends the range in {table.header[column]!r}")
        if starts or ends:
            return bool(ends)
    known_s = np.unique(written.clock_s[~np.isnan(written.clock_s)])
    is_local = timezone != "UTC" if written.local.any() else bool(np.nansum(abs(written.offset_s)))
    fills_days = (
        len(known_s) >= MIN_DAY_H
        and known_s[-1] % DAY_S == 0
        and known_s[0] % DAY_S == np.diff(known_s[:MIN_DAY_H]).min()
    )
    if written.at_24 or (is_local and fills_days):
        _log_ends(table, "the days start one step after midnight, and run to 24:00")
        return True
    return False


def _utc(written: Stamps, timezone: str) -> Floats:
    """Return the times in UTC. Of one that the clocks repeat, the earlier row is summer time."""
    newest_first = np.nansum(np.sign(np.diff(written.clock_s))) < 0
    summer = ~pd.Index(written.clock_s).duplicated("last" if newest_first else "first")
    return written.utc(timezone, summer=summer)


def _starts_before(ends: Stamps, timezone: str) -> Floats:
    """Return the starts of the intervals that end at these times.

    When the clocks change, an end is either the true moment, or the start's clock time plus a step.
    The reading that loses fewer rows is taken.
    """
    is_a_minute_short = -ends.clock_s % MIN_INTERVAL_S <= 60  # Some write 00:59:59 for 01:00.
    ends = replace(
        ends, clock_s=ends.clock_s + is_a_minute_short * (-ends.clock_s % MIN_INTERVAL_S)
    )
    known = ~np.isnan(ends.clock_s)
    backwards_s, rows = np.unique(-ends.clock_s[known].astype(np.int64), return_inverse=True)
    lengths_s = np.full(len(known), np.nan)
    lengths_s[known] = inferred_lengths_s(backwards_s)[rows] if known.any() else 0
    readings = [
        _utc(replace(ends, clock_s=ends.clock_s - lengths_s), timezone),
        _utc(ends, timezone) - lengths_s,
    ]
    return max(readings, key=lambda utc: len(np.unique(utc[~np.isnan(utc)])))


def _steps_s(table: Table, column: int, last: "pd.Series[float]") -> "pd.Series[float]":
    """Return the length of each day's periods from its last number. A partial day copies its neighbour."""
    whole = {
        hours * HOUR_S // step_s: float(step_s) for step_s in _STEPS_S for hours in (23, 24, 25)
    }
    steps_s = last.map(whole).ffill().bfill()
    named_s = next(
        (s for words, s in _STEP_WORDS.items() if re.search(words, table.keys[column])), None
    )
    if named_s and (named_s != HOUR_S or steps_s.isna().all()):
        return pd.Series(float(named_s), last.index)
    if steps_s.isna().any():
        raise table.error(
            f"{table.header[column] or 'a column'} counts to {last.max():g}, which does not show how "
            "long a period is; give a whole day, or name the column Hour, Half-hour or Quarter"
        )
    return steps_s
