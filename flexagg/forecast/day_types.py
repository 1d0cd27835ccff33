"""Which weekday a day behaves like, once public holidays are counted."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files

import holidays

from flexagg.errors import InputError
from flexagg.model.time_grid import ONE_DAY

FRIDAY, SATURDAY, SUNDAY = 4, 5, 6


@dataclass(frozen=True)
class Calendar:
    """The public holidays that a fleet's drivers keep."""

    country: str | None = None
    """A code such as NO, or US-CA with a region. `None` stands for no holidays."""
    moved_days: int = 0
    """Records that were moved this many days keep the holidays of their real dates."""

    def __post_init__(self) -> None:
        try:
            self._holidays  # noqa: B018
        except NotImplementedError:
            raise InputError(
                f"No public holidays are known for {self.country!r}. Give --holidays a country's "
                "code, such as NO or US-CA, or none."
            ) from None

    def like_weekday(self, day: dt.date) -> int:
        """Return the weekday that is most like this day, from 0 for Monday.

        A day's arrivals depend on whether it is free, and their departures on whether the next is.

        >>> [Calendar("DK").like_weekday(dt.date(2024, 5, day)) for day in (7, 8, 9, 19)]
        [1, 4, 6, 5]
        """
        if self._is_free(day):
            return SATURDAY if self._is_free(day + ONE_DAY) else SUNDAY
        return FRIDAY if self._is_free(day + ONE_DAY) else day.weekday()

    def _is_free(self, day: dt.date) -> bool:
        return day.weekday() >= SATURDAY or day - self.moved_days * ONE_DAY in self._holidays

    @cached_property
    def _holidays(self) -> holidays.HolidayBase:
        if self.country is None:
            return holidays.HolidayBase()
        country, _, region = self.country.upper().partition("-")
        return holidays.country_holidays(country, subdiv=region or None)


def country_of(timezone: str) -> str | None:
    """Return the code of the country whose time zone this is, if its holidays are known.

    >>> country_of("Europe/Oslo"), country_of("UTC")
    ('NO', None)
    """
    table = files("tzdata").joinpath("zoneinfo/zone.tab").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    country = next((row[0] for row in rows if row[2] == timezone), None)
    return country if country in holidays.list_supported_countries() else None
