"""Events: all that can change a portfolio.

An event about sessions is a batch, whose arrays have one entry for each session. The engine cannot
tell whether simulated chargers, a user's export or an announced fleet made it. To add a kind of
event, define it here, add it to `Event`, and give it a case in `Portfolio._after`; mypy reports a
missing case.
"""

import datetime as dt
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flexagg.bidding.cohort import CohortBid
from flexagg.bidding.rolling_bid import ExpectedPrices
from flexagg.config import Config
from flexagg.forecast.drivers import DriverHistory
from flexagg.market.purchase import Outcome, Purchase
from flexagg.model.arrays import Floats, Ints, Mask, Texts
from flexagg.model.charger_profiles import ChargerProfiles
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.sites import Sites
from flexagg.model.tariff import Tariff
from flexagg.model.time_grid import TimeGrid

# What becomes known about sessions.


@dataclass(frozen=True, eq=False)
class Forecast:
    """A sample of the sessions that are expected on a day. It replaces that day's earlier one."""

    day: dt.date
    sessions: Sessions


@dataclass(frozen=True, eq=False)
class Announcement:
    """All sessions of a day, given in advance. It replaces that day's earlier one."""

    day: dt.date
    sessions: Sessions | None
    """`None` withdraws the earlier announcement."""
    is_confirmed: bool = False
    """These are the sessions that really come. They are dispatched in place of those bid for."""


@dataclass(frozen=True, eq=False)
class PlugIns:
    """Sessions that have arrived, in that order. `model.statements.Believed` says what is read of them."""

    sessions: Sessions
    known_utc: Ints
    fallback_kwh: Floats | float = np.nan
    """What a fallback profile allowed each before it was reported, or NaN if none held it."""


@dataclass(frozen=True, eq=False)
class Statements:
    """New departures or needs that drivers have stated. NaN leaves a value as it was."""

    known_utc: int
    numbers: Ints
    departure_utc: Floats
    """One that is not after `known_utc` says that the vehicle is still there, for an unknown time."""
    energy_kwh: Floats
    """The need of the whole session, with what it has drawn already."""


@dataclass(frozen=True, eq=False)
class MeterReadings:
    """What sessions have drawn since they arrived. A reading overrules what their plans imply."""

    known_utc: int
    numbers: Ints
    delivered_kwh: Floats
    is_full: Mask | bool = False
    """Whether the vehicle has stopped drawing what it is allowed."""


@dataclass(frozen=True, eq=False)
class PlugOuts:
    """Sessions that have left."""

    known_utc: int
    numbers: Ints
    departure_utc: Floats
    delivered_kwh: Floats
    """What each drew in all. NaN stands for all that its plan allowed."""
    need_kwh: Floats | float = np.nan
    """What each turned out to need. NaN leaves it as it was believed."""


@dataclass(frozen=True, eq=False)
class SocketsCorrected:
    """The sockets and OCPP transactions of sessions that were first reported without them, or with others."""

    numbers: Ints
    chargers: Texts
    connectors: Ints
    transactions: Texts


@dataclass(frozen=True, eq=False)
class SocketsSeen:
    """Records that show which sockets and sites there are. They add to those that are known."""

    sessions: Sessions


@dataclass(frozen=True, eq=False)
class PastSessions:
    """The finished sessions from which drivers are learned. They replace the earlier ones."""

    history: DriverHistory


# What becomes known about the market and the sites.


@dataclass(frozen=True, eq=False)
class Terms:
    """The settings and the tariff that hold from now on."""

    config: Config
    tariff: Tariff | None = None
    site_timezone: str = "UTC"


@dataclass(frozen=True, eq=False)
class NewLimits:
    """The sites' limits that hold from now on.

    The plans behind them are made anew, if these or the chargers' settings have changed.
    """

    known_utc: int
    sites: Sites
    replaces_bids: bool = False
    """Whether these also replace the limits of the bids that are placed, but whose results are not yet in."""


@dataclass(frozen=True)
class TradeReport:
    """Says that an outcome is the exchange's own word, which counts before any price file."""

    source: str
    purchase_digest: str
    """The purchase that was traded. It may be that of a bid that has since been remade."""
    accepted: dict[str, int | None]
    """The accepted block of each of that purchase's orders."""
    orders: list[dict[str, Any]]
    """The same, as `Purchase.results` lists it."""
    is_assumed: bool = False
    """Format version 1 stored an outcome without its source, so prices may have given it."""


@dataclass(frozen=True, eq=False)
class AuctionResult:
    """What a day's auction sold. An auction that was missed has an empty position."""

    day: dt.date
    outcome: Outcome
    spot_eur_mwh: Floats | None = None
    """The day's prices, if they are known. With neither these nor a report, the outcome is only expected."""
    report: TradeReport | None = None


@dataclass(frozen=True, eq=False)
class IntradayTrades:
    """Intraday trades, each for one slot. A trade replaces an earlier one with the same id.

    Applying this event, even an empty one, also marks the slots that had to be traded in this hour
    as no longer tradable.
    """

    ids: Texts = field(default_factory=lambda: np.empty(0, object))
    start_utc: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    power_kw: Floats = field(default_factory=lambda: np.empty(0))
    """A sale is negative."""
    price_eur_mwh: Floats = field(default_factory=lambda: np.empty(0))
    """It is NaN where no price was reported."""
    spread_eur_mwh: float | None = None
    """A trade without a price is assumed to have cost spot and this much against the buyer."""

    def where(self, chosen: Mask) -> "IntradayTrades":
        """Return the chosen trades."""
        return IntradayTrades(
            self.ids[chosen],
            self.start_utc[chosen],
            self.power_kw[chosen],
            self.price_eur_mwh[chosen],
            self.spread_eur_mwh,
        )

    def by_slot(self, grid: TimeGrid, values: Floats) -> Floats:
        """Add up one value for each trade, by the slots of a grid."""
        inside = (self.start_utc >= grid.start_utc) & (self.start_utc < grid.end_utc)
        slots = (self.start_utc[inside] - grid.start_utc) // grid.slot_s
        return np.bincount(slots, values[inside], grid.slots).astype(np.float64)


# What the engine decides. A policy's steps return these.


@dataclass(frozen=True, eq=False)
class BidPlaced:
    """A delivery day's purchase, with all that its dispatch needs. It replaces the day's earlier bid."""

    purchase: Purchase
    strategy: str
    terms: Terms
    flatness_waived: bool
    expected_prices: ExpectedPrices | None = None
    """A rolling bid has these."""
    sites: Sites | None = None
    """New limits that the bid was given. They hold from its auction's result on."""
    cohort_bids: tuple[CohortBid, ...] = ()
    """A bid for an announced fleet has the day before's cohort, if any, and then the day's own."""
    handover: str | None = None
    """The `CohortBid.handover` that it leaves to the next bid."""
    previous_handover: str | None = None
    """The handover from the day before that it was made for."""


@dataclass(frozen=True, eq=False)
class PlansIssued:
    """New plans for some rows of the portfolio's table."""

    rows: Ints
    """Positions in the table that the step read, so this is applied before any other event."""
    plans: Schedule
    """Its session indices refer to `rows`."""
    plans_sent: Ints
    """How many plans each of these sessions' chargers is sent. It is 0 where nothing changed."""
    start_slots: Ints | None = None


@dataclass(frozen=True, eq=False)
class SessionsClosed:
    """Rows that dispatch no longer plans for: finished sessions, and forecast ones that are past."""

    rows: Ints
    """Positions in the table, as in `PlansIssued`."""


@dataclass(frozen=True, eq=False)
class LoadPlanned:
    """The load of all plans on the outlook's grid, against which the next arrivals are placed."""

    replanned_utc: int
    """When all sessions were last planned together."""
    load_kw: Floats
    smoothing_kw: float
    """An imbalance below this counts as small."""


@dataclass(frozen=True, eq=False)
class ProfilesSent:
    """The chargers' profiles that a dispatch wrote, and the earlier ones that had not yet ended."""

    sent: ChargerProfiles
    kept: ChargerProfiles


@dataclass(frozen=True, eq=False)
class Dispatched:
    """The end of a dispatch. What the plans allowed before this moment can no longer change."""

    now_utc: int
    day: dt.date | None = None
    """The delivery day, if all of it was dispatched at once."""


Event = (
    Forecast
    | Announcement
    | PlugIns
    | Statements
    | MeterReadings
    | PlugOuts
    | SocketsCorrected
    | SocketsSeen
    | PastSessions
    | Terms
    | NewLimits
    | AuctionResult
    | IntradayTrades
    | BidPlaced
    | PlansIssued
    | SessionsClosed
    | LoadPlanned
    | ProfilesSent
    | Dispatched
)
