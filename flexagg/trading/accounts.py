"""The account of a dispatched day: its verified plans, what they draw and cost, and whom they leave short."""

import datetime as dt
import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from flexagg.market.settlement import Costs, Position, settle
from flexagg.model.arrays import Floats, Mask, Texts
from flexagg.model.market_data import MarketData, SlotPrices
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import HOUR_S, TimeGrid, time_text
from flexagg.trading.intraday import intraday_costs_eur
from flexagg.trading.learned_sessions import likely_outcomes
from flexagg.trading.policy import Policy
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.session_table import FOREVER_UTC, Kind, SessionTable
from flexagg.trading.site_table import site_table
from flexagg.verify.schedules import (
    overload_faults,
    require_valid_schedule,
)
from flexagg.verify.verdict import require_no_faults

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class CohortRuns:
    """The sessions of one arrival day, and their runs that a delivery day reports."""

    arrival_day: dt.date
    sessions: Sessions
    schedule: Schedule
    order_names: Texts | None = None
    """The order that each session follows, or an empty text."""


@dataclass(frozen=True, eq=False)
class DayAccount:
    """A delivery day as it is planned so far. Its costs are as if no further session came."""

    portfolio: Portfolio
    day: dt.date
    cohorts: list[CohortRuns]
    position: Position
    """Its grid is the day, with any earlier slots in which the day's first arrivals must charge."""
    load_kw: Floats
    prices: SlotPrices
    costs: Costs
    short: pd.DataFrame
    """The sessions that will not get their energy."""
    sites: pd.DataFrame | None
    waiting_sessions: int
    """The sessions that are still to start: now, or after the day if it was planned as a whole."""

    @classmethod
    def of(
        cls, portfolio: Portfolio, policy: Policy, day: dt.date, market_data: MarketData | None
    ) -> "DayAccount":
        """Verify a portfolio's plans, and settle those of a day. Without prices, a cost is NaN."""
        planned, day_grid = verified_plans(portfolio, policy), portfolio.rules.delivery_days(day)
        table, arrives_today = as_drawn(portfolio, planned), planned.days == day.toordinal()
        stays = arrives_today | (
            (table.days < day.toordinal()) & (planned.sessions.departure_utc > day_grid.start_utc)
        )
        runs = runs_of_day(table, day_grid)
        grid = day_grid.extended_back_to(runs.start_utc.min(initial=day_grid.start_utc))
        load_kw, tariff_eur_mwh = _load_and_tariff(portfolio, table.sessions, runs, grid, day)
        prices = _slot_prices(portfolio, market_data, grid, day_grid, tariff_eur_mwh)
        position = _position(portfolio, day, grid, prices)

        # A day that is planned as a whole reports only itself. Rolling plans are reported in full.
        if policy.plans_whole_days:
            is_named, waiting_from_utc = arrives_today, day_grid.end_utc
        else:
            left, waiting_from_utc = table.has_left, portfolio.last_dispatch_utc + 1
            runs = planned.plans.replacing(np.flatnonzero(left), table.plans.of_sessions(left))
            is_named = stays | table.was_replanned | table.has_unsent_cut
        first_utc, sites = planned.first_starts_utc(), None
        if portfolio.sites and len(table):
            staying = table.where(stays)
            sites = site_table(
                staying.sessions,
                {"planned": staying.plans},
                portfolio.sites,
                grid.slot_s,
                portfolio.settings.chargers,
            )
        return cls(
            portfolio,
            day,
            _by_arrival_day(portfolio, replace(table, plans=runs).where(stays), day),
            position,
            load_kw,
            prices,
            settle(position, load_kw, prices, portfolio.rules),
            _short_sessions(portfolio, table.where(is_named)),
            sites,
            int(((first_utc >= waiting_from_utc) & (first_utc < FOREVER_UTC)).sum()),
        )

    def summary(self) -> dict[str, Any]:
        """Return the day's orders, energies and costs, under the keys of `summary.json`."""
        trading_day, costs, table = self.portfolio.day(self.day), self.costs, self.portfolio.table
        outcome, orders = trading_day.known_outcome, []
        if trading_day.bid and outcome:
            orders = trading_day.bid.purchase.results(outcome)
        charges = costs.energy_kwh > 1e-6
        return {
            "date": str(self.day),
            "orders": trading_day.report.orders if trading_day.report else orders,
            "preliminary": bool(outcome and outcome.is_preliminary),
            "bought_kwh": outcome
            and outcome.position.day_ahead_kw.sum() * self.position.grid.slot_h,
            "charged_kwh": costs.energy_kwh,
            "planned_kwh": costs.energy_kwh,
            "shortage_kwh": costs.shortage_kwh,
            "surplus_kwh": costs.surplus_kwh,
            "imbalance_pct": 100 * costs.imbalance_kwh / costs.energy_kwh if charges else np.nan,
            "rejected_kwh": sum(order["energy_kwh"] for order in orders if not order["accepted"]),
            "purchase_eur": costs.spot_eur,
            **costs.parts_eur(),
            "peak_kw": costs.peak_kw,
            "unserved_kwh": float(self.short["unserved_kwh"].sum()),
            "changed_plans": int(table.was_replanned.sum()),
            "waiting_vehicles": self.waiting_sessions,
            "flatness_waived": bool(trading_day.bid and trading_day.bid.flatness_waived),
            "fleet": self._arrivals_record(),
        }

    def balance(self) -> pd.DataFrame:
        """Return the kWh that are bought and charged in each slot. A shortage is positive imbalance."""
        grid = self.position.grid
        bought_kwh, charged_kwh = self._bought_kw * grid.slot_h, self.load_kw * grid.slot_h
        return pd.DataFrame(
            {
                "start": [time_text(moment, grid.timezone) for moment in grid.starts_utc.tolist()],
                "bought_kwh": bought_kwh,
                "charged_kwh": charged_kwh,
                "imbalance_kwh": charged_kwh - bought_kwh,
            }
        )

    def by_slot(self) -> pd.DataFrame:
        """Return the prices, the purchase and the load, by each slot's start on the sites' clock."""
        columns = {
            "spot_eur_mwh": self.prices.spot_eur_mwh,
            "tariff_eur_mwh": self.prices.tariff_eur_mwh,
            "bought_kw": self._bought_kw,
            "load_kw": self.load_kw,
        }
        return pd.DataFrame(
            columns, self.position.grid.local_starts(self.portfolio.terms.site_timezone)
        )

    @property
    def _bought_kw(self) -> Floats:
        return self.position.day_ahead_kw + self.position.intraday_kw

    def _arrivals_record(self) -> dict[str, Any]:
        """Return the number and need of the day's own arrivals, and what their stays cannot give."""
        today = [cohort.sessions for cohort in self.cohorts if cohort.arrival_day == self.day]
        sessions = today[0] if today else Sessions.none("UTC")
        short_kwh = sessions.short_kwh(np.full(len(sessions), np.inf))
        return {
            "vehicles": len(sessions),
            "energy_kwh": float(sessions.energy_kwh.sum()),
            "short_vehicles": int((short_kwh > 0).sum()),
            "shortfall_kwh": float(short_kwh.sum()),
        }


def verified_plans(portfolio: Portfolio, policy: Policy) -> SessionTable:
    """Return the sessions that have been dispatched, by day and number, once their plans pass."""
    table = portfolio.table.where(portfolio.table.plans_sent > 0)
    table = table.sorted_by(table.days, table.numbers)
    if policy.plans_whole_days:
        require_valid_schedule(table.sessions, table.plans, "of the dispatched sessions")
    else:
        require_valid_plans(table, portfolio)
    return table


def require_valid_plans(table: SessionTable, portfolio: Portfolio | None = None) -> None:
    """Verify rolling plans, and that they keep to a portfolio's limits since those were set.

    A plan may have allowed more than a need that was revised or metered since.
    """
    sessions = table.sessions
    allowed_kwh = np.maximum(sessions.energy_kwh, sessions.power_kw * table.duration_s / HOUR_S)
    energy_kwh = np.where(table.may_be_short, allowed_kwh, sessions.energy_kwh)
    sessions = replace(sessions, energy_kwh=energy_kwh)
    require_valid_schedule(sessions, table.plans, "of the dispatched sessions", table.allowed)
    if portfolio and portfolio.sites:
        runs = table.plans.between(portfolio.limits_since_utc, FOREVER_UTC)
        require_no_faults(
            "The schedule",
            overload_faults(sessions, runs, portfolio.sites, portfolio.settings.chargers),
        )


def as_drawn(portfolio: Portfolio, table: SessionTable) -> SessionTable:
    """Return the table with what each session drew, or is expected to draw, in place of its plan."""
    is_metered = table.metered_utc > table.sessions.arrival_utc + 1
    if not (table.has_left | table.is_learned | is_metered | (table.fallback_kwh > 0)).any():
        return table
    sessions, drawn_kwh = likely_outcomes(portfolio, table)
    left = np.flatnonzero(table.has_left)
    allowed = table.with_unplanned_time(left, sessions.plugged_in_utc()[1][left]).plans
    return replace(table, sessions=sessions, plans=allowed.as_drawn(sessions, drawn_kwh))


def runs_of_day(table: SessionTable, day: TimeGrid) -> Schedule:
    """Return the runs that a delivery day settles: those in it, and earlier ones of its own arrivals.

    East of the auction's time zone, an announced day's first arrivals come before it starts.
    """
    ordinal, days = day.first_day.toordinal(), table.days[table.plans.session]
    return table.plans.between(np.where(days == ordinal, 0, day.start_utc), day.end_utc)


def _load_and_tariff(
    portfolio: Portfolio, sessions: Sessions, runs: Schedule, grid: TimeGrid, day: dt.date
) -> tuple[Floats, Floats]:
    """Return the load of these runs in kW, and the mean tariff in EUR/MWh that it pays in each slot."""
    if (tariff := portfolio.terms.tariff) is None:
        return runs.load_kw(grid), np.zeros(grid.slots)
    latest_bid = portfolio.latest_bid(day)
    priced_day = latest_bid.purchase.day if latest_bid else day
    tariffs_eur_mwh = tariff.rows_on_grid(grid, portfolio.terms.site_timezone, priced_day)
    loads_kw = np.zeros(tariffs_eur_mwh.shape)
    rows = tariff.rows_of(sessions.keys_of_sites())[runs.session]
    for row in np.unique(rows):
        loads_kw[row] = runs.take(rows == row).load_kw(grid)
    return loads_kw.sum(axis=0), np.average(tariffs_eur_mwh, axis=0, weights=loads_kw + 1e-12)


def _slot_prices(
    portfolio: Portfolio,
    market_data: MarketData | None,
    grid: TimeGrid,
    day: TimeGrid,
    tariff_eur_mwh: Floats,
) -> SlotPrices:
    spot_eur_mwh, balancing = np.full(grid.slots, np.nan), None
    if market_data:
        spot_eur_mwh = market_data.spot.means(grid.starts_utc, grid.slot_minutes)
        if grid != day and not market_data.covers(grid):
            log.warning(
                "some vehicles charge before the delivery day starts, and the prices do not reach "
                "back to %s. Add the day before's, or the imbalance has no cost.",
                time_text(grid.start_utc, grid.timezone),
            )
        elif market_data.balancing:
            shortage, surplus = market_data.balancing
            balancing = shortage.in_slots(grid), surplus.in_slots(grid)
    spread_eur_mwh = portfolio.intraday.spread_eur_mwh or 0
    intraday = spot_eur_mwh + spread_eur_mwh, spot_eur_mwh - spread_eur_mwh
    return SlotPrices(spot_eur_mwh, tariff_eur_mwh, balancing, intraday)


def _position(portfolio: Portfolio, day: dt.date, grid: TimeGrid, prices: SlotPrices) -> Position:
    """Return a day's position with its intraday trades. It is NaN until the auction's result is in."""
    outcome, trades = portfolio.day(day).known_outcome, portfolio.intraday
    bought = (
        outcome.position.on_grid(grid) if outcome else Position(grid, np.full(grid.slots, np.nan))
    )
    return replace(
        bought,
        intraday_kw=trades.by_slot(grid, trades.power_kw),
        intraday_paid_eur=float(intraday_costs_eur(trades, grid, prices).sum()),
    )


def _arrivals_in_their_timezone(
    portfolio: Portfolio, table: SessionTable, day: dt.date
) -> SessionTable:
    """Return one arrival day's rows, in the time zone of their announcement if they had one."""
    table = table.where(table.days == day.toordinal())
    timezone = portfolio.day(day).cohorts.get(Kind(table.kinds[0]), table.sessions.timezone)
    return replace(table, sessions=replace(table.sessions, timezone=timezone))


def _by_arrival_day(portfolio: Portfolio, table: SessionTable, day: dt.date) -> list[CohortRuns]:
    bids = {cohort_bid.cohort.day: cohort_bid.bid for cohort_bid in portfolio.cohort_bids(day)}
    cohorts = []
    for arrival_day in table.arrival_days():
        cohort, names = _arrivals_in_their_timezone(portfolio, table, arrival_day), None
        if cohort.kinds[0] == Kind.ANNOUNCED and arrival_day in bids:
            announced = portfolio.table.arriving_on(arrival_day, Kind.ANNOUNCED)
            first_number = portfolio.table.numbers[announced].min()
            names = bids[arrival_day].order_names[cohort.numbers - first_number]
        cohorts.append(CohortRuns(arrival_day, cohort.sessions, cohort.plans, names))
    return cohorts


def _short_sessions(portfolio: Portfolio, table: SessionTable) -> pd.DataFrame:
    """Return the sessions that will be short, by arrival day and then from the one that lacks most."""
    tables = []
    for arrival_day in table.arrival_days():
        cohort = _arrivals_in_their_timezone(portfolio, table, arrival_day)
        short_kwh = pd.Series(cohort.sessions.short_kwh(_assured_kwh(cohort)))
        if short_kwh.any():
            tables.append(cohort.sessions.shortfall_table(short_kwh[short_kwh > 0]))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame({"unserved_kwh": []})


def _assured_kwh(table: SessionTable) -> Floats:
    """Return the most that each session can count on. It is infinite if the verifier proved it full.

    A session that was reported late can count only on what the rest of its stay gives.
    """
    sessions = table.sessions
    planned_kwh = np.where(table.may_be_short, table.plans.by_session_kwh(len(table)), np.inf)
    left_h = (sessions.departure_utc - table.known_utc) / HOUR_S
    is_late: Mask = table.were_reported_late() & (left_h > 0) & ~table.is_learned
    return np.where(is_late, np.minimum(planned_kwh, sessions.power_kw * left_h), planned_kwh)
