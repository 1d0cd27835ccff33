"""Series of prices in real time: the type, the built-in series, and the days that cannot be right."""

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
    TimeGrid,
    local_time,
    midnight_utc,
    time_text,
    to_clock,
)

ENERGINET_CREDIT = "Source: Energinet (www.energidataservice.dk), CC BY 4.0"


@keeps_released_names
@dataclass(frozen=True, eq=False, repr=False)
class PriceSeries:
    """One zone's prices, for intervals that ascend and do not overlap. A gap has no interval."""

    source: str
    zone: str
    start_utc: Ints
    """The start of each interval, in seconds since 1970."""
    seconds: Ints
    """The length of each interval."""
    eur_mwh: Floats
    listed_utc: tuple[int, int] | None = None
    """The span of the file's rows, which may begin or end with rows that have no price."""

    def __len__(self) -> int:
        return len(self.start_utc)

    def __repr__(self) -> str:
        return f"<PriceSeries: {len(self):,} prices of {self.zone}, from {self.source}>"

    def to_series(self) -> "pd.Series[float]":
        """Return the EUR/MWh by each interval's start, under the zone's name."""
        starts = pd.to_datetime(self.start_utc, unit="s", utc=True).rename("time_utc")
        return pd.Series(self.eur_mwh, starts, name=self.zone)

    @property
    def end_utc(self) -> int:
        return int(self.start_utc[-1] + self.seconds[-1])

    @property
    def span_utc(self) -> tuple[int, int]:
        return self.listed_utc or (int(self.start_utc[0]), self.end_utc)

    def days(self, timezone: str) -> list[dt.date]:
        """Return every local day of the span."""
        first = local_time(self.span_utc[0], timezone).date()
        last = local_time(self.span_utc[1] - 1, timezone).date()
        return [first + dt.timedelta(days) for days in range((last - first).days + 1)]

    def gaps(
        self, begin_utc: int | None = None, end_utc: int | None = None
    ) -> list[tuple[int, int]]:
        """Return the stretches without a price between two moments; by default, in the span."""
        begin_utc = self.span_utc[0] if begin_utc is None else begin_utc
        end_utc = self.span_utc[1] if end_utc is None else end_utc
        begins = np.append(begin_utc, self.start_utc + self.seconds).clip(min=begin_utc)
        ends = np.append(self.start_utc, end_utc).clip(max=end_utc)
        open_ = begins < ends
        return list(zip(begins[open_].tolist(), ends[open_].tolist(), strict=True))

    def before(self, moment_utc: int) -> "PriceSeries":
        """Return the series without the prices that last beyond a moment."""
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
        """Return `means` for this many slots, end to end from a moment."""
        return self.means(begin_utc + np.arange(slots) * slot_minutes * 60, slot_minutes)

    def in_slots(self, grid: TimeGrid) -> Floats:
        """Return the price in each slot, or raise an `InputError` that names the missing ones."""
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
        """Return the time-weighted mean price in the slots that start at these moments.

        It is NaN unless the whole slot has a price.
        """
        if len(self) == 0:
            return np.full(begins_utc.shape, np.nan)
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
        """A step in seconds that divides every interval, and the price in each such step."""
        step = int(np.gcd.reduce(np.concatenate([self.start_utc, self.seconds, [900]])))
        values = np.full((self.end_utc - int(self.start_utc[0])) // step, np.nan)
        steps = self.seconds // step
        values[ranges((self.start_utc - self.start_utc[0]) // step, steps)] = np.repeat(
            self.eur_mwh, steps
        )
        return step, values


def joined(parts: Sequence[PriceSeries]) -> PriceSeries:
    """Join the series of several files of one zone. Where they overlap, they must agree."""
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


def gaps_text(gaps: list[tuple[int, int]], timezone: str, max_named: int = 3) -> str:
    """Name the first few gaps, and count the rest."""
    named = [
        f"from {time_text(a, timezone)} to {time_text(b, timezone)}" for a, b in gaps[:max_named]
    ]
    return ", ".join(named) + (
        f" and in {len(gaps) - max_named:,} more gaps" if len(gaps) > max_named else ""
    )


# These are DK1's prices of 2017, averaged by Danish clock hour. Source: Energinet, CC BY 4.0.
MEAN_DAY_EUR_MWH = (
    24.6709863014, 23.7644931507, 23.0400547945, 22.9941095890, 23.5272876712, 25.2746849315,
    29.2782739726, 33.6461095890, 35.4943561644, 34.8947945205, 34.0349315068, 33.1289863014,
    31.5414794521, 30.5842191781, 29.6803013699, 30.0348767123, 31.3634520548, 34.4709863014,
    35.1358082192, 34.7401095890, 33.0481643836, 31.3319726027, 29.8058356164, 26.5385205479,
)  # fmt: skip

SYNTHETIC = "synthetic"
"""The name by which `--prices` asks for the artificial year, and that of its zone."""
YEAR = 2001
SEED = 0


def synthetic_prices() -> PriceSeries:
    """Return an artificial year, for trying flexagg offline. Nothing measured on it means anything.

    It is the average day, with a seeded swing from day to day and a drift from hour to hour.
    """
    random, hours = np.random.default_rng(SEED), 365 * 24
    day = np.array(MEAN_DAY_EUR_MWH)
    shape = np.outer(random.lognormal(0, 0.4, 365), day - day.mean()).ravel()
    drift = np.convolve(random.normal(0, 1.6, hours + 199), 0.97 ** np.arange(200), "valid")
    start_utc = midnight_utc(dt.date(YEAR, 1, 1), DANISH_TIME) + 3600 * np.arange(hours)
    source = f"SYNTHETIC prices (artificial, seed {SEED})"
    return PriceSeries(
        source, SYNTHETIC, start_utc, np.full(hours, 3600), (day.mean() + shape + drift).round(2)
    )


FLOOR_EUR_MWH, CAP_EUR_MWH = -600, 4000
"""Europe's day-ahead auction clears within these."""
OUTSIDE = f"outside the market's bounds of {FLOOR_EUR_MWH} to {CAP_EUR_MWH:,} EUR/MWh"
ZERO, STUCK, COPIED = "zero all day", "the same all day", "a copy of the day before's"
MAX_ODD_SHARE = 0.25
"""Where more days than this are flat or copied, the prices are made up on purpose, and all count."""
_MAX_DAYS_NAMED = 5


@functools.lru_cache(maxsize=8)
def _marks(series: PriceSeries) -> tuple[Ints, dict[str, Mask]]:
    """Return each interval's day since 1970, and for each cause the intervals of the days that have it."""
    days = (to_clock(series.start_utc, DANISH_TIME) // DAY_S).astype(np.int64)
    by_day = pd.Series(series.eur_mwh).groupby(days)
    low, high, prices = by_day.min(), by_day.max(), by_day.agg(lambda own: own.to_numpy().tobytes())
    is_whole = pd.Series(series.seconds).groupby(days).sum() >= 23 * HOUR_S
    is_flat = is_whole & (low == high)
    causes = {
        OUTSIDE: (low < FLOOR_EUR_MWH) | (high > CAP_EUR_MWH),
        ZERO: is_flat & (low == 0),
        STUCK: is_flat & (low != 0),
        COPIED: is_whole & ~is_flat & (prices == prices.shift()),
    }
    return days, {cause: own.reindex(days).to_numpy(bool) for cause, own in causes.items()}


def doubtful_days(series: PriceSeries) -> dict[str, list[dt.date]]:
    """Return for each cause the days in CET that have it, if any do."""
    days, causes = _marks(series)
    return {cause: _dates(days[rows]) for cause, rows in causes.items() if rows.any()}


def fit_to_plan_on(series: PriceSeries, before_utc: int) -> tuple[PriceSeries, list[dt.date]]:
    """Return the prices before a moment without those of doubtful days, and those days."""
    known, (days, causes) = series.before(before_utc), _marks(series)
    outside, zero, stuck, copied = (
        causes[cause][: len(known)] for cause in (OUTSIDE, ZERO, STUCK, COPIED)
    )
    odd = zero | stuck | copied
    left_out = outside | odd if odd.sum() <= MAX_ODD_SHARE * len(known) else outside
    if not left_out.any():
        return known, []
    kept = {name: getattr(known, name)[~left_out] for name in ("start_utc", "seconds", "eur_mwh")}
    return replace(known, **kept), _dates(days[: len(known)][left_out])


def days_text(days: list[dt.date]) -> str:
    more = len(days) - _MAX_DAYS_NAMED
    return ", ".join(map(str, days[:_MAX_DAYS_NAMED])) + f" and {more:,} more days" * (more > 0)


def _dates(days: Ints) -> list[dt.date]:
    return list(np.unique(days).astype("datetime64[D]").tolist())
