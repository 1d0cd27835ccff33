"""Read the dated sessions that a trading command is given, and set up their forecast."""

import datetime as dt
import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from flexagg.api.arguments import TableLike
from flexagg.api.options import ForecastOptions, SessionReading, only
from flexagg.errors import ARGUMENT, InputError
from flexagg.forecast.sessions import Calendar, SessionForecaster, SessionHistory
from flexagg.formats.frames import source_name, table_source
from flexagg.formats.records import read_records
from flexagg.formats.records.columns import has_columns
from flexagg.formats.records.common import Imported, NoRecordsError, RecordOptions
from flexagg.formats.records.data_sets import credit_of
from flexagg.formats.records.power import RAISED
from flexagg.formats.sessions_csv import read_as_written
from flexagg.formats.tabular.sheets import Document, read_document
from flexagg.market.rules import MarketRules
from flexagg.model.public_holidays import country_of
from flexagg.model.record_checks import impossible_records, overlap_warning
from flexagg.model.record_source import Provenance
from flexagg.model.selection import unique_ids
from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import Sites
from flexagg.store.record_source import stored_source
from flexagg.store.trading_state import TradingState
from flexagg.trading.portfolio import Portfolio

_SITE_OPTIONS = ("power_kw", "timezone")
"""These options of `RecordOptions` describe the site, and the others a file."""

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class LiveRun:
    """The run for which an export is read, and the present moment."""

    state: TradingState
    portfolio: Portfolio
    now: dt.datetime


def read_history(
    sessions: TableLike, options: SessionReading, rules: MarketRules, live: LiveRun | None = None
) -> SessionHistory:
    """Read records of sessions, whose energy is what they drew. Those for a `live` run may be open too."""
    return _respelt(_read(sessions, "sessions", options, rules, live)[0], live)


def read_history_and_source(
    sessions: TableLike, options: SessionReading, rules: MarketRules
) -> tuple[SessionHistory, Provenance]:
    """Read records as `read_history` does, and find out where they came from."""
    records, imported = _read(sessions, "sessions", options, rules)
    power_kw = options.get("power_kw") or RecordOptions().power_kw
    return _respelt(records, None), record_source(sessions, "sessions", imported, power_kw)


def record_source(
    given: TableLike, name: str, imported: Imported | None, power_kw: float
) -> Provenance:
    """Return the source of some records. A run's `sessions.csv` has that of its import.

    Parameters
    ----------
    given, name
        The file or DataFrame, and the name of its argument.
    imported
        The result of reading it, unless it was in flexagg's own layout.
    power_kw
        The power that the reading assumed where a record states none. [kW]
    """
    if isinstance(given, pd.DataFrame):
        file = source_name(given, name)
    elif stored := stored_source(Path(given)):
        return stored
    else:
        file = Path(given).name
    if imported is None or imported.lacks_power is None:
        return Provenance(file)
    assumed_pct, raised_pct = (
        100 * float(rows[imported.audit.usable].mean())
        for rows in (imported.lacks_power, imported.audit.repairs[RAISED])
    )
    assumed_kw = power_kw if assumed_pct else None
    return Provenance(file, credit_of(imported), assumed_kw, assumed_pct, raised_pct)


def read_plugged_in(sessions: TableLike, options: SessionReading, live: LiveRun) -> SessionHistory:
    """Read the records for a dispatch. Their energy is a need, and the file may hold none."""
    rules = live.portfolio.rules
    try:
        records, _ = _read(sessions, "sessions", options, rules, live, energy_is_need=True)
    except NoRecordsError:
        empty = Sessions.none(live.portfolio.terms.site_timezone)
        return SessionHistory(empty, rules.timezone, source_name(sessions, "sessions"))
    return _respelt(records, live)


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
    given = None if source is None else _read(source, "forecast", options, rules)[0]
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
    live: LiveRun | None = None,
    *,
    energy_is_need: bool = False,
) -> tuple[SessionHistory, Imported | None]:
    """Read a `sessions.csv`, or import other records and return that account too.

    Messages call a DataFrame by `name`.
    """
    table, source = (
        given if isinstance(given, pd.DataFrame) else Path(given),
        source_name(given, name),
    )
    if isinstance(table, Path) and not table.exists():
        raise InputError(
            f"There are no sessions at {source}. Name a file of charging records, or make the "
            "run's with `import_records()`, or with `generate(first_day=D, last_day=D)`."
        )
    now, asked = live.now if live else None, _asked_reading(options)
    imported = None
    sessions = None if {*asked} - {"power_kw"} else read_as_written(table)
    if sessions is None or impossible_records(sessions, now):
        document = read_document(table_source(table, name))
        if name == "forecast" and has_columns(document, ("arrival", "energy_kwh")):
            # The other options describe the sessions' file, and this one is not of its kind.
            asked = {option: asked[option] for option in asked if option in _SITE_OPTIONS}
        reading = (_earlier_reading(document, live.state) if live else {}) | asked
        imported = _imported(
            document, RecordOptions(**reading, energy_is_need=energy_is_need, now=now), options
        )
        if live:
            _remember(imported, reading, live.state)
        sessions = tradable(imported.usable, source)
    elif overlaps := overlap_warning(sessions, now):
        log.warning("%s: %s", source, overlaps)
    return SessionHistory(sessions.by_arrival(), rules.timezone, source), imported


def _asked_reading(options: SessionReading) -> dict[str, Any]:
    """Return the options for reading records that were given, by their names in `RecordOptions`."""
    given: dict[str, Any] = {**only(SessionReading, options)}
    given["timezone"] = given.pop("site_timezone", None)
    return {name: value for name, value in given.items() if value is not None}


def _earlier_reading(document: Document, state: TradingState) -> dict[str, Any]:
    """Return the options with which the run last read an export that had this file's columns."""
    for names, reading in state.record_readings():
        if has_columns(document, names):
            if kept := [
                f"`{name}={reading[name]}`" for name in reading if name != "earlier_columns"
            ]:
                listed = ", ".join(kept).replace("`timezone=", "`site_timezone=")
                log.info("For a file like %s, the run remembers %s.", document.source, listed)
            return reading
    return {}


def _remember(imported: Imported, reading: dict[str, Any], state: TradingState) -> None:
    """Store how an export was read, unless it has a known layout and needed no option."""
    if imported.columns and (imported.settled["earlier_columns"] or reading):
        names = [imported.columns[role] for role in ("arrival", "energy_kwh")]
        kept = {name: value for name, value in reading.items() if name != "columns"}
        state.stage_record_reading(names, kept | imported.settled)


def _respelt(records: SessionHistory, live: LiveRun | None) -> SessionHistory:
    """Spell each site and charger in one way: as a live run knows it, or else as the first record does."""
    known = (live.portfolio.site_names(), live.portfolio.sockets.chargers.tolist()) if live else ()
    return replace(records, sessions=records.sessions.with_one_spelling(*known))


def _imported(document: Document, reading: RecordOptions, options: Mapping[str, Any]) -> Imported:
    """Read records as `import_records` does, and word its messages for a trading command.

    The command's `date_order` and `decimal` describe its price file too, so they apply here only if the
    records leave them open.
    """
    try:
        imported = read_records(document, reading)
    except InputError as error:
        open_options: dict[str, Any] = {
            name: options[name]
            for name, _ in ARGUMENT.findall(str(error))
            if name in ("date_order", "decimal")
            and options.get(name)
            and not getattr(reading, name)
        }
        if not open_options:
            raise type(error)(str(error).replace("`timezone=", "`site_timezone=")) from None
        imported = _imported(document, replace(reading, **open_options), options)
        return replace(imported, settled=imported.settled | open_options)
    imported.log_notes("site_timezone")
    if left_out := int((~imported.audit.usable).sum()):
        why = "; `import_records()` says why"
        if reading.is_live:
            faults = imported.left_out_faults()
            why = f"{', the last of them' * (left_out > len(faults))}: {'; '.join(faults)}"
        log.warning("%s rows of %s are left out%s.", f"{left_out:,}", document.source, why)
    return imported
