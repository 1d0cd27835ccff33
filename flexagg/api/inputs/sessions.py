"""Read the dated sessions that a trading command is given, and set up their forecast."""

import datetime as dt
import logging
from dataclasses import replace
from pathlib import Path

import pandas as pd

from flexagg.api.arguments import TableLike
from flexagg.api.options import ForecastOptions, SessionReading
from flexagg.errors import InputError, without_options
from flexagg.forecast.sessions import Calendar, SessionForecaster, SessionHistory
from flexagg.formats.frames import source_name, table_source
from flexagg.formats.records import read_records
from flexagg.formats.records.common import NoRecordsError, RecordOptions
from flexagg.formats.sessions_csv import read_as_written
from flexagg.formats.tabular.sheets import Source
from flexagg.market.rules import MarketRules
from flexagg.model.public_holidays import country_of
from flexagg.model.selection import unique_ids
from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import Sites
from flexagg.trading.portfolio import Portfolio

log = logging.getLogger(__name__)


def read_history(
    sessions: TableLike, options: SessionReading, rules: MarketRules, live: Portfolio | None = None
) -> SessionHistory:
    """Read records of sessions, whose energy is what they drew. Those for a `live` run may be open too."""
    return _respelt(_read(sessions, "sessions", options, rules, is_live=live is not None), live)


def read_plugged_in(
    sessions: TableLike, options: SessionReading, portfolio: Portfolio
) -> SessionHistory:
    """Read the records for a dispatch. Their energy is a need, and the file may hold none."""
    rules = portfolio.rules
    try:
        records = _read(sessions, "sessions", options, rules, is_live=True, energy_is_need=True)
    except NoRecordsError:
        empty = Sessions.none(portfolio.terms.site_timezone)
        return SessionHistory(empty, rules.timezone, source_name(sessions, "sessions"))
    return _respelt(records, portfolio)


def session_forecaster(
    records: SessionHistory,
    options: ForecastOptions,
    last_day: dt.date | None,
    settings: DispatchSettings,
    rules: MarketRules,
    sites: Sites,
) -> SessionForecaster:
    """Return the forecaster for these records. It expects no arrivals after `last_day`."""
    sessions, country = records.sessions, options.get("holidays")
    if country is None and not sessions.is_drawn:
        country = country_of(sessions.timezone)
    calendar = Calendar(None if (country or "").lower() == "none" else country, sessions.moved_days)
    source = options.get("forecast")
    given = None if source is None else _read(source, "forecast", options, rules)
    if given:
        recorded = () if sessions.sites is None else pd.unique(sessions.sites)
        given = replace(given, sessions=given.sessions.with_one_spelling([*sites.names, *recorded]))
    if (
        given
        and sites.has_site_limits
        and sessions.sites is not None
        and given.sessions.sites is None
    ):
        raise InputError(
            f"{given.source} has no column `site`, so its orders could not keep to the limits. Add it."
        )
    return SessionForecaster(records, calendar, last_day, given, sites.has_site_limits, settings)


def tradable(records: object, source: object) -> Sessions:
    """Return records as dated sessions of vehicles with unique ids, or refuse them."""
    if not isinstance(records, Sessions):
        raise InputError(f"{source} has hours and no times. This needs dated records.")
    if records.profiles:
        raise InputError(
            f"{source} holds loads with profiles of their own, and this needs vehicles. Import it "
            "as a fleet, and use `backtest` or `bid`."
        )
    return replace(records, ids=unique_ids(records.ids))


def _read(
    given: TableLike,
    name: str,
    options: SessionReading,
    rules: MarketRules,
    *,
    is_live: bool = False,
    energy_is_need: bool = False,
) -> SessionHistory:
    """Read a `sessions.csv`, or import other records. Messages call a DataFrame by `name`."""
    table, source = (
        given if isinstance(given, pd.DataFrame) else Path(given),
        source_name(given, name),
    )
    if isinstance(table, Path) and not table.exists():
        raise InputError(
            f"There are no sessions at {source}. Name a file of charging records, or make the "
            "run's with `import_records()`, or with `generate(first_day=D, last_day=D)`."
        )
    timezone = options.get("site_timezone")
    sessions = None if timezone else read_as_written(table)
    if sessions is None:
        power_kw = options.get("power_kw") or RecordOptions.power_kw
        reading = RecordOptions(power_kw, timezone, energy_is_need=energy_is_need, is_live=is_live)
        sessions = _imported(table_source(table, name), source, reading)
    return SessionHistory(sessions.by_arrival(), rules.timezone, source)


def _respelt(records: SessionHistory, portfolio: Portfolio | None) -> SessionHistory:
    """Spell each site and charger in one way: as a live run knows it, or else as the first record does."""
    known = (portfolio.site_names(), portfolio.sockets.chargers.tolist()) if portfolio else ()
    return replace(records, sessions=records.sessions.with_one_spelling(*known))


def _imported(table: Source, source: str, reading: RecordOptions) -> Sessions:
    """Read records as `import_records` does, and word its messages for a trading command."""
    try:
        imported = read_records(table, reading)
    except InputError as error:
        hint = "Those are options of `import_records()`, whose sessions.csv you can give here"
        raise without_options(
            error, r"\w+_column|\w+_unit|date_order|decimal|timezone", hint
        ) from None
    sessions = tradable(imported.usable, source)
    for note in imported.notes:
        log.info("%s", note.replace("`timezone=", "`site_timezone="))
    if left_out := len(imported.table) - len(sessions):
        why = "; `import_records()` says why"
        if reading.is_live:
            faults = imported.left_out_faults()
            why = f"{', the last of them' * (left_out > len(faults))}: {'; '.join(faults)}"
        log.warning("%s rows of %s are left out%s.", f"{left_out:,}", source, why)
    return sessions
