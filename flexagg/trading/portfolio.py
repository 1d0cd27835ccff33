"""The portfolio, which is all that the engine knows, and what each event does to it."""

import datetime as dt
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, assert_never

import numpy as np

from flexagg.bidding.cohort import AUCTIONS, Cohort, CohortBid
from flexagg.forecast.drivers import DriverHistory
from flexagg.forecast.sessions import are_undersampled_sites
from flexagg.market.purchase import Outcome
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints, Mask, indices_of
from flexagg.model.charger_profiles import ChargerProfiles
from flexagg.model.sessions import Sessions
from flexagg.model.settings import ChargerSettings, DispatchSettings
from flexagg.model.sites import Sites
from flexagg.model.sockets import Sockets
from flexagg.model.statements import MAX_STAY_S
from flexagg.model.time_grid import DAY_S, HOUR_S, ONE_DAY, TimeGrid, local_time, midnight_utc
from flexagg.scheduling import Surcharges
from flexagg.trading.events import (
    Announcement,
    AuctionResult,
    BidPlaced,
    Dispatched,
    Event,
    Forecast,
    IntradayTrades,
    LoadPlanned,
    MeterReadings,
    NewLimits,
    PastSessions,
    PlansIssued,
    PlugIns,
    PlugOuts,
    ProfilesSent,
    SessionsClosed,
    SocketsCorrected,
    SocketsSeen,
    Statements,
    Terms,
    TradeReport,
)
from flexagg.trading.session_table import FOREVER_UTC, Kind, SessionTable
from flexagg.verify.schedules import ChargingPermissions

OUTLOOK_DAYS = 2
"""The outlook reaches this many days past the last day that is bought, and as many before it.

It matches the horizon of a bid. A stay that ends after the outlook is replanned when later results come.
"""
INTRADAY_GATE_S = HOUR_S
"""A slot can be traded until this long before it starts, as in Europe's cross-border market."""


@dataclass(frozen=True, eq=False)
class TradingDay:
    """What is known of one delivery day."""

    bid: BidPlaced | None = None
    outcome: Outcome | None = None
    spot_eur_mwh: Floats | None = None
    """The prices that came with the outcome. They are not stored."""
    report: TradeReport | None = None
    awaits_prices: bool = False
    """Whether rolling dispatch had to go on without the day's prices."""
    max_underforecast: float = np.inf
    """The largest share by which a site's recent day was above this day's forecast."""
    cohorts: Mapping[Kind, str] = field(default_factory=dict)
    """The day's announcements, which may be empty, each with the time zone of its sessions."""
    was_dispatched: bool = False
    """Whether all of the day was dispatched at once."""
    is_dispatch_outdated: bool = False
    """Whether the bid was remade after that."""

    @property
    def is_outcome_expected(self) -> bool:
        """Whether the auction's result is late, so that the outcome is that at the expected prices."""
        return self.awaits_prices and self.bid is not None and self.report is None

    @property
    def known_outcome(self) -> Outcome | None:
        """The outcome, unless it is only expected. Nothing else may be reported or settled."""
        return None if self.is_outcome_expected else self.outcome


@dataclass(frozen=True, eq=False)
class Outlook:
    """The prices that rolling dispatch plans on: the last days that are bought, and some after."""

    grid: TimeGrid
    price_eur_mwh: Floats
    """Spot and the mean tariff together: as cleared, or else as expected, or else NaN."""
    surcharges: Surcharges = field(default_factory=Surcharges)
    max_underforecast: float = np.inf
    """That of the newest forecast whose auction's result is in. An empty forecast leaves it as it was."""

    def after(self, result: AuctionResult, day: TradingDay) -> "Outlook":
        """Return the outlook moved on to a newly bought day, with what its bid expected."""
        bought, expected = result.outcome.position.grid, day.bid and day.bid.expected_prices
        first_utc = max(self.grid.start_utc, bought.start_utc - OUTLOOK_DAYS * DAY_S)
        grid = replace(bought, slots=bought.slots + OUTLOOK_DAYS * DAY_S // bought.slot_s)
        grid = grid.extended_back_to(first_utc)
        price_eur_mwh = grid.values_from(self.grid, self.price_eur_mwh, np.nan)
        surcharges, newer_eur_mwh = self.surcharges.regridded(self.grid, grid), price_eur_mwh
        if expected:
            updated_eur_mwh = expected.given(result.spot_eur_mwh)
            newer_eur_mwh = grid.values_from(expected.grid, updated_eur_mwh, np.nan)
            surcharges = expected.surcharges.regridded(expected.grid, grid).spliced_at(
                grid.slot_at(bought.start_utc), surcharges
            )
        elif result.spot_eur_mwh is not None:
            newer_eur_mwh = grid.values_from(bought, result.spot_eur_mwh, np.nan)
        return Outlook(
            grid,
            np.where(np.isnan(newer_eur_mwh), price_eur_mwh, newer_eur_mwh),
            surcharges,
            day.max_underforecast if np.isfinite(day.max_underforecast) else self.max_underforecast,
        )


@dataclass(frozen=True, eq=False)
class Portfolio:
    """All that is known now: each session and its plan, the bids, the position and the limits.

    It is immutable. `apply` returns the portfolio that some events lead to.
    """

    terms: Terms
    table: SessionTable = field(default_factory=SessionTable.empty)
    next_number: int = 0
    history: DriverHistory = field(default_factory=DriverHistory)
    days: Mapping[dt.date, TradingDay] = field(default_factory=dict)
    last_dispatch_utc: int = 0
    sites: Sites = field(default_factory=Sites)
    limits_since_utc: int = 0
    outdated_limits_day: dt.date | None = None
    """The limits of the bids up to this day were replaced by a dispatch, before their results came."""
    planned_chargers: ChargerSettings | None = None
    """The chargers' settings that the plans behind the limits keep to, if any."""
    sockets: Sockets = field(default_factory=Sockets)
    profiles: ChargerProfiles = field(default_factory=ChargerProfiles.none)
    """What the chargers were last sent, in live rolling trading."""
    intraday: IntradayTrades = field(default_factory=IntradayTrades)
    traded_until_utc: int = 0
    """The slots before this moment have had their intraday trades."""
    first_day: dt.date | None = None
    """The day of the first forecast. From it on, results are taken in order, into an outlook."""
    result_day: dt.date | None = None
    """The day of the auction's result that was taken last."""
    outlook: Outlook | None = None
    planned_load: LoadPlanned | None = None
    plans_are_current: bool = False
    """Whether the plans take account of the last result and the present limits."""
    must_replan: bool = False
    """Whether an event has made some plan wrong, so that the next dispatch must replan."""

    @property
    def rules(self) -> MarketRules:
        return self.terms.config.market

    @property
    def settings(self) -> DispatchSettings:
        return self.terms.config.dispatch

    @property
    def next_delivery_day(self) -> dt.date | None:
        """In rolling trading, the first day whose auction's result has not been taken."""
        return self.first_day and (self.result_day + ONE_DAY if self.result_day else self.first_day)

    @property
    def bought_until_utc(self) -> int:
        """The end of the last day whose result was taken, or else the start of the first day."""
        day = self.next_delivery_day
        return midnight_utc(day, self.rules.timezone) if day else 0

    def day(self, day: dt.date) -> TradingDay:
        """Return what is known of a delivery day, which may be nothing."""
        return self.days.get(day) or TradingDay()

    def latest_bid(self, day: dt.date) -> BidPlaced | None:
        """Return the bid for a day, or else the last one before it."""
        with_bids = [
            other for other, trading_day in self.days.items() if trading_day.bid and other <= day
        ]
        return self.days[max(with_bids)].bid if with_bids else None

    def pending_limits(self) -> dict[dt.date, Sites]:
        """Return the limits that bids were given, and that are to hold from their days' results on."""
        taken = max(self.result_day or dt.date.min, self.outdated_limits_day or dt.date.min)
        bids = {
            day: trading_day.bid for day, trading_day in sorted(self.days.items()) if day > taken
        }
        return {day: bid.sites for day, bid in bids.items() if bid and bid.sites is not None}

    def site_names(self) -> list[str]:
        """Return the spellings of the sites that the limits, the bids and the records have used."""
        listed = (sites.names.tolist() for sites in (self.sites, *self.pending_limits().values()))
        return [*itertools.chain(*listed, dict.fromkeys(self.sockets.sites.tolist()))]

    def cohort(self, day: dt.date, kind: Kind) -> Cohort | None:
        """Return a day's announced or confirmed sessions as a cohort, if it has such an announcement."""
        if (timezone := self.day(day).cohorts.get(kind)) is None:
            return None
        sessions = self.table.sessions.take(indices_of(self.table.arriving_on(day, kind)))
        has_profiles = sessions.profiles is not None and sessions.profiles.lengths.any()
        sessions = replace(
            sessions, timezone=timezone, profiles=sessions.profiles if has_profiles else None
        )
        return Cohort(day, self.rules.delivery_days(day, AUCTIONS), sessions)

    def cohort_bids(self, day: dt.date) -> tuple[CohortBid, ...]:
        """Return the bids that announced sessions follow on a day.

        If the day has no bid of its own, those who waited for it follow that of the day before.
        """
        if bid := self.day(day).bid:
            return bid.cohort_bids
        earlier = self.day(day - ONE_DAY).bid
        return earlier.cohort_bids[-1:] if earlier else ()

    def follows_on(self, day: dt.date) -> bool:
        """Return whether a day's bid was made for the bid of the day before, as that now stands."""
        bid, earlier = self.day(day).bid, self.day(day - ONE_DAY).bid
        return bid is None or earlier is None or bid.previous_handover == earlier.handover

    def first_tradable_utc(self, now_utc: int) -> int:
        """Return the start of the earliest slot for which there is still time to make an intraday trade."""
        return now_utc + self.settings.intraday_lead_s + INTRADAY_GATE_S

    def position_kw(self, grid: TimeGrid) -> Floats:
        """Return what is bought for each slot, in the auctions whose results were taken and after."""
        day_ahead_kw = np.zeros(grid.slots)
        for day, trading_day in self.days.items():
            if trading_day.outcome and self.result_day and day <= self.result_day:
                position = trading_day.outcome.position
                if position.grid.end_utc > grid.start_utc:
                    day_ahead_kw += grid.values_from(position.grid, position.day_ahead_kw)
        return day_ahead_kw + self.intraday.by_slot(grid, self.intraday.power_kw)

    def apply(self, *events: Event) -> "Portfolio":
        """Return the portfolio after these events, in order."""
        portfolio = self
        for event in events:
            portfolio = portfolio._after(event)
        return portfolio

    def _after(self, event: Event) -> "Portfolio":  # noqa: C901
        match event:
            case Forecast():
                return self._with_forecast(event)
            case Announcement():
                return self._with_announcement(event)
            case PlugIns():
                return self._with_plug_ins(event)
            case Statements():
                return self._with_statements(event)
            case MeterReadings():
                return self._with_meter_readings(event)
            case PlugOuts():
                return self._with_plug_outs(event)
            case SocketsCorrected():
                return self._with_corrected_sockets(event)
            case SocketsSeen():
                return replace(self, sockets=self.sockets.with_those_of(event.sessions))
            case PastSessions():
                return replace(self, history=event.history)
            case Terms():
                return self._with_terms(event)
            case NewLimits(replaces_bids=True):
                return replace(self._with_limits(event), outdated_limits_day=max(self.days))
            case NewLimits():
                return self._with_limits(event)
            case AuctionResult():
                return self._with_result(event)
            case IntradayTrades():
                return self._with_trades(event)
            case BidPlaced():
                return self._with_bid(event)
            case PlansIssued():
                return self._with_plans(event)
            case SessionsClosed():
                return replace(self, table=self.table.updated(event.rows, is_open=False))
            case LoadPlanned():
                return replace(self, planned_load=event, plans_are_current=True, must_replan=False)
            case ProfilesSent():
                return replace(self, profiles=event.kept.after(event.sent))
            case Dispatched():
                return self._with_dispatch(event)
            case _:
                assert_never(event)

    def split_off_finished(self) -> tuple["Portfolio", SessionTable]:
        """Return the portfolio without what no step will read again, and its finished sessions.

        This changes what is held in memory, and not what is known. It keeps a long loop small.
        """
        table, next_day = self.table, self.next_delivery_day or dt.date.max
        is_pending = table.is_forecast & (table.days >= next_day.toordinal())
        is_kept = table.is_open | is_pending
        if self.first_day:  # In rolling trading, events can revise a full car until it leaves.
            is_kept |= ~table.is_forecast & (table.sessions.departure_utc > self.last_dispatch_utc)
        # After a 23-hour day, the outlook reaches back into one more day.
        oldest = self.result_day - (OUTLOOK_DAYS + 1) * ONE_DAY if self.result_day else dt.date.min
        oldest_utc = self.outlook.grid.start_utc if self.outlook else 0
        days = {day: trading_day for day, trading_day in self.days.items() if day >= oldest}
        trades = self.intraday.where(self.intraday.start_utc >= oldest_utc)
        portfolio = replace(self, table=table.where(is_kept), days=days, intraday=trades)
        return portfolio, table.where(~is_kept & ~table.is_forecast)

    def _with_day(self, day: dt.date, **changes: Any) -> "Portfolio":
        return replace(self, days={**self.days, day: replace(self.day(day), **changes)})

    def _with_new_sessions(
        self, sessions: Sessions, kind: Kind, days: Ints | int, known_utc: Ints | int = 0
    ) -> "Portfolio":
        rows = SessionTable.of_new(
            sessions, kind, days, known_utc, self.next_number, self.sites, self.settings
        )
        return replace(
            self,
            table=SessionTable.joined([self.table, rows]),
            next_number=self.next_number + len(rows) * (kind != Kind.FORECAST),
        )

    def _with_plug_ins(self, plug_ins: PlugIns) -> "Portfolio":
        days = day_ordinals(plug_ins.sessions.arrival_utc, self.rules.timezone)
        portfolio = self._with_new_sessions(
            plug_ins.sessions, Kind.ARRIVED, days, plug_ins.known_utc
        )
        if np.isnan(plug_ins.fallback_kwh).all():
            return portfolio
        rows = np.arange(len(self.table), len(portfolio.table))
        return replace(
            portfolio, table=portfolio.table.updated(rows, fallback_kwh=plug_ins.fallback_kwh)
        )

    def _without(self, day: dt.date, kind: Kind) -> "Portfolio":
        return replace(self, table=self.table.where(~self.table.arriving_on(day, kind)))

    def _with_forecast(self, forecast: Forecast) -> "Portfolio":
        day, sessions = forecast.day, forecast.sessions
        portfolio = (
            self._without(day, Kind.FORECAST)
            ._with_new_sessions(sessions, Kind.FORECAST, day.toordinal())
            ._with_day(day, max_underforecast=sessions.max_underforecast)
        )
        return replace(portfolio, first_day=min(day, self.first_day or day))

    def _with_announcement(self, announcement: Announcement) -> "Portfolio":
        day, sessions = announcement.day, announcement.sessions
        kind = Kind.ARRIVED if announcement.is_confirmed else Kind.ANNOUNCED
        portfolio, cohorts = self._without(day, kind), dict(self.day(day).cohorts)
        cohorts.pop(kind, None)
        if sessions is not None:
            cohorts[kind] = sessions.timezone
            sessions = Cohort.of(day, sessions, self.rules).sessions
            if announcement.is_confirmed:
                superseded = portfolio.table.arriving_on(day, Kind.ANNOUNCED)
                portfolio = replace(portfolio, table=portfolio.table.without_plans(superseded))
            portfolio = portfolio._with_new_sessions(sessions, kind, day.toordinal())
        return portfolio._with_day(day, cohorts=cohorts)

    def _with_statements(self, statements: Statements) -> "Portfolio":
        """Trust the new statements, unless drivers are learned. A departure undoes any plug-out."""
        table, now_utc = self.table, statements.known_utc
        rows, is_learned = table.rows_of(statements.numbers), self.settings.drivers == "learned"
        has_departure, has_need = (
            ~np.isnan(values) for values in (statements.departure_utc, statements.energy_kwh)
        )
        leaving, stated_utc = rows[has_departure], statements.departure_utc[has_departure]
        needing, stated_kwh = rows[has_need], statements.energy_kwh[has_need]
        stays_learned = is_learned & table.learns_departure[leaving] & ~table.has_left[leaving]
        learns_departure = stays_learned | (stated_utc <= now_utc)
        learns_need = is_learned & table.learns_need[needing]
        departure_utc = np.select(
            [stays_learned, learns_departure],
            [table.sessions.departure_utc[leaving], now_utc + MAX_STAY_S],
            stated_utc,
        )
        stated_utc = np.where(stated_utc <= now_utc, np.nan, stated_utc)
        is_later = departure_utc > table.sessions.departure_utc[leaving]

        table = table.with_statements(leaving, stated_utc, needing, stated_kwh)
        table = table.with_sessions(needing[~learns_need], energy_kwh=stated_kwh[~learns_need])
        table = table.updated(leaving, learns_departure=learns_departure, drawn_kwh=np.nan)
        table = table.updated(needing, learns_need=learns_need)
        # A plan that was made for a distribution is made anew, unless its one run has started.
        was_learned = rows[self.table.is_learned[rows]]
        may_stop = table.allowed.pausing | (table.first_starts_utc() >= now_utc)
        table = table.with_plans_cut(was_learned[may_stop[was_learned]], now_utc)
        table = table.updated(was_learned, is_open=True, has_unsent_cut=True)
        portfolio = self._with_cut_plans(table)._with_departures(leaving, departure_utc, now_utc)
        revised = np.union1d(needing, leaving[is_later])
        return portfolio._with_revised_needs(portfolio.table, revised, now_utc)

    def _with_meter_readings(self, readings: MeterReadings) -> "Portfolio":
        """Take the readings. A full vehicle's need is what it drew.

        If that need was learned and no limit applies, the plan stays in force and is merely expected to
        draw nothing more. That saves a message, and does no harm if the vehicle starts again.
        """
        rows, now_utc = self.table.rows_of(readings.numbers), readings.known_utc
        is_newest = now_utc >= self.table.metered_utc[rows]
        is_full = np.broadcast_to(readings.is_full, len(rows))[is_newest]
        rows, delivered_kwh = rows[is_newest], readings.delivered_kwh[is_newest]
        table = self.table.updated(rows, metered_kwh=delivered_kwh, metered_utc=now_utc)
        is_limited = self.sites.are_limited(table.sessions.keys_of_sites()[rows])
        stays_learned = table.learns_need[rows] & ~(is_full & is_limited)
        table = table.updated(rows[stays_learned], is_open=~is_full[stays_learned])
        if (is_capped := stays_learned & is_limited).any():
            table = table.with_another_run(rows[is_capped], now_utc)
        portfolio = replace(self, table=table, must_replan=self.must_replan or bool(is_full.any()))
        if stays_learned.all():
            return portfolio
        is_found = is_full & ~stays_learned
        table = table.with_sessions(rows[is_found], energy_kwh=delivered_kwh[is_found])
        table = table.updated(rows[is_found], learns_need=False)
        return portfolio._with_revised_needs(table, rows[~stays_learned], now_utc)

    def _with_plug_outs(self, plug_outs: PlugOuts) -> "Portfolio":
        rows = self.table.rows_of(plug_outs.numbers)
        portfolio = self._with_departures(rows, plug_outs.departure_utc, plug_outs.known_utc)
        table, drawn_kwh = portfolio.table, plug_outs.delivered_kwh
        if np.isnan(drawn_kwh).any():
            drawn_kwh = np.where(
                np.isnan(drawn_kwh), table.delivered_kwh(FOREVER_UTC)[rows], drawn_kwh
            )
        table = table.updated(rows, drawn_kwh=drawn_kwh)
        need_kwh = np.broadcast_to(plug_outs.need_kwh, len(rows))
        is_revised = ~np.isnan(need_kwh) & (need_kwh != table.sessions.energy_kwh[rows])
        if is_revised.any():
            table = table.with_sessions(rows[is_revised], energy_kwh=need_kwh[is_revised])
            table = table.updated(
                rows[is_revised], learns_need=False, may_be_short=True, min_run_s=0
            )
        return replace(portfolio, table=table)

    def _with_corrected_sockets(self, corrected: SocketsCorrected) -> "Portfolio":
        table = replace(self.table, sessions=self.table.sessions.with_socket_arrays())
        table = table.with_sessions(
            table.rows_of(corrected.numbers),
            chargers=corrected.chargers,
            connectors=corrected.connectors,
            transactions=corrected.transactions,
        )
        return replace(self, table=table)

    def _with_departures(self, rows: Ints, departure_utc: Floats, now_utc: int) -> "Portfolio":
        """Move departures, and end the plans there. A later departure takes its deadline along.

        The need of a session that leaves sooner shrinks to what still fits. A charger's profile ends
        with the departure, so one that is still in force must be replaced.
        """
        before = self.table.sessions
        departure_utc = np.maximum(departure_utc, np.ceil(before.arrival_utc[rows]))
        is_moved = departure_utc != before.departure_utc[rows]
        if not is_moved.any():
            return self
        rows, departure_utc = rows[is_moved], departure_utc[is_moved]
        later_s = (departure_utc - before.departure_utc[rows]).clip(min=0).astype(np.int64)
        table = self.table.with_sessions(rows, departure_utc=departure_utc)
        table = table.updated(rows, deadline_utc=table.deadline_utc[rows] + later_s)
        table = table.with_plans_cut(rows, table.sessions.plugged_in_utc()[1][rows])
        table = table.updated(rows[departure_utc > now_utc], is_open=True)
        is_in_force = np.maximum(before.departure_utc[rows], departure_utc) > now_utc
        table = table.updated(rows[is_in_force], has_unsent_cut=True)
        return self._with_cut_plans(table.with_remaining_needs(rows[later_s == 0], now_utc))

    def _with_revised_needs(self, table: SessionTable, rows: Ints, now_utc: int) -> "Portfolio":
        """Take a table, and correct each plan that no longer has the right energy.

        An unbroken run that is under way gets another end. Any other plan loses its future part,
        which the next dispatch plans anew. A session that had finished may start once more.
        """
        table = table.with_remaining_needs(rows, now_utc).updated(rows, may_be_short=True)
        planned_s = table.allowed_kwh(FOREVER_UTC) / table.sessions.power_kw * HOUR_S
        is_revised = np.abs(table.duration_s - self.table.duration_s) > 1
        revised = rows[(is_revised | (planned_s > table.duration_s + 1))[rows]]
        table = table.with_another_run(rows[table.duration_s[rows] > planned_s[rows] + 60], now_utc)
        runs, sessions = table.plans, table.sessions
        is_fixed = ~table.allowed.pausing & ~self.sites.are_limited(sessions.keys_of_sites())
        is_under_way = (runs.start_utc < now_utc) & (now_utc <= runs.end_utc)
        resized = np.isin(runs.session, revised) & is_fixed[runs.session] & is_under_way
        end_utc = np.where(resized, runs.start_utc + table.duration_s[runs.session], runs.end_utc)
        table = replace(table, plans=replace(runs, end_utc=end_utc))
        table = table.with_plans_cut(np.setdiff1d(revised, runs.session[resized]), now_utc)
        return self._with_cut_plans(table.updated(revised, is_open=True, has_unsent_cut=True))

    def _with_cut_plans(self, table: SessionTable) -> "Portfolio":
        """Take a table in which plans may have been cut. If one was, the next dispatch replans."""
        was_cut = bool((table.has_unsent_cut & ~self.table.has_unsent_cut).any())
        return replace(self, table=table, must_replan=self.must_replan or was_cut)

    def _with_terms(self, terms: Terms) -> "Portfolio":
        """Take new terms. The verifier allows a session the loosest that held during its stay."""
        table, settings = self.table, terms.config.dispatch
        rows = np.flatnonzero(table.is_open)
        table = table.updated(
            rows,
            min_run_s=table.min_run_s[rows].clip(max=settings.min_run_s),
            max_runs=table.max_runs[rows].clip(min=settings.possible_runs),
        )
        if settings.chargers != self.settings.chargers:
            allowed = ChargingPermissions.of(table.sessions, self.sites, settings)
            table = replace(
                table, min_power_kw=np.minimum(table.min_power_kw, allowed.min_power_kw)
            )
        return replace(self, terms=terms, table=table)

    def _with_limits(self, limits: NewLimits) -> "Portfolio":
        sites, now_utc = limits.sites, limits.known_utc
        chargers = self.settings.chargers.for_planning()
        if not (sites or self.sites):
            return self
        if self.sites.same_as(sites) and chargers == self.planned_chargers:
            return replace(self, sites=sites)
        rows, sessions = np.flatnonzero(self.table.is_open), self.table.sessions
        is_limited = sites.are_limited(sessions.keys_of_sites())
        is_freed = self.sites.are_limited(sessions.keys_of_sites()) & ~is_limited
        until_utc = np.where(is_limited | is_freed, now_utc, sessions.plugged_in_utc()[1])
        table = self.table.with_plans_cut(rows, until_utc[rows]).with_remaining_needs(rows, now_utc)
        table = table.with_runs_to_finish(rows[is_freed[rows]], now_utc)
        table = table.with_runs_within(rows[is_limited[rows]], chargers.ocpp_max_periods, now_utc)
        return replace(
            self._with_cut_plans(table),
            sites=sites,
            limits_since_utc=now_utc,
            planned_chargers=chargers,
            plans_are_current=False,
        )

    def _with_bid(self, bid: BidPlaced) -> "Portfolio":
        day = bid.purchase.day
        portfolio = self._with_day(day, bid=bid, is_dispatch_outdated=self.day(day).was_dispatched)
        if bid.sites is None or self.outdated_limits_day is None:
            return portfolio
        return replace(portfolio, outdated_limits_day=min(self.outdated_limits_day, day - ONE_DAY))

    def _with_result(self, result: AuctionResult) -> "Portfolio":
        day, outcome, earlier = result.day, result.outcome, self.day(result.day).outcome
        portfolio = self._with_day(
            day, outcome=outcome, spot_eur_mwh=result.spot_eur_mwh, report=result.report
        )
        if self.next_delivery_day is None:  # An announced fleet's days can be taken in any order.
            return replace(portfolio, result_day=day, plans_are_current=False)
        awaited_prices = earlier is None or self.day(day).awaits_prices
        has_prices = result.spot_eur_mwh is not None
        portfolio = portfolio._with_day(day, awaits_prices=awaited_prices and not has_prices)
        if day == self.next_delivery_day:
            return portfolio._moved_on_to(result)
        if day == self.result_day and self.outlook and awaited_prices and has_prices:
            outlook = self.outlook.after(result, self.day(day))
            return replace(portfolio, outlook=outlook, plans_are_current=False)
        is_corrected = (
            day < self.next_delivery_day
            and earlier is not None
            and not np.allclose(earlier.position.day_ahead_kw, outcome.position.day_ahead_kw)
        )
        return replace(portfolio, plans_are_current=self.plans_are_current and not is_corrected)

    def _moved_on_to(self, result: AuctionResult) -> "Portfolio":
        """Move the outlook on to a result's day, and start to plan for that day's forecast."""
        grid, table = result.outcome.position.grid, self.table
        outlook = self.outlook or Outlook(grid, np.full(grid.slots, np.nan))
        opens = table.arriving_on(result.day, Kind.FORECAST)
        is_unreserved = _are_unreserved(table.sessions.keys_of_sites()[opens], self.sites)
        table = table.updated(opens, is_open=True, is_unreserved=is_unreserved)
        return replace(
            self,
            table=table.sorted_by(opens.astype(np.int64)),
            outlook=outlook.after(result, self.day(result.day)),
            result_day=result.day,
            planned_load=None,
            plans_are_current=False,
        )

    def _with_trades(self, new: IntradayTrades) -> "Portfolio":
        made, replaced = self.intraday, set(new.ids.tolist())
        if not replaced.isdisjoint(made.ids.tolist()):
            made = made.where(np.array([name not in replaced for name in made.ids.tolist()]))
        trades = IntradayTrades(
            np.append(made.ids, new.ids),
            np.append(made.start_utc, new.start_utc),
            np.append(made.power_kw, new.power_kw),
            np.append(made.price_eur_mwh, new.price_eur_mwh),
            made.spread_eur_mwh if new.spread_eur_mwh is None else new.spread_eur_mwh,
        )
        traded_until_utc = self.first_tradable_utc((self.last_dispatch_utc // HOUR_S + 1) * HOUR_S)
        return replace(self, intraday=trades, traded_until_utc=traded_until_utc)

    def _with_plans(self, issued: PlansIssued) -> "Portfolio":
        table, rows = self.table, issued.rows
        is_everyone = len(rows) == len(table)
        plans = issued.plans if is_everyone else table.plans.replacing(rows, issued.plans)
        sent = rows[issued.plans_sent > 0]
        table = replace(table, plans=plans).updated(
            sent,
            plans_sent=table.plans_sent[sent] + issued.plans_sent[issued.plans_sent > 0],
            has_unsent_cut=False,
            was_replanned=True,
        )
        if issued.start_slots is not None:
            table = table.updated(rows, start_slots=issued.start_slots)
        return replace(self, table=table)

    def _with_dispatch(self, dispatched: Dispatched) -> "Portfolio":
        portfolio = replace(self, last_dispatch_utc=dispatched.now_utc)
        if dispatched.day is None:
            return portfolio
        portfolio = portfolio._with_day(
            dispatched.day, was_dispatched=True, is_dispatch_outdated=False
        )
        return replace(portfolio, plans_are_current=True)


def _are_unreserved(site_keys: Ints, sites: Sites) -> Mask:
    """Return a mask of a forecast's sessions that should reserve no capacity under their limits.

    A thin sample says little about its own site.
    """
    return sites.are_limited(site_keys) & are_undersampled_sites(site_keys)


def day_ordinals(moments_utc: Floats, timezone: str) -> Ints | int:
    """Return the ordinal of the local day on which each moment falls."""
    if len(moments_utc) == 0:
        return 0
    first, last = (
        local_time(int(moment_utc), timezone).toordinal()
        for moment_utc in (moments_utc.min(), moments_utc.max())
    )
    later_days = map(dt.date.fromordinal, range(first + 1, last + 1))
    midnights_utc = [midnight_utc(day, timezone) for day in later_days]
    return first + np.searchsorted(midnights_utc, moments_utc, "right")
