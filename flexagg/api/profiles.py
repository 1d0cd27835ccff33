"""A dispatch's profiles for the chargers, with notices of where they cannot be exact."""

import datetime as dt
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from flexagg.errors import MAX_FAULTS_SHOWN
from flexagg.formats.ocpp import OCPP_FILES, ocpp_json
from flexagg.market.rules import MarketRules
from flexagg.model.selection import recorded_charger_names
from flexagg.model.time_grid import ONE_DAY
from flexagg.store.ledger import Ledger
from flexagg.trading.charger_plans import ChargerTerms, Stays, overlapping_chargers, rounded_off_kwh
from flexagg.trading.desk import Desk
from flexagg.trading.live import Logbook
from flexagg.trading.state import Dispatch

log = logging.getLogger(__name__)


def stays_of_a_day(dispatched: Dispatch, ledger: Ledger, terms: ChargerTerms) -> Stays:
    """Return the whole stays at the chargers that a delivery day uses.

    A new profile replaces the last, so it repeats what that one runs before the day starts.
    """
    day = dispatched.trading
    of_yesterday = ledger.read_sent(day.day - ONE_DAY)
    sent = of_yesterday or ledger.read_sent(day.day - 2 * ONE_DAY)
    parts = [sent.running_between(0, day.grid.start_utc)] if sent else []
    for own in dispatched.cohorts:
        runs = own.schedule
        if of_yesterday and own is not dispatched.today:
            runs = runs.between(day.grid.start_utc, 2**62)
        parts.append(Stays.of(own.cohort.day, own.cohort.sessions, runs, terms))
    stays = Stays.joined(parts)
    return stays.at_chargers_of(
        (stays.arrival_days == str(day.day)) | (stays.departure_utc > day.grid.start_utc)
    )


def still_to_run(stays: Stays, day: dt.date, rules: MarketRules) -> Stays:
    """Return the runs that a later day's profiles must repeat: from its auction's close to its start."""
    later_days = (day + ONE_DAY, day + 2 * ONE_DAY)
    return Stays.joined(
        [
            stays.running_between(rules.gate_closure_utc(own), rules.delivery_days(own).start_utc)
            for own in later_days
        ]
    )


def stays_that_changed(
    logbook: Logbook, desk: Desk, days: Sequence[dt.date], last_utc: int, terms: ChargerTerms
) -> Stays:
    """Return all stays at the chargers that need a new profile since the dispatch at `last_utc`.

    One does if a plan there has changed, or if its last profile had too few periods to be exact. A
    session that was heard of too late may not have charged as assumed, so it may draw until it leaves.
    """
    parts, changed, now_utc = [Stays.none()], [np.empty(0, bool)], desk.now_utc
    for day in days:
        own = logbook.log(day)
        sessions, runs, departure_utc = own.sessions, own.schedule, own.sessions.plugged_in_utc()[1]
        is_changed = np.isin(np.arange(len(sessions)), logbook.changed.get(day, []))
        is_late = (is_changed & own.were_heard_of_too_late(now_utc))[runs.session]
        runs = replace(runs, end_utc=np.where(is_late, departure_utc[runs.session], runs.end_utc))
        sessions = replace(sessions, chargers=recorded_charger_names(sessions))
        is_limited = desk.sites.are_limited(sessions.keys_of_sites())
        parts.append(Stays.of(day, sessions, runs, terms, is_limited).since(last_utc))
        changed.append((is_changed & (departure_utc > now_utc))[departure_utc > last_utc])
    stays = Stays.stacked(parts)
    was_inexact = stays.period_counts() > terms.ocpp_max_periods
    return stays.at_chargers_of(np.concatenate(changed) | was_inexact).since(now_utc)


def profile_files(stays: Stays, from_utc: int, terms: ChargerTerms) -> dict[str, Iterator[bytes]]:
    """Return the file for each version of OCPP, with profiles that hold from a moment on."""
    if len(shared := overlapping_chargers(stays)):
        log.warning(
            "two stays draw at once at %s chargers, such as %s, so their limits are added up. Give "
            "each socket a `charger` name of its own.",
            *(f"{len(shared):,}", ", ".join(shared[:MAX_FAULTS_SHOWN])),
        )
    are_long = stays.period_counts() > terms.ocpp_max_periods
    if count := len(pd.unique(stays.chargers[are_long & stays.is_limited])):
        log.warning(
            "%s plans have more than %d periods, so their profiles join the last ones, which may "
            "pass a site's limit. Each dispatch sends them anew; or raise --ocpp-max-periods.",
            *(f"{count:,}", terms.ocpp_max_periods),
        )
    if terms.ocpp_unit == "A" and (lost_kwh := rounded_off_kwh(stays, terms)) >= 0.05:
        log.info("Behind a limit, currents are rounded down. That leaves out %.1f kWh.", lost_kwh)
    return {
        name: ocpp_json(stays, from_utc, terms, version) for name, version in OCPP_FILES.items()
    }
