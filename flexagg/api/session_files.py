"""The files of sessions that a trading command is given, and the forecast that it makes of them."""

import datetime as dt
import logging
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from flexagg.api.arguments import TableLike
from flexagg.errors import InputError, without_options
from flexagg.forecast.sessions import Calendar, SessionForecaster, SessionHistory, country_of
from flexagg.formats.frames import source_name, table_source
from flexagg.formats.records import read_records
from flexagg.formats.records.common import NoRecordsError, RecordOptions
from flexagg.formats.sessions_csv import read_as_written
from flexagg.market.rules import MarketRules
from flexagg.model.selection import unique_ids
from flexagg.model.sessions import Sessions
from flexagg.model.sites import Sites

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SessionFiles:
    """The records of sessions, and the options that go with them."""

    sessions: TableLike
    power_kw: float = RecordOptions.power_kw
    """The power of a record that gives none."""
    site_timezone: str | None = None
    forecast: TableLike | None = None
    """The user's own forecast of each day's sessions."""
    holidays: str | None = None
    """A country's code, or `none`. By default it is the country of the site's time zone."""

    def history(self, rules: MarketRules) -> SessionHistory:
        return self._read(self.sessions, "sessions", rules)

    def plugged_in(self, rules: MarketRules, site_timezone: str) -> SessionHistory:
        """Read the records for a dispatch. They state needs, and there may be none."""
        try:
            return self._read(self.sessions, "sessions", rules, energy_is_need=True)
        except NoRecordsError:
            none = np.empty(0)
            nobody = Sessions(np.empty(0, object), none, none, none, none, site_timezone)
            return SessionHistory(nobody, rules.timezone, source_name(self.sessions, "sessions"))

    def forecaster(
        self, records: SessionHistory, last_day: dt.date | None, rules: MarketRules, sites: Sites
    ) -> SessionForecaster:
        """Return the forecaster for these records. It expects no arrivals after `last_day`."""
        sessions, country = records.sessions, self.holidays
        if country is None and not sessions.is_drawn:
            country = country_of(sessions.timezone)
        calendar = Calendar(
            None if (country or "").lower() == "none" else country, sessions.moved_days
        )
        own = None if self.forecast is None else self._read(self.forecast, "forecast", rules)
        if own and sites.limit_sites and sessions.sites is not None and own.sessions.sites is None:
            raise InputError(
                f"{own.source} has no column `site`, so its orders could not keep to the limits. Add it."
            )
        return SessionForecaster(records, calendar, last_day, own, sites.limit_sites)

    def _read(
        self, given: TableLike, name: str, rules: MarketRules, energy_is_need: bool = False
    ) -> SessionHistory:
        table, path = (
            given if isinstance(given, pd.DataFrame) else Path(given),
            source_name(given, name),
        )
        if isinstance(table, Path) and not table.exists():
            raise InputError(
                f"There are no sessions at {path}. Name a file of charging records, or make the "
                "run's with `flexagg import`, or with `flexagg generate --from D --to D`."
            )
        sessions = None if self.site_timezone else read_as_written(table)
        if sessions is None:
            options = RecordOptions(
                self.power_kw, self.site_timezone, energy_is_need=energy_is_need
            )
            try:
                imported = read_records(table_source(table, name), options)
            except InputError as error:
                hint = "Those are options of `flexagg import`, whose sessions.csv you can give here"
                raise without_options(
                    error, r"\w+-column|\w+-unit|date-order|decimal|timezone", hint
                ) from None
            sessions = tradable(imported.usable, path)
            for note in imported.notes:
                log.info(
                    "%s",
                    re.sub("(--|`)timezone", r"\1site_timezone", note).replace(
                        "--site_", "--site-"
                    ),
                )
            if left_out := len(imported.table) - len(sessions):
                log.warning(
                    "%s rows of %s are left out; `flexagg import` says why.", f"{left_out:,}", path
                )
        if sessions.sites is not None:
            sessions = replace(sessions, site_keys=sessions.keys_of_sites())
        return SessionHistory(sessions.by_arrival(), rules.timezone, path)


def tradable(records: object, source: object) -> Sessions:
    """Return records as dated sessions of vehicles, each with an id of its own."""
    if not isinstance(records, Sessions):
        raise InputError(f"{source} has hours and no times. This needs dated records.")
    if records.profiles:
        raise InputError(
            f"{source} holds loads with profiles of their own, and this needs vehicles. Import it "
            "as a fleet, and use `backtest` or `bid`."
        )
    return replace(records, ids=unique_ids(records.ids))
