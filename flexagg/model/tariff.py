"""Time-of-use grid tariffs, which can vary by date, weekday, holiday, time of day and site."""

import calendar
import datetime as dt
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from flexagg.errors import InputError
from flexagg.model.arrays import Floats, Ints
from flexagg.model.clock_bands import MINUTES_PER_DAY, quarter_means
from flexagg.model.public_holidays import country_of, public_holidays
from flexagg.model.time_grid import (
    DAY_S,
    ONE_DAY,
    QUARTER_S,
    TimeGrid,
    local_time,
    to_clock,
)

ALL_MONTHS, ALL_WEEKDAYS = tuple(range(1, 13)), tuple(range(7))
HOLIDAY = 7
"""Among a period's weekdays, this stands for public holidays."""

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class TariffPeriod:
    """The prices of a tariff on a set of days.

    Attributes
    ----------
    eur_mwh : ndarray, shape (96,) or (1440,)
        The price in each quarter-hour or each minute of the local clock, or NaN where this period
        sets none. [EUR/MWh]
    valid_from, valid_to : datetime.date, optional
        The first day on which the period applies, and the first on which it no longer does.
    months : tuple of int
        The months in which it applies. January is 1.
    weekdays : tuple of int
        The weekdays on which it applies. Monday is 0. With `HOLIDAY` it applies on public holidays,
        where its prices replace those of the day's weekday.
    peak_fee_eur_kw_month : float, optional
        The fee for each kW of a site's highest load in a month. It holds on the period's dates and
        months, whatever its weekdays and hours. [EUR/kW a month]
    """

    eur_mwh: Floats
    valid_from: dt.date | None = None
    valid_to: dt.date | None = None
    months: tuple[int, ...] = ALL_MONTHS
    weekdays: tuple[int, ...] = ALL_WEEKDAYS
    peak_fee_eur_kw_month: float | None = None

    @property
    def always_applies(self) -> bool:
        """Whether the period applies on every day."""
        has_dates = self.valid_from or self.valid_to
        return not has_dates and (self.months, self.weekdays) == (ALL_MONTHS, ALL_WEEKDAYS)

    @property
    def by_minute_eur_mwh(self) -> Floats:
        """The price in each minute of the local clock, or NaN."""
        return np.repeat(self.eur_mwh, MINUTES_PER_DAY // len(self.eur_mwh))

    def is_valid_on(self, day: dt.date) -> bool:
        """Return whether a day lies within the period's dates and months."""
        is_valid = (self.valid_from or day) <= day < (self.valid_to or day + ONE_DAY)
        return is_valid and day.month in self.months

    def common_days(self, other: "TariffPeriod") -> list[dt.date]:
        """Return the days on which both periods are valid, for a year from the later one's start."""
        first = max(period.valid_from or dt.date(1990, 1, 1) for period in (self, other))
        days = (first + n * ONE_DAY for n in range(366))  # A year has each weekday in each month.
        return [day for day in days if self.is_valid_on(day) and other.is_valid_on(day)]

    def overlaps(self, other: "TariffPeriod") -> bool:
        """Return whether there is a moment for which both periods set a price."""
        weekdays = {*self.weekdays} & {*other.weekdays}
        if not weekdays or np.isnan(self.by_minute_eur_mwh + other.by_minute_eur_mwh).all():
            return False
        return any({day.weekday(), HOLIDAY} & weekdays for day in self.common_days(other))


@dataclass(frozen=True, eq=False, repr=False)
class Tariff:
    """The grid company's charge on the energy drawn and on the peak. Read one with `read_tariff`.

    The tariff affects which charging times are cheapest, but plays no part in the auction.

    Parameters
    ----------
    periods : tuple of TariffPeriod
        The default tariff, as periods that do not overlap. It is empty if there are only tariffs
        for individual sites.
    description : str
        A name for use in messages and reports.
    sites : mapping of int to Tariff, optional
        The tariffs of individual sites, by site key.
    country : str, optional
        Whose public holidays the periods mean, such as "NO" or "US-CA". By default it is the
        country of the site's time zone.
    """

    periods: tuple[TariffPeriod, ...]
    description: str
    sites: Mapping[int, "Tariff"] = field(default_factory=dict)
    country: str | None = None
    _noted_timezones: set[str] = field(default_factory=set, init=False)
    """The time zones whose country has been logged, so that each is logged once."""

    def __repr__(self) -> str:
        return f"<Tariff: {self.description}>"

    def holiday_country(self, timezone: str) -> str | None:
        """Return whose public holidays apply at a site in this time zone, if a period has any."""
        if not any(HOLIDAY in period.weekdays for period in self.periods):
            return None
        if (country := self.country or country_of(timezone)) is None:
            raise InputError(
                f"The tariff {self.description} has prices for public holidays, and the time zone "
                f"{timezone} does not say whose. Give the tariff a `country`, such as DK or US-CA."
            )
        if not self.country and timezone not in self._noted_timezones:
            self._noted_timezones.add(timezone)
            log.info(
                "The tariff %s takes the public holidays of %s, from the time zone %s. A `country` "
                "in the tariff changes that.",
                *(self.description, country, timezone),
            )
        return country

    def of_days(self, days: Sequence[dt.date], timezone: str) -> Floats:
        """Return the mean price on these days (rows) in each clock quarter-hour, or NaN. [EUR/MWh]"""
        holidays, rows = public_holidays(self.holiday_country(timezone)), []
        for day in days:
            eur_mwh = np.full(MINUTES_PER_DAY, np.nan)
            valid = [period for period in self.periods if period.is_valid_on(day)]
            for weekday in [day.weekday(), HOLIDAY] if day in holidays else [day.weekday()]:
                for prices in (
                    each.by_minute_eur_mwh for each in valid if weekday in each.weekdays
                ):
                    eur_mwh = np.where(np.isnan(prices), eur_mwh, prices)
            rows.append(quarter_means(eur_mwh))
        return np.array(rows)

    @property
    def has_peak_fee(self) -> bool:
        """Whether this tariff, or that of any site, has a fee on the peak."""
        periods = (period for tariff in self.distinct for period in tariff.periods)
        return any(period.peak_fee_eur_kw_month for period in periods)

    def peak_fees_eur_kw(self, days: Sequence[dt.date]) -> Floats:
        """Return each day's share of the monthly fee for a kW of peak. [EUR/kW]"""
        charging = [period for period in self.periods if period.peak_fee_eur_kw_month]
        fees = (
            next((each.peak_fee_eur_kw_month for each in charging if each.is_valid_on(day)), 0)
            for day in days
        )
        month_days = [calendar.monthrange(day.year, day.month)[1] for day in days]
        return np.fromiter(fees, np.float64) / month_days

    def on_grid(
        self, grid: TimeGrid, timezone: str | None = None, delivery_day: dt.date | None = None
    ) -> Floats:
        """Return the mean tariff in each slot of a grid.

        Parameters
        ----------
        grid : TimeGrid
            The slots.
        timezone : str, optional
            The IANA time zone of the site's clock. By default it is the grid's.
        delivery_day : datetime.date, optional
            Planning looks beyond the delivery day. If this is given, its tariff is used wherever
            the other days have none.

        Returns
        -------
        ndarray
            The tariff in each slot. [EUR/MWh]

        Raises
        ------
        InputError
            If part of the grid has no tariff.
        """
        clock_s, eur_mwh = self._by_quarter(grid, timezone)
        if delivery_day:
            (on_day_eur_mwh,) = self.of_days([delivery_day], timezone or grid.timezone)
            fallback_eur_mwh = on_day_eur_mwh[clock_s % DAY_S // QUARTER_S]
            eur_mwh = np.where(np.isnan(eur_mwh), fallback_eur_mwh, eur_mwh)
        if np.isnan(eur_mwh).any():
            first = local_time(int(clock_s[np.isnan(eur_mwh)][0]), "UTC")
            raise InputError(
                f"The tariff {self.description} has no price for {first:%A %Y-%m-%d at %H:%M}. Add "
                "a period for that, or choose other dates. A period ends before its valid_to."
            )
        return np.asarray(eur_mwh.reshape(grid.slots, -1).mean(axis=1))

    def covers(self, grid: TimeGrid, timezone: str | None = None) -> bool:
        """Return whether this tariff and those of its sites have a price throughout a grid.

        `timezone` is that of the sites' clocks, and by default the grid's.
        """
        tariffs = [tariff for tariff in self.distinct if tariff.periods]
        return not any(np.isnan(tariff._by_quarter(grid, timezone)[1]).any() for tariff in tariffs)

    def average_day(self, days: Sequence[dt.date], timezone: str) -> "Tariff":
        """Return a tariff that is the same every day: the mean of these prices over `days`."""
        if all(period.always_applies for period in self.periods):
            return self
        if not days:
            raise InputError(
                f"The tariff {self.description} changes by date, and the built-in prices have no "
                "dates. Give `prices=`."
            )
        self.on_grid(TimeGrid.of_days(days[0], len(days), 15, timezone))  # It names a missing day.
        mean = TariffPeriod(self.of_days(days, timezone).mean(axis=0))
        return Tariff((mean,), f"{self.description}, averaged over the same days")

    @property
    def distinct(self) -> list["Tariff"]:
        """This tariff, followed by each different tariff of an individual site."""
        return [self, *dict.fromkeys(self.sites.values())]

    def rows_of(self, site_keys: Ints) -> Ints:
        """Return, for each site key, the index in `distinct` of the tariff that applies there."""
        if not self.sites:
            return np.zeros(len(site_keys), np.int64)
        keys, site = np.unique(site_keys, return_inverse=True)
        row_of = {tariff: row for row, tariff in enumerate(self.distinct)}
        rows = np.array([row_of[self.sites.get(key, self)] for key in keys.tolist()], np.int64)
        if not self.periods and (rows == 0).any():
            raise InputError(
                "`sites=` gives some sites a tariff, and other sites that have sessions none. Give "
                "those theirs, or one for all others with `tariff=`."
            )
        return rows[site]

    def rows_on_grid(
        self, grid: TimeGrid, timezone: str | None = None, delivery_day: dt.date | None = None
    ) -> Floats:
        """Return the result of `on_grid` for each tariff in `distinct`, one per row. [EUR/MWh]

        If there is no default tariff, the first row repeats the second.
        """
        tariffs = [tariff if tariff.periods else self.distinct[1] for tariff in self.distinct]
        return np.array([tariff.on_grid(grid, timezone, delivery_day) for tariff in tariffs])

    def _by_quarter(self, grid: TimeGrid, timezone: str | None) -> tuple[Ints, Floats]:
        """Return the clock time and the price of each quarter of an hour of a grid."""
        moments_utc = np.arange(grid.start_utc, grid.end_utc, QUARTER_S)
        clock_s = to_clock(moments_utc, timezone or grid.timezone).astype(np.int64)
        days, day_index = np.unique(clock_s // DAY_S, return_inverse=True)
        by_day = self.of_days(days.astype("datetime64[D]").tolist(), timezone or grid.timezone)
        return clock_s, by_day[day_index, clock_s % DAY_S // QUARTER_S]


def with_site_tariffs(tariff: Tariff | None, sites: Mapping[int, Tariff]) -> Tariff | None:
    """Combine a default tariff with the tariffs of individual sites, given by site key."""
    if not sites:
        return tariff
    names = [site_tariff.description for site_tariff in dict.fromkeys(sites.values())]
    description = f"each site's own: {'; '.join(names[:5])}"
    if len(names) > 5:
        description += f"; and {len(names) - 5} more"
    if tariff is None:
        return Tariff((), description, sites)
    return replace(tariff, description=f"{description}; or else {tariff.description}", sites=sites)
