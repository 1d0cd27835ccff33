"""The policy for sessions that become known only as they arrive: rolling-horizon dispatch.

Each arrival is scheduled once, beside the plans of the sessions that are plugged in and of those
that are still expected. Every few hours, all that is still to be drawn is replanned. Replanning
waits for an arrival, so the result does not depend on how often dispatch is called between two.
With limits, intraday trades or learned drivers it cannot wait, and is done by the clock.

The objective is the cost at spot and tariff with the price impact, plus a penalty on the difference
from the position. `flexagg.scheduling` states it in full, with the constraints.
"""

import datetime as dt

import numpy as np
import pandas as pd

from flexagg.bidding.day_bid import DayBid
from flexagg.bidding.rolling_bid import rolling_bid
from flexagg.forecast.drivers import Beliefs
from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.market_data import MarketData
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import supply_phases
from flexagg.model.sites import Sites
from flexagg.model.time_grid import HOUR_S, ONE_DAY, local_time
from flexagg.scheduling import (
    Needs,
    PlanningOrder,
    SlotCosts,
    expected_load_kw,
    schedule_sessions,
)
from flexagg.trading.events import (
    BidPlaced,
    Dispatched,
    Event,
    LoadPlanned,
    PlansIssued,
    SessionsClosed,
)
from flexagg.trading.intraday import imbalance_penalties_eur_mwh
from flexagg.trading.learned_sessions import needs_and_beliefs
from flexagg.trading.policy import Trader
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.record_matching import LATE_REPORT_DAYS
from flexagg.trading.session_table import FOREVER_UTC, Kind, SessionTable

SMOOTHING_SHARE = 0.05
"""An imbalance below this share of the mean position counts as small. It was chosen by judgement."""
RESERVE_PER_UNDERFORECAST = 3
"""A site's reserve is at most this many times the largest recent underforecast of its energy.

It was chosen by judgement. A larger reserve protects later arrivals, and costs the earlier ones more.
"""
SWEEPS, QUICK_SWEEPS = (8, 4, 2, 1), (4, 1)
"""After an auction, all sessions are rescheduled in one sweep for each of these factors.

A factor multiplies the smoothing of the imbalance penalty, so the sweeps go from coarse to fine. A
portfolio with unreserved forecast sessions uses `QUICK_SWEEPS`, and only those sweeps move such
sessions. Both lists were chosen by judgement, and trade time against following the position.
"""
CLOSE_AFTER_S = HOUR_S
"""A replanning closes a real session whose plan ended this long ago. It was chosen by judgement."""


class RollingPolicy:
    """Bid on a forecast, and schedule each session when it plugs in. See `Policy`."""

    name = "rolling"
    plans_whole_days = False

    def bid(
        self, portfolio: Portfolio, day: dt.date, known_prices: MarketData, trader: Trader
    ) -> tuple[DayBid, BidPlaced]:
        """Bid for the day's forecast, and for the open sessions that will still be charging."""
        table, terms = portfolio.table, portfolio.terms
        is_overdue = table.is_forecast & (
            table.sessions.plugged_in_utc()[0] <= portfolio.rules.gate_closure_utc(day)
        )
        forecast = table.where(table.arriving_on(day, Kind.FORECAST))
        table = SessionTable.joined([table.where(table.is_open & ~is_overdue), forecast])
        now_utc, planned = portfolio.last_dispatch_utc, portfolio.planned_load
        needs, beliefs = needs_and_beliefs(portfolio, table, now_utc, is_cautious=False)
        day_bid, expected_prices = rolling_bid(
            needs,
            table.plans,
            beliefs,
            _slot_costs(portfolio, planned) if planned and len(beliefs) else None,
            _limits_in_kw(portfolio.sites, needs),
            day,
            terms.site_timezone,
            known_prices,
            trader.strategy,
            terms.config,
        )
        return day_bid, BidPlaced(
            day_bid.purchase, trader.name, terms, day_bid.flatness_waived, expected_prices
        )

    def dispatch(self, portfolio: Portfolio, now_utc: int) -> list[Event]:
        """Replan all open sessions if that is due, and otherwise schedule only the new ones."""
        table = portfolio.table
        is_new = ~table.is_forecast & (table.plans_sent == 0)
        events: list[Event] = []
        if is_new.any():
            is_due = _is_replan_due(portfolio, int(table.known_utc[is_new].min()))
            events = _replan(portfolio, now_utc) if is_due else _schedule_arrivals(portfolio)
        elif portfolio.result_day and _is_replan_due_without_arrival(portfolio, now_utc):
            events = _replan(portfolio, now_utc)
        return [*events, Dispatched(now_utc)]

    def days_needed(self, portfolio: Portfolio, day: dt.date) -> tuple[dt.date, dt.date]:
        """Return the days in which an export may still show a session for the first time, and later."""
        last_dispatch = (
            local_time(portfolio.last_dispatch_utc, "UTC").date() - ONE_DAY
        )  # In any time zone.
        return min(day, last_dispatch) - LATE_REPORT_DAYS * ONE_DAY, dt.date.max

    def next_dispatch_utc(self, portfolio: Portfolio, next_plug_in_utc: int) -> int:
        """Return the next moment to replan or trade. Arrivals before it are scheduled in one batch."""
        moments_utc, now_utc, settings = (
            [FOREVER_UTC],
            portfolio.last_dispatch_utc,
            portfolio.settings,
        )
        if next_plug_in_utc < FOREVER_UTC:
            is_due = _is_replan_due(portfolio, next_plug_in_utc)
            moments_utc.append(next_plug_in_utc if is_due else _next_replan_utc(portfolio) - 1)
        if portfolio.result_day and _goes_by_clock(portfolio):
            moments_utc.append(_next_multiple(now_utc, settings.replan_every_s))
            if settings.intraday_spread_eur_mwh is not None:
                moments_utc.append(_next_multiple(now_utc, HOUR_S))
            if not portfolio.plans_are_current:
                moments_utc.append(now_utc + 1)
        return min(moments_utc)


def _limits_in_kw(sites: Sites, needs: Needs) -> Sites:
    """Return the limits with each current as the power that it gives that site's mix of vehicles."""
    if not sites.are_per_phase(needs.site_keys).any():
        return sites
    energy_kwh = needs.energy_kwh + 1e-9
    totals = pd.DataFrame(
        {"all": energy_kwh, "per_phase": energy_kwh / supply_phases(needs.phases)}
    )
    totals = totals.groupby(needs.site_keys).sum()
    return sites.in_kw(totals["all"] / totals["per_phase"])


def _goes_by_clock(portfolio: Portfolio) -> bool:
    """Return whether replanning is done when it is due, even if no session has arrived."""
    settings = portfolio.settings
    trades_intraday = settings.intraday_spread_eur_mwh is not None
    return bool(portfolio.sites) or trades_intraday or settings.drivers == "learned"


def _next_multiple(moment_utc: int, step_s: int) -> int:
    return (moment_utc // step_s + 1) * step_s


def _next_replan_utc(portfolio: Portfolio) -> int:
    assert portfolio.planned_load
    return _next_multiple(portfolio.planned_load.replanned_utc, portfolio.settings.replan_every_s)


def _is_replan_due(portfolio: Portfolio, moment_utc: int) -> bool:
    is_current = portfolio.plans_are_current and not portfolio.must_replan
    return not is_current or moment_utc >= _next_replan_utc(portfolio)


def _is_replan_due_without_arrival(portfolio: Portfolio, now_utc: int) -> bool:
    """A new result can wait for an arrival only until its delivery day starts."""
    if portfolio.must_replan or _goes_by_clock(portfolio):
        return _is_replan_due(portfolio, now_utc)
    assert portfolio.result_day
    day_start_utc = portfolio.rules.delivery_days(portfolio.result_day).start_utc
    return not portfolio.plans_are_current and now_utc >= day_start_utc


def _schedule_arrivals(portfolio: Portfolio) -> list[Event]:
    """Schedule each new session at the moment it became known. The other plans stay as they are.

    A forecast session is withdrawn when its own arrival time passes, which makes room for the real.
    Behind a limit it stays open without a plan, as `_replan` explains.
    """
    assert portfolio.planned_load
    table = portfolio.table
    rows = np.flatnonzero(table.is_open)
    needs = table.needs(portfolio.settings).take(rows)
    is_forecast = table.is_forecast[rows]
    known_utc = table.known_utc[rows]
    new = np.flatnonzero(~is_forecast & (table.plans_sent[rows] == 0))
    overdue = np.flatnonzero(is_forecast & (needs.arrival_utc <= known_utc[new].max()))
    moments_utc = np.append(needs.arrival_utc[overdue], known_utc[new])
    in_order = np.argsort(moments_utc, kind="stable")
    order = PlanningOrder(
        np.append(~overdue, new)[in_order], moments_utc[in_order], are_arrivals=True
    )
    planned, beliefs = portfolio.planned_load, Beliefs.none()
    if table.is_learned[rows].any():
        needs, beliefs = needs_and_beliefs(
            portfolio, table.where(table.is_open), planned.replanned_utc, np.append(overdue, new)
        )
    plans = table.plans.of_sessions(table.is_open)
    events = _schedule(portfolio, rows, needs, beliefs, plans, order, planned)
    is_counted = _count_towards_reserve(portfolio)[rows]
    return [*events, SessionsClosed(rows[overdue[~is_counted[overdue]]])]


def _replan(portfolio: Portfolio, now_utc: int) -> list[Event]:
    """Close the sessions that are over, and plan all that is still to be drawn again.

    Behind a limit, real and withdrawn sessions stay open until they leave. The scheduler compares the
    two, and keeps a reserve for the vehicles that are overdue.
    """
    assert portfolio.outlook
    table, needs = portfolio.table, portfolio.table.needs(portfolio.settings)
    done_utc = _done_utc(needs, table.plans)
    is_over = np.where(
        table.is_forecast,
        needs.arrival_utc <= now_utc,
        (done_utc < now_utc - CLOSE_AFTER_S) & (table.plans_sent > 0),
    )
    is_counted = _count_towards_reserve(portfolio)
    is_kept = table.is_open & (~is_over | (is_counted & (needs.departure_utc > now_utc)))
    closed, rows = np.flatnonzero(table.is_open & ~is_kept), np.flatnonzero(is_kept)
    needs, plans, done_utc = needs.take(rows), table.plans.of_sessions(is_kept), done_utc[rows]
    beliefs = Beliefs.none()
    if table.is_learned[rows].any():
        needs, beliefs = needs_and_beliefs(portfolio, table.where(is_kept), now_utc)

    first_utc, is_unreserved = table.first_starts_utc()[rows], table.is_unreserved[rows]
    has_plan = first_utc < FOREVER_UTC
    may_stop = needs.pauses | portfolio.sites.are_limited(needs.site_keys)
    is_movable = ~has_plan | (np.where(may_stop, done_utc, first_utc) > now_utc)
    sweeps: tuple[int, ...] = (1,)
    if portfolio.plans_are_current:
        is_movable &= ~is_unreserved
    elif portfolio.settings.following_eur_mwh:
        sweeps = QUICK_SWEEPS if is_unreserved.any() else SWEEPS

    movable = np.flatnonzero(is_movable & ~is_over[rows])
    withdrawn = np.flatnonzero((is_over & table.is_forecast)[rows])
    laxity_s = needs.deadline_utc - needs.duration_s - np.maximum(needs.arrival_utc, now_utc)
    least_laxity_first = movable[np.lexsort((laxity_s[movable], has_plan[movable]))]
    order = PlanningOrder(
        np.append(~withdrawn, np.tile(least_laxity_first, len(sweeps))),
        np.full(len(withdrawn) + len(movable) * len(sweeps), now_utc),
        np.repeat([1.0, *sweeps], [len(withdrawn), *[len(movable)] * len(sweeps)]),
    )
    smoothing_kw = _smoothing_kw(portfolio, needs.power_kw[~table.is_forecast[rows]])
    load_kw = expected_load_kw(plans, len(rows), beliefs, portfolio.outlook.grid)
    planned = LoadPlanned(now_utc, load_kw, smoothing_kw)
    events = _schedule(portfolio, rows, needs, beliefs, plans, order, planned)
    return [*events, SessionsClosed(closed)]


def _count_towards_reserve(portfolio: Portfolio) -> Mask:
    """Return a mask of the rows that a limit's reserve counts, and that stay open until they leave."""
    table = portfolio.table
    return portfolio.sites.are_limited(table.sessions.keys_of_sites()) & ~table.is_unreserved


def _schedule(
    portfolio: Portfolio,
    rows: Ints,
    needs: Needs,
    beliefs: Beliefs,
    plans: Schedule,
    order: PlanningOrder,
    planned: LoadPlanned,
) -> list[Event]:
    """Run the scheduler on these rows of the portfolio's table, whose needs and plans are given."""
    outlook, table = portfolio.outlook, portfolio.table
    assert outlook
    is_forecast, costs = table.is_forecast[rows], _slot_costs(portfolio, planned)
    plans, changes = schedule_sessions(
        needs,
        plans,
        order,
        costs,
        portfolio.sites,
        portfolio.settings,
        is_forecast,
        table.is_unreserved[rows],
        RESERVE_PER_UNDERFORECAST * outlook.max_underforecast,
        outlook.surcharges,
        beliefs,
    )
    # A new session is sent even an empty plan. A vehicle that has left is sent none, since that
    # could replace the plan of the next vehicle at its charger.
    is_cut = table.has_unsent_cut[rows] & (needs.departure_utc > planned.replanned_utc)
    must_be_sent = ~is_forecast & ((table.plans_sent[rows] == 0) | is_cut)
    return [
        PlansIssued(rows, plans, np.maximum(changes, must_be_sent)),
        LoadPlanned(planned.replanned_utc, costs.load_kw, planned.smoothing_kw),
    ]


def _slot_costs(portfolio: Portfolio, planned: LoadPlanned) -> SlotCosts:
    outlook = portfolio.outlook
    assert outlook
    # A slot without a price counts as the dearest, so no session waits for it without need.
    dearest_eur_mwh = np.fmax.reduce(outlook.price_eur_mwh, initial=0)
    return SlotCosts(
        outlook.grid,
        np.where(np.isnan(outlook.price_eur_mwh), dearest_eur_mwh, outlook.price_eur_mwh),
        portfolio.position_kw(outlook.grid),
        imbalance_penalties_eur_mwh(portfolio, outlook.grid, planned.replanned_utc),
        planned.smoothing_kw,
        planned.load_kw.copy(),
        portfolio.rules.impact_on(outlook.grid),
    )


def _done_utc(needs: Needs, plans: Schedule) -> Ints:
    """Return when each session's plan ends. A session that is short may draw until it leaves."""
    last_utc = needs.arrival_utc.copy()
    np.maximum.at(last_utc, plans.session, plans.end_utc)
    is_short = plans.by_session_kwh(len(needs)) < needs.energy_kwh - needs.power_kw / HOUR_S
    return np.where(is_short, needs.departure_utc, last_utc)


def _smoothing_kw(portfolio: Portfolio, real_kw: Floats) -> float:
    """Return the imbalance that counts as small, given the full power of each real session.

    Chance alone moves the load of n vehicles by about the square root of n vehicles, so a small
    fleet does not try to follow its position more closely than that.
    """
    assert portfolio.outlook
    grid = portfolio.outlook.grid
    bought_kw = portfolio.position_kw(grid)[grid.starts_utc < portfolio.bought_until_utc]
    mean_kw = max(float(bought_kw.mean()), 0.0)
    noise_kw = float(np.sqrt(mean_kw * real_kw.mean())) if len(real_kw) else 0.0
    return max(SMOOTHING_SHARE * mean_kw, noise_kw, 1e-3)
