"""A grid tariff that depends on the date, the weekday and the time of day, and perhaps on the site."""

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
    QUARTERS_A_DAY,
    TimeGrid,
    local_time,
    to_clock,
)

ALL_MONTHS, ALL_WEEKDAYS = tuple(range(1, 13)), tuple(range(7))


@dataclass(frozen=True, eq=False)
class TariffPeriod:
    """The prices on some days of the site's calendar."""

    eur_mwh: Floats
    """One price for each quarter of an hour of the site's clock, or NaN where it gives none."""
    valid_from: dt.date | None = None
    valid_to: dt.date | None = None
    """The first day on which it no longer holds."""
    months: tuple[int, ...] = ALL_MONTHS
    weekdays: tuple[int, ...] = ALL_WEEKDAYS
    """Monday is 0."""

    @property
    def holds_always(self) -> bool:
        has_dates = self.valid_from or self.valid_to
        return not has_dates and (self.months, self.weekdays) == (ALL_MONTHS, ALL_WEEKDAYS)

    def holds_on(self, day: dt.date) -> bool:
        is_valid = (self.valid_from or day) <= day < (self.valid_to or day + ONE_DAY)
        return is_valid and day.month in self.months and day.weekday() in self.weekdays

    def overlaps(self, other: "TariffPeriod") -> bool:
        """Say whether both give a price for some moment."""
        if np.isnan(self.eur_mwh + other.eur_mwh).all():
            return False
        first = max(own.valid_from or dt.date(1990, 1, 1) for own in (self, other))
        days = (first + n * ONE_DAY for n in range(366))  # A year has each weekday in each month.
        return any(self.holds_on(day) and other.holds_on(day) for day in days)


@dataclass(frozen=True, eq=False, repr=False)
class Tariff:
    """What the grid company charges for the energy that is drawn. The auction does not see it."""

    periods: tuple[TariffPeriod, ...]
    """No two give a price for the same moment. There are none if only some sites have a tariff."""
    description: str
    sites: Mapping[int, "Tariff"] = field(default_factory=dict)
    """The tariffs of the sites that have their own, by the sites' keys."""

    def __repr__(self) -> str:
        return f"<Tariff: {self.description}>"

    def of_day(self, day: dt.date) -> Floats:
        """Return the price in each quarter of an hour of a day's clock, or NaN."""
        own = [period.eur_mwh for period in self.periods if period.holds_on(day)]
        return np.asarray(np.fmax.reduce([np.full(QUARTERS_A_DAY, np.nan), *own]))

    def on_grid(
        self, grid: TimeGrid, timezone: str | None = None, delivery_day: dt.date | None = None
    ) -> Floats:
        """Return the mean in each slot, for a site in `timezone`; by default in the grid's.

        It is an error if a price is missing. A plan looks beyond its `delivery_day`, and then that
        day's prices stand for those that the others lack.
        """
        clock_s, eur_mwh = self._by_quarter(grid, timezone)
        if delivery_day:
            stand_in = self.of_day(delivery_day)[clock_s % DAY_S // QUARTER_S]
            eur_mwh = np.where(np.isnan(eur_mwh), stand_in, eur_mwh)
        if np.isnan(eur_mwh).any():
            first = local_time(int(clock_s[np.isnan(eur_mwh)][0]), "UTC")
            raise InputError(
                f"The tariff {self.description} has no price for {first:%A %Y-%m-%d at %H:%M}. Add "
                "a period for that, or choose other dates. A period ends before its valid_to."
            )
        return np.asarray(eur_mwh.reshape(grid.slots, -1).mean(axis=1))

    def covers(self, grid: TimeGrid, timezone: str | None = None) -> bool:
        """Say whether it has a price for every slot, and so have the sites' own tariffs."""
        every = [own for own in self.distinct if own.periods]
        return not any(np.isnan(own._by_quarter(grid, timezone)[1]).any() for own in every)

    def average_day(self, days: Sequence[dt.date]) -> "Tariff":
        """Return the tariff that has this one's mean over these days, at each time of day."""
        if all(period.holds_always for period in self.periods):
            return self
        if not days:
            raise InputError(
                f"The tariff {self.description} changes by date, and the built-in prices have no "
                "dates. Give --prices."
            )
        self.on_grid(TimeGrid.of_days(days[0], len(days), 60, "UTC"))  # It names a missing day.
        mean = TariffPeriod(np.mean([self.of_day(day) for day in days], axis=0))
        return Tariff((mean,), f"{self.description}, averaged over the same days")

    @property
    def distinct(self) -> list["Tariff"]:
        """This tariff, and then each one that some site has of its own."""
        return [self, *dict.fromkeys(self.sites.values())]

    def rows_of(self, site_keys: Ints) -> Ints:
        """Return the position among `distinct` of each of these sites' tariff."""
        if not self.sites:
            return np.zeros(len(site_keys), np.int64)
        keys, site = np.unique(site_keys, return_inverse=True)
        row_of = {own: row for row, own in enumerate(self.distinct)}
        rows = np.array([row_of[self.sites.get(key, self)] for key in keys.tolist()], np.int64)
        if not self.periods and (rows == 0).any():
            raise InputError(
                "--sites gives some sites a tariff, and other sites that have sessions none. Give "
                "those theirs, or one for all others with --tariff."
            )
        return rows[site]

    def rows_on_grid(
        self, grid: TimeGrid, timezone: str | None = None, delivery_day: dt.date | None = None
    ) -> Floats:
        """Return `on_grid` for each of `distinct`. If this has no periods, its row is a stand-in."""
        every = [own if own.periods else self.distinct[1] for own in self.distinct]
        return np.array([own.on_grid(grid, timezone, delivery_day) for own in every])

    def _by_quarter(self, grid: TimeGrid, timezone: str | None) -> tuple[Ints, Floats]:
        """Return the clock time and the price of each quarter of an hour of a grid."""
        moments_utc = np.arange(grid.start_utc, grid.end_utc, QUARTER_S)
        clock_s = to_clock(moments_utc, timezone or grid.timezone).astype(np.int64)
        days, day = np.unique(clock_s // DAY_S, return_inverse=True)
        by_day = np.array([self.of_day(one) for one in days.astype("datetime64[D]").tolist()])
        return clock_s, by_day[day, clock_s % DAY_S // QUARTER_S]


def with_site_tariffs(tariff: Tariff | None, sites: Mapping[int, Tariff]) -> Tariff | None:
    """Return the tariff of all sites: their own where they have one, and else the one given."""
    if not sites:
        return tariff
    own = [one.description for one in dict.fromkeys(sites.values())]
    words = f"each site's own: {'; '.join(own[:5])}" + f"; and {len(own) - 5} more" * (len(own) > 5)
    if tariff is None:
        return Tariff((), words, sites)
    return Tariff(tariff.periods, f"{words}; or else {tariff.description}", sites)
