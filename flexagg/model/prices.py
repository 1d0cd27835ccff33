"""Electricity price series: the type, the built-in series, and the detection of implausible days."""

import datetime as dt
import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from flexagg.compat.names import keeps_released_names
from flexagg.errors import InputError
from flexagg.model.arrays import Floats, Ints, Mask, ranges
from flexagg.model.time_grid import (
    DANISH_TIME,
    DAY_S,
    HOUR_S,
    ONE_DAY,
    TimeGrid,
    local_time,
    midnight_utc,
    time_text,
    to_clock,
)

ENERGINET_CREDIT = "Source: Energinet (www.energidataservice.dk), CC BY 4.0"

MEAN_DAY_EUR_MWH = (
    24.6709863014, 23.7644931507, 23.0400547945, 22.9941095890, 23.5272876712, 25.2746849315,
    29.2782739726, 33.6461095890, 35.4943561644, 34.8947945205, 34.0349315068, 33.1289863014,
    31.5414794521, 30.5842191781, 29.6803013699, 30.0348767123, 31.3634520548, 34.4709863014,
    35.1358082192, 34.7401095890, 33.0481643836, 31.3319726027, 29.8058356164, 26.5385205479,
)  # fmt: skip
"""DK1's prices of 2017, averaged by Danish clock hour. Source: Energinet, CC BY 4.0."""

SYNTHETIC = "synthetic"
"""The name that selects the artificial year in place of a price file. It is also its zone."""
SYNTHETIC_YEAR = 2001
SYNTHETIC_SEED = 0

FLOOR_EUR_MWH, CAP_EUR_MWH = -600, 4000
"""The lowest and the highest price at which the European day-ahead auction can clear."""
OUT_OF_BOUNDS = f"outside the market's bounds of {FLOOR_EUR_MWH} to {CAP_EUR_MWH:,} EUR/MWh"
ZERO, STUCK, COPIED = "zero all day", "the same all day", "a copy of the day before's"
"""With `OUT_OF_BOUNDS`, the reasons why a day's prices are implausible, worded for messages."""
MAX_FLAT_OR_COPIED_SHARE = 0.25
"""If more of a series than this is flat or copied, it is taken to be artificial and is kept whole.

Chosen by judgement: faults in real files affect a few days, and test data repeats on most days.
"""
_MAX_DAYS_NAMED = 5


@keeps_released_names
@dataclass(frozen=True, eq=False, repr=False)
class PriceSeries:
    """The prices of one bidding zone over time. Read one with `read_prices`.

    The intervals are sorted, do not overlap, and may differ in length. A missing price has no
    interval. All times are seconds since 1970 in UTC.

    Parameters
    ----------
    source : str
        Where the prices came from, for use in messages.
    zone : str
        The bidding zone, such as "DK1".
    start_utc : ndarray of int
        The start of each interval. [s]
    seconds : ndarray of int
        The length of each interval. [s]
    eur_mwh : ndarray
        The price in each interval. [EUR/MWh]
    listed_utc : tuple of (int, int), optional
        The start and end of the file's rows, including leading or trailing rows without a price.
        [s]
    """

    source: str
    zone: str
    start_utc: Ints
    seconds: Ints
    eur_mwh: Floats
    listed_utc: tuple[int, int] | None = None

    def __len__(self) -> int:
        return len(self.start_utc)

    def __repr__(self) -> str:
        return f"<PriceSeries: {len(self):,} prices of {self.zone}, from {self.source}>"

    def to_series(self) -> "pd.Series[float]":
        """Return a pandas Series named after the zone and indexed by start in UTC. [EUR/MWh]"""
        starts = pd.to_datetime(self.start_utc, unit="s", utc=True).rename("time_utc")
        return pd.Series(self.eur_mwh, starts, name=self.zone)

    @property
    def end_utc(self) -> int:
        """The end of the last interval. [s since 1970]"""
        return int(self.start_utc[-1] + self.seconds[-1])

    @property
    def span_utc(self) -> tuple[int, int]:
        """The start and end of the file's rows, or else of the intervals. [s since 1970]"""
        return self.listed_utc or (int(self.start_utc[0]), self.end_utc)

    def days(self, timezone: str) -> list[dt.date]:
        """Return every day that the span touches, on the calendar of an IANA time zone."""
        first = local_time(self.span_utc[0], timezone).date()
        last = local_time(self.span_utc[1] - 1, timezone).date()
        return [first + dt.timedelta(days) for days in range((last - first).days + 1)]

    def gaps(
        self, begin_utc: int | None = None, end_utc: int | None = None
    ) -> list[tuple[int, int]]:
        """Return the periods that have no price.

        Parameters
        ----------
        begin_utc, end_utc : int, optional
            The range to search. It defaults to `span_utc`. [s since 1970]

        Returns
        -------
        list of (int, int)
            The start and end of each gap. [s since 1970]
        """
        begin_utc = self.span_utc[0] if begin_utc is None else begin_utc
        end_utc = self.span_utc[1] if end_utc is None else end_utc
        begins = np.append(begin_utc, self.start_utc + self.seconds).clip(min=begin_utc)
        ends = np.append(self.start_utc, end_utc).clip(max=end_utc)
        is_gap = begins < ends
        return list(zip(begins[is_gap].tolist(), ends[is_gap].tolist(), strict=True))

    def before(self, moment_utc: int) -> "PriceSeries":
        """Return only the intervals that end at or before `moment_utc`. [s since 1970]"""
        kept = slice(np.searchsorted(self.start_utc + self.seconds, moment_utc, "right"))
        return replace(
            self,
            start_utc=self.start_utc[kept],
            seconds=self.seconds[kept],
            eur_mwh=self.eur_mwh[kept],
            listed_utc=(
                self.span_utc[0],
                min(self.span_utc[1], max(moment_utc, self.span_utc[0] + 1)),
            ),
        )

    def on_grid(self, begin_utc: int, slots: int, slot_minutes: int) -> Floats:
        """Return the mean price in each of a number of consecutive slots.

        Parameters
        ----------
        begin_utc : int
            The start of the first slot. [s since 1970]
        slots : int
            The number of slots.
        slot_minutes : int
            The length of a slot. [min]

        Returns
        -------
        ndarray
            The time-weighted mean price, or NaN where part of a slot has no price. [EUR/MWh]
        """
        return self.means(begin_utc + np.arange(slots) * slot_minutes * 60, slot_minutes)

    def in_slots(self, grid: TimeGrid) -> Floats:
        """Return the mean price in each slot of a grid that the series must cover.

        Parameters
        ----------
        grid : TimeGrid
            The slots.

        Returns
        -------
        ndarray
            The time-weighted mean price. [EUR/MWh]

        Raises
        ------
        InputError
            If a price is missing. The message names the gaps.
        """
        if gaps := self.gaps(grid.start_utc, grid.end_utc):
            days = self.days(grid.timezone)
            raise InputError(
                f"{self.source} has no {self.zone} price {gaps_text(gaps, grid.timezone)}. This "
                f"needs the {grid.hours:g} hours from {time_text(grid.start_utc, grid.timezone)}, "
                f"and the file runs from {days[0]} to {days[-1]}. Choose another date, or add the "
                "missing prices."
            )
        return self.means(grid.starts_utc, grid.slot_minutes)

    def means(self, begins_utc: Ints, slot_minutes: int) -> Floats:
        """Return the mean price in slots that need not be consecutive.

        Parameters
        ----------
        begins_utc : ndarray of int
            The start of each slot, in an array of any shape. [s since 1970]
        slot_minutes : int
            The length of a slot. [min]

        Returns
        -------
        ndarray
            The time-weighted mean price, or NaN where part of a slot has no price. [EUR/MWh]
        """
        if len(self) == 0:
            return np.full(begins_utc.shape, np.nan)
        step_s, eur_mwh = self._at_finest_step
        first_steps = (begins_utc[..., None] - self.start_utc[0]) // step_s
        steps = first_steps + np.arange(slot_minutes * 60 // step_s)
        # A step outside the series is clipped to one of the two NaN at its ends.
        by_step_eur_mwh = np.concatenate([[np.nan], eur_mwh, [np.nan]]).take(steps + 1, mode="clip")
        means: Floats = by_step_eur_mwh.mean(axis=-1)
        return means

    @cached_property
    def _at_finest_step(self) -> tuple[int, Floats]:
        """A step in seconds that divides every interval, and the price in each such step."""
        step_s = int(np.gcd.reduce(np.concatenate([self.start_utc, self.seconds, [900]])))
        eur_mwh = np.full((self.end_utc - int(self.start_utc[0])) // step_s, np.nan)
        steps = self.seconds // step_s
        eur_mwh[ranges((self.start_utc - self.start_utc[0]) // step_s, steps)] = np.repeat(
            self.eur_mwh, steps
        )
        return step_s, eur_mwh


def joined(parts: Sequence[PriceSeries]) -> PriceSeries:
    """Join the series of several files of one zone. Where they overlap, they must agree."""
    if len(parts) == 1:
        return parts[0]
    source, names = " + ".join(part.source for part in parts), ["start_utc", "seconds", "eur_mwh"]
    if len(zones := dict.fromkeys(part.zone for part in parts)) > 1:
        raise InputError(f"{source} hold the zones {', '.join(zones)}. Choose one with `zone=`.")
    rows = pd.concat(pd.DataFrame({name: getattr(part, name) for name in names}) for part in parts)
    rows = rows.drop_duplicates().sort_values("start_utc")
    starts, seconds, eur_mwh = (rows[name].to_numpy() for name in names)
    if len(clashes := np.flatnonzero(np.diff(starts) < seconds[:-1])):
        when = time_text(int(starts[clashes[0]]), DANISH_TIME)
        raise InputError(f"{source} disagree on the price at {when}. Remove it from one of them.")
    span = min(part.span_utc[0] for part in parts), max(part.span_utc[1] for part in parts)
    return PriceSeries(source, parts[0].zone, starts, seconds, eur_mwh, span)


def synthetic_prices() -> PriceSeries:
    """Return an artificial year of hourly prices, for trying flexagg offline.

    It is the built-in mean day, with a random amplitude for each day and autocorrelated noise from
    hour to hour. Savings measured on it say nothing about real markets.
    """
    random, hours = np.random.default_rng(SYNTHETIC_SEED), 365 * 24
    day = np.array(MEAN_DAY_EUR_MWH)
    shape = np.outer(random.lognormal(0, 0.4, 365), day - day.mean()).ravel()
    drift = np.convolve(random.normal(0, 1.6, hours + 199), 0.97 ** np.arange(200), "valid")
    start_utc = midnight_utc(dt.date(SYNTHETIC_YEAR, 1, 1), DANISH_TIME) + 3600 * np.arange(hours)
    source = f"SYNTHETIC prices (artificial, seed {SYNTHETIC_SEED})"
    return PriceSeries(
        source, SYNTHETIC, start_utc, np.full(hours, 3600), (day.mean() + shape + drift).round(2)
    )


def repeated_mean_day(first_day: dt.date, last_day: dt.date) -> PriceSeries:
    """Return hourly prices that are the built-in average day on each of these days, by the Danish clock."""
    end_utc = midnight_utc(last_day + ONE_DAY, DANISH_TIME)
    start_utc = np.arange(midnight_utc(first_day, DANISH_TIME), end_utc, HOUR_S)
    hours = (to_clock(start_utc, DANISH_TIME) % DAY_S // HOUR_S).astype(np.int64)
    source = f"the built-in average day of 2017, repeated ({ENERGINET_CREDIT})"
    return PriceSeries(
        source, "DK1", start_utc, np.full(len(hours), HOUR_S), np.array(MEAN_DAY_EUR_MWH)[hours]
    )


def implausible_days(series: PriceSeries) -> dict[str, list[dt.date]]:
    """Return the days (in CET) with implausible prices, for each reason that occurs."""
    days, causes = _implausible_intervals(series)
    return {cause: _dates(days[rows]) for cause, rows in causes.items() if rows.any()}


def plausible_prices_before(
    series: PriceSeries, before_utc: int
) -> tuple[PriceSeries, list[dt.date]]:
    """Return the prices before a moment without the implausible days, and a list of those days."""
    known, (days, causes) = series.before(before_utc), _implausible_intervals(series)
    outside, zero, stuck, copied = (
        causes[cause][: len(known)] for cause in (OUT_OF_BOUNDS, ZERO, STUCK, COPIED)
    )
    flat_or_copied = zero | stuck | copied
    is_artificial = flat_or_copied.sum() > MAX_FLAT_OR_COPIED_SHARE * len(known)
    left_out = outside if is_artificial else outside | flat_or_copied
    if not left_out.any():
        return known, []
    kept = {name: getattr(known, name)[~left_out] for name in ("start_utc", "seconds", "eur_mwh")}
    return replace(known, **kept), _dates(days[: len(known)][left_out])


def gaps_text(gaps: list[tuple[int, int]], timezone: str, max_named: int = 3) -> str:
    """Describe the first few gaps for a message, and count the rest."""
    named = [
        f"from {time_text(start, timezone)} to {time_text(end, timezone)}"
        for start, end in gaps[:max_named]
    ]
    more = len(gaps) - max_named
    return ", ".join(named) + (f" and in {more:,} more gaps" if more > 0 else "")


def days_text(days: list[dt.date]) -> str:
    """List the first few days for a message, and count the rest."""
    more = len(days) - _MAX_DAYS_NAMED
    return ", ".join(map(str, days[:_MAX_DAYS_NAMED])) + (
        f" and {more:,} more days" if more > 0 else ""
    )


@functools.lru_cache(maxsize=8)
def _implausible_intervals(series: PriceSeries) -> tuple[Ints, dict[str, Mask]]:
    """Return each interval's day since 1970, and for each reason a mask of its days' intervals."""
    days = (to_clock(series.start_utc, DANISH_TIME) // DAY_S).astype(np.int64)
    by_day = pd.Series(series.eur_mwh).groupby(days)
    low, high = by_day.min(), by_day.max()
    prices = by_day.agg(lambda day_prices: day_prices.to_numpy().tobytes())
    is_whole = pd.Series(series.seconds).groupby(days).sum() >= 23 * HOUR_S
    is_flat = is_whole & (low == high)
    causes = {
        OUT_OF_BOUNDS: (low < FLOOR_EUR_MWH) | (high > CAP_EUR_MWH),
        ZERO: is_flat & (low == 0),
        STUCK: is_flat & (low != 0),
        COPIED: is_whole & ~is_flat & (prices == prices.shift()),
    }
    return days, {
        cause: day_mask.reindex(days).to_numpy(bool) for cause, day_mask in causes.items()
    }


def _dates(days: Ints) -> list[dt.date]:
    return list(np.unique(days).astype("datetime64[D]").tolist())
