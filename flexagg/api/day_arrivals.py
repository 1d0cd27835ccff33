"""Find whom a dispatch of a run's fleet serves: real arrivals, and those of a day without a bid."""

import datetime as dt
import logging
from dataclasses import replace

from flexagg.api.arguments import FleetLike
from flexagg.api.inputs.fleets import fleet_of, warn_of_clock_change
from flexagg.errors import InputError
from flexagg.formats.frames import source_name
from flexagg.model.fleet import Fleet
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import ONE_DAY
from flexagg.store.ledger import Ledger, StoredDay
from flexagg.trading.cohort import Cohort
from flexagg.trading.missed_auction import day_without_bid
from flexagg.trading.state import DispatchedCohort, TradingDay

log = logging.getLogger(__name__)


def missed_day(ledger: Ledger, day: dt.date, *, has_arrivals: bool) -> StoredDay | None:
    """Return a day after the run's first bid that has none of its own, if any vehicle may charge on it."""
    before = day - ONE_DAY
    if ledger.has_bid(day) or (last_day := ledger.last_bid_before(day)) is None:
        return None
    last = ledger.read_day_as_it_is(last_day)
    yesterday, rules = last.trading.today if last_day == before else None, last.trading.rules
    yesterday = yesterday or ledger.read_unbought(before, rules)
    if not (yesterday or has_arrivals or ledger.has_dispatch(day)):
        return None
    log.warning(
        "%s has no bid, so all that charges on it is imbalance. %s",
        day,
        "" if has_arrivals else "--actual adds its own arrivals to those who waited.",
    )
    return replace(last, trading=day_without_bid(last.trading.today, yesterday, day))


def real_yesterday(ledger: Ledger, trading: TradingDay) -> DispatchedCohort | None:
    """Return the day before's arrivals, if real ones were dispatched."""
    before = trading.day - ONE_DAY
    if trading.yesterday is None or not ledger.has_dispatch(before):
        return None
    if not ledger.dispatch_is_current(before):
        raise InputError(
            f"The bid for {before} was replaced after its dispatch. Run `flexagg dispatch "
            f"--date {before}` again first."
        )
    return ledger.read_actual(before, trading.rules)


def real_arrivals(
    ledger: Ledger,
    stored: StoredDay,
    actual: FleetLike | None,
    *,
    for_yesterday_too: bool,
    clock_hours: bool,
) -> list[Cohort]:
    """Return the real arrivals that are given, or else those of the day's earlier dispatch."""
    day, rules = stored.trading.day, stored.trading.rules
    if actual is not None:
        return _read_arrivals(
            actual, stored, for_yesterday_too=for_yesterday_too, clock_hours=clock_hours
        )
    if not (ledger.has_dispatch(day) and (recorded := ledger.read_actual(day, rules))):
        return []
    log.info("The real arrivals of this day's earlier dispatch are used; --actual replaces them.")
    return [recorded.cohort, *([ledger.read_stand_in(day, rules)] if for_yesterday_too else [])]


def _read_arrivals(
    given: FleetLike, stored: StoredDay, *, for_yesterday_too: bool, clock_hours: bool
) -> list[Cohort]:
    """Read the day's real arrivals. The file can stand in for the day before's too."""
    path = "the fleet `actual`" if isinstance(given, Fleet) else source_name(given, "actual")
    fleet, day, rules = fleet_of(given, "actual"), stored.trading.day, stored.trading.rules
    if fleet.day not in (None, day):
        raise InputError(
            f"{path} holds the arrivals of {fleet.day}, and this dispatch is for {day}. Give that "
            f"day's file, which `flexagg import --date {day}` makes."
        )
    days = [day, day - ONE_DAY] if for_yesterday_too else [day]
    if for_yesterday_too:
        log.info("%s was not dispatched, so %s stands for its arrivals too.", day - ONE_DAY, path)
    if not clock_hours:
        warn_of_clock_change(fleet, days, rules)
    timezone = stored.trading.site_timezone
    return [
        Cohort.of(one, Sessions.of_fleet(fleet, one, timezone, clock_hours=clock_hours), rules)
        for one in days
    ]
