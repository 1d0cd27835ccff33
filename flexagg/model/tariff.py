"""Time-of-use grid tariffs, which can vary by date, weekday, time of day and site."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from flexagg.errors import InputError
from flexagg.model.arrays import Floats, Ints
from flexagg.model.time_grid import (
    DAY_S,
    ONE_DAY,
    QUARTER_S,
    QUARTERS_PER_DAY,
    TimeGrid,
    local_time,
    to_clock,
)

ALL_MONTHS, ALL_WEEKDAYS = tuple(range(1, 13)), tuple(range(7))


@dataclass(frozen=True, eq=False)
class TariffPeriod:
    """The prices of a tariff on a set of days.

    Attributes
    ----------
    eur_mwh : ndarray, shape (96,)
        The price in each quarter-hour of the local clock, or NaN where this period sets none.
        [EUR/MWh]
    valid_from, valid_to : datetime.date, optional
        The first day on which the period applies, and the first on which it no longer does.
    months : tuple of int
        The months in which it applies. January is 1.
    weekdays : tuple of int
        The weekdays on which it applies. Monday is 0.
    """

    eur_mwh: Floats
    valid_from: dt.date | None = None
    valid_to: dt.date | None = None
    months: tuple[int, ...] = ALL_MONTHS
    weekdays: tuple[int, ...] = ALL_WEEKDAYS

    @property
    def always_applies(self) -> bool:
        """Whether the period applies on every day."""
        has_dates = self.valid_from or self.valid_to
        return not has_dates and (self.months, self.weekdays) == (ALL_MONTHS, ALL_WEEKDAYS)

    def applies_on(self, day: dt.date) -> bool:
        """Return whether the period applies on this day."""
        is_valid = (self.valid_from or day) <= day < (self.valid_to or day + ONE_DAY)
        return is_valid and day.month in self.months and day.weekday() in self.weekdays

    def overlaps(self, other: "TariffPeriod") -> bool:
        """Return whether there is a moment for which both periods set a price."""
        if np.isnan(self.eur_mwh + other.eur_mwh).all():
            return False
        first = max(period.valid_from or dt.date(1990, 1, 1) for period in (self, other))
        days = (first + n * ONE_DAY for n in range(366))  # A year has each weekday in each month.
        return any(self.applies_on(day) and other.applies_on(day) for day in days)


@dataclass(frozen=True, eq=False, repr=False)
class Tariff:
    """The grid company's charge on the energy drawn. Read one with `read_tariff`.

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
    """

    periods: tuple[TariffPeriod, ...]
    description: str
    sites: Mapping[int, "Tariff"] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Tariff: {self.description}>"

    def of_day(self, day: dt.date) -> Floats:
        """Return the price in each of a day's 96 clock quarter-hours, or NaN. [EUR/MWh]"""
        prices = [period.eur_mwh for period in self.periods if period.applies_on(day)]
        return np.asarray(np.fmax.reduce([np.full(QUARTERS_PER_DAY, np.nan), *prices]))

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
            fallback_eur_mwh = self.of_day(delivery_day)[clock_s % DAY_S // QUARTER_S]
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

    def average_day(self, days: Sequence[dt.date]) -> "Tariff":
        """Return a tariff that is the same every day: the mean of this one over `days`."""
        if all(period.always_applies for period in self.periods):
            return self
        if not days:
            raise InputError(
                f"The tariff {self.description} changes by date, and the built-in prices have no "
                "dates. Give `prices=`."
            )
        self.on_grid(TimeGrid.of_days(days[0], len(days), 60, "UTC"))  # Raises if a day is missing.
        mean = TariffPeriod(np.mean([self.of_day(day) for day in days], axis=0))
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
        by_day = np.array([self.of_day(day) for day in days.astype("datetime64[D]").tolist()])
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
    return Tariff(tariff.periods, f"{description}; or else {tariff.description}", sites)
