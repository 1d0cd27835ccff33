"""Price series, and the 48-hour periods that are cut from them. All arithmetic is in UTC."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.model.arrays import Floats, Ints, ranges
from flexagg.model.fleet import PERIOD_H
from flexagg.model.time_grid import DANISH_TIME, local_time, midnight_utc, time_text

ENERGINET_CREDIT = "Source: Energinet (www.energidataservice.dk), CC BY 4.0"

# DK1 in 2017, averaged by Danish clock hour. Source: Energinet, CC BY 4.0.
_MEAN_DAY_EUR_MWH = (
    24.6709863014, 23.7644931507, 23.0400547945, 22.9941095890, 23.5272876712, 25.2746849315,
    29.2782739726, 33.6461095890, 35.4943561644, 34.8947945205, 34.0349315068, 33.1289863014,
    31.5414794521, 30.5842191781, 29.6803013699, 30.0348767123, 31.3634520548, 34.4709863014,
    35.1358082192, 34.7401095890, 33.0481643836, 31.3319726027, 29.8058356164, 26.5385205479,
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Period:
    """Spot prices for each slot of 48 hours, and words that say which they are."""

    spot_eur_mwh: Floats
    source: str = ""
    zone: str = ""
    span: str = ""
    tariff_eur_mwh: Floats | float = 0.0
    """A grid tariff on what the vehicles draw. The auction does not see it."""
    balancing_eur_mwh: tuple[Floats, Floats] | None = None
    """The price of a shortage and of a surplus. Without them, the market's spread applies."""
    day: dt.date | None = None
    """Its first day, unless it is an average day."""

    @property
    def total_eur_mwh(self) -> Floats:
        return self.spot_eur_mwh + self.tariff_eur_mwh

    @property
    def slot_h(self) -> float:
        return PERIOD_H / len(self.spot_eur_mwh)

    def __str__(self) -> str:
        return f"{self.source}, zone {self.zone}, {self.span}"


def built_in_period(slot_minutes: int = 60) -> Period:
    """The paper's test: the average day of DK1 in 2017, twice over."""
    spot_eur_mwh = np.tile(np.repeat(_MEAN_DAY_EUR_MWH, 60 // slot_minutes), 2)
    source = f"built-in hourly means ({ENERGINET_CREDIT})"
    return Period(spot_eur_mwh, source, "DK1", "the average day of 2017, twice over")


@dataclass(frozen=True, eq=False)
class PriceSeries:
    """One zone's prices, for ascending intervals that do not overlap. A gap has no interval."""

    source: str
    zone: str
    start_utc: Ints
    """Unix seconds."""
    seconds: Ints
    """Length of each interval."""
    eur_mwh: Floats
    listed_utc: tuple[int, int] | None = None
    """The span of the file's rows, which may begin or end with rows that have no price."""

    def __len__(self) -> int:
        return len(self.start_utc)

    @property
    def end_utc(self) -> int:
        return int(self.start_utc[-1] + self.seconds[-1])

    @property
    def span_utc(self) -> tuple[int, int]:
        return self.listed_utc or (int(self.start_utc[0]), self.end_utc)

    def days(self, timezone: str) -> list[dt.date]:
        """Every local day of the span."""
        first = local_time(self.span_utc[0], timezone).date()
        last = local_time(self.span_utc[1] - 1, timezone).date()
        return [first + dt.timedelta(days) for days in range((last - first).days + 1)]

    def periods(self, days: Sequence[dt.date], slot_minutes: int, timezone: str) -> Floats:
        """One row of prices for the period that begins on each day, with NaN where one is missing."""
        slots = PERIOD_H * 60 // slot_minutes
        begins = np.array([midnight_utc(day, timezone) for day in days], dtype=np.int64)
        return self._means(begins[:, None] + np.arange(slots) * slot_minutes * 60, slot_minutes)

    def period_days(self, timezone: str) -> tuple[list[dt.date], list[dt.date]]:
        """The first days of the periods that have all their prices, and of those that do not."""
        complete: list[dt.date] = []
        incomplete: list[dt.date] = []
        for day in self.days(timezone)[:-1]:
            begin = midnight_utc(day, timezone)
            (incomplete if self.gaps(begin, begin + PERIOD_H * 3600) else complete).append(day)
        return complete, incomplete

    def gaps(
        self, begin_utc: int | None = None, end_utc: int | None = None
    ) -> list[tuple[int, int]]:
        """The stretches without a price between two moments; by default, in the span."""
        begin_utc = self.span_utc[0] if begin_utc is None else begin_utc
        end_utc = self.span_utc[1] if end_utc is None else end_utc
        begins = np.append(begin_utc, self.start_utc + self.seconds).clip(min=begin_utc)
        ends = np.append(self.start_utc, end_utc).clip(max=end_utc)
        open_ = begins < ends
        return list(zip(begins[open_].tolist(), ends[open_].tolist(), strict=True))

    def on_grid(self, begin_utc: int, slots: int, slot_minutes: int) -> Floats:
        """The time-weighted mean price in each slot; NaN unless the whole slot has a price."""
        return self._means(begin_utc + np.arange(slots) * slot_minutes * 60, slot_minutes)

    def period(self, day: dt.date, slot_minutes: int = 60, timezone: str = DANISH_TIME) -> Period:
        """The 48 hours that follow the local midnight of `day`, whatever the clocks do."""
        begin = midnight_utc(day, timezone)
        end = begin + PERIOD_H * 3600
        if gaps := self.gaps(begin, end):
            days = self.days(timezone)
            raise InputError(
                f"{self.source} has no {self.zone} price {gaps_text(gaps, timezone)}. A period needs "
                f"the 48 hours from {day}, and the file runs from {days[0]} to {days[-1]}. "
                "Choose another date, or add the missing prices."
            )
        spot_eur_mwh = self.on_grid(begin, PERIOD_H * 60 // slot_minutes, slot_minutes)
        span = f"{time_text(begin, timezone)} to {time_text(end, timezone)}"
        return Period(spot_eur_mwh, self.source, self.zone, span, day=day)

    def average_period(self, slot_minutes: int = 60, timezone: str = DANISH_TIME) -> Period:
        """The mean price at each local clock time, twice over. Missing prices are left out."""
        days = self.days(timezone)
        begin = midnight_utc(days[0], timezone)
        moments = np.arange(begin, self.end_utc, slot_minutes * 60)
        clock = pd.to_datetime(moments, unit="s", utc=True).tz_convert(timezone)
        prices = pd.Series(self.on_grid(begin, len(moments), slot_minutes))
        minutes = range(0, 24 * 60, slot_minutes)
        means = prices.groupby(np.asarray(clock.hour * 60 + clock.minute)).mean().reindex(minutes)
        if means.isna().any():
            hour, minute = divmod(int(means.index[means.isna()][0]), 60)
            raise InputError(
                f"{self.source} has no {self.zone} price at {hour:02}:{minute:02} ({timezone}) on "
                "any day, so it has no average day. Give a file that covers a whole day."
            )
        span = f"the average day of {days[0]} to {days[-1]} ({timezone}), twice over"
        if gaps := self.gaps():
            span += f"; no prices {gaps_text(gaps, timezone)}"
        return Period(np.tile(means.to_numpy(), 2), self.source, self.zone, span)

    def _means(self, begins_utc: Ints, slot_minutes: int) -> Floats:
        step, values = self._at_finest_step
        wanted = (begins_utc[..., None] - self.start_utc[0]) // step + np.arange(
            slot_minutes * 60 // step
        )
        inside = (wanted >= 0) & (wanted < len(values))
        means: Floats = np.where(inside, values[wanted.clip(0, len(values) - 1)], np.nan).mean(
            axis=-1
        )
        return means

    @cached_property
    def _at_finest_step(self) -> tuple[int, Floats]:
        step = int(np.gcd.reduce(np.concatenate([self.start_utc, self.seconds, [900]])))
        values = np.full((self.end_utc - int(self.start_utc[0])) // step, np.nan)
        steps = self.seconds // step
        values[ranges((self.start_utc - self.start_utc[0]) // step, steps)] = np.repeat(
            self.eur_mwh, steps
        )
        return step, values


def joined(parts: Sequence[PriceSeries]) -> PriceSeries:
    """One series from several files of one zone. Where they overlap, they must agree."""
    if len(parts) == 1:
        return parts[0]
    source, names = " + ".join(part.source for part in parts), ["start_utc", "seconds", "eur_mwh"]
    if len(zones := dict.fromkeys(part.zone for part in parts)) > 1:
        raise InputError(f"{source} hold the zones {', '.join(zones)}. Choose one with --zone.")
    rows = pd.concat(pd.DataFrame({name: getattr(part, name) for name in names}) for part in parts)
    rows = rows.drop_duplicates().sort_values("start_utc")
    starts, seconds, eur_mwh = (rows[name].to_numpy() for name in names)
    if len(clashes := np.flatnonzero(np.diff(starts) < seconds[:-1])):
        when = time_text(int(starts[clashes[0]]), DANISH_TIME)
        raise InputError(f"{source} disagree on the price at {when}. Remove it from one of them.")
    span = min(part.span_utc[0] for part in parts), max(part.span_utc[1] for part in parts)
    return PriceSeries(source, parts[0].zone, starts, seconds, eur_mwh, span)


def gaps_text(gaps: list[tuple[int, int]], timezone: str, most: int = 3) -> str:
    """Name the first few gaps, and count the rest."""
    named = [f"from {time_text(a, timezone)} to {time_text(b, timezone)}" for a, b in gaps[:most]]
    return ", ".join(named) + (
        f" and in {len(gaps) - most:,} more gaps" if len(gaps) > most else ""
    )
