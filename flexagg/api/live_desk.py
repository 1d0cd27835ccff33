"""Bring a run's desk up to a moment: the auctions' results since the last dispatch, then the arrivals."""

import datetime as dt
import logging
from dataclasses import dataclass, field

import numpy as np

from flexagg.errors import InputError
from flexagg.forecast.sessions import SessionHistory
from flexagg.market.purchase import Outcome
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import Position
from flexagg.model.prices import PriceSeries
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import Sites
from flexagg.model.time_grid import ONE_DAY
from flexagg.store.ledger import Ledger
from flexagg.store.live_ledger import PURCHASE, LiveLedger
from flexagg.trading.arrivals import receive
from flexagg.trading.desk import AuctionResult, Desk
from flexagg.trading.live import Logbook

log = logging.getLogger(__name__)


@dataclass(eq=False)
class LiveDesk:
    """A run's desk in memory. Nothing here writes to the run."""

    ledger: LiveLedger
    first_day: dt.date
    """Sessions that arrive before this day are history only."""
    desk: Desk
    logbook: Logbook
    outcomes: dict[dt.date, Outcome] = field(default_factory=dict)
    """The outcomes that are not stored yet."""

    @classmethod
    def of_run(cls, ledger: LiveLedger, day: dt.date, rules: MarketRules, zone: str) -> "LiveDesk":
        """Read the desk for a command about `day`, which must fit the run's other days."""
        if Ledger(ledger.run).has_bid(day) or Ledger(ledger.run).has_bid(day - ONE_DAY):
            raise InputError(
                f"{ledger.run} trades {day} on the run's fleet, and not on --sessions. Keep the two "
                "apart, with another --run."
            )
        days, desk = ledger.days_with(PURCHASE), ledger.read_desk()
        if first := (ledger.read_bid(days[0]) if days and (desk or days != [day]) else None):
            was = (
                first.auction.area,
                first.config.market.slot_minutes,
                first.config.market.timezone,
            )
            if was != (zone, rules.slot_minutes, rules.timezone):
                raise InputError(
                    f"{ledger.run} trades the zone {was[0]}, in slots of {was[1]} minutes in "
                    f"{was[2]}. Use the same, or another --run."
                )
        first_day = days[0] if desk else min([*days, day])
        desk = desk or Desk.opening_on(rules.delivery_days(first_day), Sites())
        return cls(ledger, first_day, desk, Logbook(ledger.read_log))

    def take_results(self, now_utc: int, spot: PriceSeries | None, rules: MarketRules) -> None:
        """Take every auction's result that is out by now. Any limits of its bid hold from then on."""
        while result := self._next_result(now_utc, spot, rules):
            bid = self.ledger.read_bid(self.desk.next_delivery_day)
            receive(self.desk, result)
            if bid and bid.sites is not None:
                self.logbook.change_limits(self.desk, bid.sites, now_utc)

    def dispatch(
        self, now_utc: int, records: SessionHistory, sites: Sites, settings: DispatchSettings
    ) -> None:
        """Dispatch who has arrived by now, within these limits."""
        self.logbook.change_limits(self.desk, sites, now_utc)
        self.logbook.dispatch(self.desk, records, self.first_day, now_utc, settings)

    def _next_result(
        self, now_utc: int, spot: PriceSeries | None, rules: MarketRules
    ) -> AuctionResult | None:
        day = self.desk.next_delivery_day
        grid, bid, outcome = (
            rules.delivery_days(day),
            self.ledger.read_bid(day),
            self.outcomes.get(day),
        )
        is_out = now_utc >= rules.results_utc(day)
        priced = is_out and spot is not None and not spot.gaps(grid.start_utc, grid.end_utc)
        spot_eur_mwh = spot.in_slots(grid) if spot is not None and priced else None
        if bid is None:
            if now_utc < grid.start_utc:
                return None
            log.warning("%s has no bid, so all that charges on it is imbalance.", day)
            outcome = Outcome({}, Position(grid, np.zeros(grid.slots)))
        elif outcome is None and spot_eur_mwh is not None:
            outcome = bid.purchase.cleared(spot_eur_mwh)
        elif outcome is None:
            if now_utc < grid.start_utc:
                return None
            raise InputError(
                f"The outcome of the auction for {day} is not known. Give --prices with that day's, "
                f"or run `flexagg dispatch --date {day}` with --trades."
            )
        self.outcomes[day] = outcome
        return AuctionResult(outcome.position, spot_eur_mwh, bid.expectation if bid else None)
