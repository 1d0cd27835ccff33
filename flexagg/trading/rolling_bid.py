"""The step `bid` for sessions that are not known in advance.

One auction serves all that is not drawn before its day: by sessions that are plugged in, by those
still expected before midnight, and by the day's own forecast. What it leaves for a later day joins
the next auction. The unbroken sessions form one cohort, so any strategy can bid for them. Those
that may pause, or are behind a limit that can bind, are bid for by their load.
"""

import datetime as dt
from dataclasses import replace

import numpy as np

from flexagg.bidding.auction import needs_prices
from flexagg.bidding.load_bid import LoadBid, bid_by_load, plugged_in_kw
from flexagg.bidding.whole_bid import price_limit_eur_mwh
from flexagg.config import Config
from flexagg.forecast.prices import PriceScenarios, scenarios_for_auction
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Mask
from flexagg.model.market_data import MarketData
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.sites import PORTFOLIO, Sites
from flexagg.model.time_grid import DAY_S, HOUR_S, TimeGrid
from flexagg.scheduling import DEADLINE_MARGINS_S, LARGE_SITE_KW, Needs, mean_tariff
from flexagg.strategies.baselines import TIMER_H
from flexagg.strategies.registry import Strategy
from flexagg.trading.bidding import bid
from flexagg.trading.cohort import Cohort
from flexagg.trading.desk import Desk, Expectation
from flexagg.trading.state import TradingDay
from flexagg.verify.schedules import capacity_faults
from flexagg.verify.terms import block_faults, count_faults, limit_faults
from flexagg.verify.verdict import require_no_faults

BID_DAYS = 3
"""A bid weighs its own day against this many days in all. A longer stay can wait again tomorrow."""


def bid_from_desk(
    desk: Desk,
    day: dt.date,
    forecast: Sessions,
    known: MarketData,
    strategy: Strategy,
    config: Config,
) -> tuple[TradingDay, Expectation]:
    """Return the verified purchase for a day, and what it expects. The desk stays as it is."""
    rules, sites = config.market, desk.sites
    grid, expected = rules.delivery_days(day, BID_DAYS), Needs.of(forecast, config.dispatch)
    needs, under_way, runs = _still_to_draw(desk, expected, day, rules)
    by_load = needs.pauses | _are_behind_binding_limits(needs, sites, grid, rules)
    cohort = Cohort(
        day, grid, _as_sessions(needs.take(~by_load & ~under_way), grid, forecast.timezone)
    )
    scenarios = scenarios_for_auction(known, day, grid, config.strategy, forecast.timezone)
    tariff_eur_mwh, surcharges = mean_tariff(known.tariff, needs, grid, forecast.timezone, day)
    scenarios = replace(scenarios, tariff_eur_mwh=tariff_eur_mwh)

    own, cohort_config, groups = LoadBid(), config, 0
    if by_load.any() and strategy.can_pause and strategy.places_orders:
        groups = _groups_by_load(needs.energy_kwh[by_load].sum(), cohort.sessions, rules)
        if groups < rules.max_groups:
            cohort_config = config.model_copy(
                update={"market": _rules_for(rules.max_groups - groups, rules)}
            )
    trading = bid(cohort, None, known, strategy, cohort_config, rolling=scenarios)
    if by_load.any():
        prices = scenarios if needs_prices(strategy, config.strategy) else _timer_prices(grid)
        can_draw = (needs.duration_s > 0) & (
            needs.min_power_kw <= sites.highest_kw(needs.site_keys)
        )
        later = needs.take(by_load & can_draw & (needs.deadline_utc > grid.start_utc))
        own_rules = _rules_for(groups, rules) if groups else rules
        own = bid_by_load(
            _with_slack(later, sites), sites, grid, prices, own_rules, in_groups=groups > 0
        )
    limit_eur_mwh = price_limit_eur_mwh(config.strategy.price_limit_eur_mwh, rules)
    own = replace(
        own,
        groups=[
            replace(
                group,
                name=f"{strategy.name.upper()}-LOAD-{number}",
                price_limit_eur_mwh=limit_eur_mwh,
            )
            for number, group in enumerate(own.groups, start=1)
        ],
        fixed_kw=own.fixed_kw + runs.take(~by_load[runs.session]).load_kw(trading.grid),
        capacity_kw=sites.by_slot(needs.site_keys, trading.grid).capacity_kw(),
    )
    trading = replace(trading, by_load=own)
    _verify(trading, rules)
    trades_again = config.dispatch.intraday_spread_eur_mwh is not None
    response = scenarios.response(trading.grid.slots) if trades_again else None
    return trading, Expectation(
        expected,
        grid,
        scenarios.expected_eur_mwh,
        tariff_eur_mwh,
        surcharges,
        response,
        forecast.excess,
    )


def _still_to_draw(
    desk: Desk, expected: Needs, day: dt.date, rules: MarketRules
) -> tuple[Needs, Mask, Schedule]:
    """Return the needs from a day's start on, which of them are unbroken runs under way, and those runs."""
    start_utc = rules.delivery_days(day).start_utc
    counts = ~desk.is_forecast | (desk.needs.arrival_utc > rules.gate_closure_utc(day))
    needs, plans = desk.needs.take(counts), desk.plans.of_sessions(counts)
    drawn_kwh = plans.between(0, start_utc).by_session_kwh(len(needs))
    under_way = ~needs.pauses & (drawn_kwh > 0)
    runs, deadline_utc = plans.take(under_way[plans.session]), needs.deadline_utc.copy()
    deadline_utc[runs.session] = runs.end_utc
    duration_s = needs.duration_s - np.rint(drawn_kwh / needs.power_kw * HOUR_S).astype(np.int64)
    left = replace(needs, deadline_utc=deadline_utc, duration_s=duration_s.clip(min=0))
    return Needs.joined([left, expected]), np.append(under_way, np.zeros(len(expected), bool)), runs


def _are_behind_binding_limits(
    needs: Needs, sites: Sites, grid: TimeGrid, rules: MarketRules
) -> Mask:
    """Say which sessions could pass a limit if a strategy planned them, or its lots could."""
    are_limited = sites.are_limited(needs.site_keys)
    if not (are_limited & ~needs.pauses).any():
        return are_limited
    limits = sites.by_slot(needs.site_keys, grid)
    binds = (plugged_in_kw(needs, limits.rows, grid) - limits.in_slots_kw()).max(axis=1) > 0
    is_bound = binds[limits.rows]
    rounding_kw = (2 * max(rules.max_groups, rules.max_orders) + 1) * rules.lot_kw
    lowest_kw = limits.limits_kw.min(axis=1)
    if (
        needs.power_kw.sum() + rounding_kw > lowest_kw[PORTFOLIO]
        or needs.power_kw[~is_bound].sum() + rounding_kw
        > lowest_kw[np.unique(limits.rows[~is_bound])].sum()
    ):
        return are_limited
    return np.asarray(is_bound)


def _with_slack(needs: Needs, sites: Sites) -> Needs:
    """Return the needs with the early ends that dispatch aims for behind a large limit.

    Unbroken runs cannot fill a limit up to their departures, so they need more slack.
    """
    limits_kw = sites.highest_kw(needs.site_keys)
    is_large = np.isfinite(limits_kw) & (limits_kw >= LARGE_SITE_KW)
    laxity_s = (needs.deadline_utc - needs.arrival_utc - needs.duration_s).clip(min=0)
    slack_s = np.minimum(
        np.where(needs.pauses, DEADLINE_MARGINS_S[0], DEADLINE_MARGINS_S[-1]), laxity_s // 2
    )
    return replace(needs, deadline_utc=needs.deadline_utc - is_large * slack_s)


def _groups_by_load(energy_kwh: float, cohort: Sessions, rules: MarketRules) -> int:
    """Return how many of the auction's groups the sessions get that are bid for by their load."""
    if len(cohort) == 0:
        return rules.max_groups
    share = energy_kwh / (energy_kwh + cohort.energy_kwh.sum())
    return min(max(round(float(share) * rules.max_groups), 1), rules.max_groups - 1)


def _rules_for(groups: int, rules: MarketRules) -> MarketRules:
    """Return the rules for so many of an auction's groups, with their share of its blocks."""
    blocks = rules.max_blocks and max(rules.max_blocks * groups // rules.max_groups, 1)
    return rules.model_copy(update={"max_groups": groups, "max_blocks": blocks})


def _timer_prices(grid: TimeGrid) -> PriceScenarios:
    """Return what stands in for prices where a strategy reads none: the time from the timer's hour.

    The later of two nights is a little cheaper, as for `timer`.
    """
    since_s = grid.starts_utc + grid.slot_s / 2 - grid.start_utc - TIMER_H * HOUR_S
    away_s = np.abs((since_s + DAY_S / 2) % DAY_S - DAY_S / 2)
    return PriceScenarios((away_s - since_s / DAY_S)[None], np.ones(1))


def _verify(trading: TradingDay, rules: MarketRules) -> None:
    """Check the groups that are bid by load, and all orders together. The cohort's are checked already."""
    orders, purchase = [group.as_order() for group in trading.by_load.groups], trading.purchase
    faults = list(count_faults([*trading.today.bid.orders, *orders], rules))
    for order in orders:
        faults += [*block_faults(order, rules), *limit_faults(order, rules)]
    capacity_kw = trading.by_load.capacity_kw + np.zeros(trading.grid.slots)
    faults += capacity_faults(
        [o.blocks_kw for o in purchase.orders], purchase.curve_kw, capacity_kw
    )
    require_no_faults(f"The purchase for {trading.day}", faults)


def _as_sessions(runs: Needs, grid: TimeGrid, timezone: str) -> Sessions:
    """Return unbroken runs as sessions on a grid, each lasting whole slots where its stay allows that.

    Strategies plan in whole slots. Runs are lined up by length, and rounded up or down in turn so
    that the energy adds up. Their load then has the shape of runs that end inside a slot.
    """
    arrival_utc = np.maximum(runs.arrival_utc, grid.start_utc)
    stay_s = np.minimum(runs.deadline_utc, grid.end_utc) - arrival_utc
    whole_slots, rest_s = np.divmod(runs.duration_s, grid.slot_s)
    lined_up = np.lexsort((runs.deadline_utc, whole_slots))
    rounded_up = np.empty(len(runs), dtype=np.int64)
    rounded_up[lined_up] = np.diff(np.rint(np.cumsum(rest_s[lined_up]) / grid.slot_s), prepend=0)
    duration_s = (whole_slots + rounded_up) * grid.slot_s
    duration_s = np.minimum(
        np.where(runs.duration_s + grid.slot_s > stay_s, runs.duration_s, duration_s), stay_s
    )
    kept = np.flatnonzero(duration_s > 0)
    return Sessions(
        np.array(list(map(str, kept.tolist())), dtype=object),
        arrival_utc[kept].astype(np.float64),
        (arrival_utc + stay_s)[kept].astype(np.float64),
        (runs.power_kw * duration_s / HOUR_S)[kept],
        runs.power_kw[kept],
        timezone,
    )
